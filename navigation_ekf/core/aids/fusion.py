"""What an aid works on: the filter, the health of each signal, and the sample in hand.

A signal is a part of a sensor's measurement that can fail on its own, such as the height of a fix.
"""

import math
from collections.abc import Sequence

from navigation_ekf.core.alignment.heading import Heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.ekf.linearisation import Interval
from navigation_ekf.core.noise.measurement import WhiteNoise
from navigation_ekf.core.noise.process import Noise
from navigation_ekf.core.results import Innovation
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Integers, Struct, floats, several

MOST_AIDS, MOST_SIGNALS = 16, 26
FIXES, HEIGHTS, VELOCITIES, CLIMBS = range(4)
"""The receiver's signals, which are the first."""

MOTION, VERTICAL, DIRECTION = 1, 2, 4
"""What a signal measures. One can be the cause of another's misfit only if they share a bit."""

FRESH_S = 2.5
_BETWEEN_POSES_M = 0.5


class Health(Struct):
    # As declared.
    measures: int
    together: int  # the signals that are excluded with it, as bits
    price: float
    lasts_s: float
    patience_s: float
    repeats: bool
    # As found.
    white: WhiteNoise
    t: float = -math.inf  # of its last sample
    interval_s: float
    fused_t: float = -math.inf
    windowed: Array = floats(3)  # a fading sum of the whitened innovations, of unit variance
    usual: float = 1.0  # its square, for each row
    level: float  # that square over its bound
    stepped_t: float = -math.inf
    moved: bool  # the last residual, beyond its noise
    stepped: bool  # and not as the one before it had
    rejected: int  # samples in a row
    rejected_s: float
    outliers: float  # a fading count of the lone ones
    first_miss: Array = floats(3)
    leapt: bool  # the first of them stepped away from a sample that was fused
    recovered_t: float = -math.inf
    blamed_t: float = -math.inf  # its own offset or scale was reopened, or outliers abound
    held_s: float  # for how long its value has been repeated
    held_move: Array = floats(3)  # of the prediction, meanwhile
    stood: bool  # as the repeats began
    stale: bool
    frozen: bool
    excluded_t: float = math.nan
    suspected_t: float
    readmitted_t: float = math.nan
    miss: float  # the size of the fault, until it is seen to end
    miss_variance: float
    miss_speed_m_s: float  # of the vehicle, at that fault
    too_slow: bool  # for a fault of its scale or sign to show
    agreed_s: float


class Given(Struct):
    """A pose from the user or from before a restart, which waits for its time."""

    t: float = math.inf
    position_m: Array = floats(3, first=math.nan)  # in `map`
    yaw_rad: float
    sigma_m: float
    sigma_rad: float


class Conclusion(Innovation):
    pending: bool
    reset_size: float


class Fusion(Struct):
    enabled: int  # aids, as bits
    health: Sequence[Health] = several(Health, MOST_SIGNALS)
    sensors: int  # the signals that are no assumptions, as bits
    excluded: int  # signals, as bits
    remarks: Integers = several(int, MOST_AIDS)  # each aid's own conditions, for its warnings
    cost: float  # of this lane's story: the less likely it is, the more
    misfit_t: float = -math.inf  # when a signal last fitted badly
    suspects: int  # the signals that have since the onset, as bits
    suspected: int  # and what they measure
    onset_t: float  # of the present misfit
    onset_cost: float
    noise_cost: float  # since then, of raising the process noise
    recovered_t: float = -math.inf
    origin: Array = floats(3, first=math.nan)  # of `map`
    origin_sigma_m: float = math.inf  # zero once it is final; infinite while it is made up
    map_yaw_rad: float
    given: Given
    placed: bool  # in `map`
    tentative: bool  # the place was given, and no sensor has been asked yet
    moved_t: float = -math.inf  # a sensor overruled that
    located_t: float = -math.inf  # a fix or a pose was last fused
    since_pose_m: complex = math.inf  # the way since a pose was last fused
    doubt_m2: Array = floats(3)  # of another story, since the fixes jumped
    rolling_t: float = -math.inf  # when an aid last showed that the vehicle rolls on the ground
    flying_t: float = -math.inf  # or that it flies
    wheels_stand: bool
    cannot_strafe: bool
    may_creep: bool  # it seems to stand, but shakes
    steady_s: float  # for how long the IMU's readings have been
    still_s: float  # for how long a standstill has lasted
    sideways_t: float = -math.inf  # and when one last measured its motion across the nose
    heading: Heading
    noise: Noise
    span: Interval
    ekf: Ekf
    # No snapshot reaches this far.
    aid: int  # in hand
    first_signal: int
    age_s: float
    held_s: float
    conclusions: Sequence[Conclusion] = several(Conclusion, MOST_AIDS)


@kernel
def is_located(on: Fusion) -> bool:
    """Whether fixes or poses are being fused, and so vouch for the filter."""
    return on.ekf.t - on.located_t < FRESH_S


@kernel
def is_navigating(on: Fusion) -> bool:
    """The same, but for a localiser, which says nothing until the vehicle has moved a little."""
    return is_located(on) or abs(on.since_pose_m) < _BETWEEN_POSES_M


@kernel
def is_excluded(on: Fusion, part: int) -> bool:
    """Of a signal of the aid in hand."""
    return bool(on.excluded >> (on.first_signal + part) & 1)


@kernel
def remark(on: Fusion, condition: int, holds: bool) -> None:
    bits = on.remarks[on.aid]
    on.remarks[on.aid] = bits | condition if holds else bits & ~condition
