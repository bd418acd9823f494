"""Every setting of the filter. Vectors are in ROS axes (forward, left, up)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from navigation_ekf.core.settings.conventions import CONVENTION_PARAMETERS
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.settings.published_frames import FRAME_PARAMETERS
from navigation_ekf.errors import SettingsError

AIDS = ("position", "velocity", "mag", "gravity", "euler", "standstill", "wheel", "heading")
VEHICLES = ("any", "wheeled", "fixed_wing", "multirotor")
HORIZON_S = 1.5
"""How much older than the newest IMU sample a measurement may be and still be fused."""

_ZERO = (0.0, 0.0, 0.0)
_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
_DEFAULT_AIDS = ("position", "velocity", "mag", "standstill", "wheel", "heading")

# fmt: off
_GENERAL = (
    P("aids", "names", _DEFAULT_AIDS, "",
      "What corrects the IMU. An aid whose sensor is absent does nothing. `position` is required.",
      choices=AIDS),
    P("vehicle", "text", "any", "",
      "Adds that vehicle's motion constraint, which lets go when the data contradict it.",
      choices=VEHICLES),
    P("adaptive", "flag", True, "",
      "Raise Q with the measured vibration, and fit R to the innovations. Off, the noise "
      "settings are used as they stand."),
    P("origin", "vector", None, "°, °, m",
      "Latitude, longitude and ellipsoidal height of the `map` origin. Unset: `base/fix`, else "
      "the first good fix.", -1e5, 1e5),
    P("date", "date", None, "", "Date for the magnetic model. Unset: from the stamps."),
    P("initial_yaw", "number", None, "rad",
      "Yaw to start from, anticlockwise from east. Unset: the filter finds it.", -7, 7),
    P("initial_yaw_sigma", "number", 0.5, "rad", "Uncertainty of `initial_yaw`.", 1e-4, 1),
    P("lever_arm", "vector", _ZERO, "m",
      "From `base_link` to the antenna. Unset: from `/tf_static`.", -100, 100),
    P("lever_arm_sigma", "number", 0.0, "m",
      "Uncertainty of `lever_arm`. Above zero, the filter refines it.", 0, 10),
)

_IMU = (
    P("imu.position", "vector", _ZERO, "m",
      "The IMU in `base_link`. Unset: from `/tf_static`.", -100, 100),
    P("imu.rotation", "vector", _ZERO, "rad",
      "Roll, pitch and yaw of the IMU in `base_link`, as in a URDF joint. Unset: from "
      "`/tf_static`.", -7, 7),
    P("imu.accel_noise_density", "axes", 0.004, "m/s²/√Hz",
      "White noise of the accelerometers on a bench.", 1e-7, 10),
    P("imu.gyro_noise_density", "axes", 3e-4, "rad/s/√Hz",
      "White noise of the gyros on a bench.", 1e-9, 1),
    P("imu.accel_bias_walk", "axes", 1e-3, "m/s²/√s",
      "Random walk of the accelerometer bias.", 0, 1),
    P("imu.gyro_bias_walk", "axes", 2e-5, "rad/s/√s", "Random walk of the gyro bias.", 0, 0.1),
    P("imu.accel_bias_tau", "axes", 0.0, "s",
      "Correlation time of the accelerometer bias; 0 is a pure random walk.", 0, 1e9),
    P("imu.gyro_bias_tau", "axes", 0.0, "s",
      "Correlation time of the gyro bias; 0 is a pure random walk.", 0, 1e9),
    P("imu.accel_bias", "vector", _ZERO, "m/s²",
      "Calibrated offset in the IMU's axes, subtracted from each sample.", -20, 20),
    P("imu.gyro_bias", "vector", _ZERO, "rad/s",
      "Calibrated offset in the IMU's axes, subtracted from each sample.", -1, 1),
    P("imu.accel_bias_sigma", "number", 0.15, "m/s²",
      "Accelerometer bias that may remain at switch-on.", 0, 5),
    P("imu.gyro_bias_sigma", "number", 0.01, "rad/s",
      "Gyro bias that may remain at switch-on.", 0, 0.5),
    P("imu.scale_sigma", "number", 0.01, "",
      "Scale and cross-axis error of the IMU. Above zero, the filter estimates them.", 0, 0.2),
    P("imu.accel_unit", "text", "m/s^2", "", "Unit of the accelerometer samples.",
      choices=("m/s^2", "g")),
    P("imu.gyro_unit", "text", "rad/s", "", "Unit of the gyro samples.",
      choices=("rad/s", "deg/s")),
)

_GNSS = (
    P("gnss.position_sigma", "axes", (1.5, 1.5, 3.0), "m",
      "East, north and up, for fixes that come without a sigma.", 1e-4, 1e3),
    P("gnss.velocity_sigma", "axes", (0.2, 0.2, 0.3), "m/s",
      "East, north and up, for velocities that come without a sigma.", 1e-4, 100),
    P("gnss.position_delay", "number", 0.0, "s",
      "How much older a fix is than its stamp.", -1, 1),
    P("gnss.velocity_delay", "number", 0.0, "s",
      "How much older a velocity is than its stamp.", -1, 1),
    P("gnss.delay_sigma", "number", 0.03, "s",
      "Uncertainty of the two delays. Above zero, the filter refines them.", 0, 0.5),
)

_MAG = (
    P("mag.sigma", "axes", 5e-7, "T", "Noise of one magnetometer sample.", 1e-10, 1e-3),
    P("mag.hard_iron", "vector", _ZERO, "T",
      "Calibrated offset in the magnetometer's axes.", -1e-2, 1e-2),
    P("mag.soft_iron", "matrix", _IDENTITY, "",
      "Row by row: field = soft_iron · (sample - hard_iron).", -100, 100),
    P("mag.bias_sigma", "number", 1.5e-6, "T",
      "Hard iron that may remain. Above zero, the filter estimates it and the local field.",
      0, 1e-4),
    P("mag.rotation", "vector", None, "rad",
      "Roll, pitch and yaw of the magnetometer in `base_link`. Unset: from `/tf_static`, else "
      "as the IMU.", -7, 7),
    P("mag.unit", "text", "T", "", "Unit of the magnetometer samples.",
      choices=("T", "G", "mG", "uT", "nT")),
    P("mag.field", "vector", None, "T",
      "The Earth's field: east, north, up. Unset: from the model, for the place and date.",
      -1e-4, 1e-4),
)

_OTHER_AIDS = (
    P("gravity.sigma", "axes", 0.5, "m/s²",
      "Noise of the `gravity` aid and of the tilt in the `euler` aid.", 1e-4, 100),
    P("wheel.sigma", "number", 0.05, "m/s",
      "For wheel speeds that come without a sigma.", 1e-4, 10),
    P("heading.sigma", "number", 0.01, "rad",
      "For dual-antenna headings that come without a sigma.", 1e-5, 1),
    P("heading.baseline_yaw", "number", 0.0, "rad",
      "Direction from the first to the second antenna in `base_link`, anticlockwise from "
      "forward.", -7, 7),
)
# fmt: on


class Settings(Values):
    """The filter's settings, by the names of the parameter reference.

    >>> Settings({"lever_arm": [0.5, 0, 1]})["lever_arm"]
    (0.5, 0.0, 1.0)
    """

    declared = (
        _GENERAL + _IMU + _GNSS + _MAG + _OTHER_AIDS + CONVENTION_PARAMETERS + FRAME_PARAMETERS
    )

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        super().__init__(values)
        origin, field = self["origin"], self["mag.field"]
        if origin is not None and not (abs(origin[0]) <= 90 and abs(origin[1]) <= 360):
            raise SettingsError(f"origin: {origin[:2]} is not a latitude and longitude in degrees")
        if "position" not in self["aids"]:
            raise SettingsError("aids: must include position; the filter starts from a fix")
        if {"mag", "euler"} <= set(self["aids"]):
            raise SettingsError("aids: mag and euler would both fuse the magnetometer; choose one")
        if abs(np.linalg.det(np.reshape(self["mag.soft_iron"], (3, 3)))) < 1e-6:
            raise SettingsError("mag.soft_iron: the matrix is singular")
        if field is not None and np.linalg.norm(field) < 1e-6:
            raise SettingsError("mag.field: the Earth's field is 2.2e-5 to 6.7e-5 T")
        for name in ("imu.accel_bias_tau", "imu.gyro_bias_tau"):
            if any(0 < tau < 1 for tau in self[name]):
                raise SettingsError(f"{name}: expected 0, or at least 1 s")
