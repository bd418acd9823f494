"""The sensors: how their messages become samples, and the table that declares each once.

What a message marks as missing becomes NaN, for the filter.
"""

from math import degrees, nan, pi, radians
from typing import Any

import numpy as np

from navigation_ekf.conversions import gps_msgs
from navigation_ekf.conversions.declaration import Column, Mount, Scale, Sensor, Table
from navigation_ekf.conversions.fields import NO_FIX, direction_rad, sigma_of, to_seconds
from navigation_ekf.core.samples import (
    HeadingSample,
    ImuSample,
    Kind,
    MagSample,
    PositionSample,
    Vector,
    VelocitySample,
    WheelSample,
)

_ABSENT = -1.0  # as the first element of a covariance
_NOTHING = (nan, nan, nan)


def imu_sample(imu: Any) -> ImuSample:
    """From sensor_msgs/Imu. Its orientation is not used."""
    has_gyro = imu.angular_velocity_covariance[0] != _ABSENT
    has_accel = imu.linear_acceleration_covariance[0] != _ABSENT
    return ImuSample(
        to_seconds(imu.header.stamp),
        _frd(imu.angular_velocity) if has_gyro else _NOTHING,
        _frd(imu.linear_acceleration) if has_accel else _NOTHING,
    )


def mag_sample(field: Any) -> MagSample:
    """From sensor_msgs/MagneticField."""
    return MagSample(to_seconds(field.header.stamp), _frd(field.magnetic_field))


def position_sample(fix: Any) -> PositionSample:
    """From sensor_msgs/NavSatFix."""
    t = to_seconds(fix.header.stamp)
    if fix.status.status == NO_FIX:
        return PositionSample(t, nan, nan, nan)
    east, north, up = (sigma_of(variance) for variance in fix.position_covariance[::4])
    return PositionSample(
        t, radians(fix.latitude), radians(fix.longitude), fix.altitude, (north, east, up)
    )


def on_earth(fix: PositionSample) -> bool:
    """Whether the fix is a place: not NaN, nor the zeros of a receiver with no solution."""
    _, lat_rad, lon_rad, height_m, _ = fix
    in_range = abs(lat_rad) <= pi / 2 and abs(lon_rad) <= 2 * pi and abs(height_m) < 1e5
    return in_range and (lat_rad, lon_rad) != (0, 0)


def velocity_sample(message: Any) -> VelocitySample:
    """From a TwistWithCovarianceStamped or a TwistStamped whose linear part is east, north, up."""
    linear, variances = _linear_twist(message)
    if variances[0] < 0 or variances[1] < 0:
        return VelocitySample(to_seconds(message.header.stamp), _NOTHING)
    east, north, up = (sigma_of(variance) for variance in variances)
    # Drivers that know only speed and course leave the vertical at zero, with no variance.
    has_vertical = variances[2] > 0 or (linear.z != 0 and not variances[2] < 0)
    return VelocitySample(
        to_seconds(message.header.stamp),
        (linear.y, linear.x, -linear.z if has_vertical else nan),
        (north, east, up),
    )


def wheel_sample(message: Any) -> WheelSample:
    """From an Odometry, a TwistWithCovarianceStamped or a TwistStamped in the body frame."""
    linear, variances = _linear_twist(message)
    return WheelSample(to_seconds(message.header.stamp), linear.x, sigma_of(variances[0]))


def heading_sample(imu: Any) -> HeadingSample:
    """From a sensor_msgs/Imu whose orientation in ENU has its x axis along the antennas."""
    covariance = imu.orientation_covariance
    heading_rad = direction_rad(imu.orientation) if covariance[0] != _ABSENT else nan
    return HeadingSample(to_seconds(imu.header.stamp), heading_rad, sigma_of(covariance[8]))


def _heading_of_quaternion(message: Any) -> HeadingSample:
    return HeadingSample(to_seconds(message.header.stamp), direction_rad(message.quaternion))


def _heading_of_pose(message: Any) -> HeadingSample:
    t, pose = to_seconds(message.header.stamp), message.pose
    if not hasattr(pose, "covariance"):
        return HeadingSample(t, direction_rad(pose.orientation))
    variance = pose.covariance[35]
    heading_rad = nan if variance < 0 else direction_rad(pose.pose.orientation)
    return HeadingSample(t, heading_rad, sigma_of(variance))


def _heading_of_number(message: Any) -> HeadingSample:
    """Degrees clockwise from north. It has no stamp, so its arrival will stand in."""
    return HeadingSample(0.0, radians(message.data % 360) if abs(message.data) <= 360 else nan)


def _frd(flu: Any) -> Vector:
    return flu.x, -flu.y, -flu.z


def _linear_twist(message: Any) -> tuple[Any, Any]:
    if hasattr(message.twist, "covariance"):
        return message.twist.twist.linear, message.twist.covariance[:15:7]
    return message.twist.linear, _NOTHING


def _axes(start: str, axes: str, unit: str, decimals: int, alias: str) -> tuple[Column, ...]:
    return tuple(Column(start + a, unit, decimals, aliases=(f"{alias}_{a}",)) for a in axes)


