"""The static transforms that tie `map` to the Earth: `earth`→`map` and `map`→`utm`."""

import logging
import math
from typing import Any

import numpy as np
import pymap3d
import utm
from rclpy.node import Node

from navigation_ekf.conversions import cdr, odometry
from navigation_ekf.conversions.mounting import frame_name, to_numbers
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.nodes import wire
from navigation_ekf.nodes.base import LATCHED

_SAME_PLACE = 1e-9, 1e-9, 0.005  # radians and metres
_log = logging.getLogger(__name__)


class EarthFrames:
    """Publishes them on `/tf_static`, and again whenever the origin moves."""

    def __init__(self, node: Node, settings: Settings, tf_message: Any) -> None:
        self._sender = wire.Sender(node, tf_message, "/tf_static", LATCHED)
        self._earth, self._map, self._utm = (
            frame_name(settings[f"{name}_frame"]) for name in ("earth", "map", "utm")
        )
        self._map_yaw_rad = settings["map_yaw"]
        self._origin: Vector | None = None

    def follow(self, stamp_ns: int, origin: Vector) -> None:
        if self._origin and np.allclose(origin, self._origin, rtol=0, atol=_SAME_PLACE):
            return
        self._origin, links = origin, []
        map_in_enu = _turned(self._map_yaw_rad)
        if self._earth:
            numbers = to_numbers(_enu_in_ecef(origin) @ map_in_enu)
            links.append((stamp_ns, (self._earth, self._map), numbers))
        if self._utm and (enu_in_utm := _enu_in_utm(origin)) is not None:
            numbers = to_numbers(np.linalg.inv(enu_in_utm @ map_in_enu))
            links.append((stamp_ns, (self._map, self._utm), numbers))
        self._sender.publish(cdr.pack_transforms(links))


def _enu_in_ecef(origin: Vector) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = pymap3d.enu2uvw(*np.eye(3), *origin[:2], deg=False)
    matrix[:3, 3] = pymap3d.geodetic2ecef(*origin, deg=False)
    return matrix


def _enu_in_utm(origin: Vector) -> Array | None:
    """Exact at the origin, and turned by the meridian convergence. A transform has no scale."""
    lat_deg, lon_deg = math.degrees(origin[0]), (math.degrees(origin[1]) + 180) % 360 - 180
    if not -80 <= lat_deg < 83.999:
        _log.warning("utm_frame is not published: UTM ends at 80° south and 84° north")
        return None
    east, north, zone, band = utm.from_latlon(lat_deg, lon_deg)
    further_east, further_north, *_ = utm.from_latlon(lat_deg + 1e-4, lon_deg, zone, band)
    _log.info("utm_frame is in zone %d%s", zone, band)
    matrix = _turned(math.atan2(east - further_east, further_north - north))
    matrix[:3, 3] = east, north, origin[2]
    return matrix


def _turned(yaw_rad: float) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = odometry.c_enu_map(yaw_rad)
    return matrix
