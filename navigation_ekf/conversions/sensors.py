"""The sensors: how their messages become samples, and the table that declares each once.

What a message marks as missing becomes NaN, for the filter.
"""

from math import copysign, degrees, inf, nan, pi, radians, sqrt
from typing import Any

import numpy as np

from navigation_ekf.conversions import gps_msgs, inertial
from navigation_ekf.conversions.declaration import Column, Mount, Scale, Sensor, Table
from navigation_ekf.conversions.fields import (
    NO_FIX,
    direction_rad,
    sigma_of,
    swapped_axes,
    to_seconds,
)
from navigation_ekf.core import samples

_UNKNOWN_VARIANCE = 1e3  # drivers mark an axis that they do not measure with this, or more
_NOTHING = (nan, nan, nan)
_SEA_LEVEL_KG_M3 = 1.225


def imu_sample(imu: Any) -> samples.ImuSample:
    """From one sensor_msgs/Imu by itself. `inertial.ImuReader` also puts gravity back."""
    q, gyro, accel = imu.orientation, imu.angular_velocity, imu.linear_acceleration
    numbers = (
        *(q.x, q.y, q.z, q.w, *imu.orientation_covariance),
        *(gyro.x, gyro.y, gyro.z, *imu.angular_velocity_covariance),
        *(accel.x, accel.y, accel.z, *imu.linear_acceleration_covariance),
    )
    return inertial.as_given(to_seconds(imu.header.stamp), numbers)


def mag_sample(field: Any) -> samples.MagSample:
    """From sensor_msgs/MagneticField."""
    return samples.MagSample(to_seconds(field.header.stamp), _frd(field.magnetic_field))


def position_sample(fix: Any) -> samples.PositionSample:
    """From sensor_msgs/NavSatFix."""
    t = to_seconds(fix.header.stamp)
    if fix.status.status == NO_FIX:
        return samples.PositionSample(t, nan, nan, nan)
    covariance = fix.position_covariance
    east, north, up = map(sigma_of, covariance[::4])
    east_north, east_up, north_up = covariance[1], covariance[2], covariance[5]
    correlations = _NOTHING
    if east_north or east_up or north_up:
        correlations = east_north / (east * north), -north_up / (north * up), -east_up / (east * up)
    place = radians(fix.latitude), radians(fix.longitude), fix.altitude
    return samples.PositionSample(t, *place, (north, east, up), correlations)


def on_earth(fix: samples.PositionSample) -> bool:
    """Whether the fix is a place: not NaN, nor the zeros of a receiver with no solution."""
    lat_rad, lon_rad, height_m = fix[1:4]
    in_range = abs(lat_rad) <= pi / 2 and abs(lon_rad) <= 2 * pi and abs(height_m) < 1e5
    return in_range and (lat_rad, lon_rad) != (0, 0)


def velocity_sample(message: Any) -> samples.VelocitySample:
    """From a TwistWithCovarianceStamped or a TwistStamped whose linear part is east, north, up."""
    linear, variances = _linear_twist(message)
    if variances[0] < 0 or variances[1] < 0:
        return samples.VelocitySample(to_seconds(message.header.stamp), _NOTHING)
    east, north, up = (sigma_of(variance) for variance in variances)
    # Drivers that know only speed and course leave the vertical at zero, with no variance.
    has_vertical = variances[2] > 0 or (linear.z != 0 and not variances[2] < 0)
    return samples.VelocitySample(
        to_seconds(message.header.stamp),
        (linear.y, linear.x, -linear.z if has_vertical else nan),
        (north, east, up),
    )


def wheel_sample(message: Any) -> samples.WheelSample:
    """From an Odometry, a TwistWithCovarianceStamped or a TwistStamped in the body frame."""
    twist = getattr(message.twist, "twist", message.twist)
    forward, left, *_, turn = getattr(message.twist, "covariance", (nan,) * 36)[::7]
    return samples.WheelSample(
        to_seconds(message.header.stamp),
        twist.linear.x,
        sigma_of(forward),
        _if_measured(-twist.angular.z, turn),
        _if_measured(-twist.linear.y, left),
    )


