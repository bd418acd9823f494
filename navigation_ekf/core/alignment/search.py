"""The heading from motion alone, whatever the main filter believes it to be.

Write horizontal vectors as complex numbers, north + i east. If the main filter's heading is wrong
by ψ, the true horizontal force is z = exp(iψ) times the one that it computes:

    p' = v,   v' = z f - i f_down θ - α,   θ' = (z - 1) Ω - β,   α' = i ω α,   β' = i ω β

θ is its tilt error, α and β are its accelerometer and gyro bias errors, ω is the yaw rate and Ω the
Earth's rate about north. This is linear in z, so a plain Kalman filter finds any ψ with no first
guess, and makes no assumption on the direction of travel. Good gyros find it at rest, by Ω. A
velocity u in the vehicle's own axes is one more measurement, v = z u, which needs no acceleration.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Ekf, planar_variance
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_SHORT,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SHORT,
    POSITION,
    VELOCITY,
)
from navigation_ekf.core.ekf.linearisation import Interval
from navigation_ekf.core.geometry.algebra import (
    add,
    dot,
    planar,
    put,
    rotate,
    scale,
    sub,
    take,
    vec,
)
from navigation_ekf.core.noise.process import Noise
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Complexes, Struct, floats, several

PLACE, SPEED, TILT, DRIFT, OFFSET, Z = range(6)
_SIZE = 6

_WIDE_VARIANCE = 1e4
_GATE = 25.0
_ALLOWED_SQUARE = 6.0  # over its variance; by chance once in 400 times
_TIMEOUT_S = 3.0
_MISFIT_WEIGHT = 0.05
# This model lacks scale errors, and holds the biases only in turns about the vertical.
_SCALE_ERROR = 0.01
_YAW_BIAS_S = 10.0  # the vertical gyro's bias counts as white noise that lasts so long


class Search(Struct):
    x: Complexes = several(complex, _SIZE)
    P: Complexes = several(complex, _SIZE, _SIZE)
    ph: Complexes = several(complex, _SIZE)
    # The main filter's, when the search last looked.
    turned_ned_rad: Array = floats(3)
    accel_bias: Array = floats(3)
    gyro_bias: Array = floats(3)
    rejected_since_t: Array = floats(2)
    blind: bool  # nothing but noise could move z, so it is only considered
    recent_misfit: float
    misfit: float  # its fading peak


@kernel
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _forget(s: Search, state: int, value: complex, variance: float) -> None:
    for j in range(_SIZE):
        s.P[state, j] = s.P[j, state] = 0j
    s.x[state], s.P[state, state] = value, variance


@kernel
def _mix(s: Search, target: int, source: int, factor: complex) -> None:
    """x[target] += factor · x[source]."""
    s.x[target] += factor * s.x[source]
    for j in range(_SIZE):
        s.P[target, j] += factor * s.P[source, j]
    for j in range(_SIZE):
        s.P[j, target] += factor.conjugate() * s.P[j, source]


@kernel
def _turn(s: Search, state: int, angle_rad: float) -> None:
    _mix(s, state, state, complex(math.cos(angle_rad) - 1, math.sin(angle_rad)))


@kernel
def follow(s: Search, e: Ekf) -> None:
    """Go along with the main filter's corrections, so that none of them counts as evidence."""
    turn = sub(vec(e.turned_ned_rad), vec(s.turned_ned_rad))
    accel = add(take(e.x, ACCEL_BIAS), take(e.x, ACCEL_SHORT))
    gyro = add(take(e.x, GYRO_BIAS), take(e.x, GYRO_SHORT))
    _mix(s, TILT, Z, -planar(turn))
    _mix(s, DRIFT, Z, -planar(rotate(e.c, sub(gyro, vec(s.gyro_bias)))))
    _mix(s, OFFSET, Z, -planar(rotate(e.c, sub(accel, vec(s.accel_bias)))))
    _turn(s, Z, -turn[2])
    put(s.turned_ned_rad, vec(e.turned_ned_rad))
    put(s.accel_bias, accel)
    put(s.gyro_bias, gyro)


@kernel
def forget_place(s: Search) -> None:
    """The fixes have jumped, which is no motion."""
    _forget(s, PLACE, s.x[PLACE], _WIDE_VARIANCE)


@kernel
def start(s: Search, e: Ekf) -> None:
    """Begin again with no idea of z."""
    prior = e.tuning.variance
    follow(s, e)
    _forget(s, PLACE, planar(take(e.x, POSITION)), _WIDE_VARIANCE)
    _forget(s, SPEED, planar(take(e.x, VELOCITY)), _WIDE_VARIANCE)
    _forget(s, TILT, 0j, planar_variance(e, ATTITUDE) + 0.01)
    _forget(s, DRIFT, 0j, 2 * prior[GYRO_BIAS])
    _forget(s, OFFSET, 0j, 2 * prior[ACCEL_BIAS])
    _forget(s, Z, 0j, 1.0)
    s.rejected_since_t[0] = s.rejected_since_t[1] = math.inf
    s.misfit = s.recent_misfit = 1.0


