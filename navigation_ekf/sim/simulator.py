"""Sensors carried along a trajectory: all at once, or chunk by chunk."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.results import Records
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.sim.extras import OPTIONAL_SENSORS
from navigation_ekf.sim.scenarios import scenario
from navigation_ekf.sim.sensors import DualAntenna, Gnss, Imu, Magnetometer
from navigation_ekf.sim.trajectory import Trajectory, rotation_of, wrap
from navigation_ekf.sim.truth import TRUTH, Errors, errors, truth_records

_IMU, _GNSS, _MAG = Imu(), Gnss(), Magnetometer()


@dataclass(frozen=True)
class Simulation:
    """A stretch of simulated data."""

    samples: Samples
    """In the order of their arrival."""
    truth: Records
    """One `TRUTH` record of the body origin for each IMU sample."""
    settings: Settings
    """What a user would measure and set: date, lever arm, mountings and delays."""
    trajectory: Trajectory
    first_stamp_s: float
    """The stamp at the trajectory's time zero."""

    def truth_at(self, stamps: Array) -> Records:
        """`TRUTH` records at any stamps."""
        known = np.hstack([self.truth.gyro_bias_frd_rad_s, self.truth.accel_bias_frd_m_s2])
        biases = np.column_stack([np.interp(stamps, self.truth.t, bias) for bias in known.T])
        return truth_records(stamps, self.trajectory.at(stamps - self.first_stamp_s), biases)

    def errors(self, estimates: Records) -> Errors:
        """The errors of `ESTIMATE` records, each at its own stamp."""
        estimates = np.atleast_1d(estimates).view(np.recarray)
        if not len(estimates):
            raise InputError("there are no estimates to compare with the truth")
        return errors(estimates, self.truth_at(estimates["t"]))


class Simulator:
    """Gives a run of any length in chunks. The samples depend on the seed, not on the chunks."""

    def __init__(
        self,
        trajectory: Trajectory | str,
        *,
        imu: Imu = _IMU,
        gnss: Gnss | None = _GNSS,
        mag: Magnetometer | None = _MAG,
        heading: DualAntenna | None = None,
        seed: int = 0,
        first_stamp_s: float = 0.0,
        **others: Any,
    ) -> None:
        """Take a trajectory or a scenario's name. None leaves a sensor off the vehicle.

        `others` are further models, by their keywords in `OPTIONAL_SENSORS`.
        """
        if unknown := set(others) - set(OPTIONAL_SENSORS):
            raise TypeError(f"Simulator() got an unexpected keyword argument {min(unknown)!r}")
        self.trajectory = scenario(trajectory) if isinstance(trajectory, str) else trajectory
        self.settings = _installation(self.trajectory.site.date, imu, gnss, mag, heading)
        self.time_s = 0.0
        if mag and mag.mounting_rpy_rad is None:
            mag = replace(mag, mounting_rpy_rad=imu.mounting_rpy_rad)
        self._imu, self._gnss, self._first_stamp_s = imu, gnss, first_stamp_s
        self._others = dict.fromkeys(OPTIONAL_SENSORS) | others | {"mag": mag, "heading": heading}
        # A stream for each sensor, so that taking one off leaves the others' noise as it was.
        names = ("imu", "gnss", *self._others)
        seeds = np.random.SeedSequence(seed).spawn(len(names))
        self._random = dict(zip(names, map(np.random.default_rng, seeds), strict=True))
        self._bias = imu.switch_on(self._random["imu"])

    def advance(self, duration_s: float) -> Simulation:
        """The samples that arrive in the next `duration_s` seconds."""
        if not 0 <= duration_s < np.inf:
            raise InputError(f"expected a duration of zero or more seconds, not {duration_s:g}")
        start_s, end_s = self.time_s, self.time_s + duration_s
        self.time_s = end_s
        rows: dict[str, Array] = {}
        truth = np.recarray(0, TRUTH)
        if len(t := self._imu.times(start_s, end_s)):
            rows["imu"], truth = self._read_imu(t)
        for name, sensor in self._others.items():
            if sensor and len(t := sensor.times(start_s, end_s)):
                rows[name] = sensor.read(self.trajectory, t, self._random[name])
        latency_s = 0.0
        if gnss := self._gnss:
            latency_s, age_s = gnss.latency_s, gnss.delay_s + gnss.latency_s
            if len(epochs := gnss.times(start_s - age_s, end_s - age_s)):
                pair = gnss.read(self.trajectory, epochs + gnss.delay_s, self._random["gnss"])
                for name, stream in zip(("position", "velocity"), pair, strict=True):
                    stream[:, 0] += latency_s
                    rows[name] = stream
        # Merged by the time of arrival, which then gives way to the stamp.
        samples = Samples.merge(**rows)
        samples.table[np.isin(samples.table[:, 0], (Kind.POSITION, Kind.VELOCITY)), 1] -= latency_s
        samples.table[:, 1] += self._first_stamp_s
        return Simulation(samples, truth, self.settings, self.trajectory, self._first_stamp_s)

    def _read_imu(self, t: Array) -> tuple[Array, Records]:
        imu, origin = self._imu, self.trajectory.at(t)
        at_imu = self.trajectory.at(t, imu.position_frd_m) if any(imu.position_frd_m) else origin
        rows, biases = imu.read(at_imu, self._bias, self._random["imu"])
        self._bias = biases[-1].copy()
        biases_frd = rotation_of(imu.mounting_rpy_rad).apply(biases.reshape(-1, 3)).reshape(-1, 6)
        return rows, truth_records(t + self._first_stamp_s, origin, biases_frd)


def simulate(trajectory: Trajectory | str, duration_s: float = 60.0, **options: Any) -> Simulation:
    """A whole run at once. The options are those of `Simulator`."""
    return Simulator(trajectory, **options).advance(duration_s)


def _installation(
    date: str, imu: Imu, gnss: Gnss | None, mag: Magnetometer | None, heading: DualAntenna | None
) -> Settings:
    values = imu.installation() | (gnss.installation() if gnss else {})
    if heading:
        values["heading.baseline_yaw"] = -float(wrap(np.array(heading.baseline_yaw_rad)))
    # Adding zero turns the -0.0 of a flipped axis into 0.0.
    values = {name: value + 0.0 for name, value in values.items() if np.any(value)}
    if mag and mag.mounting_rpy_rad is not None:
        values["mag.rotation"] = flip(mag.mounting_rpy_rad) + 0.0
    return Settings({"date": date, **values})
