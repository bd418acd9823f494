"""The heading from the track, where a sensor shows how the vehicle moves in its own axes.

With u that velocity, turned by the main filter's attitude, and z as in `search`: p' = z u. This too
is linear in z, and needs travel but no acceleration. A z that is not of length one means that the
sensor does not show the whole motion, and gives no heading.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Estimate
from navigation_ekf.core.ekf.layout import GYRO_BIAS, POSITION
from navigation_ekf.core.ekf.noise import Noise
from navigation_ekf.core.geometry.algebra import planar, rotate, vec
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

_WIDE_VARIANCE = 1e4
_GATE = 25.0
_LASTS_S = 1.5
_SLIP_SHARE = 0.05  # per √m
_MOUNTING_SIGMA_RAD = 0.05
_LARGEST_SCALE_ERROR = 0.15


class Track(Struct):
    velocity_frd_m_s: Array = floats(3)  # of the IMU
    velocity_t: float = -math.inf
    place: complex
    z: complex
    place_variance: float
    covariance: complex  # of the place and z
    z_variance: float


@kernel
def start(track: Track) -> None:
    track.z = track.covariance = 0j
    track.place_variance, track.z_variance = math.inf, 1.0


@kernel
def has_velocity(track: Track, t: float) -> bool:
    return t - track.velocity_t < _LASTS_S


@kernel
def propagate(track: Track, e: Estimate, noise: Noise) -> None:
    """Cross the main filter's interval."""
    dt = e.interval.duration_s
    if e.heading_known or not has_velocity(track, e.t):
        start(track)
        return
    step = planar(rotate(e.c, vec(track.velocity_frd_m_s))) * dt
    track.place += track.z * step
    track.place_variance += (
        2 * (track.covariance * step.conjugate()).real + track.z_variance * abs(step) ** 2
    )
    track.place_variance += 2 * noise.state_psd[POSITION] * dt + _SLIP_SHARE**2 * abs(step)
    track.covariance += track.z_variance * step
    # A bias that lasts for ten seconds, as white noise.
    drift_psd = noise.gyro_psd[2] + 10 * e.P[GYRO_BIAS + 2, GYRO_BIAS + 2]
    track.z_variance = min(track.z_variance + 2 * drift_psd * dt, 1.0)


@kernel
def observe_place(track: Track, antenna: complex, variance: float, arm: complex) -> None:
    with_z = track.covariance + arm * track.z_variance
    with_place = track.place_variance + (arm * track.covariance.conjugate())
    spread = (with_place + with_z * arm.conjugate()).real + variance
    residual = antenna - track.place - arm * track.z
    if not (spread < _WIDE_VARIANCE and abs(residual) ** 2 < _GATE * spread):
        track.place, track.z, track.z_variance = antenna, 0j, 1.0
        track.place_variance, track.covariance = variance + abs(arm) ** 2, -arm
        return
    track.place += with_place.conjugate() * residual / spread
    track.z += with_z.conjugate() * residual / spread
    track.place_variance -= abs(with_place) ** 2 / spread
    track.covariance -= with_place.conjugate() * with_z / spread
    track.z_variance -= abs(with_z) ** 2 / spread


@kernel
def finding(track: Track) -> tuple[float, float]:
    """The main filter's heading error and its sigma, which is infinite while z is implausible."""
    if abs(abs(track.z) - 1) > _LARGEST_SCALE_ERROR:
        return 0.0, math.inf
    sigma_rad = math.sqrt(max(track.z_variance, 0.0) + _MOUNTING_SIGMA_RAD**2)
    return math.atan2(track.z.imag, track.z.real), sigma_rad
