"""The heading's state: setting it from an aid or from motion, checking it, and giving it up again.

While it is unknown, yaw is left out of P and horizontal acceleration counts as noise. The filter
thus levels itself and follows the fixes from the first one on. Two searches run beside it: one on
the IMU and the receiver alone, which goes on as a check of every heading, and one that also takes
the vehicle's own velocity.
"""

import math

from navigation_ekf.core.alignment import search
from navigation_ekf.core.alignment.search import PLACE, SPEED, TILT, Search
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import resets
from navigation_ekf.core.ekf.estimate import (
    KNOWN,
    OWN_FRAME,
    UNKNOWN,
    Ekf,
    is_settled,
    planar_variance,
    speed_m_s,
    yaw_rad,
)
from navigation_ekf.core.ekf.layout import ATTITUDE, MOVING_STATES, POSITION, VELOCITY, YAW
from navigation_ekf.core.ekf.linearisation import Interval
from navigation_ekf.core.geometry.algebra import (
    dot,
    planar,
    put,
    rotate,
    sub,
    take,
    vec,
    wrap,
)
from navigation_ekf.core.noise import process
from navigation_ekf.core.noise.process import Noise
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

ROUGH_SIGMA_RAD = 0.5
"""Of a heading that is taken from a sensor, before the updates refine it."""
_FOUND_SIGMA_RAD = 0.2
_LOST_SIGMA_RAD = 0.4
_WRONG_RAD = 0.35
_SLIGHT_RAD = 0.03
_ROUGH_TILT_RAD = 0.07
_DISPUTE_S = 5.0
_MOVING_M_S = 0.3
_LASTS_S = 2.5  # a sensor's word
_SLIP_SHARE, _SLIP_S = 0.05, 2.0  # of the speed, and for how long; also the mounting's error


class Heading(Struct):
    search: Search
    track: Search
    tracking: bool
    wander_psd: float
    receiver_t: float = -math.inf  # of its last sample
    velocity_frd_m_s: Array = floats(3)  # of the IMU, by a sensor of the vehicle's own velocity
    velocity_t: float = -math.inf
    sideways_t: float = -math.inf  # a sensor that also measures across the nose last gave that
    aided_t: float = -math.inf  # a sensor of direction was last fused
    blind_way_m: complex  # travelled in the filter's own frame
    confirmed: bool  # by motion, since it was last set
    given: bool  # by the user, and no sensor has been asked yet
    guessed: bool  # the yaw is no longer the arbitrary one of the start
    first_turn_rad: float = math.nan  # from that to the first known heading
    overruled: int  # how often motion has
    doubt_rad: float  # by how much motion disagrees, where it does not overrule
    differed_s: float  # for how long it has


@kernel
def has_velocity(h: Heading, t: float) -> bool:
    return t - h.velocity_t < _LASTS_S


@kernel
def is_aided(h: Heading, t: float) -> bool:
    return t - h.aided_t < _LASTS_S


@kernel
def start_searches(h: Heading, e: Ekf) -> None:
    search.start(h.search, e)
    h.tracking = False


@kernel
def propagate(h: Heading, e: Ekf, span: Interval, noise: Noise) -> None:
    search.propagate(h.search, e, span, noise, h.wander_psd)
    h.tracking &= has_velocity(h, e.t) and not h.confirmed
    if h.tracking:
        search.propagate(h.track, e, span, noise, h.wander_psd)
    h.blind_way_m += planar(take(e.x, VELOCITY)) * span.duration_s * (e.heading == OWN_FRAME)


@kernel
def meet_receiver(h: Heading, e: Ekf) -> None:
    """Come back to north and east, before a measurement in the Earth's axes is fused."""
    h.receiver_t = e.t
    if e.heading == OWN_FRAME:
        resets.drop_heading(e, abs(h.blind_way_m))
        h.blind_way_m = 0j
        start_searches(h, e)


@kernel
def observe(
    h: Heading, e: Ekf, span: Interval, state: int, sample: Vector, offset: Vector, age_s: float
) -> None:
    """Hand the antenna's PLACE or SPEED to the searches. `sample` is north, east and variance."""
    # They stand at the last step of P.
    since = sub(vec(e.speeding_ned_m_s), vec(span.speeding_ned_m_s))
    shift, lag_s = planar(offset) + planar(since) * (state == SPEED), age_s - (e.t - span.mark.t)
    search.observe(h.search, e, state, planar(sample), sample[2], shift, lag_s)
    if h.tracking:
        search.observe(h.track, e, state, planar(sample), sample[2], shift, lag_s)


