"""Where `map` lies on the Earth. Once it is in use, only `datum` moves it over the ground."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from navigation_ekf.conversions.sensors import on_earth, position_sample
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Vector
from navigation_ekf.nodes.ekf.store import Store, path_in_ros_home
from navigation_ekf.nodes.inbox import latched_or_not

DELIVERY_S = 5.0  # Fast DDS may offer a latched message only with its next heartbeat, 3 s on.
_SAME_SITE_M = 5.0, 10.0
"""Level and in height: as far as two surveys of one antenna differ. Beyond, the base was moved."""
_EXACT = (0.0,) * 9
_RETURN_S = 60.0
_SAVE_EVERY_S = 20.0
_NEAR_M, _FASTEST_M_S = 500.0, 60.0
_log = logging.getLogger(__name__)


class Anchor(NamedTuple):
    """The origin, and what it takes to keep it in place. Places are in radians and metres."""

    origin: Vector
    base: Vector | None
    """The base station that the fixes were relative to."""
    is_given: bool
    """By the user, as coordinates, which no survey changes."""

    @classmethod
    def parse(cls, content: Any) -> "Anchor":
        base = content["base"] and _checked(content["base"])
        return cls(_checked(content["origin"]), base, bool(content["is_given"]))


class _EarlierRun(NamedTuple):
    anchor: Anchor
    place: Vector
    t: float
    until_t: float
    """The last stamp at which that node may still have run."""

    @classmethod
    def parse(cls, content: Any) -> "_EarlierRun":
        stamps = float(content["t"]), float(content["until_t"])
        return cls(Anchor.parse(content), _checked(content["place"]), *stamps)


class MapOrigin:
    """The first that applies: `datum`, `origin`, that of a run just before, the base, a fix.

    `move(place, source)` is called to set the filter's origin.
    """

    def __init__(
        self,
        node: Node,
        navigator: Navigator,
        given_deg: Vector | None,
        move: Callable[[Vector, str], None],
    ) -> None:
        self._navigator = navigator
        self.is_settled = False
        self.base_covariance_enu_m2 = _EXACT
        self._node, self._move = node, move
        self._inboxes = latched_or_not(node, NavSatFix, "base/fix")
        self._base: Vector | None = None
        self._is_given = False
        self._deadline_s: float | None = None
        self._store = Store(path_in_ros_home(node), "the origin of the map")
        self._earlier = None if given_deg else self._store.read(_EarlierRun.parse)
        self._has_stamps = False
        self._saved_t = -math.inf
        if given_deg:
            navigator.set_origin(
                math.radians(given_deg[0]), math.radians(given_deg[1]), given_deg[2]
            )
            self._is_given = self.is_settled = True

    def settle(self) -> bool:
        """Call it before `map` is first used. False while the origin may yet come or change."""
        if self.is_settled:
            return True
        pose = self._navigator.pose()
        if self._earlier:
            if pose is None:
                return False
            earlier, self._earlier = self._earlier, None
            reach_m = _NEAR_M + _FASTEST_M_S * (pose.t - earlier.t)
            if not math.dist(_ecef(pose.geodetic), _ecef(earlier.place)) > reach_m:
                self.take_up(earlier.anchor, "that of the run before")
                return True
        origin = self._navigator.origin
        # Where a pose has started `map`, the first fix will tell where that lies.
        if origin or not pose:
            if self._base:
                self._move(self._base, "the base station")
            elif origin is None or self._awaits_base():
                return False
        self.is_settled = True
        return True

    def set_datum(self, place: Vector) -> None:
        self.take_up(Anchor(place, None, True), f"the datum {in_degrees(place)}")

    def take_up(self, anchor: Anchor, source: str) -> None:
        self._move(anchor.origin, source)
        self._is_given, self.is_settled, self._earlier = anchor.is_given, True, None
        base_now, self._base, self._saved_t = self._base, anchor.base, -math.inf
        if base_now:
            self._follow_base(base_now)

    def anchor(self) -> Anchor | None:
        origin = self._navigator.origin
        return Anchor(origin, self._base, self._is_given) if origin and self.is_settled else None

    def poll(self, t: float) -> None:
        """Call it now and then, from the IMU's first message on, with its last stamp or zero."""
        for message in (message for inbox in self._inboxes for message in inbox.take()):
            if on_earth(fix := position_sample(message)):
                covariance = message.position_covariance
                is_valid = np.isfinite(covariance).all() and min(covariance[::4]) >= 0
                self.base_covariance_enu_m2 = covariance if is_valid else _EXACT
                self._follow_base((fix.lat_rad, fix.lon_rad, fix.height_m))
        if (earlier := self._earlier) and t and not self._has_stamps:
            self._has_stamps = True
            if not earlier.t < t <= earlier.until_t + _RETURN_S:
                self._earlier = None
        if not 0 <= t - self._saved_t < _SAVE_EVERY_S and self._save(_SAVE_EVERY_S):
            self._saved_t = t

    def close(self) -> None:
        self._save(0.0)
        self._store.close()

    def _follow_base(self, base: Vector) -> None:
        before, self._base, origin = self._base, base, self._navigator.origin
        if base != before:
            self._saved_t = -math.inf
        if self._is_given or not (self.is_settled and origin and before) or base == before:
            return
        east, north, up = pymap3d.geodetic2enu(*base, *before, deg=False)
        if math.hypot(east, north) <= _SAME_SITE_M[0] and abs(up) <= _SAME_SITE_M[1]:
            # Each fix shifts as the base's coordinates do, and the ground with them.
            shifted = _ecef(origin) + _ecef(base) - _ecef(before)
            place = _checked(pymap3d.ecef2geodetic(*shifted, deg=False))
            self._move(place, "carried along with the base station's new survey")

    def _awaits_base(self) -> bool:
        """True for a while from the first call, if a position may be on its way."""
        inbox, now_s = self._inboxes[0], time.monotonic()
        if self._deadline_s is None:
            self._deadline_s = now_s
            # Nodes are discovered up to seconds apart, so a rover counts as a sign of its base.
            corrections = self._node.resolve_topic_name("gnss/corrections")
            if inbox.publishers() or self._node.count_subscribers(corrections):
                self._deadline_s += DELIVERY_S
                _log.info("waiting up to %g s for the origin on %s", DELIVERY_S, inbox.topic)
        return now_s < self._deadline_s

    def _save(self, lasting_s: float) -> bool:
        if not ((anchor := self.anchor()) and (pose := self._navigator.pose())):
            return False
        run = {"place": pose.geodetic, "t": pose.t, "until_t": pose.t + lasting_s}
        self._store.write(anchor._asdict() | run)
        return True


def is_place(place: Vector) -> bool:
    return abs(place[0]) <= math.pi / 2 and abs(place[1]) <= math.tau and abs(place[2]) < 1e5


def in_degrees(origin: Vector | None) -> str:
    """In the form that the parameter `origin` takes."""
    if origin is None:
        return "none yet"
    return f"[{math.degrees(origin[0]):.9f}, {math.degrees(origin[1]):.9f}, {origin[2]:.3f}]"


def _checked(numbers: Any) -> Vector:
    lat_rad, lon_rad, height_m = map(float, numbers)
    if not is_place(place := (lat_rad, lon_rad, height_m)):
        raise ValueError(place)
    return place


def _ecef(place: Vector) -> Any:
    return np.array(pymap3d.geodetic2ecef(*place, deg=False))
