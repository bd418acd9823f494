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

_MEMORY_SAMPLES = 60
_FEWEST_BENDS, _SAFETY = 5, 3.0  # so few samples may by chance show a third of their variance
_LARGEST_SQUARE = 12.0
_NOISIEST = 1e4
_DRIFT_SHARE = 0.03  # of S, by which a residual that is not fused may move from sample to sample


class WhiteNoise(Struct):
    least_ratio: float
    ratio: float = 1.0  # of R to the stated variance
    samples: int
    bends: int
    bend_ratio: float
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
    weight = share / min(white.samples + 4, _MEMORY_SAMPLES)
    seen = min(mean_square, _LARGEST_SQUARE)
    white.ratio = clamp(white.ratio * (1 + weight * (seen - 1)), white.least_ratio, _NOISIEST)


@kernel
def bound(white: WhiteNoise, bend_ratio: float) -> None:
    """Take the square of a second difference of the samples, over their stated variance.

    Whatever the vehicle does, white noise puts six times its variance into that. This bounds R from
    the first seconds on, where the steps of a slow sensor's residuals would take minutes.
    """
    white.bends += 1
    white.bend_ratio += (bend_ratio / 6 - white.bend_ratio) / min(white.bends, _MEMORY_SAMPLES)
    if _FEWEST_BENDS <= white.bends < _MEMORY_SAMPLES:
        white.ratio = clamp(_SAFETY * white.bend_ratio, white.least_ratio, white.ratio)


@kernel
def restart(white: WhiteNoise) -> None:
    """The sensor has changed its kind of solution."""
    white.ratio, white.samples, white.bends = max(white.ratio, 0.25), 0, 0


@kernel
def remember(white: WhiteNoise, e: Ekf, first: int, stop: int, fused: bool) -> None:
    """Keep the residuals, before the update."""
    m, white.was_fused = e.m, fused
    for i in range(first, stop):
        kept = m.variance[i] / m.S[i, i] if fused else 1.0
        white.left[i], white.left_variance[i] = m.residual[i] * kept, m.variance[i] * kept
        white.last_sigma[i] = math.sqrt(m.S[i, i])
