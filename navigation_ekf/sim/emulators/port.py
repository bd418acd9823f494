"""The device's end of a serial line: a pseudo-terminal that can fail as cables do."""

import contextlib
import math
import os
import termios
import threading
import time
import tty
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np

from navigation_ekf.errors import InputError


class Port:
    """A pseudo-terminal behind a symbolic link that keeps its name, as udev gives one.

    Any thread may call `plug` and `unplug` and set the faults: `burst_s` holds bytes back and
    delivers them that often, `corruption` is the chance that a byte sent is changed, and a line
    with a finite `bytes_per_s` queues what it cannot carry, as a radio modem does.
    """

    def __init__(self, path: Path, baud: int, lock: threading.RLock) -> None:
        self.path = path
        self.baud = baud
        self.burst_s = 0.0
        self.corruption = 0.0
        self.bytes_per_s = math.inf
        self.received_bytes = 0
        self.on_receive: Callable[[bytes], None] = lambda data: None
        self.on_plug: Callable[[], None] = lambda: None
        self.descriptor: int | None = None
        self._lock = lock
        self._terminal = -1
        self._outgoing: deque[tuple[float, bytes]] = deque()
        self._random = np.random.default_rng(0)

    def plug(self) -> None:
        """Make the port appear."""
        with self._lock:
            if self.descriptor is not None:
                return
            if self.path.is_symlink():
                self.path.unlink()
            if self.path.exists():
                raise InputError(f"{self.path}: is in the way of an emulated port")
            # Keeping the host's end open too spares the device's end a hang-up between users.
            self.descriptor, self._terminal = os.openpty()
            tty.setraw(self._terminal)
            os.set_blocking(self.descriptor, False)
            self.on_plug()
            self.path.symlink_to(os.ttyname(self._terminal))

    def unplug(self) -> None:
        """Make the port vanish under whoever has it open."""
        with self._lock:
            if self.descriptor is not None:
                self.path.unlink(missing_ok=True)
                os.close(self.descriptor)
                os.close(self._terminal)
                self.descriptor = None
                self._outgoing.clear()

    @property
    def due_s(self) -> float:
        """When the next bytes reach the host."""
        return self._outgoing[0][0] if self._outgoing else math.inf

    def send(self, data: bytes) -> None:
        """Queue bytes for the host."""
        if self.descriptor is not None:
            now_s = time.monotonic()
            wait_s = -now_s % self.burst_s if self.burst_s else 0.0
            start_s = max(now_s + wait_s, self._outgoing[-1][0] if self._outgoing else 0.0)
            self._outgoing.append((start_s + len(data) / self.bytes_per_s, data))

    def exchange(self) -> None:
        """Take what the host has written, and deliver what is due."""
        if self.descriptor is None:
            return
        with contextlib.suppress(BlockingIOError):
            data = os.read(self.descriptor, 65536)
            self.received_bytes += len(data)
            if self._host_has_our_baud(self.descriptor):
                self.on_receive(data)
        data = b""
        while time.monotonic() >= self.due_s:
            data += self._outgoing.popleft()[1]
        if data:
            chance = self.corruption if self._host_has_our_baud(self.descriptor) else 1.0
            # What the host has no room for is lost, as on a wire.
            with contextlib.suppress(BlockingIOError):
                os.write(self.descriptor, self._corrupted(data, chance))

    def _host_has_our_baud(self, descriptor: int) -> bool:
        return bool(termios.tcgetattr(descriptor)[5] == getattr(termios, f"B{self.baud}"))

    def _corrupted(self, data: bytes, chance: float) -> bytes:
        if not chance:
            return data
        flips = self._random.integers(1, 256, len(data), np.uint8)
        flips[self._random.random(len(data)) >= chance] = 0
        return bytes(np.frombuffer(data, np.uint8) ^ flips)
