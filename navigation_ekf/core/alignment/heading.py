"""Setting the heading, from an aid or from motion, and giving it up again.

Until the heading is known, yaw is left out of P and horizontal acceleration counts as noise. The
filter thus levels itself and follows the fixes from the first one on.
"""

import math

from navigation_ekf.core.alignment import search, track
from navigation_ekf.core.alignment.search import Search
from navigation_ekf.core.alignment.track import Track
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import held, kalman, noise
from navigation_ekf.core.ekf.estimate import (
    forget,
    lever_arm_frd,
    loosen,
    planar_variance,
    tilt_variance,
)
from navigation_ekf.core.ekf.filter import Ekf, apply_correction
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    MOVING_STATES,
    POSITION,
    STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.geometry.algebra import (
    dot,
    horizontal,
    norm,
    put,
    rotate,
    sub,
    take,
    turned,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct

_FOUND_SIGMA_RAD = 0.2
_GUESS_SIGMA_RAD = 0.5
_LOST_SIGMA_RAD = 0.7
_WRONG_RAD = 0.35
_SLIGHT_RAD = 0.03
_ROUGH_TILT_RAD = 0.07
_TRACK_SIGMA_RAD = 0.4  # wide, or its error would be shared with the mounting's, and stay
_DISPUTE_S = 5.0
_SURPRISED = 2.5
_MOVING_M_S = 0.3


class Heading(Struct):
    search: Search
    track: Track
    confirmed: bool  # by motion, since it was last set
    guessed: bool  # the yaw is no longer the arbitrary one of the start
    first_turn_rad: float  # from that to the first known heading
    faults: int  # how often motion has overruled it
    doubt_rad: float  # from an aid that disagrees but may be right
    motion_doubt_rad: float  # by how much motion disagrees, where it does not overrule
    differs_since_t: float = math.inf
    aided_until_t: float = -math.inf  # a sensor of direction has lately been fused
    given_sigma_rad: float  # of a heading that the user has given


@kernel
def note_aid(h: Heading, until_t: float) -> None:
    h.aided_until_t = max(h.aided_until_t, until_t)


@kernel
def start_searches(h: Heading, ekf: Ekf) -> None:
    search.start(h.search, ekf)
    track.start(h.track)


@kernel
def correct(h: Heading, ekf: Ekf, correction: Array) -> None:
    """Move the estimate, and let the search know."""
    search.note_correction(h.search, ekf, correction)
    apply_correction(ekf, correction)


@kernel
def shift(h: Heading, ekf: Ekf, state: int, by: Vector) -> None:
    """Move three states outright."""
    correction = ekf.m.correction
    for i in range(STATES):
        correction[i] = 0.0
    correction[state], correction[state + 1], correction[state + 2] = by
    correct(h, ekf, correction)


@kernel
def restore_priors(h: Heading, ekf: Ekf) -> None:
    """Forget every calibration that the filter has learned."""
    correction = ekf.m.correction
    for i in range(STATES):
        correction[i] = 0.0
        if i >= MOVING_STATES:
            correction[i] = ekf.tuning.prior_mean[i] - ekf.x[i]
            forget(ekf, i, ekf.tuning.prior_variance[i])
    correct(h, ekf, correction)
    # Most of a receiver's delay is common to its position and its velocity.
    ekf.P[DELAY, DELAY + 1] = ekf.P[DELAY + 1, DELAY] = 0.5 * ekf.tuning.prior_variance[DELAY]


@kernel
def _turn(h: Heading, ekf: Ekf, turn_rad: float, sigma_rad: float) -> None:
    """Turn the estimate about the vertical through the antenna, which stays where it was."""
    turn = (0.0, 0.0, wrap(turn_rad))
    arm_before = rotate(ekf.c, lever_arm_frd(ekf))
    shift(h, ekf, ATTITUDE, turn)
    shift(h, ekf, POSITION, sub(arm_before, rotate(ekf.c, lever_arm_frd(ekf))))
    if ekf.in_own_frame:
        shift(h, ekf, VELOCITY, sub(turned(take(ekf.x, VELOCITY), turn), take(ekf.x, VELOCITY)))
    kalman.turn(ekf.P, VELOCITY, turn)
    kalman.turn(ekf.P, ATTITUDE, turn)
    for state in range(STATES):
        ekf.changes.forgotten[state] = True
    arm = horizontal(arm_before)
    # Wide enough that the next fix tells nothing of the delay or of the heading.
    spread = 10 * (planar_variance(ekf, POSITION) + (arm * sigma_rad) ** 2)
    swing = arm * norm(vec(ekf.rate_frd_rad_s))
    for i in range(2):
        forget(ekf, POSITION + i, spread)
        loosen(ekf, VELOCITY + i, 4 * swing * swing)
    put(ekf.acceleration_ned_m_s2, turned(vec(ekf.acceleration_ned_m_s2), turn))
    put(ekf.slow_acceleration_ned_m_s2, turned(vec(ekf.slow_acceleration_ned_m_s2), turn))
    held.turn(ekf.held, turn)
    h.first_turn_rad += turn[2] * math.isinf(ekf.heading_set_t)
    h.guessed = True


@kernel
def set_heading(h: Heading, ekf: Ekf, turn_rad: float, sigma_rad: float) -> None:
    _turn(h, ekf, turn_rad, sigma_rad)
    forget(ekf, YAW, sigma_rad * sigma_rad)
    ekf.heading_known, ekf.in_own_frame, h.confirmed = True, False, False
    ekf.heading_set_t, h.doubt_rad, h.differs_since_t = ekf.t, 0.0, math.inf


@kernel
def _guess(h: Heading, ekf: Ekf, error_rad: float, sigma_rad: float) -> None:
    """Point the yaw the likeliest way, while claiming no heading.

    The further off it is, the more a manoeuvre drags the tilt, and with that the search.
    """
    if ekf.in_own_frame or track.has_velocity(h.track, ekf.t):
        return
    velocity = take(ekf.x, VELOCITY)
    if sigma_rad < _GUESS_SIGMA_RAD and abs(error_rad) > 2 * sigma_rad:
        _turn(h, ekf, error_rad, 1.0)
    elif not h.guessed and horizontal(velocity) ** 2 > _MOVING_M_S**2 + 9 * planar_variance(
        ekf, VELOCITY
    ):
        # Most vehicles travel along their nose.
        _turn(
            h, ekf, math.atan2(velocity[1], velocity[0]) - math.atan2(ekf.c[1, 0], ekf.c[0, 0]), 1.0
        )


@kernel
def _adopt_track(h: Heading, ekf: Ekf, turn_rad: float) -> None:
    set_heading(h, ekf, turn_rad, _TRACK_SIGMA_RAD)
    velocity = rotate(ekf.c, vec(h.track.velocity_frd_m_s))
    shift(h, ekf, VELOCITY, sub(velocity, take(ekf.x, VELOCITY)))
    for i in range(2):
        forget(ekf, VELOCITY + i, _MOVING_M_S**2 + dot(velocity, velocity))


@kernel
def _adopt_search(h: Heading, ekf: Ekf, turn_rad: float, sigma_rad: float) -> None:
    """Take over what the search has found: heading, tilt, velocity."""
    s = h.search
    if ekf.heading_known:
        # All that was learned under the wrong heading is wrong with it.
        restore_priors(h, ekf)
        h.faults += 1
    set_heading(h, ekf, turn_rad, 1.5 * sigma_rad)
    tilt, speed = s.x[search.TILT], s.x[search.SPEED]
    shift(h, ekf, ATTITUDE, (tilt.real, tilt.imag, 0.0))
    shift(h, ekf, VELOCITY, (speed.real - ekf.x[VELOCITY], speed.imag - ekf.x[VELOCITY + 1], 0.0))
    for i in range(2):
        loosen(ekf, POSITION + i, 1 + (abs(speed) * 0.1) ** 2)
        forget(ekf, VELOCITY + i, 0.01 + 2 * s.P[search.SPEED, search.SPEED].real)
        forget(ekf, ATTITUDE + i, 1e-3 + 2 * s.P[search.TILT, search.TILT].real)
    h.confirmed = True
    ekf.noise.surprise[0] = 1.0


@kernel
def give_up(h: Heading, ekf: Ekf) -> None:
    """Drop the heading, and all that was learned under it."""
    restore_priors(h, ekf)
    forget(ekf, YAW, 0.0)
    ekf.heading_known = h.confirmed = False
    h.faults += 1


@kernel
def _weigh_search(
    h: Heading, ekf: Ekf, error_rad: float, sigma_rad: float, contradicted: bool
) -> None:
    """Confirm, doubt or overrule a known heading.

    Where no aid holds the heading and the receiver fits, the filter knows better than the search.
    """
    own_sigma_rad, surprised = math.sqrt(ekf.P[YAW, YAW]), ekf.noise.surprise[0] > _SURPRISED
    aided = ekf.t < h.aided_until_t
    differs = abs(error_rad) > 4 * math.hypot(sigma_rad, own_sigma_rad / 2) + _SLIGHT_RAD
    h.motion_doubt_rad = abs(error_rad) * (differs and (aided or surprised))
    h.differs_since_t = min(h.differs_since_t, ekf.t) if differs and aided else math.inf
    wrong = abs(error_rad) > max(_WRONG_RAD, 4 * sigma_rad, 3 * own_sigma_rad)
    suspect = not h.confirmed and (surprised or abs(error_rad) > 2 * _WRONG_RAD)
    lasting = ekf.t - h.differs_since_t > _DISPUTE_S and abs(error_rad) > _WRONG_RAD / 2
    if lasting or (wrong and (contradicted or suspect)):
        _adopt_search(h, ekf, error_rad, sigma_rad)
    elif abs(error_rad) + 2 * sigma_rad < _WRONG_RAD:
        h.confirmed = True


@kernel
def review(h: Heading, ekf: Ekf, contradicted: bool) -> None:
    """Set, check or give up the heading. `contradicted`: the fixes fit badly."""
    rough = tilt_variance(ekf) > _ROUGH_TILT_RAD**2 and not noise.is_calm(ekf.noise)
    if ekf.heading_known and rough and not h.confirmed:
        # What the search gathers under a rough tilt must not overrule an aid.
        search.start(h.search, ekf)
    error, sigma = search.finding(h.search)
    track_error, track_sigma = track.finding(h.track)
    found, h.motion_doubt_rad = sigma < _FOUND_SIGMA_RAD, 0.0
    if ekf.heading_known:
        if found:
            _weigh_search(h, ekf, error, sigma, contradicted)
        if ekf.gyro_suspect or ekf.P[YAW, YAW] > max(_LOST_SIGMA_RAD**2, 2 * h.given_sigma_rad**2):
            forget(ekf, YAW, 0.0)
            ekf.heading_known = h.confirmed = False
    elif ekf.gyro_suspect:
        return
    elif found:
        _adopt_search(h, ekf, error, sigma)
    elif track_sigma < _FOUND_SIGMA_RAD and search.allows(h.search, h.track.z, track_sigma):
        _adopt_track(h, ekf, track_error)
    else:
        _guess(h, ekf, error, sigma)
