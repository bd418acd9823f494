"""A vehicle at rest has no velocity (a zero-velocity update, ZUPT) and no rate of turn.

An IMU cannot tell rest from smooth straight travel. So a standstill begins only where the velocity
is known to be near zero: just as the IMU's readings have settled, or while fixes or wheels vouch
for it. A sigma that has merely grown is no evidence. What doubt is left is the state c of a creep,
y = v - c, which is wider while the vehicle shakes. The standstill ends when the IMU feels
otherwise, or when the creep is plain.
"""

import math

from navigation_ekf.core.aids import fusion, gate
from navigation_ekf.core.aids.declaration import ASSUMPTION_PRICE, Aid, Signal
from navigation_ekf.core.aids.fusion import MOTION, VERTICAL, Fusion
from navigation_ekf.core.alignment import heading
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
from navigation_ekf.core.ekf.priors import Priors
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
from navigation_ekf.core.settings.parameters import Values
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
_QUIET_CREEP_SHARE = 0.16  # of the velocity's mean square
_CREEP_S = 10.0  # in which that of a vehicle that shakes changes


class Standstill(Struct):
    mark: Mark
    first_gyro_frd_rad_s: Array = floats(3)
    first_accel_frd_m_s2: Array = floats(3)
    slot: int  # of the creep
    quiet_psd: float = _NOISIEST_ACCEL_PSD  # the least vibration that there has been at rest
    was_quiet: bool  # when the creep was last set
    turn_rad_s: float  # that the gyros show, where none should be


def _configure(own: Standstill, _: Values, priors: Priors) -> None:
    own.slot = priors.declare("creep", [0.0] * 3, calibration=False)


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
def _begins(on: Fusion, gyro: Vector, witnessed: bool) -> bool:
    e = on.ekf
    sigma_m_s, speed_m_s = math.sqrt(planar_variance(e, VELOCITY)), norm(take(e.x, VELOCITY))
    vouched = witnessed or fusion.is_located(on)
    return (
        on.steady_s > _ONSET_S[0]
        and (vouched or on.steady_s < _ONSET_S[1])
        and norm(true_rate(e, gyro)) < _FASTEST_TURN_RAD_S
        and horizontal(vec(on.span.acceleration_ned_m_s2)) < _STRONGEST_M_S2
        and speed_m_s < min(_SWAY_M_S + 2 * sigma_m_s, _FASTEST_M_S * (1 + 2 * witnessed))
        and (witnessed or sigma_m_s < (_FASTEST_M_S if vouched else 1.0))
    )


@kernel
def _fuse_rest(own: Standstill, on: Fusion, witnessed: bool, quiet: bool) -> bool:
    e, m, state = on.ekf, on.ekf.m, resets.use(on.ekf, own.slot)
    if not on.noise.at_rest or (quiet and not own.was_quiet):
        own.was_quiet = quiet
        square = (planar_variance(e, VELOCITY) + norm(take(e.x, VELOCITY)) ** 2) * (not witnessed)
        variance = square * (_QUIET_CREEP_SHARE if quiet else 2.0)
        for i in range(3):
            resets.offset(e, state + i, -e.x[state + i], variance * (i < 2))
            e.tuning.walk_psd[own.slot + i] = variance / _CREEP_S * (not quiet)
    kalman.begin(e)
    for i in range(3):
        m.residual[i] = e.x[state + i] - e.x[VELOCITY + i]
        m.H[i, VELOCITY + i], m.H[i, state + i], m.variance[i] = 1.0, -1.0, _SWAY_M_S**2
    return gate.fuse(on, 0, 3, gate.NOTHING) > 0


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
    # Wheels and motors shake a vehicle that moves.
    shaking_psd = sum(take(noise.vibration_psd, 3)) + 1e-9
    if on.steady_s > _ONSET_S[0]:
        own.quiet_psd = min(own.quiet_psd, shaking_psd)
    quiet, sensed = shaking_psd < 3 * own.quiet_psd, heading.has_velocity(on.heading, e.t)
    witnessed = sensed and ((on.cannot_strafe and quiet) or e.t - on.sideways_t < 1.0)
    still = steady and not (sensed and norm(vec(on.heading.velocity_frd_m_s)) > 3 * _SWAY_M_S)
    creep_m_s = norm(take(e.x, VELOCITY)) - 3 * math.sqrt(planar_variance(e, VELOCITY))
    still &= witnessed or creep_m_s < _SWAY_M_S
    still = still and (noise.at_rest or _begins(on, gyro, witnessed))
    still = still and _fuse_rest(own, on, witnessed, quiet)
    noise.at_rest, on.still_s = still, (on.still_s + span_s) * still
    shakes = not quiet and shaking_psd > sum(take(e.tuning.bench_psd, 3))
    on.may_creep = still and shakes and not witnessed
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
    _configure,
    tick=_tick,
)
