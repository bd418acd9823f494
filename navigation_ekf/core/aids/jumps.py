"""Fixes that jump, and stay where they have jumped to.

Nothing tells whether the old place or the new one is true. The estimate stays for five seconds and
follows only the fixes' motion; then it is reset to them. The output's variance covers the other
story until the fixes jump back, a new solution comes, or the new one has long outlasted the old.
A fix of a much better kind outranks a place that rests on coarse ones, in every lane.

Fixes with no noise have no multipath. If those jump at a standstill, the vehicle may have been set
down elsewhere, as in a simulator. The heading is then in doubt, and a new one settles the matter.
"""

import math

from navigation_ekf.core.aids import gate
from navigation_ekf.core.aids.fusion import FRESH_S, Fusion, is_excluded
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import resets
from navigation_ekf.core.ekf.estimate import speed_m_s
from navigation_ekf.core.ekf.layout import POSITION
from navigation_ekf.core.geometry.algebra import ZERO, add, norm, put, scale, sub, vec
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

TIMEOUT_S = 5.0
HARMLESS_M = 0.25
"""A smaller jump, as from a stamp that is off, is followed at once."""
_OUTLASTS, _LONGEST_STORY_S = 5.0, 120.0


class Jump(Struct):
    """Of the horizontal position, or of the height."""

    held_back_m: Array = floats(3)  # taken off each fix
    doubt_m: Array = floats(3)  # from the estimate to the story that it has left
    # For how long fixes have borne out the present story, and the one before.
    new_s: float
    old_s: float
    outranks: bool  # the fix in hand is of a much better kind than those before
    size_m: float
    repeated_t: float = -math.inf  # when a fix last was the same as the one before
    overruled: int = -1  # the heading's count, while the vehicle may have been set down here
    reset_t: float = -math.inf


@kernel
def _part_of(vector: Vector, part: int) -> Vector:
    return (0.0, 0.0, vector[2]) if part else (vector[0], vector[1], 0.0)


@kernel
def _go(jump: Jump, on: Fusion, part: int, by_m: Vector, variance_m2: float) -> None:
    variances = _part_of((variance_m2, variance_m2, variance_m2), part)
    resets.position(on.ekf, by_m, variances, resets.TO_POSITION)
    heading.forget_place(on.heading)
    put(jump.held_back_m, ZERO)
    jump.size_m, jump.reset_t = norm(by_m), on.ekf.t
    gate.note_recovery(on, part, 0.0, 0.0)
    on.conclusions[on.aid].reset_size = norm(by_m)


@kernel
def start_anew(jump: Jump, on: Fusion, part: int, better: bool) -> None:
    """The receiver has a new solution, after an outage or of a `better` kind.

    It may bear out either story, unless the estimate has coasted well enough to tell them apart.
    """
    size_m = norm(vec(jump.held_back_m)) + norm(vec(jump.doubt_m))
    variance_m2 = on.ekf.P[POSITION + 2 * part, POSITION + 2 * part]
    on.health[on.first_signal + part].t = -math.inf
    jump.outranks = better
    if better or size_m**2 < gate.GATE_SIGMAS**2 * variance_m2:
        if size_m:
            _go(jump, on, part, ZERO, size_m**2 + variance_m2)
        put(jump.doubt_m, ZERO)
    if jump.doubt_m[0] == jump.doubt_m[2] == 0:
        jump.new_s = min(jump.new_s, TIMEOUT_S)


@kernel
def follow(jump: Jump, on: Fusion, part: int, miss_m: Vector, wander_m: float) -> bool:
    """Look at the fix that the gate has just judged. True if it has jumped within its own sigma."""
    e, h, held_back = on.ekf, on.health[on.first_signal + part], vec(jump.held_back_m)
    miss_m, within_sigma = _part_of(miss_m, part), False
    whole = add(held_back, miss_m)
    wide_m2 = norm(whole) ** 2 + wander_m**2 + speed_m_s(e) ** 2
    believed = not (is_excluded(on, part) or on.held_s)
    jump.new_s += h.interval_s * (h.rejected == 0)
    if on.held_s:
        jump.repeated_t = e.t
    outranks, jump.outranks = jump.outranks, False
    if outranks and h.rejected and e.P[POSITION + 2 * part, POSITION + 2 * part] > 9 * wander_m**2:
        _go(jump, on, part, whole, wide_m2)
        put(jump.doubt_m, scale(whole, -1.0))
        jump.old_s, jump.new_s = TIMEOUT_S, 0.0
    elif believed and h.leapt and h.rejected > 1 and not h.moved:
        came_back = norm(whole) < norm(held_back) / 2
        if came_back or norm(sub(whole, vec(jump.doubt_m))) < norm(vec(jump.doubt_m)) / 2:
            _go(jump, on, part, whole, wide_m2)
            put(jump.doubt_m, ZERO)
            jump.new_s = jump.old_s
        elif 3 * wander_m < norm(whole) < HARMLESS_M:
            _go(jump, on, part, whole, norm(whole) ** 2)
        else:
            within_sigma = held_back == ZERO and norm(miss_m) < 3 * wander_m
            if not within_sigma:
                if held_back == ZERO:
                    jump.old_s, jump.new_s = min(jump.new_s, _LONGEST_STORY_S), 0.0
                    if on.noise.at_rest and e.t - jump.repeated_t < FRESH_S and not part:
                        jump.overruled = on.heading.overruled
                        heading.doubt(on.heading, e)
                put(jump.held_back_m, whole)
            gate.note_recovery(on, part, 0.0, 0.1)
            on.conclusions[on.aid].outcome = gate.REJECTED
            heading.forget_place(on.heading)
    elif held_back != ZERO and not h.rejected:
        gate.conclude(on, gate.REJECTED)
        if jump.new_s > min(TIMEOUT_S, jump.old_s):
            put(jump.doubt_m, sub(vec(jump.doubt_m), held_back))
            _go(jump, on, part, held_back, 0.0)
    weight = 1 - jump.new_s / (_OUTLASTS * (jump.old_s + 1))
    if weight <= 0 or on.heading.overruled > jump.overruled >= 0:
        jump.overruled = -1
        put(jump.doubt_m, ZERO)
    other = add(scale(vec(jump.doubt_m), math.sqrt(max(weight, 0.0))), vec(jump.held_back_m))
    for i in range(2 * part, 2 + part):
        on.doubt_m2[i] = other[i] ** 2 / 4
    return within_sigma
