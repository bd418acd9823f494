"""The story that the IMU has stepped in one of its biases.

Until the time of the suspicion all six biases walk fast. Then those that have not clearly moved are
put back, the least moved first, so that the lane keeps what it knew of them.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.ekf.layout import ACCEL_BIAS
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

_BIAS_PSD = 0.03, 1e-4  # of the accelerometers and the gyros
_CLEAR_SQUARE = 4.0


class BiasStep(Struct):
    until_t: float = -math.inf
    open: bool  # it is not yet said which bias
    before: Array = floats(6)
    before_variance: Array = floats(6)


@kernel
def suppose(step: BiasStep, e: Ekf, until_t: float) -> None:
    step.until_t, step.open = until_t, True
    for i in range(6):
        state = ACCEL_BIAS + i
        step.before[i], step.before_variance[i] = e.x[state], e.P[state, state]


@kernel
def add_noise(step: BiasStep, t: float, state_psd: Array) -> None:
    for i in range(6 * (t < step.until_t)):
        state_psd[ACCEL_BIAS + i] += _BIAS_PSD[i // 3]


@kernel
def narrow_down(step: BiasStep, e: Ekf) -> None:
    """Measure the old value of each bias that has not moved; but one must have."""
    if not step.open or e.t < step.until_t + 1:
        return
    step.open, settled = False, 0
    for _ in range(5):
        least, least_square = -1, _CLEAR_SQUARE
        for i in range(6):
            state = ACCEL_BIAS + i
            variance = e.P[state, state] + step.before_variance[i]
            square = (e.x[state] - step.before[i]) ** 2 / variance
            if square < least_square and not settled >> i & 1:
                least, least_square = i, square
        if least >= 0:
            settled |= 1 << least
            kalman.begin(e)
            e.m.residual[0] = step.before[least] - e.x[ACCEL_BIAS + least]
            e.m.H[0, ACCEL_BIAS + least], e.m.variance[0] = 1.0, 2 * step.before_variance[least]
            kalman.predict(e)
            kalman.update(e)
