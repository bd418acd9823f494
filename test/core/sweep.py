"""Each sensor with each fault, on several vehicles. `benchmarks/faults.py` runs all of it.

A fault sets in at 50 s, and the minute from then on is judged against the truth. The vehicle has an
IMU, a receiver and the sensor under trial; so as few others as possible can outvote that.
"""

import functools
import logging
import re
from typing import NamedTuple

import numpy as np
from core.drives import METRES_PER_RAD
from core.free_vehicles import FREE_VEHICLES
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from navigation_ekf import Navigator, Samples
from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import OPTIONAL_SENSORS, Gnss, scenarios, simulate

ONSET_S, END_S = 50.0, 110.0
FAULTS = ("frozen", "zero", "scaled", "turned", "biased", "drifting", "late")
SCALE, TURN_RAD, LATE_S, DRIFT_S = 1.3, np.radians(30), 0.4, 30.0
RIGHT, WIDE, WRONG = "right", "wide", "WRONG"


class Vehicle(NamedTuple):
    trajectory: object
    rtk: bool
    sensors: str
    compass: bool = True


_ALWAYS = "gyro accel position velocity "
VEHICLES = {
    "car": Vehicle(scenarios.car, True, _ALWAYS + "wheel heading odometry", False),
    "slow robot": Vehicle(
        lambda: scenarios.car(speed_m_s=1.0), False, _ALWAYS + "mag wheel twist odometry"
    ),
    "multirotor": Vehicle(scenarios.multirotor, False, _ALWAYS + "mag baro twist"),
    "aeroplane": Vehicle(scenarios.fixed_wing, False, _ALWAYS + "mag baro airspeed"),
    "boat": Vehicle(FREE_VEHICLES["boat"], False, _ALWAYS + "mag heading twist"),
    "person": Vehicle(FREE_VEHICLES["person"], False, _ALWAYS + "mag"),
    "motorbike": Vehicle(FREE_VEHICLES["motorbike"], False, _ALWAYS + "wheel", False),
    "omni robot": Vehicle(FREE_VEHICLES["omni robot"], True, _ALWAYS + "wheel twist"),
}


class Sensor(NamedTuple):
    kind: Kind
    columns: slice
    bias: tuple
    """A drifting fault reaches this in DRIFT_S."""
    name: str
    """A pattern for the words that name it."""


_XYZ, _ONE = slice(1, 4), slice(1, 2)
SENSORS = {
    "gyro": Sensor(Kind.IMU, _XYZ, (0.02, -0.02, 0.03), "gyro|IMU"),
    "accel": Sensor(Kind.IMU, slice(4, 7), (0.6, -0.4, 0.8), "accelerometer|IMU"),
    "position": Sensor(Kind.POSITION, _XYZ, (16.0, -12.0, 0.0), "fix|GNSS stamps"),
    "velocity": Sensor(Kind.VELOCITY, _XYZ, (1.2, -0.9, 0.0), "GNSS velocity"),
    "mag": Sensor(Kind.MAG, _XYZ, (6e-6, -8e-6, 3e-6), "magnetometer"),
    "heading": Sensor(Kind.HEADING, _ONE, (0.3,), "antenna"),
    "wheel": Sensor(Kind.WHEEL, _ONE, (1.0,), "wheel"),
    "twist": Sensor(Kind.TWIST, _XYZ, (0.8, -0.6, 0.0), "twist"),
    "odometry": Sensor(Kind.ODOMETRY, _XYZ, (16.0, -12.0, 0.0), "odometry"),
    "baro": Sensor(Kind.BARO, _ONE, (120.0,), "barometer"),
    "airspeed": Sensor(Kind.AIRSPEED, _ONE, (5.0,), "airspeed"),
}


class Result(NamedTuple):
    verdict: str
    worst: tuple
    """In m, m/s, and degrees of heading and of tilt."""
    sigmas: tuple
    warnings: dict


def cases():
    for name, vehicle in VEHICLES.items():
        for sensor in vehicle.sensors.split():
            single = SENSORS[sensor].columns == _ONE and sensor != "heading"
            yield from ((name, sensor, f) for f in FAULTS if not (single and f == "turned"))