def _if_measured(value: float, variance: float) -> float:
    return nan if variance < 0 or variance >= _UNKNOWN_VARIANCE else value


def pose_sample(message: Any) -> samples.PoseSample:
    """From an Odometry or either pose, of `base_link` in `map`.

    A localiser in the plane leaves the height at zero, and a beacon the orientation at the
    identity, with no variance: those parts are missing.
    """
    pose = getattr(message.pose, "pose", message.pose)
    p, q = pose.position, pose.orientation
    x, y, z, roll, pitch, yaw = getattr(message.pose, "covariance", (0.0,) * 36)[::7]
    down = _if_measured(-p.z, z) if p.z or z else nan
    is_turned = (q.w != 1 or yaw) and not yaw < 0 and (q.w or q.x or q.y or q.z)
    return samples.PoseSample(
        to_seconds(message.header.stamp),
        _NOTHING if x < 0 or y < 0 else (p.y, p.x, down),
        swapped_axes(q.w, q.x, q.y, q.z) if is_turned else (nan, nan, nan, nan),
        (sigma_of(y), sigma_of(x), sigma_of(z)),
        (sigma_of(pitch), sigma_of(roll), sigma_of(yaw)),
    )


def heading_sample(imu: Any) -> samples.HeadingSample:
    """From a sensor_msgs/Imu whose orientation in ENU has its x axis along the antennas."""
    covariance = imu.orientation_covariance
    heading_rad = direction_rad(imu.orientation) if covariance[0] != inertial.ABSENT else nan
    return samples.HeadingSample(to_seconds(imu.header.stamp), heading_rad, sigma_of(covariance[8]))


def _heading_of_quaternion(message: Any) -> samples.HeadingSample:
    return samples.HeadingSample(
        to_seconds(message.header.stamp), direction_rad(message.quaternion)
    )


def _heading_of_pose(message: Any) -> samples.HeadingSample:
    t, pose = to_seconds(message.header.stamp), message.pose
    if not hasattr(pose, "covariance"):
        return samples.HeadingSample(t, direction_rad(pose.orientation))
    variance = pose.covariance[35]
    heading_rad = nan if variance < 0 else direction_rad(pose.pose.orientation)
    return samples.HeadingSample(t, heading_rad, sigma_of(variance))


def _heading_of_number(message: Any) -> samples.HeadingSample:
    """Degrees clockwise from north. It has no stamp, so its arrival will stand in."""
    return samples.HeadingSample(
        0.0, radians(message.data % 360) if abs(message.data) <= 360 else nan
    )


def baro_sample(pressure: Any) -> samples.BaroSample:
    """From a sensor_msgs/FluidPressure that is static."""
    return samples.BaroSample(to_seconds(pressure.header.stamp), pressure.fluid_pressure)


def airspeed_sample(pressure: Any) -> samples.AirspeedSample:
    """From a sensor_msgs/FluidPressure that is differential. At rest it may be negative."""
    dynamic_pa = pressure.fluid_pressure
    indicated_m_s = copysign(sqrt(2 * abs(dynamic_pa) / _SEA_LEVEL_KG_M3), dynamic_pa)
    return samples.AirspeedSample(to_seconds(pressure.header.stamp), indicated_m_s)


def twist_sample(message: Any) -> samples.TwistSample:
    """From an Odometry or either twist, in the sensor's axes. A negative variance omits an axis."""
    linear, variances = _linear_twist(message)
    x, y, z = (nan if var < 0 else v for v, var in zip(_frd(linear), variances, strict=True))
    sigma_x, sigma_y, sigma_z = map(sigma_of, variances)
    return samples.TwistSample(
        to_seconds(message.header.stamp), (x, y, z), (sigma_x, sigma_y, sigma_z)
    )


