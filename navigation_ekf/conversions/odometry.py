"""The filter's pose in ROS axes. Scalar arithmetic, since this runs for every IMU sample."""

from math import cos, degrees, sin, sqrt
from typing import Any

import numpy as np

from navigation_ekf.conversions.poses import Poses
from navigation_ekf.core.geometry.frames import C_FRD_FLU, C_NED_ENU
from navigation_ekf.core.results import Mode, Pose
from navigation_ekf.core.samples import Array, Vector

Quaternion = tuple[float, float, float, float]

_HALF = sqrt(0.5)
_COVARIANCE_KNOWN = 3
_STATUS_NO_FIX, _STATUS_FIX = -1, 0


def _covariance_map(turn: Array) -> tuple[Any, Array]:
    """For a turn that only swaps and negates axes: where each element comes from, and its sign."""
    both = np.kron(np.eye(2), turn)
    flat = np.kron(both, both)
    return np.abs(flat).argmax(axis=1), flat.sum(axis=1)


_POSE_SOURCE, _POSE_SIGN = _covariance_map(C_NED_ENU)
_, _TWIST_SIGN = _covariance_map(C_FRD_FLU)


def position_enu_m(pose: Pose) -> Vector:
    north, east, down = pose.position_ned_m
    return east, north, -down


def quaternion_enu_flu(pose: Pose) -> Quaternion:
    """w, x, y, z."""
    w, x, y, z = pose.quaternion_ned_frd
    return _HALF * (w + z), _HALF * (x + y), _HALF * (x - y), _HALF * (w - z)


def pose_covariance_enu(pose: Pose) -> Array:
    """Shape (36,): position, then rotation about east, north and up."""
    covariance: Array = pose.pose_covariance.take(_POSE_SOURCE) * _POSE_SIGN
    return covariance


def fill_pose(message: Any, pose: Pose) -> None:
    """Fill a geometry_msgs/Pose."""
    p, q = message.position, message.orientation
    p.x, p.y, p.z = position_enu_m(pose)
    q.w, q.x, q.y, q.z = quaternion_enu_flu(pose)


def fill_pose_with_covariance(message: Any, pose: Pose) -> None:
    """Fill a geometry_msgs/PoseWithCovariance."""
    fill_pose(message.pose, pose)
    message.covariance = pose_covariance_enu(pose)


def fill_odometry(message: Any, pose: Pose) -> None:
    """Fill all of a nav_msgs/Odometry but its stamp and frames. The twist is in body axes."""
    fill_pose_with_covariance(message.pose, pose)
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    forward, right, down = pose.velocity_frd_m_s
    linear.x, linear.y, linear.z = forward, -right, -down
    forward, right, down = pose.rate_frd_rad_s
    angular.x, angular.y, angular.z = forward, -right, -down
    message.twist.covariance = pose.twist_covariance.ravel() * _TWIST_SIGN


def fill_fix(message: Any, pose: Pose) -> None:
    """Fill a sensor_msgs/NavSatFix. In dead reckoning it has a position, but says NO_FIX."""
    message.status.status = _STATUS_NO_FIX if pose.mode == Mode.DEAD_RECKONING else _STATUS_FIX
    lat_rad, lon_rad, message.altitude = pose.geodetic
    message.latitude, message.longitude = degrees(lat_rad), degrees(lon_rad)
    message.position_covariance = pose_covariance_enu(pose).reshape(6, 6)[:3, :3].flatten()
    message.position_covariance_type = _COVARIANCE_KNOWN


def fill_transform(message: Any, position_m: Any, quaternion_wxyz: Any) -> None:
    """Fill a geometry_msgs/TransformStamped but for its stamp and frames."""
    p, q = message.transform.translation, message.transform.rotation
    p.x, p.y, p.z = position_m
    q.w, q.x, q.y, q.z = quaternion_wxyz


def fill_transforms(links: list[Any], poses: Poses) -> list[Any]:
    """Fill the two geometry_msgs/TransformStamped of REP 105, and return those that are known."""
    map_to_odom, odom_to_base = links
    in_odom = poses.in_odom()
    fill_transform(odom_to_base, position_enu_m(in_odom), quaternion_enu_flu(in_odom))
    if poses.in_map is None:
        return [odom_to_base]
    (north, east, down), yaw_rad = poses.odom_in_map()
    turn = cos(yaw_rad / 2), 0.0, 0.0, -sin(yaw_rad / 2)
    fill_transform(map_to_odom, (east, north, -down), turn)
    return links