@kernel
def forget_place(h: Heading) -> None:
    search.forget_place(h.search)
    search.forget_place(h.track)


@kernel
def move_anchor(h: Heading, by_ned_m: Vector) -> None:
    h.search.x[PLACE] -= planar(by_ned_m)
    h.track.x[PLACE] -= planar(by_ned_m)


@kernel
def take_velocity(h: Heading, e: Ekf, span: Interval, velocity_frd_m_s: Vector) -> None:
    """Take the IMU's velocity in body axes. With no receiver, go on in the filter's own frame."""
    interval_s, h.velocity_t = min(e.t - h.velocity_t, _SLIP_S), e.t
    put(h.velocity_frd_m_s, velocity_frd_m_s)
    velocity = rotate(e.c, velocity_frd_m_s)
    if e.t - h.receiver_t > _LASTS_S:
        if e.heading == UNKNOWN:
            resets.enter_own_frame(e, velocity, _MOVING_M_S**2)
    elif not h.confirmed and interval_s > 0:
        if not h.tracking:
            search.start(h.track, e)
        # A vehicle that turns may skid.
        motion = dot(velocity, velocity) + 4 * span.rate_frd_rad_s[2] ** 2
        slip = 0.02**2 + _SLIP_SHARE**2 * motion
        since = sub(vec(e.speeding_ned_m_s), vec(span.speeding_ned_m_s))
        h.tracking, offset = True, planar(sub(since, velocity))
        search.observe(h.track, e, SPEED, 0j, slip * _SLIP_S / interval_s, offset, 0.0)


@kernel
def _turn(h: Heading, e: Ekf, turn_rad: float, variance: float, reason: int) -> None:
    if e.heading == OWN_FRAME:
        # The way travelled in its own frame turns with it.
        by = h.blind_way_m * complex(math.cos(turn_rad) - 1, math.sin(turn_rad))
        spread = planar_variance(e, POSITION) + abs(h.blind_way_m) ** 2 * variance
        resets.position(e, (by.real, by.imag, 0.0), (spread, spread, 0.0), reason)
        h.blind_way_m = 0j
    search.follow(h.search, e)
    search.follow(h.track, e)
    resets.heading(e, turn_rad, variance, reason)
    search.follow(h.search, e)
    search.follow(h.track, e)
    h.guessed = True


@kernel
def set_heading(h: Heading, e: Ekf, turn_rad: float, sigma_rad: float, reason: int) -> None:
    _turn(h, e, turn_rad, sigma_rad * sigma_rad, reason)
    if math.isnan(h.first_turn_rad):
        h.first_turn_rad = e.turned_ned_rad[2]
    h.confirmed, h.given, h.doubt_rad = False, reason == resets.GIVEN, 0.0


@kernel
def guess(h: Heading, e: Ekf, turn_rad: float) -> None:
    """Point the yaw the likeliest way, while claiming no heading."""
    _turn(h, e, turn_rad, 0.0, resets.TO_HEADING)


@kernel
def give_up(h: Heading, e: Ekf) -> None:
    resets.drop_heading(e, abs(h.blind_way_m))
    h.confirmed = h.given = False
    h.blind_way_m, h.doubt_rad = 0j, 0.0


@kernel
def doubt(h: Heading, e: Ekf) -> None:
    """The vehicle may have been set down elsewhere, and so face any way, until motion shows."""
    if e.heading == KNOWN and not is_aided(h, e.t):
        h.confirmed, h.doubt_rad = False, math.pi
        start_searches(h, e)


