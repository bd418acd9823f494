"""Thinning out the IMU's stamps to a rate."""

from math import inf


class Pace:
    """At most `rate_hz` a second on average, also if that does not divide the IMU's; 0 is all."""

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz if rate_hz else 0.0
        self._last_t = self._next_t = -inf

    def is_due(self, t: float) -> bool:
        if self._last_t <= t < self._next_t:
            return False
        if not 0 <= t - self._next_t < self._period_s:
            # A little early, so that jitter in the stamps does not cost a whole IMU period.
            self._next_t = t - 0.05 * self._period_s
        self._last_t, self._next_t = t, self._next_t + self._period_s
        return True
