"""How much of a receiver's error is new in each epoch.

A receiver's sigma covers errors that last for minutes as well as those that do not, and may be
plain wrong. The second difference of the residuals shows the white part alone: slow errors of
the receiver drop out of it, and so does drift of the filter.
"""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import noise
from navigation_ekf.core.ekf.estimate import tilt_variance
from navigation_ekf.core.ekf.filter import Ekf, is_settled
from navigation_ekf.core.geometry.algebra import vec
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

ALL_WHITE_SHARE = 0.7
"""A receiver that shows this much of its stated variance as white has no error that lasts."""
_LONGEST_STEP_S = 2.5
_MEMORY_STEPS = 100


class WhiteNoise(Struct):
    ratio: Array = floats(2)  # white variance over stated variance, horizontal and vertical
    steps: int
    last_t: float = -math.inf
    last_residual: Array = floats(3)
    last_step: Array = floats(3)
    stated_variance: Array = floats(3)


@kernel
def white_ratio(white: WhiteNoise, axis: int) -> float:
    return white.ratio[axis // 2] if white.steps else 1.0


@kernel
def learn(white: WhiteNoise, ekf: Ekf, drift_variance: float) -> None:
    """Take in the present residual. `drift_variance` is what the IMU adds over one step."""
    m = ekf.m
    if ekf.tuning.adaptive and ekf.t - white.last_t < _LONGEST_STEP_S:
        if not white.steps:
            white.ratio[0] = white.ratio[1] = 1.0
        white.steps += 1
        weight = 1 / min(white.steps + 4, _MEMORY_STEPS)
        for i in range(m.rows):
            step = m.residual[i] - white.last_residual[i]
            bend, white.last_step[i] = step - white.last_step[i], step
            now = white.ratio[i // 2]
            twice_stated = 2 * white.stated_variance[i]
            # Where the IMU's drift hides the noise, the step says little about it.
            share = now * twice_stated / (now * twice_stated + drift_variance)
            seen = min(bend * bend / 3 / (now * twice_stated + drift_variance), 12.0)
            change = weight * (0.5 if i < 2 else 1.0) * share * (seen - 1)
            white.ratio[i // 2] = min(max(now * (1 + change), 1e-3), 1e4)
    white.last_t = ekf.t
    white.last_residual[0], white.last_residual[1], white.last_residual[2] = vec(m.residual)


@kernel
def update(white: WhiteNoise, on: Fusion) -> None:
    """Fuse the measurement, and keep the residual that remains."""
    ekf = on.ekf
    m, before, settled = ekf.m, tilt_variance(ekf), is_settled(ekf)
    contract.update(on)
    if settled:
        noise.note_tilt_correction(ekf.noise, m.correction, before - tilt_variance(ekf))
    for i in range(m.rows):
        for j in range(m.states):
            white.last_residual[i] -= m.H[i, j] * m.correction[j]
