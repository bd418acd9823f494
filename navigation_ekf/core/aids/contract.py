"""What all aids share: the gate, the time-out, and the record of each measurement.

An aid has a `model` that writes residual and Jacobian into `ekf.m`, and a `fuse` that
adds the noise and decides whether to start, update, reject or reset.
"""

import math
from collections.abc import Sequence

import numpy as np

from navigation_ekf.core.alignment import heading
from navigation_ekf.core.alignment.heading import Heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.filter import Ekf, weigh
from navigation_ekf.core.ekf.kalman import Measurement
from navigation_ekf.core.geometry.algebra import horizontal, put, scale, sub, take, vec
from navigation_ekf.core.results import Outcome
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Flags, Integers, Struct, floats, several

MOST_AIDS = 14
FIXES, GNSS_VELOCITY = 0, 1
"""The places in the table of the two aids that the others are judged by."""

FUSED, REJECTED, RESET = int(Outcome.FUSED), int(Outcome.REJECTED), int(Outcome.RESET)

# Of two sensors that contradict each other, one is CONVICTED if there is evidence against it. If
# not, one YIELDS, so that the state stays whole, and the other is DISPUTED.
TRUSTED, DISPUTED, YIELDS, CONVICTED = range(4)

GATE_SIGMAS = 5.0
JUST_OUTSIDE = 1.01
"""The ratio to the gate of a sample that is rejected on other grounds."""
_REPEAT_GATE_SHARE = 0.6
RELAPSE_S = 20.0
"""A second large reset within this time means that the filter is lost."""
_SOFT_SIGMAS = 2.5
_LONGEST_INTERVAL_S = 1.0
_FIXES_LAST_S = 1.5
_DEAD_RECKONING_AFTER_S = 2.5
_QUIET_S = 2.0


WINDOWS_S = (1.0, 6.0, 25.0)
WINDOWS = len(WINDOWS_S)
"""A contradiction is looked for in a quick mean, and in slow ones that noise blurs less."""


class Testimony(Struct):
    """What a sensor of motion says of the filter's velocity, and what has been made of it."""

    # For each window. A part is the horizontal (0) or the vertical (1).
    miss_m_s: Array = floats(WINDOWS, 3)  # its velocity less the filter's, NED
    seen: Array = floats(WINDOWS, 3, 3)  # projects onto the directions that it has measured
    tolerance_m_s: Array = floats(WINDOWS, 2)
    weight: Array = floats(WINDOWS)  # of the sample in hand
    t: float = -math.inf
    interval_s: float
    # For each part.
    verdict: Integers = several(int, 2)
    offences: Integers = several(int, 2)
    agreed_s: Array = floats(2)
    proven: Flags = several(np.uint8, 2)  # it has agreed with another sensor while moving
    gated_s: Array = floats(2)  # for how long it has been outside the gate
    opposed: Flags = several(np.uint8, 2)  # it is far from the filter, and no other sensor is


class Tally(Struct):
    """The same facts for every aid."""

    enabled: bool
    states: int  # how many must be in use for it
    fused: int
    rejected: int
    resets: int
    last_sample_t: float = -math.inf
    last_fused_t: float = -math.inf
    interval_s: float  # between the last two samples
    rejected_s: float  # for how long samples have come and been rejected
    held_s: float  # for how long the value of the sample in hand has been repeated
    last_m_s: Array = floats(3, first=math.nan)  # of a sensor of velocity in body axes
    frozen_s: float  # and for how long such repeats have been rejected
    stale: bool  # the sample in hand repeats one that was rejected
    innovation: Array = floats(3, first=math.nan)
    sigma: Array = floats(3, first=math.nan)
    gate_ratio: float = math.nan
    last_reset_size: float
    reset_t: float = -math.inf  # of a reset that the user should hear of
    noise_ratio: float = 1.0  # fitted R over stated R
    remarks: int  # the aid's own conditions, for its warnings
    unlogged: bool  # a sample was concluded: this one
    outcome: int
    taken_t: float
    says: Testimony


