"""The simulated sensors that few vehicles have, and the list of all that are optional."""

from dataclasses import dataclass

import numpy as np
import pymap3d
from numpy.random import Generator

from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.sim.sensors import DualAntenna, Magnetometer, Sensor, Wheel
from navigation_ekf.sim.trajectory import Trajectory, rotation_of

_ZERO = (0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Barometer(Sensor):
    """The standard atmosphere, under weather that moves it steadily up or down."""

    rate_hz: float = 20.0
    phase_s: float = 0.021
    sigma_m: float = 0.15
    offset_m: float = 60.0
    drift_m_s: float = 0.002

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> Array:
        height_m = trajectory.at(t).height_m + self.offset_m + self.drift_m_s * t
        cooling = 1 - 0.0065 * random.normal(height_m, self.sigma_m) / 288.15
        return np.column_stack([t, 101325 * cooling**5.25588])


@dataclass(frozen=True, kw_only=True)
class Pitot(Sensor):
    """Indicated airspeed in the standard atmosphere. The wind should be the trajectory's."""

    rate_hz: float = 20.0
    phase_s: float = 0.026
    sigma_m_s: float = 0.3
    scale_error: float = 0.0
    wind_ned_m_s: Vector = _ZERO

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> Array:
        motion = trajectory.at(t)
        true_m_s = np.linalg.norm(motion.velocity_ned_m_s - self.wind_ned_m_s, axis=1)
        density_ratio = (1 - 0.0065 * motion.height_m / 288.15) ** 4.25588
        indicated_m_s = (1 + self.scale_error) * true_m_s * np.sqrt(density_ratio)
        return np.column_stack([t, random.normal(indicated_m_s, self.sigma_m_s)])


@dataclass(frozen=True, kw_only=True)
class Twist(Sensor):
    """The velocity over the ground in its own axes, as a DVL gives it."""

    rate_hz: float = 10.0
    phase_s: float = 0.041
    sigma_m_s: float = 0.03
    position_frd_m: Vector = _ZERO
    mounting_rpy_rad: Vector = _ZERO

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> Array:
        motion = trajectory.at(t, self.position_frd_m)
        c_ned_sensor = motion.c_ned_frd * rotation_of(self.mounting_rpy_rad)
        velocity = random.normal(c_ned_sensor.inv().apply(motion.velocity_ned_m_s), self.sigma_m_s)
        return np.column_stack([t, velocity, np.full((len(t), 3), self.sigma_m_s)])


@dataclass(frozen=True, kw_only=True)
class Odometry(Sensor):
    """Its own pose in a frame that is turned and tilted against north, east and down."""

    rate_hz: float = 10.0
    phase_s: float = 0.056
    sigma_m: float = 0.005
    sigma_rad: float = 0.0005
    scale_error: float = 0.005
    frame_rpy_rad: Vector = (0.1, -0.05, 2.0)
    position_frd_m: Vector = _ZERO
    mounting_rpy_rad: Vector = _ZERO

    def read(self, trajectory: Trajectory, t: Array, random: Generator) -> Array:
        motion, start = trajectory.at(t, self.position_frd_m), trajectory.at(np.zeros(1))
        place = motion.lat_rad, motion.lon_rad, motion.height_m
        origin = start.lat_rad[0], start.lon_rad[0], start.height_m[0]
        ned_m = np.column_stack(pymap3d.geodetic2ned(*place, *origin, deg=False))
        frame, noise = rotation_of(self.frame_rpy_rad), random.standard_normal((len(t), 6))
        position_m = (1 + self.scale_error) * frame.apply(ned_m) + self.sigma_m * noise[:, :3]
        attitude = frame * motion.c_ned_frd * rotation_of(self.mounting_rpy_rad)
        xyzw = (attitude * rotation_of(self.sigma_rad * noise[:, 3:])).as_quat()
        return np.column_stack([t, position_m, np.roll(xyzw, 1, axis=1)])


OPTIONAL_SENSORS = {
    "mag": Magnetometer,
    "wheel": Wheel,
    "heading": DualAntenna,
    "baro": Barometer,
    "airspeed": Pitot,
    "twist": Twist,
    "odometry": Odometry,
}
"""The model of each sensor, by its keyword in `simulate`."""
