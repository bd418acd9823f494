"""The WGS84 Earth, as seen from the anchor of the navigation frame.

The navigation frame is the tangent plane at an anchor that moves up to the vehicle every 50 m.
Its axes are thus the local north, east and down to 1e-5 rad, however far the vehicle travels, and
geodetic coordinates are linear in position to 0.2 mm.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import (
    Quaternion,
    conjugate,
    product,
    put,
    spun,
    sub,
    wrap,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

RADIUS_M = 6378137.0
MEAN_RADIUS_M = 6.371e6  # for rough distances
ECCENTRICITY_SQUARED = 6.69437999014e-3
ROTATION_RAD_S = 7.292115e-5
STANDARD_GRAVITY_M_S2 = 9.80665
ANCHOR_REACH_M = 50.0


class Anchor(Struct):
    lat_rad: float
    lon_rad: float
    height_m: float
    north_m_per_rad: float
    east_m_per_rad: float
    reach_m: float
    gravity_m_s2: float
    earth_rate_ned_rad_s: Array = floats(3)


@kernel
def place_anchor(anchor: Anchor, geodetic: Vector) -> None:
    lat, lon, height = geodetic
    lat = min(max(lat, -math.pi / 2), math.pi / 2)
    sin, cos = math.sin(lat), max(math.cos(lat), 1e-7)
    w = math.sqrt(1 - ECCENTRICITY_SQUARED * sin * sin)
    anchor.lat_rad, anchor.lon_rad, anchor.height_m = lat, wrap(lon), height
    anchor.north_m_per_rad = RADIUS_M * (1 - ECCENTRICITY_SQUARED) / (w * w * w) + height
    anchor.east_m_per_rad = (RADIUS_M / w + height) * cos
    # Meridians converge faster near a pole.
    anchor.reach_m = ANCHOR_REACH_M * cos
    # Somigliana's normal gravity, and its fall with height.
    at_sea_level = 9.7803253359 * (1 + 1.931852653e-3 * sin * sin) / w
    up = height / RADIUS_M
    anchor.gravity_m_s2 = at_sea_level * (
        1 - 2 * (1.006803 - 0.006706 * sin * sin) * up + 3 * up * up
    )
    put(anchor.earth_rate_ned_rad_s, (ROTATION_RAD_S * cos, 0.0, -ROTATION_RAD_S * sin))


@kernel
def to_geodetic(anchor: Anchor, position_ned_m: Vector) -> Vector:
    lon = anchor.lon_rad + position_ned_m[1] / anchor.east_m_per_rad
    return (
        anchor.lat_rad + position_ned_m[0] / anchor.north_m_per_rad,
        lon if abs(lon) <= math.pi else wrap(lon),
        anchor.height_m - position_ned_m[2],
    )


@kernel
def to_ned(anchor: Anchor, geodetic: Vector) -> Vector:
    return (
        (geodetic[0] - anchor.lat_rad) * anchor.north_m_per_rad,
        wrap(geodetic[1] - anchor.lon_rad) * anchor.east_m_per_rad,
        anchor.height_m - geodetic[2],
    )


@kernel
def gravity_ned(anchor: Anchor, position_ned_m: Vector) -> Vector:
    """Gravity points along the vertical of the vehicle, not that of the anchor."""
    g = anchor.gravity_m_s2
    gradient = g * (1 / RADIUS_M)
    north, east, down = position_ned_m
    return -gradient * north, -gradient * east, g + 2 * gradient * down


@kernel
def frame_turn_ned(anchor: Anchor, position_ned_m: Vector) -> Vector:
    """The rotation from the anchor's axes to those at a position nearby."""
    lat_step = position_ned_m[0] / anchor.north_m_per_rad
    lon_step = position_ned_m[1] / anchor.east_m_per_rad
    return lon_step * math.cos(anchor.lat_rad), -lat_step, -lon_step * math.sin(anchor.lat_rad)


@kernel
def _ecef_m(geodetic: Vector) -> Vector:
    lat, lon, height = geodetic
    normal = RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    across = (normal + height) * math.cos(lat)
    along = (normal * (1 - ECCENTRICITY_SQUARED) + height) * math.sin(lat)
    return across * math.cos(lon), across * math.sin(lon), along


@kernel
def _q_ecef_ned(geodetic: Vector) -> Quaternion:
    lon, dip = geodetic[1] / 2, -geodetic[0] / 2 - math.pi / 4
    return product(
        (math.cos(lon), 0.0, 0.0, math.sin(lon)), (math.cos(dip), 0.0, math.sin(dip), 0.0)
    )


@kernel
def in_map(origin: Vector, yaw_rad: float, geodetic: Vector) -> tuple[Vector, Quaternion]:
    """A place in the tangent plane at the origin, and the rotation from its local axes to those.

    The plane's axes are turned anticlockwise by `yaw_rad`.
    """
    yaw = math.cos(yaw_rad / 2), 0.0, 0.0, math.sin(yaw_rad / 2)
    q_map_ecef = product(yaw, conjugate(_q_ecef_ned(origin)))
    position = spun(sub(_ecef_m(geodetic), _ecef_m(origin)), q_map_ecef)
    return position, product(q_map_ecef, _q_ecef_ned(geodetic))
