"""The estimate as users get it: for the body origin, with all that is uncertain about it."""

import math

from navigation_ekf.core.aids.contract import POSITION_AID, fused_within
from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
)
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    column,
    cross,
    dot,
    euler_angles,
    horizontal,
    rotate,
    sub,
    take,
    unit,
    unrotate,
    vec,
)
from navigation_ekf.core.results import UNKNOWN_YAW_SIGMA_RAD, Mode
from navigation_ekf.core.samples import Array, Vector

DEAD_RECKONING_AFTER_S = 2.5
_UNKNOWN_TILT_SIGMA_RAD = 1.0
_WAITING, _HEADING_UNKNOWN = int(Mode.WAITING), int(Mode.HEADING_UNKNOWN)
_NAVIGATING, _DEAD_RECKONING = int(Mode.NAVIGATING), int(Mode.DEAD_RECKONING)


@kernel
def mode(f: Record) -> int:
    if not f.running:
        return _WAITING
    if not fused_within(f, POSITION_AID, DEAD_RECKONING_AFTER_S):
        return _DEAD_RECKONING
    return _NAVIGATING if f.heading_known else _HEADING_UNKNOWN


@kernel
def _covariance(f: Record, state: int, i: int, a: Vector, j: int, b: Vector) -> float:
    """The covariance of x[state + i] + a · φ and x[state + j] + b · φ."""
    total = f.P[state + i, state + j]
    for k in range(3):
        total += a[k] * f.P[ATTITUDE + k, state + j] + b[k] * f.P[ATTITUDE + k, state + i]
        for m in range(3):
            total += a[k] * b[m] * f.P[ATTITUDE + k, ATTITUDE + m]
    return total


@kernel
def unmodelled_variances(f: Record) -> tuple[Vector, Vector, Vector]:
    """What P leaves out, of position, velocity and attitude."""
    north, east, down = vec(f.position.wander_variance_m2)
    lever = add(vec(f.config.lever_arm_frd_m), vec(f.config.imu_position_frd_m))
    # With no attitude, the antenna may as well be underneath.
    tumbled = (4 * dot(lever, lever) + 1.0) * f.gyro_suspect
    sideways = f.position.doubt_m[0] ** 2 + tumbled
    north, east, down = (
        north + sideways,
        east + sideways,
        down + f.position.doubt_m[1] ** 2 + tumbled,
    )
    # GNSS that keeps contradicting the IMU most often means a wrong attitude.
    doubt = (max(f.noise.surprise - 5, 0.0) * 0.03) ** 2
    tilt = _UNKNOWN_TILT_SIGMA_RAD**2 if f.gyro_suspect else doubt / 4
    if f.heading_known:
        return (north, east, down), (0.0, 0.0, 0.0), (tilt, tilt, doubt + f.yaw_doubt_rad**2)
    # The body origin may lie on any side of the antenna.
    arm = 2 * horizontal(rotate(f.c, lever)) ** 2
    swing = 2 * horizontal(rotate(f.c, cross(vec(f.rate_frd_rad_s), lever))) ** 2
    position = north + arm, east + arm, down
    return position, (swing, swing, 0.0), (tilt, tilt, UNKNOWN_YAW_SIGMA_RAD**2)


@kernel
def _imu_offsets_ned(f: Record) -> tuple[Vector, Vector]:
    """The position and the velocity of the IMU, less those of the body origin."""
    offset = vec(f.config.imu_position_frd_m)
    return rotate(f.c, offset), rotate(f.c, cross(vec(f.rate_frd_rad_s), offset))


@kernel
def refresh_sigmas(f: Record) -> None:
    arm, swing = _imu_offsets_ned(f)
    position, velocity, attitude = unmodelled_variances(f)
    for i in range(3):
        by_arm, by_swing = cross(unit(i), arm), cross(unit(i), swing)
        f.sigma[POSITION + i] = _covariance(f, POSITION, i, by_arm, i, by_arm) + position[i]
        f.sigma[VELOCITY + i] = _covariance(f, VELOCITY, i, by_swing, i, by_swing) + velocity[i]
        f.sigma[ATTITUDE + i] = f.P[ATTITUDE + i, ATTITUDE + i] + attitude[i]
        f.sigma[ACCEL_BIAS + i] = f.P[ACCEL_BIAS + i, ACCEL_BIAS + i]
        f.sigma[GYRO_BIAS + i] = f.P[GYRO_BIAS + i, GYRO_BIAS + i]
    for i in range(len(f.sigma)):
        f.sigma[i] = math.sqrt(max(f.sigma[i], 0.0))


@kernel
def _unproven_delay_s(f: Record) -> float:
    """The part of the learned delay that the output leaves out.

    At speed, a few milliseconds of noise in that estimate move the position by decimetres. So the
    configured delay stands until the learned one differs from it by several sigmas.
    """
    delay_s, bar = f.x[DELAY], 9 * f.P[DELAY, DELAY]
    if delay_s == 0 or f.tape.in_order:
        return 0.0
    return float(delay_s * bar * bar / (bar * bar + (delay_s * delay_s) ** 2))


