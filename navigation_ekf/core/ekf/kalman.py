"""The Kalman step, for a measurement of up to three rows.

    S = H P Hᵀ + R,   K = P Hᵀ S⁻¹,   P = (I - K H) P (I - K H)ᵀ + K R Kᵀ

An aid calls `begin`, writes residual, Jacobian and noise into `f.measurement`, calls `predict`,
gates on `distance_squared`, and calls `update`. The Joseph form holds for any gain, so states can
be left out of an update while their uncertainty still counts.

Inner loops take their arrays out of the record first, since without Numba that is the slow part.
"""

import math

from navigation_ekf.core.alignment import search as heading_search
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import noise
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    INERTIAL_STATES,
    MAG_LAG,
    MAG_MATRIX,
    MOVING_STATES,
    POSITION,
    STATES,
    THESIS_STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.ekf.strapdown import turn_attitude
from navigation_ekf.core.geometry.algebra import (
    fill_matrix,
    put,
    quaternion_of,
    rotate,
    row,
    take,
    vec,
)
from navigation_ekf.core.samples import Vector

MEASUREMENT = record(
    rows="i8",
    residual=3,  # measured minus predicted
    variance=3,  # the diagonal of R
    H=(3, STATES),
    HP=(3, STATES),
    S=(3, 3),
    L=(3, 3),  # Cholesky factor of S
    gain=(3, STATES),
    half=(3, STATES),
    learns=STATES,  # 1 for the states that the update moves
    correction=STATES,
    turn=(3, 3),
    turned_rows=(3, STATES),
)

_SETTLED_TILT_RAD = 0.05
_SETTLED_YAW_RAD = 0.1
_SETTLING_S = 3.0
_DELAY_SHOWS_M_S2 = 0.3


@kernel
def begin(m: Record, rows: int) -> None:
    m.rows, H = rows, m.H
    for i in range(3):
        m.residual[i], m.variance[i] = 0.0, 1.0
        for j in range(STATES):
            H[i, j] = 0.0


@kernel
def set_jacobian(m: Record, row: int, state: int, derivative: Vector) -> None:
    m.H[row, state], m.H[row, state + 1], m.H[row, state + 2] = derivative


@kernel
def predict(f: Record) -> None:
    """Work out H P and S."""
    m = f.measurement
    P, H, HP = f.P, m.H, m.HP
    for i in range(3):
        for j in range(STATES):
            HP[i, j] = 0.0
        for k in range(STATES):
            weight = H[i, k]
            if weight != 0.0:
                for j in range(STATES):
                    HP[i, j] += weight * P[k, j]
    # All sums in one loop, since each has to wait for its own last addition.
    s00 = s10 = s11 = s20 = s21 = s22 = 0.0
    for k in range(STATES):
        s00 += HP[0, k] * H[0, k]
        s10 += HP[1, k] * H[0, k]
        s11 += HP[1, k] * H[1, k]
        s20 += HP[2, k] * H[0, k]
        s21 += HP[2, k] * H[1, k]
        s22 += HP[2, k] * H[2, k]
    put(m.S[0], (s00 + m.variance[0], s10, s20))
    put(m.S[1], (s10, s11 + m.variance[1], s21))
    put(m.S[2], (s20, s21, s22 + m.variance[2]))


@kernel
def _factorise(m: Record, first: int, stop: int) -> None:
    for i in range(first, stop):
        for j in range(first, i + 1):
            rest = m.S[i, j]
            for k in range(first, j):
                rest -= m.L[i, k] * m.L[j, k]
            # S is never below R, though rounding can make it seem so.
            m.L[i, j] = math.sqrt(max(rest, m.variance[i])) if i == j else rest / m.L[j, j]


@kernel
def distance_squared(m: Record, first: int, stop: int) -> float:
    """rᵀ S⁻¹ r for a range of rows."""
    _factorise(m, first, stop)
    total = 0.0
    for i in range(first, stop):
        white = m.residual[i]
        for k in range(first, i):
            white -= m.L[i, k] * m.correction[k]
        m.correction[i] = white / m.L[i, i]
        total += m.correction[i] * m.correction[i]
    return total


@kernel
def leave_out(m: Record, first: int, stop: int) -> None:
    """Take a range of rows out of the coming update."""
    for i in range(first, stop):
        for j in range(3):
            m.S[i, j] = m.S[j, i] = 0.0
        for j in range(STATES):
            m.HP[i, j] = 0.0
        m.S[i, i] = m.variance[i] = 1.0


@kernel
def is_settled(f: Record) -> bool:
    """While the attitude is rough, so is the linear model, and more so in a manoeuvre."""
    level = f.heading_known and noise.tilt_variance(f) < _SETTLED_TILT_RAD**2
    pointed = f.P[YAW, YAW] < _SETTLED_YAW_RAD**2 and f.t - f.heading_set_t > _SETTLING_S
    return bool(level and pointed)


@kernel
def _choose_learners(f: Record) -> None:
    """Keep calibrations out of updates that would teach them something false."""
    learns, settled, calm = f.measurement.learns, is_settled(f), noise.is_calm(f)
    for j in range(STATES):
        if j < MOVING_STATES:
            learning = True
        elif j < GYRO_BIAS:
            learning = calm or settled
        elif j < THESIS_STATES:
            learning = calm or f.heading_known
        elif j < INERTIAL_STATES or MAG_MATRIX <= j <= MAG_LAG or DELAY <= j <= DELAY + 1:
            learning = settled
        else:
            learning = f.heading_known
        learns[j] = 1.0 if learning else 0.0
    # At a steady speed, only noise tells of a delay.
    if f.excitation_m_s2 < _DELAY_SHOWS_M_S2:
        learns[DELAY] = learns[DELAY + 1] = 0.0


