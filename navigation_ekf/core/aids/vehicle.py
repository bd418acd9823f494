"""The motion constraint of a kind of vehicle, named by the user or found by `vehicle_evidence`.

It is an assumption, so a lane that leaves it out pays next to nothing: it ends as soon as the other
sensors or the IMU say otherwise.
"""

import math
from collections.abc import Sequence

from navigation_ekf.core.aids import (
    body,
    fusion,
    gate,
    vehicle_evidence,
    vehicle_models,
    vehicle_prior,
)
from navigation_ekf.core.aids.declaration import (
    ASSUMPTION_PRICE,
    OWN,
    Aid,
    Alert,
    Refinement,
    Signal,
)
from navigation_ekf.core.aids.fusion import FRESH_S, MOTION, VELOCITIES, VERTICAL, Fusion
from navigation_ekf.core.aids.vehicle_evidence import Test, evidence
from navigation_ekf.core.aids.vehicle_models import (
    ANY,
    AUTO,
    MISFIT_S,
    MULTIROTOR,
    ROW_SIGMAS,
    SIZE,
    VEHICLES,
    WALKS,
    WHEELED,
    WINDOW_S,
    Rows,
)
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import (
    KNOWN,
    OWN_FRAME,
    UNKNOWN,
    Ekf,
    Mark,
    means_since,
    since_s,
    speed_m_s,
    true_force,
    true_rate,
)
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, ACCEL_SHORT, ATTITUDE, YAW
from navigation_ekf.core.ekf.priors import WIND_SLOT, Priors
from navigation_ekf.core.geometry.algebra import ZERO, cross, rotate, sub, unrotate, vec
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats, several

_ROUGHEST_YAW_RAD = 0.2
_TEST_VARIANCE_FACTOR = 9.0  # the test has taken the filter's lasting errors for noise
_DISPROVEN, _PROVEN, _CERTAIN = -4.0, 4.0, 20.0  # log-likelihood ratios
_MISFITS = OWN


class Vehicle(Struct):
    asked: int
    slot: int  # of the coefficients
    kind: int  # in use
    mark: Mark
    states: Array = floats(SIZE)
    rows: Rows
    prior: vehicle_prior.Prior
    tests: Sequence[Test] = several(Test, AUTO)


def _configure(own: Vehicle, s: Values, priors: Priors) -> None:
    own.asked = VEHICLES.index(s["vehicle"])
    own.slot = priors.declare("vehicle", [0.0] * 4, calibration=False)
    own.prior.slot = priors.declare("usual_velocity", [0.0] * 3, calibration=False)


@kernel
def _choose(own: Vehicle, rolls: bool, flies: bool) -> int:
    """The tightest constraint that the data bear out. Wheels that roll are evidence too."""
    if own.asked != AUTO:
        kind = WHEELED if own.asked == ANY and rolls else own.asked
        return kind if kind != ANY and evidence(own.tests[kind], kind) > _DISPROVEN else ANY
    # One that flies nose first fits the others for a while; none of those fits its model.
    if evidence(own.tests[MULTIROTOR], MULTIROTOR) > _CERTAIN / (1 + (own.kind == MULTIROTOR)):
        return MULTIROTOR
    for kind in range(WHEELED + (flies and not rolls), AUTO):
        needed = _DISPROVEN if rolls and kind == WHEELED else _PROVEN * (kind != own.kind)
        if evidence(own.tests[kind], kind) > needed:
            return kind
    return ANY


@kernel
def _begin(own: Vehicle, e: Ekf) -> None:
    """Give the coefficients, and the wind, what the test has found."""
    test, kind = own.tests[own.kind], own.kind
    first = resets.use(e, own.slot)
    for i in range(4):
        e.tuning.walk_psd[own.slot + i] = WALKS[kind - 1][i] ** 2
        prior = vehicle_models.SIGMAS[kind - 1][i] ** 2
        e.tuning.expected[own.slot + i] = vehicle_models.MEANS[kind - 1][i]
        e.tuning.variance[own.slot + i] = prior
        variance = min(prior, _TEST_VARIANCE_FACTOR * test.P[i, i])
        resets.offset(e, first + i, test.x[i] - e.x[first + i], variance)
    if kind != WHEELED and not e.state_of[WIND_SLOT]:
        wind = resets.use(e, WIND_SLOT)
        for i in range(2):
            variance = min(e.P[wind + i, wind + i], _TEST_VARIANCE_FACTOR * test.P[4 + i, 4 + i])
            resets.offset(e, wind + i, test.x[4 + i], variance)


