"""GNSS position at the antenna (thesis 3.35 and 3.37): y = p + C l.

The slowly wandering part of a fix's error cannot be told from motion and does not average away.
The filter follows it, as a random walk of position, and the output's sigma includes it.

Horizontal and vertical are gated apart, since a height often fails alone. After five seconds of
rejection the position is reset to the fix. The fixes give evidence of the velocity too (`fixes`).
"""

import math

import numpy as np

from navigation_ekf.core.aids import contract, fixes, gnss_noise
from navigation_ekf.core.aids.contract import (
    CONVICTED,
    DISPUTED,
    GNSS_VELOCITY,
    YIELDS,
    Fusion,
    Tally,
    size,
)
from navigation_ekf.core.aids.declaration import (
    INVALID,
    NO_FIX,
    OWN,
    REJECTING,
    USABLE,
    WAS_RESET,
    Aid,
    Alert,
    Refinement,
    Sensor,
)
from navigation_ekf.core.aids.fixes import Steps
from navigation_ekf.core.aids.gnss_noise import WhiteNoise
from navigation_ekf.core.alignment import heading, search, track
from navigation_ekf.core.alignment.start import WIDE_POSITION_VARIANCE_M2
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.ekf.estimate import forget, lever_arm_frd, loosen
from navigation_ekf.core.ekf.filter import Ekf, is_settled
from navigation_ekf.core.ekf.layout import ATTITUDE, DELAY, GYRO_BIAS, LEVER_ARM, POSITION, VELOCITY
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    cross,
    horizontal,
    norm,
    planar,
    put,
    rotate,
    row,
    scale,
    sub,
    take,
    unit,
    vec,
)
from navigation_ekf.core.geometry.frames import C_FRD_FLU, enu_ned
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Flags, Struct, floats, several

TIMEOUT_S = 5.0
_WANDER_ONSET_S = 5.0
_LEAST_WHITE_SHARE = 0.002
_STAMP_JITTER_S = 0.01
_NEAR_M = 0.1
_JUMP_SIGMAS = 2.5
_HIGHEST_M = 1e5
_UNKNOWN_HEIGHT_SIGMA_M = 1000.0
_NEW_SOLUTION = 9.0  # a variance so much smaller owes nothing to the fixes before it
_HEIGHTLESS_S = 5.0
_NO_HEIGHT = OWN
_LOOSENED, _WAS_RESET = 1, 2


class Position(Struct):
    white: WhiteNoise
    recent_wander_variance_m2: Array = floats(3)  # a receiver is still settling after it improves
    first_miss_m: Array = floats(3)
    steps: Steps
    height_m: float = math.nan  # the last that a fix had
    height_t: float = -math.inf
    # The rest is horizontal, then vertical.
    rejected_s: Array = floats(2)
    leapt: Flags = several(np.uint8, 2)  # the rejection began while a settled filter had fixes
    reset_t: Array = floats(2, first=-math.inf)


@kernel
def _check(geodetic: Vector) -> int:
    lat, lon, height = geodetic
    if math.isnan(lat) or (abs(lat) < 1e-12 and abs(lon) < 1e-12):
        return NO_FIX
    on_earth = abs(lat) <= math.pi / 2 and abs(lon) <= 2 * math.pi and not abs(height) >= _HIGHEST_M
    return USABLE if on_earth else INVALID


@kernel
def model(ekf: Ekf, antenna_ned_m: Vector, age_s: float) -> None:
    m = ekf.m
    kalman.begin(m, 3)
    lever = lever_arm_frd(ekf)
    rate = vec(ekf.rate_frd_rad_s)
    acceleration = vec(ekf.acceleration_ned_m_s2)
    lever_then = add_scaled(lever, cross(rate, lever), -age_s)
    arm = rotate(ekf.c, lever_then)
    travel = scale(add_scaled(take(ekf.x, VELOCITY), acceleration, -age_s / 2), age_s)
    put(m.residual, sub(antenna_ned_m, add(sub(take(ekf.x, POSITION), travel), arm)))
    antenna_velocity = add(
        take(ekf.x, VELOCITY), rotate(ekf.c, cross(take(ekf.held.imu, 0), lever))
    )
    for i in range(3):
        m.H[i, POSITION + i], m.H[i, VELOCITY + i] = 1.0, -age_s
        m.H[i, DELAY] = acceleration[i] * age_s - antenna_velocity[i]
        kalman.set_jacobian(m, i, ATTITUDE, cross(rotate(ekf.held.c, lever_then), unit(i)))
        kalman.set_jacobian(m, i, GYRO_BIAS, scale(cross(lever, row(ekf.c, i)), age_s))
        kalman.set_jacobian(m, i, LEVER_ARM, row(ekf.held.c, i))


