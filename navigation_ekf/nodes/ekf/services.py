"""robot_localization's services, which Nav2 calls, and RViz's `initialpose`."""

import logging
import math
from collections.abc import Callable
from typing import Any, Protocol

from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from navigation_ekf.conversions.fields import direction_rad
from navigation_ekf.conversions.map_frame import MapFrame
from navigation_ekf.conversions.mounting import frame_name
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.samples import Vector
from navigation_ekf.errors import InputError
from navigation_ekf.nodes.ekf.origin import is_place
from navigation_ekf.nodes.ekf.outputs import in_map
from navigation_ekf.nodes.inbox import Inbox
from navigation_ekf.nodes.interfaces import installed

_MAX_WAITING = 100
_TURNED_RAD = 1e-3
_GIVEN_SIGMA_M = 0.5  # as in RViz
_NOWHERE = (math.nan,) * 3
_log = logging.getLogger(__name__)


class Filter(Protocol):
    """What the services need of the node. A place is latitude, longitude (radians) and height."""

    def settled_origin(self) -> Vector | None: ...

    def height_m(self) -> float | None: ...

    def set_datum(self, place: Vector) -> None: ...

    def set_pose(
        self, position_ned_m: Vector, yaw_rad: float, sigma_m: float, sigma_rad: float
    ) -> None: ...


class Services:
    """Each service is offered if the installed robot_localization has its type.

    A reply cannot say "no", and Nav2 would drive to whatever it held, even to a NaN. So a
    conversion that is asked for before there is an origin is answered once there is one.
    """

    def __init__(self, node: Node, settings: Settings, owner: Filter) -> None:
        self._settings, self._filter = settings, owner
        self._waiting: list[Future[Any]] = []
        # Where another node owns `map`, RViz's pose is meant for that one.
        topics = ["set_pose", "initialpose"] if settings["publish_map_tf"] else ["set_pose"]
        self._given_poses = [Inbox(node, PoseWithCovarianceStamped, topic) for topic in topics]
        offers: dict[str, tuple[str, Callable[..., Any]]] = {
            "fromLL": ("FromLL", self._from_ll),
            "fromLLArray": ("FromLLArray", self._from_ll_array),
            "toLL": ("ToLL", self._to_ll),
            "datum": ("SetDatum", self._datum),
            "set_pose": ("SetPose", self._set_pose),
        }
        group = ReentrantCallbackGroup()
        for name, (type_name, callback) in offers.items():
            if service_type := installed(f"robot_localization/srv/{type_name}"):
                node.create_service(service_type, name, callback, callback_group=group)
        self._node = node

    def poll(self) -> None:
        for message in (message for inbox in self._given_poses for message in inbox.take()):
            self._take_pose(message)
        if self._waiting and self._filter.settled_origin():
            waiting, self._waiting = self._waiting, []
            for future in waiting:
                future.set_result(None)
            if executor := self._node.executor:
                executor.wake()

    async def _origin(self) -> Vector:
        while not (origin := self._filter.settled_origin()):
            if len(self._waiting) >= _MAX_WAITING:
                return _NOWHERE
            if not self._waiting:
                _log.warning(
                    "a conversion waits for the origin: a fix, `datum` or `origin` gives it"
                )
            self._waiting.append(Future(executor=self._node.executor))
            await self._waiting[-1]
        return origin

    async def _from_ll(self, request: Any, response: Any) -> Any:
        response.map_point = self._in_map(request.ll_point, await self._origin())
        return response

    async def _from_ll_array(self, request: Any, response: Any) -> Any:
        origin = await self._origin()
        response.map_points = [self._in_map(point, origin) for point in request.ll_points]
        return response

    async def _to_ll(self, request: Any, response: Any) -> Any:
        origin, point, answer = await self._origin(), request.map_point, response.ll_point
        place = _NOWHERE
        if math.hypot(point.x, point.y, point.z, *origin) < 1e8:
            frame = MapFrame(origin, self._settings["map_yaw"])
            place = frame.places(enu_ned([(point.x, point.y, point.z)]))[0].tolist()
        answer.latitude, answer.longitude = map(math.degrees, place[:2])
        answer.altitude = place[2]
        return response

    def _in_map(self, point: Any, origin: Vector) -> Point:
        lat_rad, lon_rad, height_m = _place(point)
        # Waypoints come with an altitude of 0, which means "on the ground" and not the ellipsoid.
        if height_m == 0 or math.isnan(height_m):
            own_m = self._filter.height_m()
            height_m = origin[2] if own_m is None else own_m
        place = lat_rad, lon_rad, height_m
        if not (is_place(place) and is_place(origin)):
            _log.error("fromLL: no place in the map for %g°, %g°", point.latitude, point.longitude)
            return Point(x=math.nan, y=math.nan, z=math.nan)
        x, y, z = in_map(place, origin, self._settings)
        return Point(x=x, y=y, z=z)

    def _datum(self, request: Any, response: Any) -> Any:
        point = request.geo_pose.position
        if not is_place(place := _place(point)):
            _log.error(
                "datum: %g°, %g°, %g m is no place", point.latitude, point.longitude, place[2]
            )
            return response
        yaw_rad = math.pi / 2 - direction_rad(request.geo_pose.orientation)
        if abs(math.remainder(yaw_rad - self._settings["map_yaw"], math.tau)) > _TURNED_RAD:
            _log.warning("datum: its orientation is not used; the parameter map_yaw turns the map")
        self._filter.set_datum(place)
        return response

    def _set_pose(self, request: Any, response: Any) -> Any:
        self._take_pose(request.pose)
        return response

    def _take_pose(self, message: Any) -> None:
        frame, ours = frame_name(message.header.frame_id), frame_name(self._settings["map_frame"])
        if frame not in ("", ours):
            _log.warning("a pose in %.80s is not used; send it in %s", frame, ours)
            return
        p, (x, y, z, _, _, yaw) = message.pose.pose.position, message.pose.covariance[::7]
        # RViz's tool knows no height.
        position_ned_m = p.y, p.x, -p.z if p.z or z > 0 else math.nan
        sigma_m = math.sqrt(max(x, y)) if max(x, y) > 0 else _GIVEN_SIGMA_M
        sigma_rad = min(math.sqrt(yaw), math.pi) if yaw > 0 else self._settings["initial_yaw_sigma"]
        yaw_rad = direction_rad(message.pose.pose.orientation)
        try:
            self._filter.set_pose(position_ned_m, yaw_rad, sigma_m, sigma_rad)
        except InputError as error:
            _log.warning("a given pose is not used: %s", error)


def _place(point: Any) -> Vector:
    return math.radians(point.latitude), math.radians(point.longitude), point.altitude
