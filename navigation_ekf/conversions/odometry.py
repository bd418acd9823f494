"""The filter's pose in ROS axes. Scalar arithmetic, since this runs for every IMU sample."""

from collections.abc import Callable, Iterator, Sequence
from math import cos, degrees, isnan, sin
from operator import add, itemgetter, mul
from typing import Any

import numpy as np

from navigation_ekf.conversions.fields import swapped_axes
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.core.geometry.algebra import product, spun
from navigation_ekf.core.geometry.frames import C_FRD_FLU, C_NED_ENU
from navigation_ekf.core.results import Mode, Pose
from navigation_ekf.core.samples import Array

POSE_WITH_COVARIANCE = 43
"""So many of an Odometry's numbers are those of a PoseWithCovarianceStamped."""

_COVARIANCE_KNOWN = 3
_STATUS_NO_FIX, _STATUS_FIX = -1, 0


def _turning(turn: Array) -> Callable[[Array], Iterator[float]]:
    """From a (6, 6) covariance to its flat elements in axes that are only swapped and negated."""
    both = np.kron(np.eye(2), turn)
    flat = np.kron(both, both)
    sources, signs = itemgetter(*np.abs(flat).argmax(axis=1).tolist()), flat.sum(axis=1).tolist()
    return lambda covariance: map(mul, sources(covariance.ravel().tolist()), signs)


_in_enu, _in_flu = _turning(C_NED_ENU), _turning(C_FRD_FLU)


def pose_numbers(pose: Pose) -> tuple[float, ...]:
    """Those of a geometry_msgs/Pose or Transform: x, y, z, then qx, qy, qz, qw."""
    (north, east, down), (w, x, y, z) = pose.position_ned_m, swapped_axes(*pose.quaternion_ned_frd)
    return east, north, -down, x, y, z, w


def odom_in_map_numbers(poses: Poses) -> tuple[float, ...]:
    """Those of the Transform from `map` to `odom`, with which the chain ends at the pose in `map`.

    Far from the origin it has a tilt, since `odom` is level where the vehicle is.
    """
    assert poses.in_map is not None
    east, north, up, x, y, z, w = pose_numbers(poses.in_map)
    forward, left, above, a, b, c, d = pose_numbers(poses.in_odom())
    turn = product((w, x, y, z), (d, -a, -b, -c))
    along_x, along_y, along_z = spun((forward, left, above), turn)
    return east - along_x, north - along_y, up - along_z, *turn[1:], turn[0]


def odometry_numbers(pose: Pose) -> list[float]:
    """Those of a nav_msgs/Odometry, in the order of its definition. The twist is in body axes."""
    (forward, right, down), (roll, pitch, yaw) = pose.velocity_frd_m_s, pose.rate_frd_rad_s
    return [
        *pose_numbers(pose),
        *_in_enu(pose.pose_covariance),
        *(forward, -right, -down, roll, -pitch, -yaw),
        *_in_flu(pose.twist_covariance),
    ]


def fix_numbers(
    pose: Pose, map_yaw_rad: float = 0.0, base_covariance_enu_m2: Sequence[float] = (0.0,) * 9
) -> list[Any]:
    """Those of a sensor_msgs/NavSatFix. In dead reckoning it has a position, but says NO_FIX.

    An RTK position is on the Earth only as well as its base station is.
    """
    lat_rad, lon_rad, height_m = pose.geodetic
    status = _STATUS_NO_FIX if pose.mode == Mode.DEAD_RECKONING or isnan(lat_rad) else _STATUS_FIX
    whole = list(_in_enu(pose.pose_covariance))
    covariance = whole[:3] + whole[6:9] + whole[12:15]
    if map_yaw_rad:
        turn = c_enu_map(map_yaw_rad)
        covariance = (turn @ np.reshape(covariance, (3, 3)) @ turn.T).ravel().tolist()
    place = degrees(lat_rad), degrees(lon_rad), height_m
    return [status, 0, *place, *map(add, covariance, base_covariance_enu_m2), _COVARIANCE_KNOWN]


def c_enu_map(map_yaw_rad: float) -> Array:
    """The rotation from `map`'s axes to east, north and up."""
    c, s = cos(map_yaw_rad), sin(map_yaw_rad)
    return np.array([[c, -s, 0.0], [s, c, 0.0], [0.0, 0.0, 1.0]])
