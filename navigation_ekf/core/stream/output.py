"""The estimate as users get it: for the body origin, now, with all that is uncertain about it.

The published covariance is P, times one scale where the corrections show P to be too small, plus
the spread of the other stories: the other lanes, fixes that have jumped, and a heading that is
unknown.
"""

import math

from navigation_ekf.core.aids import body, fusion
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import resets
from navigation_ekf.core.ekf.estimate import KNOWN, OWN_FRAME, Ekf, Motion, attitude, speed_m_s
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_SHORT,
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    LEVER_ARM,
    MOVING_STATES,
    POSITION,
    THESIS_STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    Quaternion,
    add_scaled,
    column,
    conjugate,
    cross,
    dot,
    euler_angles,
    horizontal,
    norm,
    product,
    put,
    rotate,
    rotation_of,
    spun,
    sub,
    take,
    unit,
    unrotate,
    vec,
)
from navigation_ekf.core.integrity import runaway
from navigation_ekf.core.results import UNKNOWN_YAW_SIGMA_RAD, Mode
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_WAITING, _HEADING_UNKNOWN = int(Mode.WAITING), int(Mode.HEADING_UNKNOWN)
_NAVIGATING, _DEAD_RECKONING = int(Mode.NAVIGATING), int(Mode.DEAD_RECKONING)
_ODDS_OF_DELAY = 0.1
_CHANCE_STRAIN = 1.5  # a right model has one, and up to this by chance
_LARGEST_STEP_M, _COS_HALF_LARGEST_TURN = 0.5, math.cos(math.radians(5) / 2)
POSE_VALUES = 23


class Jump(Struct):
    """The last reset, as it showed in the output."""

    t: float
    count: int
    reason: int
    position_ned_m: Array = floats(3)
    velocity_ned_m_s: Array = floats(3)
    rotation_ned_rad: Array = floats(3)


class Output(Struct):
    now: Motion  # the published lane, run ahead to the newest IMU sample
    stamp: float = -math.inf
    mode: int
    running: bool
    placed: bool
    on_earth: bool
    pointed: bool
    imu_offset_frd_m: Array = floats(3)
    unproven_delay_s: float
    scale: float
    spread: Array = floats(MOVING_STATES)
    variance: Array = floats(THESIS_STATES)
    variance_t: float
    growth: Array = floats(MOVING_STATES)  # of that, per second
    lane: int
    resets: int  # of that lane
    jump: Jump


@kernel
def _covariance(e: Ekf, i: int, j: int) -> float:
    """Of two of the body origin's position, velocity and attitude, as P has it."""
    P, total = e.P, 0.0
    if i >= VELOCITY and j >= VELOCITY:
        return float(P[i, j])
    a, b, c = body.place_derivatives(e, unit(i))
    u, v, w = body.place_derivatives(e, unit(j))
    states = i, ATTITUDE, ATTITUDE + 1, YAW, LEVER_ARM, LEVER_ARM + 1, LEVER_ARM + 2, DELAY
    weights = 1.0, a[0], a[1], a[2], b[0], b[1], b[2], c
    for k in range(len(states)):
        if weights[k]:
            of = P[states[k]]
            total += weights[k] * (
                of[j] + dot(u, take(of, ATTITUDE)) + dot(v, take(of, LEVER_ARM)) + w * of[DELAY]
            )
    return total


@kernel
def _fill_spread(out: Output, on: Fusion, cover: Array) -> None:
    e, antenna, spread = on.ekf, body.antenna_frd(on.ekf), out.spread
    for i in range(MOVING_STATES):
        spread[i] = cover[i] + (on.doubt_m2[i] if i < VELOCITY else 0.0)
    spread[YAW] += on.heading.doubt_rad**2 / 2
    if not out.pointed:
        # The body origin may lie on any side of the antenna.
        swing = cross(take(e.held.imu, 0), antenna)
        way_m2 = (
            horizontal(rotate(e.c, antenna)) ** 2 + abs(on.heading.blind_way_m) ** 2 * on.placed
        )
        own_m_s = speed_m_s(e) * (e.heading == OWN_FRAME)
        speed_m2_s2 = horizontal(rotate(e.c, swing)) ** 2 + own_m_s**2
        for i in range(2):
            spread[POSITION + i] += way_m2
            spread[VELOCITY + i] += speed_m2_s2
        spread[YAW] = UNKNOWN_YAW_SIGMA_RAD**2
    if on.noise.gyro_suspect:
        # With no attitude, the antenna may as well be underneath.
        for i in range(3):
            spread[POSITION + i] += 4 * dot(antenna, antenna) + 1.0
            spread[ATTITUDE + i] += 1.0 * (i < 2)


