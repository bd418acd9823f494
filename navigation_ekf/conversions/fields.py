"""Reading the fields that many messages share."""

from math import atan2, nan, sqrt, tau
from typing import Any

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


def swapped_axes(w: Any, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    """A quaternion from FLU to ENU as one from FRD to NED, or back. It takes arrays too."""
    return _HALF * (w + z), _HALF * (x + y), _HALF * (x - y), _HALF * (w - z)
