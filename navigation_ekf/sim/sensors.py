"""What simulated sensors really do, as opposed to what the filter assumes of them.

Vectors are in forward-right-down axes, and a mounting is roll, pitch and yaw of the sensor in
those axes. `Axes` is one number or three. Each sensor samples at `phase_s + k / rate_hz`; the
default phases keep them apart. `read` gives the rows that `Samples.merge` takes, and draws its
noise row by row, so that the way a run is cut into chunks does not change it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymap3d
from numpy.random import Generator

from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.errors import InputError
from navigation_ekf.sim.trajectory import Motion, Trajectory, rotation_of

Axes = float | Vector
Matrix = tuple[Vector, Vector, Vector] | Array

_ZERO = (0.0, 0.0, 0.0)
_IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """Something that samples at a steady rate."""

    rate_hz: float
    phase_s: float

    def __post_init__(self) -> None:
        if not 0 < self.rate_hz < np.inf:
            raise InputError(f"{type(self).__name__}: rate_hz must be above zero")

    def times(self, start_s: float, end_s: float) -> Array:
        """The sample times from `start_s` up to but not including `end_s`."""
        first, last = (np.array([start_s, end_s]) - self.phase_s) * self.rate_hz
        t = self.phase_s + np.arange(max(int(first) - 1, 0), int(last) + 2) / self.rate_hz
        return t[(t >= start_s) & (t < end_s)]


@dataclass(frozen=True, kw_only=True)
class Imu(Sensor):
    """A MEMS IMU with the noise of the thesis's Tables 5.1-5.6. Samples are instantaneous."""

    rate_hz: float = 100.0
    phase_s: float = 0.0
    accel_noise_density: Axes = (0.0034, 0.0032, 0.0034)  # m/s²/√Hz
    gyro_noise_density: Axes = (7.34e-4, 8.22e-4, 7.31e-4)  # rad/s/√Hz
    accel_bias_walk: Axes = (7.98e-5, 1.02e-4, 1.35e-4)  # m/s²/√s
    gyro_bias_walk: Axes = (1.06e-5, 1.19e-5, 1.47e-5)  # rad/s/√s
    accel_bias_m_s2: Axes | None = None
    """At switch-on, in the IMU's axes. None draws it with `accel_bias_sigma_m_s2`."""
    gyro_bias_rad_s: Axes | None = None
    accel_bias_sigma_m_s2: float = 0.05
    gyro_bias_sigma_rad_s: float = 0.005
    accel_scale_error: Axes | Matrix = 0.0
    """0.01 reads 1 % high. A matrix has the cross-axis errors too."""
    gyro_scale_error: Axes | Matrix = 0.0
    accel_vibration_m_s2: Axes = 0.0
    """RMS of a tone at `vibration_hz` and its second harmonic."""
    gyro_vibration_rad_s: Axes = 0.0
    vibration_hz: float = 37.3
    position_frd_m: Vector = _ZERO
    mounting_rpy_rad: Vector = _ZERO

    @classmethod
    def perfect(cls, **fields: Any) -> "Imu":
        """An IMU with no noise and no bias, but for the fields given."""
        accel = ("accel_noise_density", "accel_bias_walk", "accel_bias_m_s2")
        gyro = ("gyro_noise_density", "gyro_bias_walk", "gyro_bias_rad_s")
        flawless: dict[str, Any] = dict.fromkeys(accel + gyro, 0.0)
        return cls(**flawless | fields)

    def switch_on(self, random: Generator) -> Array:
        """The first biases: three of the gyros, then three of the accelerometers."""
        gyro = random.normal(0, self.gyro_bias_sigma_rad_s, 3)
        accel = random.normal(0, self.accel_bias_sigma_m_s2, 3)
        return _six(
            gyro if self.gyro_bias_rad_s is None else self.gyro_bias_rad_s,
            accel if self.accel_bias_m_s2 is None else self.accel_bias_m_s2,
        )

    def read(self, motion: Motion, bias: Array, random: Generator) -> tuple[Array, Array]:
        """The rows for the motion at the IMU, and the biases (n, 6) as they walk on from `bias`."""
        draws = random.standard_normal((len(motion.t), 12))
        walk = _six(self.gyro_bias_walk, self.accel_bias_walk) / np.sqrt(self.rate_hz)
        noise = _six(self.gyro_noise_density, self.accel_noise_density) * np.sqrt(self.rate_hz)
        biases = bias + np.cumsum(walk * draws[:, :6], axis=0)
        c_body_imu = rotation_of(self.mounting_rpy_rad).as_matrix()
        gyro = motion.gyro_frd_rad_s @ c_body_imu @ _gain(self.gyro_scale_error).T
        accel = motion.force_frd_m_s2 @ c_body_imu @ _gain(self.accel_scale_error).T
        values = np.hstack([gyro, accel]) + biases + noise * draws[:, 6:]
        vibration = _six(self.gyro_vibration_rad_s, self.accel_vibration_m_s2)
        if vibration.any():
            phases = 2 * np.pi * self.vibration_hz * motion.t[:, None] + np.arange(6)
            values += vibration * (np.sin(phases) + np.sin(2 * phases))
        return np.column_stack([motion.t, values]), biases

    def installation(self) -> dict[str, Any]:
        return {
            "imu.position": flip(self.position_frd_m),
            "imu.rotation": flip(self.mounting_rpy_rad),
        }


