"""The estimate as users get it: for the body origin, with all that is uncertain about it."""

import math

from navigation_ekf.core.aids import contract, motion
from navigation_ekf.core.aids.contract import Fusion, size
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import noise, restless
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    LEVER_ARM,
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
    row,
    scale,
    sub,
    take,
    unit,
    unrotate,
    vec,
)
from navigation_ekf.core.results import UNKNOWN_YAW_SIGMA_RAD, Mode
from navigation_ekf.core.samples import Array, Vector

_UNKNOWN_TILT_SIGMA_RAD = 1.0
_WAITING, _HEADING_UNKNOWN = int(Mode.WAITING), int(Mode.HEADING_UNKNOWN)
_NAVIGATING, _DEAD_RECKONING = int(Mode.NAVIGATING), int(Mode.DEAD_RECKONING)


@kernel
def mode(on: Fusion) -> int:
    if not on.placed:
        return _WAITING
    if contract.is_dead_reckoning(on):
        return _DEAD_RECKONING
    return _NAVIGATING if on.ekf.heading_known else _HEADING_UNKNOWN


@kernel
def _covariance(
    ekf: Ekf,
    state: int,
    i: int,
    a: Vector,
    j: int,
    b: Vector,
    by_lever: Vector,
    by_lever_too: Vector,
) -> float:
    """The covariance of x[state + i] + a · φ + by_lever · δl, and of the same for j."""
    rows = (
        state + i,
        ATTITUDE,
        ATTITUDE + 1,
        ATTITUDE + 2,
        LEVER_ARM,
        LEVER_ARM + 1,
        LEVER_ARM + 2,
    )
    weights, total = (1.0, a[0], a[1], a[2], by_lever[0], by_lever[1], by_lever[2]), 0.0
    for k in range(len(rows)):
        if weights[k]:
            of = ekf.P[rows[k]]
            total += weights[k] * (
                of[state + j] + dot(b, take(of, ATTITUDE)) + dot(by_lever_too, take(of, LEVER_ARM))
            )
    return total


@kernel
def _by_lever(ekf: Ekf, axis: int) -> Vector:
    """How the output's position depends on the learned lever arm."""
    return scale(row(ekf.c, axis), 1.0 * ekf.tuning.at_antenna)


@kernel
def _doubts(on: Fusion) -> tuple[Vector, Vector, Vector]:
    ekf = on.ekf
    north, east, down = vec(ekf.noise.wander_variance_m2)
    lever = add(vec(ekf.tuning.lever_arm_frd_m), vec(ekf.tuning.imu_position_frd_m))
    # With no attitude, the antenna may as well be underneath.
    tumbled = (4 * dot(lever, lever) + 1.0) * ekf.gyro_suspect
    disputed_m = vec(on.dispute.position_ned_m)
    sideways = (
        on.doubt_m[0] ** 2 + tumbled + size(disputed_m, 0) ** 2 / 2 + motion.blind_way_m(on) ** 2
    )
    north, east = north + sideways, east + sideways
    down += on.doubt_m[1] ** 2 + tumbled + disputed_m[2] ** 2 / 2
    speed_m_s, across = horizontal(take(ekf.x, VELOCITY)), on.dispute.velocity_m_s[0] ** 2 / 2
    turned = min(across / (1 + speed_m_s**2), 1.0) + on.heading.motion_doubt_rad**2 / 2
    across, climb = across + speed_m_s**2 * ekf.in_own_frame, on.dispute.velocity_m_s[1] ** 2 / 2
    # GNSS that keeps contradicting the IMU most often means a wrong attitude.
    doubt = (max(ekf.noise.surprise[0] - 5, 0.0) * 0.03) ** 2
    # What a distrusted IMU gets wrong is no white noise, and passes for tilt or for a turn.
    misfit = noise.misfit_m2_s4(ekf.noise)
    tilt = doubt / 4 + misfit / ekf.anchor.gravity_m_s2**2
    tilt = _UNKNOWN_TILT_SIGMA_RAD**2 if ekf.gyro_suspect else tilt
    doubt += min(misfit / (1 + ekf.noise.excitation_m_s2**2), 1.0)
    if ekf.heading_known:
        return (
            (north, east, down),
            (across, across, climb),
            (tilt, tilt, doubt + turned + on.heading.doubt_rad**2),
        )
    # The body origin may lie on any side of the antenna.
    arm = 2 * horizontal(rotate(ekf.c, lever)) ** 2
    swing = 2 * horizontal(rotate(ekf.c, cross(vec(ekf.rate_frd_rad_s), lever))) ** 2
    position = north + arm, east + arm, down
    return position, (swing + across, swing + across, climb), (tilt, tilt, UNKNOWN_YAW_SIGMA_RAD**2)


