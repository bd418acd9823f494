"""Gravity as a measurement (thesis 5.37 to 5.48): C f + g = a_antenna - C (ω × (ω × l) + ω' × l).

All terms are means between two GNSS velocities, which spares differentiating the gyros: the mean
of the lever-arm terms is the change of C (ω × l) over the time. A receiver that gives no velocity
leaves only the assumption of no acceleration. Unlike the thesis's (5.59), H has the accelerometer
bias. The aid reuses the samples that drive the prediction, so it is not among the defaults.

While it is rejected its noise doubles every second, until it fits again.
"""

import math

from navigation_ekf.core.aids import contract, velocity
from navigation_ekf.core.aids.contract import GRAVITY_AID
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, ATTITUDE
from navigation_ekf.core.ekf.strapdown import true_force, true_rate
from navigation_ekf.core.geometry.algebra import (
    add,
    cross,
    horizontal,
    put,
    rotate,
    row,
    scale,
    sub,
    turned,
    unit,
    vec,
)
from navigation_ekf.core.samples import Vector

GRAVITY_STATE = record(mark=contract.MARK, has_velocity="?", antenna_ned_m_s=3, swing_ned_m_s=3)

LONGEST_STEP_S = 1.5
_STEADY_STEP_S = 0.1


@kernel
def model(
    f: Record, antenna_ned_m_s2: Vector, force_frd_m_s2: Vector, lever_ned_m_s2: Vector
) -> None:
    m = f.measurement
    kalman.begin(m, 2 if math.isnan(antenna_ned_m_s2[2]) else 3)
    force_ned = add(rotate(f.c, force_frd_m_s2), lever_ned_m_s2)
    for i in range(m.rows):
        m.residual[i] = antenna_ned_m_s2[i] - force_ned[i] - f.anchor.gravity_m_s2 * (i == 2)
        kalman.set_jacobian(m, i, ATTITUDE, cross(force_ned, unit(i)))
        kalman.set_jacobian(m, i, ACCEL_BIAS, scale(row(f.held.c, i), -1.0))


@kernel
def _step(f: Record, antenna_ned_m_s: Vector, sigma_ned_m_s: Vector, age_s: float) -> None:
    state, m = f.gravity, f.measurement
    span_s = f.t - state.mark.t
    if span_s <= 0:
        return
    aid = contract.arrive(f, GRAVITY_AID)
    gyro, accel = contract.means_since(f, state.mark)
    swing = velocity.swing_ned(f)
    antenna = scale(sub(antenna_ned_m_s, vec(state.antenna_ned_m_s)), 1 / span_s)
    lever = scale(sub(swing, vec(state.swing_ned_m_s)), 1 / span_s)
    put(state.antenna_ned_m_s, antenna_ned_m_s)
    put(state.swing_ned_m_s, swing)
    if span_s > LONGEST_STEP_S or f.t - span_s <= max(f.heading_set_t, f.start_t):
        return
    # The mean force belongs to the attitude in the middle of the step.
    force = turned(true_force(f, accel), scale(true_rate(f, gyro), -span_s / 2))
    model(f, antenna, force, lever)
    unknown = 0.0 if f.heading_known else 4 * (horizontal(antenna) + horizontal(lever)) ** 2
    for i in range(m.rows):
        differenced = 2 * (sigma_ned_m_s[i] / span_s) ** 2
        m.variance[i] = (f.config.gravity_variance[i] + differenced) * 2 ** min(
            aid.rejected_s, 20.0
        ) + unknown
    contract.gate_and_update(f, GRAVITY_AID, age_s)


@kernel
def fuse(f: Record, antenna_ned_m_s: Vector, sigma_ned_m_s: Vector, age_s: float) -> None:
    if not f.gravity.has_velocity:
        f.gravity.has_velocity, f.gravity.mark.t = True, -math.inf
    _step(f, antenna_ned_m_s, sigma_ned_m_s, age_s)


@kernel
def assume_steady(f: Record) -> None:
    """Stand in for a receiver that has given no velocity in the first seconds."""
    waited = f.t - f.start_t > LONGEST_STEP_S and f.t - f.gravity.mark.t >= _STEADY_STEP_S
    if waited and not f.gravity.has_velocity:
        _step(f, velocity.swing_ned(f), (0.0, 0.0, 0.0), 0.0)
