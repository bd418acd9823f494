"""How much of a receiver's error is new in each epoch.

A receiver's sigma covers errors that last for minutes as well as those that do not, and may be
plain wrong. The second difference of the residuals shows the white part alone: slow errors of
the receiver drop out of it, and so does drift of the filter.
"""

from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.geometry.algebra import vec

# White variance over stated variance, horizontal and vertical.
WHITE_NOISE = record(
    ratio=2, steps="i8", last_t="f8", last_residual=3, last_step=3, stated_variance=3
)

_LONGEST_STEP_S = 2.5
_MEMORY_STEPS = 100


@kernel
def white_ratio(white: Record, axis: int) -> float:
    return white.ratio[axis // 2] if white.steps else 1.0


@kernel
def learn(f: Record, white: Record, drift_variance: float) -> None:
    """Take in the present residual. `drift_variance` is what the IMU adds over one step."""
    m = f.measurement
    if f.config.adaptive and f.t - white.last_t < _LONGEST_STEP_S:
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
    white.last_t = f.t
    white.last_residual[0], white.last_residual[1], white.last_residual[2] = vec(m.residual)


@kernel
def update(f: Record, white: Record) -> None:
    """Fuse the measurement, and keep the residual that remains."""
    m, before, settled = f.measurement, noise.tilt_variance(f), kalman.is_settled(f)
    kalman.update(f)
    if settled:
        noise.note_tilt_correction(f, before - noise.tilt_variance(f))
    for i in range(m.rows):
        for j in range(len(m.correction)):
            white.last_residual[i] -= m.H[i, j] * m.correction[j]
