"""GNSS position at the antenna (thesis 3.35 and 3.37): y = p + C l.

The slowly wandering part of a fix's error cannot be told from motion and does not average away.
The filter follows it, as a random walk of position, and the output's sigma includes it.

Horizontal and vertical are gated apart, since a height often fails alone. After five seconds of
rejection the position is reset to the fix.
"""

import math

from navigation_ekf.core.aids import contract, gnss_noise
from navigation_ekf.core.aids.contract import POSITION_AID, VELOCITY_AID
from navigation_ekf.core.alignment import heading as alignment
from navigation_ekf.core.alignment import search as heading_search
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.ekf.layout import ATTITUDE, DELAY, GYRO_BIAS, LEVER_ARM, POSITION, VELOCITY
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    cross,
    horizontal,
    norm,
    put,
    rotate,
    row,
    scale,
    sub,
    take,
    unit,
    vec,
)
from navigation_ekf.core.samples import Vector

POSITION_STATE = record(
    white=gnss_noise.WHITE_NOISE,
    wander_variance_m2=3,
    recent_wander_variance_m2=3,  # its fading peak: a receiver is still settling after it improves
    # The rest is horizontal, then vertical.
    doubt_m=2,  # the miss of a rejected fix that may well be right
    rejected_s=2,
    first_miss_m=3,
    reset_t=2,
)

TIMEOUT_S = 5.0
_WANDER_ONSET_S = 5.0
_ALL_WHITE_SHARE = 0.7  # a receiver that shows this much of its variance as white does not wander
_LEAST_WHITE_SHARE = 0.01
_STAMP_JITTER_S = 0.01
_NEAR_M = 0.1
_JUMP_SIGMAS = 2.5


@kernel
def model(f: Record, antenna_ned_m: Vector, age_s: float) -> None:
    m = f.measurement
    kalman.begin(m, 3)
    lever = alignment.lever_arm_frd(f)
    rate = vec(f.rate_frd_rad_s)
    acceleration = vec(f.acceleration_ned_m_s2)
    lever_then = add_scaled(lever, cross(rate, lever), -age_s)
    arm = rotate(f.c, lever_then)
    travel = scale(add_scaled(take(f.x, VELOCITY), acceleration, -age_s / 2), age_s)
    put(m.residual, sub(antenna_ned_m, add(sub(take(f.x, POSITION), travel), arm)))
    antenna_velocity = add(take(f.x, VELOCITY), rotate(f.c, cross(take(f.held.imu, 0), lever)))
    for i in range(3):
        m.H[i, POSITION + i], m.H[i, VELOCITY + i] = 1.0, -age_s
        m.H[i, DELAY] = acceleration[i] * age_s - antenna_velocity[i]
        kalman.set_jacobian(m, i, ATTITUDE, cross(rotate(f.held.c, lever_then), unit(i)))
        kalman.set_jacobian(m, i, GYRO_BIAS, scale(cross(lever, row(f.c, i)), age_s))
        kalman.set_jacobian(m, i, LEVER_ARM, row(f.held.c, i))


@kernel
def _split_error(f: Record, interval_s: float) -> Vector:
    """Update the wandering part of the stated variance, and return the white part."""
    state = f.position
    for i in range(3):
        stated, ratio = state.white.stated_variance[i], gnss_noise.white_ratio(state.white, i)
        wander = stated * max(1 - ratio / _ALL_WHITE_SHARE, 0.0)
        change = wander - state.wander_variance_m2[i]
        if change < 0:
            # A better kind of fix has come: its jump is the error that the filter had followed.
            kalman.loosen(f, POSITION + i, -change)
        else:
            change *= min(interval_s / _WANDER_ONSET_S, 1.0)
        state.wander_variance_m2[i] += change
        recent = state.recent_wander_variance_m2[i] * max(1 - interval_s / _WANDER_ONSET_S, 0.0)
        state.recent_wander_variance_m2[i] = max(recent, wander)
        not_yet_followed = wander - state.wander_variance_m2[i]
        f.measurement.variance[i] = stated * max(ratio, _LEAST_WHITE_SHARE) + not_yet_followed
        f.measurement.variance[i] += (
            f.config.adaptive * (_STAMP_JITTER_S * f.x[VELOCITY + i]) ** 2 * min(stated, 1.0)
        )
        f.measurement.variance[i] += (
            horizontal(alignment.lever_arm_frd(f)) * noise.second_order_rad2(f)
        ) ** 2 * min(f.noise.manoeuvre_m_s2, 1.0)
    return vec(f.measurement.variance)


@kernel
def _size_m(miss_m: Vector, part: int) -> float:
    return abs(miss_m[2]) if part else horizontal(miss_m)


