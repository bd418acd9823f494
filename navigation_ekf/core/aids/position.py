"""GNSS position at the antenna (thesis 3.35 and 3.37): y = p + C l + b.

A receiver's stated sigma is mostly an error that lasts for minutes, and does not average away. That
is the Gauss-Markov state b, kept in units of its sigma. The white noise on top of it is learned.
Horizontal and vertical are two signals, since a height often fails alone.
"""

import math

import numpy as np

from navigation_ekf.core.aids import body, fusion, gate, jumps
from navigation_ekf.core.aids.declaration import (
    INVALID,
    NO_FIX,
    OWN,
    REJECTING,
    USABLE,
    Aid,
    Alert,
    Refinement,
    Sensor,
    Signal,
)
from navigation_ekf.core.aids.fusion import FIXES, MOTION, VERTICAL, Fusion
from navigation_ekf.core.aids.jumps import Jump
from navigation_ekf.core.alignment import heading, search
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import Ekf, lever_arm_frd, planar_variance
from navigation_ekf.core.ekf.layout import DELAY, POSITION, VELOCITY
from navigation_ekf.core.ekf.priors import FIX_ERROR, HEIGHT_ERROR, Priors
from navigation_ekf.core.ekf.resets import WIDE_POSITION_VARIANCE_M2
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    clamp,
    cross,
    horizontal,
    norm,
    planar,
    put,
    rotate,
    scale,
    sub,
    take,
    turned,
    vec,
)
from navigation_ekf.core.geometry.frames import C_FRD_FLU, enu_ned
from navigation_ekf.core.noise import measurement
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats, several

_LASTING_SHARE, _LASTS_S = 0.8, 60.0  # of the stated sigma
_FLOOR_PSD = 1 / (32 * _LASTS_S)  # keeps half of that sigma, however long the fixes are averaged
_LEAST_WHITE = 0.005  # of the stated variance
_NEW_KIND = 1.5  # of fix: the ratio of its sigma to the last
_NEW_SOLUTION = 3.0  # a sigma so much smaller owes nothing to the fixes before it
_STAMP_JITTER_S = 0.01
_TRAILING_S2 = 0.45  # a receiver's own filter falls behind by this times the acceleration
_HIGHEST_M = 1e5
_UNKNOWN_HEIGHT_M = 1000.0
_NOTICE_S = 30.0
_NO_HEIGHT, _HELD_BACK, _JUMPED = OWN, 2 * OWN, 4 * OWN


class Position(Struct):
    slot: int
    sigma_m: Array = floats(3)  # as stated, held until the kind of fix changes
    lasting_m: Array = floats(3, 3)  # turns b into metres
    height_m: float = math.nan  # the last that a fix had
    height_t: float = -math.inf
    last_m: complex  # the last fix, and the step to it
    step_m: complex
    fixes: int  # in a row that were no repeats
    jumps: list[Jump] = several(Jump, 2)


def _configure(own: Position, s: Values, priors: Priors) -> None:
    sources = FIX_ERROR, FIX_ERROR, HEIGHT_ERROR
    sigma = np.full(3, 1.0 * s["adaptive"])
    own.slot = priors.declare(
        "fix_error", sigma, lasts_s=_LASTS_S, calibration=False, source=sources
    )


@kernel
def _check(values: Array) -> int:
    lat, lon, height = vec(values)
    if math.isnan(lat) or (abs(lat) < 1e-12 and abs(lon) < 1e-12):
        return NO_FIX
    on_earth = abs(lat) <= math.pi / 2 and abs(lon) <= 2 * math.pi and not abs(height) >= _HIGHEST_M
    return USABLE if on_earth else INVALID


@kernel
def _arm_ned(e: Ekf, age_s: float) -> Vector:
    lever = lever_arm_frd(e)
    return rotate(e.c, add_scaled(lever, cross(vec(e.rate_frd_rad_s), lever), -age_s))


