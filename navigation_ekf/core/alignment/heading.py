"""Finding the attitude: the tilt from gravity, the heading from an aid or from motion.

Until the heading is known, yaw is left out of P and horizontal acceleration counts as noise. The
filter thus levels itself and follows the fixes from the first one on.
"""

import math

from navigation_ekf.core.alignment import search as heading_search
from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.ekf import held, kalman
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    LEVER_ARM,
    MOVING_STATES,
    POSITION,
    STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.ekf.strapdown import set_attitude
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    add,
    cross,
    horizontal,
    norm,
    product,
    put,
    quaternion_of,
    rotate,
    sub,
    take,
    tilt_of,
    turned,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Vector

WIDE_POSITION_VARIANCE_M2 = 100.0**2
WIDE_VELOCITY_VARIANCE = 50.0**2

_FOUND_SIGMA_RAD = 0.2
_LOST_SIGMA_RAD = 0.7
_WRONG_RAD = 0.35


@kernel
def lever_arm_frd(f: Record) -> Vector:
    """From the IMU to the antenna."""
    return add(vec(f.config.lever_arm_frd_m), take(f.x, LEVER_ARM))


@kernel
def _restore_priors(f: Record) -> None:
    """Forget every calibration that the filter has learned."""
    correction = f.measurement.correction
    for i in range(STATES):
        correction[i] = 0.0
        if i >= MOVING_STATES:
            correction[i] = f.config.prior_mean[i] - f.x[i]
            kalman.forget(f, i, f.config.prior_variance[i])
    kalman.correct(f)
    # Most of a receiver's delay is common to its position and its velocity.
    f.P[DELAY, DELAY + 1] = f.P[DELAY + 1, DELAY] = 0.5 * f.config.prior_variance[DELAY]


@kernel
def start(f: Record, geodetic: Vector) -> None:
    """Start at a fix, levelled by the mean specific force."""
    earth.place_anchor(f.anchor, geodetic)
    force, rate = take(f.noise.average, 3), take(f.noise.average, 0)
    # In a turn the force leans away from the vertical. Most vehicles travel along their nose, and
    # for those it comes nearer to gravity's strength once the centripetal part is taken off.
    centripetal = cross(rate, (f.start_speed_m_s, 0.0, 0.0))
    g = f.anchor.gravity_m_s2
    along_nose = abs(norm(sub(force, centripetal)) - g) < abs(norm(force) - g)
    roll, pitch = tilt_of(sub(force, centripetal) if along_nose else force)
    put(f.first_force_frd_m_s2, force)
    yaw = f.config.initial_yaw_rad
    f.heading_known = not math.isnan(yaw)
    q = product(quaternion_of((0.0, pitch, 0.0)), quaternion_of((roll, 0.0, 0.0)))
    set_attitude(f, product(quaternion_of((0.0, 0.0, yaw if f.heading_known else 0.0)), q))
    _restore_priors(f)
    tilt_sigma = min(0.1 + norm(centripetal) / g + abs(norm(force) / g - 1), 0.5)
    for i in range(3):
        kalman.forget(f, POSITION + i, WIDE_POSITION_VARIANCE_M2)
        kalman.forget(f, VELOCITY + i, WIDE_VELOCITY_VARIANCE)
        kalman.forget(f, ATTITUDE + i, tilt_sigma * tilt_sigma)
    kalman.forget(f, YAW, f.config.initial_yaw_variance if f.heading_known else 0.0)
    heading_search.start(f)
    held.start(f, force)
    f.running, f.start_t = True, f.t


@kernel
def set_heading(f: Record, turn_rad: float, sigma_rad: float) -> None:
    """Turn the estimate about the vertical through the antenna, which stays where it was."""
    turn = (0.0, 0.0, wrap(turn_rad))
    arm_before = rotate(f.c, lever_arm_frd(f))
    kalman.shift(f, ATTITUDE, turn)
    kalman.shift(f, POSITION, sub(arm_before, rotate(f.c, lever_arm_frd(f))))
    kalman.turn_covariance(f, VELOCITY, turn)
    kalman.turn_covariance(f, ATTITUDE, turn)
    for state in range(STATES):
        f.tape.forgotten[state] = True
    kalman.forget(f, YAW, sigma_rad * sigma_rad)
    arm = horizontal(arm_before)
    # Wide enough that the next fix tells nothing of the delay or of the heading.
    spread = 10 * (
        f.P[POSITION, POSITION] + f.P[POSITION + 1, POSITION + 1] + (arm * sigma_rad) ** 2
    )
    swing = arm * norm(vec(f.rate_frd_rad_s))
    for i in range(2):
        kalman.forget(f, POSITION + i, spread)
        kalman.loosen(f, VELOCITY + i, 4 * swing * swing)
    put(f.acceleration_ned_m_s2, turned(vec(f.acceleration_ned_m_s2), turn))
    put(f.slow_acceleration_ned_m_s2, turned(vec(f.slow_acceleration_ned_m_s2), turn))
    held.turn(f, turn)
    f.heading_known, f.heading_confirmed = True, False
    f.heading_turn_rad, f.heading_set_t, f.yaw_doubt_rad = turn[2], f.t, 0.0


@kernel
def _adopt_search(f: Record, turn_rad: float, sigma_rad: float) -> None:
    """Take over what the search has found: heading, tilt, velocity."""
    s = f.search
    if f.heading_known:
        # All that was learned under the wrong heading is wrong with it.
        _restore_priors(f)
        f.heading_faults += 1
    set_heading(f, turn_rad, 1.5 * sigma_rad)
    tilt, speed = s.x[heading_search.TILT], s.x[heading_search.SPEED]
    kalman.shift(f, ATTITUDE, (tilt.real, tilt.imag, 0.0))
    kalman.shift(f, VELOCITY, (speed.real - f.x[VELOCITY], speed.imag - f.x[VELOCITY + 1], 0.0))
    for i in range(2):
        kalman.loosen(f, POSITION + i, 1 + (abs(speed) * 0.1) ** 2)
        kalman.forget(
            f, VELOCITY + i, 0.01 + 2 * s.P[heading_search.SPEED, heading_search.SPEED].real
        )
        kalman.forget(
            f, ATTITUDE + i, 1e-3 + 2 * s.P[heading_search.TILT, heading_search.TILT].real
        )
    f.heading_confirmed = True
    f.noise.surprise = 1.0


@kernel
def review_heading(f: Record, contradicted: bool) -> None:
    """Set, confirm, overrule or give up the heading. `contradicted`: the fixes fit badly."""
    error, sigma = heading_search.finding(f.search)
    if sigma < _FOUND_SIGMA_RAD and not f.gyro_suspect:
        wrong = abs(error) > max(_WRONG_RAD, 4 * sigma, 3 * math.sqrt(f.P[YAW, YAW]))
        suspect = not f.heading_confirmed and (
            f.noise.surprise > 2.5 or abs(error) > 2 * _WRONG_RAD
        )
        if not f.heading_known or (wrong and (contradicted or suspect)):
            _adopt_search(f, error, sigma)
        elif abs(error) + 2 * sigma < _WRONG_RAD:
            f.heading_confirmed = True
    if f.heading_known and (
        f.P[YAW, YAW] > max(_LOST_SIGMA_RAD**2, 2 * f.config.initial_yaw_variance) or f.gyro_suspect
    ):
        kalman.forget(f, YAW, 0.0)
        f.heading_known = f.heading_confirmed = False