@kernel
def _reset(f: Record, geodetic: Vector, part: int, miss_m: Vector) -> None:
    """Go to the fix, horizontally (part 0) or vertically (part 1)."""
    state = f.position
    first, stop = 2 * part, 2 + part
    # A miss that grew while it lasted tells of a wrong velocity, not of a jump in the fixes.
    growth = sub(miss_m, vec(state.first_miss_m))
    speed_error = _size_m(growth, part) / state.rejected_s[part]
    if speed_error > 2.0 and f.t - state.reset_t[part] < contract.RELAPSE_S:
        f.lost = True
    for i in range(first, stop):
        f.x[POSITION + i] += miss_m[i]
        kalman.forget(f, POSITION + i, alignment.WIDE_POSITION_VARIANCE_M2)
        kalman.loosen(f, VELOCITY + i, 4 * speed_error * speed_error)
        if part == 0:
            kalman.loosen(f, ATTITUDE + i, min(speed_error / 25, 0.3) ** 2)
    if part == 0:
        # The fix may be too far off for the anchor's plane.
        earth.place_anchor(f.anchor, (geodetic[0], geodetic[1], f.anchor.height_m))
        f.x[POSITION] = f.x[POSITION + 1] = 0.0
        heading_search.start(f)
    state.reset_t[part], state.rejected_s[part] = f.t, 0.0
    state.white.last_t = -math.inf


@kernel
def fuse(f: Record, geodetic: Vector, sigma_ned_m: Vector, age_s: float) -> None:
    state, m = f.position, f.measurement
    aid = contract.arrive(f, POSITION_AID)
    for i in range(3):
        state.white.stated_variance[i] = sigma_ned_m[i] * sigma_ned_m[i]
    variance = _split_error(f, aid.interval_s)
    outcome, changed = contract.FUSED, False
    # So soon after the start, the first fix is as likely to be the outlier as the later ones.
    timeout_s = min(contract.patience_s(f, TIMEOUT_S), 0.5 + (f.t - f.start_t) / 2)
    model(f, earth.to_ned(f.anchor, geodetic), age_s)
    miss = vec(m.residual)
    put(m.variance, variance)
    kalman.predict(f)
    for part in range(2):
        first, stop = 2 * part, 2 + part
        square = kalman.distance_squared(m, first, stop)
        if part == 0 and f.t - f.aids[VELOCITY_AID].last_sample_t > 1.5:
            noise.note_innovation(f, square / 2, aid.interval_s)
        size_m = _size_m(miss, part)
        # The wandering error can jump, and two fixes in a row outweigh a slightly wrong filter.
        leeway = state.recent_wander_variance_m2[first] + _NEAR_M**2 * (state.rejected_s[part] > 0)
        if square > _JUMP_SIGMAS**2 and size_m**2 < 25 * leeway:
            for i in range(first, stop):
                kalman.loosen(f, POSITION + i, size_m**2 * (1 / _JUMP_SIGMAS**2 - 1 / square))
            changed = True
        elif square > contract.GATE_SIGMAS**2 and state.rejected_s[part] >= timeout_s:
            _reset(f, geodetic, part, miss)
            aid.last_reset_size, outcome, changed = norm(miss), contract.RESET, True
    if changed:
        model(f, earth.to_ned(f.anchor, geodetic), age_s)
        put(m.variance, variance)
        kalman.predict(f)

    speed_variance = max(
        f.P[VELOCITY, VELOCITY], f.P[VELOCITY + 1, VELOCITY + 1], f.P[VELOCITY + 2, VELOCITY + 2]
    )
    gnss_noise.learn(f, state.white, speed_variance * aid.interval_s**2)
    antenna = heading_search.planar(earth.to_ned(f.anchor, geodetic))
    arm = heading_search.planar(rotate(f.c, alignment.lever_arm_frd(f)))
    heading_search.observe(f, heading_search.PLACE, antenna, variance[0] + variance[1], arm, age_s)

    ratios = contract.test(f, aid, 0, 2), contract.test(f, aid, 2, 3)
    for part in range(2):
        if ratios[part] <= 1:
            state.rejected_s[part] = state.doubt_m[part] = 0.0
            continue
        if state.rejected_s[part] == 0:
            for i in range(2 * part, 2 + part):
                state.first_miss_m[i] = miss[i]
        state.rejected_s[part] += aid.interval_s
        size_m = _size_m(miss, part)
        grown = size_m > 2 * _size_m(vec(state.first_miss_m), part)
        state.doubt_m[part] = size_m if grown or f.noise.drifting else 0.0
    if min(ratios) <= 1:
        gnss_noise.update(f, state.white)
        if kalman.is_settled(f):
            noise.learn_aliasing(f, aid.interval_s)
    contract.conclude(f, POSITION_AID, outcome if max(ratios) <= 1 else contract.REJECTED, age_s)
    if ratios[0] <= 1:
        # A bad height counts as a rejection, but is no reason to speak of dead reckoning.
        aid.last_fused_t, aid.rejected_s = f.t, 0.0
