"""Where the sensors sit, from the parameters and `/tf_static`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.node import Node

from navigation_ekf.conversions.mounting import StaticTree, frame_name, mounting_settings
from navigation_ekf.conversions.sensors import MOUNTS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Vector
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.inbox import latched_or_not

_MOUNTING = tuple(name for mount in MOUNTS.values() for name in mount.settings)
_SAME = 1e-4  # m or rad


class Mounting:
    """The user's settings, completed from `/tf_static` as transforms and sensor frames appear."""

    def __init__(self, node: Node, given: Settings, tf_message: Any) -> None:
        self.settings = self._given = given
        self.tree = StaticTree()
        self.expected_frames: Mapping[str, str] = {}
        """Of sensors that may not have spoken yet."""
        self._inboxes = latched_or_not(node, tf_message, "/tf_static") if tf_message else []
        self._frames: dict[str, str] = {}
        self._found: dict[str, Any] = {}
        self._refusal = ""

    def update(self, frames: Mapping[str, str]) -> bool:
        """Look again, for sensors in these frames. True if that changed `settings`."""
        messages = [message for inbox in self._inboxes for message in inbox.take()]
        frames = {**self.expected_frames, **frames}
        if not messages and self._frames == frames:
            return False
        self._frames, before = frames, _mounting(self.settings)
        for message in messages:
            self.tree.add(message.transforms)
        # What was found stays, so that one message in a stray frame changes nothing.
        self._found |= mounting_settings(self.tree, self._given["base_frame"], frames)
        self.give(self._given)
        return not np.allclose(_mounting(self.settings), before, rtol=0, atol=_SAME)

    def give(self, given: Settings) -> None:
        """Take the user's settings, which win over `/tf_static`."""
        self._given = given
        try:
            self.settings, self._refusal = Settings(self._found).updated(given), ""
        except SettingsError as error:
            self.settings = self.settings.updated(given)
            self._refusal = f"/tf_static is not used: {error}"

    def placed_frames(self) -> dict[str, str]:
        """By sensor, the frames that `/tf_static` links to the vehicle's."""
        base = self._given["base_frame"]
        return {
            sensor: frame
            for sensor, frame in self._frames.items()
            if sensor in MOUNTS and frame and self.tree.lookup(base, frame) is not None
        }

    def sources(self) -> dict[str, str]:
        """Each mounting setting, with where it came from."""
        described = {}
        for name, value in zip(_MOUNTING, _mounting(self.settings), strict=True):
            found = "/tf_static" if name in self._found and not self._refusal else "default"
            source = "parameter" if name in self._given.given else found
            described[name] = f"{[round(x, 4) + 0.0 for x in value]} ({source})"
        return described

    def problems(self, discovered: bool) -> list[str]:
        """A sentence for each sensor that has a frame of its own, but that nothing places."""
        if self._refusal or not (self.tree or discovered):
            return [self._refusal]
        base, placed = frame_name(self._given["base_frame"]), {*self._given.given, *self._found}
        return [
            f"/tf_static does not link {frame:.80} to {base}, so that sensor is taken to be at "
            f"{base}, with its axes: publish that transform, or set {mount.needed}"
            for sensor, mount in MOUNTS.items()
            if (frame := self._frames.get(sensor))
            and mount.needed
            and placed.isdisjoint(mount.settings)
        ]


def _mounting(settings: Settings) -> list[Vector]:
    return [settings[name] or settings["imu.rotation"] for name in _MOUNTING]