class Mark(Struct):
    """The IMU's running integrals at some moment, from which its means since then follow."""

    t: float = -math.inf
    integral: Array = floats(6)


class Dispute(Struct):
    """How far off the output is, should the filter have followed the wrong sensor."""

    position_ned_m: Array = floats(3)
    position_t: Array = floats(2, first=-math.inf)  # when it last grew, for each part
    velocity_m_s: Array = floats(2)


class Fusion(Struct):
    """What an aid works on."""

    aids: Sequence[Tally] = several(Tally, MOST_AIDS)
    doubt_m: Array = floats(2)  # the miss of a rejected fix that may be right: across, then down
    dispute: Dispute
    placed: bool  # on the Earth; else the filter runs, if at all, in a frame of its own
    lost: bool  # the estimate has run away
    rolling_t: float = -math.inf  # when an aid last showed that the vehicle rolls on the ground
    sideways_t: float = -math.inf  # and when one last measured its motion across the nose
    gnss_t: float = -math.inf  # of the receiver's last sample
    own_frame_from_m: Array = floats(3)  # the filter's travel when it lost both heading and fixes
    heading: Heading
    ekf: Ekf


@kernel
def note_repeat(aid: Tally, ekf: Ekf, value: float, held_s: float) -> None:
    """A value that has been found old stays so, though the estimate may come round to it again.

    That does not hold for what a sensor truly repeats: zero, or anything at rest.
    """
    aid.held_s = held_s
    aid.stale = held_s > 0 and aid.frozen_s > 0 and value != 0 and not at_rest(ekf)


@kernel
def arrive(aid: Tally, t: float) -> None:
    """Note that a sample has come."""
    # An outage is not a rejection: it must not use up the time-out.
    aid.interval_s = min(t - aid.last_sample_t, _LONGEST_INTERVAL_S)
    aid.last_sample_t = t
    aid.gate_ratio = 0.0
    if not aid.held_s:
        aid.frozen_s = 0.0
    put(aid.innovation, (math.nan, math.nan, math.nan))
    put(aid.sigma, (math.nan, math.nan, math.nan))


@kernel
def test(aid: Tally, m: Measurement, first: int, stop: int, width: float = 1.0) -> float:
    """Gate a range of rows, and return their ratio to the gate.

    Rows beyond the gate are left out of the update. Those near it get less weight (Huber). A
    repeated value may be an old one, so it can confirm the estimate but not move it far.
    """
    if aid.held_s:
        width = _REPEAT_GATE_SHARE
    for i in range(first, stop):
        aid.innovation[i], aid.sigma[i] = m.residual[i], math.sqrt(m.S[i, i])
    # Each further row moves the tail of the chi-squared distribution out by about this much.
    allowance = 0.4 * (stop - first - 1)
    sigmas = math.sqrt(kalman.distance_squared(m, first, stop))
    ratio = sigmas / (GATE_SIGMAS + allowance) / width if math.isfinite(sigmas) else math.inf
    ratio = max(ratio, JUST_OUTSIDE * aid.stale)
    aid.gate_ratio = max(aid.gate_ratio, ratio)
    if ratio > 1:
        kalman.leave_out(m, first, stop)
    elif sigmas > _SOFT_SIGMAS + allowance:
        for i in range(first, stop):
            m.S[i, i] += m.variance[i] * (sigmas / (_SOFT_SIGMAS + allowance) - 1)
    return ratio


@kernel
def conclude(aid: Tally, t: float, outcome: int, age_s: float) -> None:
    """Count what became of the sample."""
    if outcome == REJECTED:
        aid.rejected += 1
        # Repeats do not run down the time-out, so nothing is ever reset to one.
        if aid.held_s:
            aid.frozen_s += aid.interval_s
        else:
            aid.rejected_s += aid.interval_s
    else:
        aid.fused += 1
        aid.resets += outcome == RESET
        aid.last_fused_t, aid.rejected_s, aid.frozen_s = t, 0.0, 0.0
    aid.unlogged, aid.outcome, aid.taken_t = True, outcome, t - age_s


