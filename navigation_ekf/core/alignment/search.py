"""The heading from motion alone, whatever the main filter believes it to be.

Write horizontal vectors as complex numbers, north + i east. If the main filter's heading is wrong
by ψ, the true horizontal force is z = exp(iψ) times the one that it computes:

    p' = v,   v' = z f - i f_down θ - α,   θ' = -β,   α' = i ω α,   β' = i ω β

θ is its tilt error, α and β are its accelerometer and gyro bias errors, and ω is the yaw rate.
This is linear in z, so a plain Kalman filter finds any ψ with no first guess, and makes no
assumption on the direction of travel. It gives the first heading where there is no magnetometer,
and goes on running as a check of the heading that other aids gave.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Estimate, tilt_variance
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, YAW
from navigation_ekf.core.ekf.noise import Noise
from navigation_ekf.core.geometry.algebra import dot, planar, rotate, take, vec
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
_Z_PSD = 5e-4


class Search(Struct):
    x: Complexes = several(complex, _SIZE)
    P: Complexes = several(complex, _SIZE, _SIZE)
    ph: Complexes = several(complex, _SIZE)
    rejected_since_t: Array = floats(2)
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
def start(s: Search, e: Estimate) -> None:
    """Begin again with no idea of z."""
    prior = e.tuning.prior_variance
    _forget(s, PLACE, complex(e.x[0], e.x[1]), _WIDE_VARIANCE)
    _forget(s, SPEED, complex(e.x[3], e.x[4]), _WIDE_VARIANCE)
    _forget(s, TILT, 0j, tilt_variance(e) + 0.01)
    _forget(s, DRIFT, 0j, 2 * prior[GYRO_BIAS])
    _forget(s, OFFSET, 0j, 2 * prior[ACCEL_BIAS])
    _forget(s, Z, 0j, 1.0)
    s.rejected_since_t[0] = s.rejected_since_t[1] = math.inf
    s.misfit = s.recent_misfit = 1.0


@kernel
def propagate(s: Search, e: Estimate, noise: Noise) -> None:
    """Cross the main filter's interval."""
    prior = e.tuning.prior_variance
    dt, force = e.interval.duration_s, vec(e.interval.force_ned)
    turn = rotate(e.c, vec(e.interval.rate_frd))
    _mix(s, PLACE, SPEED, dt / 2 + 0j)
    _mix(s, TILT, DRIFT, -dt + 0j)
    _mix(s, SPEED, Z, planar(force))
    _mix(s, SPEED, TILT, -1j * force[2])
    _mix(s, SPEED, OFFSET, -dt + 0j)
    _mix(s, PLACE, SPEED, dt / 2 + 0j)
    _turn(s, DRIFT, turn[2])
    _turn(s, OFFSET, turn[2])

    tumble = _square(planar(turn)) / dt
    accel = noise.accel_psd[0] + noise.accel_psd[1] + noise.accel_psd[2]
    gyro = noise.gyro_psd[0] + noise.gyro_psd[1] + noise.gyro_psd[2]
    s.P[PLACE, PLACE] += 2 * noise.state_psd[0] * dt
    s.P[SPEED, SPEED] += accel * dt + _SCALE_ERROR**2 * _square(planar(force)) / dt
    # The model is linear in the tilt error, so a large one leaves its square unexplained.
    s.P[SPEED, SPEED] += (
        (_square(s.x[TILT]) + s.P[TILT, TILT].real / 2) ** 2 * dot(force, force) / dt
    )
    s.P[TILT, TILT] += gyro * dt + _SCALE_ERROR**2 * dot(turn, turn) / dt
    s.P[DRIFT, DRIFT] += 2 * noise.state_psd[GYRO_BIAS] * dt + 0.01 * prior[GYRO_BIAS] * tumble
    s.P[OFFSET, OFFSET] += 2 * noise.state_psd[ACCEL_BIAS] * dt + 0.1 * prior[ACCEL_BIAS] * tumble
    # At rest, noise in the force draws z to zero; but z must lie on the unit circle.
    off_circle = max(1 - _square(s.x[Z]), 0.0) ** 2
    s.P[Z, Z] += max(1 - s.P[Z, Z].real, 0.0) * (_Z_PSD + 0.1 * off_circle) * dt
    s.P[Z, Z] += gyro * dt


@kernel
def note_correction(s: Search, e: Estimate, correction: Array) -> None:
    """Follow a correction of the main filter, so that nothing that it does counts as evidence."""
    _mix(s, TILT, Z, -planar(take(correction, ATTITUDE)))
    _mix(s, DRIFT, Z, -planar(rotate(e.c, take(correction, GYRO_BIAS))))
    _mix(s, OFFSET, Z, -planar(rotate(e.c, take(correction, ACCEL_BIAS))))
    _turn(s, Z, -correction[YAW])


@kernel
def observe(
    s: Search,
    e: Estimate,
    state: int,
    measured: complex,
    variance: float,
    offset: complex,
    age_s: float,
) -> None:
    """Fuse the antenna's PLACE or SPEED. `offset` is what the main filter adds to the IMU's."""
    lag = -age_s if state == PLACE else 0.0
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
        s.x[i] += gain * residual
        for j in range(i):
            s.P[i, j] -= gain * s.ph[j].conjugate()
            s.P[j, i] = s.P[i, j].conjugate()
        s.P[i, i] = s.P[i, i].real - _square(s.ph[i]) / spread


@kernel
def allows(s: Search, z: complex, sigma: float) -> bool:
    """Whether a z from elsewhere fits the acceleration, as that of reversed wheels does not."""
    return bool(_square(s.x[Z] - z) <= _ALLOWED_SQUARE * (s.P[Z, Z].real + sigma * sigma))


@kernel
def finding(s: Search) -> tuple[float, float]:
    """The main filter's heading error and its sigma, which is infinite while z is implausible."""
    length = abs(s.x[Z])
    if not 0.5 < length < 1.5:
        return 0.0, math.inf
    sigma = math.sqrt(max(s.P[Z, Z].real, 0.0) * max(s.misfit, 1.0) / 2) / length
    return math.atan2(s.x[Z].imag, s.x[Z].real), max(sigma, abs(length - 1) / 2)
