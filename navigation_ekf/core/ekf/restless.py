"""Process noise for a state that moves more than its model allows.

If the model is right, a state's corrections are independent, and the variance of their sum is the
variance that the updates have removed. A sum far beyond that means that the state is being dragged:
a gyro warms up, a clock drifts, a prior was too narrow. The excess becomes its process noise.

Where the attitude and the IMU's calibration are dragged as a whole, the fault is one that no state
stands for, such as a late sensor. Each innovation may look sound, yet P is too small by the mean of
those ratios: the strain.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Estimate
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    INERTIAL_STATES,
    STATES,
    THESIS_STATES,
)
from navigation_ekf.core.geometry.algebra import scale
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_SIGMAS, _DRAGGED_SIGMAS = 4.0, 2.0  # to be noticed, and then to be followed
_WINDOW_S = 5.0
_MEMORY_S = 10.0
_STRAIN_S = 20.0  # several manoeuvres
_LARGEST_RATIO = 25.0  # so that no single state makes the strain
_CHANCE_STRAIN = 1.5  # a right model has one, and up to this by chance
_UNTAUGHT_SHARE = 1e-9  # of a state's variance; less than that removed is rounding


class Restless(Struct):
    corrections: Array = floats(STATES)  # a fading sum, and the variance that it should have
    variance: Array = floats(STATES)
    dragged: Array = floats(STATES)  # fades from one
    psd: Array = floats(STATES)
    strain: float


@kernel
def before_update(r: Restless, e: Estimate) -> None:
    for j in range(ATTITUDE, e.states):
        r.variance[j] += e.P[j, j]


@kernel
def after_update(r: Restless, e: Estimate, correction: Array) -> None:
    for j in range(ATTITUDE, e.states):
        r.variance[j] = max(r.variance[j] - e.P[j, j], 0.0)
        r.corrections[j] += correction[j]


@kernel
def _follow_strain(r: Restless, e: Estimate) -> None:
    """A state that is taught nothing has no say, so the strain outlasts an outage."""
    change = 0.0
    for j in range(ATTITUDE, INERTIAL_STATES):
        if r.variance[j] > _UNTAUGHT_SHARE * e.P[j, j]:
            change += min(r.corrections[j] ** 2 / r.variance[j], _LARGEST_RATIO) - r.strain
    r.strain += change / (INERTIAL_STATES - ATTITUDE) * min(e.interval.duration_s / _STRAIN_S, 1.0)


@kernel
def missing_variances(r: Restless, e: Estimate, first: int) -> Vector:
    """What the strain shows P to lack, for a vector among the states."""
    diagonal = e.P[first, first], e.P[first + 1, first + 1], e.P[first + 2, first + 2]
    return scale(diagonal, max(r.strain - _CHANCE_STRAIN, 0.0))


@kernel
def add_noise(r: Restless, e: Estimate, state_psd: Array, surprise: float) -> None:
    """Cross the present interval."""
    _follow_strain(r, e)
    dt = e.interval.duration_s
    fade, keep = math.exp(-dt / _WINDOW_S), math.exp(-dt / _MEMORY_S)
    # While all innovations are too large, so are all corrections.
    factor = max(surprise, 1.0)
    for j in range(ATTITUDE, e.states):
        bound = factor * (_SIGMAS - (_SIGMAS - _DRAGGED_SIGMAS) * r.dragged[j]) ** 2
        excess = (r.corrections[j] ** 2 - bound * r.variance[j]) * (1 - e.tuning.bounded[j])
        # An IMU that drifts goes on doing so. What drags the vertical is more often the receiver.
        drifts = excess > 0 and j < THESIS_STATES and j != ACCEL_BIAS + 2
        r.dragged[j] = 1.0 if drifts else r.dragged[j] * keep
        r.psd[j] = max(r.psd[j] * keep, excess * (1 / _WINDOW_S))
        state_psd[j] += r.psd[j]
        r.corrections[j] *= fade
        r.variance[j] *= fade * fade
