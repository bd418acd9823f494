"""The drift without GNSS: the fixes are withheld again and again, and serve as the truth.

A run has one outage in every three outages' time, so that the filter recovers between them. Twelve
runs are staggered evenly, since a few outages say more about their places than about the filter.
"""

from typing import Any, NamedTuple

import numpy as np
import pymap3d

from navigation_ekf.analysis.replay.listener import Listener, chunks
from navigation_ekf.conversions.fixes import usable_fixes
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import ESTIMATE, Records
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Progress, Track, silent

_RUNS, _PERIOD_IN_OUTAGES, _SETTLING_S = 12, 3, 30.0
_OLDEST_ESTIMATE_S = 0.25
_WITHHELD = (Kind.POSITION, Kind.VELOCITY, Kind.HEADING)


class Drift(NamedTuple):
    """The error at the last withheld fix of each outage. It is infinite with no estimate."""

    length_s: float
    t: Array
    distance_m: Array
    """Horizontal."""
    sigma_m: Array
    """The root sum square of the horizontal sigmas of the estimate and the fix."""
    height_m: Array

    def figures(self) -> dict[str, Any]:
        in_sigmas = self.distance_m / self.sigma_m
        return {
            "length_s": self.length_s,
            "outages": len(self.t),
            "drift_rms": float(np.sqrt(np.mean(self.distance_m**2))),
            "drift_median": float(np.median(self.distance_m)),
            "inside": float(np.mean(in_sigmas <= 3)),
            "to_sigma": float(np.median(in_sigmas)),
            "height_rms": float(np.sqrt(np.mean(self.height_m**2))),
        }

    def __str__(self) -> str:
        return (
            "After {length_s:g} s without GNSS the drift is {drift_rms:.2f} m RMS, median "
            "{drift_median:.2f} m, and {height_rms:.2f} m RMS in height. Of {outages} outages, "
            "{inside:.0%} end within 3 sigma."
        ).format_map(self.figures())