@dataclass(frozen=True, kw_only=True)
class Gnss(Sensor):
    """An RTK receiver with white noise. Its epochs are the times at which it measures."""

    rate_hz: float = 10.0
    phase_s: float = 0.003
    position_sigma_m: Axes = 0.03
    velocity_sigma_m_s: Axes = 0.03
    lever_arm_frd_m: Vector = _ZERO
    velocity: bool = True
    vertical_velocity: bool = True
    reports_sigmas: bool = True
    delay_s: float = 0.0
    """How much later than its epoch a fix is stamped."""
    velocity_delay_s: float | None = None
    """How much older than the stamp the velocity is. None: `delay_s`, like the position."""
    latency_s: float = 0.0
    """How much later than its stamp a sample arrives."""
    outages_s: tuple[tuple[float, float], ...] = ()
    """Start and end of the times with no samples."""

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> tuple[Array, Array]:
        """The rows of position and of velocity, for the stamps `t`."""
        sigmas = _six(self.position_sigma_m, self.velocity_sigma_m_s)
        noise = sigmas * random.standard_normal((len(t), 6))
        reported = np.tile(sigmas if self.reports_sigmas else np.full(6, np.nan), (len(t), 1))
        antenna = trajectory.at(t - self.delay_s, self.lever_arm_frd_m)
        north, east, down = noise[:, :3].T
        fixes = pymap3d.ned2geodetic(
            north, east, down, antenna.lat_rad, antenna.lon_rad, antenna.height_m, deg=False
        )
        if self._velocity_delay_s != self.delay_s:
            antenna = trajectory.at(t - self._velocity_delay_s, self.lever_arm_frd_m)
        velocity = antenna.velocity_ned_m_s + noise[:, 3:]
        if not self.vertical_velocity:
            velocity[:, 2] = reported[:, 5] = np.nan
        seen = np.ones(len(t), dtype=bool)
        for start_s, end_s in self.outages_s:
            seen &= (t < start_s) | (t >= end_s)
        return (
            np.column_stack([t, *fixes, reported[:, :3]])[seen],
            np.column_stack([t, velocity, reported[:, 3:]])[seen & self.velocity],
        )

    def installation(self) -> dict[str, Any]:
        return {
            "lever_arm": flip(self.lever_arm_frd_m),
            "gnss.position_delay": self.delay_s,
            "gnss.velocity_delay": self._velocity_delay_s,
        }

    @property
    def _velocity_delay_s(self) -> float:
        return self.delay_s if self.velocity_delay_s is None else self.velocity_delay_s


@dataclass(frozen=True, kw_only=True)
class Magnetometer(Sensor):
    """Reads `distortion · field + hard_iron`, with the noise of the thesis's (5.64)."""

    rate_hz: float = 20.0
    phase_s: float = 0.007
    sigma_t: Axes = (7.39e-8, 6.8e-8, 1.54e-7)
    hard_iron_t: Vector = _ZERO
    distortion: Matrix = _IDENTITY
    """Soft iron; the setting `mag.soft_iron` undoes it."""
    mounting_rpy_rad: Vector | None = None
    """None: as the IMU."""

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> Array:
        c_ned_mag = trajectory.at(t).c_ned_frd * rotation_of(self.mounting_rpy_rad or _ZERO)
        field = c_ned_mag.inv().apply(trajectory.field_ned_t(t))
        noise = np.multiply(self.sigma_t, random.standard_normal((len(t), 3)))
        distorted = field @ np.transpose(self.distortion) + self.hard_iron_t
        return np.column_stack([t, distorted + noise])


@dataclass(frozen=True, kw_only=True)
class Wheel(Sensor):
    """Wheel odometry: the forward speed of the body origin."""

    rate_hz: float = 20.0
    phase_s: float = 0.016
    sigma_m_s: float = 0.03
    scale_error: float = 0.0
    reports_sigma: bool = True

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> Array:
        motion = trajectory.at(t)
        speed = (1 + self.scale_error) * motion.c_ned_frd.inv().apply(motion.velocity_ned_m_s)[:, 0]
        sigma = np.full(len(t), self.sigma_m_s if self.reports_sigma else np.nan)
        return np.column_stack([t, random.normal(speed, self.sigma_m_s), sigma])


@dataclass(frozen=True, kw_only=True)
class DualAntenna(Sensor):
    """The direction of the line between two antennas, from 0 to 2π."""

    rate_hz: float = 5.0
    phase_s: float = 0.034
    sigma_rad: float = 0.005
    baseline_yaw_rad: float = 0.0
    """Clockwise from the nose."""
    reports_sigma: bool = True

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> Array:
        baseline_frd = [np.cos(self.baseline_yaw_rad), np.sin(self.baseline_yaw_rad), 0.0]
        north, east, _ = trajectory.at(t).c_ned_frd.apply(baseline_frd).T
        heading = random.normal(np.arctan2(east, north), self.sigma_rad) % (2 * np.pi)
        sigma = np.full(len(t), self.sigma_rad if self.reports_sigma else np.nan)
        return np.column_stack([t, heading, sigma])


def _six(first: Axes | Array, second: Axes | Array) -> Array:
    return np.concatenate([np.broadcast_to(first, 3), np.broadcast_to(second, 3)], dtype=float)


def _gain(scale_error: Axes | Matrix) -> Array:
    error = np.asarray(scale_error, dtype=np.float64)
    return np.eye(3) + (error if error.ndim == 2 else np.eye(3) * error)
