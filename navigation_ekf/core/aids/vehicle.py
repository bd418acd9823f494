"""The motion constraint of a kind of vehicle, named by the user or found by `vehicle_trial`.

The constraint is on probation until it has fitted for three seconds while other sensors vouched
for the filter, and goes back on probation after a second of rejection. Its noise follows its
innovations, so one that fits badly counts for little.
"""

from collections.abc import Sequence

from navigation_ekf.core.aids import contract, motion, vehicle_models, vehicle_trial
from navigation_ekf.core.aids.contract import Fusion, Mark, Tally
from navigation_ekf.core.aids.declaration import OWN, REJECTING, Aid, Alert, Refinement
from navigation_ekf.core.aids.vehicle_models import (
    ANY,
    AUTO,
    FIXED_WING,
    MEANS,
    MISFIT_S,
    MULTIROTOR,
    ROW_SIGMAS,
    SIGMAS,
    VEHICLES,
    WALKS,
    WHEELED,
    WINDOW_S,
)
from navigation_ekf.core.aids.vehicle_trial import Trial
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import forget
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import YAW
from navigation_ekf.core.ekf.tuning import Priors
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, several

_NOISE_FIT_S, _QUIETEST, _NOISIEST = 10.0, 0.5, 25.0
_PROBATION_S = 3.0
_PATIENCE_S = 1.0
_TIMEOUT_S = 15.0
_ROUGHEST_YAW_RAD = 0.2
_ROLLING_LASTS_S = 5.0
_UPSET = 4.0  # a filter so surprised by the receiver is no judge
_TRIAL_VARIANCE_FACTOR = 9.0  # the trial has taken the filter's lasting errors for noise
_NAMED = OWN
_DISPROVEN, _PROVEN, _CERTAIN = -4.0, 4.0, 20.0  # log-likelihood ratios


class Vehicle(Struct):
    asked: int
    kind: int  # in use
    coefficients: int  # the first of their states
    mark: Mark
    fitted_s: float
    trials: Sequence[Trial] = several(Trial, AUTO)


def _configure(own: Vehicle, s: Values, priors: Priors) -> None:
    own.asked = VEHICLES.index(s["vehicle"])
    own.coefficients = priors.declare("vehicle", SIGMAS[ANY])


@kernel
def _choose(own: Vehicle, on: Fusion) -> int:
    """The tightest constraint that the data bear out. Wheels that roll are evidence too."""
    rolls = on.ekf.t - on.rolling_t < _ROLLING_LASTS_S
    if own.asked != AUTO:
        return WHEELED if own.asked == ANY and (rolls or own.kind) else own.asked
    # One that flies nose first fits the others for a while; none of those fits its model.
    if vehicle_trial.evidence(own.trials[MULTIROTOR], MULTIROTOR) > _CERTAIN / (
        1 + (own.kind == MULTIROTOR)
    ):
        return MULTIROTOR
    for kind in range(WHEELED, AUTO):
        needed = _DISPROVEN if rolls and kind == WHEELED else _PROVEN * (kind != own.kind)
        if vehicle_trial.evidence(own.trials[kind], kind) > needed:
            return kind
    return ANY


@kernel
def _begin(own: Vehicle, aid: Tally, ekf: Ekf, kind: int) -> None:
    """Give the coefficients the priors of this kind, moved to what its trial has found."""
    tuning, trial = ekf.tuning, own.trials[kind]
    tried = trial.noise_ratio > 0 and kind != own.kind
    own.kind, own.fitted_s = kind, 0.0
    aid.noise_ratio, aid.rejected_s = trial.noise_ratio if tried else 1.0, 0.0
    for i in range(6):
        state = vehicle_trial.state_of(own.coefficients, i)
        if i < 4:
            tuning.prior_mean[state], tuning.prior_variance[state] = (
                MEANS[kind][i],
                SIGMAS[kind][i] ** 2,
            )
            tuning.walk_psd[state] = WALKS[kind][i] ** 2
        variance = tuning.prior_variance[state]
        ekf.x[state] = trial.x[i] if tried else tuning.prior_mean[state]
        forget(
            ekf, state, min(variance, _TRIAL_VARIANCE_FACTOR * trial.P[i, i]) if tried else variance
        )


