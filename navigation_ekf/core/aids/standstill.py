"""A vehicle at rest has no velocity and no rate of turn.

An IMU cannot tell rest from smooth straight travel, so the filter's own velocity must be near zero
too. Rest ends as soon as the mean readings leave those at its start, which also catches a gentle
pull-away; the aid then waits for two quiet seconds before it starts again.
"""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import (
    EULER_AID,
    HEADING_AID,
    MAG_AID,
    POSITION_AID,
    STANDSTILL_AID,
)
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, VELOCITY
from navigation_ekf.core.ekf.strapdown import true_rate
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
from navigation_ekf.core.samples import Vector

STANDSTILL_STATE = record(
    mark=contract.MARK, quiet_s="f8", first_gyro_frd_rad_s=3, first_accel_frd_m_s2=3
)

WINDOW_S = 0.5
_QUIET_S = 2.0
_GYRO_CHANGE_RAD_S = 0.003
_ACCEL_CHANGE_M_S2 = 0.04
_FASTEST_TURN_RAD_S = 0.03
_FASTEST_M_S = 0.3
_VELOCITY_SIGMA_M_S = 0.05


@kernel
def velocity_model(f: Record) -> None:
    m = f.measurement
    kalman.begin(m, 3)
    for i in range(3):
        m.residual[i], m.H[i, VELOCITY + i] = -f.x[VELOCITY + i], 1.0


@kernel
def rate_model(f: Record, gyro_frd_rad_s: Vector) -> None:
    m = f.measurement
    kalman.begin(m, 3)
    earth_rate = vec(f.anchor.earth_rate_ned_rad_s)
    # As the strapdown has it, even with no heading: over hours any difference would pass for tilt.
    put(m.residual, sub(true_rate(f, gyro_frd_rad_s), unrotate(f.c, earth_rate)))
    for i in range(3):
        m.H[i, GYRO_BIAS + i] = 1.0
        kalman.set_jacobian(m, i, ATTITUDE, cross(column(f.held.c, i), earth_rate))


@kernel
def _is_quiet(f: Record, gyro: Vector, accel: Vector) -> bool:
    state, vibration = f.standstill, f.noise.vibration_psd
    # Four sigmas of the difference between two windows, for white noise; but a vehicle that
    # shakes much more than a sensor's noise is not credited with standing still.
    gyro_noise = 4 * math.sqrt(
        2 * min(max(vibration[0], vibration[1], vibration[2]), 1e-6) / WINDOW_S
    )
    accel_noise = 4 * math.sqrt(
        2 * min(max(vibration[3], vibration[4], vibration[5]), 5e-5) / WINDOW_S
    )
    speed_sigma = math.sqrt(f.P[VELOCITY, VELOCITY] + f.P[VELOCITY + 1, VELOCITY + 1])
    return (
        norm(sub(gyro, vec(state.first_gyro_frd_rad_s))) < _GYRO_CHANGE_RAD_S + gyro_noise
        and norm(sub(accel, vec(state.first_accel_frd_m_s2))) < _ACCEL_CHANGE_M_S2 + accel_noise
        and norm(true_rate(f, gyro)) < _FASTEST_TURN_RAD_S
        and horizontal(vec(f.slow_acceleration_ned_m_s2)) < 0.15
        and norm(take(f.x, VELOCITY)) < min(0.02 + 2.5 * speed_sigma, _FASTEST_M_S)
        and speed_sigma < 1.0
    )


@kernel
def at_rest(f: Record) -> bool:
    return f.standstill.quiet_s >= _QUIET_S


@kernel
def fuse(f: Record) -> None:
    state, m = f.standstill, f.measurement
    span_s = f.t - state.mark.t
    gyro, accel = contract.means_since(f, state.mark)
    if _is_quiet(f, gyro, accel):
        state.quiet_s += span_s
    else:
        state.quiet_s = 0.0
        put(state.first_gyro_frd_rad_s, gyro)
        put(state.first_accel_frd_m_s2, accel)
    if not at_rest(f):
        return

    aid = contract.arrive(f, STANDSTILL_AID)
    # A compass gives the gyro bias too, and does not take a very slow turn for it.
    compass = contract.fused_within(f, MAG_AID, 1.0) or contract.fused_within(f, EULER_AID, 1.0)
    if not (compass or contract.fused_within(f, HEADING_AID, 2.0)):
        rate_model(f, gyro)
        for i in range(3):
            m.variance[i] = 2 * f.noise.gyro_psd[i] / span_s
        kalman.predict(f)
        if contract.test(f, aid, 0, 3) > 0.7:
            state.quiet_s = 0.0
            contract.conclude(f, STANDSTILL_AID, contract.REJECTED, 0.0)
            return
        kalman.update(f)
    velocity_model(f)
    # While fixes come, they know better than the IMU whether the vehicle creeps.
    sigma = _VELOCITY_SIGMA_M_S * (4 if contract.fused_within(f, POSITION_AID, 1.5) else 1)
    put(m.variance, (sigma * sigma, sigma * sigma, sigma * sigma))
    if not contract.gate_and_update(f, STANDSTILL_AID, 0.0):
        state.quiet_s = 0.0
