"""A wheeled robot with the sensors that the simulator lacks: a yaw rate, poses, an orientation."""

from typing import Any, NamedTuple

import numpy as np
import pymap3d
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from navigation_ekf import Navigator, Samples
from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import Gnss, Imu, Trajectory, simulate

RECEIVERS = ("rtk", "plain", None)
FIRST_YAW_RAD = 0.7


def ramp(t):
    return (1 + np.tanh(2 * t)) / 2


def lasting(random, shape, samples):
    """Noise of unit variance with a correlation over so many samples."""
    keep = np.exp(-1 / samples)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=shape), axis=0)


class Day(NamedTuple):
    run: Any
    streams: dict
    random: Any

    @property
    def origin(self):
        truth = self.run.truth
        return np.degrees(truth.lat_rad[0]), np.degrees(truth.lon_rad[0]), truth.height_m[0]

    def true_poses(self, t):
        """In a `map` whose origin is the first place."""
        truth = self.run.truth
        k = np.searchsorted(truth.t, np.asarray(t) - 1e-6).clip(max=len(truth.t) - 1)
        place = np.degrees(truth.lat_rad[k]), np.degrees(truth.lon_rad[k]), truth.height_m[k]
        return np.column_stack(pymap3d.geodetic2ned(*place, *self.origin)), Rotation.from_euler(
            "xyz", truth.rpy_rad[k]
        )

    def add_poses(self, sigma_m=0.05, sigma_rad=0.03):
        """As from AMCL at 2 Hz: in the plane, and with an error that lasts."""
        t = np.arange(0.5, self.run.truth.t[-1], 0.5)
        (place, attitude), error = self.true_poses(t), 0.8 * lasting(self.random, (len(t), 3), 10)
        yaw = attitude.as_euler("xyz")[:, 2] + sigma_rad * error[:, 2]
        rows = np.zeros((len(t), 14))
        rows[:, 0], rows[:, 1:3], rows[:, 3] = t, place[:, :2] + sigma_m * error[:, :2], np.nan
        rows[:, 4], rows[:, 7] = np.cos(yaw / 2), np.sin(yaw / 2)
        rows[:, 8:11], rows[:, 11:] = sigma_m, sigma_rad
        self.streams["pose"] = rows

    def add_orientation(self, error_rad=0.0):
        t = self.streams["imu"][:, 0]
        turned = Rotation.from_euler("z", error_rad) * self.true_poses(t)[1]
        self.streams["orientation"] = np.column_stack([t, turned.as_euler("xyz")])

    def follow(self, navigator):
        """The navigator after each new pose in `odom`."""
        last_t = -np.inf
        for sample in Samples.merge(**self.streams):
            navigator.add(sample)
            if (pose := navigator.odom_pose()) and pose.t > last_t:
                last_t = pose.t
                yield navigator

    def navigator(self, settings=None):
        return Navigator(self.run.settings.updated(settings or {}))

    def odom_poses(self):
        return [navigator.odom_pose() for navigator in self.follow(self.navigator())]

    def errors(self, navigator):
        """Columns of time, distance and yaw error in `map`, and those two in sigmas."""
        poses = [pose for n in self.follow(navigator) if (pose := n.pose())]
        t = np.array([pose.t for pose in poses])
        place, attitude = self.true_poses(t)
        miss = np.array([pose.position_ned_m for pose in poses])[:, :2] - place[:, :2]
        ours = Rotation.from_quat(np.roll([pose.quaternion_ned_frd for pose in poses], -1, 1))
        yaw = np.abs((ours * attitude.inv()).as_rotvec()[:, 2])
        sigma = np.sqrt([pose.pose_covariance.diagonal() for pose in poses])
        ratios = np.abs(miss / sigma[:, :2]).max(axis=1), yaw / sigma[:, 5]
        columns = t, np.hypot(*miss.T), np.degrees(yaw), *ratios
        return np.rec.fromarrays(
            columns, names=["t", "metres", "degrees", "place_sigmas", "yaw_sigmas"]
        )


def robot(velocity, duration_s, receiver, seed, rate=lambda t: 0 * t):
    """`velocity` gives forward + i right, and `rate` the yaw rate, as functions of the time."""
    t = np.arange(-2, duration_s + 2, 0.02)
    yaw = FIRST_YAW_RAD + cumulative_trapezoid(rate(t), t, initial=0)
    way = cumulative_trapezoid(velocity(t) * np.exp(1j * yaw), t, initial=0)
    north, east, heading = (CubicSpline(t, values) for values in (way.real, way.imag, yaw))
    path = Trajectory(lambda t: (north(t), east(t), 0 * t), lambda t: (0 * t, 0 * t, heading(t)))
    run = simulate(path, duration_s, imu=Imu(rate_hz=50), gnss=Gnss(rate_hz=5), mag=None, seed=seed)
    random, t = np.random.default_rng(seed), np.arange(0, duration_s, 0.05)
    # Encoders read exactly zero at rest.
    readings = np.column_stack([velocity(t).real, rate(t), np.imag(velocity(t))])
    readings += random.normal(0, 0.005, readings.shape) * (np.abs(readings) > 0.01)
    readings[np.abs(readings) < 0.002] = 0.0
    streams = {"imu": run.samples.of(Kind.IMU), "wheel": np.insert(np.c_[t, readings], 2, 0.03, 1)}
    if receiver:
        fixes = streams["position"] = run.samples.of(Kind.POSITION)
        if receiver == "plain":
            fixes[:, 1:4] += lasting(random, (len(fixes), 3), 300) / (6.4e6, 4.9e6, 1)
            fixes[:, 4:7] = 1.5
    return Day(run, streams, random)


def wandering_robot(duration_s, receiver, seed):
    """Sets off at 8 s, and changes its speed and its course at random. Its wheels skid in turns."""
    random = np.random.default_rng(seed)
    starts = 8 + np.cumsum(np.r_[0, random.uniform(4, 10, 30)])

    def steps(values):
        return lambda t: ramp(t[:, None] - starts) @ np.diff(values, prepend=0)

    speeds, rates = random.uniform(0.3, 1.2, 31), random.choice([-0.3, 0, 0, 0.3], 31)
    day = robot(steps(speeds), duration_s, receiver, seed, steps(rates))
    day.streams["wheel"][:, 3] *= random.uniform(1, 1.6)
    return day
