"""The estimate on its topics. A topic that nobody subscribes to costs next to nothing."""

import math
from collections import deque
from typing import Any

import pymap3d
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from navigation_ekf.conversions import odometry
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.conversions.sensors import on_earth
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.results import Pose
from navigation_ekf.core.samples import PositionSample, Vector
from navigation_ekf.nodes.inbox import Unwatched
from navigation_ekf.nodes.stamps import to_stamp

PATH_POSES = 1000
_PATH_STEP_M = 0.2
_PATH_STEP_S = 0.2
_DEPTH = 100


class _Output:
    """A publisher with the one message that it fills again and again; making one is slow."""

    def __init__(self, node: Node, message_type: Any, topic: str, frame: str) -> None:
        self._publisher = node.create_publisher(
            message_type, topic, _DEPTH, callback_group=Unwatched()
        )
        self.subscribers = self._publisher.get_subscription_count
        self.message = message_type()
        self.message.header.frame_id = frame

    def publish(self, stamp: Any) -> None:
        self.message.header.stamp = stamp
        self._publisher.publish(self.message)


class PoseOutputs:
    """`odometry/global`, `odometry/filtered`, `pose`, `gnss/filtered`, `gnss/point` and `path`."""

    def __init__(self, node: Node, settings: Settings) -> None:
        in_map, base = settings["map_frame"], settings["base_frame"]
        self._global = _Output(node, Odometry, "odometry/global", in_map)
        self._filtered = _Output(node, Odometry, "odometry/filtered", settings["odom_frame"])
        self._pose = _Output(node, PoseWithCovarianceStamped, "pose", in_map)
        self._fix = _Output(node, NavSatFix, "gnss/filtered", base)
        self._point = _Output(node, PointStamped, "gnss/point", in_map)
        self._path = _Output(node, Path, "path", in_map)
        self._global.message.child_frame_id = self._filtered.message.child_frame_id = base
        self._two_d_mode = settings["two_d_mode"]
        self._trail: deque[PoseStamped] = deque(maxlen=PATH_POSES)
        self._trail_end: Pose | None = None

    def publish(self, stamp: Any, poses: Poses) -> None:
        pose = poses.in_map
        if pose and self._global.subscribers():
            odometry.fill_odometry(self._global.message, pose)
            self._global.publish(stamp)
        if self._filtered.subscribers():
            odometry.fill_odometry(self._filtered.message, poses.in_odom())
            self._filtered.publish(stamp)
        if not (pose and poses.on_earth):
            return
        if self._pose.subscribers():
            odometry.fill_pose_with_covariance(self._pose.message.pose, pose)
            self._pose.publish(stamp)
        if self._fix.subscribers():
            odometry.fill_fix(self._fix.message, poses.on_earth)
            self._fix.publish(stamp)
        self._extend_path(stamp, pose)

    def publish_raw_fix(self, fix: PositionSample, origin: Vector) -> None:
        """The antenna's measured position in `map`, since RViz cannot show a NavSatFix."""
        if self._point.subscribers() and on_earth(fix) and 0 <= fix.t < 2**31:
            point = self._point.message.point
            east_north_up = pymap3d.geodetic2enu(*fix[1:4], *origin, deg=False)
            point.x, point.y, up = map(float, east_north_up)
            point.z = 0.0 if self._two_d_mode else up
            self._point.publish(to_stamp(fix.t))

    def publish_path(self) -> None:
        if self._trail and self._path.subscribers():
            self._path.message.poses = list(self._trail)
            self._path.publish(self._trail[-1].header.stamp)

    def clear_path(self) -> None:
        self._trail.clear()
        self._trail_end = None

    def _extend_path(self, stamp: Any, pose: Pose) -> None:
        end = self._trail_end
        if end and pose.t < end.t:
            self.clear_path()
        elif end and (
            pose.t - end.t < _PATH_STEP_S
            or math.dist(pose.position_ned_m, end.position_ned_m) < _PATH_STEP_M
        ):
            return
        point = PoseStamped()
        point.header.stamp, point.header.frame_id = stamp, self._path.message.header.frame_id
        odometry.fill_pose(point.pose, pose)
        self._trail.append(point)
        self._trail_end = pose
