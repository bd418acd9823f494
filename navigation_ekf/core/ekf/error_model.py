"""The linear error model (thesis 3.39), and the propagation of its covariance.

    φ'  = -[ω_ie×] φ - C (δb_g + δM_g ω - ω' δτ)
    δv' = -[C f×] φ - 2 [ω_ie×] δv + Γ δp - C (δb_a + δM_a f)
    δp' = δv + (φ × C l + C δl - v δd)'

Γ is the gravity gradient, τ the gyros' lag, l the lever arm and d the fixes' delay. Each bias is
the sum of a slow and a short-term state. P takes one step for each interval: P = Φ P Φᵀ + Q.
"""

from collections.abc import Iterable
from typing import Any

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import UNKNOWN, Ekf
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_MATRIX,
    ACCEL_SHORT,
    ATTITUDE,
    CLOCK_DRIFT,
    DELAY,
    GYRO_BIAS,
    GYRO_LAG,
    GYRO_MATRIX,
    GYRO_SHORT,
    LEVER_ARM,
    MOVING_STATES,
    POSITION,
    STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.ekf.linearisation import Interval
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    cross,
    dot,
    row,
    scale,
    sub,
    take,
    vec,
)
from navigation_ekf.core.geometry.earth import RADIUS_M
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats


class Densities(Struct):
    """The process noise of one step."""

    white_psd: Array = floats(6)  # along the body's axes: the gyros, then the accelerometers
    state_psd: Array = floats(STATES)
    keep: Array = floats(STATES)  # the diagonal of Φ


class Tape(Struct):
    """What the smoother needs to know of the latest step of P."""

    on: bool
    stepped: bool
    origin: Array = floats(STATES, STATES)  # P as the step starts from it
    cross: Array = floats(STATES, STATES)  # Φ times that
    prior: Array = floats(STATES, STATES)


@kernel
def _of(P: Array, state: int, j: Any) -> Vector:
    return P[state, j], P[state + 1, j], P[state + 2, j]


@kernel
def _times(rows: tuple[Vector, Vector, Vector], v: Vector) -> Vector:
    return dot(rows[0], v), dot(rows[1], v), dot(rows[2], v)


@kernel
def transform(e: Ekf, span: Interval, columns: Iterable[Any]) -> None:
    """Multiply columns of P by Φ, but for the decay of the Gauss-Markov states."""
    P, dt, g = e.P, span.duration_s, e.anchor.gravity_m_s2
    c = row(span.c, 0), row(span.c, 1), row(span.c, 2)
    c_change = row(span.c_change, 0), row(span.c_change, 1), row(span.c_change, 2)
    earth_turn, gradient = scale(vec(e.anchor.earth_rate_ned_rad_s), dt), g / RADIUS_M * dt
    rate, rate_change = take(e.held.imu, 0), vec(span.rate_change_frd_rad_s)
    fx, fy, fz = sub(take(e.held.imu, 3), vec(e.first_force_frd_m_s2))
    velocity, speeding = vec(e.held.velocity_ned_m_s), vec(span.velocity_change_ned_m_s)
    sure = vec(span.sure_change_ned_m_s)
    force_dt = sub(speeding, (0.0, 0.0, g * dt))
    arm, arm_change = vec(span.arm_ned_m), vec(span.arm_change_ned_m)
    bow = _times(c, vec(span.rate_bow_frd_rad_s))
    for j in columns:
        dp, dv, phi = _of(P, POSITION, j), _of(P, VELOCITY, j), _of(P, ATTITUDE, j)
        m = GYRO_MATRIX
        gyro = _times((_of(P, m, j), _of(P, m + 3, j), _of(P, m + 6, j)), rate)
        gyro = scale(add(gyro, add(_of(P, GYRO_BIAS, j), _of(P, GYRO_SHORT, j))), -dt)
        turn = _times(c, add_scaled(gyro, rate_change, P[GYRO_LAG, j]))
        turn = sub(turn, cross(earth_turn, phi))
        xx, yy, zz = _of(P, ACCEL_MATRIX, j)
        yz, xz, xy = _of(P, ACCEL_MATRIX + 3, j)
        accel = _times(((xx, xy, xz), (xy, yy, yz), (xz, yz, zz)), (fx, fy, fz))
        accel = _times(c, add(accel, add(_of(P, ACCEL_BIAS, j), _of(P, ACCEL_SHORT, j))))
        mean_phi = add_scaled(add_scaled(phi, turn, 0.5), bow, P[GYRO_LAG, j])
        gain = add_scaled(cross(mean_phi, force_dt), accel, -dt)
        gain = add_scaled(gain, cross(earth_turn, dv), -2.0)
        gain = add_scaled(gain, (-dp[0], -dp[1], 2 * dp[2]), gradient)
        way = add(scale(add_scaled(dv, gain, 0.5), dt), _times(c_change, _of(P, LEVER_ARM, j)))
        way = add(way, add(cross(turn, arm), cross(phi, arm_change)))
        drift = P[CLOCK_DRIFT, j] * dt
        way = add_scaled(add_scaled(way, sure, -P[DELAY, j]), velocity, -drift)
        P[DELAY, j] += drift
        P[0, j], P[1, j], P[2, j] = add(dp, way)
        P[3, j], P[4, j], P[5, j] = add(dv, gain)
        P[6, j], P[7, j], P[8, j] = add(phi, turn)