@functools.lru_cache(2)
def sound_run(name, sensor="", seed=0, outage_s=None):
    """The simulation and its streams. A plain receiver errs by 1 m for minutes, and says 1.5 m."""
    vehicle = VEHICLES[name]
    models = {"mag": None} if not vehicle.compass else {}
    models |= {sensor: OPTIONAL_SENSORS[sensor]()} if sensor in OPTIONAL_SENSORS else {}
    gnss = Gnss(
        rate_hz=5,
        velocity_sigma_m_s=0.03 if vehicle.rtk else 0.07,
        lever_arm_frd_m=(0.2, 0, -0.3),
        outages_s=(outage_s,) if outage_s else (),
    )
    run = simulate(vehicle.trajectory(), END_S, gnss=gnss, seed=seed, **models)
    streams = {kind: run.samples.of(kind) for kind in Kind}
    if not vehicle.rtk:
        fixes, keep = streams[Kind.POSITION], np.exp(-0.2 / 100)
        kicks = np.random.default_rng(seed).normal(0, (1 - keep**2) ** 0.5, (len(fixes), 3))
        fixes[:, 1:4] += lfilter([1], [1, -keep], kicks, axis=0) / _metres(fixes)
        fixes[:, 4:], streams[Kind.VELOCITY][:, 4:] = (1.5, 1.5, 2.5), 0.15
    return run, streams


def _metres(fixes):
    return np.array([METRES_PER_RAD, METRES_PER_RAD * np.cos(fixes[0, 1]), 1.0])


def spoiled(rows, sensor, fault):
    rows, (kind, columns, bias, _) = rows.copy(), SENSORS[sensor]
    after = rows[:, 0] >= ONSET_S
    t, values = rows[after, :1], rows[after, columns]
    unit = _metres(rows) if kind == Kind.POSITION else 1.0
    # A place or a pressure is scaled and turned about its value at the onset.
    centre = values[0] * (kind in (Kind.POSITION, Kind.ODOMETRY, Kind.BARO))
    if fault == "frozen":
        values = values[0]
        if kind in (Kind.IMU, Kind.ODOMETRY):
            rows[after, 1:] = rows[after][0, 1:]
    elif fault == "zero":
        values = 0 * values
    elif fault == "scaled":
        values = centre + SCALE * (values - centre)
    elif fault == "turned" and kind == Kind.HEADING:
        values = np.pi / 2 - values
    elif fault == "turned":
        turn = Rotation.from_euler("z", TURN_RAD)
        values = centre + turn.apply((values - centre) * unit) / unit
    elif fault == "late":
        values = np.column_stack(
            [
                np.interp(t[:, 0] - LATE_S, rows[:, 0], np.unwrap(v) if kind == Kind.HEADING else v)
                for v in rows[:, columns].T
            ]
        )
    else:
        values = values + np.divide(bias, unit) * (
            1 if fault == "biased" else (t - ONSET_S) / DRIFT_S
        )
    rows[after, columns] = values
    return rows


def navigate(run, streams, **settings):
    """The estimates, every warning that stood at some time, and the last status."""
    samples = Samples.merge(**{kind.name.lower(): rows for kind, rows in streams.items()})
    navigator, parts, warnings = Navigator(run.settings.updated(settings)), [], {}
    logging.disable(logging.WARNING)
    for start in range(0, len(samples), 150):
        parts.append(navigator.run(samples[start : start + 150]).estimates)
        for key, text in navigator.status().warnings.items():
            if text not in warnings.setdefault(key, text):
                warnings[key] += f" / {text}"
    logging.disable(logging.NOTSET)
    return np.concatenate(parts).view(np.recarray), warnings, navigator.status()


def measure(run, estimates):
    """The worst errors, and how many sigmas they reach for three seconds in all."""
    e, sigma = run.errors(estimates), estimates.sigma_attitude_ned_rad
    velocity = np.linalg.norm(e.velocity_ned_m_s, axis=1)
    worst = e.distance_m, velocity, np.degrees(np.abs(e.yaw_rad)), np.degrees(e.tilt_rad)
    ratios = (
        np.abs(e.position_ned_m / estimates.sigma_position_ned_m).max(axis=1),
        np.abs(e.velocity_ned_m_s / estimates.sigma_velocity_ned_m_s).max(axis=1),
        np.abs(e.yaw_rad) / sigma[:, 2],
        e.tilt_rad / np.hypot(sigma[:, 0], sigma[:, 1]),
    )
    return tuple(float(w.max()) for w in worst), tuple(float(np.quantile(r, 0.95)) for r in ratios)


def trial(name, sensor, fault, seed=0):
    run, streams = sound_run(name, sensor if sensor in OPTIONAL_SENSORS else "", seed)
    kind = SENSORS[sensor].kind
    estimates, warnings, _ = navigate(run, streams | {kind: spoiled(streams[kind], sensor, fault)})
    judged = estimates[estimates.t >= ONSET_S][::10]
    named = re.search(SENSORS[sensor].name, " ".join(warnings.values()))
    if not len(judged):
        return Result(WIDE if named else WRONG, (), (), warnings)
    worst, sigmas = measure(run, judged)
    limits = (0.3, 0.3, 5.0, 1.5) if VEHICLES[name].rtk else (5.0, 0.5, 5.0, 1.5)
    honest = max(sigmas) <= 5
    right = np.less_equal(worst, limits).all()
    return Result(RIGHT if right else WIDE if honest and named else WRONG, worst, sigmas, warnings)
