"""Gravity as a measurement (thesis 5.37 to 5.48): C f + g = a_antenna - C (ω × (ω × l) + ω' × l).

All terms are means between two GNSS velocities, which spares differentiating the gyros: the mean
of the lever-arm terms is the change of C (ω × l) over the time. A receiver that gives no velocity
leaves only the assumption of no acceleration. Unlike the thesis's (5.59), H has the accelerometer
bias. The aid reuses the samples that drive the prediction, so it is not among the defaults.

While it is rejected its noise doubles every second, until it fits again.
"""

import math

import numpy as np

from navigation_ekf.core.aids import gate, velocity
from navigation_ekf.core.aids.declaration import Aid, Signal
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.aids.velocity import swing_ned
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import (
    KNOWN,
    Ekf,
    Mark,
    means_since,
    since_s,
    true_force,
    true_rate,
)
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, ATTITUDE
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    cross,
    horizontal,
    put,
    rotate,
    row,
    scale,
    sub,
    take,
    turned,
    unit,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

LONGEST_STEP_S = 1.5
_STEADY_STEP_S = 0.1
_MOST_DOUBLINGS = 20.0


class Gravity(Struct):
    variance: Array = floats(3)
    mark: Mark
    has_velocity: bool
    antenna_ned_m_s: Array = floats(3)
    swing_ned_m_s: Array = floats(3)


def _configure(own: Gravity, s: Values, _: Priors) -> None:
    own.variance[:] = np.square(s["gravity.sigma"])


@kernel
def model(
    ekf: Ekf, antenna_ned_m_s2: Vector, force_frd_m_s2: Vector, lever_ned_m_s2: Vector
) -> None:
    m = ekf.m
    kalman.begin(ekf)
    force_ned = add(rotate(ekf.c, force_frd_m_s2), lever_ned_m_s2)
    for i in range(3):
        m.residual[i] = antenna_ned_m_s2[i] - force_ned[i] - ekf.anchor.gravity_m_s2 * (i == 2)
        kalman.set_jacobian(m, i, ATTITUDE, cross(force_ned, unit(i)))
        kalman.set_jacobian(m, i, ACCEL_BIAS, scale(row(ekf.held.c, i), -1.0))


@kernel
def _step(
    own: Gravity, on: Fusion, antenna_ned_m_s: Vector, sigma_ned_m_s: Vector, span_s: float
) -> None:
    ekf, m = on.ekf, on.ekf.m
    if span_s <= 0:
        return
    gyro, accel = means_since(ekf, own.mark)
    swing = swing_ned(ekf)
    antenna = scale(sub(antenna_ned_m_s, vec(own.antenna_ned_m_s)), 1 / span_s)
    lever = scale(sub(swing, vec(own.swing_ned_m_s)), 1 / span_s)
    put(own.antenna_ned_m_s, antenna_ned_m_s)
    put(own.swing_ned_m_s, swing)
    if span_s > LONGEST_STEP_S or ekf.t - span_s <= max(ekf.heading_t, ekf.start_t):
        return
    # The mean force belongs to the attitude in the middle of the step.
    force = turned(true_force(ekf, accel), scale(true_rate(ekf, gyro), -span_s / 2))
    model(ekf, antenna, force, lever)
    unknown = 0.0 if ekf.heading == KNOWN else 4 * (horizontal(antenna) + horizontal(lever)) ** 2
    doublings = min(on.health[on.first_signal].rejected_s, _MOST_DOUBLINGS)
    for i in range(3):
        differenced = 2 * (sigma_ned_m_s[i] / span_s) ** 2
        m.variance[i] = (own.variance[i] + differenced) * 2**doublings + unknown
    gate.fuse(on, 0, 3, gate.NOTHING)


@kernel
def fuse(own: Gravity, on: Fusion, values: Array) -> None:
    span_s = since_s(on.ekf, own.mark) if own.has_velocity else math.inf
    own.has_velocity = True
    _step(own, on, take(values, 0), take(values, 3), span_s)


@kernel
def _assume_steady(own: Gravity, on: Fusion) -> None:
    """Stand in for a receiver that has given no velocity in the first seconds."""
    span_s = since_s(on.ekf, own.mark)
    waited = on.ekf.t - on.ekf.start_t > LONGEST_STEP_S and span_s >= _STEADY_STEP_S
    if waited and not own.has_velocity:
        _step(own, on, swing_ned(on.ekf), ZERO, span_s)


# fmt: off
_PARAMETERS = (
    P("gravity.sigma", "axes", 0.5, "m/s²",
      "Noise of the `gravity` aid and of the tilt in the `euler` aid.", 1e-4, 100),
)
# fmt: on

AID = Aid(
    "gravity",
    Gravity,
    (Signal(0, 1.0),),
    _configure,
    _PARAMETERS,
    default=False,
    sensor=velocity.SENSOR,
    fuse=fuse,
    tick=_assume_steady,
    linearise=lambda _, on: model(on.ekf, ZERO, take(on.ekf.held.imu, 3), ZERO),
)
