"""Putting a device's time on the host's clock.

A message cannot arrive before it was stamped, and whatever happens on the way (USB buffers, a busy
host) only delays it. So arrival minus device time is never below the true offset, and its smallest
recent value is the best estimate of that offset. The window is short enough to follow the drift
of a crystal to about a millisecond. A lag that grows faster than clocks drift is a queue on the
line, and is not followed.
"""

import math
import statistics
import time
from collections import deque
from collections.abc import Iterable
from typing import Generic, TypeVar

T = TypeVar("T")

MAX_DRIFT = 500e-6
"""Several times a crystal's error, and the most by which NTP slews the host's clock."""

_JUMP_S = 0.5
_WARM_UP_S = 0.3
_STEP_S = 0.1
_SLEW_RATE = 0.02
_MAX_SLEW_S = 0.0005
_MAX_HELD = 2000
_SHORTEST_PERIOD_S = 1e-4


class WallClock:
    """From `time.monotonic`, which the drivers count in, to Unix time, which may be set anew."""

    def __init__(self) -> None:
        self._offset_s = 0.0

    def unix_s(self, monotonic_s: float) -> float:
        """The two clocks tick alike, so the offset changes only when the host's time is set."""
        before_s, now_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if not now_s - after_s - 1e-4 <= self._offset_s <= now_s - before_s + 1e-4:
            self._offset_s = now_s - (before_s + after_s) / 2
        return monotonic_s + self._offset_s


class DeviceClock:
    """The offset between a device's clock and the host's, from arrival times."""

    def __init__(self, window_s: float = 10.0, max_drift: float = MAX_DRIFT) -> None:
        self.late_s = 0.0
        """How much longer than the quickest the last message took."""
        self._window_s = window_s
        self._max_drift = max_drift
        self._quickest = (-math.inf, math.inf)
        # Device time and lag of each message that may yet be the quickest in the window.
        self._candidates: deque[tuple[float, float]] = deque()

    @property
    def offset_s(self) -> float:
        """Host time minus device time. Needs one observation."""
        return self._quickest[1]

    def jumps(self, device_s: float, arrival_s: float) -> bool:
        """Whether the device's clock has been set, so that earlier messages no longer count."""
        return bool(self._candidates) and (
            arrival_s - device_s < self.offset_s - _JUMP_S
            or device_s < self._candidates[-1][0] - _JUMP_S
        )

    def observe(self, device_s: float, arrival_s: float) -> None:
        """Take note of a message with that stamp, sent no later than `arrival_s`."""
        if self.jumps(device_s, arrival_s):
            self._candidates.clear()
            self._quickest = (-math.inf, math.inf)
        lag_s = arrival_s - device_s
        while self._candidates and self._candidates[-1][1] >= lag_s:
            self._candidates.pop()
        if not self._candidates or device_s > self._candidates[-1][0]:
            self._candidates.append((device_s, lag_s))
        while self._candidates[0][0] < device_s - self._window_s:
            self._candidates.popleft()
        (then_s, offset_s), (now_s, least_s) = self._quickest, self._candidates[0]
        if least_s <= offset_s or least_s - offset_s <= self._max_drift * (now_s - then_s):
            self._quickest = self._candidates[0]
        self.late_s = lag_s - self.offset_s


class Stamper(Generic[T]):
    """Stamps a fast stream, keeping the device's intervals while it follows the host's clock.

    The first samples are held back until the offset is known; none is dropped.
    """

    def __init__(self, max_drift: float = MAX_DRIFT) -> None:
        self.clock_steps = 0
        self._max_drift = max_drift
        self._start()

    def stamp(self, samples: Iterable[tuple[float, float, T]]) -> list[tuple[float, T]]:
        """Take all (device time, arrival, item) of one read; give (host time, item) in order."""
        stamped = []
        for device_s, arrival_s, item in samples:
            if self.clock.jumps(device_s, arrival_s):
                self.clock_steps += 1
                stamped += self.restart()
            self.clock.observe(device_s, arrival_s)
            self._held.append((device_s, item))
        warm = self._held and self._held[-1][0] - self._held[0][0] >= _WARM_UP_S
        if warm or self._previous or len(self._held) > _MAX_HELD:
            stamped += self.release()
        return stamped

    def restart(self) -> list[tuple[float, T]]:
        """Give out what is held and forget the offset, as the device may have been restarted."""
        stamped = self.release()
        self._start()
        return stamped

    def _start(self) -> None:
        self.clock = DeviceClock(max_drift=self._max_drift)
        self._held: list[tuple[float, T]] = []
        self._previous: tuple[float, float] | None = None

    def release(self) -> list[tuple[float, T]]:
        """Give out what is held, on the offset as far as it is known."""
        stamped = []
        for device_s, item in self._held:
            offset_s = self._slewed_offset_s(device_s)
            self._previous = (device_s, offset_s)
            stamped.append((device_s + offset_s, item))
        self._held = []
        return stamped

    def _slewed_offset_s(self, device_s: float) -> float:
        if self._previous is None:
            return self.clock.offset_s
        previous_s, offset_s = self._previous
        error_s = self.clock.offset_s - offset_s
        if abs(error_s) > _STEP_S:
            self.clock_steps += 1
            return self.clock.offset_s
        limit_s = min(_SLEW_RATE * abs(device_s - previous_s), _MAX_SLEW_S)
        return offset_s + max(-limit_s, min(error_s, limit_s))


class GapCounter:
    """Counts the samples missing from a regular stream, whose period it learns."""

    def __init__(self) -> None:
        self.lost = 0
        self.period_s: float | None = None
        self._intervals_s: deque[float] = deque(maxlen=25)
        self._previous: tuple[float, float] | None = None

    def add(self, device_s: float, stamp_s: float) -> None:
        """Take note of a sample. Across a restart of the device only the stamps show the gap."""
        previous, self._previous = self._previous, (device_s, stamp_s)
        if previous is None:
            return
        interval_s, host_interval_s = device_s - previous[0], stamp_s - previous[1]
        # A counter that starts again during a long gap may by chance come out nearly right.
        tolerance_s = 2 * _MAX_SLEW_S if host_interval_s > _JUMP_S else _JUMP_S
        if interval_s < _SHORTEST_PERIOD_S or abs(interval_s - host_interval_s) > tolerance_s:
            interval_s = host_interval_s
        else:
            self._intervals_s.append(interval_s)
            self.period_s = statistics.median_low(self._intervals_s)
        if self.period_s:
            self.lost += max(0, round(interval_s / self.period_s) - 1)
