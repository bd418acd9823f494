"""The thesis's three filters, and the hover on which it tries them."""

from typing import NamedTuple

import numpy as np

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Records
from navigation_ekf.core.samples import Vector
from navigation_ekf.parameters.reading import read_settings
from navigation_ekf.resources import config_file
from navigation_ekf.sim import Errors, Gnss, Imu, scenarios, simulate
from navigation_ekf.sim.thesis import EDMONTON, LEVER_ARM_FRD_M

GPS, EULER, FULL = "GPS alone", "Euler angles", "gravity and field"
PRESETS = {GPS: "thesis_gps.yaml", EULER: "thesis_euler.yaml", FULL: "thesis_full.yaml"}
LEVER_ARMS = {"no lever arm": (0.0, 0.0, 0.0), "antenna 0.7 m aft": LEVER_ARM_FRD_M}

CALIBRATED_IMU = Imu(accel_bias_sigma_m_s2=0.01, gyro_bias_sigma_rad_s=0.002)
"""The thesis takes the offsets out before a run (its steps 9 to 11); this much is left."""
CALIBRATED = {
    "imu.accel_bias_sigma": CALIBRATED_IMU.accel_bias_sigma_m_s2,
    "imu.gyro_bias_sigma": CALIBRATED_IMU.gyro_bias_sigma_rad_s,
}

_WEST_RAD = -np.pi / 2


class Judged(NamedTuple):
    """Ten `ESTIMATE` records a second, and their errors."""

    estimates: Records
    errors: Errors


def preset(name: str) -> Settings:
    """The settings of one of `PRESETS`."""
    return read_settings([config_file(PRESETS[name])], [])


def hover_with(
    name: str, lever_arm_frd_m: Vector, yaw_error_rad: float, duration_s: float, seed: int = 0
) -> Judged:
    """A preset at the hover of section 5.2.3, facing west, started that far wrong in heading."""
    run = simulate(
        scenarios.hover(EDMONTON, yaw_rad=_WEST_RAD),
        duration_s,
        imu=CALIBRATED_IMU,
        gnss=Gnss(lever_arm_frd_m=lever_arm_frd_m),
        seed=seed,
    )
    start = {
        "initial_yaw": np.pi / 2 - (_WEST_RAD + yaw_error_rad),
        "initial_yaw_sigma": max(abs(yaw_error_rad), 0.01),
    }
    settings = run.settings.updated(preset(name)).updated(CALIBRATED | start)
    estimates = Navigator(settings).run(run.samples).estimates[::10].view(np.recarray)
    return Judged(estimates, run.errors(estimates))
