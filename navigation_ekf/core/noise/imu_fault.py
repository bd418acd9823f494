"""The stories in which the IMU is at fault, up to the time of a suspicion.

In one, a bias has stepped, so all six walk fast. In the other the samples themselves were wrong, as
in a shock or a glitch, so the velocity and the attitude walk fast too. Afterwards the biases that
have not clearly moved are put back, the least moved first, so that the lane keeps what it knew.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, VELOCITY
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

STEPPED, GARBLED = range(2)
# For each story: of the velocity, the attitude, and the accelerometers' and the gyros' biases.
_PSD = (0.0, 0.0, 0.03, 1e-4), (4.0, 0.01, 0.03, 1e-3)
_CLEAR_SQUARE = 4.0


class ImuFault(Struct):
    story: int
    until_t: float = -math.inf
    price: float  # of the story, until it is said which biases have moved
    before: Array = floats(6)
    before_variance: Array = floats(6)


@kernel
def suppose(fault: ImuFault, e: Ekf, story: int, price: float, until_t: float) -> None:
    fault.story, fault.price, fault.until_t = story, price, until_t
    for i in range(6):
        state = ACCEL_BIAS + i
        fault.before[i], fault.before_variance[i] = e.x[state], e.P[state, state]


@kernel
def retract(fault: ImuFault) -> float:
    """End a story that is still open, and give back its price."""
    price, fault.price = fault.price, 0.0
    if price:
        fault.until_t = -math.inf
    return float(price)


@kernel
def add_noise(fault: ImuFault, t: float, state_psd: Array) -> None:
    for i in range(12 * (t < fault.until_t)):
        state_psd[VELOCITY + i] += _PSD[fault.story][i // 3]


@kernel
def narrow_down(fault: ImuFault, e: Ekf) -> None:
    """Measure the old value of each bias that has not moved. If one has stepped, one stays."""
    if not fault.price or e.t < fault.until_t + 1:
        return
    fault.price, settled = 0.0, 0
    for _ in range(6 - (fault.story == STEPPED)):
        least, least_square = -1, _CLEAR_SQUARE
        for i in range(6):
            state = ACCEL_BIAS + i
            variance = e.P[state, state] + fault.before_variance[i]
            square = (e.x[state] - fault.before[i]) ** 2 / variance
            if square < least_square and not settled >> i & 1:
                least, least_square = i, square
        if least >= 0:
            settled |= 1 << least
            kalman.begin(e)
            e.m.residual[0] = fault.before[least] - e.x[ACCEL_BIAS + least]
            e.m.H[0, ACCEL_BIAS + least], e.m.variance[0] = 1.0, 2 * fault.before_variance[least]
            kalman.predict(e)
            kalman.update(e)
