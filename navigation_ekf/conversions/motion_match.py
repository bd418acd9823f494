"""How well the receiver's track follows the IMU, if an offset is added to its stamps.

Over a window of ten seconds, the gyros turn the specific force into one frame, where it is
integrated twice. One rotation lays that track over the receiver's, as seen from a falling frame.
Both lose their best parabola, and what remains of them is compared. So this needs no heading,
mounting or accelerometer bias, and no filter, which a wrong clock defeats.

A window's score is ln(mean square of the track / that of the misfit). At rest and at a steady
velocity it is zero for every offset, and in a brisk manoeuvre with RTK over 3 for the right one.
"""

from collections.abc import Mapping
from math import radians
from typing import Any, NamedTuple

import numpy as np

from navigation_ekf.conversions import strapdown
from navigation_ekf.conversions.fixes import track_m, usable_fixes
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array

WINDOW_S = 10.0
STEP_S = 0.1
CONVINCING = 3.0
"""A difference in the sum of the scores that decides between two offsets."""
WORST_SCORE = -1.5

_FEWEST_EPOCHS = 7
_LONGEST_GAP_S = 0.5
_FLOOR_M2, _MODEL_ERROR = 0.02**2, 0.01
_LARGEST_VALUE = 1e12


class Window(NamedTuple):
    """Some seconds of the receiver's track."""

    t: Array
    north_east_m: Array

    @property
    def wiggle_m(self) -> Array:
        return strapdown.detrended(self.t, self.north_east_m, 2)


def imu_blocks(imu: Array) -> Array:
    """Rows of `Samples.of(Kind.IMU)`, averaged over `STEP_S` and in order of time."""
    rows = imu[(np.abs(imu) < _LARGEST_VALUE).all(axis=1)]
    starts = np.flatnonzero(np.diff(np.floor(rows[:, 0] / STEP_S), prepend=np.nan))
    blocks = np.add.reduceat(rows, starts) / np.diff(starts, append=len(rows))[:, None]
    return blocks[np.unique(blocks[:, 0], return_index=True)[1]]


def track_of_fixes(fixes: Array) -> Array:
    """From rows of stamp, latitude and longitude to rows of stamp, metres north and metres east."""
    epochs = _epochs(fixes[usable_fixes(fixes)])
    track = track_m(epochs)
    return np.column_stack([epochs[:, 0], track.real, track.imag])


def track_of_velocities(velocities: Array) -> Array:
    """The same from rows of stamp, velocity north and velocity east."""
    rows = _epochs(velocities)
    return np.column_stack([rows[:, 0], strapdown.integral(rows[:, 1:], np.diff(rows[:, 0]))])


