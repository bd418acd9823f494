"""What `ekf_node` puts on `/tf`: the whole chain, or only `map`→`odom`."""

import math
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from transforms3d.quaternions import mat2quat

from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.conversions.mounting import StaticTree, frame_name, to_matrix, transform_matrix
from navigation_ekf.conversions.odometry import (
    fill_transform,
    fill_transforms,
    position_enu_m,
    quaternion_enu_flu,
)
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.results import Pose
from navigation_ekf.core.samples import Array
from navigation_ekf.nodes.inbox import Inbox, Unwatched

_HISTORY = 1000
_MAX_AGE_S = 2.0


class Transforms:
    """Publishes `map`→`odom`→`base_link`, or before the first fix only the second link."""

    def __init__(self, node: Node, settings: Settings, tf_message: Any, tree: StaticTree) -> None:
        self._tree = tree
        self._map, self._odom, self._base = (
            frame_name(settings[f"{name}_frame"]) for name in ("map", "odom", "base")
        )
        self._publisher = node.create_publisher(tf_message, "/tf", 100, callback_group=Unwatched())
        self._message = tf_message()
        self._links = [_link(self._map, self._odom), _link(self._odom, self._base)]
        # A little short, so that jitter in the stamps does not cost a whole IMU period.
        self._period_s = 0.95 / settings["tf_rate"] if settings["tf_rate"] else 0.0
        self._last_t = -math.inf

    def publish(self, stamp: Any, poses: Poses) -> None:
        if 0 <= poses.t - self._last_t < self._period_s:
            return
        self._last_t = poses.t
        if links := self._filled(poses):
            for link in links:
                link.header.stamp = stamp
            if len(links) != len(self._message.transforms):
                self._message.transforms = links
            self._publisher.publish(self._message)

    def poll(self) -> None:
        """Read what has come in, also while there is nothing to publish."""

    def problem(self) -> str:
        """What is wrong with the tree, in a sentence; else empty."""
        if parent := self._tree.parent(self._base):
            return (
                f"{self._base} has the parent {parent} in /tf_static, and a frame can have only "
                f"one: set base_frame to {parent}"
            )
        return ""

    def _filled(self, poses: Poses) -> list[TransformStamped]:
        return fill_transforms(self._links, poses)


class MapTransform(Transforms):
    """Publishes the `map`→`odom` that puts another node's `odom`→`base_link` on our pose.

    The two poses are compared at one instant; else their delay would show as an error.
    """

    def __init__(self, node: Node, settings: Settings, tf_message: Any, tree: StaticTree) -> None:
        super().__init__(node, settings, tf_message, tree)
        self._inbox = Inbox(node, tf_message, "/tf")
        self._ours: deque[Pose] = deque(maxlen=_HISTORY)
        self._theirs: deque[tuple[float, Array]] = deque(maxlen=_HISTORY)
        self._fitted_t = -math.inf

    def publish(self, stamp: Any, poses: Poses) -> None:
        if (pose := poses.in_map) is None:
            return
        if self._ours and not 0 < pose.t - self._ours[-1].t < _MAX_AGE_S:
            self._ours.clear()
        self._ours.append(pose)
        super().publish(stamp, poses)

    def poll(self) -> None:
        for message in self._inbox.take():
            for link in message.transforms:
                if frame_name(link.header.frame_id) != self._odom:
                    continue
                # Their link may end at a frame such as base_footprint.
                base_in_child = self._tree.lookup(link.child_frame_id, self._base)
                child_in_odom = transform_matrix(link.transform)
                if base_in_child is not None and child_in_odom is not None:
                    t = to_seconds(link.header.stamp)
                    self._theirs.append((t, child_in_odom @ base_in_child))

    def problem(self) -> str:
        if self._ours and not self._is_fresh(self._ours[-1].t):
            return (
                f"no {self._map}→{self._odom} is published: publish_odom_tf is off, and /tf has "
                f"no {self._odom}→{self._base} within {_MAX_AGE_S:g} s of the IMU's stamps"
            )
        return ""

    def _is_fresh(self, t: float) -> bool:
        return 0 <= t - self._fitted_t <= _MAX_AGE_S

    def _filled(self, poses: Poses) -> list[TransformStamped]:
        self.poll()
        pose, newest = self._ours[-1], None
        # A transform ahead of our pose waits for it, unless it is from another time altogether.
        while self._theirs and not 0 < self._theirs[0][0] - pose.t < _MAX_AGE_S:
            t, base_in_odom = self._theirs.popleft()
            if self._ours[0].t <= t <= pose.t:
                newest = t, base_in_odom
        if newest:
            self._fitted_t, base_in_odom = newest
            odom_in_map = self._base_in_map(self._fitted_t) @ np.linalg.inv(base_in_odom)
            quaternion = mat2quat(odom_in_map[:3, :3])
            position_m = odom_in_map[:3, 3].tolist()
            fill_transform(self._links[0], position_m, quaternion.tolist())
        return self._links[:1] if self._is_fresh(pose.t) else []

    def _base_in_map(self, t: float) -> Array:
        after = before = self._ours[-1]
        for before in reversed(self._ours):
            if before.t <= t:
                break
            after = before
        share = (t - before.t) / (after.t - before.t) if after.t > before.t else 0.0
        p0, p1 = np.array(position_enu_m(before)), np.array(position_enu_m(after))
        q0, q1 = np.array(quaternion_enu_flu(before)), np.array(quaternion_enu_flu(after))
        q1 *= math.copysign(1, q0 @ q1)
        return to_matrix(p0 + share * (p1 - p0), q0 + share * (q1 - q0))


def _link(parent: str, child: str) -> TransformStamped:
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id = parent
    return link
