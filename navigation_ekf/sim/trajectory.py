"""Exact motion over the rotating WGS84 Earth, from functions of time for position and attitude.

With v the velocity over the ground in local north, east, down and C the attitude, an IMU senses

    f = Cᵀ (dv/dt + (2 ω_ie + ω_en) × v - g)        ω_ib = ω_nb + Cᵀ (ω_ie + ω_en)

where ω_ie is the Earth's rate, ω_en the turning of the local frame as it travels, and g normal
gravity (Groves, Principles of GNSS, Inertial, and Multisensor Integrated Navigation, 5.4).
Nothing here uses the filter's kernels, so that it can judge them.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import ArrayLike
from pymap3d import latitude, rcurve
from scipy.spatial.transform import Rotation

from navigation_ekf.core.geometry.magnetic import earth_field_ned_t
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError

Curve = Callable[[Array], Sequence[ArrayLike] | Array]
"""Times of shape (n,) to three components, each of shape (n,) or a constant. It must be smooth,
and defined a little before zero too."""

EARTH_RATE_RAD_S = 7.292115e-5

_STEP_S = 1 / 128
_FIELD_STEP_S = 10.0
_field_ned_t = functools.lru_cache(maxsize=64)(earth_field_ned_t)


@dataclass(frozen=True)
class Site:
    """Where and when a trajectory takes place."""

    lat_deg: float = 40.0
    lon_deg: float = -105.25
    height_m: float = 1600.0
    date: str = "2025-06-01"

    def __post_init__(self) -> None:
        if not (abs(self.lat_deg) <= 89.9 and abs(self.lon_deg) <= 360):
            raise InputError(
                f"site: expected a latitude within ±89.9° and a longitude within ±360°, "
                f"not {self.lat_deg:g}, {self.lon_deg:g}"
            )
        if not -1e4 <= self.height_m <= 1e5:
            raise InputError(f"site: expected a height of -10 to 100 km, not {self.height_m:g} m")


class Motion(NamedTuple):
    """The truth at n times, for one point of the vehicle. Vectors have shape (n, 3)."""

    t: Array
    lat_rad: Array
    lon_rad: Array
    height_m: Array
    velocity_ned_m_s: Array
    c_ned_frd: Rotation
    """The attitude against the local vertical."""
    rate_frd_rad_s: Array
    """Against the Earth."""
    gyro_frd_rad_s: Array
    """Against the stars: what a perfect gyro reads."""
    force_frd_m_s2: Array
    """What a perfect accelerometer reads."""

    @property
    def rpy_rad(self) -> Array:
        """Roll, pitch and yaw; yaw clockwise from true north, within ±π."""
        return rpy_of(self.c_ned_frd.as_matrix())


@dataclass(frozen=True)
class Trajectory:
    """A vehicle's motion, which can be evaluated at any times.

    `path` gives metres north, east and down from the site, on a Mercator map that is true to scale
    there: constant `down` is constant height, and directions on the map are true everywhere.
    `attitude` gives roll, pitch and yaw in radians against the local vertical, and may wrap.

    >>> circle = Trajectory(lambda t: (np.sin(t), 1 - np.cos(t), 0), lambda t: (0, 0, t))
    >>> circle.at([0.0]).velocity_ned_m_s.round(3)
    array([[1., 0., 0.]])
    """

    path: Curve
    attitude: Curve
    site: Site = Site()

    def at(self, t: ArrayLike, offset_frd_m: ArrayLike = (0.0, 0.0, 0.0)) -> Motion:
        """The motion of the body origin, or of the point at that offset from it."""
        times = np.atleast_1d(np.asarray(t, dtype=np.float64))
        motion = self._origin_at(times)
        offset = np.asarray(offset_frd_m, dtype=np.float64)
        if not offset.any() or not len(times):
            return motion
        north, east, down = motion.c_ned_frd.apply(offset).T
        lat, lon, height = pymap3d.ned2geodetic(
            north, east, down, motion.lat_rad, motion.lon_rad, motion.height_m, deg=False
        )
        swing_frd = np.cross(motion.rate_frd_rad_s, offset)
        gyro = motion.gyro_frd_rad_s
        local_rate, local_spin_up, _ = differentiate(
            lambda t: turning(self.attitude, t)[1].T, times
        )
        spin_up = local_spin_up + np.cross(gyro, local_rate)
        whirl_frd = np.cross(spin_up, offset) + np.cross(gyro, np.cross(gyro, offset))
        return motion._replace(
            lat_rad=np.atleast_1d(lat),
            lon_rad=np.atleast_1d(lon),
            height_m=np.atleast_1d(height),
            velocity_ned_m_s=motion.velocity_ned_m_s + motion.c_ned_frd.apply(swing_frd),
            force_frd_m_s2=motion.force_frd_m_s2 + whirl_frd,
        )

    def field_ned_t(self, t: ArrayLike) -> Array:
        """The Earth's magnetic field where the vehicle is, shape (n, 3)."""
        steps = np.atleast_1d(np.asarray(t, dtype=np.float64)) / _FIELD_STEP_S
        # The model is slow and the field smooth, so it is interpolated between fixed times.
        knots = np.union1d(np.floor(steps), np.ceil(steps))
        places = zip(*self._geodetic(evaluate(self.path, knots * _FIELD_STEP_S)), strict=True)
        fields = np.array([_field_ned_t(*map(float, at), self.site.date) for at in places])
        return np.column_stack([np.interp(steps, knots, axis) for axis in fields.T])

    def _origin_at(self, t: Array) -> Motion:
        on_map, map_velocity, map_acceleration = differentiate(self.path, t)
        lat, lon, height = self._geodetic(on_map)
        sin, cos, zero = np.sin(lat), np.cos(lat), np.zeros_like(lat)
        meridian, parallel = rcurve.meridian(lat, deg=False), rcurve.parallel(lat, deg=False)

        # Metres on the ground for each metre on the map, and how fast that changes.
        radius, lift, climb = self._map_radius_m, 1 + height / meridian, -map_velocity[:, 2]
        scale = np.column_stack([parallel * lift, parallel + height * cos, zero + radius]) / radius
        velocity = scale * map_velocity
        shrink = velocity[:, 0] * sin
        scale_rate = np.column_stack(
            [climb * parallel / meridian - shrink, climb * cos - shrink, zero]
        )
        acceleration = scale * map_acceleration + scale_rate / radius * map_velocity

        axis_ned = np.column_stack([cos, zero, -sin])
        earth_rate = EARTH_RATE_RAD_S * axis_ned
        transport_rate = map_velocity[:, 1:2] / radius * axis_ned
        transport_rate[:, 1] = -velocity[:, 0] / (meridian + height)
        force_ned = acceleration + np.cross(2 * earth_rate + transport_rate, velocity)
        force_ned[:, 2] -= normal_gravity_m_s2(lat, height)

        rpy, local_rate = turning(self.attitude, t)
        c_ned_frd = rotation_of(rpy)
        c_frd_ned = c_ned_frd.inv()
        rate = local_rate + c_frd_ned.apply(transport_rate)
        gyro = rate + c_frd_ned.apply(earth_rate)
        force = c_frd_ned.apply(force_ned)
        return Motion(t, lat, lon, height, velocity, c_ned_frd, rate, gyro, force)

    def _geodetic(self, on_map: Array) -> tuple[Array, Array, Array]:
        site_lat = np.radians(self.site.lat_deg)
        start = latitude.geodetic2isometric(site_lat, deg=False)
        isometric = start + np.append(on_map[:, 0], 0.0) / self._map_radius_m
        # The inverse is a series; taking its own value at the site away cancels its error.
        lat = latitude.isometric2geodetic(isometric, deg=False)
        lon = np.radians(self.site.lon_deg) + on_map[:, 1] / self._map_radius_m
        return site_lat + (lat[:-1] - lat[-1]), wrap(lon), self.site.height_m - on_map[:, 2]

    @property
    def _map_radius_m(self) -> float:
        lat = np.radians(self.site.lat_deg)
        return float(rcurve.parallel(lat, deg=False) + self.site.height_m * np.cos(lat))


