"""The Kalman step, for a measurement of up to three rows.

    S = H P Hᵀ + R,   K = P Hᵀ S⁻¹,   P = (I - K H) P (I - K H)ᵀ + K R Kᵀ

Call `begin`, write residual, Jacobian and noise, call `predict`, gate on `distance_squared`, then
`fill_gain` and `update`. The Joseph form holds for any gain, so states can be left out of an update
while their uncertainty still counts.

Inner loops take their arrays out of the record first, since without Numba that is the slow part.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import (
    STATES,
)
from navigation_ekf.core.geometry.algebra import (
    put,
    turned,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats


class Measurement(Struct):
    rows: int
    states: int = STATES
    residual: Array = floats(3)  # measured minus predicted
    variance: Array = floats(3)  # the diagonal of R
    H: Array = floats(3, STATES)
    HP: Array = floats(3, STATES)
    S: Array = floats(3, 3)
    L: Array = floats(3, 3)  # Cholesky factor of S
    whitened: Array = floats(3)
    gain: Array = floats(3, STATES)
    half: Array = floats(3, STATES)
    correction: Array = floats(STATES)


@kernel
def begin(m: Measurement, rows: int) -> None:
    m.rows, H = rows, m.H
    for i in range(3):
        m.residual[i], m.variance[i] = 0.0, 1.0
        for j in range(STATES):
            H[i, j] = 0.0


@kernel
def set_jacobian(m: Measurement, row: int, state: int, derivative: Vector) -> None:
    m.H[row, state], m.H[row, state + 1], m.H[row, state + 2] = derivative


@kernel
def predict(P: Array, m: Measurement) -> None:
    """Work out H P and S."""
    H, HP, n = m.H, m.HP, m.states
    for i in range(3):
        for j in range(n):
            HP[i, j] = 0.0
        for k in range(n):
            weight = H[i, k]
            if weight != 0.0:
                for j in range(n):
                    HP[i, j] += weight * P[k, j]
    # All sums in one loop, since each has to wait for its own last addition.
    s00 = s10 = s11 = s20 = s21 = s22 = 0.0
    for k in range(n):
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
def _factorise(m: Measurement, first: int, stop: int) -> None:
    for i in range(first, stop):
        for j in range(first, i + 1):
            rest = m.S[i, j]
            for k in range(first, j):
                rest -= m.L[i, k] * m.L[j, k]
            # S is never below R, though rounding can make it seem so.
            m.L[i, j] = math.sqrt(max(rest, m.variance[i])) if i == j else rest / m.L[j, j]


@kernel
def distance_squared(m: Measurement, first: int, stop: int) -> float:
    """rᵀ S⁻¹ r for a range of rows."""
    _factorise(m, first, stop)
    total = 0.0
    for i in range(first, stop):
        white = m.residual[i]
        for k in range(first, i):
            white -= m.L[i, k] * m.whitened[k]
        m.whitened[i] = white / m.L[i, i]
        total += m.whitened[i] * m.whitened[i]
    return total


@kernel
def leave_out(m: Measurement, first: int, stop: int) -> None:
    """Take a range of rows out of the coming update."""
    for i in range(first, stop):
        for j in range(3):
            m.S[i, j] = m.S[j, i] = 0.0
        for j in range(m.states):
            m.HP[i, j] = 0.0
        m.S[i, i] = m.variance[i] = 1.0


@kernel
def fill_gain(m: Measurement) -> None:
    """The optimal gain, transposed."""
    HP, gain, n = m.HP, m.gain, m.states
    _factorise(m, 0, 3)
    l10, l20, l21 = m.L[1, 0], m.L[2, 0], m.L[2, 1]
    d0, d1, d2 = 1 / m.L[0, 0], 1 / m.L[1, 1], 1 / m.L[2, 2]
    for j in range(n):
        y0 = HP[0, j] * d0
        y1 = (HP[1, j] - l10 * y0) * d1
        k2 = (HP[2, j] - l20 * y0 - l21 * y1) * d2 * d2
        k1 = (y1 - l21 * k2) * d1
        gain[0, j], gain[1, j], gain[2, j] = (y0 - l10 * k1 - l20 * k2) * d0, k1, k2


@kernel
def update(P: Array, m: Measurement) -> None:
    """Update P for the gain that is in place, and hand back `m.correction`."""
    HP, S, gain, half, n = m.HP, m.S, m.gain, m.half, m.states
    r0, r1, r2 = vec(m.residual)
    for j in range(n):
        k0, k1, k2 = gain[0, j], gain[1, j], gain[2, j]
        m.correction[j] = k0 * r0 + k1 * r1 + k2 * r2
        for i in range(3):
            half[i, j] = HP[i, j] - 0.5 * (S[i, 0] * k0 + S[i, 1] * k1 + S[i, 2] * k2)
    # The Joseph form multiplied out: P -= K W + (K W)ᵀ with W = H P - S Kᵀ / 2. Each pair of terms
    # is summed first, so that P stays symmetric to the last bit.
    for i in range(n):
        if P[i, i] != 0.0:
            k0, k1, k2 = gain[0, i], gain[1, i], gain[2, i]
            w0, w1, w2 = half[0, i], half[1, i], half[2, i]
            for j in range(n):
                P[i, j] -= (
                    (k0 * half[0, j] + w0 * gain[0, j])
                    + (k1 * half[1, j] + w1 * gain[1, j])
                    + (k2 * half[2, j] + w2 * gain[2, j])
                )


@kernel
def shear(P: Array, target: int, source: int, factor: float, states: int = STATES) -> None:
    """Add `factor` times the error of one state to that of another."""
    own = P[target, target] + factor * (2 * P[target, source] + factor * P[source, source])
    for j in range(states):
        P[target, j] = P[j, target] = P[target, j] + factor * P[source, j]
    P[target, target] = own


@kernel
def turn(P: Array, state: int, rotation_rad: Vector) -> None:
    """Rotate the errors of a vector among the states."""
    a, b, c = state, state + 1, state + 2
    for j in range(STATES):
        P[a, j], P[b, j], P[c, j] = turned((P[a, j], P[b, j], P[c, j]), rotation_rad)
    for i in range(a, c + 1):
        P[i, a], P[i, b], P[i, c] = turned((P[i, a], P[i, b], P[i, c]), rotation_rad)
    for i in range(a, c + 1):
        for j in range(STATES):
            P[j, i] = P[i, j]