@kernel
def _miss_m(e: Ekf, antenna_ned_m: Vector, age_s: float) -> Vector:
    travel = scale(add_scaled(take(e.x, VELOCITY), vec(e.acceleration_ned_m_s2), -age_s / 2), age_s)
    return sub(antenna_ned_m, add(sub(take(e.x, POSITION), travel), _arm_ned(e, age_s)))


@kernel
def model(e: Ekf, antenna_ned_m: Vector, age_s: float) -> None:
    kalman.begin(e)
    put(e.m.residual, _miss_m(e, antenna_ned_m, age_s))
    for i in range(3):
        e.m.H[i, POSITION + i], e.m.H[i, VELOCITY + i] = 1.0, -age_s


@kernel
def _follow_sigmas(
    own: Position, on: Fusion, state: int, sigma: Vector, correlation: Vector
) -> None:
    """Another kind of fix has another error, so the step between the two is no motion."""
    e, factor = on.ekf, own.lasting_m
    changed = False
    for i in range(3):
        ratio = own.sigma_m[i] / sigma[i]
        if not 1 / _NEW_KIND < ratio < _NEW_KIND:
            if ratio > _NEW_SOLUTION:
                jumps.start_anew(own.jumps[i // 2], on, i // 2, True)
            if ratio:
                resets.renew(e, state + i, min(ratio, 1 / ratio))
            own.sigma_m[i], changed = sigma[i], True
    if changed:
        heading.forget_place(on.heading)
        scales = on.noise.monitor.scale
        scales[FIX_ERROR] = scales[HEIGHT_ERROR] = 1.0
        for signal in range(2):
            measurement.restart(on.health[signal].white)
    # The Cholesky factor of the correlations, which are kept clear of ±1.
    ne, nd, ed = correlation
    ne, nd, ed = (0.0, 0.0, 0.0) if math.isnan(ne + nd + ed) else (clamp(ne, -0.99, 0.99), nd, ed)
    east = math.sqrt(1 - ne * ne)
    down = clamp(nd, -0.7, 0.7), clamp((ed - ne * nd) / east, -0.7, 0.7)
    if changed or abs(factor[1, 0] - ne * _LASTING_SHARE * own.sigma_m[1]) > own.sigma_m[1] / 4:
        put(factor[0], (_LASTING_SHARE * own.sigma_m[0], 0.0, 0.0))
        put(factor[1], scale((ne, east, 0.0), _LASTING_SHARE * own.sigma_m[1]))
        rest = math.sqrt(1 - down[0] ** 2 - down[1] ** 2)
        put(factor[2], scale((down[0], down[1], rest), _LASTING_SHARE * own.sigma_m[2]))


@kernel
def _bound_noise(own: Position, on: Fusion, fix_m: complex, sigma_m: Vector) -> None:
    step_m, own.last_m = fix_m - own.last_m, fix_m
    bend_m, own.step_m = step_m - own.step_m, step_m
    own.fixes = (own.fixes + 1) * (not on.held_s)
    if own.fixes > 2 and on.ekf.tuning.adaptive:
        measurement.bound(on.health[FIXES].white, (abs(bend_m) / horizontal(sigma_m)) ** 2)


@kernel
def _go_to(e: Ekf, geodetic: Vector, age_s: float, variance_m2: float, reason: int) -> None:
    # Twice, since far from the anchor metres are no longer in proportion to degrees.
    for _ in range(2):
        miss = _miss_m(e, earth.to_ned(e.anchor, geodetic), age_s)
        resets.position(e, miss, (variance_m2, variance_m2, variance_m2), reason)


@kernel
def _locate(on: Fusion, geodetic: Vector, sigma_m: float, age_s: float, first_height: bool) -> None:
    """Go to the first fix; or, in a `map` that poses have started, put that on the Earth."""
    e, wide = on.ekf, WIDE_POSITION_VARIANCE_M2
    miss = _miss_m(e, earth.to_ned(e.anchor, geodetic), age_s)
    anchoring_sigma_m = max(sigma_m, math.sqrt(planar_variance(e, POSITION)))
    if on.placed and on.origin_sigma_m > _NEW_SOLUTION * anchoring_sigma_m:
        here = earth.to_geodetic(e.anchor, ZERO)
        in_map = earth.in_map(vec(on.origin), on.map_yaw_rad, here)[0]
        _go_to(e, geodetic, age_s, 0.0, resets.TO_POSITION)
        back = turned(scale(in_map, -1.0), (0.0, 0.0, -on.map_yaw_rad))
        put(on.origin, earth.to_geodetic(e.anchor, back))
        on.origin_sigma_m, on.tentative = sigma_m, False
        return
    if body.gives_up_place(on, horizontal(miss), sigma_m):
        _go_to(e, geodetic, age_s, wide, resets.TO_POSITION if on.placed else resets.START)
        heading.start_searches(on.heading, e)
    elif first_height:
        # A pose that is given seldom has a height.
        resets.position(e, (0.0, 0.0, miss[2]), (0.0, 0.0, wide), resets.TO_POSITION)
    if math.isinf(on.origin_sigma_m):
        put(on.origin, geodetic)
        on.origin_sigma_m = 0.0
    on.placed, on.tentative = True, False


@kernel
def fuse(own: Position, on: Fusion, values: Array) -> None:
    e, m, flat = on.ekf, on.ekf.m, math.isnan(values[2])
    age_s, sigma_m, state = on.age_s + e.x[DELAY], take(values, 3), resets.use(e, own.slot)
    known = not math.isnan(own.height_m)
    geodetic = values[0], values[1], values[2] if not flat else own.height_m if known else 0.0
    heading.meet_receiver(on.heading, e)
    if not on.placed or on.tentative or on.origin_sigma_m or not (flat or known):
        first_height = not flat and (on.tentative or not known)
        _locate(on, geodetic, max(sigma_m[0], sigma_m[1]), age_s, first_height)
    if not flat:
        own.height_m, own.height_t = values[2], e.t
    if e.t - on.health[FIXES].t > jumps.TIMEOUT_S:
        for part in range(2):
            jumps.start_anew(own.jumps[part], on, part, False)
    _follow_sigmas(own, on, state, sigma_m, take(values, 6))

    held_back = add(vec(own.jumps[0].held_back_m), vec(own.jumps[1].held_back_m))
    antenna = sub(earth.to_ned(e.anchor, geodetic), held_back)
    _bound_noise(own, on, planar(antenna), sigma_m)
    model(e, antenna, age_s)
    put(m.residual, sub(vec(m.residual), rotate(own.lasting_m, take(e.x, state))))
    trailing_m = _TRAILING_S2 * norm(vec(on.span.acceleration_ned_m_s2))
    for i in range(3):
        stated = sigma_m[i] * sigma_m[i]
        kalman.set_jacobian(m, i, state, take(own.lasting_m[i], 0))
        # A precise receiver needs no smoothing, and its stamps are exact.
        by_motion = trailing_m**2 * (i < 2) + (_STAMP_JITTER_S * e.x[VELOCITY + i]) ** 2
        m.variance[i] = stated * gate.noise_ratio(on, i // 2)
        m.variance[i] += by_motion * min(stated, 1.0) * e.tuning.adaptive
        # An error that has just grown is not in b yet.
        m.variance[i] += max(sigma_m[i] - own.sigma_m[i], 0.0) ** 2
    if flat:
        # The last height only keeps the estimate on the Earth, once nothing else is known.
        m.variance[2] = _UNKNOWN_HEIGHT_M**2
        if e.P[POSITION + 2, POSITION + 2] < WIDE_POSITION_VARIANCE_M2:
            m.residual[2] = math.nan
    miss, white_m2 = vec(m.residual), m.variance[0] + m.variance[1]
    # A miss within the stated sigma is first of all the receiver's own.
    calm = e.t - max(on.recovered_t, on.health[FIXES].recovered_t) > jumps.TIMEOUT_S
    own_fault = norm(miss) < 3 * norm(sigma_m) and calm and e.tuning.adaptive
    fused = gate.fuse(on, 0, 2, (state if own_fault else POSITION, 3))
    for part in range(2 - flat):
        if jumps.follow(own.jumps[part], on, part, miss, own.lasting_m[2 * part, 2 * part]):
            for i in range(2 * part, 2 + part):
                resets.renew(e, state + i, 0.5)
    if math.isnan(own.height_m):
        on.doubt_m2[2] = _UNKNOWN_HEIGHT_M**2
    if fused & 1:
        on.located_t = e.t
        wander = own.lasting_m[0, 0] ** 2 * e.tuning.walk_psd[own.slot]
        on.heading.wander_psd = wander * on.noise.monitor.scale[FIX_ERROR]
        on.noise.floor_psd = own.lasting_m[0, 0] ** 2 * _FLOOR_PSD * e.tuning.adaptive
    if fused & 1 or gate.may_blame_heading(on, on.first_signal):
        white_m2 += (_STAMP_JITTER_S * horizontal(take(e.x, VELOCITY))) ** 2
        sample = antenna[0], antenna[1], white_m2
        heading.observe(on.heading, e, on.span, search.PLACE, sample, _arm_ned(e, age_s), age_s)
    fusion.remark(on, _NO_HEIGHT, e.t - max(own.height_t, e.start_t) > jumps.TIMEOUT_S)
    fusion.remark(on, _HELD_BACK, held_back != ZERO)
    jumped = own.jumps[0].size_m > jumps.HARMLESS_M and e.t - own.jumps[0].reset_t < _NOTICE_S
    fusion.remark(on, _JUMPED, jumped or norm(vec(own.jumps[0].doubt_m)) > 0)


def _refines(_: Position, s: Values) -> list[Refinement]:
    return [
        Refinement("lever_arm", "lever_arm", s["lever_arm"], C_FRD_FLU),
        Refinement("gnss.position_delay", "delay", s["gnss.position_delay"], [[1.0]]),
    ]


def _reset_words(own: Position) -> str:
    return (
        f"the GNSS fixes jumped by {own.jumps[0].size_m:.1f} m and stayed, so the position was "
        "reset to them; its sigma covers the old place too"
    )


_REJECTED = "GNSS fixes are far from the estimate and are being rejected"
# fmt: off
_PARAMETERS = (
    P("gnss.position_sigma", "axes", (1.5, 1.5, 3.0), "m",
      "East, north and up, for fixes that come without a sigma.", 1e-4, 1e3),
    P("gnss.sigma_scale", "number", 1.0, "",
      "A factor on the sigmas that the receiver states for its fixes and velocities.", 1e-3, 1e3),
    P("gnss.position_delay", "number", 0.0, "s",
      "How much older a fix is than its stamp.", -1, 1),
    P("gnss.delay_sigma", "number", 0.03, "s",
      "Uncertainty of the two delays. Above zero, the filter refines them.", 0, 0.5),
)
# fmt: on

AID = Aid(
    "position",
    Position,
    (Signal(MOTION, _LEAST_WHITE), Signal(VERTICAL, _LEAST_WHITE)),
    _configure,
    _PARAMETERS,
    sensor=Sensor(
        Kind.POSITION,
        _check,
        lambda s: np.abs(enu_ned(s["gnss.position_sigma"])),
        delay="gnss.position_delay",
    ),
    fuse=fuse,
    linearise=lambda _, on: model(on.ekf, ZERO, 0.0),
    title="the GNSS fix",
    alerts=(
        Alert("fixes_rejected", REJECTING, _REJECTED),
        Alert("fixes_rejected", _HELD_BACK, _REJECTED),
        Alert("no_height", _NO_HEIGHT, "the GNSS fixes have no height, so it drifts"),
        Alert("position_reset", _JUMPED, _reset_words),
    ),
    refines=_refines,
)
