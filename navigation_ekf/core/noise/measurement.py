"""R, from the differences of a signal's residuals.

The step from what one update left over to the next residual holds the sensor's white noise. Errors
that last, the sensor's and the filter's alike, drop out of it. So R and Q do not explain the same
thing, and a step beyond the noise shows that the sensor itself has leapt.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.geometry.algebra import clamp
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

_MEMORY_SAMPLES = 60.0
_LARGEST_SQUARE = 12.0
_NOISIEST = 1e4
_DRIFT_SHARE = 0.03  # of S, by which a residual that is not fused may move from sample to sample


class WhiteNoise(Struct):
    least_ratio: float
    ratio: float = 1.0  # of R to the stated variance
    samples: int
    left: Array = floats(3)  # of the last residual
    step: Array = floats(3)
    left_variance: Array = floats(3)
    last_sigma: Array = floats(3)
    usual_variance: Array = floats(3)  # of a step, while samples are fused
    was_fused: bool


@kernel
def step_squared(white: WhiteNoise, e: Ekf, first: int, stop: int) -> tuple[float, float]:
    """The squared sizes in sigmas of the step, and of its change, over a range of rows."""
    m, total, bend = e.m, 0.0, 0.0
    for i in range(first, stop):
        if m.used[i] and not math.isnan(white.left[i]):
            variance = m.S[i, i] + white.left_variance[i]
            if white.was_fused:
                white.usual_variance[i] = variance
            else:
                growth = math.sqrt(m.S[i, i]) - white.last_sigma[i]
                usual = max(min(white.usual_variance[i], variance), 2 * m.variance[i])
                variance = usual + 4 * growth * growth + _DRIFT_SHARE * m.S[i, i]
            step = m.residual[i] - white.left[i]
            total += step * step / variance
            bend += (step - white.step[i]) ** 2 / variance / 2
            white.step[i] = step
    return total, bend


@kernel
def learn(white: WhiteNoise, mean_square: float, share: float) -> None:
    """`share` is that of R in S: where the filter's drift hides the noise, a step says little."""
    white.samples += 1
    weight = share / min(white.samples + 4.0, _MEMORY_SAMPLES)
    seen = min(mean_square, _LARGEST_SQUARE)
    white.ratio = clamp(white.ratio * (1 + weight * (seen - 1)), white.least_ratio, _NOISIEST)


@kernel
def restart(white: WhiteNoise) -> None:
    """The sensor has changed its kind of solution."""
    white.ratio, white.samples = max(white.ratio, 0.25), 0


@kernel
def remember(white: WhiteNoise, e: Ekf, first: int, stop: int, fused: bool) -> None:
    """Keep the residuals, before the update."""
    m, white.was_fused = e.m, fused
    for i in range(first, stop):
        kept = m.variance[i] / m.S[i, i] if fused else 1.0
        white.left[i], white.left_variance[i] = m.residual[i] * kept, m.variance[i] * kept
        white.last_sigma[i] = math.sqrt(m.S[i, i])
