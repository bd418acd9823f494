"""A vehicle at rest has no velocity (a zero-velocity update, ZUPT) and no rate of turn.

An IMU cannot tell rest from smooth straight travel. So a standstill begins only where the velocity
is known to be near zero: just as the IMU's readings have settled, or while fixes or wheels vouch
for it. A sigma that has merely grown is no evidence. What doubt is left may be creep, and becomes
process noise of the position. The standstill ends when the IMU feels otherwise.
"""

import math

from navigation_ekf.core.aids import fusion, gate
from navigation_ekf.core.aids.declaration import ASSUMPTION_PRICE, Aid, Signal
from navigation_ekf.core.aids.fusion import MOTION, VERTICAL, Fusion
from navigation_ekf.core.alignment import heading, search
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import (
    KNOWN,
    Ekf,
    Mark,
    means_since,
    planar_variance,
    since_s,
    true_force,
    true_rate,
)
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, GYRO_SHORT, VELOCITY
from navigation_ekf.core.ekf.priors import FIX_ERROR
from navigation_ekf.core.geometry.algebra import (
    column,
    cross,
    horizontal,
    norm,
    put,
    rotate,
    scale,
    sub,
    take,
    unrotate,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_WINDOW_S = 0.5
_ONSET_S = 1.4, 3.5  # for how long the readings have been steady
_GYRO_CHANGE_RAD_S, _ACCEL_CHANGE_M_S2 = 0.003, 0.04
_NOISIEST_GYRO_PSD, _NOISIEST_ACCEL_PSD = 1e-6, 5e-5
_FASTEST_TURN_RAD_S = 0.03
_FASTEST_M_S = 0.3
_STRONGEST_M_S2 = 0.15
_LARGEST_BIAS_RAD_S = 0.35  # the 20°/s of a cheap gyro's data sheet
_SWAY_M_S = 0.02
_DRIFT_S = 20.0
_CREEP_S = 5.0  # after which fixes have shown it


class Standstill(Struct):
    mark: Mark
    first_gyro_frd_rad_s: Array = floats(3)
    first_accel_frd_m_s2: Array = floats(3)
    creep_m_s: float
    turn_rad_s: float  # that the gyros show, where none should be
    drift_m_s: complex


@kernel
def rate_model(e: Ekf, gyro_frd_rad_s: Vector) -> None:
    m, earth_rate = e.m, vec(e.anchor.earth_rate_ned_rad_s)
    kalman.begin(e)
    # As the strapdown has it, even with no heading: over hours any difference would pass for tilt.
    put(m.residual, sub(true_rate(e, gyro_frd_rad_s), unrotate(e.c, earth_rate)))
    for i in range(3):
        m.H[i, GYRO_BIAS + i] = m.H[i, GYRO_SHORT + i] = 1.0
        kalman.set_jacobian(m, i, ATTITUDE, cross(column(e.held.c, i), earth_rate))


@kernel
def _is_steady(own: Standstill, on: Fusion, gyro: Vector, accel: Vector) -> bool:
    # Four sigmas of the difference between two windows, for white noise; but a vehicle that
    # shakes much more than a sensor's noise is not credited with standing still.
    vibration = on.noise.vibration_psd
    gyro_noise = 4 * math.sqrt(2 * min(max(vec(vibration)), _NOISIEST_GYRO_PSD) / _WINDOW_S)
    accel_noise = 4 * math.sqrt(2 * min(max(take(vibration, 3)), _NOISIEST_ACCEL_PSD) / _WINDOW_S)
    return (
        norm(sub(gyro, vec(own.first_gyro_frd_rad_s))) < _GYRO_CHANGE_RAD_S + gyro_noise
        and norm(sub(accel, vec(own.first_accel_frd_m_s2))) < _ACCEL_CHANGE_M_S2 + accel_noise
    )


@kernel
def _take_tilting_for_bias(on: Fusion, gyro: Vector, accel: Vector) -> None:
    """No body keeps tilting while gravity stays put in it: that is a bias beyond the prior."""
    e, rate = on.ekf, true_rate(on.ekf, gyro)
    up = scale(true_force(e, accel), 1 / e.anchor.gravity_m_s2)
    # A banked turn tilts too, but less than it turns, or else pulls more than gravity.
    tilts = norm(cross(rate, up)) > max(0.4 * norm(rate), _FASTEST_TURN_RAD_S)
    phantom = tilts and abs(norm(up) - 1) < 0.04
    if phantom and norm(gyro) < _LARGEST_BIAS_RAD_S and not on.noise.gyro_suspect:
        for i in range(3):
            variance = e.tuning.variance[GYRO_BIAS] + norm(rate) ** 2 / 16
            resets.offset(e, GYRO_BIAS + i, rate[i], variance)
            resets.reopen(e, VELOCITY + i, e.anchor.gravity_m_s2 * norm(rate))
        resets.tilt(e, cross(rotate(e.c, up), (0.0, 0.0, -1.0)), norm(rate) ** 2)
        heading.start_searches(on.heading, e)


@kernel
def _begins(own: Standstill, on: Fusion, gyro: Vector, witnessed: bool) -> bool:
    e = on.ekf
    sigma_m_s, speed_m_s = math.sqrt(planar_variance(e, VELOCITY)), norm(take(e.x, VELOCITY))
    vouched = witnessed or fusion.is_located(on)
    own.creep_m_s = 0.0 if witnessed else math.hypot(sigma_m_s, speed_m_s) / 3
    return (
        on.steady_s > _ONSET_S[0]
        and (vouched or on.steady_s < _ONSET_S[1])
        and norm(true_rate(e, gyro)) < _FASTEST_TURN_RAD_S
        and horizontal(vec(on.span.acceleration_ned_m_s2)) < _STRONGEST_M_S2
        and speed_m_s < min(_SWAY_M_S + 2 * sigma_m_s, _FASTEST_M_S * (1 + 2 * witnessed))
        and (witnessed or sigma_m_s < (_FASTEST_M_S if vouched else 1.0))
    )


@kernel
def _tick(own: Standstill, on: Fusion) -> None:
    e, m, noise, span_s = on.ekf, on.ekf.m, on.noise, since_s(on.ekf, own.mark)
    if span_s < _WINDOW_S:
        return
    gyro, accel = means_since(e, own.mark)
    steady = _is_steady(own, on, gyro, accel)
    on.steady_s = (on.steady_s + span_s) * steady
    if not steady:
        put(own.first_gyro_frd_rad_s, gyro)
        put(own.first_accel_frd_m_s2, accel)
    if on.steady_s > _ONSET_S[0] and not noise.at_rest:
        _take_tilting_for_bias(on, gyro, accel)
    sensed = heading.has_velocity(on.heading, e.t)
    witnessed = sensed and (on.cannot_strafe or e.t - on.sideways_t < 1.0)
    still = steady and not (sensed and norm(vec(on.heading.velocity_frd_m_s)) > 3 * _SWAY_M_S)
    # The search follows the receiver with no help from this aid, so it shows a steady creep.
    weight = span_s / min(max(on.steady_s, span_s), _DRIFT_S)
    own.drift_m_s += weight * (on.heading.search.x[search.SPEED] - own.drift_m_s)
    if fusion.is_located(on) and not witnessed:
        wander = on.heading.wander_psd / max(noise.monitor.scale[FIX_ERROR], 1.0)
        chance = (wander + on.heading.search.P[search.SPEED, search.SPEED].real) * weight / span_s
        still &= abs(own.drift_m_s) ** 2 < 6 * chance + _SWAY_M_S**2
    if still and (noise.at_rest or _begins(own, on, gyro, witnessed)):
        kalman.begin(e)
        for i in range(3):
            m.residual[i], m.H[i, VELOCITY + i] = -e.x[VELOCITY + i], 1.0
            m.variance[i] = _SWAY_M_S**2 + 4 * own.creep_m_s**2
        still = gate.fuse(on, 0, 3, gate.NOTHING) > 0
    else:
        still = False
    noise.at_rest, on.still_s = still, (on.still_s + span_s) * still
    lasts_s = min(on.still_s, _CREEP_S) if fusion.is_located(on) else on.still_s
    noise.creep_psd = 2 * own.creep_m_s**2 * lasts_s
    # A compass gives the gyro bias too, and does not take a very slow turn for it.
    own.turn_rad_s *= abs(true_rate(e, gyro)[2]) > own.turn_rad_s / 3
    if still and not (own.turn_rad_s or heading.is_aided(on.heading, e.t)):
        rate_model(e, gyro)
        unknown = (2 * e.anchor.earth_rate_ned_rad_s[0]) ** 2 * on.still_s * (e.heading != KNOWN)
        for i in range(3):
            m.variance[i] = (2 * noise.q.white_psd[i] + unknown) / span_s
        miss_rad_s = abs(m.residual[2])
        if not gate.fuse(on, 1, 3, gate.NOTHING):
            # Either this is a slow turn, or an earlier one was taken for the bias.
            own.turn_rad_s = miss_rad_s
            resets.reopen(e, GYRO_BIAS + 2, miss_rad_s / 3)


AID = Aid(
    "standstill",
    Standstill,
    (
        Signal(MOTION | VERTICAL, 1.0, price=ASSUMPTION_PRICE),
        Signal(0, 1.0, price=ASSUMPTION_PRICE),
    ),
    tick=_tick,
)
