"""Fault detection and exclusion by solution separation.

A lane is a whole filter with a story: the signals that it leaves out, or a fault of the IMU. When a
signal fits badly, each story that could explain it is tried in a lane that forks from before the
onset. A lane's cost is roughly the negative log-likelihood of its story: its price, its misfit and
its recoveries. The cheapest lane is published, one that is much dearer is dropped, and the output's
variance covers those in between.
"""

import math
from collections.abc import Sequence

import numpy as np

from navigation_ekf.core.aids import fusion, gate
from navigation_ekf.core.aids.declaration import ASSUMPTION_PRICE, PRICE
from navigation_ekf.core.aids.fusion import (
    DIRECTION,
    FRESH_S,
    MOST_SIGNALS,
    VELOCITIES,
    Fusion,
)
from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.alignment.start import Start
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import KNOWN, attitude
from navigation_ekf.core.ekf.layout import MOVING_STATES, POSITION, VELOCITY, YAW
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import conjugate, norm, product, rotation_of, sub, take
from navigation_ekf.core.noise import imu_fault
from navigation_ekf.core.noise.process import is_calm
from navigation_ekf.core.results import UNKNOWN_YAW_SIGMA_RAD
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Flags, Struct, floats, several

LANES = 5
"""At most four live; a fork is tried in the fifth."""
_OF_FIXES, _OF_VELOCITIES = 0b0011, 0b1100
RECEIVER = _OF_FIXES | _OF_VELOCITIES
"""All its signals, as bits."""

_IMU_PRICES = 7.0, 14.0  # of the stories in `imu_fault`
STORIES = MOST_SIGNALS + 1 + len(_IMU_PRICES)
"""One for each signal, one for the whole receiver, and those of the IMU."""
MARGIN = PRICE
_FIRST_SUSPICION = 2.0  # of cost, since the onset
_RETRY_S = 5.0
_LEAD_S, _LONGEST_REPLAY_S = 1.0, 12.0
_TENURE_PRICE, _TENURE_S = 4.5, 7.0
_FAULT_LASTS_S = 10.0  # the longer a sensor fits, the less likely is a fault; in the end by this
_RUNAWAY_M_S = 10.0  # a faulty sensor is seldom so far off while it fits the IMU
_RIVAL_LASTS_S = 3.0  # of a lane with the same sensors, while the published one predicts the fixes
_USUAL_M_S2 = 4.0  # a story in which the vehicle keeps accelerating is a tilt that is wrong
_TROUBLE_S = 60.0

AidStates = type("AidStates", (Struct,), {"__annotations__": {aid.name: aid.state for aid in AIDS}})
"""A field for each aid, by its name."""


class Lane(Struct):
    """The state that is rewound: a snapshot copies it up to the last row of P that is in use."""

    next_imu: int
    start: Start
    own: Struct = several(AidStates)
    on: Fusion


class Book(Struct):
    """What is known of the lanes together. It does not go back with a late measurement."""

    primary: int
    live: Flags = several(np.uint8, LANES)
    burden: Array = floats(LANES)  # the cost of acceleration, and of leaving out what others fit
    tenure_s: Array = floats(LANES)  # for how long they have
    probation_t: Array = floats(LANES, first=-math.inf)  # when the lane was opened for that
    t: float
    cost: float  # of the published lane
    trouble: float  # the fading sum of its increments
    forked_t: float = -math.inf
    forked_cost: float
    futile: int  # stories that have explained nothing since the onset, as bits
    convicted: int  # signals that no lane has a use for, as bits
    disputed: int
    apart: Array = floats(MOVING_STATES)
    cover: Array = floats(MOVING_STATES)  # what the other lanes add to the variances


@kernel
def total(book: Book, lanes: Sequence[Lane], k: int) -> float:
    return float(lanes[k].on.cost + book.burden[k])


@kernel
def wants_forks(book: Book, on: Fusion) -> bool:
    """Each time that the evidence has doubled; and now and then while the misfit lasts."""
    cost, t = on.cost - on.onset_cost + on.noise_cost, on.ekf.t
    if book.forked_t < on.onset_t:
        book.forked_cost, book.futile = 0.0, 0
    due = cost > max(_FIRST_SUSPICION, 2 * book.forked_cost) and t - book.forked_t > 1.0
    due |= on.recovered_t > book.forked_t + 0.5
    if due or (cost > book.forked_cost + MARGIN and t - book.forked_t > _RETRY_S):
        book.forked_t, book.forked_cost = t, cost
        return True
    return False


@kernel
def onset_t(on: Fusion) -> float:
    return max(on.onset_t - _LEAD_S, on.ekf.t - _LONGEST_REPLAY_S)


@kernel
def _left_a_trace(on: Fusion, signal: int) -> bool:
    """Whether the signal has erred before, or leapt or stuck as no error of ours makes it."""
    h = on.health[signal]
    stuck = h.stale or h.held_s > 1
    return stuck or h.stepped_t > on.onset_t - _LEAD_S or math.isfinite(h.excluded_t)