@kernel
def _copy(source: Array, target: Array, n: int) -> None:
    for i in range(n):
        for j in range(n):
            target[i, j] = source[i, j]


@kernel
def _add_noise(e: Ekf, q: Densities, dt: float) -> None:
    """P += G Q Gᵀ dt."""
    for i in range(3):
        for j in range(3):
            gyro = accel = 0.0
            for k in range(3):
                weight = e.c[i, k] * e.c[j, k] * dt
                gyro += weight * q.white_psd[k]
                accel += weight * q.white_psd[3 + k]
            e.P[ATTITUDE + i, ATTITUDE + j] += gyro
            e.P[VELOCITY + i, VELOCITY + j] += accel
    for i in range(e.states):
        e.P[i, i] += q.state_psd[i] * dt


@kernel
def propagate(e: Ekf, span: Interval, q: Densities, tape: Tape) -> None:
    """Step P, and the decay of the Gauss-Markov states, over the interval."""
    P, keep, n, dt = e.P, q.keep, e.width, span.duration_s
    # Half of the noise before the step and half after is the trapezoidal rule for Q.
    _add_noise(e, q, dt / 2)
    if tape.on:
        _copy(P, tape.origin, n)
    # Φ differs from a diagonal only in the moving states and the delay, so P Φᵀ is mostly (Φ P)ᵀ.
    transform(e, span, range(n))
    if tape.on:
        _copy(P, tape.cross, n)
    for i in range(MOVING_STATES, n):
        P[i, DELAY] += P[i, CLOCK_DRIFT] * dt
    for i in range(MOVING_STATES):
        for j in range(i):
            P[i, j], P[j, i] = P[j, i], P[i, j]
        for j in range(MOVING_STATES, n):
            P[j, i] = P[i, j]
    transform(e, span, range(MOVING_STATES))
    for i in range(MOVING_STATES):
        P[i, DELAY] = P[DELAY, i]
        for j in range(i):
            P[i, j] = P[j, i]
    e.x[DELAY] += e.x[CLOCK_DRIFT] * dt
    for i in range(e.states):
        e.x[i] *= keep[i]
        own = keep[i]
        for j in range(n):
            P[i, j] *= own * keep[j]
    _add_noise(e, q, dt / 2)
    if e.heading == UNKNOWN:
        for j in range(n):
            P[YAW, j] = P[j, YAW] = 0.0
    if tape.on:
        _copy(P, tape.prior, n)