class Outages:
    """The plan for one log, which raises an InputError if no outage fits.

    `truth` is a second opinion: a fix that claims less than a metre counts only if it agrees.
    """

    def __init__(
        self, samples: Samples, settings: Settings, length_s: float, truth: Track | None = None
    ) -> None:
        self._samples, self._settings, self._length_s = samples, settings, length_s
        self._delay_s = settings["gnss.position_delay"]
        fixes = samples.of(Kind.POSITION)
        fixes = fixes[usable_fixes(fixes)]
        self._fixes = fixes = fixes[np.argsort(fixes[:, 0], kind="stable")]
        imu_t = samples.table[samples.table[:, 0] == Kind.IMU, 1]
        imu_t = np.sort(imu_t[np.isfinite(imu_t)])

        taken_t = fixes[:, 0] - self._delay_s
        age_s = taken_t - imu_t[np.searchsorted(imu_t, taken_t, "right") - 1]
        self._has_imu = (age_s >= 0) & (age_s <= _OLDEST_ESTIMATE_S / 2)
        self._counts = _confirmed(fixes, truth) if truth else np.ones(len(fixes), bool)

        first_t = _under_way_t(samples.of(Kind.VELOCITY), fixes[0, 0]) + _SETTLING_S
        last_t = min(fixes[-1, 0], imu_t[-1]) - length_s
        runs = (self._planned(first_t, last_t, run) for run in range(_RUNS))
        self._runs = [starts_t for starts_t in runs if self._counts[self._last(starts_t)].any()]
        if not self._runs:
            raise InputError(
                f"--outages: none of {length_s:g} s fits. They start {_SETTLING_S:g} s after the "
                f"vehicle gets under way, at t = {first_t:.1f} s, and must end on a fix"
                f"{' that truth.csv confirms' * bool(truth)} by t = {last_t + length_s:.1f} s"
            )

    def drift(self, progress: Progress = silent) -> Drift:
        parts = []
        for count, starts_t in enumerate(self._runs, 1):
            last = self._last(starts_t)
            parts.append(self._errors(starts_t, self._fixes[last[self._counts[last]]]))
            progress(count / len(self._runs))
        errors = np.concatenate(parts)
        return Drift(self._length_s, *errors[np.argsort(errors[:, 0])].T)

    def _planned(self, first_t: float, last_t: float, run: int) -> Array:
        """The starts of one run's outages. Each ends on a fix, and not in a gap of the IMU."""
        period_s = _PERIOD_IN_OUTAGES * self._length_s
        first_t += run * period_s / _RUNS
        # Only periods that have a fix, since one wild stamp can make the span a century long.
        periods = np.unique((self._fixes[:, 0] - first_t) // period_s)
        starts_t = first_t + periods[periods >= 0] * period_s
        starts_t = starts_t[starts_t < last_t]
        last = self._last(starts_t)
        return starts_t[self._has_imu[last] & (self._fixes[last, 0] >= starts_t)]

    def _last(self, starts_t: Array) -> Any:
        """The index of each outage's last fix."""
        return np.searchsorted(self._fixes[:, 0], starts_t + self._length_s) - 1

    def _errors(self, starts_t: Array, fixes: Array) -> Array:
        t = fixes[:, 0] - self._delay_s
        e = self._estimates_at(t, starts_t)
        place = e.lat_rad, e.lon_rad, e.height_m
        # At the estimate's height, so that a fix with none still serves.
        north_m, east_m, _ = pymap3d.geodetic2ned(*place, *fixes[:, 1:3].T, e.height_m, deg=False)
        error_ned_m = np.column_stack([north_m, east_m, fixes[:, 3] - e.height_m])
        error_ned_m += (t - e.t)[:, None] * e.velocity_ned_m_s
        distance_m = np.nan_to_num(np.hypot(*error_ned_m.T[:2]), nan=np.inf)
        variance_m2 = np.nansum(np.c_[e.sigma_position_ned_m[:, :2], fixes[:, 4:6]] ** 2, axis=1)
        return np.column_stack([t, distance_m, np.sqrt(variance_m2).clip(1e-9), error_ned_m[:, 2]])

    def _estimates_at(self, t: Array, starts_t: Array) -> Records:
        """Run the filter through the outages, and keep its newest estimate at each time."""
        edges_t = np.column_stack([starts_t, starts_t + self._length_s]).ravel()
        found = np.full(len(t), np.nan, ESTIMATE)
        listener = Listener(Navigator(self._settings), quiet=True)
        for chunk in chunks(self._samples):
            inside = np.searchsorted(edges_t, chunk.table[:, 1], "right") % 2 == 1
            withheld = inside & np.isin(chunk.table[:, 0], _WITHHELD)
            if len(estimates := listener.run(chunk[~withheld]).estimates):
                rows = np.searchsorted(estimates.t, t, "right") - 1
                fresh = (rows >= 0) & (t - estimates.t[rows] <= _OLDEST_ESTIMATE_S)
                found[fresh] = estimates[rows[fresh]]
        return found.view(np.recarray)


def _under_way_t(velocities: Array, first_fix_t: float) -> float:
    """The first of five velocities in a row above 30 % of the usual top speed."""
    velocities = velocities[np.isfinite(velocities[:, :3]).all(axis=1)]
    if len(velocities) < 5:
        return first_fix_t
    speed_m_s = np.hypot(*velocities[:, 1:3].T)
    moving = speed_m_s > max(0.8, 0.3 * float(np.percentile(speed_m_s, 95)))
    runs = np.flatnonzero(np.convolve(moving, np.ones(5), "valid") == 5)
    return float(velocities[runs[0], 0]) if len(runs) else first_fix_t


def _confirmed(fixes: Array, truth: Track) -> Any:
    t = truth.positions[:, 0]
    rows = truth.positions[np.rint(np.interp(fixes[:, 0], t, np.arange(len(t)))).astype(int)]
    north_m, east_m, _ = pymap3d.geodetic2ned(*rows[:, 1:3].T, 0, *fixes[:, 1:3].T, 0, deg=False)
    agrees = (np.abs(rows[:, 0] - fixes[:, 0]) < 0.02) & (np.hypot(north_m, east_m) < 0.5)
    return agrees | ~(fixes[:, 4] < 1)
