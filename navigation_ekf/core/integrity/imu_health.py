"""What an IMU's raw values give away: a range that is too small, a dead band, a frozen axis.

A sensor's noise makes its steps change direction all the time. Where that stops while other
channels or earlier samples had it, the value is no measurement. A simulator without noise never
had it, and so is not suspected.
"""

import math

import numpy as np

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import ZERO, take, vec
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Flags, Struct, floats, several

GYROS_CLIP, ACCELEROMETERS_CLIP, FROZEN, DEAD_BAND, STUCK = 1, 2, 4, 8, 64
"""The defects of a sample, as bits. The last two are shifted by the channel in body axes."""

_LEAST_RANGES = (2.0, 18.0)  # of any gyro in rad/s, and accelerometer in m/s²
_RAIL_SHARE, _STEEP_SHARE = 1e-4, 0.01
_LIVELY = 0.4  # white noise turns at two samples of three
_LIVELY_SAMPLES = 50
_FINEST_STEP = 1e-6  # in SI units; less is a simulator's rounding, and no sensor's noise
_STUCK_S, _STUCK_SAMPLES = 0.3, 12
_RESTLESS = 0.85  # a coarse channel repeats its value often, and so by chance for long
_NARROWEST_DEAD_BAND_RAD_S = 0.005  # less is a gyro's resolution


class ImuHealth(Struct):
    last: Array = floats(6)
    last_step: Array = floats(6)
    rails: Array = floats(6)  # the largest reading of each channel
    steep: Flags = several(np.uint8, 6)  # it was reached in a step, as no true peak is
    turning_share: Array = floats(6)
    stepping_share: Array = floats(6)  # of the samples that differ from the one before
    stuck_s: Array = floats(6)
    least_rad_s: Array = floats(3, first=math.inf)  # of the readings that are not zero


@kernel
def _is_clipped(health: ImuHealth, i: int, value: float, step: float) -> bool:
    """Whether a large reading is, once again, exactly the largest that there has been."""
    if abs(value) < max(_LEAST_RANGES[i // 3], health.rails[i] * (1 - _RAIL_SHARE)):
        return False
    if abs(value) > health.rails[i] * (1 + _RAIL_SHARE):
        health.rails[i], health.steep[i] = abs(value), _STEEP_SHARE < abs(step / value) != 1
        return False
    return bool(health.steep[i])


@kernel
def _is_stuck(health: ImuHealth, i: int, period_s: float) -> bool:
    """Whether one channel has stopped, of a sensor that is noisy along all three."""
    if health.stuck_s[i] <= max(_STUCK_S, _STUCK_SAMPLES * period_s):
        return False
    first = i - i % 3
    turning, stepping = take(health.turning_share, first), take(health.stepping_share, first)
    return max(turning) > _LIVELY and min(stepping) > _RESTLESS


@kernel
def _body_axes(c_body_imu: Array, channel: int) -> int:
    """Those that a channel lies along, as bits."""
    bits = 0
    for axis in range(3):
        bits |= int(abs(c_body_imu[axis, channel]) > 0.5) << axis
    return bits


@kernel
def defects(
    health: ImuHealth, c_body_imu: Array, gyro_rad_s: Vector, accel_m_s2: Vector, period_s: float
) -> int:
    """Take a sample in the IMU's own axes, and give its defects."""
    bits = 0
    for first in (0, 3):
        values = accel_m_s2 if first else gyro_rad_s
        changed = values != take(health.last, first)
        for i in range(first, first + 3):
            value = values[i - first]
            step = value - health.last[i]
            clipped = _is_clipped(health, i, value, step)
            bits |= clipped << first // 3
            health.stuck_s[i] = (health.stuck_s[i] + period_s) * (step == 0)
            if changed and value and not clipped and _is_stuck(health, i, period_s):
                bits |= _body_axes(c_body_imu, i - first) * STUCK << first
            # One long silence does not make a channel dull.
            if changed and health.stuck_s[i] < _STUCK_SAMPLES / 3 * period_s:
                stepped = abs(step) > _FINEST_STEP
                health.stepping_share[i] += (stepped - health.stepping_share[i]) / _LIVELY_SAMPLES
            if changed:
                turned = step * health.last_step[i] < -(_FINEST_STEP**2)
                health.turning_share[i] += (turned - health.turning_share[i]) * (
                    1 / _LIVELY_SAMPLES
                )
                health.last[i], health.last_step[i] = value, step
        if not changed and min(take(health.stuck_s, first)) > _STUCK_S and values != ZERO:
            bits |= FROZEN * (max(take(health.turning_share, first)) > _LIVELY)
    for i in range(3):
        if gyro_rad_s[i]:
            health.least_rad_s[i] = min(health.least_rad_s[i], abs(gyro_rad_s[i]))
        elif health.stuck_s[i] > _STUCK_S and (
            health.least_rad_s[i] > _NARROWEST_DEAD_BAND_RAD_S
            or (gyro_rad_s == ZERO and max(vec(health.turning_share)) > _LIVELY)
        ):
            lively = max(max(vec(health.turning_share)), health.turning_share[5]) > _LIVELY
            bits |= lively * _body_axes(c_body_imu, i) * DEAD_BAND
    return bits
