"""The rate, force and attitude that Jacobians are evaluated at.

Noise in a Jacobian is correlated with the residual. It would walk the estimate steadily along the
directions that are not observable: the heading at rest, or a scale factor that shrinks the noise.
So these values are held, and move only in steps that stand clear of the noise.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import Estimate, attitude, lever_arm_frd, true_rate
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    GYRO_BIAS,
    POSITION,
    STATES,
)
from navigation_ekf.core.ekf.noise import Noise
from navigation_ekf.core.geometry.algebra import (
    column,
    cross,
    dot,
    fill_matrix,
    norm,
    rotate,
    sub,
    take,
    turned,
    unit,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_SMOOTH_S = 0.3
_CLEAR_SIGMAS = 4.0
_CLEAR_TURN_RAD = 0.03


class Held(Struct):
    imu: Array = floats(6)  # the rate, then the force
    smooth: Array = floats(6)
    c: Array = floats(3, 3)


@kernel
def start(held: Held, e: Estimate, force_frd_m_s2: Vector) -> None:
    for i in range(3):
        held.imu[3 + i] = held.smooth[3 + i] = force_frd_m_s2[i]
    fill_matrix(held.c, attitude(e))


@kernel
def turn(held: Held, rotation_ned_rad: Vector) -> None:
    """Go along with a reset of the heading."""
    c = held.c
    for j in range(3):
        c[0, j], c[1, j], c[2, j] = turned(column(c, j), rotation_ned_rad)


@kernel
def _follow_imu(held: Held, e: Estimate, noise: Noise) -> None:
    dt = e.interval.duration_s
    for i in range(6):
        mean = (e.interval.rate_frd[i] if i < 3 else e.interval.force_frd[i - 3]) / dt
        bench_psd = e.tuning.gyro_psd[i] if i < 3 else e.tuning.accel_psd[i - 3]
        bound = _CLEAR_SIGMAS**2 * max(noise.vibration_psd[i], bench_psd)
        held.smooth[i] += min(dt / _SMOOTH_S, 1.0) * (mean - held.smooth[i])
        if (mean - held.imu[i]) ** 2 * dt > bound:
            held.imu[i] = held.smooth[i] = mean
        elif i < 3 and held.smooth[i] ** 2 * 2 * _SMOOTH_S < bound / _CLEAR_SIGMAS**2:
            # A rate held by chance would swing the antenna for hours, and seem to show the heading.
            held.imu[i] = 0.0
        elif (held.smooth[i] - held.imu[i]) ** 2 * 2 * _SMOOTH_S > bound:
            held.imu[i] = held.smooth[i]


@kernel
def _is_turning(e: Estimate, noise: Noise) -> bool:
    """Whether the gyros read more than their errors could."""
    variance = 0.0
    for i in range(3):
        variance += e.P[GYRO_BIAS + i, GYRO_BIAS + i] + noise.gyro_psd[i]
    return norm(true_rate(e, take(noise.average, 0))) > 2 * math.sqrt(variance)


@kernel
def _keep_errors_in_place(held: Held, e: Estimate) -> None:
    """Only the estimate has turned, so the errors must stay as they are in the navigation frame.

    Were the biases and the antenna to turn with it, that would seem to tell them from the attitude.
    """
    c = held.c
    x, y, z = column(e.c, 0), column(e.c, 1), column(e.c, 2)
    back = (
        (dot(z, column(c, 1)) - dot(y, column(c, 2))) / 2,
        (dot(x, column(c, 2)) - dot(z, column(c, 0))) / 2,
        (dot(y, column(c, 0)) - dot(x, column(c, 1))) / 2,
    )
    for state in range(STATES):
        if e.tuning.in_body[state]:
            kalman.turn(e.P, state, back)
    lever = lever_arm_frd(e)
    moved_m = sub(rotate(e.c, lever), rotate(c, lever))
    for i in range(3):
        by_attitude = cross(unit(i), moved_m)
        for j in range(3):
            kalman.shear(e.P, POSITION + i, ATTITUDE + j, by_attitude[j])


@kernel
def follow(held: Held, e: Estimate, noise: Noise) -> None:
    """Update the held values at the end of an interval, and put them into its integrals."""
    _follow_imu(held, e, noise)
    c, moved = held.c, False
    for i in range(3):
        for j in range(3):
            moved |= abs(e.c[i, j] - c[i, j]) > _CLEAR_TURN_RAD
    if moved and _is_turning(e, noise):
        fill_matrix(c, attitude(e))
        return
    if moved:
        _keep_errors_in_place(held, e)
        fill_matrix(c, attitude(e))
    for i in range(3):
        for j in range(3):
            e.interval.c[i, j] = c[i, j] * e.interval.duration_s
