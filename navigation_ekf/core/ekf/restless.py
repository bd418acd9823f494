"""Process noise for a state that moves more than its model allows.

A sum of `lessons` far beyond its variance means that the state is being dragged: a gyro warms up, a
clock drifts, a prior was too narrow. The excess becomes its process noise.

Where it is the velocity, the IMU and an aid are at odds, and more noise would side with the aid.
That excess goes into the output's variance instead, which thus covers both.

Where the attitude and the IMU's calibration are dragged as a whole, the fault is one that no state
stands for, such as a late sensor. Each innovation may look sound, yet P is too small by the mean of
those ratios: the strain.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import lessons
from navigation_ekf.core.ekf.estimate import Estimate
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    DELAY,
    INERTIAL_STATES,
    POSITION,
    STATES,
    THESIS_STATES,
    VELOCITY,
)
from navigation_ekf.core.ekf.lessons import Lessons
from navigation_ekf.core.geometry.algebra import add, scale, take, vec
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_SIGMAS, _DRAGGED_SIGMAS = 4.0, 2.0  # to be noticed, and then to be followed
_WINDOW_S = 5.0
_VELOCITY_SIGMAS, _VELOCITY_WINDOW_S = 3.0, 1.0  # quick, since a vehicle steers by it
_MEMORY_S = 10.0
_STRAIN_S = 20.0  # several manoeuvres
_LARGEST_RATIO = 25.0  # so that no single state makes the strain
_CHANCE_STRAIN = 1.5  # a right model has one, and up to this by chance
_UNTAUGHT_SHARE = 1e-9  # of a state's variance; less than that removed is rounding


class Restless(Struct):
    recent: Lessons
    velocity_excess_m2_s2: Array = floats(3)
    dragged: Array = floats(STATES)  # fades from one
    psd: Array = floats(STATES)
    strain: float


@kernel
def _follow_velocity(r: Restless, dt: float, keep: float) -> None:
    corrections, variance = take(r.recent.corrections, VELOCITY), take(r.recent.variance, VELOCITY)
    for i in range(3):
        excess = corrections[i] ** 2 - _VELOCITY_SIGMAS**2 * variance[i]
        r.velocity_excess_m2_s2[i] = max(r.velocity_excess_m2_s2[i] * keep, excess)
    lessons.fade(r.recent, 0, ATTITUDE, dt / _VELOCITY_WINDOW_S)


@kernel
def _follow_strain(r: Restless, e: Estimate) -> None:
    """A state that is taught nothing has no say, so the strain outlasts an outage."""
    change, corrections, variance = 0.0, r.recent.corrections, r.recent.variance
    for j in range(ATTITUDE, INERTIAL_STATES):
        if variance[j] > _UNTAUGHT_SHARE * e.P[j, j]:
            change += min(corrections[j] ** 2 / variance[j], _LARGEST_RATIO) - r.strain
    r.strain += change / (INERTIAL_STATES - ATTITUDE) * min(e.interval.duration_s / _STRAIN_S, 1.0)


@kernel
def missing_variances(r: Restless, e: Estimate, first: int) -> Vector:
    """What the corrections show P to lack, for a vector among the states."""
    diagonal = e.P[first, first], e.P[first + 1, first + 1], e.P[first + 2, first + 2]
    by_strain = scale(diagonal, max(r.strain - _CHANCE_STRAIN, 0.0))
    return add(by_strain, vec(r.velocity_excess_m2_s2)) if first == VELOCITY else by_strain


@kernel
def add_noise(r: Restless, e: Estimate, state_psd: Array, surprise: float) -> None:
    """Cross the present interval."""
    _follow_strain(r, e)
    dt = e.interval.duration_s
    corrections, variance, keep = r.recent.corrections, r.recent.variance, math.exp(-dt / _MEMORY_S)
    _follow_velocity(r, dt, keep * keep)
    # While all innovations are too large, so are all corrections.
    factor = max(surprise, 1.0)
    for j in range(ATTITUDE, e.states):
        bound = factor * (_SIGMAS - (_SIGMAS - _DRAGGED_SIGMAS) * r.dragged[j]) ** 2
        excess = (corrections[j] ** 2 - bound * variance[j]) * (1 - e.tuning.bounded[j])
        # An IMU that drifts goes on doing so. What drags the vertical is more often the receiver.
        drifts = excess > 0 and j < THESIS_STATES and j != ACCEL_BIAS + 2
        r.dragged[j] = 1.0 if drifts else r.dragged[j] * keep
        r.psd[j] = max(r.psd[j] * keep, excess * (1 / _WINDOW_S))
        state_psd[j] += r.psd[j]
    # Else the position would hold the delay where it is, since the fixes show only their sum.
    for i in range(3):
        state_psd[POSITION + i] += max(r.psd[DELAY], r.psd[DELAY + 1]) * e.x[VELOCITY + i] ** 2
    lessons.fade(r.recent, ATTITUDE, e.states, dt / _WINDOW_S)