@kernel
def candidate(book: Book, lanes: Sequence[Lane], index: int, leapt_t: float) -> tuple[int, float]:
    """The signals of one story, as bits, and its price; a price of zero for no story.

    `leapt_t` is when the IMU's readings last leapt.
    """
    on = lanes[book.primary].on
    if index > len(on.health):
        suspect = on.suspects & on.sensors > 0 or on.noise_cost > 0
        story = index - len(on.health) - 1
        traced = story == imu_fault.GARBLED and leapt_t > on.onset_t - FRESH_S - _LEAD_S
        return 0, _IMU_PRICES[story] / (1 + traced) * suspect
    signal = index % len(on.health)
    h, whole = on.health[signal], index == len(on.health)
    signals, price, traced = h.together, h.price, _left_a_trace(on, signal)
    if whole:
        signals, price, traced = RECEIVER, 1.2 * PRICE, traced or _left_a_trace(on, VELOCITIES)
    both = on.suspects & _OF_FIXES and on.suspects & _OF_VELOCITIES
    if h.t <= on.onset_t - FRESH_S or not h.measures & on.suspected or (whole and not both):
        return 0, 0.0
    for k in range(LANES):
        theirs = lanes[k].on.excluded
        # A lane without the whole receiver does not tell the story of one of its signals.
        other = theirs & RECEIVER == RECEIVER and signal <= VELOCITIES and k != book.primary
        if book.live[k] and not signals & ~theirs and (whole or not other):
            return 0, 0.0
    if price <= ASSUMPTION_PRICE:
        return signals, price if on.suspects >> signal & 1 else 0.6 * PRICE
    return signals, price / (1 + traced)


@kernel
def begin_story(
    on: Fusion, index: int, signals: int, price: float, suspected_t: float, blames_heading: bool
) -> None:
    """A story that leaves out a compass may also give up the heading that it gave."""
    # This story is told in place of an open one, and not on top of it.
    refund = imu_fault.retract(on.noise.fault)
    if not signals:
        imu_fault.suppose(on.noise.fault, on.ekf, index - len(on.health) - 1, price, suspected_t)
    for signal in range(len(on.health)):
        if (signals & ~on.excluded) >> signal & 1:
            h = on.health[signal]
            h.excluded_t, h.readmitted_t, h.suspected_t = on.ekf.t, math.inf, suspected_t
            h.agreed_s = h.level = 0.0
            pointed = h.measures == DIRECTION and on.sensors >> signal & 1
            if pointed and blames_heading and not on.heading.confirmed:
                heading.give_up(on.heading, on.ekf)
            for i in range(3):
                h.windowed[i] = 0.0
    on.excluded |= signals
    on.cost, on.onset_cost = on.cost + price - refund, on.onset_cost + price - refund


@kernel
def on_probation(book: Book, lanes: Sequence[Lane]) -> int:
    """The signals to try again in a lane of their own, since an exclusion must be able to end."""
    on, signals = lanes[book.primary].on, 0
    if book.convicted and on.ekf.t - book.forked_t > _RETRY_S:
        for signal in range(len(on.health)):
            h = on.health[signal]
            waited = on.ekf.t - book.forked_t > 4 * _RETRY_S
            steady = h.stepped_t < on.ekf.t - FRESH_S
            if on.ekf.t - h.t < FRESH_S and not (h.stale or h.too_slow) and (steady or waited):
                signals |= book.convicted & 1 << signal
        for k in range(LANES):
            signals &= lanes[k].on.excluded if book.live[k] else -1
    return signals


@kernel
def pardon(on: Fusion, signals: int) -> None:
    """Tell the story that these signals were sound all along."""
    for signal in range(len(on.health)):
        if signals >> signal & 1:
            gate.readmit(on, signal)
    on.cost -= PRICE / 3


@kernel
def _separate(book: Book, first: Fusion, other: Fusion) -> float:
    """Write how far another lane is from the primary, and give the largest square in sigmas."""
    ours, theirs = first.ekf, other.ekf
    place = earth.to_ned(ours.anchor, earth.to_geodetic(theirs.anchor, take(theirs.x, POSITION)))
    position = sub(place, take(ours.x, POSITION))
    velocity = sub(take(theirs.x, VELOCITY), take(ours.x, VELOCITY))
    turn = rotation_of(product(attitude(theirs), conjugate(attitude(ours))))
    largest = 0.0
    for i in range(3):
        book.apart[i], book.apart[3 + i], book.apart[6 + i] = position[i], velocity[i], turn[i]
    if ours.heading != KNOWN:
        book.apart[YAW] = 0.0
    elif theirs.heading != KNOWN:
        # If it blames a sensor for our heading, it has none; else it has only just lost its own.
        blames = other.excluded & ~first.excluded & first.sensors
        lost_rad = UNKNOWN_YAW_SIGMA_RAD if blames else heading.ROUGH_SIGMA_RAD
        book.apart[YAW] = math.hypot(book.apart[YAW], lost_rad)
    for i in range(MOVING_STATES):
        variance = ours.P[i, i] + min(theirs.P[i, i], 2 * ours.P[i, i]) + 1e-12
        largest = max(largest, book.apart[i] ** 2 / variance)
    return largest


