"""The filter's newest estimate as it is published: in `map`, in `odom`, and perhaps flat."""

from math import atan2, cos, nan, sin

import numpy as np

from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Pose
from navigation_ekf.core.samples import Array

_PLANAR = np.outer(*[np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])] * 2)
# Not zero, which would make the matrix singular.
_HELD_VARIANCES = np.diag([0.0, 0.0, 1e-6, 1e-6, 1e-6, 0.0])


class Poses:
    """What is not asked for is not computed, since this runs for every IMU sample."""

    def __init__(self, navigator: Navigator) -> None:
        self.t = nan
        self.on_earth: Pose | None = None
        """The pose in `map`, never flattened; None while there is only one in `odom`."""
        self.in_map: Pose | None = None
        self._navigator = navigator
        self._two_d_mode = navigator.settings["two_d_mode"]
        self._in_odom: Pose | None = None

    def follow(self, in_map_too: bool) -> bool:
        """Call it after each IMU sample, and say if that gave an estimate. True for a new pose."""
        pose = self.on_earth = self._navigator.pose() if in_map_too else None
        self.in_map = flattened(pose) if pose and self._two_d_mode else pose
        self._in_odom = None
        if pose is None and ((pose := self._odom_pose()) is None or pose.t == self.t):
            return False
        self.t = pose.t
        return True

    def in_odom(self) -> Pose:
        pose = self._odom_pose()
        assert pose is not None
        return pose

    def _odom_pose(self) -> Pose | None:
        if self._in_odom is None and (pose := self._navigator.odom_pose()):
            self._in_odom = flattened(pose) if self._two_d_mode else pose
        return self._in_odom


def flattened(pose: Pose) -> Pose:
    """With no height, roll or pitch. The twist is what moves that level pose."""
    w, x, y, z = pose.quaternion_ned_frd
    yaw_rad = _yaw_rad(pose)
    roll_rad = atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    sin_pitch = 2 * (w * y - x * z)
    cos_pitch = max(1 - sin_pitch**2, 0.0) ** 0.5
    forward, right, down = pose.velocity_frd_m_s
    _, pitching, yawing = pose.rate_frd_rad_s
    s, c = sin(roll_rad), cos(roll_rad)
    return pose._replace(
        position_ned_m=(*pose.position_ned_m[:2], 0.0),
        quaternion_ned_frd=(cos(yaw_rad / 2), 0.0, 0.0, sin(yaw_rad / 2)),
        velocity_frd_m_s=(
            cos_pitch * forward + sin_pitch * (s * right + c * down),
            c * right - s * down,
            0.0,
        ),
        rate_frd_rad_s=(0.0, 0.0, (s * pitching + c * yawing) / max(cos_pitch, 0.1)),
        pose_covariance=_planar(pose.pose_covariance),
        twist_covariance=_planar(pose.twist_covariance),
    )


def _planar(covariance: Array) -> Array:
    return covariance * _PLANAR + _HELD_VARIANCES


def _yaw_rad(pose: Pose) -> float:
    w, x, y, z = pose.quaternion_ned_frd
    return atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
