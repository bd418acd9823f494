"""Wheel odometry: y = (1 + s) times the body origin's velocity, and (1 + k) times its yaw rate.

A skid-steered robot turns less than its wheels say, so k is wide. Most drivers send a sideways
speed of zero whatever happens, so that counts as a measurement only once it has been something
else.
"""

import math

from navigation_ekf.core.aids import body, gate
from navigation_ekf.core.aids.declaration import (
    REJECTING,
    Aid,
    Alert,
    Refinement,
    Sensor,
    Signal,
    check_number,
    stopped,
)
from navigation_ekf.core.aids.fusion import DIRECTION, MOTION, Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import OWN_FRAME, Ekf, Mark, means_since, since_s, true_rate
from navigation_ekf.core.ekf.layout import GYRO_BIAS, GYRO_SHORT, VELOCITY
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import ZERO, scale, unit, vec
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

_TITLE = "wheel odometry"
_SCALE, _DELAY, TURN_SCALE = range(3)  # within its block
_SCALE_SIGMA, _SCALE_WALK = 0.05, 2e-4  # the walks per √s
_TURN_SCALE_SIGMA, _TURN_SCALE_WALK = 0.4, 3e-3
_CLEAR_M_S = 0.12
_TURN_WINDOW_S = 1.0
_TURN_SIGMA_RAD_S, _TURN_PER_M, _SKID_SHARE = 0.001, 0.02, 0.2


class Wheel(Struct):
    slot: int
    strafes: bool
    held_m_s: Array = floats(2)  # for the Jacobian, since noise in that would shrink the scale
    # The turn since the mark.
    mark: Mark
    rate_sum_rad_s: float
    rates: int


def _configure(own: Wheel, _: Values, priors: Priors) -> None:
    own.slot = priors.declare(
        "wheel",
        (_SCALE_SIGMA, body.DELAY_SIGMA_S, _TURN_SCALE_SIGMA),
        walk=(_SCALE_WALK, 0.0, _TURN_SCALE_WALK),
        calibration=(False, True, False),
    )


@kernel
def model(own: Wheel, e: Ekf, ahead_m_s: float, right_m_s: float, age_s: float) -> None:
    m, state = e.m, resets.use(e, own.slot)
    kalman.begin(e)
    gain, speeding_up = 1 + e.x[state + _SCALE], body.speeding_up_frd(e)
    u = body.velocity_frd(e, ZERO, vec(e.rate_frd_rad_s), age_s + e.x[state + _DELAY])
    for i, measured in enumerate((ahead_m_s, right_m_s)):
        m.residual[i] = measured - gain * u[i]
        body.velocity_jacobian(e, i, scale(unit(i), gain), ZERO)
        if abs(measured - own.held_m_s[i]) > _CLEAR_M_S or measured == 0:
            own.held_m_s[i] = measured
        # Where no fix has shown it, only the estimate itself keeps the scale unobservable.
        speed_m_s = u[i] * (measured != 0) if e.heading == OWN_FRAME else own.held_m_s[i] / gain
        m.H[i, state + _SCALE] = speed_m_s
        m.H[i, state + _DELAY] = -gain * speeding_up[i]


@kernel
def _fuse_turn(own: Wheel, on: Fusion, speed_m_s: float, rate_rad_s: float) -> None:
    """Over a second, since the wheels' rate is noisy and lags."""
    e, m, state = on.ekf, on.ekf.m, resets.use(on.ekf, own.slot)
    own.rate_sum_rad_s, own.rates = own.rate_sum_rad_s + rate_rad_s, own.rates + 1
    span_s = since_s(e, own.mark)
    if span_s < _TURN_WINDOW_S:
        return
    measured, gain = own.rate_sum_rad_s / own.rates, 1 + e.x[state + TURN_SCALE]
    rate = true_rate(e, means_since(e, own.mark)[0])[2]
    own.rate_sum_rad_s, own.rates = 0.0, 0
    if span_s < 2 * _TURN_WINDOW_S:
        kalman.begin(e)
        m.residual[0], m.H[0, state + TURN_SCALE] = measured - gain * rate, measured / gain
        m.H[0, GYRO_BIAS + 2] = m.H[0, GYRO_SHORT + 2] = -gain
        skid = _SKID_SHARE * max(abs(measured), abs(e.held.imu[2]))
        slip = (_TURN_PER_M * speed_m_s) ** 2 + skid**2
        m.variance[0] = (_TURN_SIGMA_RAD_S**2 + slip) * gate.noise_ratio(on, 1)
        gate.fuse(on, 1, 3, gate.NOTHING)


@kernel
def fuse(own: Wheel, on: Fusion, values: Array) -> None:
    e, m, ahead_m_s, right_m_s = on.ekf, on.ekf.m, values[0], values[3]
    own.strafes |= abs(right_m_s) > 0
    right_m_s = right_m_s if own.strafes else math.nan
    gain = 1 + e.x[resets.use(e, own.slot) + _SCALE]
    velocity = ahead_m_s / gain, 0.0 if math.isnan(right_m_s) else right_m_s / gain, 0.0
    if not math.isnan(values[2]):
        _fuse_turn(own, on, ahead_m_s, values[2])
    if body.report(on, velocity, ZERO, own.strafes):
        model(own, e, ahead_m_s, right_m_s, on.age_s)
        m.variance[0] = m.variance[1] = values[1] ** 2 * gate.noise_ratio(on, 0)
        if not gate.fuse(on, 0, 3, (VELOCITY, 3)):
            return
    on.rolling_t, on.wheels_stand = e.t, velocity == ZERO
    if not math.isnan(right_m_s):
        on.sideways_t = e.t


_SIGMA = P(
    "wheel.sigma", "number", 0.05, "m/s", "For wheel speeds that come without a sigma.", 1e-4, 10
)
AID = Aid(
    "wheel",
    Wheel,
    (Signal(MOTION, repeats=True), Signal(DIRECTION, 1.0, 5.0, repeats=True, price=1.0)),
    _configure,
    (_SIGMA,),
    sensor=Sensor(Kind.WHEEL, check_number, lambda s: [s["wheel.sigma"]], 0.09, starts=True),
    fuse=fuse,
    linearise=lambda own, on: model(own, on.ekf, 0.0, math.nan, 0.0),
    title=_TITLE,
    alerts=(
        stopped("wheel", _TITLE),
        Alert(
            "wheel_rejected",
            REJECTING,
            "wheel odometry does not fit the motion; the wheels slip, or its sign or "
            "imu.rotation is wrong",
        ),
    ),
    refines=lambda *_: [Refinement("wheel.scale", "wheel", 1.0, [[1.0]])],
)
