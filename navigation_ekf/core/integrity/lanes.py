"""Fault detection and exclusion by solution separation.

A lane is a whole filter with a story: the signals that it leaves out. When a signal fits badly,
each that could be the cause is tried in a lane that forks from before the onset. A lane's cost is
roughly the negative log-likelihood of its story: a price for each exclusion, and its misfit and
recoveries. The cheapest lane is published, one that is much dearer is dropped, and the output's
variance covers those in between.
"""

import math
from collections.abc import Sequence

import numpy as np

from navigation_ekf.core.aids import gate
from navigation_ekf.core.aids.declaration import ASSUMPTION_PRICE, PRICE
from navigation_ekf.core.aids.fusion import CLIMBS, DIRECTION, FRESH_S, VELOCITIES, Fusion
from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.alignment.start import Start
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import KNOWN, Ekf, attitude
from navigation_ekf.core.ekf.layout import MOVING_STATES, POSITION, VELOCITY, YAW
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import conjugate, norm, product, rotation_of, sub, take
from navigation_ekf.core.noise import bias_step
from navigation_ekf.core.noise.process import is_calm
from navigation_ekf.core.results import UNKNOWN_YAW_SIGMA_RAD
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Flags, Struct, floats, several

LANES = 4
"""At most three live; a fork is tried in the fourth."""
_OF_FIXES, _OF_VELOCITIES = 0b0011, 0b1100
RECEIVER = _OF_FIXES | _OF_VELOCITIES
"""All its signals, as bits."""

STEPPED_PRICE = 0.7 * PRICE
"""Of the story that leaves out nothing, but in which a bias of the IMU has stepped."""
MARGIN = PRICE
_FIRST_SUSPICION = 2.0  # of cost, since the onset
_RETRY_S = 5.0
_LEAD_S, _LONGEST_REPLAY_S = 1.0, 12.0
_TENURE_PRICE, _TENURE_S = 4.5, 7.0
_FAULT_LASTS_S = (
    10.0  # the longer a sensor fits, the less likely is a fault, and in the end by this
)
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
        book.forked_cost = 0.0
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
    return h.stale or h.stepped_t > on.onset_t - _LEAD_S or math.isfinite(h.excluded_t)


@kernel
def candidate(book: Book, lanes: Sequence[Lane], index: int) -> tuple[int, float]:
    """The signals of one story, as bits, and its price; a price of zero for no story.

    After the single signals come the whole receiver and the IMU.
    """
    on = lanes[book.primary].on
    if index > len(on.health):
        suspect = on.ekf.tuning.adaptive and (on.suspects & on.sensors > 0 or on.noise_cost > 0)
        return 0, STEPPED_PRICE * suspect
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
def exclude(
    on: Fusion, signals: int, price: float, suspected_t: float, blames_heading: bool
) -> None:
    """Begin a story. One that leaves out a compass may also give up the heading that it gave."""
    if not signals:
        bias_step.suppose(on.noise.step, on.ekf, suspected_t)
    elif on.noise.step.open:
        # This story is told in place of that one, and not on top of it.
        on.noise.step.open, on.noise.step.until_t = False, -math.inf
        price -= STEPPED_PRICE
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
    on.cost, on.onset_cost = on.cost + price, on.onset_cost + price


@kernel
def on_probation(book: Book, lanes: Sequence[Lane]) -> int:
    """The signals to try again in a lane of their own, since an exclusion must be able to end."""
    on, signals = lanes[book.primary].on, 0
    if book.convicted and on.ekf.t - book.forked_t > _RETRY_S:
        for signal in range(len(on.health)):
            h = on.health[signal]
            waited = on.ekf.t - book.forked_t > 4 * _RETRY_S
            steady = h.stepped_t < on.ekf.t - FRESH_S
            if on.ekf.t - h.t < FRESH_S and not h.stale and (steady or waited):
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
def _separate(book: Book, ours: Ekf, theirs: Ekf) -> float:
    """Write how far another lane is from the primary, and give the largest square in sigmas."""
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
        book.apart[YAW] = UNKNOWN_YAW_SIGMA_RAD
    for i in range(MOVING_STATES):
        variance = ours.P[i, i] + min(theirs.P[i, i], 2 * ours.P[i, i]) + 1e-12
        largest = max(largest, book.apart[i] ** 2 / variance)
    return largest


@kernel
def _is_borne_out(lanes: Sequence[Lane], book: Book, k: int) -> bool:
    """Whether another lane fits, with the IMU's help, a sensor that this one leaves out."""
    excluded = lanes[k].on.excluded
    for other in range(LANES):
        on = lanes[other].on
        if book.live[other] and excluded & ~on.excluded and on.ekf.t - on.misfit_t > 1.0:
            for signal in range(len(on.health)):
                h = on.health[signal]
                theirs_alone = (excluded & ~on.excluded & on.sensors) >> signal & 1
                # A sensor that is stuck fits too, for as long as the IMU feels nothing.
                tested = signal <= CLIMBS or not is_calm(on.noise)
                if theirs_alone and tested and on.ekf.t - h.fused_t < FRESH_S:
                    return True
    return False


@kernel
def prune(book: Book, lanes: Sequence[Lane]) -> None:
    """Keep a slot free. A story that still misfits will grow dearer, so that counts again."""
    dearest, most, count = book.primary, -math.inf, 0
    for k in range(LANES):
        count += book.live[k]
        outlook = total(book, lanes, k) + lanes[k].on.cost - lanes[k].on.onset_cost
        if book.live[k] and k != book.primary and outlook > most:
            dearest, most = k, outlook
    if count == LANES:
        book.live[dearest] = False


@kernel
def settle(book: Book, lanes: Sequence[Lane]) -> None:
    """Choose the lane to publish, drop those that have lost, and cover the rest."""
    t = lanes[book.primary].on.ekf.t
    dt, book.t = min(max(t - book.t, 0.0), 1.0), t
    for k in range(LANES):
        if book.live[k] and lanes[k].on.excluded and _is_borne_out(lanes, book, k):
            book.tenure_s[k] += dt
            per_s = _TENURE_PRICE / (_TENURE_S + book.tenure_s[k])
            book.burden[k] += dt * max(per_s, 1 / _FAULT_LASTS_S)
        acceleration = take(lanes[k].on.span.acceleration_ned_m_s2, 0)
        book.burden[k] += dt * (norm(acceleration) / _USUAL_M_S2) ** 2 / 2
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
            square = _separate(book, ours.ekf, theirs.ekf)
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
