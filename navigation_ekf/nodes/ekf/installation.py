"""What `ekf_node` learns from latched topics: the mounting of the sensors, and the base station."""

import logging
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import NavSatFix

from navigation_ekf.conversions.mounting import StaticTree, frame_name, mounting_settings
from navigation_ekf.conversions.sensors import MOUNTS, on_earth, position_sample
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Vector
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.inbox import Inbox

_MOUNTING = tuple(name for mount in MOUNTS.values() for name in mount.settings)
_SAME = 1e-4  # m or rad
_DELIVERY_S = 5.0  # Fast DDS may offer a latched message only with its next heartbeat, 3 s on.
_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_log = logging.getLogger(__name__)


def _latched_or_not(node: Node, message_type: Any, topic: str) -> list[Inbox]:
    """No one subscription both gets an old message and matches every publisher."""
    return [Inbox(node, message_type, topic, _LATCHED), Inbox(node, message_type, topic)]


class BaseStation:
    """The position on `base/fix`."""

    def __init__(self, node: Node) -> None:
        self._inboxes = _latched_or_not(node, NavSatFix, "base/fix")
        self._position: Vector | None = None
        self._node = node
        self._deadline_s: float | None = None

    def is_awaited(self) -> bool:
        """True for a while from the first call, if a position may be on its way."""
        topic, now_s = self._inboxes[0].topic, time.monotonic()
        if self._deadline_s is None:
            self._deadline_s = now_s
            if self._position is None and self._is_likely(topic):
                self._deadline_s += _DELIVERY_S
                _log.info("waiting up to %g s for the origin on %s", _DELIVERY_S, topic)
        return self._position is None and now_s < self._deadline_s

    def _is_likely(self, topic: str) -> bool:
        """Nodes are discovered up to seconds apart, so a rover counts as a sign of its base."""
        corrections = self._node.resolve_topic_name("gnss/corrections")
        return bool(self._node.count_publishers(topic) or self._node.count_subscribers(corrections))

    def moved_to(self) -> Vector | None:
        """Latitude and longitude in radians and height, if they are new since the last call."""
        before = self._position
        for inbox in self._inboxes:
            for message in inbox.take():
                if on_earth(fix := position_sample(message)):
                    self._position = fix.lat_rad, fix.lon_rad, fix.height_m
        return None if self._position == before else self._position


class Mounting:
    """The user's settings, completed from `/tf_static` as transforms and sensor frames appear."""

    def __init__(self, node: Node, given: Settings, tf_message: Any) -> None:
        self.settings = given
        self.tree = StaticTree()
        self._given = given
        self._inboxes = _latched_or_not(node, tf_message, "/tf_static") if tf_message else []
        self._frames: dict[str, str] = {}
        self._found: dict[str, Any] = {}
        self._refusal = ""

    def update(self, frames: Mapping[str, str]) -> bool:
        """Look again, for sensors in these frames. True if that changed `settings`."""
        messages = [message for inbox in self._inboxes for message in inbox.take()]
        if not messages and self._frames == frames:
            return False
        self._frames = dict(frames)
        for message in messages:
            self.tree.add(message.transforms)
        # What was found stays, so that one message in a stray frame restarts nothing.
        self._found |= mounting_settings(self.tree, self._given["base_frame"], frames)
        try:
            settings, self._refusal = Settings(self._found).updated(self._given), ""
        except SettingsError as error:
            self._refusal = f"/tf_static is not used: {error}"
            return False
        if np.allclose(_mounting(settings), _mounting(self.settings), rtol=0, atol=_SAME):
            return False
        self.settings = settings
        return True

    def sources(self) -> dict[str, str]:
        """Each mounting setting, with where it came from."""
        described = {}
        for name, value in zip(_MOUNTING, _mounting(self.settings), strict=True):
            found = "/tf_static" if name in self._found and not self._refusal else "default"
            source = "parameter" if name in self._given.given else found
            described[name] = f"{[round(x, 4) + 0.0 for x in value]} ({source})"
        return described

    def problem(self) -> str:
        """A sentence if there is a static tree, but it does not place a sensor; else empty."""
        if self._refusal or not self.tree:
            return self._refusal
        base = frame_name(self._given["base_frame"])
        for sensor, mount in MOUNTS.items():
            frame, name = self._frames.get(sensor), mount.needed
            if frame and name and name not in self._given.given and name not in self._found:
                return (
                    f"/tf_static does not link {frame} to {base}, so the sensor is taken to be at "
                    f"{base}: publish that transform, or set {name}"
                )
        return ""


def _mounting(settings: Settings) -> list[Vector]:
    return [settings[name] or settings["imu.rotation"] for name in _MOUNTING]
