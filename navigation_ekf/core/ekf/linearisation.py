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
    planar_variance,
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
    add,
    add_scaled,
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
    felt_ned_m_s2: Array = floats(3)  # and as far as it stands clear
    coasted: bool
    # As held: the mean attitude, and the changes.
    c: Array = floats(3, 3)
    c_change: Array = floats(3, 3)
    arm_ned_m: Array = floats(3)
    arm_change_ned_m: Array = floats(3)
    velocity_change_ned_m_s: Array = floats(3)
    sure_change_ned_m_s: Array = floats(3)
    rate_change_frd_rad_s: Array = floats(3)
    rate_bow_frd_rad_s: Array = floats(3)  # the mean rate, less that of the two ends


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
def _follow_liveliness(e: Ekf, first: int, quick: Vector, white_psd: Array, dt: float) -> None:
    """Motion as quick as a gait counts while its energy stands clear of the vibration's."""
    held = e.held
    for i in range(first, first + 3):
        held.energy[i] += min(dt, 1.0) * (quick[i - first] ** 2 - held.energy[i])
        floor = _CLEAR * sum(take(white_psd, first)) / dt
        held.lively[i] = _clear_share(held.energy[i], floor)


@kernel
def _lively(e: Ekf, first: int, steady: Vector, instant: Vector) -> Vector:
    """The value at this instant along the axes that are lively, and else the steady one."""
    (x, y, z), (a, b, c) = sub(instant, steady), take(e.held.lively, first)
    return add(steady, (a * x, b * y, c * z))


@kernel
def _follow_rate(e: Ekf, span: Interval) -> None:
    """F and H must take the same rate for a lag, or they seem to tell one lag from another."""
    held, mean, before = e.held, take(e.held.imu, 0), vec(e.held.rate_frd_rad_s)
    rate = _lively(e, 0, mean, vec(e.rate_frd_rad_s))
    put(held.rate_frd_rad_s, rate)
    put(span.rate_change_frd_rad_s, sub(rate, before))
    put(span.rate_bow_frd_rad_s, add_scaled(mean, add(before, rate), -0.5))


@kernel
def _follow_velocity(e: Ekf, change: Vector, noise_m2_s2: float, weight: float) -> None:
    """Carry it on by a change that is clear, and draw it to the estimate by `weight`."""
    # The doubt across the track is the heading's, and none on whether the vehicle moves.
    velocity, doubt = take(e.x, VELOCITY), 0.0
    for i in range(3):
        doubt += _CLEAR * velocity[i] * dot(take(e.P[VELOCITY + i], VELOCITY), velocity)
    clear = _clear_share(dot(velocity, velocity) ** 2, doubt)
    carried = add(vec(e.held.velocity_ned_m_s), change)
    apart = sub(scale(velocity, clear), carried)
    floor = _CLEAR / 2 * (planar_variance(e, VELOCITY) + noise_m2_s2)
    weight = max(weight, _clear_share(dot(apart, apart), floor)) if clear else 1.0
    put(e.held.velocity_ned_m_s, add_scaled(carried, apart, weight))


@kernel
def close(span: Interval, e: Ekf, white_psd: Array, located: bool) -> None:
    """End the interval now. `white_psd` is the scatter of the IMU's samples, as densities."""
    held, dt = e.held, since_s(e, span.mark)
    gyro, accel = means_since(e, span.mark)
    rate, speeding = true_rate(e, gyro), sub(vec(e.speeding_ned_m_s), vec(span.speeding_ned_m_s))
    psd, mean, weight = white_psd[3] + white_psd[4], scale(speeding, 1 / dt), min(dt / _SMOOTH_S, 1)
    smooth = vec(span.acceleration_ned_m_s2)
    smooth = add_scaled(smooth, sub(mean, smooth), weight)
    span.duration_s = dt
    put(span.speeding_ned_m_s, vec(e.speeding_ned_m_s))
    put(span.rate_frd_rad_s, rate)
    put(span.force_ned_m_s2, sub(mean, (0.0, 0.0, e.anchor.gravity_m_s2)))
    put(span.acceleration_ned_m_s2, smooth)
    _follow_liveliness(e, 0, sub(rate, take(held.smooth, 0)), white_psd, dt)
    _follow_liveliness(e, 3, sub(mean, smooth), white_psd, dt)

    square, floor = dot(smooth, smooth), _LEAST_M_S2**2 + 8 * _acceleration_variance(e)
    share = _clear_share(square, floor + psd / _SMOOTH_S)
    put(span.felt_ned_m_s2, scale(smooth, share))
    share = max(share, _clear_share(dot(mean, mean), floor + 8 * psd / dt))
    # Vibration moves the estimate as a delay would, so a delay needs a clearer sign.
    sure = _clear_share(square, 4 * floor + 6 * psd / _SMOOTH_S)
    steady = scale(smooth, sure)
    put(held.acceleration_ned_m_s2, _lively(e, 3, steady, vec(e.acceleration_ned_m_s2)))
    # With no heading, neither the acceleration nor the antenna's swing has a direction.
    pointed = 1.0 * (e.heading != UNKNOWN)
    put(span.sure_change_ned_m_s, scale(_lively(e, 3, scale(speeding, sure), speeding), pointed))

    _follow_imu(e, rate, true_force(e, accel), white_psd, dt)
    _follow_rate(e, span)
    _follow_attitude(e, span)
    change = scale(speeding, share)
    if located:
        _follow_velocity(e, change, psd * dt, max(weight, share))
    else:
        change = sub(take(e.x, VELOCITY), vec(held.velocity_ned_m_s)) if span.coasted else change
        put(held.velocity_ned_m_s, take(e.x, VELOCITY))
    put(span.velocity_change_ned_m_s, scale(change, pointed))
    span.coasted, span.unclear_m2_s4 = not located, (1 - share) ** 2 * square * located
    lever = scale(lever_arm_frd(e), pointed)
    put(span.arm_ned_m, rotate(held.c, lever))
    put(span.arm_change_ned_m, rotate(span.c_change, lever))
