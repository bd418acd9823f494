"""The sequential test of a kind of vehicle, beside the filter and without teaching it anything.

A small filter fits the model's coefficients and the wind to the main estimate. Its residuals give
a log-likelihood ratio against a vehicle that is free to move (Wald's test). Every model fits steady
straight travel, so it is mostly a manoeuvre that counts for one, while a misfit counts against it
at any time. The evidence holds for the speeds at which it was gathered.
"""

import math

from navigation_ekf.core.aids import vehicle_models
from navigation_ekf.core.aids.airspeed import SLOWEST_FLIGHT_M_S
from navigation_ekf.core.aids.vehicle_models import (
    FIXED_WING,
    MEANS,
    MISFIT_S,
    MULTIROTOR,
    ROW_SIGMAS,
    SIGMAS,
    SIZE,
    WALKS,
    WHEELED,
    Rows,
)
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Ekf, planar_variance, speed_m_s
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.ekf.priors import WIND_SLOT
from navigation_ekf.core.geometry.algebra import clamp, dot, vec
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_SLIP_S = 1.0  # for which a free vehicle would let a sideways acceleration build up
_MISFIT_SQUARE = 4.0
_LARGEST_STEP = 4.0
_GLIDING_M_S = 10.0  # from here on, wings and banked roads turn a vehicle by tilting it too
_SLIP_SIGMAS, _SLIP_SIGMAS_PER_M_S = 1.0, 0.12  # more is no tyre's slip
_MOST, _LEAST = 30.0, -15.0  # bounded, since a vehicle may be launched or put on a trailer
_MISFIT_FADES_S = 60.0  # one that does not recur was the receiver's
_NOISE_FIT_S, _NOISIEST = 10.0, 25.0


class Test(Struct):
    x: Array = floats(SIZE)
    P: Array = floats(SIZE, SIZE)
    ph: Array = floats(SIZE)
    noise_ratio: Array = floats(2)  # for each row
    evidence: Array = floats(2)
    slowest_m_s: float = math.inf
    fastest_m_s: float


@kernel
def start(test: Test, kind: int, e: Ekf) -> None:
    test.noise_ratio[0] = test.noise_ratio[1] = 1.0
    for i in range(SIZE):
        for j in range(SIZE):
            test.P[i, j] = 0.0
        test.x[i] = MEANS[kind - 1][i] if i < 4 else 0.0
        test.P[i, i] = SIGMAS[kind - 1][i] ** 2 if i < 4 else e.tuning.variance[WIND_SLOT]


@kernel
def applies(kind: int, rows: Rows, e: Ekf) -> bool:
    return kind != FIXED_WING or min(rows.speed_m_s, 2 * speed_m_s(e)) > SLOWEST_FLIGHT_M_S


@kernel
def _log_ratio(kind: int, row: int, residual: float, spread: float, stake_m_s2: Vector) -> float:
    square = residual * residual / spread
    if kind == MULTIROTOR:
        # Any other vehicle would feel the acceleration that this one gets by tilting.
        ratio = (residual + stake_m_s2[row]) ** 2 / spread - square
    else:
        stake = (stake_m_s2[1 + row] * _SLIP_S) ** 2 / spread
        ratio = math.log(1 + stake) - square * stake / (1 + stake)
    return clamp((ratio - max(square - _MISFIT_SQUARE, 0.0)) / 2, -2 * _LARGEST_STEP, _LARGEST_STEP)


@kernel
def step(
    test: Test, rows: Rows, kind: int, e: Ekf, rate: Vector, force: Vector, stake: Vector, dt: float
) -> None:
    """`stake` is the acceleration in body axes."""
    P, h, ph, speed = test.P, rows.by_own, test.ph, speed_m_s(e)
    vehicle_models.linearise(rows, kind, test.x, e, rate, force)
    if not applies(kind, rows, e):
        # What can stop may be a helicopter, so each flight must show its wings anew.
        test.evidence[0] = min(test.evidence[0], 0.0)
        return
    for i in range(SIZE):
        P[i, i] += dt * (WALKS[kind - 1][i] ** 2 if i < 4 else e.tuning.walk_psd[WIND_SLOT])
    slip = _SLIP_SIGMAS + _SLIP_SIGMAS_PER_M_S * speed
    noisiest = min(slip * slip, _NOISIEST) if kind == WHEELED else _NOISIEST
    for row in range(2):
        by_fit = 0.0
        for i in range(SIZE):
            ph[i] = 0.0
            for j in range(SIZE):
                ph[i] += P[i, j] * h[row, j]
            by_fit += h[row, i] * ph[i]
        by_velocity = vec(rows.by_velocity[row])
        by_filter = dot(by_velocity, by_velocity) * planar_variance(e, VELOCITY) / 2
        own = ROW_SIGMAS[kind - 1] ** 2 * test.noise_ratio[row]
        residual, spread = rows.residual[row], own + by_filter + by_fit
        news = _log_ratio(kind, row, residual, spread, stake) * dt / MISFIT_S
        if kind == MULTIROTOR and speed > _GLIDING_M_S:
            news = min(news, 0.0)
        news -= min(test.evidence[row], 0.0) * dt / _MISFIT_FADES_S
        test.evidence[row] = clamp(test.evidence[row] + news, _LEAST, _MOST)
        square = min(residual**2 / spread, 16.0)
        growth = 1 + dt / _NOISE_FIT_S * (square - 1) * (1.0 if square > 1 else own / spread)
        test.noise_ratio[row] = clamp(test.noise_ratio[row] * growth, 1.0, noisiest)
        spread = (own + by_filter) * max(MISFIT_S / dt, square) + by_fit
        for i in range(SIZE):
            test.x[i] += ph[i] * residual / spread
            rows.residual[1] -= h[1, i] * ph[i] * residual / spread
            for j in range(SIZE):
                P[i, j] -= ph[i] * ph[j] / spread
    if evidence(test, kind) < 0:
        test.slowest_m_s, test.fastest_m_s = math.inf, 0.0
    test.slowest_m_s, test.fastest_m_s = min(test.slowest_m_s, speed), max(test.fastest_m_s, speed)


@kernel
def evidence(test: Test, kind: int) -> float:
    """A leaning bike passes a multirotor's second row; and level ground tries no car's."""
    first, second = test.evidence[0], test.evidence[1]
    return float(min(first, second) if kind == MULTIROTOR else first + min(second, 0.0))


@kernel
def was_shown_at(test: Test, speed_m_s: float) -> bool:
    return test.slowest_m_s / 2 - 1 <= speed_m_s <= 2 * test.fastest_m_s + 1
