"""A NovAtel receiver that takes commands on COM1 and corrections on COM2. Its logs are binary."""

import datetime
import math
import re
import struct
from collections.abc import Callable

import numpy as np
import pymap3d

from navigation_ekf.core.samples import Array
from navigation_ekf.devices.framing import MORE, NO, Format, Framer
from navigation_ekf.devices.novatel import commands, frames, logs
from navigation_ekf.devices.novatel.codes import GEOID, MESSAGE_ID, TIME_STATUS
from navigation_ekf.devices.novatel.gps_time import ERA_WEEKS, GPS_EPOCH_UNIX_S, LEAP_SECONDS
from navigation_ekf.devices.novatel.messages import OK_CODE, WEEK_MS
from navigation_ekf.sim.emulators import corrections
from navigation_ekf.sim.emulators.gnss_solution import (
    UNDULATION_M,
    Epoch,
    Solution,
    Solver,
    baseline,
)
from navigation_ekf.sim.emulators.port import Port

EPOCH_MS = 50
FACTORY_BAUD = 9600

_SOLUTION_LOGS = {"BESTPOS", "BESTVEL", "BESTXYZ", "RTKPOS", "RTKVEL", "RTKXYZ"}
_COMMON_LOGS = {f"{log}B" for log in (*_SOLUTION_LOGS, "TIME", "RXSTATUS", "UNDULATION")}
_COMMON_LOGS |= {"RTCM1004", "RTCM1006"}
_LOGS = {
    "oem4": _COMMON_LOGS | {"RTCAOBS", "RTCAREF", "RTCA1", "RTCAEPHEM"},
    "oem7": _COMMON_LOGS
    | {"HEADING2B", "HEADINGOFFSETB"}
    | {f"RTCM{number}" for number in (1012, 1033, 1074, 1084, 1094, 1230)},
}
_SPAN_LOGS = {"oem4": {"BESTGPSPOSB", "BESTGPSVELB"}, "oem7": {"BESTGNSSPOSB", "BESTGNSSVELB"}}
_INERTIAL_LOGS = ("BESTPOS", "BESTVEL", "BESTXYZ")
_OWN_GEOID = {"oem4": "TABLE", "oem7": "EGM96"}
_SERIAL_COMMAND = {"oem4": "COM", "oem7": "SERIALCONFIG"}
_BAUDS = ("9600", "19200", "38400", "57600", "115200", "230400")
_FIELD_ERROR_CODE = 7
_TEXT = re.compile(rb"[ -~]{1,200}")


def _measure_line(buffer: bytes, start: int) -> int:
    text = _TEXT.match(buffer, start)
    end = text.end() if text else start
    if end == len(buffer):
        return MORE
    return end - start if buffer[end] in b"\r\n" else NO


_LINE = Format("line", bytes(range(0x21, 0x7F)), _measure_line, strong=False)


class _Invalid(Exception):
    """The receiver's reason for refusing a command."""


