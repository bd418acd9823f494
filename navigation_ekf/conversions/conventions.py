"""A driver's messages as it means them: the settings that choose, and what to beware of."""

import re
from collections.abc import Callable, Mapping, Sequence
from math import pi, radians, tau
from typing import Any

from navigation_ekf.conversions import gps_msgs
from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.conversions.sensors import COMPASS_NUMBERS, heading_sample
from navigation_ekf.core.samples import (
    HeadingSample,
    Kind,
    PositionSample,
    Sample,
    VelocitySample,
)

ESTIMATES = re.compile(r"/(global_position/(global|compass_hdg)|velocity_body|twist_ins)$")
"""Topics of well-known drivers that look like a receiver's, but come from another filter."""
_MOST_HECTOPASCALS = 1200.0
_UBLOX_UNKNOWN = 1000.0  # the variance that ublox_gps gives to an angle that it does not know
_UBLOX_BEST_COUNTS = 1000  # 0.01°, which no receiver betters


def conversion(
    sensor: Sensor, message_type: str, settings: Mapping[str, Any]
) -> Callable[[Any], Sample]:
    """From the messages of one topic, in their order, to the sensor's samples."""
    convert = sensor.types[message_type]
    self_explained = message_type in gps_msgs.TYPES
    if sensor.kind == Kind.POSITION:
        if settings["gnss.covariance"] == "error95" and not self_explained:
            convert = _then(convert, _from_errors95)
        if geoid_m := settings["gnss.geoid_height"]:
            convert = _then(convert, lambda fix: fix._replace(height_m=fix.height_m + geoid_m))
    elif sensor.kind == Kind.VELOCITY:
        if self_explained:
            convert = gps_msgs.VelocityReader()
        elif settings["gnss.velocity_axes"] == "ned":
            convert = _then(convert, _from_ned)
    elif sensor.kind == Kind.HEADING and settings["heading.convention"] == "compass":
        convert = convert if message_type in COMPASS_NUMBERS else _then(convert, _from_compass)
    elif sensor.kind == Kind.HEADING and convert is heading_sample:
        convert = _heading_of_any_driver
    return convert


def clock_choice(sensors: Sequence[Sensor], settings: Mapping[str, Any]) -> str:
    """For a topic of these sensors. Drivers give a heading the host's time even so."""
    choice: str = settings["gnss.clock"]
    of_receiver = any(sensor.kind in (Kind.POSITION, Kind.VELOCITY) for sensor in sensors)
    return "auto" if choice == "own" and not of_receiver else choice


def caution(
    sensor: Sensor, topic: str, message_type: str, settings: Mapping[str, Any], message: Any
) -> str:
    """A sentence if this topic, with such a message, misleads in a way the filter cannot name."""
    if sensor.kind == Kind.BARO and message and 0 < message.fluid_pressure < _MOST_HECTOPASCALS:
        return f"{topic} seems to be in hPa or kPa, and is not used; publish pascals"
    if sensor.kind in (Kind.POSITION, Kind.VELOCITY, Kind.HEADING) and ESTIMATES.search(topic):
        return (
            f"{topic} is another filter's estimate, whose errors would be taken for independent; "
            "use the receiver's raw topic"
        )
    if sensor.kind == Kind.POSE and message:
        ours = settings["base_frame"], settings["map_frame"]
        frames = getattr(message, "child_frame_id", ""), message.header.frame_id
        for frame, own in zip(frames, ours, strict=True):
            if frame.removeprefix("/") not in ("", own.removeprefix("/")):
                return (
                    f"{topic} names the frame {frame:.80}, which is taken for {own}; publish the "
                    f"pose of {ours[0]} in {ours[1]}, or give a pose that drifts as odometry"
                )
    is_fix = sensor.kind == Kind.POSITION and message_type in gps_msgs.TYPES
    if is_fix and settings["gnss.geoid_height"] is None:
        return (
            f"{topic} is a GPSFix, whose height may be above sea level; use the driver's "
            "NavSatFix, or set gnss.geoid_height (0 if it is above the ellipsoid)"
        )
    return ""


def _then(
    first: Callable[[Any], Sample], second: Callable[[Any], Sample]
) -> Callable[[Any], Sample]:
    return lambda message: second(first(message))


def _heading_of_any_driver(imu: Any) -> HeadingSample:
    """ublox_gps up to 2.3.0 mirrors the yaw, and is known by the sigma that it gives.

    That is the receiver's count of 1e-5 degrees, over 10,000. Later versions turn the count into
    radians, which gives no such round number.
    """
    heading, covariance = heading_sample(imu), imu.orientation_covariance
    counts = heading.sigma_rad * 1e4
    is_whole = _UBLOX_BEST_COUNTS <= counts < 2**32 and abs(counts - round(counts)) < 1e-6
    if is_whole and covariance[0] == covariance[4] == _UBLOX_UNKNOWN:
        return HeadingSample(heading.t, (pi - heading.heading_rad) % tau, radians(counts * 1e-5))
    return heading


def _from_errors95(fix: PositionSample) -> PositionSample:
    """The errors were taken for variances, so their roots stand where the sigmas belong."""
    north, east, down = (root**2 / gps_msgs.SIGMAS_95 for root in fix.sigma_ned_m)
    return fix._replace(sigma_ned_m=(north, east, down))


def _from_ned(as_enu: VelocitySample) -> VelocitySample:
    t, (east, north, up), (sigma_east, sigma_north, sigma_down) = as_enu
    return VelocitySample(t, (north, east, -up), (sigma_north, sigma_east, sigma_down))


def _from_compass(as_enu: HeadingSample) -> HeadingSample:
    return as_enu._replace(heading_rad=(pi / 2 - as_enu.heading_rad) % tau)