@kernel
def _tick(own: Vehicle, aid: Tally, on: Fusion) -> None:
    ekf, m, c = on.ekf, on.ekf.m, own.coefficients
    if contract.since_s(ekf, own.mark) < WINDOW_S - 0.01:
        return
    gyro, accel = contract.means_since(ekf, own.mark)
    pointed = ekf.heading_known and ekf.P[YAW, YAW] < _ROUGHEST_YAW_RAD**2
    vouched = contract.has_fixes(on)
    if own.asked == AUTO and pointed and vouched and ekf.noise.surprise[0] < _UPSET:
        for kind in range(WHEELED, AUTO):
            vehicle_trial.step(own.trials[kind], kind, c, ekf, gyro, accel)
    kind, rolls = _choose(own, on), ekf.t - on.rolling_t < _ROLLING_LASTS_S
    if kind != own.kind:
        _begin(own, aid, ekf, kind)
        own.fitted_s = _PROBATION_S * ((own.asked == AUTO and not rolls) or ekf.in_own_frame)
    # A sensor that measures the motion sideways knows better than any rule.
    applies = kind != ANY and (own.asked != ANY or rolls) and ekf.t - on.sideways_t > _PATIENCE_S
    # A kind that is known may settle a rough heading; one that was found must not be led by it.
    pointed |= ekf.in_own_frame or (ekf.heading_known and (rolls or own.asked != AUTO))
    if not (applies and pointed and vehicle_models.is_under_way(kind, ekf)):
        return
    contract.arrive(aid, ekf.t)
    if aid.rejected_s >= _TIMEOUT_S and vouched:
        _begin(own, aid, ekf, kind)
        contract.count_reset(aid, 0.0)
    vehicle_models.model(kind, c, ekf, gyro, accel)
    if ekf.in_own_frame:
        # Nothing can show the coefficients here, and their doubt would let the vehicle slide.
        for i in range(4):
            m.H[0, c + i] = m.H[1, c + i] = 0.0
    m.variance[0] = m.variance[1] = ROW_SIGMAS[kind] ** 2 * aid.noise_ratio
    kalman.predict(ekf.P, ekf.m)
    fits = contract.test(aid, ekf.m, 0, 2) <= 1
    if vouched:
        contract.fit_noise(aid, ekf, _NOISE_FIT_S, _QUIETEST, _NOISIEST)
    if fits and (vouched or rolls):
        own.fitted_s += aid.interval_s
    elif not fits and (aid.rejected_s >= _PATIENCE_S or own.fitted_s < _PROBATION_S):
        own.fitted_s = 0.0
    if fits and own.fitted_s >= _PROBATION_S:
        for i in range(2):
            m.S[i, i] += m.variance[i] * (MISFIT_S / WINDOW_S - 1)
        contract.update(on)
        contract.conclude(aid, ekf.t, contract.FUSED, 0.0)
    elif not fits:
        contract.conclude(aid, ekf.t, contract.REJECTED, 0.0)
    contract.remark(aid, _NAMED, own.asked != AUTO)


def _refines(own: Vehicle, _: Values) -> list[Refinement]:
    return [motion.WIND_REFINEMENT] if own.kind in (FIXED_WING, MULTIROTOR) else []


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
    _configure,
    _PARAMETERS,
    selectable=False,
    tick=_tick,
    rejecting_after_s=10.0,
    alerts=(
        Alert(
            "vehicle_rejected",
            REJECTING | _NAMED,
            "the motion does not fit the kind of vehicle, so its constraint is not "
            "used; check vehicle and imu.rotation",
        ),
    ),
    refines=_refines,
)