@kernel
def _unproven_delay_s(e: Ekf) -> float:
    """Most installations have the delay that they state, and for those this one is noise."""
    delay_s, variance = e.x[DELAY], e.P[DELAY, DELAY]
    if not variance > 0:
        return 0.0
    odds = math.sqrt(e.tuning.variance[DELAY] / variance) * math.exp(-(delay_s**2) / variance / 2)
    return float(delay_s * odds / (_ODDS_OF_DELAY + odds))


@kernel
def refresh(out: Output, on: Fusion, cover: Array, smoothing: bool) -> None:
    """Take from the published lane all but its motion."""
    e, psd = on.ekf, on.noise.q.white_psd
    out.running, out.placed, out.on_earth = e.running, on.placed, math.isfinite(on.origin_sigma_m)
    out.pointed = e.heading == KNOWN and not runaway.is_absurd(on)
    located = fusion.is_navigating(on)
    out.mode = _NAVIGATING if out.pointed else _HEADING_UNKNOWN
    out.mode = _WAITING if not e.running else out.mode if located else _DEAD_RECKONING
    if not e.running:
        return
    put(out.imu_offset_frd_m, body.imu_offset_frd(e))
    _fill_spread(out, on, cover)
    out.unproven_delay_s = 0.0 if smoothing else _unproven_delay_s(e)
    out.scale = 1 + max(on.noise.monitor.strain - _CHANCE_STRAIN, 0.0)
    out.variance_t = on.span.mark.t
    for i in range(3):
        out.variance[POSITION + i] = _covariance(e, i, i)
        out.growth[POSITION + i] = 2 * max(e.P[i, VELOCITY + i], 0.0)
        out.growth[VELOCITY + i], out.growth[ATTITUDE + i] = psd[3 + i], psd[i]
    for i in range(VELOCITY, THESIS_STATES):
        out.variance[i] = e.P[i, i]
        if i >= MOVING_STATES:
            short = i + ACCEL_SHORT - ACCEL_BIAS
            out.variance[i] += e.P[short, short] + 2 * e.P[i, short]
    for i in range(MOVING_STATES):
        out.variance[i] = max(out.variance[i], 0.0) * out.scale + out.spread[i]
    out.variance[YAW] = min(out.variance[YAW], UNKNOWN_YAW_SIGMA_RAD**2)
    out.growth[YAW] *= out.pointed


@kernel
def origin_ned(out: Output) -> tuple[Vector, Vector]:
    """Position and velocity of the body origin. The stamp is ahead of `now.t` only in bursts."""
    now, offset = out.now, vec(out.imu_offset_frd_m)
    velocity = sub(take(now.x, VELOCITY), rotate(now.c, cross(vec(now.rate_frd_rad_s), offset)))
    position = sub(take(now.x, POSITION), rotate(now.c, offset))
    return add_scaled(position, velocity, out.stamp - now.t - out.unproven_delay_s), velocity


@kernel
def note_jump(out: Output, before: tuple[Vector, Vector, Quaternion], reason: int) -> None:
    """Announce a reset, or with no reason a correction too large to pass for motion.

    `before` is the place, velocity and attitude that the output had for the same sample.
    """
    jump, (position, velocity) = out.jump, origin_ned(out)
    step_m = sub(position, earth.to_ned(out.now.anchor, before[0]))
    turn = product(attitude(out.now), conjugate(before[2]))
    if reason < 0:
        if norm(step_m) < _LARGEST_STEP_M and abs(turn[0]) > _COS_HALF_LARGEST_TURN:
            return
        reason = resets.TO_HEADING if norm(step_m) < _LARGEST_STEP_M else resets.TO_POSITION
    jump.t, jump.count, jump.reason = out.stamp, jump.count + 1, reason
    if reason != resets.START or jump.count > 1:
        put(jump.position_ned_m, step_m)
        put(jump.velocity_ned_m_s, sub(velocity, before[1]))
        put(jump.rotation_ned_rad, rotation_of(turn))


@kernel
def _variance(out: Output, i: int) -> float:
    """P is some tenths of a second old."""
    age_s = out.stamp - out.variance_t
    grown = out.variance[i] + out.growth[i] * age_s
    return float(grown + out.variance[VELOCITY + i] * age_s * age_s if i < VELOCITY else grown)