class ReceiverEmulator:
    """An OEM7, or an OEM4 whose week has rolled over.

    `satellites`, `leap_seconds` and `single_error_enu_m` may be changed at any time. So may `span`,
    which puts an inertial solution into BESTPOS, BESTVEL and BESTXYZ. The commands in `saved` are
    obeyed at each power-on.
    """

    def __init__(
        self,
        com1: Port,
        com2: Port,
        generation: str,
        true_base_ecef_m: Array,
        start_utc_s: int,
        clock: Callable[[], float],
        seed: int,
    ) -> None:
        """`clock` gives the seconds since `start_utc_s`, as an epoch's time does."""
        self.satellites = 12
        self.leap_seconds = LEAP_SECONDS
        self.single_error_enu_m = (0.0, 0.0, 0.0)
        self.span = False
        self.saved: list[str] = []
        self.commands: list[str] = []
        self.transmit: Callable[[bytes], None] = com2.send
        self._com1, self._com2 = com1, com2
        self._generation = generation
        self._true_base_ecef_m = true_base_ecef_m
        self._start_gps_ms = (start_utc_s - GPS_EPOCH_UNIX_S + LEAP_SECONDS) * 1000
        self._clock = clock
        self._random = np.random.default_rng(seed)
        self.power_on()

    def power_on(self) -> None:
        """Forget all but the rate of COM1 and the commands that a user has saved."""
        self._solver = Solver(self._true_base_ecef_m, self._random)
        self._command_framer = Framer((frames.BINARY, _LINE))
        self._correction_framer = frames.framer()
        self._receive_mode = self._transmit_mode = "NOVATEL"
        self._com2.baud = FACTORY_BAUD
        # For each port and log its period and offset in ms.
        self._schedule: dict[tuple[str, str], tuple[int, int]] = {}
        self._once: list[tuple[str, str]] = []
        self._user_undulation_m: float | None = None
        self._heading_offset_deg = 0.0
        for command in self.saved:
            self._execute(command)

    def receive(self, data: bytes) -> None:
        """Obey what arrives on COM1."""
        for frame in self._command_framer.feed(data):
            if frame.format == _LINE.name:
                error = self._execute(frame.data.decode())
                self._com1.send(f"\r\n<{f'ERROR:{error}' if error else 'OK'}\r\n[COM1]".encode())
            elif parts := frames.split_binary(frame.data):
                self._answer_binary(*parts)

    def receive_corrections(self, data: bytes) -> None:
        """Use what arrives on COM2, if it is in the format that the port is set to."""
        for frame in self._correction_framer.feed(data):
            correction = corrections.decode(frame)
            if correction and correction.mode == self._receive_mode:
                self._solver.correct(correction, self._clock())

    def measure(self, epoch: Epoch) -> None:
        """Send the logs that are due at this epoch."""
        gps_ms = self._start_gps_ms + round(epoch.t * 1000)
        due, self._once = self._once, []
        due += [key for key, (ms, offset) in self._schedule.items() if (gps_ms - offset) % ms == 0]
        if not due:
            return
        solution = self._solver.solve(epoch, self.satellites, self.single_error_enu_m)
        for port, log in due:
            if data := self._encode(port, log, solution, gps_ms):
                (self._com1.send if port == "COM1" else self.transmit)(data)

    def _encode(self, port: str, log: str, solution: Solution, gps_ms: int) -> bytes | None:
        mode = self._transmit_mode if port == "COM2" else "NOVATEL"
        if log.startswith("RTC"):
            fixed = (solution.type, solution.status) == ("FIXEDPOS", "SOL_COMPUTED")
            sending = fixed and mode == corrections.mode_of(log)
            return corrections.encode(log, solution.ecef_m) if sending else None
        name = log.removesuffix("B")
        if name == "RXSTATUS":
            data = struct.pack("<2I48x", 0, 3)  # no error, and three clear sets of status words
        elif body := self._body(name, solution, gps_ms):
            data = logs.LAYOUTS[name].pack(body)
        else:
            return None
        header = self._header(MESSAGE_ID.number(name), gps_ms)
        return frames.encode_binary(header, data) if mode == "NOVATEL" else None

    def _body(self, name: str, solution: Solution, gps_ms: int) -> logs.Body | None:
        epoch, user_m = solution.epoch, self._user_undulation_m
        match name:
            case "TIME":
                return _time_body(gps_ms, self.leap_seconds)
            case "UNDULATION":
                geoid = _OWN_GEOID[self._generation] if user_m is None else "USER"
                return logs.Undulation(GEOID.number(geoid), user_m or 0.0)
            case "HEADINGOFFSET":
                return logs.HeadingOffset(self._heading_offset_deg, 0.0)
            case "HEADING2":
                if epoch.heading_rad is None or solution.type == "NONE":
                    return None
                return baseline(
                    (epoch.heading_rad + math.radians(self._heading_offset_deg)) % math.tau
                )
        if self.span and name in _INERTIAL_LOGS and solution.type != "FIXEDPOS":
            solution = solution._replace(type="INS_PSRSP", ecef_m=epoch.ecef_m)
        return solution.body(name, self._undulation_m)

    @property
    def _undulation_m(self) -> float:
        return UNDULATION_M if self._user_undulation_m is None else self._user_undulation_m

    def _header(self, message_id: int, gps_ms: int) -> frames.Header:
        week, milliseconds = divmod(gps_ms, WEEK_MS)
        week -= ERA_WEEKS if self._generation == "oem4" else 0
        return frames.Header(message_id, TIME_STATUS.number("FINESTEERING"), week, milliseconds)

    def _answer_binary(self, header: frames.Header, body: bytes) -> None:
        try:
            error = self._execute(commands.decode_binary(header.message_id, body))
        except ValueError:
            error = "Invalid Message ID"
        now = self._header(header.message_id, self._start_gps_ms + int(self._clock() * 1000))
        code = struct.pack("<I", _FIELD_ERROR_CODE if error else OK_CODE)
        reply = frames.encode_binary(
            now._replace(is_response=True), code + (error or "OK").encode()
        )
        self._com1.send(reply)

    def _execute(self, command: str) -> str | None:
        """The reason for refusing the command, if there is one."""
        self.commands = [*self.commands[-199:], command]
        name, *words = command.upper().replace("THISPORT", "COM1").replace(",", " ").split() or [""]
        if name in ("LOG", "UNLOG") and words[:1] not in (["COM1"], ["COM2"]):
            words.insert(0, "COM1")
        try:
            self._obey(name, words)
        except _Invalid as error:
            return str(error)
        except (ValueError, OverflowError):
            return "Invalid Message. Field = 1"
        return None

    def _obey(self, name: str, words: list[str]) -> None:
        match (name, *words):
            case ("LOG", port, log, *trigger):
                self._start_log(port, log, trigger)
            case ("UNLOG", port, log):
                self._schedule.pop((port, log), None)
            case ("UNLOGALL", *rest):
                ports = [word for word in rest if word.startswith("COM")] or ["COM1", "COM2"]
                self._schedule = {k: v for k, v in self._schedule.items() if k[0] not in ports}
            case ("FIX", "NONE", *_):
                self._solver.fixed_ecef_m = None
            case ("FIX", "POSITION", lat, lon, height_msl):
                undulation_m = UNDULATION_M if self._generation == "oem4" else self._undulation_m
                place = (float(lat), float(lon), float(height_msl) + undulation_m)
                if not (abs(place[0]) <= 90 and abs(place[1]) <= 360 and abs(place[2]) < 1e5):
                    raise _Invalid("Parameter 2 is out of range")
                self._solver.fixed_ecef_m = np.array(pymap3d.geodetic2ecef(*place))
            case ("UNDULATION", "USER", undulation):
                self._user_undulation_m = float(undulation)
            case ("UNDULATION", geoid) if geoid == _OWN_GEOID[self._generation]:
                self._user_undulation_m = None
            case ("HEADINGOFFSET", heading, *_) if self._generation == "oem7":
                self._heading_offset_deg = float(heading)
            case ("INTERFACEMODE", "COM2", receive, transmit, *_):
                self._receive_mode, self._transmit_mode = receive, transmit
            case (serial, "COM2", baud, *_) if serial == _SERIAL_COMMAND[self._generation]:
                if baud not in _BAUDS:
                    raise _Invalid("Invalid baud rate")
                self._com2.baud = int(baud)
            case _:
                raise _Invalid("Invalid Message ID")

    def _start_log(self, port: str, log: str, trigger: list[str]) -> None:
        of_span = self.span and log in _SPAN_LOGS[self._generation]
        if not (of_span or log in _LOGS[self._generation]):
            raise _Invalid(f"Invalid Message. Field = {log}")
        if trigger[:1] in ([], ["ONCE"]):
            self._once.append((port, log))
        else:
            self._schedule[port, log] = _timing(trigger)


def _timing(trigger: list[str]) -> tuple[int, int]:
    match trigger:
        case ["ONNEW", *_]:
            return 200, 0
        case ["ONTIME", period, *rest]:
            period_ms = round(float(period) * 1000)
            if period_ms <= 0 or period_ms % EPOCH_MS:
                raise _Invalid("Requested rate is invalid")
            return period_ms, round(float(rest[0]) * 1000) if rest else 0
    raise _Invalid("Trigger not valid for this log")


def _time_body(gps_ms: int, leap_seconds: int) -> logs.Time:
    unix_s = gps_ms / 1000 + GPS_EPOCH_UNIX_S - leap_seconds
    utc = datetime.datetime.fromtimestamp(unix_s, datetime.timezone.utc)
    milliseconds = utc.second * 1000 + utc.microsecond // 1000
    return logs.Time(0, 0.0, 0.0, -leap_seconds, *utc.timetuple()[:5], milliseconds, 1)
