"""What `ekf_node` puts on `/tf`: the chain of REP 105, or one of its two links."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from navigation_ekf.conversions import cdr, odometry
from navigation_ekf.conversions.mounting import StaticTree, frame_name, to_matrix, to_numbers
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.results import Pose
from navigation_ekf.core.samples import Array
from navigation_ekf.nodes import wire
from navigation_ekf.nodes.ekf.pace import Pace
from navigation_ekf.nodes.inbox import DEPTH, Inbox

_HISTORY = 1000
_MAX_AGE_S = 2.0
_RIVAL_SHOWN_S = 5.0
_SAMPLE = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
_Numbers = tuple[float, ...]


class Transforms:
    """Publishes `map`→`odom`→`base_link`, each link if it is ours and known."""

    def __init__(self, node: Node, settings: Settings, tf_message: Any, tree: StaticTree) -> None:
        self._node, self._tf_message, self._tree = node, tf_message, tree
        self._map, self._odom, self._base = (
            frame_name(settings[f"{name}_frame"]) for name in ("map", "odom", "base")
        )
        self._owns_map, self._owns_odom = settings["publish_map_tf"], settings["publish_odom_tf"]
        self._sender = wire.Sender(node, tf_message, "/tf", 100)
        self._pace = Pace(settings["tf_rate"])
        self._ahead_ns = round(settings["transform_time_offset"] * 1e9)
        self._inbox: Inbox | None = None
        self._sent: deque[bytes] = deque(maxlen=2 * DEPTH)
        self._rivals: dict[str, tuple[str, float]] = {}

    def publish(self, stamp_ns: int, poses: Poses) -> None:
        if not self._pace.is_due(poses.t):
            return
        links = []
        if self._owns_map and poses.in_map and (numbers := self._odom_in_map(poses)):
            links.append((stamp_ns + self._ahead_ns, (self._map, self._odom), numbers))
        if self._owns_odom:
            numbers = odometry.pose_numbers(poses.in_odom())
            links.append((stamp_ns, (self._odom, self._base), numbers))
        if links:
            self._sender.publish(data := cdr.pack_transforms(links))
            self._sent.append(data)

    def poll(self) -> None:
        """Read what others have published. While there are none, listening would only cost."""
        if self._inbox is None:
            if self._node.count_publishers(self._node.resolve_topic_name("/tf")) < 2:
                return
            self._inbox = Inbox(self._node, self._tf_message, "/tf", _SAMPLE, decode=self._foreign)
        for links in self._inbox.take():
            for stamp_ns, (parent, child), numbers in links:
                self._hear(stamp_ns, frame_name(parent), frame_name(child), numbers)

    def problems(self) -> list[str]:
        """A frame can have only one parent, and one publisher."""
        problems = []
        for child, ours, setting, owned in (
            (self._odom, self._map, "publish_map_tf", self._owns_map),
            (self._base, self._odom, "publish_odom_tf", self._owns_odom),
        ):
            rival, heard_s = self._rivals.get(child, ("", -math.inf))
            parent = self._tree.parent(child)
            if owned and parent and parent != ours and child == self._base:
                problems.append(
                    f"{child} has the parent {parent} in /tf_static, and a frame can have only "
                    f"one: set base_frame to {parent}"
                )
            elif owned and (parent or time.monotonic() - heard_s < _RIVAL_SHOWN_S):
                problems.append(
                    f"another node publishes {parent or rival:.80}→{child} on "
                    f"{'/tf_static' if parent else '/tf'}, against our {ours}→{child}: switch that "
                    f"off, or set {setting}: false"
                )
        return problems

    def _foreign(self, data: bytes) -> list[Any]:
        # Not every rclpy names a message's publisher. Ours are the newest that were sent.
        is_ours = data in reversed(self._sent)
        return [] if is_ours else list(wire.unpack_transforms(data, self._tf_message))

    def _hear(self, stamp_ns: int, parent: str, child: str, numbers: _Numbers) -> None:
        if child in (self._odom, self._base):
            self._rivals[child] = parent, time.monotonic()

    def _odom_in_map(self, poses: Poses) -> _Numbers | None:
        return odometry.odom_in_map_numbers(poses)


class MapTransform(Transforms):
    """Publishes the `map`→`odom` that puts another node's `odom`→`base_link` on our pose.

    The two poses are compared at one instant; else their delay would show as an error.
    """

    def __init__(self, node: Node, settings: Settings, tf_message: Any, tree: StaticTree) -> None:
        super().__init__(node, settings, tf_message, tree)
        self._inbox = Inbox(node, tf_message, "/tf", decode=self._foreign)
        self._ours: deque[Pose] = deque(maxlen=_HISTORY)
        self._theirs: deque[tuple[float, str, _Numbers]] = deque(maxlen=_HISTORY)
        self._fitted: _Numbers = ()
        self._fitted_t = -math.inf

    def publish(self, stamp_ns: int, poses: Poses) -> None:
        if (pose := poses.in_map) is None:
            return
        if self._ours and not 0 < pose.t - self._ours[-1].t < _MAX_AGE_S:
            self._ours.clear()
        self._ours.append(pose)
        super().publish(stamp_ns, poses)

    def problems(self) -> list[str]:
        problems = super().problems()
        if self._ours and not self._is_fresh(self._ours[-1].t):
            problems.append(
                f"no {self._map}→{self._odom} is published: publish_odom_tf is off, and /tf has "
                f"no {self._odom}→{self._base} within {_MAX_AGE_S:g} s of the IMU's stamps"
            )
        return problems

    def _hear(self, stamp_ns: int, parent: str, child: str, numbers: _Numbers) -> None:
        super()._hear(stamp_ns, parent, child, numbers)
        # Their link may end at a frame such as base_footprint.
        if parent == self._odom and self._tree.lookup(child, self._base) is not None:
            self._theirs.append((stamp_ns / 10**9, child, numbers))

    def _is_fresh(self, t: float) -> bool:
        return 0 <= t - self._fitted_t <= _MAX_AGE_S

    def _odom_in_map(self, poses: Poses) -> _Numbers | None:
        self.poll()
        pose, newest = self._ours[-1], None
        # A transform ahead of our pose waits for it, unless it is from another time altogether.
        while self._theirs and not 0 < self._theirs[0][0] - pose.t < _MAX_AGE_S:
            link = self._theirs.popleft()
            if self._ours[0].t <= link[0] <= pose.t:
                newest = link
        if newest:
            t, child, numbers = newest
            child_in_odom, base_in_child = to_matrix(numbers), self._tree.lookup(child, self._base)
            if child_in_odom is not None and base_in_child is not None:
                odom_in_base = np.linalg.inv(child_in_odom @ base_in_child)
                self._fitted_t, self._fitted = t, to_numbers(self._base_in_map(t) @ odom_in_base)
        return self._fitted if self._is_fresh(pose.t) else None

    def _base_in_map(self, t: float) -> Array:
        after = before = self._ours[-1]
        for before in reversed(self._ours):
            if before.t <= t:
                break
            after = before
        share = (t - before.t) / (after.t - before.t) if after.t > before.t else 0.0
        first, second = (np.array(odometry.pose_numbers(pose)) for pose in (before, after))
        second[3:] *= math.copysign(1, first[3:] @ second[3:])
        matrix = to_matrix(first + share * (second - first))
        assert matrix is not None
        return matrix
