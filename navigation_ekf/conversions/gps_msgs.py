"""GPSFix, which holds a fix, a velocity and perhaps a heading. Its errors are 95 % values."""

from math import cos, nan, radians, sin
from typing import Any

from navigation_ekf.conversions.fields import NO_FIX, sigma_of, to_seconds
from navigation_ekf.core.samples import HeadingSample, PositionSample, VelocitySample

TYPES = ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix")
"""The second is its name in ROS 1."""

SIGMAS_95 = 1.96
_SIGMAS_95_OF_A_RADIUS = 2.45
_SPEED_WITHOUT_TRACK_M_S = 0.3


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
    t, speed, sigma = to_seconds(fix.header.stamp), fix.speed, _sigma(fix.err_speed)
    unfilled = not (speed or fix.track or fix.err_speed)
    has_track = abs(fix.track) <= 360
    if (
        fix.status.status == NO_FIX
        or unfilled
        or not (has_track or 0 <= speed < _SPEED_WITHOUT_TRACK_M_S)
    ):
        return VelocitySample(t, (nan, nan, nan))
    north = east = 0.0
    if has_track:
        north, east = speed * cos(radians(fix.track)), speed * sin(radians(fix.track))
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
