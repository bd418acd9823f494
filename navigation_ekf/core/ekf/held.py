"""The rate, force and attitude that Jacobians are evaluated at.

Noise in a Jacobian is correlated with the residual. It would walk the estimate steadily along the
directions that are not observable: the heading at rest, or a scale factor that shrinks the noise.
So these values are held, and move only in steps that stand clear of the noise.
"""

import math

from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    LEVER_ARM,
    MAG_BIAS,
    POSITION,
)
from navigation_ekf.core.ekf.strapdown import attitude, true_rate
from navigation_ekf.core.geometry.algebra import (
    add,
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
    vec,
)
from navigation_ekf.core.samples import Vector

# `imu` and `smooth` are the rate, then the force.
HELD = record(imu=6, smooth=6, c=(3, 3))

_SMOOTH_S = 0.3
_CLEAR_SIGMAS = 4.0
_CLEAR_TURN_RAD = 0.03


@kernel
def start(f: Record, force_frd_m_s2: Vector) -> None:
    for i in range(3):
        f.held.imu[3 + i] = f.held.smooth[3 + i] = force_frd_m_s2[i]
    fill_matrix(f.held.c, attitude(f))


@kernel
def turn(f: Record, rotation_ned_rad: Vector) -> None:
    """Go along with a reset of the heading."""
    c = f.held.c
    for j in range(3):
        c[0, j], c[1, j], c[2, j] = turned(column(c, j), rotation_ned_rad)


@kernel
def _follow_imu(f: Record) -> None:
    held, dt = f.held, f.interval.duration_s
    for i in range(6):
        mean = (f.interval.rate_frd[i] if i < 3 else f.interval.force_frd[i - 3]) / dt
        bench_psd = f.config.gyro_psd[i] if i < 3 else f.config.accel_psd[i - 3]
        bound = _CLEAR_SIGMAS**2 * max(f.noise.vibration_psd[i], bench_psd)
        held.smooth[i] += min(dt / _SMOOTH_S, 1.0) * (mean - held.smooth[i])
        if (mean - held.imu[i]) ** 2 * dt > bound:
            held.imu[i] = held.smooth[i] = mean
        elif i < 3 and held.smooth[i] ** 2 * 2 * _SMOOTH_S < bound / _CLEAR_SIGMAS**2:
            # A rate held by chance would swing the antenna for hours, and seem to show the heading.
            held.imu[i] = 0.0
        elif (held.smooth[i] - held.imu[i]) ** 2 * 2 * _SMOOTH_S > bound:
            held.imu[i] = held.smooth[i]


@kernel
def _is_turning(f: Record) -> bool:
    """Whether the gyros read more than their errors could."""
    variance = 0.0
    for i in range(3):
        variance += f.P[GYRO_BIAS + i, GYRO_BIAS + i] + f.noise.gyro_psd[i]
    return norm(true_rate(f, take(f.noise.average, 0))) > 2 * math.sqrt(variance)


@kernel
def _keep_errors_in_place(f: Record) -> None:
    """Only the estimate has turned, so the errors must stay as they are in the navigation frame.

    Were the biases and the antenna to turn with it, that would seem to tell them from the attitude.
    """
    c = f.held.c
    x, y, z = column(f.c, 0), column(f.c, 1), column(f.c, 2)
    back = (
        (dot(z, column(c, 1)) - dot(y, column(c, 2))) / 2,
        (dot(x, column(c, 2)) - dot(z, column(c, 0))) / 2,
        (dot(y, column(c, 0)) - dot(x, column(c, 1))) / 2,
    )
    kalman.turn_covariance(f, ACCEL_BIAS, back)
    kalman.turn_covariance(f, GYRO_BIAS, back)
    kalman.turn_covariance(f, MAG_BIAS, back)
    lever = add(vec(f.config.lever_arm_frd_m), take(f.x, LEVER_ARM))
    moved_m = sub(rotate(f.c, lever), rotate(c, lever))
    for i in range(3):
        by_attitude = cross(unit(i), moved_m)
        for j in range(3):
            kalman.shear_covariance(f, POSITION + i, ATTITUDE + j, by_attitude[j])


@kernel
def follow(f: Record) -> None:
    """Update the held values at the end of an interval, and put them into its integrals."""
    _follow_imu(f)
    c, moved = f.held.c, False
    for i in range(3):
        for j in range(3):
            moved |= abs(f.c[i, j] - c[i, j]) > _CLEAR_TURN_RAD
    if moved and _is_turning(f):
        fill_matrix(c, attitude(f))
        return
    if moved:
        _keep_errors_in_place(f)
        fill_matrix(c, attitude(f))
    for i in range(3):
        for j in range(3):
            f.interval.c[i, j] = c[i, j] * f.interval.duration_s
