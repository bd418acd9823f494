"""The pose for a controller or an autopilot, and the announcement of each jump in it."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from transforms3d.quaternions import quat2mat

from navigation_ekf.conversions import odometry
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Pose, Reset
from navigation_ekf.core.samples import Vector
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.base import built_message
from navigation_ekf.nodes.ekf.pace import Pace
from navigation_ekf.nodes.interfaces import installed
from navigation_ekf.nodes.wire import Sender, Unwatched

_PX4_TOPIC = "fmu/in/vehicle_visual_odometry"
_DEPTH = 100
_NO_STEP = (0.0, 0.0, 0.0)


class Autopilot:
    """`odometry/autopilot`, the same for PX4, and `filter/reset`."""

    def __init__(self, node: Node, settings: Settings, navigator: Navigator) -> None:
        self._map = settings["map_frame"]
        frames = self._map, settings["base_frame"]
        self._odometry = Sender(node, Odometry, "odometry/autopilot", _DEPTH, *frames)
        self._pace = Pace(settings["autopilot.rate"])
        self._navigator, self._is_turned = navigator, bool(settings["map_yaw"])
        self._last_reset: Reset | None = None
        self._moves_ned_m: list[Vector] = []
        self._resets = 0
        self._reset_type = built_message("navigation_ekf", "Reset")
        self._reset = self._reset_type and _publisher(node, self._reset_type, "filter/reset")
        self._px4: Any = None
        if settings["autopilot.px4"]:
            self._px4_type = _px4_type()
            # PX4 names a topic after the version of its message, from version 1 on.
            version = getattr(self._px4_type, "MESSAGE_VERSION", 0)
            topic = f"{_PX4_TOPIC}_v{version}" if version else _PX4_TOPIC
            self._px4 = _publisher(node, self._px4_type, topic)

    def note_move_of_origin(self, step_ned_m: Vector) -> None:
        self._moves_ned_m.append(step_ned_m)

    def announce_resets(self, stamp_ns: int) -> None:
        """Call it for each estimate, before any topic has that."""
        while self._moves_ned_m:
            self._resets += 1
            self._announce(stamp_ns, "origin", self._moves_ned_m.pop(0), _NO_STEP, _NO_STEP)
        if (reset := self._navigator.last_reset) and reset != self._last_reset:
            self._resets += reset.count - (self._last_reset.count if self._last_reset else 0)
            self._last_reset = reset
            steps = reset.position_ned_m, reset.velocity_ned_m_s, reset.rotation_ned_rad
            self._announce(stamp_ns, reset.reason, *steps)

    def publish(self, stamp_ns: int, pose: Pose) -> None:
        is_heard = self._px4 or self._odometry.subscribers()
        if not (is_heard and self._navigator.heading_known and self._pace.is_due(pose.t)):
            return
        self._odometry.send(stamp_ns, odometry.odometry_numbers(pose))
        if self._px4 and stamp_ns > 0:
            faces_north = not self._is_turned and self._navigator.origin is not None
            message = px4_message(self._px4_type, stamp_ns, pose, faces_north, self._resets)
            self._px4.publish(message)

    def _announce(self, stamp_ns: int, reason: str, *steps_ned: Vector) -> None:
        if not self._reset:
            return
        message = self._reset_type(count=self._resets, reason=reason)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
        message.header.frame_id = self._map
        vectors = message.position, message.velocity, message.rotation
        for vector, step in zip(vectors, steps_ned, strict=True):
            vector.x, vector.y, vector.z = enu_ned(step).tolist()
        self._reset.publish(message)


def px4_message(px4_type: Any, stamp_ns: int, pose: Pose, faces_north: bool, resets: int) -> Any:
    """A VehicleOdometry. PX4 moves the stamp onto its own clock."""
    c_ned_frd = quat2mat(pose.quaternion_ned_frd)
    arrays = {
        "position": pose.position_ned_m,
        "q": pose.quaternion_ned_frd,
        "velocity": pose.velocity_frd_m_s,
        "angular_velocity": pose.rate_frd_rad_s,
        "position_variance": pose.pose_covariance.diagonal()[:3],
        "orientation_variance": (c_ned_frd.T @ pose.pose_covariance[3:, 3:] @ c_ned_frd).diagonal(),
        "velocity_variance": pose.twist_covariance.diagonal()[:3],
    }
    return px4_type(
        timestamp=stamp_ns // 1000,
        timestamp_sample=stamp_ns // 1000,
        pose_frame=px4_type.POSE_FRAME_NED if faces_north else px4_type.POSE_FRAME_FRD,
        velocity_frame=px4_type.VELOCITY_FRAME_BODY_FRD,
        reset_counter=resets % 256,
        **{name: np.array(values, np.float32) for name, values in arrays.items()},
    )


def _px4_type() -> Any:
    px4_type = installed("px4_msgs/msg/VehicleOdometry")
    if not hasattr(px4_type, "POSE_FRAME_NED"):
        found = "that of PX4 1.13 or older" if px4_type else "not installed"
        raise SettingsError(
            f"autopilot.px4: px4_msgs is {found}; build the branch of your firmware, 1.14 or "
            "later, or use mavros with odometry/autopilot"
        )
    return px4_type


def _publisher(node: Node, message_type: Any, topic: str) -> Any:
    return node.create_publisher(message_type, topic, _DEPTH, callback_group=Unwatched())