@kernel
def _origin_ned(f: Record, stamp: float) -> tuple[Vector, Vector]:
    """Position and velocity of the body origin. The stamp is ahead of `f.t` only in bursts."""
    arm, swing = _imu_offsets_ned(f)
    velocity = sub(take(f.x, VELOCITY), swing)
    ahead_s = stamp - f.t - _unproven_delay_s(f)
    return add_scaled(sub(take(f.x, POSITION), arm), velocity, ahead_s), velocity


@kernel
def write_estimate(f: Record, stamp: float, out: Array, index: int) -> None:
    """Fill a row with the fields of ESTIMATE."""
    position, velocity = _origin_ned(f, stamp)
    geodetic, angles = earth.to_geodetic(f.anchor, position), euler_angles(f.c)
    out[index, 0] = stamp
    for i in range(3):
        out[index, 1 + i], out[index, 4 + i], out[index, 7 + i] = (
            geodetic[i],
            velocity[i],
            angles[i],
        )
        # P is up to a tenth of a second old.
        out[index, 10 + i] = math.sqrt(
            f.sigma[i] ** 2 + (f.sigma[VELOCITY + i] * f.interval.duration_s) ** 2
        )
    for i in range(VELOCITY, ACCEL_BIAS):
        out[index, 10 + i] = f.sigma[i]
    for i in range(6):
        out[index, 19 + i], out[index, 25 + i] = f.x[ACCEL_BIAS + i], f.sigma[ACCEL_BIAS + i]
    out[index, 31] = mode(f)


@kernel
def write_pose(f: Record, stamp: float, values: Array, covariances: Array) -> None:
    """Write position (from the anchor), quaternion, body velocity, rate, geodetic position and
    mode into `values` (17), and the covariances of pose and twist into `covariances` (2, 6, 6)."""
    position, velocity = _origin_ned(f, stamp)
    geodetic, velocity_frd = earth.to_geodetic(f.anchor, position), unrotate(f.c, velocity)
    arm = _imu_offsets_ned(f)[0]
    extra_position, extra_velocity, extra_attitude = unmodelled_variances(f)
    pose, twist = covariances[0], covariances[1]
    for i in range(4):
        values[3 + i] = f.q[i]
    values[16] = mode(f)
    for i in range(3):
        values[i], values[7 + i] = position[i], velocity_frd[i]
        values[10 + i], values[13 + i] = f.rate_frd_rad_s[i], geodetic[i]
        by_arm = cross(unit(i), arm)
        for j in range(3):
            pose[i, j] = _covariance(f, POSITION, i, by_arm, j, cross(unit(j), arm))
            mixed = f.P[POSITION + i, ATTITUDE + j] + dot(by_arm, take(f.P[ATTITUDE + j], ATTITUDE))
            pose[i, 3 + j] = pose[3 + j, i] = mixed
            pose[3 + i, 3 + j] = f.P[ATTITUDE + i, ATTITUDE + j]
            twist[3 + i, 3 + j] = f.P[GYRO_BIAS + i, GYRO_BIAS + j]
            twist[i, 3 + j] = twist[3 + j, i] = 0.0
        pose[i, i] += extra_position[i] + (f.sigma[VELOCITY + i] * f.interval.duration_s) ** 2
        pose[3 + i, 3 + i] += extra_attitude[i]
        twist[3 + i, 3 + i] += max(f.noise.vibration_psd[i], f.config.gyro_psd[i]) / f.imu_period_s
    _write_body_velocity_covariance(f, twist, extra_velocity[0], extra_attitude[2])


@kernel
def _write_body_velocity_covariance(f: Record, twist: Array, swing: float, yaw: float) -> None:
    """The error of Cᵀ v is Cᵀ (δv + v × φ). `swing` and `yaw` are variances beyond P."""
    velocity = take(f.x, VELOCITY)
    offset = vec(f.config.imu_position_frd_m)
    gyro = max(twist[3, 3], twist[4, 4], twist[5, 5])
    for i in range(3):
        a = column(f.c, i)
        a_phi = cross(a, velocity)
        for j in range(i + 1):
            b = column(f.c, j)
            b_phi = cross(b, velocity)
            total = a_phi[2] * b_phi[2] * yaw + gyro * dot(
                cross(unit(i), offset), cross(unit(j), offset)
            )
            for k in range(3):
                for m in range(3):
                    total += a[k] * b[m] * f.P[VELOCITY + k, VELOCITY + m]
                    total += (a[k] * b_phi[m] + b[k] * a_phi[m]) * f.P[VELOCITY + k, ATTITUDE + m]
                    total += a_phi[k] * b_phi[m] * f.P[ATTITUDE + k, ATTITUDE + m]
            if not f.heading_known:
                # Turned by an unknown angle, the velocity is unsure along its length too.
                along = horizontal(velocity) ** 2 + swing
                total += along * (a[0] * b[0] + a[1] * b[1])
            twist[i, j] = twist[j, i] = total