@kernel
def propagate(s: Search, e: Ekf, span: Interval, noise: Noise, wander_psd: float) -> None:
    """Cross the main filter's interval. `wander_psd` is that of the fixes' lasting error."""
    prior, dt, psd = e.tuning.variance, span.duration_s, noise.q.state_psd
    force = scale(vec(span.force_ned_m_s2), dt)
    turn = rotate(e.c, scale(vec(span.rate_frd_rad_s), dt))
    earth_turn = e.anchor.earth_rate_ned_rad_s[0] * dt
    s.blind = noise.at_rest and prior[GYRO_BIAS] > e.anchor.earth_rate_ned_rad_s[0] ** 2
    follow(s, e)
    _mix(s, PLACE, SPEED, dt / 2 + 0j)
    _mix(s, TILT, DRIFT, -dt + 0j)
    _mix(s, TILT, Z, earth_turn + 0j)
    s.x[TILT] -= earth_turn
    _mix(s, SPEED, Z, planar(force))
    _mix(s, SPEED, TILT, -1j * force[2])
    _mix(s, SPEED, OFFSET, -dt + 0j)
    _mix(s, PLACE, SPEED, dt / 2 + 0j)
    _turn(s, DRIFT, turn[2])
    _turn(s, OFFSET, turn[2])

    tumble, white = _square(planar(turn)) / dt, noise.q.white_psd
    gyro, accel = white[0] + white[1] + white[2], white[3] + white[4] + white[5]
    s.P[PLACE, PLACE] += 2 * wander_psd * dt
    s.P[SPEED, SPEED] += accel * dt + _SCALE_ERROR**2 * _square(planar(force)) / dt
    # The model is linear in the tilt error, so a large one leaves its square unexplained.
    tilt = _square(s.x[TILT]) + s.P[TILT, TILT].real / 2
    s.P[SPEED, SPEED] += tilt * tilt * dot(force, force) / dt
    s.P[TILT, TILT] += gyro * dt + _SCALE_ERROR**2 * dot(turn, turn) / dt
    s.P[DRIFT, DRIFT] += (
        2 * (psd[GYRO_BIAS] + psd[GYRO_SHORT]) * dt + 0.01 * prior[GYRO_BIAS] * tumble
    )
    s.P[OFFSET, OFFSET] += (
        2 * (psd[ACCEL_BIAS] + psd[ACCEL_SHORT]) * dt + 0.1 * prior[ACCEL_BIAS] * tumble
    )
    # At rest, noise in the force draws z to zero; but z must lie on the unit circle.
    off_circle = min((1 - _square(s.x[Z])) ** 2, 1.0) * min(prior[GYRO_BIAS] * 1e3, 0.1)
    drifting = (
        2 * _YAW_BIAS_S * (e.P[GYRO_BIAS + 2, GYRO_BIAS + 2] + e.P[GYRO_SHORT + 2, GYRO_SHORT + 2])
    )
    drifting += min(prior[GYRO_BIAS], 1e-4)
    _mix(s, Z, Z, -off_circle * dt / 2 + 0j)
    s.P[Z, Z] += (max(1 - s.P[Z, Z].real, 0.0) * drifting + off_circle + gyro) * dt


@kernel
def observe(
    s: Search, e: Ekf, state: int, measured: complex, variance: float, offset: complex, lag_s: float
) -> None:
    """Fuse PLACE or SPEED plus z times `offset`, as it was `lag_s` before the last step."""
    lag = -lag_s if state == PLACE else 0.0
    for j in range(_SIZE):
        s.ph[j] = s.P[j, state] + lag * s.P[j, SPEED] + offset.conjugate() * s.P[j, Z]
    spread = (s.ph[state] + lag * s.ph[SPEED] + offset * s.ph[Z]).real + variance
    residual = measured - s.x[state] - lag * s.x[SPEED] - offset * s.x[Z]
    s.recent_misfit += _MISFIT_WEIGHT * (min(_square(residual) / spread, _GATE) - s.recent_misfit)
    # What a misfit has put into z stays for longer than it shows.
    s.misfit = max(s.recent_misfit, s.misfit * (1 - _MISFIT_WEIGHT / 10))
    if not _square(residual) <= _GATE * spread:
        s.rejected_since_t[state] = min(s.rejected_since_t[state], e.t)
        if e.t - s.rejected_since_t[state] > _TIMEOUT_S:
            start(s, e)
            s.x[state] = measured
        return
    s.rejected_since_t[state] = math.inf
    for i in range(_SIZE):
        gain = s.ph[i] * (1 / spread)
        learns = i != Z or not s.blind
        s.x[i] += gain * residual * learns
        for j in range(i):
            s.P[i, j] -= gain * s.ph[j].conjugate()
            s.P[j, i] = s.P[i, j].conjugate()
        s.P[i, i] = s.P[i, i].real - _square(s.ph[i]) / spread * learns


@kernel
def allows(s: Search, other: Search) -> bool:
    """Whether another search's z fits the acceleration, as that of reversed wheels does not."""
    spread = s.P[Z, Z].real + other.P[Z, Z].real
    return bool(_square(s.x[Z] - other.x[Z]) <= _ALLOWED_SQUARE * spread)


@kernel
def finding(s: Search) -> tuple[float, float]:
    """The main filter's heading error and its sigma, which is infinite while z is implausible."""
    length = abs(s.x[Z])
    if not 0.5 < length < 1.5:
        return 0.0, math.inf
    sigma = math.sqrt(max(s.P[Z, Z].real, 0.0) * max(s.misfit, 1.0) / 2) / length
    return math.atan2(s.x[Z].imag, s.x[Z].real), max(sigma, abs(length - 1) / 2)
