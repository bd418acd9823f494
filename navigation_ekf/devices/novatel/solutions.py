"""What the logs mean: fixes on the ellipsoid, and velocities in east, north, up."""

import math
from typing import NamedTuple

import numpy as np
import pymap3d

from navigation_ekf.core.samples import Array
from navigation_ekf.devices.novatel.codes import DATUM, Quality, quality
from navigation_ekf.devices.novatel.logs import Baseline, Cartesian, Position, Velocity

_MAX_HEIGHT_M = 1e6
_MAX_SPEED_M_S = 1e4
_MAX_LATENCY_S = 60.0


class Place(NamedTuple):
    """A point on WGS84, with its height above the ellipsoid and its (3, 3) covariance."""

    lat_deg: float
    lon_deg: float
    height_m: float
    covariance_enu_m2: Array

    @property
    def ecef_m(self) -> Array:
        """The point in Earth-fixed axes."""
        return np.array(pymap3d.geodetic2ecef(self.lat_deg, self.lon_deg, self.height_m))


class Motion(NamedTuple):
    """A velocity, `latency_s` before its epoch. The covariance is zero where the log has none."""

    latency_s: float
    velocity_enu_m_s: Array
    covariance_enu_m2_s2: Array


def c_enu_ecef(lat_deg: float, lon_deg: float) -> Array:
    """The rotation from Earth-fixed axes to east, north and up at a place."""
    x, y, z = np.eye(3)
    return np.array(pymap3d.ecef2enuv(x, y, z, lat_deg, lon_deg))


def stated_place(log: Position | Cartesian) -> Place | None:
    """The position in a log, whatever its status; None if it is no place on WGS84."""
    if isinstance(log, Position):
        if DATUM.word(log.datum) != "WGS84":
            return None
        lat_deg, lon_deg, height_m = log.lat_deg, log.lon_deg, log.height_msl_m + log.undulation_m
        sigmas_m = (log.sigma_east_m, log.sigma_north_m, log.sigma_up_m)
    else:
        if not 1e6 < math.hypot(log.x_m, log.y_m, log.z_m) < 1e8:
            return None
        lat_deg, lon_deg, height_m = map(float, pymap3d.ecef2geodetic(log.x_m, log.y_m, log.z_m))
        sigmas_m = (log.sigma_x_m, log.sigma_y_m, log.sigma_z_m)
    on_earth = abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and abs(height_m) < _MAX_HEIGHT_M
    if not (on_earth and math.isfinite(sum(sigmas_m))):
        return None
    if isinstance(log, Position):
        return Place(lat_deg, lon_deg, height_m, np.diag(np.square(sigmas_m)))
    return Place(lat_deg, lon_deg, height_m, _rotated(c_enu_ecef(lat_deg, lon_deg), sigmas_m))


def measured_place(log: Position | Cartesian) -> Place | None:
    """The position, if the receiver has solved for one."""
    return stated_place(log) if quality(log.status, log.type) != Quality.NO_FIX else None


def motion(log: Velocity | Cartesian) -> Motion | None:
    """The velocity, if the receiver has solved for one."""
    solved = quality(log.velocity_status, log.velocity_type) != Quality.NO_FIX
    if not (solved and 0 <= log.latency_s <= _MAX_LATENCY_S):
        return None
    if isinstance(log, Velocity):
        if not (
            math.hypot(log.speed_m_s, log.up_m_s) < _MAX_SPEED_M_S and abs(log.track_deg) <= 360
        ):
            return None
        track_rad = math.radians(log.track_deg)
        east, north = log.speed_m_s * math.sin(track_rad), log.speed_m_s * math.cos(track_rad)
        return Motion(log.latency_s, np.array([east, north, log.up_m_s]), np.zeros((3, 3)))
    place = stated_place(log)
    velocity_ecef_m_s = (log.vx_m_s, log.vy_m_s, log.vz_m_s)
    sigmas_m_s = (log.sigma_vx_m_s, log.sigma_vy_m_s, log.sigma_vz_m_s)
    if place is None or not math.hypot(*velocity_ecef_m_s, *sigmas_m_s) < _MAX_SPEED_M_S:
        return None
    rotation = c_enu_ecef(place.lat_deg, place.lon_deg)
    return Motion(log.latency_s, rotation @ velocity_ecef_m_s, _rotated(rotation, sigmas_m_s))


def heading(log: Baseline) -> tuple[float, float] | None:
    """With its sigma, in radians. Only from carrier phase; code is metres off at each end."""
    carrier = quality(log.status, log.type) in (Quality.RTK_FLOAT, Quality.RTK_FIXED)
    if not (carrier and abs(log.heading_deg) <= 360 and 0 <= log.sigma_heading_deg < 180):
        return None
    return math.radians(log.heading_deg), math.radians(log.sigma_heading_deg)


def _rotated(rotation: Array, sigmas: tuple[float, float, float]) -> Array:
    """The logs give no correlations, so the Earth-fixed axes are taken as independent."""
    return (rotation * np.square(sigmas)) @ rotation.T