@kernel
def unmodelled_variances(on: Fusion) -> tuple[Vector, Vector, Vector]:
    """What P leaves out, of position, velocity and attitude."""
    ekf, (position, velocity, attitude) = on.ekf, _doubts(on)
    return (
        add(position, restless.missing_variances(ekf.restless, ekf, POSITION)),
        add(velocity, restless.missing_variances(ekf.restless, ekf, VELOCITY)),
        add(attitude, restless.missing_variances(ekf.restless, ekf, ATTITUDE)),
    )


@kernel
def imu_offsets_ned(ekf: Ekf) -> tuple[Vector, Vector]:
    """The position and the velocity of the IMU, less those of the body origin."""
    offset = add_scaled(
        vec(ekf.tuning.imu_position_frd_m), take(ekf.x, LEVER_ARM), -1.0 * ekf.tuning.at_antenna
    )
    return rotate(ekf.c, offset), rotate(ekf.c, cross(vec(ekf.rate_frd_rad_s), offset))


@kernel
def refresh_sigmas(on: Fusion, sigma: Array) -> None:
    ekf = on.ekf
    arm, swing = imu_offsets_ned(ekf)
    position, velocity, attitude = unmodelled_variances(on)
    for i in range(3):
        by_arm, by_swing = cross(unit(i), arm), cross(unit(i), swing)
        lever = _by_lever(ekf, i)
        lever_swing = cross(lever, take(ekf.held.imu, 0))
        sigma[POSITION + i] = (
            _covariance(ekf, POSITION, i, by_arm, i, by_arm, lever, lever) + position[i]
        )
        sigma[VELOCITY + i] = (
            _covariance(ekf, VELOCITY, i, by_swing, i, by_swing, lever_swing, lever_swing)
            + velocity[i]
        )
        sigma[ATTITUDE + i] = ekf.P[ATTITUDE + i, ATTITUDE + i] + attitude[i]
        sigma[ACCEL_BIAS + i] = ekf.P[ACCEL_BIAS + i, ACCEL_BIAS + i]
        sigma[GYRO_BIAS + i] = ekf.P[GYRO_BIAS + i, GYRO_BIAS + i]
    for i in range(len(sigma)):
        sigma[i] = math.sqrt(max(sigma[i], 0.0))


@kernel
def _unproven_delay_s(ekf: Ekf) -> float:
    """The part of the learned delay that the output leaves out.

    At speed, a few milliseconds of noise in that estimate move the position by decimetres. So the
    configured delay stands until the learned one differs from it by several sigmas.
    """
    delay_s, bar = ekf.x[DELAY], 9 * ekf.P[DELAY, DELAY]
    if delay_s == 0:
        return 0.0
    return float(delay_s * bar * bar / (bar * bar + (delay_s * delay_s) ** 2))


@kernel
def _origin_ned(ekf: Ekf, stamp: float, hindsight: bool) -> tuple[Vector, Vector]:
    """Position and velocity of the body origin. The stamp is ahead of `ekf.t` only in bursts."""
    arm, swing = imu_offsets_ned(ekf)
    velocity = sub(take(ekf.x, VELOCITY), swing)
    ahead_s = stamp - ekf.t - (0.0 if hindsight else _unproven_delay_s(ekf))
    return add_scaled(sub(take(ekf.x, POSITION), arm), velocity, ahead_s), velocity


@kernel
def _position_sigma_m(ekf: Ekf, sigma: Array, axis: int) -> float:
    """P is some tenths of a second old."""
    return math.sqrt(sigma[axis] ** 2 + (sigma[VELOCITY + axis] * ekf.interval.duration_s) ** 2)


@kernel
def write_estimate(
    on: Fusion, sigma: Array, hindsight: bool, stamp: float, out: Array, index: int
) -> None:
    """Fill a row with the fields of ESTIMATE."""
    ekf = on.ekf
    position, velocity = _origin_ned(ekf, stamp, hindsight)
    geodetic, angles = earth.to_geodetic(ekf.anchor, position), euler_angles(ekf.c)
    out[index, 0] = stamp
    for i in range(3):
        out[index, 1 + i], out[index, 4 + i], out[index, 7 + i] = (
            geodetic[i],
            velocity[i],
            angles[i],
        )
        out[index, 10 + i] = _position_sigma_m(ekf, sigma, i)
    for i in range(VELOCITY, ACCEL_BIAS):
        out[index, 10 + i] = sigma[i]
    for i in range(6):
        out[index, 19 + i], out[index, 25 + i] = ekf.x[ACCEL_BIAS + i], sigma[ACCEL_BIAS + i]
    out[index, 31] = mode(on)


