"""What a sensor_msgs/Imu says, from its 37 numbers in the order of the definition.

The helpers take one message's numbers, or an array with a column for each message.
"""

from math import hypot, nan
from typing import Any

import numpy as np

from navigation_ekf.conversions.fields import rpy_rad, swapped_axes
from navigation_ekf.core.samples import Array, ImuSample, OrientationSample

GYRO, ACCEL = 13, 25
"""Where each vector starts. Its covariance follows it."""
ABSENT = -1.0
"""As the first element of a covariance."""

_G_M_S2 = 9.80665
_WILD_M_S2 = 20 * _G_M_S2
_ORIENTATION_EVERY_S = 0.25
_NOTHING = (nan, nan, nan)


class ImuReader:
    """The messages of one topic, in their order, as samples that include gravity."""

    def __init__(self) -> None:
        self._count, self._size_sum, self._up_sum = 0, 0.0, 0.0
        self._slot = nan

    def sample(self, t: float, numbers: Any) -> ImuSample:
        sample = as_given(t, numbers)
        x, y, z = sample.accel_frd_m_s2
        if has_orientation(numbers) and (size := hypot(x, y, z)) < _WILD_M_S2:
            up_x, up_y, up_z = _up_frd(numbers)
            self._count += 1
            self._size_sum += size
            self._up_sum += x * up_x + y * up_y + z * up_z
            if _lacks_gravity(self._size_sum, self._up_sum, self._count):
                force = x + _G_M_S2 * up_x, y + _G_M_S2 * up_y, z + _G_M_S2 * up_z
                return ImuSample(t, sample.gyro_frd_rad_s, force)
        return sample

    def orientation(self, t: float, numbers: Any) -> OrientationSample | None:
        """Only a few a second, since it changes as the gyros say."""
        if t // _ORIENTATION_EVERY_S == self._slot or not has_orientation(numbers):
            return None
        self._slot = t // _ORIENTATION_EVERY_S
        return OrientationSample(t, _rpy_rad(numbers))


def as_given(t: float, numbers: Any) -> ImuSample:
    p, q, r, gyro_variance = numbers[GYRO : GYRO + 4]
    x, y, z, accel_variance = numbers[ACCEL : ACCEL + 4]
    gyro = _NOTHING if gyro_variance == ABSENT else (p, -q, -r)
    return ImuSample(t, gyro, _NOTHING if accel_variance == ABSENT else (x, -y, -z))


def with_orientation(imu: Array, orientations: Array) -> tuple[Array, Array]:
    """What `ImuReader` gives for a whole topic: the rows of the IMU, and of its orientation.

    `imu` has the rows of `as_given`, and `orientations` the first five numbers of each message.
    """
    with np.errstate(all="ignore"):
        is_oriented, size = has_orientation(orientations.T), np.linalg.norm(imu[:, 4:7], axis=1)
    used = np.flatnonzero(is_oriented & (size < _WILD_M_S2))
    up = np.column_stack(_up_frd(orientations[used].T))
    up_sum = (imu[used, 4:7] * up).sum(axis=1).cumsum()
    lacks = _lacks_gravity(size[used].cumsum(), up_sum, np.arange(len(used)) + 1)
    if lacks.any():
        imu = imu.copy()
        imu[used[lacks], 4:7] += _G_M_S2 * up[lacks]
    t = imu[is_oriented, 0]
    first = np.diff(t // _ORIENTATION_EVERY_S, prepend=nan) != 0
    return imu, np.column_stack([t[first], *_rpy_rad(orientations[is_oriented][first].T)])


def has_orientation(numbers: Any) -> Any:
    """A driver that fills in nothing leaves the identity, with no covariance."""
    x, y, z, w, variance = numbers[:5]
    is_unit = abs(x * x + y * y + z * z + w * w - 1) < 0.01
    return is_unit & (variance != ABSENT) & ((w != 1) | (variance != 0))


def _up_frd(numbers: Any) -> Any:
    x, y, z, w = numbers[:4]
    return 2 * (x * z - w * y), -2 * (y * z + w * x), x * x + y * y - w * w - z * z


def _rpy_rad(numbers: Any) -> Any:
    return rpy_rad(*swapped_axes(numbers[3], *numbers[:3]))


def _lacks_gravity(size_sum: Any, up_sum: Any, count: Any) -> Any:
    """Judged by the means since the start, so that a moment of free fall changes nothing.

    Upwards, the specific force of any vehicle averages 9.8 m/s², or 1 if it is given in g.
    """
    return (size_sum < count * _G_M_S2 / 2) & (abs(up_sum) < count / 2)
