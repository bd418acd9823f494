"""Short stretches of a log in which the vehicle manoeuvres, and strapdown sums over them.

Only manoeuvres show how the sensors relate, so the checks read the liveliest stretches and no
others. That also bounds their time on a long log.
"""

from dataclasses import dataclass

import numpy as np
import pymap3d
from scipy.ndimage import uniform_filter1d

from navigation_ekf.analysis.check.log import BLOCK_S, Log, period_s
from navigation_ekf.conversions.strapdown import integral, interpolated
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array

STEP_S = 0.02
MARGIN_S = 1.2
"""IMU data on either side of the GNSS data, which leaves room for the largest delay."""
GRAVITY_NED_M_S2 = np.array([0.0, 0.0, STANDARD_GRAVITY_M_S2])

_FASTEST_GNSS_PERIOD_S = 0.045
_FEWEST_FIXES = 6
_LEAST_ACCEL_CHANGE_M_S2 = 0.05
_LEAST_RATE_CHANGE_RAD_S = 0.02


@dataclass(frozen=True)
class Stretch:
    """The IMU on an even grid, and GNSS rows of time, north, east, down and their sigmas."""

    start_t: float
    """The stamp from which the times in this stretch count."""
    gyro_frd_rad_s: Array
    accel_frd_m_s2: Array
    position: Array
    velocity: Array

    @property
    def t(self) -> Array:
        return np.arange(len(self.gyro_frd_rad_s), dtype=np.float64) * STEP_S


def liveliest(log: Log, length_s: float, count: int) -> list[Stretch]:
    """Up to `count` stretches with fixes and no IMU gap, the liveliest first."""
    blocks, size = log.blocks, round(length_s / BLOCK_S)
    if len(blocks) <= size or len(log.position) < _FEWEST_FIXES:
        return []
    starts = blocks[:-size, 0]
    change = _change(log.accel(blocks), size) / _LEAST_ACCEL_CHANGE_M_S2
    change += _change(log.gyro(blocks), size) / _LEAST_RATE_CHANGE_RAD_S
    t = log.imu[:, 0]
    gaps = np.flatnonzero(np.diff(t) > max(0.1, 4 * log.imu_period_s))
    whole = np.searchsorted(t[gaps], starts + length_s) == np.searchsorted(t[gaps + 1], starts)
    first, last = np.searchsorted(
        log.position[:, 0], [starts + MARGIN_S, starts + length_s - MARGIN_S]
    )
    enough = max(_FEWEST_FIXES, 0.5 * (length_s - 2 * MARGIN_S) / period_s(log.position[:, 0]))
    fit = whole & (last - first >= enough) & (starts + length_s <= t[-1]) & (change > 1)
    # Laid end to end first, since picking the best starts would leave useless pieces in between.
    laid: list[int] = []
    for index in np.flatnonzero(fit).tolist():
        if not laid or starts[index] >= starts[laid[-1]] + length_s - 2 * MARGIN_S:
            laid.append(index)
    laid.sort(key=lambda index: -change[index])
    return [_cut(log, starts[index], length_s) for index in laid[:count]]


def free_fall_track(stretch: Stretch) -> Array:
    """The fixes as seen from a falling frame: what the specific force must account for."""
    t = stretch.position[:, :1]
    return stretch.position[:, 1:4] - GRAVITY_NED_M_S2 * t**2 / 2


def _change(values: Array, size: int) -> Array:
    """The standard deviation over the `size` rows from each row on."""
    values = values - np.median(values, axis=0)
    mean, square = (
        uniform_filter1d(power, size, axis=0, origin=-(size // 2)) for power in (values, values**2)
    )
    return np.sqrt(np.maximum(square - mean**2, 0).sum(axis=1))[:-size]


def _cut(log: Log, start_t: float, length_s: float) -> Stretch:
    first, last = np.searchsorted(log.imu[:, 0], [start_t, start_t + length_s])
    rows = log.imu[max(first - 3, 0) : last + 3]
    t = rows[:, 0] - start_t
    # Resampling the integral, not the samples, keeps vibration from aliasing.
    sums = integral(np.c_[log.gyro(rows), log.accel(rows)], np.diff(t))
    edges = (np.arange(round(length_s / STEP_S) + 1) - 0.5) * STEP_S
    means = np.diff(interpolated(edges, t, sums), axis=0) / STEP_S

    position = _gnss_rows(log, log.position, "gnss.position_sigma", start_t, length_s)
    position[:, 1:4] = np.column_stack(
        pymap3d.geodetic2ned(*position[:, 1:4].T, *position[0, 1:4], deg=False)
    )
    velocities = log.velocity if "velocity" in log.settings["aids"] else log.velocity[:0]
    velocity = _gnss_rows(log, velocities, "gnss.velocity_sigma", start_t, length_s)
    return Stretch(start_t, means[:, :3], means[:, 3:], position, velocity)


def _gnss_rows(log: Log, rows: Array, sigma_name: str, start_t: float, length_s: float) -> Array:
    first, last = np.searchsorted(rows[:, 0], start_t + np.array([MARGIN_S, length_s - MARGIN_S]))
    rows = rows[first:last]
    rows = rows[:: int(np.ceil(_FASTEST_GNSS_PERIOD_S / period_s(rows[:, 0]))), :7].copy()
    rows[:, 0] -= start_t
    east, north, up = log.settings[sigma_name]
    given = (rows[:, 4:7] > 0) & (rows[:, 4:7] < 1e4)
    rows[:, 4:7] = np.where(given, rows[:, 4:7], (north, east, up))
    return rows
