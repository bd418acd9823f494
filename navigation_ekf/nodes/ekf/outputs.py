"""The estimate on its topics. A topic that nobody subscribes to costs next to nothing."""

import math
from collections import deque
from collections.abc import Sequence

from geometry_msgs.msg import AccelWithCovarianceStamped, PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from navigation_ekf.conversions import cdr, odometry
from navigation_ekf.conversions.map_frame import MapFrame
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.conversions.sensors import on_earth
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Pose
from navigation_ekf.core.samples import PositionSample, Vector
from navigation_ekf.nodes.ekf.pace import Pace
from navigation_ekf.nodes.wire import Sender

PATH_POSES = 1000
_PATH_STEP_M = 0.2
_PATH_STEP_S = 0.2
_DEPTH = 100
_UNKNOWN_VARIANCE = 1e6


class PoseOutputs:
    """The topics of the pose and the acceleration, of the raw fixes, and of the path."""

    def __init__(self, node: Node, settings: Settings, navigator: Navigator) -> None:
        in_map, in_odom, base = (settings[f"{name}_frame"] for name in ("map", "odom", "base"))
        self._global = Sender(node, Odometry, "odometry/global", _DEPTH, in_map, base)
        self._filtered = Sender(node, Odometry, "odometry/filtered", _DEPTH, in_odom, base)
        self._pose = Sender(node, PoseWithCovarianceStamped, "pose", _DEPTH, in_map)
        self._fix = Sender(node, NavSatFix, "gnss/filtered", _DEPTH, base)
        self._accel = Sender(node, AccelWithCovarianceStamped, "accel/filtered", _DEPTH, base)
        self._point = Sender(node, PointStamped, "gnss/point", _DEPTH, in_map)
        self._path = Sender(node, Path, "path", _DEPTH)
        self._settings, self._navigator = settings, navigator
        self._map_yaw_rad = settings["map_yaw"]
        self._pace = Pace(settings["output_rate"])
        self._trail: deque[tuple[int, tuple[float, ...]]] = deque(maxlen=PATH_POSES)
        self._trail_end: Pose | None = None

    def publish(self, stamp_ns: int, poses: Poses, base_covariance_enu_m2: Sequence[float]) -> None:
        if not self._pace.is_due(poses.t):
            return
        pose, numbers = poses.in_map, None
        if pose and self._global.subscribers():
            self._global.send(stamp_ns, numbers := odometry.odometry_numbers(pose))
        if self._filtered.subscribers():
            self._filtered.send(stamp_ns, odometry.odometry_numbers(poses.in_odom()))
        if self._accel.subscribers() and (acceleration := self._navigator.acceleration()):
            self._accel.send(stamp_ns, _accel_numbers(*acceleration))
        if not (pose and poses.on_earth):
            return
        if self._pose.subscribers():
            numbers = numbers or odometry.odometry_numbers(pose)
            self._pose.send(stamp_ns, numbers[: odometry.POSE_WITH_COVARIANCE])
        if self._fix.subscribers() and not math.isnan(pose.geodetic[0]):
            numbers = odometry.fix_numbers(
                poses.on_earth, self._map_yaw_rad, base_covariance_enu_m2
            )
            self._fix.send(stamp_ns, numbers)
        self._extend_path(stamp_ns, pose)

    def publish_raw_fix(self, fix: PositionSample, origin: Vector) -> None:
        """The antenna's measured position in `map`, since RViz cannot show a NavSatFix."""
        if self._point.subscribers() and on_earth(fix) and 0 <= fix.t < 2**31:
            self._point.send(round(fix.t * 1e9), in_map(fix[1:4], origin, self._settings))

    def publish_path(self) -> None:
        if self._trail and self._path.subscribers():
            frame, stamp_ns = self._settings["map_frame"], self._trail[-1][0]
            self._path.publish(cdr.pack_path(frame, stamp_ns, list(self._trail)))

    def clear_path(self) -> None:
        self._trail.clear()
        self._trail_end = None

    def _extend_path(self, stamp_ns: int, pose: Pose) -> None:
        end = self._trail_end
        if end and pose.t < end.t:
            self.clear_path()
        elif end and (
            pose.t - end.t < _PATH_STEP_S
            or math.dist(pose.position_ned_m, end.position_ned_m) < _PATH_STEP_M
        ):
            return
        self._trail.append((stamp_ns, odometry.pose_numbers(pose)))
        self._trail_end = pose


def in_map(place: Vector, origin: Vector, settings: Settings) -> Vector:
    """x, y and z as they are published, for latitude, longitude (radians) and height."""
    frame = MapFrame(origin, settings["map_yaw"])
    x, y, z = enu_ned(frame.positions_m(*place))[0].tolist()
    return x, y, 0.0 if settings["two_d_mode"] else z


def _accel_numbers(acceleration_frd_m_s2: Vector, variances: Vector) -> list[float]:
    """The angular acceleration is not estimated."""
    (forward, right, down), covariance = acceleration_frd_m_s2, [0.0] * 36
    covariance[::7] = *variances, _UNKNOWN_VARIANCE, _UNKNOWN_VARIANCE, _UNKNOWN_VARIANCE
    return [forward, -right, -down, 0.0, 0.0, 0.0, *covariance]
