"""Setting the heading, from an aid or from motion, and giving it up again.

Until the heading is known, yaw is left out of P and horizontal acceleration counts as noise. The
filter thus levels itself and follows the fixes from the first one on.
"""

import math

from navigation_ekf.core.alignment import search
from navigation_ekf.core.alignment.search import Search
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import held, kalman
from navigation_ekf.core.ekf.estimate import forget, lever_arm_frd, loosen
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
    horizontal,
    norm,
    put,
    rotate,
    sub,
    turned,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct

_FOUND_SIGMA_RAD = 0.2
_LOST_SIGMA_RAD = 0.7
_WRONG_RAD = 0.35


class Heading(Struct):
    search: Search
    confirmed: bool  # by motion, since it was last set
    faults: int  # how often motion has overruled it
    doubt_rad: float  # from an aid that disagrees but may be right
    aided_until_t: float = -math.inf  # a sensor of direction has lately been fused
    given_sigma_rad: float  # of a heading that the user has given


@kernel
def note_aid(h: Heading, until_t: float) -> None:
    h.aided_until_t = max(h.aided_until_t, until_t)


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
def set_heading(h: Heading, ekf: Ekf, turn_rad: float, sigma_rad: float) -> None:
    """Turn the estimate about the vertical through the antenna, which stays where it was."""
    turn = (0.0, 0.0, wrap(turn_rad))
    arm_before = rotate(ekf.c, lever_arm_frd(ekf))
    shift(h, ekf, ATTITUDE, turn)
    shift(h, ekf, POSITION, sub(arm_before, rotate(ekf.c, lever_arm_frd(ekf))))
    kalman.turn(ekf.P, VELOCITY, turn)
    kalman.turn(ekf.P, ATTITUDE, turn)
    for state in range(STATES):
        ekf.changes.forgotten[state] = True
    forget(ekf, YAW, sigma_rad * sigma_rad)
    arm = horizontal(arm_before)
    # Wide enough that the next fix tells nothing of the delay or of the heading.
    spread = 10 * (
        ekf.P[POSITION, POSITION] + ekf.P[POSITION + 1, POSITION + 1] + (arm * sigma_rad) ** 2
    )
    swing = arm * norm(vec(ekf.rate_frd_rad_s))
    for i in range(2):
        forget(ekf, POSITION + i, spread)
        loosen(ekf, VELOCITY + i, 4 * swing * swing)
    put(ekf.acceleration_ned_m_s2, turned(vec(ekf.acceleration_ned_m_s2), turn))
    put(ekf.slow_acceleration_ned_m_s2, turned(vec(ekf.slow_acceleration_ned_m_s2), turn))
    held.turn(ekf.held, turn)
    ekf.heading_known, h.confirmed = True, False
    ekf.heading_set_t, h.doubt_rad = ekf.t, 0.0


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
    ekf.noise.surprise = 1.0


@kernel
def review(h: Heading, ekf: Ekf, contradicted: bool) -> None:
    """Set, confirm, overrule or give up the heading. `contradicted`: the fixes fit badly."""
    error, sigma = search.finding(h.search)
    if sigma < _FOUND_SIGMA_RAD and not ekf.gyro_suspect:
        wrong = abs(error) > max(_WRONG_RAD, 4 * sigma, 3 * math.sqrt(ekf.P[YAW, YAW]))
        suspect = not h.confirmed and (ekf.noise.surprise > 2.5 or abs(error) > 2 * _WRONG_RAD)
        if not ekf.heading_known or (wrong and (contradicted or suspect)):
            _adopt_search(h, ekf, error, sigma)
        elif abs(error) + 2 * sigma < _WRONG_RAD:
            h.confirmed = True
    if ekf.heading_known and (
        ekf.P[YAW, YAW] > max(_LOST_SIGMA_RAD**2, 2 * h.given_sigma_rad**2) or ekf.gyro_suspect
    ):
        forget(ekf, YAW, 0.0)
        ekf.heading_known = h.confirmed = False