def odometry_sample(message: Any) -> samples.OdometrySample:
    """From an Odometry or either pose. Its own frame is turned to z down, as the sensor's is."""
    pose = getattr(message.pose, "pose", message.pose)
    quaternion = (pose.orientation.w, *_frd(pose.orientation))
    return samples.OdometrySample(to_seconds(message.header.stamp), _frd(pose.position), quaternion)


def _child_frame(message: Any) -> str:
    """A pose's header names the fixed frame, so only an Odometry names the sensor's."""
    return getattr(message, "child_frame_id", "")


def _twist_frame(message: Any) -> str:
    return getattr(message, "child_frame_id", message.header.frame_id)


def _from_tum(rows: samples.Array) -> samples.Array:
    return rows[:, [0, 1, 2, 3, 7, 4, 5, 6]] * [1, 1, -1, -1, 1, 1, -1, -1]


def _to_tum(rows: samples.Array) -> samples.Array:
    return rows[:, [0, 1, 2, 3, 5, 6, 7, 4]] * [1, 1, -1, -1, 1, -1, -1, 1]


def _poses_from_table(rows: samples.Array) -> samples.Array:
    t, east, north, up, x, y, z, w = rows[:, :8].T
    sigmas = rows[:, [9, 8, 10, 12, 11, 13]]
    return np.column_stack([t, north, east, -up, *swapped_axes(w, x, y, z), sigmas])


def _poses_to_table(rows: samples.Array) -> samples.Array:
    t, north, east, down = rows[:, :4].T
    w, x, y, z = swapped_axes(*rows[:, 4:8].T)
    return np.column_stack([t, east, north, -down, x, y, z, w, rows[:, [9, 8, 10, 12, 11, 13]]])


def _widened(rows: samples.Array, width: int) -> samples.Array:
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])), constant_values=nan)


def _frd(flu: Any) -> samples.Vector:
    return flu.x, -flu.y, -flu.z


def _linear_twist(message: Any) -> tuple[Any, Any]:
    if hasattr(message.twist, "covariance"):
        return message.twist.twist.linear, message.twist.covariance[:15:7]
    return message.twist.linear, _NOTHING


def _axes(start: str, unit: str, decimals: int, stems: str, *more: str) -> tuple[Column, ...]:
    """People write `gyro_x` or `xgyro`. `more` has further names for each axis."""
    return tuple(
        Column(start + axis, unit, decimals, aliases=(*names, *own.split()))
        for axis, own in zip("xyz", more or ("",) * 3, strict=True)
        if (names := [name for stem in stems.split() for name in (stem + axis, axis + stem)])
    )


def _optional(names: str, unit: str, decimals: int = 6) -> tuple[Column, ...]:
    return tuple(Column(name, unit, decimals, required=False) for name in names.split())


_IMU = "sensor_msgs/msg/Imu"
_FIX = "sensor_msgs/msg/NavSatFix"
_FIELD = "sensor_msgs/msg/MagneticField"
_PRESSURE = "sensor_msgs/msg/FluidPressure"
_ODOMETRY = "nav_msgs/msg/Odometry"
_TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
_TWISTS = (_TWIST, "geometry_msgs/msg/TwistStamped")
_POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")
COMPASS_NUMBERS = ("std_msgs/msg/Float64", "std_msgs/msg/Float32")
_NED, _FRD = ("north", "east", "down"), ("forward", "right", "down")
_GYROS = "gyro gyr gyroscope omega angular_velocity ang_vel angular_rate rotation_rate"
_ACCELEROMETERS = (
    "accel acc accelerometer acceleration total_acceleration "
    "linear_acceleration linear_accelerometer user_acceleration"
)
_MAGNETOMETERS = "mag magn magnetometer magnetic_field compass"
_PITOT = "airspeed|pitot|diff"
_LEVEL_SIGMA = ("eph", "h_acc", "horizontal_accuracy", "accuracy")