def _optional(names: str, unit: str, decimals: int = 6) -> tuple[Column, ...]:
    return tuple(Column(name, unit, decimals, required=False) for name in names.split())


_IMU = "sensor_msgs/msg/Imu"
_FIX = "sensor_msgs/msg/NavSatFix"
_FIELD = "sensor_msgs/msg/MagneticField"
_ODOMETRY = "nav_msgs/msg/Odometry"
_TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
_TWISTS = (_TWIST, "geometry_msgs/msg/TwistStamped")
_POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")
COMPASS_NUMBERS = ("std_msgs/msg/Float64", "std_msgs/msg/Float32")
_NED, _FRD = ("north", "east", "down"), ("forward", "right", "down")

_ENTRIES = (
    Sensor(
        name="imu",
        kind=Kind.IMU,
        title="IMU",
        topics={"imu/data_raw": _IMU},
        types={_IMU: imu_sample},
        mount=Mount("imu.position", "imu.rotation"),
        table=Table(
            "imu.csv", _axes("g", "xyz", "rad/s", 9, "gyro") + _axes("a", "xyz", "m/s²", 7, "accel")
        ),
        least_rate_hz=24.0,
        longest_gap_s=0.1,
    ),
    Sensor(
        name="fix",
        kind=Kind.POSITION,
        title="GNSS position",
        aids=("position",),
        topics={"gnss/fix": _FIX},
        types={_FIX: position_sample} | dict.fromkeys(gps_msgs.TYPES, gps_msgs.position_sample),
        may_be_output=True,
        mount=Mount("lever_arm"),
        table=Table(
            "gnss.csv",
            (
                Column("lat", "degrees", 11, aliases=("latitude",)),
                Column("lon", "degrees", 11, aliases=("longitude", "long", "lng")),
                Column("height", "m", 5, aliases=("altitude", "alt")),
                *_optional("sigma_n sigma_e sigma_d", "m", 5),
            ),
        ),
        scale=Scale("m", axes=_NED),
        least_rate_hz=0.9,
    ),
    Sensor(
        name="velocity",
        kind=Kind.VELOCITY,
        title="GNSS velocity",
        aids=("velocity",),
        helps=("gravity", "euler"),
        topics={"gnss/velocity": _TWIST},
        types=dict.fromkeys(_TWISTS, velocity_sample)
        | dict.fromkeys(gps_msgs.TYPES, gps_msgs.velocity_sample),
        may_be_output=True,
        table=Table(
            "gnss.csv",
            _optional("vn ve vd sigma_v", "m/s"),
            lambda rows: rows[:, [0, 1, 2, 3, 4, 4, 4]],
            # The file has one sigma for all three axes; the largest claims no more than is known.
            lambda rows: np.c_[rows[:, :4], np.fmax.reduce(rows[:, 4:], axis=1)],
        ),
        scale=Scale("m/s", axes=_NED),
        least_rate_hz=0.9,
    ),
    Sensor(
        name="mag",
        kind=Kind.MAG,
        title="magnetometer",
        aids=("mag", "euler"),
        topics={"imu/mag": _FIELD},
        types={_FIELD: mag_sample},
        mount=Mount(rotation="mag.rotation", follows_imu=True),
        table=Table("mag.csv", _axes("m", "xyz", "tesla", 13, "mag")),
        scale=Scale("µT", 1e6, _FRD),
    ),
    Sensor(
        name="wheel",
        kind=Kind.WHEEL,
        title="wheel odometry",
        aids=("wheel",),
        topics={"wheel/odometry": _ODOMETRY, "wheel/twist": _TWIST},
        types=dict.fromkeys((_ODOMETRY, *_TWISTS), wheel_sample),
        name_has="wheel",
        may_be_output=True,
        table=Table("wheel.csv", (Column("speed", "m/s"), *_optional("sigma", "m/s"))),
        scale=Scale("m/s"),
    ),
    Sensor(
        name="heading",
        kind=Kind.HEADING,
        title="dual-antenna heading",
        aids=("heading",),
        topics={"gnss/heading": _IMU},
        types={_IMU: heading_sample, "geometry_msgs/msg/QuaternionStamped": _heading_of_quaternion}
        | dict.fromkeys(_POSES, _heading_of_pose)
        | dict.fromkeys(gps_msgs.TYPES, gps_msgs.heading_sample)
        | dict.fromkeys(COMPASS_NUMBERS, _heading_of_number),
        name_has="heading",
        table=Table("heading.csv", (Column("heading", "degrees"), *_optional("sigma", "degrees"))),
        scale=Scale("°", degrees(1)),
        least_rate_hz=0.9,
    ),
)

SENSORS = {sensor.name: sensor for sensor in _ENTRIES}
"""By the names that users give them."""
SENSOR_OF_KIND = {sensor.kind: sensor for sensor in _ENTRIES}
SENSOR_OF_AID = {aid: sensor for sensor in _ENTRIES for aid in sensor.aids}
MOUNTS = {sensor.name: sensor.mount for sensor in _ENTRIES if sensor.mount}
