"""The one update, for a measurement of up to three rows (Groves, 2013, section 3.2).

    S = H P Hᵀ + R,   K = P Hᵀ S⁻¹,   P = (I - K H) P (I - K H)ᵀ + K R Kᵀ

Call `begin`, write residual, Jacobian and noise, call `predict`, gate on `distance_squared`, then
`update`. While the attitude is rough the calibrations are consider states (Schmidt): their gain is
zero, and their uncertainty still counts. The Joseph form then leaves only their own block as it is.

Inner loops take their arrays out of the record first, since without Numba that is the slow part.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import (
    Ekf,
    Measurement,
    is_settled,
    lever_arm_frd,
    turn_attitude,
)
from navigation_ekf.core.ekf.layout import ATTITUDE, DELAY, MOVING_STATES, POSITION, VELOCITY
from navigation_ekf.core.geometry.algebra import add, put, rotate, sub, take, turned, vec
from navigation_ekf.core.samples import Array, Vector

_LEAST_NOISE_SHARE = 1e-10  # of H P Hᵀ; rounding spoils a P that falls by more in one update


@kernel
def begin(e: Ekf) -> None:
    H = e.m.H
    for i in range(3):
        e.m.residual[i], e.m.variance[i] = math.nan, 1.0
        for j in range(e.width):
            H[i, j] = 0.0


@kernel
def set_jacobian(m: Measurement, row: int, state: int, derivative: Vector) -> None:
    m.H[row, state], m.H[row, state + 1], m.H[row, state + 2] = derivative


@kernel
def predict(e: Ekf) -> None:
    """Work out H P and S."""
    m, P, H, HP, n = e.m, e.P, e.m.H, e.m.HP, e.width
    for i in range(3):
        m.used[i] = not math.isnan(m.residual[i])
        for j in range(n):
            HP[i, j] = 0.0
        for k in range(n * m.used[i]):
            weight = H[i, k]
            if weight != 0.0:
                for j in range(n):
                    HP[i, j] += weight * P[k, j]
        if not m.used[i]:
            for j in range(n):
                H[i, j] = 0.0
            m.variance[i] = 1.0
    # All sums in one loop, since each has to wait for its own last addition.
    s00 = s10 = s11 = s20 = s21 = s22 = 0.0
    for k in range(n):
        s00 += HP[0, k] * H[0, k]
        s10 += HP[1, k] * H[0, k]
        s11 += HP[1, k] * H[1, k]
        s20 += HP[2, k] * H[0, k]
        s21 += HP[2, k] * H[1, k]
        s22 += HP[2, k] * H[2, k]
    for i, by_states in enumerate((s00, s11, s22)):
        m.variance[i] = max(m.variance[i], _LEAST_NOISE_SHARE * abs(by_states))
    put(m.S[0], (max(s00, 0.0) + m.variance[0], s10, s20))
    put(m.S[1], (s10, max(s11, 0.0) + m.variance[1], s21))
    put(m.S[2], (s20, s21, max(s22, 0.0) + m.variance[2]))


@kernel
def distance_squared(m: Measurement, first: int, stop: int) -> float:
    """rᵀ S⁻¹ r for a range of rows: the normalised innovation squared. Fills L and `whitened`."""
    total = 0.0
    for i in range(first, stop):
        for j in range(first, i + 1):
            rest = m.S[i, j]
            for k in range(first, j):
                rest -= m.L[i, k] * m.L[j, k]
            # S is never below R, though rounding can make it seem so.
            m.L[i, j] = math.sqrt(max(rest, m.variance[i])) if i == j else rest / m.L[j, j]
        white = m.residual[i] if m.used[i] else 0.0
        for k in range(first, i):
            white -= m.L[i, k] * m.whitened[k]
        m.whitened[i] = white / m.L[i, i]
        total += m.whitened[i] * m.whitened[i]
    return total


@kernel
def leave_out(e: Ekf, first: int, stop: int) -> None:
    """Take a range of rows out of the coming update."""
    m = e.m
    for i in range(first, stop):
        for j in range(3):
            m.S[i, j] = m.S[j, i] = 0.0
        for j in range(e.width):
            m.HP[i, j] = 0.0
        m.S[i, i] = m.variance[i] = 1.0
        m.used[i] = False


@kernel
def update(e: Ekf) -> None:
    """Take the measurement into P and the estimate. P stays symmetric to the last bit."""
    m, P, HP, root, learned, n = e.m, e.P, e.m.HP, e.m.root, e.m.learned, e.width
    distance_squared(m, 0, 3)
    w0, w1, w2 = vec(m.whitened)
    l10, l20, l21 = m.L[1, 0], m.L[2, 0], m.L[2, 1]
    d0, d1, d2 = 1 / m.L[0, 0], 1 / m.L[1, 1], 1 / m.L[2, 2]
    for j in range(n):
        y0 = HP[0, j] * d0
        y1 = (HP[1, j] - l10 * y0) * d1
        y2 = (HP[2, j] - l20 * y0 - l21 * y1) * d2
        root[0, j], root[1, j], root[2, j] = y0, y1, y2
        m.correction[j], m.removed[j] = y0 * w0 + y1 * w1 + y2 * w2, y0 * y0 + y1 * y1 + y2 * y2
    settled = is_settled(e)
    if not settled:
        for j in range(n):
            learns = 1.0 - e.tuning.calibration[e.slot_of[j]]
            learned[0, j], learned[1, j] = learns * root[0, j], learns * root[1, j]
            learned[2, j] = learns * root[2, j]
            m.correction[j], m.removed[j] = learns * m.correction[j], learns * m.removed[j]
    for i in range(e.states):
        y0, y1, y2 = root[0, i], root[1, i], root[2, i]
        if m.removed[i]:
            for j in range(n):
                P[i, j] -= y0 * root[0, j] + y1 * root[1, j] + y2 * root[2, j]
        elif not settled:
            for j in range(n):
                P[i, j] -= y0 * learned[0, j] + y1 * learned[1, j] + y2 * learned[2, j]
    correct(e, m.correction)


@kernel
def correct(e: Ekf, correction: Array) -> None:
    """Move the estimate: its attitude multiplicatively, and about the antenna."""
    x, turn, arm_before = e.x, take(correction, ATTITUDE), rotate(e.c, lever_arm_frd(e))
    turn_attitude(e, turn)
    put(e.turned_ned_rad, add(vec(e.turned_ned_rad), turn))
    for i in range(e.width):
        x[i] += correction[i]
        e.corrected[i] += correction[i]
    for i in range(ATTITUDE, MOVING_STATES):
        x[i] = 0.0
    swing = sub(rotate(e.c, lever_arm_frd(e)), arm_before)
    for i in range(3):
        x[POSITION + i] += x[VELOCITY + i] * correction[DELAY] - swing[i]


@kernel
def turn_errors(e: Ekf, state: int, rotation_rad: Vector) -> None:
    """Rotate the errors of a vector among the states."""
    P, a, b, c = e.P, state, state + 1, state + 2
    for j in range(e.states):
        P[a, j], P[b, j], P[c, j] = turned((P[a, j], P[b, j], P[c, j]), rotation_rad)
    for i in range(a, c + 1):
        P[i, a], P[i, b], P[i, c] = turned((P[i, a], P[i, b], P[i, c]), rotation_rad)
    for i in range(a, c + 1):
        for j in range(e.states):
            P[j, i] = P[i, j]
