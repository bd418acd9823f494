"""Keeping a serial port open on a thread of its own, and telling how that goes."""

import contextlib
import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from navigation_ekf.devices.link import DeviceError, SerialLink

_RETRY_S = 0.5
_log = logging.getLogger(__name__)


class Report(NamedTuple):
    """The state of a device, for diagnostics."""

    level: Literal["ok", "warning", "error"]
    message: str
    values: dict[str, object]


class _Stopped(Exception):
    """Unwinds a session, wherever it is waiting."""


class Connection(ABC):
    """Opens the port, runs `_session` until it fails, and starts again.

    `start`, `stop` and `report` are for the owner's thread; all else runs on the connection's.
    """

    def __init__(self, port: str, baud: int) -> None:
        self.port = port
        self.baud = baud
        self.connections = 0
        self._link: SerialLink
        self._problem: str | None = f"connecting to {port}"
        self._refusal: str | None = None
        self._warnings: dict[str, tuple[str, float]] = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=port, daemon=True)

    def start(self) -> None:
        """Begin in the background, whether or not the device is there."""
        self._thread.start()

    def stop(self) -> None:
        """Return once the port is closed."""
        self._stop.set()
        self._thread.join()

    def report(self) -> Report:
        """The error if there is one, else the warnings, else what the device is doing."""
        values = {"port": self.port, "connections": self.connections} | self._values()
        if problem := self._problem or self._refusal:
            return Report("error", problem, values)
        now_s = time.monotonic()
        warnings = [text for text, until_s in self._warnings.copy().values() if now_s < until_s]
        if warnings:
            return Report("warning", "; ".join(warnings), values)
        return Report("ok", self._summary(), values)

    @abstractmethod
    def _session(self) -> None:
        """Use the open port until a DeviceError. Must call `_read` several times a second."""

    @abstractmethod
    def _summary(self) -> str:
        """What to say when all is well."""

    @abstractmethod
    def _values(self) -> dict[str, object]:
        """Counts and figures for diagnostics."""

    def _read(self, timeout_s: float) -> bytes:
        if self._stop.is_set():
            raise _Stopped
        return self._link.read(timeout_s)

    def _set_problem(self, problem: str | None) -> None:
        if problem == self._problem:
            return
        self._problem = problem
        if problem:
            _log.error(problem)
        else:
            _log.info("%s is working", self.port)

    def _refuse(self, reason: str | None) -> None:
        """Show why the driver does not do its work, though the device does."""
        if reason and not self._refusal:
            _log.error("%s: %s", self.port, reason)
        self._refusal = reason

    def _warn(self, topic: str, text: str, lasting_s: float = math.inf) -> None:
        """Show a warning until it is cleared or its time is up. It is logged when it begins."""
        now_s = time.monotonic()
        if now_s >= self._warnings.get(topic, ("", -math.inf))[1]:
            _log.warning("%s: %s", self.port, text)
        self._warnings[topic] = (text, now_s + lasting_s)

    def _clear_warning(self, topic: str) -> None:
        self._warnings.pop(topic, None)

    def _run(self) -> None:
        while not self._stop.is_set():
            retry_s = time.monotonic() + _RETRY_S
            try:
                with contextlib.closing(SerialLink(self.port, self.baud)) as self._link:
                    self.connections += 1
                    self._session()
            except _Stopped:
                return
            except DeviceError as error:
                self._set_problem(str(error))
            except Exception as error:
                # A thread that died would leave a live node that never publishes again.
                self._set_problem(f"fault in the driver of {self.port}: {error!r}")
                _log.debug("where it happened", exc_info=True)
            self._stop.wait(retry_s - time.monotonic())