def normal_gravity_m_s2(lat_rad: Array, height_m: Array) -> Array:
    """Somigliana's formula with the series for height, as WGS84 defines them."""
    sin2 = np.sin(lat_rad) ** 2
    surface = 9.7803253359 * (1 + 1.93185265241e-3 * sin2) / np.sqrt(1 - 6.69437999014e-3 * sin2)
    flattening, spin, ratio = 1 / 298.257223563, 3.44978650684e-3, height_m / 6378137.0
    return surface * (1 - 2 * (1 + flattening * (1 - 2 * sin2) + spin) * ratio + 3 * ratio**2)


def evaluate(curve: Curve, t: Array) -> Array:
    """The curve's values with shape (n, 3)."""
    components = curve(t)
    if len(components) != 3:
        raise InputError(f"a function of time returns three components, not {len(components)}")
    values = np.empty((len(t), 3))
    values[:, 0], values[:, 1], values[:, 2] = components
    return values


def differentiate(curve: Curve, t: Array, angles: bool = False) -> tuple[Array, Array, Array]:
    """The curve's values and its first two derivatives, by differences of the fourth order."""
    value = evaluate(curve, t)
    changes = [evaluate(curve, t + steps * _STEP_S) - value for steps in (-2, -1, 1, 2)]
    far_back, back, ahead, far_ahead = map(wrap, changes) if angles else changes
    first = (8 * (ahead - back) - (far_ahead - far_back)) / (12 * _STEP_S)
    second = (16 * (ahead + back) - (far_ahead + far_back)) / (12 * _STEP_S**2)
    return value, first, second