@kernel
def _tick(own: Vehicle, on: Fusion) -> None:
    e, m, rows, span_s = on.ekf, on.ekf.m, own.rows, since_s(on.ekf, own.mark)
    if span_s < WINDOW_S - 0.01:
        return
    gyro, accel = means_since(e, own.mark)
    rate, force, rolls = true_rate(e, gyro), true_force(e, accel), e.t - on.rolling_t < FRESH_S
    pointed = e.heading == KNOWN and e.P[YAW, YAW] < _ROUGHEST_YAW_RAD**2
    in_doubt = on.suspects & on.sensors and e.t - on.misfit_t < 0.5
    vouched = pointed and fusion.is_located(on) and not in_doubt
    vehicle_prior.follow_turn(own.prior, rotate(e.c, rate)[2] * span_s)
    if e.t - max(on.located_t, on.health[VELOCITIES].fused_t) < 1.2:
        vehicle_prior.learn(own.prior, on, span_s)
    elif own.asked != ANY and not (on.noise.at_rest or e.t - on.sideways_t < 1.0):
        vehicle_prior.fuse(own.prior, on, 1)
    stake = unrotate(e.c, vec(on.span.acceleration_ned_m_s2))
    for kind in range(WHEELED, AUTO):
        if not own.tests[kind].noise_ratio[0]:
            vehicle_evidence.start(own.tests[kind], kind, e)
        wanted = own.asked in (AUTO, kind) or (own.asked == ANY and rolls and kind == WHEELED)
        if wanted and vouched and not on.noise.at_rest:
            vehicle_evidence.step(own.tests[kind], rows, kind, e, rate, force, stake, span_s)
    rolled = own.kind == WHEELED and on.rolling_t > -math.inf
    kind = _choose(own, rolls or rolled, e.t - on.flying_t < FRESH_S)
    if kind != own.kind:
        own.kind = kind
        if kind != ANY:
            _begin(own, e)
    on.cannot_strafe = kind == WHEELED and not fusion.is_excluded(on, 0)
    fusion.remark(on, _MISFITS, kind == ANY and ANY != own.asked != AUTO)
    # A kind that is known may settle a rough heading; one that was found must not be led by it.
    known = rolls or own.asked != AUTO
    applies = pointed or e.heading == OWN_FRAME or (known and e.heading != UNKNOWN)
    shown = known or vehicle_evidence.was_shown_at(own.tests[kind], speed_m_s(e))
    applies &= kind != ANY and shown
    # A sensor that measures the motion sideways knows better than any rule.
    if not applies or on.noise.at_rest or (e.t - on.sideways_t < 1.0 and kind != WHEELED):
        return
    first = resets.use(e, own.slot)
    for i in range(4):
        own.states[i] = e.x[first + i]
    own.states[4], own.states[5], _ = body.wind_ned(e)
    vehicle_models.linearise(rows, kind, own.states, e, rate, force)
    if not vehicle_evidence.applies(kind, rows, e):
        return
    kalman.begin(e)
    for i in range(1 * (e.t - on.sideways_t < 1.0), 2):
        direction = vec(rows.by_velocity[i])
        point = ZERO if kind == WHEELED else vec(e.tuning.imu_position_frd_m)
        body.velocity_jacobian(e, i, direction, point)
        # In its own frame nothing can show the coefficients, and their doubt would let it slide.
        for j in range(4 * (e.heading == KNOWN)):
            m.H[i, first + j] = rows.by_own[i, j]
        if kind != WHEELED:
            wind, axis = int(e.state_of[WIND_SLOT]), i + (kind != MULTIROTOR)
            air = sub(vec(e.held.velocity_ned_m_s), body.wind_ned(e))
            kalman.set_jacobian(m, i, ATTITUDE, cross(rotate(e.c, direction), air))
            m.H[i, wind], m.H[i, wind + 1] = rows.by_own[i, 4], rows.by_own[i, 5]
            m.H[i, ACCEL_BIAS + axis] = m.H[i, ACCEL_SHORT + axis] = -rows.by_force[i]
        m.residual[i] = rows.residual[i]
        m.variance[i] = ROW_SIGMAS[kind - 1] ** 2 * own.tests[kind].noise_ratio[i]
    gate.fuse(on, 0, 3, gate.NOTHING)


def _refines(own: Vehicle, _: Values) -> list[Refinement]:
    return [] if own.kind in (ANY, WHEELED) else [body.WIND_REFINEMENT]


# fmt: off
_PARAMETERS = (
    P("vehicle", "text", "auto", "",
      "Adds that vehicle's motion constraint, which lets go when the data contradict it. `auto` "
      "finds the kind that fits.",
      choices=VEHICLES),
)
# fmt: on

AID = Aid(
    "vehicle",
    Vehicle,
    (
        Signal(MOTION | VERTICAL, 1.0, MISFIT_S, price=ASSUMPTION_PRICE),
        Signal(MOTION | VERTICAL, 1.0, vehicle_prior.SCATTER_S, price=ASSUMPTION_PRICE),
    ),
    _configure,
    _PARAMETERS,
    selectable=False,
    tick=_tick,
    alerts=(
        Alert(
            "vehicle_rejected",
            _MISFITS,
            "the motion does not fit the kind of vehicle, so its constraint is not "
            "used; check vehicle and imu.rotation",
        ),
    ),
    refines=_refines,
)