@kernel
def _split_error(own: Position, ekf: Ekf, interval_s: float) -> Vector:
    """Update the wandering part of the stated variance, and return the white part."""
    for i in range(3):
        stated, ratio = own.white.stated_variance[i], gnss_noise.white_ratio(own.white, i)
        wander = stated * max(1 - ratio / gnss_noise.ALL_WHITE_SHARE, 0.0)
        change = wander - ekf.noise.wander_variance_m2[i]
        if change < 0:
            # A better kind of fix has come: its jump is the error that the filter had followed.
            loosen(ekf, POSITION + i, -change)
        else:
            change *= min(interval_s / _WANDER_ONSET_S, 1.0)
        ekf.noise.wander_variance_m2[i] += change
        recent = own.recent_wander_variance_m2[i] * max(1 - interval_s / _WANDER_ONSET_S, 0.0)
        own.recent_wander_variance_m2[i] = max(recent, wander)
        not_yet_followed = wander - ekf.noise.wander_variance_m2[i]
        ekf.m.variance[i] = stated * max(ratio, _LEAST_WHITE_SHARE) + not_yet_followed
        ekf.m.variance[i] += (
            ekf.tuning.adaptive * (_STAMP_JITTER_S * ekf.x[VELOCITY + i]) ** 2 * min(stated, 1.0)
        )
        ekf.m.variance[i] += (
            horizontal(lever_arm_frd(ekf)) * noise.second_order_rad2(ekf)
        ) ** 2 * min(ekf.noise.manoeuvre_m_s2, 1.0)
    return vec(ekf.m.variance)


@kernel
def _reset(own: Position, on: Fusion, geodetic: Vector, part: int, miss_m: Vector) -> None:
    """Go to the fix, horizontally (part 0) or vertically (part 1)."""
    ekf = on.ekf
    first, stop = 2 * part, 2 + part
    # A miss that grew while it lasted tells of a wrong velocity, not of a jump in the fixes.
    growth = sub(miss_m, vec(own.first_miss_m))
    speed_error = size(growth, part) / own.rejected_s[part]
    if speed_error > 2.0 and ekf.t - own.reset_t[part] < contract.RELAPSE_S:
        on.lost = True
    # Fixes that leapt away from a sound estimate may be the wrong ones, unless they are back.
    back = size(add(vec(on.dispute.position_ned_m), miss_m), part) < size(miss_m, part) / 2
    leapt = size(growth, part) < size(miss_m, part) / 2 and own.leapt[part]
    on.dispute.position_t[part] = ekf.t
    for i in range(first, stop):
        on.dispute.position_ned_m[i] = (
            0.0 if back else on.dispute.position_ned_m[i] + leapt * miss_m[i]
        )
        ekf.x[POSITION + i] += miss_m[i]
        forget(ekf, POSITION + i, WIDE_POSITION_VARIANCE_M2)
        loosen(ekf, VELOCITY + i, 4 * speed_error * speed_error)
        if part == 0:
            loosen(ekf, ATTITUDE + i, min(speed_error / 25, 0.3) ** 2)
    if part == 0:
        # The fix may be too far off for the anchor's plane.
        earth.place_anchor(ekf.anchor, (geodetic[0], geodetic[1], ekf.anchor.height_m))
        ekf.x[POSITION] = ekf.x[POSITION + 1] = 0.0
        heading.start_searches(on.heading, ekf)
    own.reset_t[part], own.rejected_s[part] = ekf.t, 0.0
    own.white.last_t = -math.inf


@kernel
def _with_height(own: Position, aid: Tally, on: Fusion, geodetic: Vector) -> tuple[Vector, bool]:
    """The fix, with the last height in place of a missing one, and whether to use that.

    An old height is used only once nothing else is known, to keep the estimate on the Earth.
    """
    ekf, given = on.ekf, not math.isnan(geodetic[2])
    if given:
        if math.isnan(own.height_m):
            ekf.anchor.height_m = geodetic[2] + ekf.x[POSITION + 2]
            forget(ekf, POSITION + 2, WIDE_POSITION_VARIANCE_M2)
        own.height_m, own.height_t = geodetic[2], ekf.t
    contract.remark(aid, _NO_HEIGHT, ekf.t - max(own.height_t, ekf.start_t) > _HEIGHTLESS_S)
    lost = ekf.P[POSITION + 2, POSITION + 2] > WIDE_POSITION_VARIANCE_M2
    return (geodetic[0], geodetic[1], 0.0 if math.isnan(own.height_m) else own.height_m), bool(
        given or lost
    )