_ENTRIES = (
    Sensor(
        name="imu",
        kind=samples.Kind.IMU,
        title="IMU",
        topics={"imu/data_raw": _IMU},
        types={_IMU: imu_sample},
        mount=Mount("imu.position", "imu.rotation"),
        table=Table(
            "imu.csv",
            _axes("g", "rad/s", 9, _GYROS, "roll_rate wx", "pitch_rate wy", "yaw_rate wz")
            + _axes("a", "m/s²", 7, _ACCELEROMETERS),
        ),
        least_rate_hz=24.0,
        longest_gap_s=0.1,
    ),
    Sensor(
        name="fix",
        kind=samples.Kind.POSITION,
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
                Column("height", "m", 5, aliases=("altitude", "alt", "elevation")),
                Column("sigma_n", "m", 5, False, ("sdn", *_LEVEL_SIGMA)),
                Column("sigma_e", "m", 5, False, ("sde", *_LEVEL_SIGMA)),
                Column("sigma_d", "m", 5, False, ("sdu", "epv", "v_acc", "vertical_accuracy")),
            ),
        ),
        scale=Scale("m", axes=_NED),
        least_rate_hz=0.9,
    ),
    Sensor(
        name="velocity",
        kind=samples.Kind.VELOCITY,
        title="GNSS velocity",
        aids=("velocity",),
        helps=("gravity", "euler"),
        topics={"gnss/velocity": _TWIST},
        types=dict.fromkeys(_TWISTS, velocity_sample)
        | dict.fromkeys(gps_msgs.TYPES, gps_msgs.velocity_sample),
        may_be_output=True,
        table=Table(
            "gnss.csv",
            (
                *(
                    Column(
                        f"v{a[0]}", "m/s", 6, False, (f"vel_{a[0]}", f"vel_{a}", f"velocity_{a}")
                    )
                    for a in _NED
                ),
                Column("sigma_v", "m/s", 6, False, ("s_acc", "speed_accuracy")),
            ),
            lambda rows: rows[:, [0, 1, 2, 3, 4, 4, 4]],
            # The file has one sigma for all three axes; the largest claims no more than is known.
            lambda rows: np.c_[rows[:, :4], np.fmax.reduce(rows[:, 4:], axis=1)],
        ),
        scale=Scale("m/s", axes=_NED),
        least_rate_hz=0.9,
    ),
    Sensor(
        name="mag",
        kind=samples.Kind.MAG,
        title="magnetometer",
        aids=("mag", "euler"),
        topics={"imu/mag": _FIELD},
        types={_FIELD: mag_sample},
        mount=Mount(rotation="mag.rotation", follows_imu=True),
        table=Table("mag.csv", _axes("m", "tesla", 13, _MAGNETOMETERS)),
        scale=Scale("µT", 1e6, _FRD),
    ),
    Sensor(
        name="wheel",
        kind=samples.Kind.WHEEL,
        title="wheel odometry",
        aids=("wheel",),
        topics={"wheel/odometry": _ODOMETRY, "wheel/twist": _TWIST},
        types=dict.fromkeys((_ODOMETRY, *_TWISTS), wheel_sample),
        name_has="wheel",
        may_be_output=True,
        table=Table(
            "wheel.csv",
            (
                Column("speed", "m/s"),
                *_optional("sigma", "m/s"),
                *_optional("yaw_rate", "rad/s"),
                *_optional("speed_right", "m/s"),
            ),
            from_samples=lambda rows: _widened(rows, 5),
        ),
        scale=Scale("m/s"),
    ),
    Sensor(
        name="heading",
        kind=samples.Kind.HEADING,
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
    Sensor(
        name="baro",
        kind=samples.Kind.BARO,
        title="barometer",
        aids=("baro",),
        topics={"imu/pressure": _PRESSURE},
        types={_PRESSURE: baro_sample},
        name_has=f"^(?!.*(?:{_PITOT}|depth|water))",
        table=Table(
            "baro.csv",
            (Column("pressure", "Pa", 3, aliases=("baro", "press", "static_pressure")),),
        ),
        scale=Scale("m"),
        least_rate_hz=0.9,
    ),
    Sensor(
        name="airspeed",
        kind=samples.Kind.AIRSPEED,
        title="airspeed sensor",
        aids=("airspeed",),
        topics={"airspeed/pressure": _PRESSURE},
        types={_PRESSURE: airspeed_sample},
        name_has=_PITOT,
        table=Table(
            "airspeed.csv", (Column("airspeed", "m/s", aliases=("ias", "indicated_airspeed")),)
        ),
        scale=Scale("m/s"),
    ),
    Sensor(
        name="twist",
        kind=samples.Kind.TWIST,
        title="external twist",
        aids=("twist",),
        topics={"twist/external": _TWIST},
        types=dict.fromkeys((_ODOMETRY, *_TWISTS), twist_sample),
        name_has="twist.external|dvl",
        mount=Mount("twist.position", "twist.rotation", _twist_frame),
        table=Table(
            "twist.csv",
            (
                Column("vx", "m/s"),
                *_optional("vy vz", "m/s"),
                *_optional("sigma_x sigma_y sigma_z", "m/s"),
            ),
        ),
        scale=Scale("m/s", axes=_FRD),
    ),
    Sensor(
        name="odometry",
        kind=samples.Kind.ODOMETRY,
        title="external odometry",
        aids=("odometry",),
        topics={"odometry/external": _ODOMETRY},
        types=dict.fromkeys((_ODOMETRY, *_POSES), odometry_sample),
        # Any other pose may be a filter's that has already fused this IMU and these fixes.
        name_has="odometry.external",
        mount=Mount("odometry.position", "odometry.rotation", _child_frame),
        table=Table(
            "odometry.csv",
            (
                *(Column(axis, "m", aliases=(f"t{axis}",)) for axis in "xyz"),
                *(Column(f"q{axis}", "", 9) for axis in "xyzw"),
            ),
            _from_tum,
            _to_tum,
        ),
        scale=Scale("m"),
        least_rate_hz=0.9,
    ),
    Sensor(
        name="pose",
        kind=samples.Kind.POSE,
        title="external pose",
        aids=("pose",),
        topics={"pose/external": _POSES[0]},
        types=dict.fromkeys((_ODOMETRY, *_POSES), pose_sample),
        # Any other may be in a map that has nothing to do with the fixes.
        name_has="pose.external",
        table=Table(
            "pose.csv",
            (
                *(Column(axis, "m", 6, axis != "z", (f"t{axis}",)) for axis in "xyz"),
                *_optional("qx qy qz qw", "", 9),
                *_optional("sigma_x sigma_y sigma_z", "m"),
                *_optional("sigma_roll sigma_pitch sigma_yaw", "degrees"),
            ),
            _poses_from_table,
            _poses_to_table,
        ),
        scale=Scale("m", axes=_NED),
        # AMCL is silent at rest.
        least_rate_hz=0.0,
        longest_gap_s=inf,
    ),
    Sensor(
        name="orientation",
        kind=samples.Kind.ORIENTATION,
        title="IMU's orientation",
        aids=("orientation",),
        # It comes in the IMU's messages, from which `inertial` takes it.
        topics={},
        types={},
        table=Table(
            "orientation.csv", tuple(Column(a, "degrees") for a in ("roll", "pitch", "yaw"))
        ),
        scale=Scale("°", degrees(1)),
        least_rate_hz=0.0,
    ),
)

SENSORS = {sensor.name: sensor for sensor in _ENTRIES}
"""By the names that users give them."""
SENSOR_OF_KIND = {sensor.kind: sensor for sensor in _ENTRIES}
SENSOR_OF_AID = {aid: sensor for sensor in _ENTRIES for aid in sensor.aids}
MOUNTS = {s.name: s.mount for s in _ENTRIES if s.mount}
