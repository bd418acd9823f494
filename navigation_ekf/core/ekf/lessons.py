"""What the updates have lately taught each state, so that it can be judged, or taken back.

If the model is right, a state's corrections are independent, and the variance of their sum is the
variance that the updates have removed.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import STATES
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats


class Lessons(Struct):
    corrections: Array = floats(STATES)  # a fading sum
    variance: Array = floats(STATES)  # that it should have


@kernel
def add(lessons: Lessons, correction: Array, removed: Array, states: int) -> None:
    for j in range(states):
        lessons.corrections[j] += correction[j]
        lessons.variance[j] = max(lessons.variance[j] + removed[j], 0.0)


@kernel
def fade(lessons: Lessons, first: int, stop: int, time_constants: float) -> None:
    keep = math.exp(-time_constants)
    for j in range(first, stop):
        lessons.corrections[j] *= keep
        lessons.variance[j] *= keep * keep


@kernel
def clear(lessons: Lessons, state: int) -> None:
    lessons.corrections[state] = lessons.variance[state] = 0.0
