"""Screening the IMU before it is integrated, since no lane can undo its faults later.

A spike is replaced, and a gap is filled. Both add variance, as do clipping and a dead band.
Vibration is measured as the second difference of the samples, which smooth motion hardly enters,
and expressed as the density of white noise.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import add_scaled, dot, norm, scale, take
from navigation_ekf.core.integrity.imu_health import DEAD_BAND, FROZEN, STUCK
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

READINGS, VIBRATION, UNSEEN, SUSPECT, ROW_WIDTH = 1, 7, 13, 19, 20
"""A screened sample is its time, then for six channels the reading, the density of the vibration
and the variance of angle or velocity that the readings miss, and whether the gyros are suspect."""

_MEMORY_S = 1.0
_GAP_PERIODS = 2.5
_SPIKE_SQUARE = 150.0  # over the variance of the samples
_LEAST_SPIKES = (0.5, 8.0)  # rad/s and m/s²
_SPIKE_SHARES = (0.02, 0.25)  # of its size, that may have been a true shock
_DEAD_BAND_PSD = 0.02**2 * 5  # a degree a second, for five seconds
_STUCK_PSD = (0.1, 4.0)  # of a turn, and of an acceleration, that one channel may miss
_GAP_SHARE = 0.3  # of the recent variance, that the mean over a gap is off by
_GAP_SLOPES = (0.05, 0.3)  # rad/s² and m/s³ that a gap may hide
_TILTING_LASTS_S = 0.3


class Screen(Struct):
    samples: int
    t: float = -math.inf
    # Six channels: the gyros, then the accelerometers.
    new: Array = floats(6)
    last: Array = floats(6)
    last_step: Array = floats(6)
    withheld: Array = floats(6)  # from the last sample, as a spike
    vibration_psd: Array = floats(6)
    average: Array = floats(6)
    variance: Array = floats(6)
    clipped_s: Array = floats(2)  # for how long the gyros, and the accelerometers, have been
    leapt_t: float = -math.inf
    spiked_t: float = -math.inf
    clipped_t: float = -math.inf
    stuck_t: float = -math.inf
    frozen_t: float = -math.inf
    dead_band_t: float = -math.inf


@kernel
def is_gap(s: Screen, t: float, period_s: float) -> bool:
    return s.samples > 0 and t - s.t > _GAP_PERIODS * period_s


@kernel
def offer(s: Screen, gyro: Vector, accel: Vector) -> None:
    for i in range(3):
        s.new[i], s.new[3 + i] = gyro[i], accel[i]


@kernel
def fill_gap(s: Screen, row: Array, t: float, end_t: float, dt: float, period_s: float) -> None:
    """Write a sample for a time within a gap. Its two ends, less vibration, stand for it."""
    gap_s = end_t - s.t
    row[0] = t
    for i in range(6):
        lasting = max(1 - s.vibration_psd[i] / period_s / (s.variance[i] + 1e-12), 0.02)
        step = s.new[i] - s.last[i]
        between = s.last[i] + step * (t - s.t) / gap_s
        row[READINGS + i] = s.average[i] + (between - s.average[i]) * lasting
        unseen = (s.variance[i] + step * step / 4) * lasting * _GAP_SHARE
        row[UNSEEN + i] = (unseen + (_GAP_SLOPES[i // 3] * gap_s) ** 2) * gap_s * dt
        row[VIBRATION + i] = s.vibration_psd[i]
    # A turn goes on, but rolling and pitching soon end.
    rate, up = take(row, READINGS), scale(take(s.average, 3), 1 / (norm(take(s.average, 3)) + 1e-9))
    tilting = add_scaled(rate, up, -dot(rate, up))
    ends = 1 - 1 / (1 + (gap_s / _TILTING_LASTS_S) ** 2)
    row[READINGS], row[READINGS + 1], row[READINGS + 2] = add_scaled(rate, tilting, -ends)


@kernel
def _note_defects(s: Screen, row: Array, dt: float, defects: int, moving: bool) -> None:
    for sensor in range(2):
        before_s = s.clipped_s[sensor]
        s.clipped_s[sensor] = (before_s + dt) * (defects >> sensor & 1)
        if s.clipped_s[sensor]:
            # Beyond its range it may miss as much again as it reads, for as long as that lasts.
            reading, s.clipped_t = norm(take(s.last, 3 * sensor)), s.t
            for i in range(3 * sensor, 3 * sensor + 3):
                row[UNSEEN + i] += reading**2 * (2 * before_s + dt) * dt
    if defects & FROZEN:
        s.frozen_t = s.t
    for i in range(6):
        if defects & STUCK << i:
            row[UNSEEN + i] += _STUCK_PSD[i // 3] * dt
            s.stuck_t = s.t
    for i in range(3):
        if defects & DEAD_BAND << i and moving:
            row[UNSEEN + i] += _DEAD_BAND_PSD * dt
            s.dead_band_t = s.t


@kernel
def screen(s: Screen, row: Array, t: float, period_s: float, defects: int, moving: bool) -> None:
    """Write the sample that was offered. A leap is withheld until the next sample bears it out."""
    gap, dt = is_gap(s, t, period_s), min(t - s.t, _GAP_PERIODS * period_s)
    s.samples, s.t, row[0] = s.samples + 1, t, t
    weight = max(min(period_s / _MEMORY_S, 1.0), 1 / s.samples)
    for i in range(6):
        value, late, unseen = s.new[i], 0.0, 0.0
        step = value - s.last[i]
        if s.withheld[i]:
            if abs(step) > abs(s.withheld[i]) / 4 and step * s.withheld[i] > 0:
                late = s.withheld[i]
            else:
                unseen, s.spiked_t = (_SPIKE_SHARES[i // 3] * s.withheld[i] * dt) ** 2, t
            s.withheld[i] = 0.0
        elif (
            step * step > _LEAST_SPIKES[i // 3] ** 2 + _SPIKE_SQUARE * s.variance[i]
            and s.samples > 10
            and not gap
        ):
            value, step, s.withheld[i], s.leapt_t = s.last[i], 0.0, step, t
        if s.samples > 2 and not gap:
            bend = step - s.last_step[i]
            s.vibration_psd[i] += weight * (bend * bend * period_s * (1 / 6) - s.vibration_psd[i])
        offset = value - s.average[i]
        s.average[i] += weight * offset
        s.variance[i] += weight * (offset * offset * (1 - weight) - s.variance[i])
        s.last[i], s.last_step[i] = value, step
        row[READINGS + i] = value + late
        row[VIBRATION + i] = s.vibration_psd[i]
        row[UNSEEN + i] = unseen
    if defects or s.clipped_s[0] or s.clipped_s[1]:
        _note_defects(s, row, dt, defects, moving)
