"""A vehicle at rest has no velocity and no rate of turn.

An IMU cannot tell rest from smooth straight travel, so the filter's own velocity must be near zero
too. Rest ends as soon as the mean readings leave those at its start, which also catches a gentle
pull-away; the aid then waits for two quiet seconds before it starts again.
"""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import Fusion, Mark, Tally
from navigation_ekf.core.aids.declaration import Aid
from navigation_ekf.core.alignment import heading, track
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import forget, loosen, planar_variance, true_force, true_rate
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, VELOCITY
from navigation_ekf.core.geometry.algebra import (
    column,
    cross,
    dot,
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

WINDOW_S = 0.5
_GYRO_CHANGE_RAD_S = 0.003
_ACCEL_CHANGE_M_S2 = 0.04
_FASTEST_TURN_RAD_S = 0.03
_FASTEST_M_S = 0.3
_VELOCITY_SIGMA_M_S = 0.05
_STRONGEST_ACCELERATION_M_S2 = 0.15
_NOISIEST_GYRO_PSD, _NOISIEST_ACCEL_PSD = 1e-6, 5e-5
_VAGUEST_M_S = 1.0
_STEADY_S = 1.4
_LARGEST_BIAS_RAD_S = 0.35  # the 20°/s of a cheap gyro's data sheet
_RATE_GATE_SHARE = 0.7  # a slow turn that is taken for bias does lasting harm


class Standstill(Struct):
    mark: Mark
    first_gyro_frd_rad_s: Array = floats(3)
    first_accel_frd_m_s2: Array = floats(3)
    steady_s: float


@kernel
def velocity_model(ekf: Ekf) -> None:
    m = ekf.m
    kalman.begin(m, 3)
    for i in range(3):
        m.residual[i], m.H[i, VELOCITY + i] = -ekf.x[VELOCITY + i], 1.0


@kernel
def rate_model(ekf: Ekf, gyro_frd_rad_s: Vector) -> None:
    m = ekf.m
    kalman.begin(m, 3)
    earth_rate = vec(ekf.anchor.earth_rate_ned_rad_s)
    # As the strapdown has it, even with no heading: over hours any difference would pass for tilt.
    put(m.residual, sub(true_rate(ekf, gyro_frd_rad_s), unrotate(ekf.c, earth_rate)))
    for i in range(3):
        m.H[i, GYRO_BIAS + i] = 1.0
        kalman.set_jacobian(m, i, ATTITUDE, cross(column(ekf.held.c, i), earth_rate))


@kernel
def _is_steady(own: Standstill, ekf: Ekf, gyro: Vector, accel: Vector) -> bool:
    vibration = ekf.noise.vibration_psd
    # Four sigmas of the difference between two windows, for white noise; but a vehicle that
    # shakes much more than a sensor's noise is not credited with standing still.
    gyro_noise = 4 * math.sqrt(
        2 * min(max(vibration[0], vibration[1], vibration[2]), _NOISIEST_GYRO_PSD) / WINDOW_S
    )
    accel_noise = 4 * math.sqrt(
        2 * min(max(vibration[3], vibration[4], vibration[5]), _NOISIEST_ACCEL_PSD) / WINDOW_S
    )
    return (
        norm(sub(gyro, vec(own.first_gyro_frd_rad_s))) < _GYRO_CHANGE_RAD_S + gyro_noise
        and norm(sub(accel, vec(own.first_accel_frd_m_s2))) < _ACCEL_CHANGE_M_S2 + accel_noise
    )


@kernel
def _take_tilting_for_bias(on: Fusion, gyro: Vector, accel: Vector) -> None:
    """No body keeps tilting while gravity stays put in it: that is a bias beyond the prior."""
    ekf, rate = on.ekf, true_rate(on.ekf, gyro)
    up = scale(true_force(ekf, accel), 1 / ekf.anchor.gravity_m_s2)
    tilting = norm(cross(rate, up))
    # A gentle banked turn tilts too, but far less than it turns.
    phantom = tilting > max(0.4 * norm(rate), _FASTEST_TURN_RAD_S) and abs(norm(up) - 1) < 0.04
    if phantom and norm(gyro) < _LARGEST_BIAS_RAD_S and not ekf.gyro_suspect:
        heading.shift(on.heading, ekf, GYRO_BIAS, rate)
        heading.shift(on.heading, ekf, ATTITUDE, cross(rotate(ekf.c, up), (0.0, 0.0, -1.0)))
        for i in range(3):
            forget(
                ekf, GYRO_BIAS + i, ekf.tuning.prior_variance[GYRO_BIAS + i] + dot(rate, rate) / 16
            )
            forget(ekf, VELOCITY + i, ekf.P[VELOCITY + i, VELOCITY + i] + ekf.x[VELOCITY + i] ** 2)
            loosen(ekf, ATTITUDE + i, dot(rate, rate) * (i < 2 or ekf.heading_known))
        heading.start_searches(on.heading, ekf)


@kernel
def _is_still(on: Fusion, gyro: Vector) -> bool:
    ekf, by_sensor = on.ekf, on.heading.track
    witnessed = track.has_velocity(by_sensor, ekf.t)
    if witnessed and norm(vec(by_sensor.velocity_frd_m_s)) > 2 * _VELOCITY_SIGMA_M_S:
        return False
    speed_sigma = math.sqrt(planar_variance(ekf, VELOCITY))
    return (
        norm(true_rate(ekf, gyro)) < _FASTEST_TURN_RAD_S
        and horizontal(vec(ekf.slow_acceleration_ned_m_s2)) < _STRONGEST_ACCELERATION_M_S2
        and norm(take(ekf.x, VELOCITY))
        < min(0.02 + 2.5 * speed_sigma, _FASTEST_M_S * (1 + 2 * witnessed))
        and (witnessed or speed_sigma < _VAGUEST_M_S)
    )


@kernel
def _tick(own: Standstill, aid: Tally, on: Fusion) -> None:
    ekf, m, span_s = on.ekf, on.ekf.m, contract.since_s(on.ekf, own.mark)
    if span_s < WINDOW_S:
        return
    gyro, accel = contract.means_since(ekf, own.mark)
    steady = _is_steady(own, ekf, gyro, accel)
    own.steady_s = (own.steady_s + span_s) * steady
    ekf.noise.quiet_s = (ekf.noise.quiet_s + span_s) * (steady and _is_still(on, gyro))
    if not steady:
        put(own.first_gyro_frd_rad_s, gyro)
        put(own.first_accel_frd_m_s2, accel)
    if own.steady_s > _STEADY_S and not ekf.noise.quiet_s:
        _take_tilting_for_bias(on, gyro, accel)
        own.steady_s = 0.0
    if not contract.at_rest(ekf):
        return

    contract.arrive(aid, ekf.t)
    # A compass gives the gyro bias too, and does not take a very slow turn for it.
    if ekf.t >= on.heading.aided_until_t:
        rate_model(ekf, gyro)
        for i in range(3):
            m.variance[i] = 2 * ekf.noise.gyro_psd[i] / span_s
        kalman.predict(ekf.P, ekf.m)
        if contract.test(aid, ekf.m, 0, 3) > _RATE_GATE_SHARE:
            ekf.noise.quiet_s = 0.0
            contract.conclude(aid, ekf.t, contract.REJECTED, 0.0)
            return
        contract.update(on)
    velocity_model(ekf)
    # While fixes come, they know better than the IMU whether the vehicle creeps.
    sigma = _VELOCITY_SIGMA_M_S * (4 if contract.has_fixes(on) else 1)
    put(m.variance, (sigma * sigma, sigma * sigma, sigma * sigma))
    if not contract.gate_and_update(aid, on, 0.0):
        ekf.noise.quiet_s = 0.0


AID = Aid("standstill", Standstill, tick=_tick)