@kernel
def write_estimate(out: Output, row: Array) -> None:
    """Fill a row with the fields of ESTIMATE."""
    now, (position, velocity) = out.now, origin_ned(out)
    geodetic, angles = earth.to_geodetic(now.anchor, position), euler_angles(now.c)
    row[0], row[31] = out.stamp, out.mode
    for i in range(3):
        row[1 + i] = geodetic[i] if out.on_earth else math.nan
        row[4 + i] = velocity[i]
        row[7 + i] = angles[i]
    for i in range(MOVING_STATES):
        row[10 + i] = math.sqrt(_variance(out, i))
    for i in range(6):
        row[19 + i] = now.x[ACCEL_BIAS + i] + now.x[THESIS_STATES + i]
        row[25 + i] = math.sqrt(max(out.variance[ACCEL_BIAS + i], 0.0))


@kernel
def turn_covariance(pose: Array, q: tuple[float, float, float, float]) -> None:
    for first in (0, 3):
        for j in range(6):
            pose[first, j], pose[first + 1, j], pose[first + 2, j] = spun(
                (pose[first, j], pose[first + 1, j], pose[first + 2, j]), q
            )
        for j in range(6):
            pose[j, first], pose[j, first + 1], pose[j, first + 2] = spun(take(pose[j], first), q)


@kernel
def write_pose(out: Output, on: Fusion, period_s: float, values: Array, covariances: Array) -> None:
    """Write position and quaternion in `map`, body velocity, rate, geodetic position, mode,
    acceleration and its variances into `values`, and the covariances of pose and twist."""
    e, now, pose, twist = on.ekf, out.now, covariances[0], covariances[1]
    position, velocity = origin_ned(out)
    geodetic, velocity_frd = earth.to_geodetic(now.anchor, position), unrotate(now.c, velocity)
    origin = geodetic if math.isnan(on.origin[0]) else vec(on.origin)
    in_map, q_map_local = earth.in_map(origin, on.map_yaw_rad, geodetic)
    values[3], values[4], values[5], values[6] = product(q_map_local, attitude(now))
    values[16], acceleration = out.mode, unrotate(now.c, vec(now.acceleration_ned_m_s2))
    for i in range(3):
        values[i], values[7 + i], values[10 + i] = in_map[i], velocity_frd[i], now.rate_frd_rad_s[i]
        values[13 + i], values[17 + i] = geodetic[i] if out.on_earth else math.nan, acceleration[i]
        values[20 + i] = on.noise.scatter_psd[3 + i] * 10 + out.variance[ACCEL_BIAS + i]
        for j in range(3):
            pose[i, j] = _covariance(e, i, j) * out.scale
            pose[i, 3 + j] = pose[3 + j, i] = _covariance(e, i, ATTITUDE + j) * out.scale
            pose[3 + i, 3 + j] = e.P[ATTITUDE + i, ATTITUDE + j] * out.scale
            twist[3 + i, 3 + j] = twist[i, 3 + j] = twist[3 + i, j] = 0.0
        twist[3 + i, 3 + i] = out.variance[GYRO_BIAS + i] + on.noise.scatter_psd[i] / period_s
    for i in range(3):
        pose[i, i] = max(pose[i, i], _variance(out, i))
        pose[3 + i, 3 + i] = max(pose[3 + i, 3 + i], _variance(out, ATTITUDE + i))
    turn_covariance(pose, q_map_local)
    _write_body_velocity_covariance(out, e, twist)


@kernel
def _write_body_velocity_covariance(out: Output, e: Ekf, twist: Array) -> None:
    """The error of Cᵀ v is Cᵀ (δv + v × φ). In its own frame the heading does not matter."""
    velocity, own_frame = take(e.x, VELOCITY), e.heading == OWN_FRAME
    turning = max(twist[3, 3], twist[4, 4], twist[5, 5])
    for i in range(3):
        a, a_arm = column(e.c, i), cross(unit(i), vec(out.imu_offset_frd_m))
        for j in range(i + 1):
            b = column(e.c, j)
            total = turning * dot(a_arm, cross(unit(j), vec(out.imu_offset_frd_m)))
            a_phi, b_phi = cross(a, velocity), cross(b, velocity)
            for k in range(3):
                for m in range(3):
                    total += a[k] * b[m] * e.P[VELOCITY + k, VELOCITY + m]
                    total += (a[k] * b_phi[m] + b[k] * a_phi[m]) * e.P[VELOCITY + k, ATTITUDE + m]
                    total += a_phi[k] * b_phi[m] * e.P[ATTITUDE + k, ATTITUDE + m]
                if not own_frame:
                    # Turned by an unknown angle, the velocity is unsure along its length too.
                    turned = min(out.spread[YAW], 1.0) * horizontal(velocity) ** 2 * (k < 2)
                    total += a[k] * b[k] * (out.spread[VELOCITY + k] + turned) / out.scale
            twist[i, j] = twist[j, i] = total * out.scale