@kernel
def _adopt(h: Heading, e: Ekf, s: Search, turn_rad: float, sigma_rad: float) -> None:
    """Take over what a search has found: heading, tilt and velocity."""
    if is_settled(e):
        # All that was learned under the wrong heading is wrong with it.
        resets.to_prior(e, MOVING_STATES, e.states)
    set_heading(h, e, turn_rad, 1.5 * sigma_rad, resets.TO_HEADING)
    tilt, speed = s.x[TILT], s.x[SPEED]
    resets.tilt(e, (tilt.real, tilt.imag, 0.0), 2 * s.P[TILT, TILT].real + 0.01**2)
    resets.velocity(e, (speed.real, speed.imag, 0.0), 2 * s.P[SPEED, SPEED].real + 0.05**2)
    e.reset_reason = resets.TO_HEADING


@kernel
def _check(
    h: Heading, e: Ekf, error_rad: float, sigma_rad: float, contradicted: bool, dt: float
) -> bool:
    """Confirm or doubt a known heading, and say whether motion overrules it.

    Where no aid holds the heading and the receiver fits, the filter knows better than the search.
    """
    own_sigma_rad, aided = math.sqrt(e.P[YAW, YAW]), is_aided(h, e.t)
    differs = abs(error_rad) > 4 * math.hypot(sigma_rad, own_sigma_rad / 2) + _SLIGHT_RAD
    differs &= aided or contradicted or not h.confirmed
    # A doubt ends when motion agrees, and not when the search has merely grown unsure.
    h.doubt_rad = abs(error_rad) * (differs or 2 * abs(error_rad) > h.doubt_rad > 0)
    h.differed_s = (h.differed_s + dt * differs) * (h.doubt_rad > 0)
    h.confirmed |= abs(error_rad) + 2 * sigma_rad < _WRONG_RAD
    wrong = abs(error_rad) > _WRONG_RAD and (contradicted or not h.confirmed)
    return differs and (wrong or h.differed_s > _DISPUTE_S)


@kernel
def review(h: Heading, e: Ekf, noise: Noise, contradicted: bool, dt: float) -> None:
    """Set, check or give up the heading. `contradicted`: the aids fit badly."""
    if e.heading == OWN_FRAME:
        return
    # One that was given may be rougher than one that has drifted, since a sensor may yet refine it.
    widest_rad = _LOST_SIGMA_RAD if h.confirmed else _LOST_SIGMA_RAD + _FOUND_SIGMA_RAD
    if e.heading == KNOWN and (noise.gyro_suspect or e.P[YAW, YAW] > widest_rad**2):
        give_up(h, e)
    rough = planar_variance(e, ATTITUDE) > _ROUGH_TILT_RAD**2 and not process.is_calm(noise)
    if e.heading == KNOWN and rough and not h.confirmed:
        # What the search gathers under a rough tilt must not overrule an aid.
        start_searches(h, e)
    if noise.gyro_suspect or e.t - h.receiver_t > _LASTS_S:
        return
    error, sigma = search.finding(h.search)
    by_track = False
    unproven = e.heading == UNKNOWN or h.given or h.doubt_rad == math.pi
    if h.tracking and sigma > _FOUND_SIGMA_RAD and unproven:
        track_error, track_sigma = search.finding(h.track)
        by_track = track_sigma < _FOUND_SIGMA_RAD and search.allows(h.search, h.track)
        if by_track:
            error, sigma = track_error, max(track_sigma, _FOUND_SIGMA_RAD / 2)
    if sigma < _FOUND_SIGMA_RAD:
        overruled = e.heading == KNOWN and _check(h, e, error, sigma, contradicted, dt)
        rougher = e.P[YAW, YAW] > (3 * _FOUND_SIGMA_RAD / 2) ** 2 + 1e-3
        if overruled or rougher or e.heading == UNKNOWN:
            if by_track:
                _adopt(h, e, h.track, error, sigma)
            else:
                _adopt(h, e, h.search, error, sigma)
            h.overruled, h.confirmed = h.overruled + overruled, not by_track
    elif e.heading == UNKNOWN:
        # The further off the yaw is, the more a manoeuvre drags the tilt, and with that the search.
        moving = speed_m_s(e) ** 2 > _MOVING_M_S**2 + 9 * planar_variance(e, VELOCITY)
        if sigma < ROUGH_SIGMA_RAD and abs(error) > 2 * sigma:
            guess(h, e, error)
        elif moving and not h.guessed:
            # Most vehicles travel along their nose.
            guess(h, e, wrap(math.atan2(e.x[VELOCITY + 1], e.x[VELOCITY]) - yaw_rad(e)))