@kernel
def _follow_velocity(f: Record) -> None:
    """A delay leaves the position open along the velocity; keep that so when the velocity moves.

    Else a correction of the velocity would pass for an acceleration, and seem to show the delay.
    """
    if f.P[DELAY, DELAY] > 0:
        for i in range(3):
            shear_covariance(f, POSITION + i, DELAY, f.measurement.correction[VELOCITY + i])


@kernel
def update(f: Record) -> None:
    """Fuse the measurement, after `predict`."""
    m = f.measurement
    P, HP, S, gain, half, learns = f.P, m.HP, m.S, m.gain, m.half, m.learns
    _factorise(m, 0, 3)
    l10, l20, l21 = m.L[1, 0], m.L[2, 0], m.L[2, 1]
    d0, d1, d2 = 1 / m.L[0, 0], 1 / m.L[1, 1], 1 / m.L[2, 2]
    r0, r1, r2 = vec(m.residual)
    for j in range(STATES):
        y0 = HP[0, j] * d0
        y1 = (HP[1, j] - l10 * y0) * d1
        k2 = (HP[2, j] - l20 * y0 - l21 * y1) * d2 * d2
        k1 = (y1 - l21 * k2) * d1
        gain[0, j], gain[1, j], gain[2, j] = (y0 - l10 * k1 - l20 * k2) * d0, k1, k2
    _choose_learners(f)
    if not learns[DELAY]:
        # What would have gone into the delay goes into the position, which stays with the fixes.
        for i in range(3):
            for j in range(3):
                gain[i, POSITION + j] -= gain[i, DELAY] * f.x[VELOCITY + j]
    for j in range(STATES):
        k0, k1, k2 = (
            gain[0, j] * learns[j],
            gain[1, j] * learns[j],
            gain[2, j] * learns[j],
        )
        gain[0, j], gain[1, j], gain[2, j] = k0, k1, k2
        m.correction[j] = k0 * r0 + k1 * r1 + k2 * r2
        for i in range(3):
            half[i, j] = HP[i, j] - 0.5 * (S[i, 0] * k0 + S[i, 1] * k1 + S[i, 2] * k2)
    # The Joseph form multiplied out: P -= K W + (K W)ᵀ with W = H P - S Kᵀ / 2. Each pair of terms
    # is summed first, so that P stays symmetric to the last bit.
    for i in range(STATES):
        if P[i, i] != 0.0:
            k0, k1, k2 = gain[0, i], gain[1, i], gain[2, i]
            w0, w1, w2 = half[0, i], half[1, i], half[2, i]
            for j in range(STATES):
                P[i, j] -= (
                    (k0 * half[0, j] + w0 * gain[0, j])
                    + (k1 * half[1, j] + w1 * gain[1, j])
                    + (k2 * half[2, j] + w2 * gain[2, j])
                )
    correct(f)
    _follow_velocity(f)


@kernel
def correct(f: Record) -> None:
    """Move the estimate by `f.measurement.correction`; attitude multiplicatively."""
    x, correction, taped = f.x, f.measurement.correction, f.tape.correction
    heading_search.note_correction(f)
    turn_attitude(f, take(correction, ATTITUDE))
    # A change of tilt is no change of acceleration.
    north, east = (
        -correction[ATTITUDE + 1] * f.anchor.gravity_m_s2,
        correction[ATTITUDE] * f.anchor.gravity_m_s2,
    )
    f.slow_acceleration_ned_m_s2[0] += north
    f.slow_acceleration_ned_m_s2[1] += east
    f.noise.usual_acceleration += complex(north, east)
    for i in range(STATES):
        if not ATTITUDE <= i < MOVING_STATES:
            x[i] += correction[i]
        taped[i] += correction[i]


@kernel
def shift(f: Record, state: int, by: Vector) -> None:
    """Move three states outright."""
    correction = f.measurement.correction
    for i in range(STATES):
        correction[i] = 0.0
    correction[state], correction[state + 1], correction[state + 2] = by
    correct(f)


@kernel
def forget(f: Record, state: int, variance: float) -> None:
    """Drop all that is known of a state but its value."""
    for j in range(STATES):
        f.P[state, j] = f.P[j, state] = 0.0
    f.P[state, state] = variance
    f.tape.forgotten[state] = True


@kernel
def loosen(f: Record, state: int, variance: float) -> None:
    """Allow for a jump of a state."""
    f.P[state, state] += variance
    f.tape.loosened[state] += variance


@kernel
def shear_covariance(f: Record, target: int, source: int, factor: float) -> None:
    """Add `factor` times the error of one state to that of another."""
    own = f.P[target, target] + factor * (2 * f.P[target, source] + factor * f.P[source, source])
    for j in range(STATES):
        f.P[target, j] = f.P[j, target] = f.P[target, j] + factor * f.P[source, j]
    f.P[target, target] = own


@kernel
def turn_covariance(f: Record, state: int, rotation_rad: Vector) -> None:
    """Rotate the errors of a vector among the states."""
    c, rows = f.measurement.turn, f.measurement.turned_rows
    fill_matrix(c, quaternion_of(rotation_rad))
    for i in range(3):
        a, b, d = row(c, i)
        for j in range(STATES):
            rows[i, j] = a * f.P[state, j] + b * f.P[state + 1, j] + d * f.P[state + 2, j]
        own = rotate(c, (rows[i, state], rows[i, state + 1], rows[i, state + 2]))
        rows[i, state], rows[i, state + 1], rows[i, state + 2] = own
    for i in range(3):
        for j in range(STATES):
            f.P[state + i, j] = f.P[j, state + i] = rows[i, j]
