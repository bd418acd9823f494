"""Simulated vehicles and sensors, with exact truth.

>>> run = simulate("car", 10.0, gnss=Gnss(lever_arm_frd_m=(0.5, 0, -1)), seed=1)
>>> len(run.truth), run.settings["lever_arm"]
(1000, (0.5, 0.0, 1.0))

`run.errors(Navigator(run.settings).run(run.samples).estimates)` then judges the filter.
"""

from navigation_ekf.sim import scenarios
from navigation_ekf.sim.extras import OPTIONAL_SENSORS, Barometer, Odometry, Pitot, Twist
from navigation_ekf.sim.scenarios import SCENARIOS, scenario
from navigation_ekf.sim.sensors import (
    DualAntenna,
    Gnss,
    Imu,
    Magnetometer,
    Wheel,
)
from navigation_ekf.sim.simulator import Simulation, Simulator, simulate
from navigation_ekf.sim.trajectory import Motion, Site, Trajectory
from navigation_ekf.sim.truth import TRUTH, Errors, errors

__all__ = [
    "OPTIONAL_SENSORS",
    "SCENARIOS",
    "TRUTH",
    "Barometer",
    "DualAntenna",
    "Errors",
    "Gnss",
    "Imu",
    "Magnetometer",
    "Motion",
    "Odometry",
    "Pitot",
    "Simulation",
    "Simulator",
    "Site",
    "Trajectory",
    "Twist",
    "Wheel",
    "errors",
    "scenario",
    "scenarios",
    "simulate",
]
