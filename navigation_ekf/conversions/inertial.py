"""What a sensor_msgs/Imu says, from its 37 numbers in the order of the definition.

The helpers take one message's numbers, or an array with a column for each message.
"""

from math import hypot, nan
from typing import Any

from navigation_ekf.core.samples import ImuSample

GYRO, ACCEL = 13, 25
"""Where each vector starts. Its covariance follows it."""
ABSENT = -1.0
"""As the first element of a covariance."""

_G_M_S2 = 9.80665
_NOTHING = (nan, nan, nan)


class ImuReader:
    """The messages of one topic, in their order, as samples that include gravity."""

    def __init__(self) -> None:
        self.adds_gravity = False
        self._count, self._size_sum, self._up_sum = 0, 0.0, 0.0

    def sample(self, t: float, numbers: Any) -> ImuSample:
        p, q, r, gyro_variance = numbers[GYRO : GYRO + 4]
        x, y, z, accel_variance = numbers[ACCEL : ACCEL + 4]
        gyro = _NOTHING if gyro_variance == ABSENT else (p, -q, -r)
        if accel_variance == ABSENT:
            return ImuSample(t, gyro, _NOTHING)
        if has_orientation(numbers) and (size := hypot(x, y, z)) < 20 * _G_M_S2:
            up_x, up_y, up_z = _up(numbers)
            self._count += 1
            self._size_sum += size
            self._up_sum += x * up_x + y * up_y + z * up_z
            self.adds_gravity = _lacks_gravity(self._size_sum, self._up_sum, self._count)
            if self.adds_gravity:
                x, y, z = x + _G_M_S2 * up_x, y + _G_M_S2 * up_y, z + _G_M_S2 * up_z
        return ImuSample(t, gyro, (x, -y, -z))


def has_orientation(numbers: Any) -> Any:
    """A driver that fills in nothing leaves the identity, with no covariance."""
    x, y, z, w, variance = numbers[:5]
    is_unit = abs(x * x + y * y + z * z + w * w - 1) < 0.01
    return is_unit & (variance != ABSENT) & ((w != 1) | (variance != 0))


def _up(numbers: Any) -> Any:
    """The upward direction in the IMU's axes."""
    x, y, z, w = numbers[:4]
    return 2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z


def _lacks_gravity(size_sum: Any, up_sum: Any, count: Any) -> Any:
    """Judged by the means since the start, so that a moment of free fall changes nothing.

    Upwards, the specific force of any vehicle averages 9.8 m/s², or 1 if it is given in g.
    """
    return (size_sum < count * _G_M_S2 / 2) & (abs(up_sum) < count / 2)
