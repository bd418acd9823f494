"""Putting a bag's topics onto the IMU's clock.

The times of recording are weighed as the node weighs arrivals, but the motion to come is known.
"""

import functools
from collections.abc import Mapping
from math import inf, nan
from typing import Any

import numpy as np

from navigation_ekf.conversions import motion_match
from navigation_ekf.conversions.clock import (
    LEAST_STEP_S,
    LONGEST_IMU_GAP_S,
    SPACING_S,
    STEP_HISTORY,
    USUAL_LAGS_S,
    Seen,
    TopicClock,
    Verdict,
    clock_step_s,
)
from navigation_ekf.conversions.conventions import clock_choice
from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.conversions.motion_match import MotionMatch
from navigation_ekf.core.samples import Array, Kind

_LOOK_AHEAD_S, _JUDGED_EVERY_S = 180.0, 30.0


class RecordedClocks:
    """Maps one topic after another, the fixes first. Arrivals are on any one clock."""

    def __init__(self, imu: Array, arrivals: Array, settings: Mapping[str, Any]) -> None:
        order = np.argsort(arrivals, kind="stable")
        order = order[np.isfinite(imu[order, 0])]
        self._imu, self._settings = imu, settings
        self._stamps, self._arrivals = imu[order, 0], arrivals[order]
        self._stepped_s = _stepped_s(self._stamps, self._arrivals)
        self._receiver = TopicClock("")
        self._of_fixes = np.array([[-inf, nan, 0.0]])  # arrival, lag and offset

    def mapped(self, topic: str, sensor: Sensor, rows: Array, arrivals: Array) -> tuple[Array, str]:
        """The stamps of the rows on the IMU's clock, and a warning or an empty text."""
        stamps = np.where(np.isfinite(rows[:, 0]), rows[:, 0], nan)
        is_fix = sensor.kind == Kind.POSITION
        choice = clock_choice([sensor], self._settings)
        if not len(self._stamps) or choice == "shared":
            return stamps, ""
        now_t, imu_stepped_s = self._at(arrivals)
        lags_s, stepped_s = now_t - stamps, imu_stepped_s - _stepped_s(stamps, arrivals)
        seen = np.flatnonzero(np.isfinite(lags_s))
        seen = seen[np.diff(now_t[seen] // SPACING_S, prepend=nan) != 0]
        is_usual = (lags_s[seen] >= USUAL_LAGS_S[0]) & (lags_s[seen] <= USUAL_LAGS_S[1])
        offsets_s, warning = np.zeros(len(rows)), ""
        if choice == "own" or not is_usual.all():
            judge = _Judge(self, rows, stepped_s) if is_fix else None
            clock = TopicClock(topic, choice, judge, None if is_fix else self._receiver)
            events = np.column_stack([stamps, lags_s, stepped_s, arrivals])
            offsets_s, warning = self._follow(clock, events, seen, judge)
        if is_fix:
            self._of_fixes = np.r_[self._of_fixes, np.c_[arrivals, lags_s, offsets_s][seen]]
        return stamps + offsets_s, warning

    @functools.cached_property
    def match(self) -> MotionMatch:
        return MotionMatch(motion_match.imu_blocks(self._imu), self._settings)

    def _follow(
        self, clock: TopicClock, events: Array, seen: np.ndarray, judge: "_Judge | None"
    ) -> tuple[Array, str]:
        """An offset holds from where it came into question, and so leaves no stamp unmapped."""
        offsets_s, warning, start = np.full(len(events), nan), "", 0
        beside = np.searchsorted(self._of_fixes[:, 0], events[seen, 3] + SPACING_S) - 1
        for index, (_, lag_s, offset_s) in zip(seen, self._of_fixes[beside].tolist(), strict=True):
            self._receiver.lag_s, self._receiver.offset_s = lag_s, offset_s
            before_s, first_misfit = clock.offset_s, clock.first_misfit
            if judge:
                judge.index = index
            clock.observe(Seen(*events[index, :3].tolist()))
            if clock.first_misfit is not first_misfit and clock.first_misfit:
                start = index
            if first_misfit and abs(clock.offset_s - before_s) > LEAST_STEP_S:
                offsets_s[start:index] = clock.offset_s
            offsets_s[index] = clock.offset_s
            if clock.offset_s and not warning:
                warning = clock.warning()
        offsets_s = _filled(offsets_s, events[:, 2])
        return offsets_s, warning if offsets_s.any() else clock.warning()

    def _at(self, arrivals: Array) -> tuple[Array, Array]:
        """The IMU's time, which is NaN in its gaps, and the sum of its steps."""
        stamps, after = self._stamps, np.searchsorted(self._arrivals, arrivals)
        now_t = np.interp(arrivals, self._arrivals, stamps, nan, nan)
        before, after = np.clip([after - 1, after], 0, len(stamps) - 1)
        now_t[np.abs(stamps[after] - stamps[before]) >= LONGEST_IMU_GAP_S] = nan
        return now_t, self._stepped_s[before]


class _Judge:
    """Holds the fixes from the message in hand on against the IMU, up to a clock's next step."""

    def __init__(self, clocks: RecordedClocks, fixes: Array, stepped_s: Array) -> None:
        self.index = 0
        self._clocks, self._fixes = clocks, fixes
        self._ends = np.r_[np.flatnonzero(abs(np.diff(stepped_s)) > LEAST_STEP_S) + 1, len(fixes)]
        self._verdict, self._judged = Verdict(), (nan, -inf)

    def __call__(self, since_t: float, old_s: float, suggested_s: float) -> Verdict:
        now_t = self._fixes[self.index, 0]
        if since_t != self._judged[0] or abs(now_t - self._judged[1]) > _JUDGED_EVERY_S:
            end = self._ends[np.searchsorted(self._ends, self.index, "right")]
            fixes = self._fixes[self.index : end]
            fixes = fixes[: np.searchsorted(fixes[:, 0], now_t + _LOOK_AHEAD_S)]
            windows = motion_match.liveliest(motion_match.track_of_fixes(fixes))
            evidence = self._clocks.match.evidence(windows, old_s, suggested_s)
            self._verdict, self._judged = Verdict(evidence, True), (since_t, now_t)
        return self._verdict


def _stepped_s(stamps: Array, arrivals: Array) -> Array:
    """At each message, the sum of its clock's steps so far."""
    steps_s, gaps_s = np.zeros(len(stamps)), np.diff(stamps)
    usual_s = np.nanmedian(gaps_s[:: len(gaps_s) // 1000 + 1]) if np.isfinite(gaps_s).any() else 0
    for end in np.flatnonzero(abs(gaps_s - usual_s) > LEAST_STEP_S) + 2:
        latest = slice(max(end - STEP_HISTORY, 0), end)
        steps_s[end - 1] = clock_step_s(stamps[latest].tolist(), arrivals[latest].tolist())
    return np.cumsum(np.nan_to_num(steps_s))


def _filled(offsets_s: Array, stepped_s: Array) -> Array:
    """A message that was not looked at takes a neighbour's offset, on its own side of a step."""
    known = np.flatnonzero(np.isfinite(offsets_s))
    if not len(known):
        return np.zeros(len(offsets_s))
    place = np.searchsorted(known, np.arange(len(offsets_s)), "right")
    before, after = known[np.clip([place - 1, place], 0, len(known) - 1)]
    return offsets_s[np.where(abs(stepped_s - stepped_s[before]) > LEAST_STEP_S, after, before)]