@kernel
def _has_grown(own: Position, miss_m: Vector, part: int) -> bool:
    """Since the rejection began. The filter's error does; a receiver's jump stays as it is."""
    return size(miss_m, part) > 2 * size(vec(own.first_miss_m), part)


@kernel
def _make_room(own: Position, aid: Tally, on: Fusion, geodetic: Vector, part: int) -> int:
    """Loosen or reset the position, where the fix is to be followed though it does not fit."""
    ekf, first, stop = on.ekf, 2 * part, 2 + part
    square, miss = kalman.distance_squared(ekf.m, first, stop), vec(ekf.m.residual)
    velocity = on.aids[GNSS_VELOCITY]
    alone = ekf.t - velocity.last_sample_t > 1.5 or contract.is_set_aside(velocity, part)
    if alone and (own.rejected_s[part] == 0 or _has_grown(own, miss, part)):
        noise.note_innovation(ekf.noise, part, square / (stop - first), aid.interval_s)
    # The wandering error can jump, and two fixes in a row outweigh a slightly wrong filter.
    leeway = own.recent_wander_variance_m2[first] + _NEAR_M**2 * (own.rejected_s[part] > 0)
    room = 0.0
    if square > _JUMP_SIGMAS**2 and size(miss, part) ** 2 < 25 * leeway:
        room = size(miss, part) ** 2 * (1 / _JUMP_SIGMAS**2 - 1 / square)
    if (
        aid.says.verdict[part] == YIELDS
        or aid.says.verdict[part] == velocity.says.verdict[part] == DISPUTED
    ):
        # They give their place, but do not teach the velocity.
        room += (5 * on.dispute.velocity_m_s[part] * aid.interval_s) ** 2
    # So soon after the start, the first fix is as likely to be the outlier as the later ones.
    timeout_s = min(contract.patience_s(ekf, part, TIMEOUT_S), 0.5 + (ekf.t - ekf.start_t) / 2)
    if not room and square > contract.GATE_SIGMAS**2 and own.rejected_s[part] >= timeout_s:
        _reset(own, on, geodetic, part, miss)
        aid.last_reset_size, aid.reset_t = norm(miss), own.reset_t[0]
        return _WAS_RESET
    for i in range(first, stop):
        loosen(ekf, POSITION + i, room)
    return _LOOSENED if room else 0


@kernel
def _gate(own: Position, aid: Tally, on: Fusion, part: int, miss: Vector) -> bool:
    ekf = on.ekf
    if contract.test(aid, ekf.m, 2 * part, 2 + part) <= 1:
        own.rejected_s[part] = on.doubt_m[part] = 0.0
        return True
    if own.rejected_s[part] == 0:
        own.leapt[part] = contract.has_fixes(on) and ekf.t - ekf.start_t > 2 * TIMEOUT_S
        for i in range(2 * part, 2 + part):
            own.first_miss_m[i] = miss[i]
    own.rejected_s[part] += aid.interval_s * (aid.held_s == 0)
    # Only a fix that has leapt from a sound estimate is likelier wrong than the filter.
    doubtful = not own.leapt[part] or _has_grown(own, miss, part) or ekf.noise.drifting[part]
    on.doubt_m[part] = size(miss, part) * doubtful
    return False


@kernel
def _predict(ekf: Ekf, geodetic: Vector, variance: Vector, age_s: float) -> None:
    model(ekf, earth.to_ned(ekf.anchor, geodetic), age_s)
    put(ekf.m.variance, variance)
    kalman.predict(ekf.P, ekf.m)


