"""Passing corrections between a receiver's second port and the host, whatever their format."""

import itertools
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable

from navigation_ekf.devices.connection import Connection
from navigation_ekf.devices.driver import WARNING_LASTS_S
from navigation_ekf.devices.framing import Framer
from navigation_ekf.devices.link import BITS_PER_BYTE
from navigation_ekf.devices.rtcm import RTCM3

_POLL_S = 0.05
_QUIET_S = 5.0
_MAX_WAIT_S = 1.0
_EPOCH_BYTES = 2048
"""Room for the corrections of one epoch, however slow the line."""


class _Relay(Connection):
    """Counts the bytes that pass, and warns when none do."""

    quiet_warning: str

    def __init__(self, port: str, baud: int) -> None:
        super().__init__(port, baud)
        self.passed_bytes = 0

    @abstractmethod
    def _pass_on(self) -> int:
        """Move what there is, after a short wait, and return the number of bytes."""

    def _session(self) -> None:
        self._set_problem(None)
        passed_s = time.monotonic()
        while True:
            if count := self._pass_on():
                self.passed_bytes += count
                passed_s = time.monotonic()
                self._clear_warning("quiet")
            elif time.monotonic() - passed_s > _QUIET_S:
                self._warn("quiet", self.quiet_warning)

    def _summary(self) -> str:
        return "passing corrections on"

    def _values(self) -> dict[str, object]:
        return {"bytes passed on": self.passed_bytes}


class CorrectionReader(_Relay):
    """Gives `publish` all that a base receiver sends out of its port for corrections."""

    quiet_warning = "no corrections come from the receiver"

    def __init__(self, port: str, baud: int, publish: Callable[[bytes], None]) -> None:
        super().__init__(port, baud)
        self._publish = publish

    def _pass_on(self) -> int:
        data = self._read(_POLL_S)
        if data:
            # A wire delivers a few bytes at a time; they go out as one message.
            time.sleep(_POLL_S)
            data += self._read(0)
            self._publish(data)
        return len(data)


class _Backlog:
    """The newest corrections that fit, in pieces that may be dropped.

    A piece is an RTCM 3 frame, however the messages cut it. Other formats stay cut as they came.
    """

    def __init__(self, room_bytes: float) -> None:
        self.dropped_bytes = 0
        self._room_bytes = room_bytes
        self._pieces: deque[bytes] = deque()
        self._bytes = 0
        self._framer = Framer((RTCM3,))
        self._unfinished = b""
        self._lock = threading.Lock()

    def add(self, data: bytes) -> None:
        """Append, and drop the oldest pieces for which there is then no room."""
        with self._lock:
            stream = self._unfinished + data
            start = self._framer.received_bytes - len(self._unfinished)
            spans = [(f.offset - start, len(f.data)) for f in self._framer.feed(data)]
            end = len(stream) - self._framer.pending_bytes
            cuts = {0, end} | {cut for at, size in spans for cut in (at, at + size)}
            self._pieces += (stream[a:b] for a, b in itertools.pairwise(sorted(cuts)))
            self._bytes += end
            self._unfinished = stream[end:]
            while self._bytes > self._room_bytes and len(self._pieces) > 1:
                self.dropped_bytes += len(self._pop())

    def take(self) -> bytes:
        """The oldest piece, or nothing."""
        with self._lock:
            return self._pop() if self._pieces else b""

    def _pop(self) -> bytes:
        self._bytes -= len(self._pieces[0])
        return self._pieces.popleft()


class CorrectionWriter(_Relay):
    """Writes corrections to a rover's port for them.

    It writes no faster than the line carries, so that a backlog stays here and can be dropped.
    """

    quiet_warning = "no corrections arrive on gnss/corrections or rtcm"

    def __init__(self, port: str, baud: int) -> None:
        super().__init__(port, baud)
        self._bytes_per_s = baud / BITS_PER_BYTE
        self._backlog = _Backlog(max(self._bytes_per_s * _MAX_WAIT_S, _EPOCH_BYTES))
        self._refused_bytes = 0
        self._unsent = b""
        self._line_free_s = 0.0

    def send(self, data: bytes) -> None:
        """Queue bytes, from any one thread. Old corrections are useless, so none wait for long."""
        if self._problem:
            self._refused_bytes += len(data)
            return
        dropped_bytes = self._backlog.dropped_bytes
        self._backlog.add(data)
        if self._backlog.dropped_bytes > dropped_bytes:
            text = f"more corrections come than {self.baud} baud carries, so the oldest are dropped"
            self._warn("backlog", text, WARNING_LASTS_S)

    def _session(self) -> None:
        self._unsent = b""
        while stale := self._backlog.take():
            self._refused_bytes += len(stale)
        super()._session()

    def _pass_on(self) -> int:
        self._read(_POLL_S)  # Only reading shows that the device has gone.
        now_s, passed = time.monotonic(), 0
        while self._line_free_s < now_s + 2 * _POLL_S:
            self._unsent = self._unsent or self._backlog.take()
            count = self._link.write_some(self._unsent) if self._unsent else 0
            if not count:
                break
            self._unsent = self._unsent[count:]
            self._line_free_s = max(self._line_free_s, now_s) + count / self._bytes_per_s
            passed += count
        return passed

    def _values(self) -> dict[str, object]:
        dropped_bytes = self._refused_bytes + self._backlog.dropped_bytes
        return super()._values() | {"bytes dropped": dropped_bytes}
