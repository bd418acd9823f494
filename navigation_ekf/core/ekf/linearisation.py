"""The motion that Jacobians are evaluated at.

Noise in a Jacobian passes for a manoeuvre, and makes an EKF believe that it observes the heading at
rest. So the velocity, attitude, rate and force are held, and move only in steps that stand clear of
their own errors. F takes its acceleration from the steps of the held velocity, so that F and H
agree on what is unobservable, as with first-estimate Jacobians (Huang et al., 2010).
"""

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import (
    UNKNOWN,
    Ekf,
    Mark,
    attitude,
    lever_arm_frd,
    means_since,
    since_s,
    true_force,
    true_rate,
)
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_SHORT,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SHORT,
    VELOCITY,
)
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    column,
    cross,
    dot,
    fill_matrix,
    put,
    rotate,
    row,
    scale,
    sub,
    take,
    turned,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_SMOOTH_S = 0.3
_CLEAR = 16.0  # squared sigmas
_CLEAR_TURN_RAD = 0.03
_LEAST_M_S2 = 0.07


class Interval(Struct):
    """The time that P crosses in one step."""

    mark: Mark
    speeding_ned_m_s: Array = floats(3)  # `Motion`'s, at the mark
    duration_s: float
    # As measured: means, and the smoothed acceleration.
    rate_frd_rad_s: Array = floats(3)
    force_ned_m_s2: Array = floats(3)
    acceleration_ned_m_s2: Array = floats(3)
    unclear_m2_s4: float  # the square of that, as far as F leaves it out
    coasted: bool
    # As held: the mean attitude, and the changes.
    c: Array = floats(3, 3)
    c_change: Array = floats(3, 3)
    arm_ned_m: Array = floats(3)
    arm_change_ned_m: Array = floats(3)
    velocity_change_ned_m_s: Array = floats(3)
    sure_change_ned_m_s: Array = floats(3)
    rate_change_frd_rad_s: Array = floats(3)


@kernel
def _follow_imu(e: Ekf, rate: Vector, force: Vector, white_psd: Array, dt: float) -> None:
    """A rate held by chance would swing the antenna for hours, and seem to show the heading."""
    held = e.held
    for i in range(6):
        usual = 0.0 if i < 3 else e.first_force_frd_m_s2[i - 3]
        mean, floor = rate[i] if i < 3 else force[i - 3], _CLEAR * white_psd[i]
        held.smooth[i] += min(dt / _SMOOTH_S, 1.0) * (mean - held.smooth[i])
        lasting = (
            e.P[GYRO_BIAS + i, GYRO_BIAS + i] + e.P[GYRO_SHORT + i, GYRO_SHORT + i]
            if i < 3
            else 0.0
        )
        slow, quick = held.smooth[i] - usual, mean - held.smooth[i]
        slow *= _clear_share(slow * slow, floor / (2 * _SMOOTH_S) + _CLEAR / 2 * lasting)
        held.imu[i] = usual + slow + quick * _clear_share(quick * quick, floor / dt)


@kernel
def _follow_attitude(e: Ekf, span: Interval) -> None:
    c, moved, turning = e.held.c, False, take(e.held.imu, 0) != ZERO
    for i in range(3):
        for j in range(3):
            moved |= abs(e.c[i, j] - c[i, j]) > _CLEAR_TURN_RAD
    if moved and not turning:
        # Only the estimate has turned. Were the biases' errors to turn with it, that would seem to
        # tell them from the attitude.
        x, y, z = column(e.c, 0), column(e.c, 1), column(e.c, 2)
        back = (
            dot(z, column(c, 1)) - dot(y, column(c, 2)),
            dot(x, column(c, 2)) - dot(z, column(c, 0)),
            dot(y, column(c, 0)) - dot(x, column(c, 1)),
        )
        for state in range(e.states):
            if e.tuning.in_body[e.slot_of[state]]:
                kalman.turn_errors(e, state, scale(back, 0.5))
    if moved or turning:
        fill_matrix(c, attitude(e))
    # By the held rate, since noise and corrections of the tilt would seem to swing the antenna.
    turn = scale(take(e.held.imu, 0), span.duration_s)
    for i in range(3):
        put(span.c[i], turned(row(c, i), scale(turn, 0.5)))
        put(span.c_change[i], cross(row(span.c, i), turn))


