"""Trying a kind of vehicle beside the filter, without letting it teach the filter anything.

A small filter fits the model's coefficients and the wind to the main estimate. Its residuals give
a log-likelihood ratio against a vehicle that is free to move. Every model fits steady straight
travel, so only a manoeuvre counts for one, while a misfit counts against it at any time.
"""

import math

from navigation_ekf.core.aids import vehicle_models
from navigation_ekf.core.aids.vehicle_models import (
    MEANS,
    MISFIT_S,
    MULTIROTOR,
    ROW_SIGMAS,
    SIGMAS,
    WALKS,
    WHEELED,
    WINDOW_S,
)
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import VELOCITY, WIND
from navigation_ekf.core.geometry.algebra import clamp, horizontal, take, unrotate, vec
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_SIZE = 6  # c0 to c3, then the wind
_SLIP_S = 1.0  # for which a free vehicle would let a sideways acceleration build up
_MISFIT_SQUARE = 4.0
_LARGEST_STEP = 4.0
_GLIDING_M_S = 10.0  # from here on, wings and banked roads turn a vehicle by tilting it too
_SLIP_SIGMAS, _SLIP_SIGMAS_PER_M_S = 1.2, 0.2  # more is no tyre's slip
_MOST, _LEAST = (
    30.0,
    -15.0,
)  # evidence; bounded, since a vehicle may be launched or put on a trailer
_MISFIT_FADES_S = 60.0  # one that does not recur was the receiver's
_NOISE_FIT_S, _NOISIEST = 10.0, 25.0


class Trial(Struct):
    x: Array = floats(_SIZE)
    P: Array = floats(_SIZE, _SIZE)
    h: Array = floats(2, _SIZE)
    ph: Array = floats(_SIZE)
    noise_ratio: float
    evidence: Array = floats(2)  # for each row


@kernel
def state_of(c: int, index: int) -> int:
    return c + index if index < 4 else WIND + index - 4


@kernel
def start(trial: Trial, kind: int, ekf: Ekf) -> None:
    trial.noise_ratio = 1.0
    for i in range(_SIZE):
        for j in range(_SIZE):
            trial.P[i, j] = 0.0
        trial.x[i] = MEANS[kind][i] if i < 4 else 0.0
        trial.P[i, i] = SIGMAS[kind][i] ** 2 if i < 4 else ekf.tuning.prior_variance[WIND]


@kernel
def _swap(trial: Trial, c: int, ekf: Ekf) -> None:
    for i in range(_SIZE):
        state = state_of(c, i)
        trial.x[i], ekf.x[state] = ekf.x[state], trial.x[i]


@kernel
def _log_ratio(
    kind: int, row: int, residual: float, spread: float, acceleration_frd: Vector
) -> float:
    square = residual * residual / spread
    if kind == MULTIROTOR:
        # Any other vehicle would feel the acceleration that this one gets by tilting.
        ratio = (residual + acceleration_frd[row]) ** 2 / spread - square
    else:
        stake = (acceleration_frd[1 + row] * _SLIP_S) ** 2 / spread
        ratio = math.log(1 + stake) - square * stake / (1 + stake)
    return clamp((ratio - max(square - _MISFIT_SQUARE, 0.0)) / 2, -2 * _LARGEST_STEP, _LARGEST_STEP)


@kernel
def step(
    trial: Trial, kind: int, c: int, ekf: Ekf, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector
) -> None:
    m, P, h, ph = ekf.m, trial.P, trial.h, trial.ph
    if not trial.noise_ratio:
        start(trial, kind, ekf)
    _swap(trial, c, ekf)
    under_way = vehicle_models.is_under_way(kind, ekf)
    vehicle_models.model(kind, c, ekf, gyro_frd_rad_s, accel_frd_m_s2)
    _swap(trial, c, ekf)
    if not under_way:
        return
    variance = ROW_SIGMAS[kind] ** 2 * trial.noise_ratio
    for i in range(_SIZE):
        P[i, i] += WINDOW_S * (WALKS[kind][i] ** 2 if i < 4 else ekf.tuning.walk_psd[WIND])
        for row in range(2):
            h[row, i], m.H[row, state_of(c, i)] = m.H[row, state_of(c, i)], 0.0
    m.variance[0] = m.variance[1] = variance
    kalman.predict(ekf.P, m)
    acceleration = unrotate(ekf.c, vec(ekf.slow_acceleration_ned_m_s2))
    slip = _SLIP_SIGMAS + _SLIP_SIGMAS_PER_M_S * horizontal(take(ekf.x, VELOCITY))
    noisiest = min(slip * slip, _NOISIEST) if kind == WHEELED else _NOISIEST
    for row in range(2):
        by_fit = 0.0
        for i in range(_SIZE):
            ph[i] = 0.0
            for j in range(_SIZE):
                ph[i] += P[i, j] * h[row, j]
            by_fit += h[row, i] * ph[i]
        residual, spread = m.residual[row], m.S[row, row] + by_fit
        news = _log_ratio(kind, row, residual, spread, acceleration) * WINDOW_S / MISFIT_S
        if kind == MULTIROTOR and horizontal(take(ekf.x, VELOCITY)) > _GLIDING_M_S:
            news = min(news, 0.0)
        news -= min(trial.evidence[row], 0.0) * WINDOW_S / _MISFIT_FADES_S
        trial.evidence[row] = clamp(trial.evidence[row] + news, _LEAST, _MOST)
        growth = 1 + WINDOW_S / _NOISE_FIT_S / 2 * (min(residual**2 / spread, 16.0) - 1)
        trial.noise_ratio = clamp(trial.noise_ratio * growth, 1.0, noisiest)
        spread = m.S[row, row] * max(MISFIT_S / WINDOW_S, residual**2 / spread) + by_fit
        for i in range(_SIZE):
            trial.x[i] += ph[i] * residual / spread
            m.residual[1] -= h[1, i] * ph[i] * residual / spread
            for j in range(_SIZE):
                P[i, j] -= ph[i] * ph[j] / spread


@kernel
def evidence(trial: Trial, kind: int) -> float:
    """A leaning bike passes a multirotor's second row; and level ground tries no car's."""
    first, second = trial.evidence[0], trial.evidence[1]
    return float(min(first, second) if kind == MULTIROTOR else first + min(second, 0.0))