@kernel
def fuse(own: Position, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf, m, sigma_ned_m, flat = on.ekf, on.ekf.m, take(values, 3), math.isnan(values[2])
    age_s += ekf.x[DELAY]
    contract.arrive(aid, ekf.t)
    if fixes.is_stale(own.steps, aid, ekf, sigma_ned_m):
        contract.conclude(aid, ekf.t, contract.REJECTED, age_s)
        return
    geodetic, use_height = _with_height(own, aid, on, take(values, 0))
    for i in range(3):
        if _NEW_SOLUTION * sigma_ned_m[i] ** 2 < own.white.stated_variance[i]:
            on.dispute.position_ned_m[i] = 0.0
        own.white.stated_variance[i] = sigma_ned_m[i] * sigma_ned_m[i]
    variance = _split_error(own, ekf, aid.interval_s)
    fixes.testify(own.steps, aid, ekf, take(values, 0), sigma_ned_m, variance, age_s)
    variance = variance[0], variance[1], _UNKNOWN_HEIGHT_SIGMA_M**2 if flat else variance[2]
    used = aid.says.verdict[0] != CONVICTED, use_height and aid.says.verdict[1] != CONVICTED
    _predict(ekf, geodetic, variance, age_s)
    miss, changes = vec(m.residual), 0
    for part in range(2 - flat):
        if used[part] and not aid.held_s:
            changes |= _make_room(own, aid, on, geodetic, part)
    if changes:
        _predict(ekf, geodetic, variance, age_s)

    m.rows -= flat
    speed_variance = max(
        ekf.P[VELOCITY, VELOCITY],
        ekf.P[VELOCITY + 1, VELOCITY + 1],
        ekf.P[VELOCITY + 2, VELOCITY + 2],
    )
    gnss_noise.learn(own.white, ekf, speed_variance * aid.interval_s**2)
    antenna = planar(earth.to_ned(ekf.anchor, geodetic))
    arm, planar_m2 = planar(rotate(ekf.c, lever_arm_frd(ekf))), variance[0] + variance[1]
    planar_m2 += (_STAMP_JITTER_S * horizontal(take(ekf.x, VELOCITY))) ** 2
    if aid.says.verdict[0] < YIELDS:
        search.observe(on.heading.search, ekf, search.PLACE, antenna, planar_m2, arm, age_s)
        track.observe_place(on.heading.track, antenna, planar_m2, arm)

    fused = 0
    for part in range(2):
        if not used[part]:
            kalman.leave_out(m, 2 * part, 2 + part)
            # Those that outvote the fixes all rest on the attitude, and may be wrong together.
            if aid.says.verdict[part] == CONVICTED and not (part and flat):
                on.doubt_m[part] = size(miss, part) / math.sqrt(2)
        elif _gate(own, aid, on, part, miss):
            fused |= 1 << part
    if math.isnan(own.height_m):
        on.doubt_m[1] = _UNKNOWN_HEIGHT_SIGMA_M
    if fused:
        gnss_noise.update(own.white, on)
        if is_settled(ekf):
            noise.learn_aliasing(ekf.noise, aid.interval_s)
    outcome = contract.RESET if changes & _WAS_RESET else contract.FUSED
    contract.conclude(aid, ekf.t, outcome if fused | 2 * flat == 3 else contract.REJECTED, age_s)
    if fused & 1:
        # A bad height counts as a rejection, but is no reason to speak of dead reckoning.
        aid.last_fused_t, aid.rejected_s, aid.frozen_s = ekf.t, 0.0, 0.0


def refined_delay(name: str, row: int, s: Values) -> Refinement:
    key = f"gnss.{name}_delay"
    return Refinement(key, "delay", s[key], np.eye(2)[[row]])


def _refines(_: Position, s: Values) -> list[Refinement]:
    return [
        Refinement("lever_arm", "lever_arm", s["lever_arm"], C_FRD_FLU),
        refined_delay("position", 0, s),
    ]


def _reset_words(_: Position, aid: Tally) -> str:
    return (
        f"the GNSS fixes stayed {aid.last_reset_size:.1f} m from the estimate, so the position was "
        "reset to them"
    )


# fmt: off
_PARAMETERS = (
    P("gnss.position_sigma", "axes", (1.5, 1.5, 3.0), "m",
      "East, north and up, for fixes that come without a sigma.", 1e-4, 1e3),
    P("gnss.position_delay", "number", 0.0, "s",
      "How much older a fix is than its stamp.", -1, 1),
    P("gnss.delay_sigma", "number", 0.03, "s",
      "Uncertainty of the two delays. Above zero, the filter refines them.", 0, 0.5),
)
# fmt: on

AID = Aid(
    "position",
    Position,
    parameters=_PARAMETERS,
    sensor=Sensor(
        Kind.POSITION,
        _check,
        lambda s: np.abs(enu_ned(s["gnss.position_sigma"])),
        delay=("gnss.position_delay", DELAY),
    ),
    fuse=fuse,
    linearise=lambda _, ekf: model(ekf, ZERO, 0.0),
    rejecting_after_s=1.5,
    title="the GNSS fix",
    alerts=(
        Alert(
            "fixes_rejected",
            REJECTING,
            "GNSS fixes are far from the estimate and are being rejected",
        ),
        Alert("no_height", _NO_HEIGHT, "the GNSS fixes have no height, so it drifts"),
        Alert("position_reset", WAS_RESET, _reset_words),
    ),
    refines=_refines,
)
