"""Passing corrections between a receiver's second port and the host, whatever their format."""

import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable

from navigation_ekf.devices.connection import Connection

_POLL_S = 0.05
_QUIET_S = 5.0
_MAX_WAITING_BYTES = 16384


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


class CorrectionWriter(_Relay):
    """Writes corrections to a rover's port for them."""

    quiet_warning = "no corrections arrive on gnss/corrections or rtcm"

    def __init__(self, port: str, baud: int) -> None:
        super().__init__(port, baud)
        self.dropped_bytes = 0
        self._waiting: deque[bytes] = deque()

    def send(self, data: bytes) -> None:
        """Queue bytes, from any one thread. Old corrections are useless, so none wait for long."""
        if self._problem or sum(map(len, self._waiting.copy())) + len(data) > _MAX_WAITING_BYTES:
            self.dropped_bytes += len(data)
        elif data:
            self._waiting.append(data)

    def _pass_on(self) -> int:
        self._read(_POLL_S)  # Only reading shows that the device has gone.
        data = b"".join(self._waiting.popleft() for _ in range(len(self._waiting)))
        if data:
            self._link.write(data)
        return len(data)

    def _values(self) -> dict[str, object]:
        return super()._values() | {"bytes dropped": self.dropped_bytes}
