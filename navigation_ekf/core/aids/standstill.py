"""A vehicle at rest has no velocity and no rate of turn.

An IMU cannot tell rest from smooth straight travel, so the filter's own velocity must be near zero
too. Rest ends as soon as the mean readings leave those at its start, which also catches a gentle
pull-away; the aid then waits for two quiet seconds before it starts again.
"""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import Fusion, Mark, Tally
from navigation_ekf.core.aids.declaration import Aid
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import true_rate
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, VELOCITY
from navigation_ekf.core.geometry.algebra import (
    column,
    cross,
    horizontal,
    norm,
    put,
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
_RATE_GATE_SHARE = 0.7  # a slow turn that is taken for bias does lasting harm


class Standstill(Struct):
    mark: Mark
    first_gyro_frd_rad_s: Array = floats(3)
    first_accel_frd_m_s2: Array = floats(3)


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
def _is_quiet(own: Standstill, ekf: Ekf, gyro: Vector, accel: Vector) -> bool:
    vibration = ekf.noise.vibration_psd
    # Four sigmas of the difference between two windows, for white noise; but a vehicle that
    # shakes much more than a sensor's noise is not credited with standing still.
    gyro_noise = 4 * math.sqrt(
        2 * min(max(vibration[0], vibration[1], vibration[2]), _NOISIEST_GYRO_PSD) / WINDOW_S
    )
    accel_noise = 4 * math.sqrt(
        2 * min(max(vibration[3], vibration[4], vibration[5]), _NOISIEST_ACCEL_PSD) / WINDOW_S
    )
    speed_sigma = math.sqrt(ekf.P[VELOCITY, VELOCITY] + ekf.P[VELOCITY + 1, VELOCITY + 1])
    return (
        norm(sub(gyro, vec(own.first_gyro_frd_rad_s))) < _GYRO_CHANGE_RAD_S + gyro_noise
        and norm(sub(accel, vec(own.first_accel_frd_m_s2))) < _ACCEL_CHANGE_M_S2 + accel_noise
        and norm(true_rate(ekf, gyro)) < _FASTEST_TURN_RAD_S
        and horizontal(vec(ekf.slow_acceleration_ned_m_s2)) < _STRONGEST_ACCELERATION_M_S2
        and norm(take(ekf.x, VELOCITY)) < min(0.02 + 2.5 * speed_sigma, _FASTEST_M_S)
        and speed_sigma < _VAGUEST_M_S
    )


@kernel
def _tick(own: Standstill, aid: Tally, on: Fusion) -> None:
    ekf, m, span_s = on.ekf, on.ekf.m, contract.since_s(on.ekf, own.mark)
    if span_s < WINDOW_S:
        return
    gyro, accel = contract.means_since(ekf, own.mark)
    if _is_quiet(own, ekf, gyro, accel):
        ekf.noise.quiet_s += span_s
    else:
        ekf.noise.quiet_s = 0.0
        put(own.first_gyro_frd_rad_s, gyro)
        put(own.first_accel_frd_m_s2, accel)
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