@kernel
def _witness(lanes: Sequence[Lane], book: Book, k: int) -> int:
    """Another lane that fits, with the IMU's help, a sensor that this one leaves out; or -1."""
    for other in range(LANES):
        on, fitted = lanes[other].on, 0
        theirs_alone = lanes[k].on.excluded & ~on.excluded & on.sensors
        if book.live[other] and theirs_alone and on.ekf.t - on.misfit_t > 1.0:
            measures = 0
            for signal in range(len(on.health)):
                h = on.health[signal]
                if theirs_alone >> signal & 1 and on.ekf.t - h.fused_t < FRESH_S:
                    fitted, measures = fitted | 1 << signal, measures | h.measures
            # A sensor of motion that has stalled fits too, for as long as the IMU feels nothing.
            if fitted & RECEIVER or measures == DIRECTION or (fitted and not is_calm(on.noise)):
                return other
    return -1


@kernel
def _outlook(book: Book, lanes: Sequence[Lane], k: int) -> float:
    """A story that still misfits will grow dearer, so that counts again."""
    return total(book, lanes, k) + float(lanes[k].on.cost - lanes[k].on.onset_cost)


@kernel
def prune(book: Book, lanes: Sequence[Lane]) -> None:
    """Keep a slot free. A lane adds less if a cheaper one accuses the same signal."""
    dearest, most, count, ours = book.primary, -math.inf, 0, lanes[book.primary].on
    for k in range(LANES):
        count += book.live[k]
        outlook, accused = _outlook(book, lanes, k), lanes[k].on.excluded & ~ours.excluded
        echoes = False
        for other in range(LANES):
            shared = book.live[other] and accused & lanes[other].on.excluded
            echoes |= bool(shared and _outlook(book, lanes, other) < outlook)
        outlook += MARGIN * echoes
        if book.live[k] and k != book.primary and outlook > most:
            dearest, most = k, outlook
    if count == LANES:
        book.live[dearest] = False


@kernel
def _burden_per_s(book: Book, lanes: Sequence[Lane], k: int, dt: float) -> float:
    """What speaks against a story beyond its own misfit."""
    on, first, witness = lanes[k].on, lanes[book.primary].on, _witness(lanes, book, k)
    per_s = (norm(take(on.span.acceleration_ned_m_s2, 0)) / _USUAL_M_S2) ** 2 / 2
    if witness >= 0:
        book.tenure_s[k] += dt
        apart_m_s = norm(sub(take(on.ekf.x, VELOCITY), take(lanes[witness].on.ekf.x, VELOCITY)))
        per_s += max(_TENURE_PRICE / (_TENURE_S + book.tenure_s[k]), 1 / _FAULT_LASTS_S)
        per_s += min(apart_m_s / _RUNAWAY_M_S, 1.0) ** 2 / 2
    if k != book.primary and not (on.excluded ^ first.excluded) & first.sensors:
        predicts = fusion.is_located(first) and first.ekf.t - first.misfit_t > 1.0
        per_s += predicts / _RIVAL_LASTS_S
    return per_s


@kernel
def settle(book: Book, lanes: Sequence[Lane]) -> None:
    """Choose the lane to publish, drop those that have lost, and cover the rest."""
    t = lanes[book.primary].on.ekf.t
    dt, book.t = min(max(t - book.t, 0.0), 1.0), t
    for k in range(LANES):
        if book.live[k]:
            book.burden[k] += dt * _burden_per_s(book, lanes, k, dt)
    for k in range(LANES):
        # A switch makes the pose jump, so it takes a clear lead.
        tried = t - book.probation_t[k] > _RETRY_S
        leads = total(book, lanes, k) < total(book, lanes, book.primary) - 0.5
        if book.live[k] and tried and leads:
            book.primary = k
    cost = lanes[book.primary].on.cost
    book.trouble, book.cost = book.trouble * (1 - dt / _TROUBLE_S) + cost - book.cost, cost
    ours, unused, book.disputed = lanes[book.primary].on, -1, 0
    for i in range(MOVING_STATES):
        book.cover[i] = 0.0
    for k in range(LANES):
        if book.live[k] and k != book.primary:
            theirs, behind = lanes[k].on, total(book, lanes, k) - total(book, lanes, book.primary)
            square = _separate(book, ours, theirs)
            calm = t - ours.misfit_t > _RETRY_S * (ours.excluded != theirs.excluded)
            calm &= not ours.excluded & ~theirs.excluded & ours.sensors
            book.live[k] = behind < MARGIN and not (calm and square < 2)
            if book.live[k]:
                weight = 1 / (1 + math.exp(2 * max(behind, 0.0) / MARGIN))
                for i in range(MOVING_STATES):
                    wider = max(theirs.ekf.P[i, i] - ours.ekf.P[i, i], 0.0)
                    book.cover[i] += weight * (book.apart[i] ** 2 + wider / 4)
                if behind < MARGIN / 2:
                    book.disputed |= theirs.excluded & ~ours.excluded
                unused &= theirs.excluded
    book.convicted = (book.convicted | unused) & ours.excluded & ours.sensors
    book.disputed |= ours.excluded & ~book.convicted
