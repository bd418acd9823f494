"""What the drivers of all devices share: configure, read frames, and explain a silence."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar

from navigation_ekf.devices.connection import Connection
from navigation_ekf.devices.framing import Frame, Framer
from navigation_ekf.devices.link import DeviceError

T = TypeVar("T")

WARNING_LASTS_S = 10.0
_POLL_S = 0.1
_ANSWER_LIMIT_S = 1.0
_PROMPT_S = 0.1
_QUEUE_SHOWS_S, _QUEUE_DRAINED_S = 2.0, 60.0


class Driver(Connection):
    """A connection to a device that sends frames.

    A device that falls silent may have lost power behind its adapter, and its settings with it, so
    it is configured again.
    """

    protocol_name: str
    factory_baud: int
    silence_limit_s: float

    def __init__(self, port: str, baud: int, configure: bool, framer: Framer) -> None:
        super().__init__(port, baud)
        self.configure = configure
        self.byte_time_s = 0.0
        self._framer = framer
        self._arrival_s = 0.0
        self._configured = False
        self._late_since_s = math.inf
        self._mark_time()

    def receive(self, data: bytes, arrival_s: float) -> None:
        """Take bytes that were read at `arrival_s` on the monotonic clock."""
        self._arrival_s = arrival_s
        self._handle(self._framer.feed(data))

    @abstractmethod
    def _handle(self, frames: list[Frame]) -> None:
        """Use the frames of one read, and call `_data_arrived` if any held a measurement."""

    @abstractmethod
    def _configure(self) -> None:
        """Set the device up. It may be in any state."""

    def _start_session(self) -> None:
        """Forget what held only for the last connection."""

    def _attend(self) -> None:
        """Called between reads once configured; may send commands and wait for their answers."""

    def _session(self) -> None:
        self.byte_time_s = self._link.byte_time_s
        self._configured = False
        self._late_since_s = math.inf
        self._framer.discard_pending()
        self._start_session()
        self._mark_time()
        if self.configure:
            self._configure()
            self._mark_time()
        self._configured = True
        while True:
            self._poll(_POLL_S)
            self._check_silence()
            self._attend()

    def _poll(self, timeout_s: float) -> None:
        if data := self._read(timeout_s):
            self.receive(data, time.monotonic())

    def _pause(self, duration_s: float) -> None:
        self._await(lambda: None, duration_s)

    def _await(self, answer: Callable[[], T | None], limit_s: float = _ANSWER_LIMIT_S) -> T | None:
        """Read until `answer()` gives something; None if it does not in time."""
        deadline_s = time.monotonic() + limit_s
        while (found := answer()) is None and (left_s := deadline_s - time.monotonic()) > 0:
            self._poll(min(left_s, _POLL_S))
        return found

    def _sent_s(self, frame: Frame) -> float:
        """The latest time at which the device can have begun to send a frame of this read."""
        return self._arrival_s - (self._framer.received_bytes - frame.offset) * self.byte_time_s

    def _require_capacity(self, bytes_per_s: float, remedy: str) -> None:
        if bytes_per_s * self.byte_time_s > 0.9:
            raise DeviceError(
                f"{self.baud} baud cannot carry {bytes_per_s:.0f} bytes a second: lower "
                f"`{remedy}`, or set the device and `baud` to a higher rate"
            )

    def _watch_line(self, late_s: float) -> None:
        """Take note of how late a message came. On a line that keeps up, some come promptly."""
        prompt = late_s < _PROMPT_S
        self._late_since_s = math.inf if prompt else min(self._late_since_s, self._arrival_s)
        queued_for_s = self._arrival_s - self._late_since_s
        if queued_for_s < _QUEUE_SHOWS_S:
            return
        text = f"the line is too slow, and data come {late_s:.1f} s late: lower the device's rate"
        self._warn("slow", text, WARNING_LASTS_S)
        # Behind a queue the clocks drift apart unseen. Configuring again lets it drain.
        if self.configure and queued_for_s > _QUEUE_DRAINED_S:
            raise DeviceError(f"{self.port}: {text}")

    def _data_arrived(self) -> None:
        if not self._configured:
            return
        # A connection usually starts in the middle of a frame, which is no sign of noise.
        if self._problem is None and self._framer.dropped_bytes > self._dropped_at_mark:
            self._warn("noise", "bytes are being lost or corrupted", WARNING_LASTS_S)
        self._set_problem(None)
        self._mark_time()

    def _mark_time(self) -> None:
        self._mark_s = time.monotonic()
        self._received_at_mark = self._framer.received_bytes
        self._dropped_at_mark = self._framer.dropped_bytes

    def _check_silence(self) -> None:
        if time.monotonic() - self._mark_s > self.silence_limit_s:
            error = self._silence("no measurements")
            if self.configure:
                raise error
            self._set_problem(str(error))
            self._mark_time()

    def _silence(self, missing: str) -> DeviceError:
        """The likely reason why something has not come, judged by what came in its place."""
        received = self._framer.received_bytes - self._received_at_mark
        unread = self._framer.dropped_bytes - self._dropped_at_mark + self._framer.pending_bytes
        baud = f"`baud` is {self.baud}; from the factory the device has {self.factory_baud}"
        if received == 0:
            reason = f"nothing arrives; check power, cable and baud rate ({baud})"
        elif unread > received / 2:
            reason = (
                f"what arrives is not {self.protocol_name}, so the baud rate is wrong ({baud}) "
                "or this is another kind of device"
            )
        else:
            reason = f"only other {self.protocol_name} messages arrive"
        return DeviceError(f"{missing} from {self.port}: {reason}")

    def _values(self) -> dict[str, object]:
        return {
            "bytes received": self._framer.received_bytes,
            "bytes dropped": self._framer.dropped_bytes,
        }
