"""What rover and base share: commands and their answers, and the port for corrections."""

import math
from abc import abstractmethod
from collections import deque

from navigation_ekf.devices.driver import WARNING_LASTS_S, Driver
from navigation_ekf.devices.framing import Frame
from navigation_ekf.devices.link import DeviceError
from navigation_ekf.devices.novatel import codes, commands, logs
from navigation_ekf.devices.novatel.frames import ABBREVIATED, PROMPT, framer
from navigation_ekf.devices.novatel.messages import Decoder, Log, Response
from navigation_ekf.devices.settings import BaseSettings, RoverSettings

INTERFACE_MODES = {"rtcm3": "rtcmv3", "rtcm3_msm": "rtcmv3", "rtca": "rtca"}
_GNSS_ONLY_LOGS = ("bestgnss", "bestgps")
"""How the names of a SPAN receiver's logs without INS begin: from OEM6 on, and before."""


class Refused(DeviceError):
    """The receiver answered a command with an error."""


class Receiver(Driver):
    """Configures with lines of text, which all generations read alike, and saves nothing."""

    protocol_name = "NovAtel"
    factory_baud = 9600
    silence_limit_s = 2.5

    def __init__(self, settings: BaseSettings | RoverSettings) -> None:
        super().__init__(settings["port"], settings["baud"], settings["configure"], framer())
        self.settings = settings
        self._decoder = Decoder()
        self._responses: deque[Response] = deque(maxlen=1)
        self._own_port = ""
        self._settings_read: dict[str, logs.Setting] = {}
        self._is_span = self._asked_for_gnss_only = False
        self._gnss_log_s = -math.inf
        if not self.configure:
            # Somebody else chose the rate of the logs, and it may be low.
            self.silence_limit_s = 6.0

    @abstractmethod
    def _on_log(self, log: Log, frame: Frame) -> None:
        """Use one of the known logs."""

    @abstractmethod
    def _ask_for_solutions(self) -> None:
        """Start the logs of position and velocity, through `_log_solutions`."""

    def _on_other(self, frame: Frame, response: Response | None) -> None:
        """See a frame that is no known log."""

    def _handle(self, frames: list[Frame]) -> None:
        for frame in frames:
            message = self._decoder.decode(frame)
            if isinstance(message, Log):
                self._sort(message, frame)
                continue
            if frame.format == PROMPT.name:
                self._own_port = frame.data[1:-1].decode()
            elif message and frame.format == ABBREVIATED.name:
                self._responses.append(message)
            self._on_other(frame, message)

    def _sort(self, log: Log, frame: Frame) -> None:
        body = log.body
        if isinstance(body, logs.Setting):  # Its header has the time at which it was entered.
            self._settings_read[log.name] = body
            return
        if isinstance(body, logs.Position | logs.Cartesian):
            if codes.is_inertial(body.type):
                self._on_inertial_solution()
                return
            self._gnss_log_s = self._arrival_s
            self._clear_warning("inertial")
        self._on_log(log, frame)

    def _on_inertial_solution(self) -> None:
        self._is_span = True
        if not self.configure and self._arrival_s - self._gnss_log_s > self.silence_limit_s:
            self._data_arrived()
            text = "the positions are those of the receiver's INS, and no fixes: log BESTGNSSPOS"
            self._warn("inertial", text, WARNING_LASTS_S)

    def _attend(self) -> None:
        if self.configure and self._is_span and not self._asked_for_gnss_only:
            for log in ("bestposb", "bestvelb", "bestxyzb"):
                self._try(f"unlog {log}")
            self._ask_for_solutions()

    def _log_solutions(self, period_s: float, velocity_log: str = "") -> None:
        """Ask for positions and, if its log is named, for velocity.

        A receiver shows that it is SPAN by its first inertial solution. It is then asked for the
        logs without INS, whose velocity has no sigma.
        """
        trigger = f"ontime {period_s:.4g}"
        self._asked_for_gnss_only = self._is_span
        if not self._is_span:
            self._command(f"log bestposb {trigger}")
        elif family := next(
            (f for f in _GNSS_ONLY_LOGS if self._try(f"log {f}posb {trigger}")), ""
        ):
            velocity_log = velocity_log and f"{family}velb"
        else:
            raise DeviceError(f"the SPAN receiver on {self.port} refused BESTGNSSPOS {trigger}")
        if velocity_log:
            self._command(f"log {velocity_log} {trigger}")

    def _setting(self, name: str) -> logs.Setting | None:
        """What a command such as UNDULATION was last given; None if the receiver does not say."""
        self._settings_read.pop(name, None)
        if not self._try(f"log {name.lower()}b once"):
            return None
        return self._await(lambda: self._settings_read.get(name))

    def _command(self, command: str, limit_s: float = 2.0) -> None:
        self._responses.clear()
        self._link.write(commands.encode_text(command))
        response = self._await(lambda: next(iter(self._responses), None), limit_s)
        if response is None:
            raise self._silence("no answer")
        if not response.ok:
            raise Refused(f"the receiver on {self.port} refused `{command}`: {response.text}")

    def _try(self, command: str) -> bool:
        """Send a command that some models lack, and tell whether this one took it."""
        try:
            self._command(command)
        except Refused:
            return False
        return True

    def _take_over(self) -> None:
        """Stop this port's logs and release a fixed position, whatever was done before."""
        # An empty line ends whatever half of a command the receiver still holds.
        self._link.write(b"\r\n")
        self._pause(0.1)
        self._command("unlogall thisport", limit_s=1.0)  # short, to find a late starter soon
        self._pause(0.1)  # Behind a backlog, the answers to earlier attempts come all at once.
        self._command("fix none")

    def _set_up_corrections_port(self, receive: str, transmit: str) -> None:
        port = self.settings["corrections.receiver_port"]
        if port == self._own_port:
            raise DeviceError(
                f"{self.port} leads to the receiver's {port}, which would stop taking commands: "
                "give `corrections.receiver_port` another port"
            )
        if port.startswith("COM"):
            line = f"{port} {self.settings['corrections.baud']} n 8 1 n off"
            # Before OEM6 there is only COM; OEM7 documents only SERIALCONFIG.
            if not self._try(f"serialconfig {line}"):
                self._command(f"com {line} off")
        self._command(f"interfacemode {port} {receive} {transmit} off")

    def _values(self) -> dict[str, object]:
        return super()._values() | {"frames dropped": self._decoder.dropped_frames}