@kernel
def write_pose(on: Fusion, sigma: Array, stamp: float, values: Array, covariances: Array) -> None:
    """Write position (from the anchor), quaternion, body velocity, rate, geodetic position and
    mode into `values` (17), and the covariances of pose and twist into `covariances` (2, 6, 6)."""
    ekf = on.ekf
    position, velocity = _origin_ned(ekf, stamp, False)
    geodetic, velocity_frd = earth.to_geodetic(ekf.anchor, position), unrotate(ekf.c, velocity)
    arm = imu_offsets_ned(ekf)[0]
    extra_position, extra_velocity, extra_attitude = unmodelled_variances(on)
    pose, twist = covariances[0], covariances[1]
    for i in range(4):
        values[3 + i] = ekf.q[i]
    values[16] = mode(on)
    for i in range(3):
        values[i], values[7 + i] = position[i], velocity_frd[i]
        values[10 + i], values[13 + i] = ekf.rate_frd_rad_s[i], geodetic[i]
        by_arm = cross(unit(i), arm)
        for j in range(3):
            pose[i, j] = _covariance(
                ekf,
                POSITION,
                i,
                by_arm,
                j,
                cross(unit(j), arm),
                _by_lever(ekf, i),
                _by_lever(ekf, j),
            )
            mixed = ekf.P[POSITION + i, ATTITUDE + j] + dot(
                by_arm, take(ekf.P[ATTITUDE + j], ATTITUDE)
            )
            mixed += dot(_by_lever(ekf, i), take(ekf.P[ATTITUDE + j], LEVER_ARM))
            pose[i, 3 + j] = pose[3 + j, i] = mixed
            pose[3 + i, 3 + j] = ekf.P[ATTITUDE + i, ATTITUDE + j]
            twist[3 + i, 3 + j] = ekf.P[GYRO_BIAS + i, GYRO_BIAS + j]
            twist[i, 3 + j] = twist[3 + j, i] = 0.0
        pose[i, i] += extra_position[i] + (sigma[VELOCITY + i] * ekf.interval.duration_s) ** 2
        pose[3 + i, 3 + i] += extra_attitude[i]
        twist[3 + i, 3 + i] += (
            max(ekf.noise.vibration_psd[i], ekf.tuning.gyro_psd[i]) / ekf.imu_period_s
        )
    for i in range(3):
        # The vehicle has turned since the sigmas were worked out; the two must still agree.
        factor = _position_sigma_m(ekf, sigma, i) / math.sqrt(pose[i, i])
        for j in range(6):
            pose[i, j] *= factor
            pose[j, i] *= factor
    if ekf.in_own_frame:
        _write_body_velocity_covariance(ekf, twist, 0.0, 0.0)
    else:
        _write_body_velocity_covariance(
            ekf, twist, max(extra_velocity[0], extra_velocity[1]), extra_attitude[2]
        )
    for i in range(3):
        twist[i, i] += extra_velocity[2] * ekf.c[2, i] ** 2


@kernel
def _write_body_velocity_covariance(ekf: Ekf, twist: Array, swing: float, yaw: float) -> None:
    """The error of Cᵀ v is Cᵀ (δv + v × φ). `swing` and `yaw` are variances beyond P."""
    velocity = take(ekf.x, VELOCITY)
    offset = vec(ekf.tuning.imu_position_frd_m)
    gyro = max(twist[3, 3], twist[4, 4], twist[5, 5])
    for i in range(3):
        a = column(ekf.c, i)
        a_phi = cross(a, velocity)
        for j in range(i + 1):
            b = column(ekf.c, j)
            b_phi = cross(b, velocity)
            total = a_phi[2] * b_phi[2] * yaw + gyro * dot(
                cross(unit(i), offset), cross(unit(j), offset)
            )
            for k in range(3):
                for m in range(3):
                    total += a[k] * b[m] * ekf.P[VELOCITY + k, VELOCITY + m]
                    total += (a[k] * b_phi[m] + b[k] * a_phi[m]) * ekf.P[VELOCITY + k, ATTITUDE + m]
                    total += a_phi[k] * b_phi[m] * ekf.P[ATTITUDE + k, ATTITUDE + m]
            # Turned by an unknown angle, the velocity is unsure along its length too.
            along = horizontal(velocity) ** 2 * (not (ekf.heading_known or ekf.in_own_frame))
            total += (along + swing) * (a[0] * b[0] + a[1] * b[1])
            twist[i, j] = twist[j, i] = total
