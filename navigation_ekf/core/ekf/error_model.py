"""The linear error model (thesis 3.39), and the propagation of its covariance.

    δp' = δv
    δv' = -[C f×] φ - 2 [ω_ie×] δv + Γ δp - C (δb_a + δM_a f)
    φ'  = -[ω_ie×] φ - C (δb_g + δM_g ω)

Γ is the gravity gradient. F is integrated over the IMU samples of an interval, and P takes one
step for each interval: P = Φ P Φᵀ + Q, with Φ = exp(∫F dt).
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import Estimate
from navigation_ekf.core.ekf.held import Held
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_LAG,
    ACCEL_MATRIX,
    ATTITUDE,
    CLOCK_DRIFT,
    DELAY,
    GYRO_BIAS,
    GYRO_MATRIX,
    INERTIAL_STATES,
    MOVING_STATES,
    POSITION,
    STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.ekf.noise import Noise
from navigation_ekf.core.ekf.tuning import SCALE_MEMORY_S
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    cross,
    rotate,
    row,
    scale,
    sub,
    take,
    unit,
    vec,
)
from navigation_ekf.core.geometry.earth import RADIUS_M
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

LONGEST_INTERVAL_S = 0.1
_AGEING_STEP_S = 10.0  # so slow a decay need not cost time in every step


class Transition(Struct):
    f_dt: Array = floats(MOVING_STATES, INERTIAL_STATES)  # the upper rows of ∫F dt
    phi: Array = floats(MOVING_STATES, INERTIAL_STATES)  # and of Φ
    partial: Array = floats(MOVING_STATES, INERTIAL_STATES)
    rows: Array = floats(MOVING_STATES, STATES)
    decay: Array = floats(STATES, first=1.0)  # the diagonal of Φ below those rows
    drift_s: float  # and its entries from the clock's drift to the delays


@kernel
def fill_dynamics(t: Transition, e: Estimate, held: Held, motion_share: float) -> None:
    """Write ∫F dt, with only this share of the horizontal force."""
    interval, f_dt = e.interval, t.f_dt
    dt = interval.duration_s
    earth_turn = scale(vec(e.anchor.earth_rate_ned_rad_s), dt)
    gradient = e.anchor.gravity_m_s2 / RADIUS_M * dt
    rate, force = take(held.imu, 0), take(held.imu, 3)
    by_lag = rotate(interval.c, cross(force, rate))
    change = sub(force, vec(e.first_force_frd_m_s2))
    north, east, down = vec(interval.force_ned)
    # Noise in the vertical force would seem to tell the tilt from the accelerometers' bias.
    down += (1 - motion_share) * (rotate(interval.c, force)[2] - down)
    force_ned = north * motion_share, east * motion_share, down
    for i in range(3):
        by_force, by_earth = cross(unit(i), force_ned), cross(unit(i), earth_turn)
        f_dt[POSITION + i, VELOCITY + i] = dt
        f_dt[VELOCITY + i, POSITION + i] = 2 * gradient if i == 2 else -gradient
        f_dt[VELOCITY + i, ACCEL_LAG] = by_lag[i]
        j, k = (i + 1) % 3, (i + 2) % 3
        for n in range(3):
            c = row(interval.c, n)
            f_dt[VELOCITY + n, ATTITUDE + i] = by_force[n]
            f_dt[VELOCITY + n, VELOCITY + i] = 2 * by_earth[n]
            f_dt[ATTITUDE + n, ATTITUDE + i] = by_earth[n]
            f_dt[VELOCITY + n, ACCEL_BIAS + i] = f_dt[ATTITUDE + n, GYRO_BIAS + i] = -c[i]
            f_dt[VELOCITY + n, ACCEL_MATRIX + i] = -c[i] * change[i]
            f_dt[VELOCITY + n, ACCEL_MATRIX + 3 + i] = -c[j] * change[k] - c[k] * change[j]
            for m in range(3):
                f_dt[ATTITUDE + n, GYRO_MATRIX + 3 * i + m] = -c[i] * rate[m]


@kernel
def _series_step(out: Array, f_dt: Array, inner: Array, factor: float) -> None:
    """out = F dt (I + factor · inner)."""
    for i in range(MOVING_STATES):
        for j in range(INERTIAL_STATES):
            out[i, j] = f_dt[i, j]
        for k in range(MOVING_STATES):
            weight = factor * f_dt[i, k]
            if weight != 0.0:
                for j in range(INERTIAL_STATES):
                    out[i, j] += weight * inner[k, j]


@kernel
def fill_transition(t: Transition, e: Estimate) -> None:
    """Write Φ to third order, where the series ends but for Earth rate and gravity gradient."""
    _series_step(t.partial, t.f_dt, t.f_dt, 1 / 3)
    _series_step(t.phi, t.f_dt, t.partial, 1 / 2)
    for i in range(MOVING_STATES):
        t.phi[i, i] += 1.0
    for i in range(e.states):
        t.decay[i] = 1 / (1 + e.tuning.decay_per_s[i] * e.interval.duration_s)
    elapsed_s = e.t - e.start_t
    t.drift_s = math.floor(elapsed_s) - math.floor(max(elapsed_s - e.interval.duration_s, 0.0))
    if elapsed_s % _AGEING_STEP_S < e.interval.duration_s:
        for i in range(GYRO_MATRIX, ACCEL_LAG):
            t.decay[i] = 1 - _AGEING_STEP_S / SCALE_MEMORY_S


@kernel
def _add_noise(e: Estimate, noise: Noise, dt: float) -> None:
    """P += G Q Gᵀ dt."""
    for i in range(3):
        for j in range(3):
            accel = gyro = 0.0
            for k in range(3):
                weight = e.c[i, k] * e.c[j, k] * dt
                accel += weight * noise.accel_psd[k]
                gyro += weight * noise.gyro_psd[k]
            e.P[VELOCITY + i, VELOCITY + j] += accel
            e.P[ATTITUDE + i, ATTITUDE + j] += gyro
    for i in range(e.states):
        e.P[i, i] += noise.state_psd[i] * dt


@kernel
def propagate(t: Transition, e: Estimate, noise: Noise) -> None:
    """Step P over the interval, with the Φ and the noise densities that are in place."""
    dt, n = e.interval.duration_s, e.states
    P, phi, rows = e.P, t.phi, t.rows
    # Half of the noise before the step and half after is the trapezoidal rule for Q.
    _add_noise(e, noise, dt / 2)
    for i in range(MOVING_STATES):
        for j in range(n):
            rows[i, j] = phi[i, ACCEL_LAG] * P[ACCEL_LAG, j]
        # Two vectors of states at a time, since it is storing the sums that takes the time.
        for k in range(0, ACCEL_LAG, 6):
            a, b = take(phi[i], k), take(phi[i], k + 3)
            if a != ZERO or b != ZERO:
                for j in range(n):
                    first = a[0] * P[k, j] + a[1] * P[k + 1, j] + a[2] * P[k + 2, j]
                    rows[i, j] += first + (
                        b[0] * P[k + 3, j] + b[1] * P[k + 4, j] + b[2] * P[k + 5, j]
                    )
    for i in range(MOVING_STATES):
        # Three sums at a time, since each has to wait for its own last addition.
        for j in range(0, i + 1, 3):
            u = v = w = 0.0
            for k in range(INERTIAL_STATES):
                u += rows[i, k] * phi[j, k]
                v += rows[i, k] * phi[j + 1, k]
                w += rows[i, k] * phi[j + 2, k]
            P[i, j] = P[j, i] = u
            P[i, j + 1] = P[j + 1, i] = v
            P[i, j + 2] = P[j + 2, i] = w
        for j in range(MOVING_STATES, n):
            P[i, j] = P[j, i] = rows[i, j]
    for i in range(MOVING_STATES, n):
        if t.decay[i] != 1.0:
            e.x[i] *= t.decay[i]
            for j in range(n):
                P[i, j] *= t.decay[i]
                P[j, i] *= t.decay[i]
    if t.drift_s:
        for i in range(DELAY, DELAY + 2):
            e.x[i] += t.drift_s * e.x[CLOCK_DRIFT]
            kalman.shear(P, i, CLOCK_DRIFT, t.drift_s, n)
    _add_noise(e, noise, dt / 2)
    if not e.heading_known:
        for j in range(n):
            P[YAW, j] = P[j, YAW] = 0.0
