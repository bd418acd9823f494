"""The consistency monitor, which learns the process noise from the filter's own corrections.

The corrections of an optimal filter are white, and their variance is what the updates remove from
P. So a fading sum of a state's corrections, squared and over the variance removed, is one on
average. It is more where the noise that drives the state is set too low, and less where too high;
this is innovation-based adaptive estimation (Mehra, 1970), taken state by state.

Each source of noise is scaled until the ratio of its states is one. An IMU's bias or a calibration
has no noise to scale; where its ratio is far beyond chance, it is reopened by the excess.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    LEVER_ARM,
    MOVING_STATES,
    STATES,
    THESIS_STATES,
    VELOCITY,
)
from navigation_ekf.core.ekf.priors import (
    ACCEL_WHITE,
    FIX_ERROR,
    FIXED,
    GYRO_WHITE,
    SOURCES,
    VERTICAL_WHITE,
)
from navigation_ekf.core.geometry.algebra import clamp
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

_WINDOW_S = (6.0, 1.0, 1.0, 3.0, 3.0, 3.0, 3.0, 3.0, 2.0)  # by source
_MOVING_SOURCES = (
    (FIXED,) * 3 + (ACCEL_WHITE, ACCEL_WHITE, VERTICAL_WHITE) + (GYRO_WHITE, GYRO_WHITE, FIXED)
)
_FIRST_MEMORY_S, _MEMORY_S = 4.0, 15.0
_LARGEST_RATIO = 10.0
_LEAST_SCALES = (1.0, 0.01, 0.01, 0.01, 0.01, 0.01, 0.25, 0.25, 0.03)
_LARGEST_SCALE, _LARGEST_OF_RECEIVER = 1000.0, 10.0  # a receiver that errs by more is faulty
_CHANCE_RATIO = 16.0
_STRAIN_S = 20.0  # several manoeuvres


class Monitor(Struct):
    corrections: Array = floats(STATES)
    removed: Array = floats(STATES)
    seen: Array = floats(STATES)  # the same, as the corrections themselves have it
    reopening_psd: Array = floats(STATES)
    scale: Array = floats(SOURCES, first=1.0)
    share: Array = floats(SOURCES, first=1.0)  # of the noise that it adds to; less cannot be seen
    squares: Array = floats(SOURCES)
    variances: Array = floats(SOURCES)
    seen_sum: Array = floats(SOURCES)
    fit: Array = floats(SOURCES, first=1.0)
    fade: Array = floats(SOURCES)
    unlearned_s: float
    learned_s: float
    taught: bool
    strain: float  # the ratio for the attitude and the IMU's states, which scales the output
    rise: float  # by how much the large scales have just risen, as a logarithm


@kernel
def note_update(monitor: Monitor, e: Ekf) -> None:
    monitor.taught = True
    for j in range(e.width):
        monitor.corrections[j] += e.m.correction[j]
        monitor.removed[j] += e.m.removed[j]
        monitor.seen[j] += e.m.correction[j] ** 2


@kernel
def source_of(e: Ekf, state: int) -> int:
    if state < MOVING_STATES:
        return _MOVING_SOURCES[state]
    return int(e.tuning.source[e.slot_of[state]])


@kernel
def _learn_scales(monitor: Monitor, strain: float, may_fall: bool) -> None:
    """Above its prior a scale needs twice the expected ratio; below, only whiteness counts."""
    # The first guess is soon given up; later, a longer memory keeps the scales steady.
    memory_s = min(_FIRST_MEMORY_S + monitor.learned_s / 4, _MEMORY_S)
    monitor.learned_s += monitor.unlearned_s * may_fall
    monitor.strain += (strain - monitor.strain) * monitor.unlearned_s / _STRAIN_S
    for source in range(1, SOURCES):
        if monitor.variances[source] > 0:
            ratio = monitor.squares[source] / monitor.variances[source]
            weight = monitor.unlearned_s / 8
            fit = min(monitor.seen_sum[source] / monitor.variances[source], 3.0)
            monitor.fit[source] += weight * (fit - monitor.fit[source])
            if monitor.scale[source] < 1:
                ratio /= clamp(monitor.fit[source], 0.05, 1.0)
            else:
                ratio /= 2
            excess = min(ratio, _LARGEST_RATIO) - 1
            excess *= 1.0 if excess > 0 else monitor.share[source] * may_fall
            if excess > 0 and monitor.scale[source] > 2:
                monitor.rise += excess * monitor.unlearned_s / memory_s
            grown = monitor.scale[source] * math.exp(excess * monitor.unlearned_s / memory_s)
            largest = _LARGEST_SCALE if source < FIX_ERROR else _LARGEST_OF_RECEIVER
            monitor.scale[source] = clamp(grown, _LEAST_SCALES[source], largest)
    monitor.unlearned_s = 0.0


@kernel
def step(monitor: Monitor, e: Ekf, dt: float, may_rise: bool, may_fall: bool) -> None:
    """Cross an interval, and learn from the updates in it."""
    corrections, removed, strain, count = monitor.corrections, monitor.removed, 0.0, 0
    for source in range(SOURCES):
        monitor.squares[source] = monitor.variances[source] = monitor.seen_sum[source] = 0.0
        monitor.fade[source] = 1 / (1 + dt / (_WINDOW_S[source]))
    for j in range(VELOCITY, e.states):
        source, square = source_of(e, j), corrections[j] ** 2
        monitor.squares[source] += square
        monitor.variances[source] += removed[j]
        monitor.seen_sum[source] += monitor.seen[j]
        if e.tuning.calibration[e.slot_of[j]] or MOVING_STATES <= j < THESIS_STATES:
            chance = _CHANCE_RATIO * max(monitor.strain, 1.0) * max(removed[j], monitor.seen[j])
            monitor.reopening_psd[j] = max(square - chance, 0.0) * may_rise / 4
        if ATTITUDE <= j < LEVER_ARM and removed[j] > 1e-9 * e.P[j, j]:
            strain, count = strain + min(square / removed[j], 25.0), count + 1
        corrections[j] *= monitor.fade[source]
        removed[j] *= monitor.fade[source] ** 2
        monitor.seen[j] *= monitor.fade[source] ** 2
    monitor.rise = 0.0
    monitor.unlearned_s = min(monitor.unlearned_s + dt, 1.0)
    if monitor.taught and may_rise:
        _learn_scales(monitor, strain / max(count, 1), may_fall)
    monitor.taught = False
