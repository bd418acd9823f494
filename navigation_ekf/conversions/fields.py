"""Reading the fields that many messages share."""

from math import atan2, nan, sqrt, tau
from typing import Any

import numpy as np

NO_FIX = -1  # -2 is a status that the driver never set, with a position that may well be good
_HALF = sqrt(0.5)


def to_seconds(stamp: Any) -> float:
    """A float holds today's Unix time to a quarter of a microsecond."""
    seconds: float = stamp.sec + stamp.nanosec * 1e-9
    return seconds


def sigma_of(variance: float) -> float:
    return sqrt(variance) if variance > 0 else nan


def direction_rad(q: Any) -> float:
    """Where a quaternion in ENU points its x axis, clockwise from north; NaN if nowhere."""
    east, north = q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z, 2 * (q.w * q.z + q.x * q.y)
    # A zero quaternion and a vertical axis both have no direction.
    return atan2(east, north) % tau if east * east + north * north > 1e-4 else nan


def rpy_rad(w: Any, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
    """Roll, pitch and yaw of a quaternion. It takes arrays too."""
    right, down = 2 * (w * x + y * z), w * w - x * x - y * y + z * z
    yaw_rad = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.arctan2(right, down), np.arctan2(2 * (w * y - x * z), np.hypot(right, down)), yaw_rad


def swapped_axes(w: Any, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    """A quaternion from FLU to ENU as one from FRD to NED, or back. It takes arrays too."""
    return _HALF * (w + z), _HALF * (x + y), _HALF * (x - y), _HALF * (w - z)