@kernel
def count_reset(aid: Tally, size: float) -> None:
    """The aid has started again, with its next sample still to be tested."""
    aid.resets += 1
    aid.last_reset_size, aid.rejected_s = size, 0.0


@kernel
def remark(aid: Tally, condition: int, holds: bool) -> None:
    aid.remarks = aid.remarks | condition if holds else aid.remarks & ~condition


@kernel
def update(on: Fusion) -> None:
    weigh(on.ekf)
    heading.correct(on.heading, on.ekf, on.ekf.m.correction)


@kernel
def gate_and_update(aid: Tally, on: Fusion, age_s: float) -> bool:
    """The whole step for a measurement that stands or falls as one."""
    ekf = on.ekf
    kalman.predict(ekf.P, ekf.m)
    accepted = test(aid, ekf.m, 0, ekf.m.rows) <= 1
    if accepted:
        update(on)
    conclude(aid, ekf.t, FUSED if accepted else REJECTED, age_s)
    return accepted


@kernel
def fit_noise(aid: Tally, ekf: Ekf, memory_s: float, least: float, most: float) -> None:
    """Move the aid's `noise_ratio` towards that at which innovations match their sigmas."""
    if ekf.tuning.adaptive and not aid.held_s:
        rows = ekf.m.rows
        mean_square = 0.0
        for i in range(rows):
            mean_square += min((aid.innovation[i] / aid.sigma[i]) ** 2, 16.0) / rows
        step = 1 + min(aid.interval_s / memory_s, 0.2) * (mean_square - 1)
        aid.noise_ratio = min(max(aid.noise_ratio * step, least), most)


@kernel
def patience_s(ekf: Ekf, part: int, timeout_s: float) -> float:
    """A time-out, cut short when the signs are that it is the filter that is wrong."""
    return 1.0 if ekf.noise.drifting[part] and ekf.noise.surprise[part] > 8 else timeout_s


@kernel
def is_set_aside(aid: Tally, part: int) -> bool:
    return bool(aid.says.verdict[part] >= YIELDS)


@kernel
def size(vector_ned: Vector, part: int) -> float:
    return abs(vector_ned[2]) if part else horizontal(vector_ned)


@kernel
def has_fixes(on: Fusion) -> bool:
    """Whether fixes are being fused, and so vouch for the filter."""
    return on.ekf.t - on.aids[FIXES].last_fused_t < _FIXES_LAST_S


@kernel
def is_dead_reckoning(on: Fusion) -> bool:
    return not on.ekf.t - on.aids[FIXES].last_fused_t < _DEAD_RECKONING_AFTER_S


@kernel
def at_rest(ekf: Ekf) -> bool:
    return ekf.noise.quiet_s >= _QUIET_S


@kernel
def since_s(ekf: Ekf, mark: Mark) -> float:
    """A mark that was never set stands at the start."""
    return ekf.t - max(mark.t, ekf.start_t)


@kernel
def set_mark(ekf: Ekf, mark: Mark) -> None:
    mark.t = ekf.t
    for i in range(6):
        mark.integral[i] = ekf.imu_integral[i]


@kernel
def means_since(ekf: Ekf, mark: Mark) -> tuple[Vector, Vector]:
    """The mean readings of gyro and accelerometer since the mark, which then moves to now."""
    if since_s(ekf, mark) > 0:
        weight = 1 / since_s(ekf, mark)
        gyro = scale(sub(take(ekf.imu_integral, 0), take(mark.integral, 0)), weight)
        accel = scale(sub(take(ekf.imu_integral, 3), take(mark.integral, 3)), weight)
    else:
        gyro, accel = vec(ekf.gyro_frd_rad_s), vec(ekf.accel_frd_m_s2)
    set_mark(ekf, mark)
    return gyro, accel