@kernel
def _clear_share(square: float, floor: float) -> float:
    """Soon near 1, since in a true manoeuvre the rest is an error of the Jacobian."""
    return 1 - (floor / square) ** 2 if square > floor else 0.0


@kernel
def _acceleration_variance(e: Ekf) -> float:
    """Of the horizontal acceleration's error, in which tilt and bias mostly cancel."""
    total, P = 0.0, e.P
    for i in range(2):
        tilt, g, c = ATTITUDE + 1 - i, e.anchor.gravity_m_s2 * (1 - 2 * i), row(e.held.c, i)
        total += g * g * P[tilt, tilt]
        for bias in (ACCEL_BIAS, ACCEL_SHORT):
            total += 2 * g * dot(c, take(P[tilt], bias))
            for j in range(3):
                of = P[bias + j]
                total += c[j] * (dot(c, take(of, ACCEL_BIAS)) + dot(c, take(of, ACCEL_SHORT)))
    return max(total, 0.0)


@kernel
def close(span: Interval, e: Ekf, white_psd: Array, located: bool) -> None:
    """End the interval now. `white_psd` is the scatter of the IMU's samples, as densities."""
    held, dt, rate_before = e.held, since_s(e, span.mark), take(e.held.imu, 0)
    gyro, accel = means_since(e, span.mark)
    speeding = sub(vec(e.speeding_ned_m_s), vec(span.speeding_ned_m_s))
    span.duration_s = dt
    put(span.speeding_ned_m_s, vec(e.speeding_ned_m_s))
    put(span.rate_frd_rad_s, true_rate(e, gyro))
    put(span.force_ned_m_s2, sub(scale(speeding, 1 / dt), (0.0, 0.0, e.anchor.gravity_m_s2)))
    smooth, weight = span.acceleration_ned_m_s2, min(dt / _SMOOTH_S, 1.0)
    for i in range(3):
        smooth[i] += weight * (speeding[i] / dt - smooth[i])
    psd, mean = white_psd[3] + white_psd[4], scale(speeding, 1 / dt)
    square = dot(vec(smooth), vec(smooth))
    floor = _LEAST_M_S2**2 + 8 * _acceleration_variance(e)
    share = _clear_share(square, floor + psd / _SMOOTH_S)
    share = max(share, _clear_share(dot(mean, mean), floor + 8 * psd / dt))
    # Vibration moves the estimate as a delay would, so a delay needs a clearer sign.
    sure = _clear_share(square, 4 * floor + 6 * psd / _SMOOTH_S)
    put(held.acceleration_ned_m_s2, scale(vec(smooth), sure))
    put(span.sure_change_ned_m_s, scale(speeding, sure * (e.heading != UNKNOWN)))

    _follow_imu(e, vec(span.rate_frd_rad_s), true_force(e, accel), white_psd, dt)
    put(span.rate_change_frd_rad_s, sub(take(held.imu, 0), rate_before))
    _follow_attitude(e, span)
    change = sub(take(e.x, VELOCITY), vec(held.velocity_ned_m_s))
    # The doubt across the track is the heading's, and none on whether the vehicle moves.
    velocity = take(e.x, VELOCITY)
    square, doubt = dot(velocity, velocity), 0.0
    for i in range(3):
        doubt += _CLEAR * velocity[i] * dot(take(e.P[VELOCITY + i], VELOCITY), velocity)
    clear = _clear_share(square * square, doubt) if located else 1.0
    put(held.velocity_ned_m_s, scale(velocity, clear))
    # With no heading, neither the acceleration nor the antenna's swing has a direction.
    pointed = e.heading != UNKNOWN
    change = scale(speeding, share) if located or not span.coasted else change
    put(span.velocity_change_ned_m_s, scale(change, 1.0 * pointed))
    span.coasted = not located
    span.unclear_m2_s4 = (1 - share) ** 2 * dot(vec(smooth), vec(smooth)) * located
    lever = scale(lever_arm_frd(e), 1.0 * pointed)
    put(span.arm_ned_m, rotate(held.c, lever))
    put(span.arm_change_ned_m, rotate(span.c_change, lever))