def liveliest(track: Array, count: int = 12) -> list[Window]:
    """The windows with the most manoeuvring. They are laid back from the newest epoch."""
    if len(track) < _FEWEST_EPOCHS:
        return []
    t = track[:, 0]
    parts = np.split(track, np.flatnonzero(np.diff((t[-1] - t) // WINDOW_S)) + 1)
    parts = [part for part in parts if len(part) >= _FEWEST_EPOCHS]
    parts = [part for part in parts if part[-1, 0] - part[0, 0] > WINDOW_S / 2]
    # Enough of a long log to choose from.
    parts = parts[:: len(parts) // (50 * count) + 1]
    windows = [Window(part[:, 0], part[:, 1:] - part[0, 1:]) for part in parts]
    return sorted(windows, key=lambda window: -np.mean(window.wiggle_m**2))[:count]


class MotionMatch:
    """The IMU's side of the comparison, from the result of `imu_blocks`."""

    def __init__(self, blocks: Array, settings: Mapping[str, Any]) -> None:
        self._t, self._delay_s = blocks[:, 0], settings["gnss.position_delay"]
        in_degrees = settings["imu.gyro_unit"] == "deg/s"
        self._gyro = blocks[:, 1:4] * (radians(1) if in_degrees else 1.0)
        self._accel, self._biases = blocks[:, 4:], np.zeros((2, 3))
        usual = np.median(blocks[:: len(blocks) // 10_000 + 1], axis=0) if len(blocks) else None
        if usual is not None and (force := np.linalg.norm(usual[4:])):
            # Where it is nearer to 1 than to g, the unit is g.
            self._accel = self._accel * (STANDARD_GRAVITY_M_S2 if force < 3 else 1.0)
            # The usual rate of tilting is the gyros' bias, unless the vehicle circles in a bank.
            rate, up = usual[1:4] * (radians(1) if in_degrees else 1.0), usual[4:] / force
            self._biases[1] = rate - (rate @ up) * up

    def scores(self, windows: list[Window], offsets_s: Array) -> Array:
        """A row for each window, a column for each offset; NaN where the IMU has no data."""
        rows = [self._scores(window, offsets_s - self._delay_s) for window in windows]
        return np.reshape(rows, (len(windows), len(offsets_s)))

    def evidence(self, windows: list[Window], old_s: float, new_s: float) -> float:
        """How much better the new offset fits than the old."""
        old, new = (self.scores(windows, np.array([offset_s])) for offset_s in (old_s, new_s))
        return float(np.nansum(new - old))

    def _scores(self, window: Window, offsets_s: Array) -> Array:
        scores, t = np.full(len(offsets_s), np.nan), window.t + offsets_s[:, None]
        first, last = np.searchsorted(self._t, [t.min() - _LONGEST_GAP_S, t.max() + _LONGEST_GAP_S])
        imu_t, steps_s = self._t[first:last], np.diff(self._t[first:last])
        runs = np.r_[-1, np.cumsum(np.r_[0, steps_s > _LONGEST_GAP_S])[1:], -2]
        start, end = runs[np.searchsorted(imu_t, t[:, [0, -1]])].T
        if not (covered := (start == end) & (start >= 0)).any():
            return scores
        turns = strapdown.attitude_history(self._gyro[first:last, None] - self._biases, steps_s)
        force = strapdown.rotated(turns, self._accel[first:last, None])
        felt = strapdown.interpolated(
            t[covered].T, imu_t, strapdown.integral(strapdown.integral(force, steps_s), steps_s)
        )
        fall_m = STANDARD_GRAVITY_M_S2 * (window.t - window.t[0]) ** 2 / 2
        seen = strapdown.detrended(window.t, np.column_stack([window.north_east_m, -fall_m]), 1)
        felt = strapdown.detrended(window.t, felt, 1)
        felt = strapdown.rotated(strapdown.best_rotation(seen[:, None, None], felt), felt)
        wiggle_m = window.wiggle_m
        misfit_m = strapdown.detrended(window.t, felt[..., :2], 2) - wiggle_m[:, None, None]
        misfit_m2, track_m2 = np.mean(misfit_m**2, axis=(0, 3)).min(axis=1), np.mean(wiggle_m**2)
        floor_m2 = _FLOOR_M2 + _MODEL_ERROR * track_m2
        scores[covered] = np.log((track_m2 + floor_m2) / (misfit_m2 + floor_m2))
        return np.maximum(scores, WORST_SCORE)


def _epochs(rows: Array) -> Array:
    """The first three columns, in order of time, without repeats and at most five a second."""
    rows = rows[(np.abs(rows[:, :3]) < _LARGEST_VALUE).all(axis=1), :3]
    # A table repeats a fix until the next; a simulator repeats it for as long as nothing moves.
    is_new = np.diff(rows[:, 1:], axis=0, prepend=np.nan).any(axis=1)
    held_s = rows[:, 0] - rows[is_new, 0][np.cumsum(is_new) - 1]
    rows = rows[is_new | (held_s > 1.1)]
    return rows[np.unique(np.floor(rows[:, 0] / (2 * STEP_S)), return_index=True)[1]]
