"""GPSFix, which holds a fix, a velocity and perhaps a heading. Its errors are 95 % values."""

import cmath
from math import nan, pi, radians
from typing import Any

import numpy as np

from navigation_ekf.conversions.fields import NO_FIX, sigma_of, to_seconds
from navigation_ekf.conversions.fixes import offsets_m
from navigation_ekf.core.samples import HeadingSample, PositionSample, VelocitySample

TYPES = ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix")
"""The second is its name in ROS 1."""

SIGMAS_95 = 1.96
_SIGMAS_95_OF_A_RADIUS = 2.45
_SPEED_WITHOUT_TRACK_M_S = 0.3
_READINGS = 3
_LEAST_SPEED_M_S, _SHORTEST_LEG_M = 0.1, 1.0
_SAME_COURSE_RAD = 0.05
_KEEP, _ODDS = 0.9, 1000.0


def position_sample(fix: Any) -> PositionSample:
    t = to_seconds(fix.header.stamp)
    if fix.status.status == NO_FIX:
        return PositionSample(t, nan, nan, nan)
    east, north, up = map(sigma_of, fix.position_covariance[::4])
    if not east > 0:
        # gpsd gives its horizontal error as `err`.
        east = north = _sigma(fix.err_horz or fix.err, _SIGMAS_95_OF_A_RADIUS)
        up = _sigma(fix.err_vert)
    return PositionSample(
        t, radians(fix.latitude), radians(fix.longitude), fix.altitude, (north, east, up)
    )


def velocity_sample(fix: Any) -> VelocitySample:
    """With the track as the message's definition has it."""
    return _velocity(fix, _courses(fix)[0])


class VelocityReader:
    """One topic's velocities, with the track read in the way that fits the topic's positions.

    Until the vehicle has moved far enough to show that way, only a standstill is passed on.
    """

    def __init__(self) -> None:
        self._possible = np.ones(_READINGS, bool)
        self._misfit, self._legs = np.zeros(_READINGS), 0.0
        self._start: PositionSample | None = None
        self._travel = np.zeros(_READINGS, complex)

    def __call__(self, fix: Any) -> VelocitySample:
        courses = _courses(fix)
        self._follow(position_sample(fix), fix.speed, courses)
        first, *others = courses[self._possible]
        agree = all(abs(other - first) < _SAME_COURSE_RAD for other in others)
        return _velocity(fix, first if agree else complex(nan))

    def _follow(self, place: PositionSample, speed_m_s: float, courses: np.ndarray) -> None:
        is_known = np.isfinite([speed_m_s, *courses, place.lat_rad, place.lon_rad]).all()
        is_moving = is_known and speed_m_s > _LEAST_SPEED_M_S
        if is_moving and (start := self._start):
            self._travel += speed_m_s * courses
            leg_m = offsets_m(np.array(place[:3]), np.array(start[:3]))
            if abs(leg_m) < max(_SHORTEST_LEG_M, 5 * place.sigma_ned_m[0]):
                return
            self._weigh(np.angle(self._travel / leg_m))
        self._start, self._travel = (place, speed_m_s * courses) if is_moving else (None, courses)

    def _weigh(self, miss_rad: np.ndarray) -> None:
        """A likelihood-ratio test, whose variance is the misfit of the best reading."""
        self._misfit = _KEEP * self._misfit + miss_rad**2 + _SAME_COURSE_RAD**2
        self._legs = _KEEP * self._legs + 1
        fitting = self._misfit < self._misfit.min() * _ODDS ** (1 / self._legs)
        self._possible = both if (both := self._possible & fitting).any() else fitting


def _courses(fix: Any) -> np.ndarray:
    """As north + i east, for each way to read the track.

    It should be in degrees from north. novatel_oem7 on a SPAN unit counts degrees anticlockwise
    from east, and Gazebo's bridge and Septentrio's INS count radians so.
    """
    track = fix.track if abs(fix.track) <= 360 else nan
    return np.exp(1j * np.array([radians(track), radians(90 - track), pi / 2 - track]))


def _velocity(fix: Any, course: complex) -> VelocitySample:
    t, speed, sigma = to_seconds(fix.header.stamp), fix.speed, _sigma(fix.err_speed)
    unfilled = not (speed or fix.track or fix.err_speed)
    has_course = cmath.isfinite(course)
    if (
        fix.status.status == NO_FIX
        or unfilled
        or not (has_course or 0 <= speed < _SPEED_WITHOUT_TRACK_M_S)
    ):
        return VelocitySample(t, (nan, nan, nan))
    north = east = 0.0
    if has_course:
        north, east = speed * float(course.real), speed * float(course.imag)
    elif speed > sigma:
        sigma = speed
    down = -fix.climb if fix.climb or fix.err_climb > 0 else nan
    return VelocitySample(t, (north, east, down), (sigma, sigma, _sigma(fix.err_climb)))


def heading_sample(fix: Any) -> HeadingSample:
    """Septentrio's driver puts the yaw in `dip`; others leave that at zero, with no error."""
    valid = abs(fix.dip) <= 360 and fix.err_dip > 0
    heading_rad = radians((90 - fix.dip) % 360) if valid else nan
    return HeadingSample(to_seconds(fix.header.stamp), heading_rad, radians(_sigma(fix.err_dip)))


def _sigma(error: float, sigmas: float = SIGMAS_95) -> float:
    return error / sigmas if error > 0 else nan


def _float64(names: str) -> str:
    return "".join(f"float64 {name}\n" for name in names.split())


FIELDS = {
    "GPSStatus": """std_msgs/Header header
uint16 satellites_used
int32[] satellite_used_prn
uint16 satellites_visible
int32[] satellite_visible_prn
int32[] satellite_visible_z
int32[] satellite_visible_azimuth
int32[] satellite_visible_snr
int16 status
uint16 motion_source
uint16 orientation_source
uint16 position_source
""",
    "GPSFix": "std_msgs/Header header\nGPSStatus status\n"
    + _float64("latitude longitude altitude track speed climb pitch roll dip time")
    + _float64("gdop pdop hdop vdop tdop err err_horz err_vert err_track err_speed err_climb")
    + _float64("err_time err_pitch err_roll err_dip")
    + "float64[9] position_covariance\nuint8 position_covariance_type\n",
}
"""The definitions, which bags need not hold."""
DEFINITIONS = {own.replace("GPSFix", name): FIELDS[name] for own in TYPES for name in FIELDS}
