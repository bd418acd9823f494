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
    column,
    dot,
    put,
    sub,
    turned,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Integers, Struct, floats, several

_LEAST_NOISE_SHARE = 1e-10  # of H P Hᵀ; rounding spoils a P that falls by more in one update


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
    root: Array = floats(3, STATES)  # L⁻¹ H P
    optimal: Array = floats(3, STATES)  # the gain as `fill_gain` left it
    changed: Integers = several(int, STATES)  # the states whose gain is another
    correction: Array = floats(STATES)
    removed: Array = floats(STATES)  # from each state's variance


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
    for i, by_states in enumerate((s00, s11, s22)):
        m.variance[i] = max(m.variance[i], _LEAST_NOISE_SHARE * by_states)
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
    HP, root, optimal, n = m.HP, m.root, m.optimal, m.states
    _factorise(m, 0, 3)
    l10, l20, l21 = m.L[1, 0], m.L[2, 0], m.L[2, 1]
    d0, d1, d2 = 1 / m.L[0, 0], 1 / m.L[1, 1], 1 / m.L[2, 2]
    for j in range(n):
        y0 = HP[0, j] * d0
        y1 = (HP[1, j] - l10 * y0) * d1
        y2 = (HP[2, j] - l20 * y0 - l21 * y1) * d2
        k2 = y2 * d2
        k1 = (y1 - l21 * k2) * d1
        root[0, j], root[1, j], root[2, j] = y0, y1, y2
        optimal[0, j], optimal[1, j], optimal[2, j] = (y0 - l10 * k1 - l20 * k2) * d0, k1, k2
    for i in range(3):
        for j in range(n):
            m.gain[i, j] = optimal[i, j]


@kernel
def update(P: Array, m: Measurement) -> None:
    """Update P for the gain that is in place, and hand back `m.correction` and `m.removed`.

    With Δ that gain less the optimal one, the Joseph form is P - P Hᵀ S⁻¹ H P + Δ S Δᵀ. Both terms
    are products of a matrix with its transpose, so P stays symmetric to the last bit.
    """
    root, gain, L, changed, n = m.root, m.gain, m.L, m.changed, m.states
    r0, r1, r2 = vec(m.residual)
    for i in range(n):
        y0, y1, y2 = root[0, i], root[1, i], root[2, i]
        m.removed[i] = y0 * y0 + y1 * y1 + y2 * y2
        if y0 or y1 or y2:
            for j in range(n):
                P[i, j] -= y0 * root[0, j] + y1 * root[1, j] + y2 * root[2, j]
    count = 0
    for j in range(n):
        m.correction[j] = gain[0, j] * r0 + gain[1, j] * r1 + gain[2, j] * r2
        d0, d1, d2 = sub(column(gain, j), column(m.optimal, j))
        if d0 or d1 or d2:
            changed[count], root[2, count] = j, L[2, 2] * d2
            root[0, count] = L[0, 0] * d0 + L[1, 0] * d1 + L[2, 0] * d2
            root[1, count] = L[1, 1] * d1 + L[2, 1] * d2
            count += 1
    for i in range(count):
        m.removed[changed[i]] -= dot(column(root, i), column(root, i))
        for j in range(count):
            P[changed[i], changed[j]] += dot(column(root, i), column(root, j))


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