def turning(attitude: Curve, t: Array) -> tuple[Array, Array]:
    """Roll, pitch and yaw, and the rate in body axes that changes them so."""
    rpy, rpy_rate, _ = differentiate(attitude, t, angles=True)
    (sin_roll, sin_pitch), (cos_roll, cos_pitch) = np.sin(rpy.T[:2]), np.cos(rpy.T[:2])
    roll_rate, pitch_rate, yaw_rate = rpy_rate.T
    forward = roll_rate - yaw_rate * sin_pitch
    right = pitch_rate * cos_roll + yaw_rate * sin_roll * cos_pitch
    down = yaw_rate * cos_roll * cos_pitch - pitch_rate * sin_roll
    return rpy, np.column_stack([forward, right, down])


def wrap(angle_rad: Array) -> Array:
    """The same angle within ±π."""
    return angle_rad - 2 * np.pi * np.round(angle_rad / (2 * np.pi))


def rotation_of(rpy_rad: ArrayLike) -> Rotation:
    """The rotations for roll, pitch and yaw of shape (3,) or (n, 3)."""
    return Rotation.from_euler("xyz", np.array(rpy_rad, dtype=np.float64))


def rpy_of(c: Array) -> Array:
    """Roll, pitch and yaw of matrices of shape (n, 3, 3), right also with the nose straight up."""
    yaw = np.arctan2(c[:, 1, 0], c[:, 0, 0])
    pitch = np.arctan2(-c[:, 2, 0], np.hypot(c[:, 0, 0], c[:, 1, 0]))
    sin, cos = np.sin(yaw), np.cos(yaw)
    roll = np.arctan2(sin * c[:, 0, 2] - cos * c[:, 1, 2], cos * c[:, 1, 1] - sin * c[:, 0, 1])
    return np.column_stack([roll, pitch, yaw])
