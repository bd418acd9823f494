"""Settings as the kernels want them: body FRD axes, SI units, variances."""

import math

import numpy as np

from navigation_ekf.core.compiled import Record, record
from navigation_ekf.core.configuration import AIDS, VEHICLES, Settings
from navigation_ekf.core.ekf.error_model import SCALE_MEMORY_S
from navigation_ekf.core.ekf.layout import STATES, block
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.geometry.frames import C_FRD_FLU, c_frd_from_urdf, enu_ned, flip
from navigation_ekf.core.samples import Array

TESLA_PER_UNIT = {"T": 1.0, "G": 1e-4, "uT": 1e-6, "mG": 1e-7, "nT": 1e-9}

CONFIG = record(
    enabled=("u1", len(AIDS)),
    adaptive="?",
    vehicle="i8",
    c_body_imu=(3, 3),
    gyro_scale="f8",
    accel_scale="f8",
    gyro_offset_rad_s=3,
    accel_offset_m_s2=3,
    mag_matrix=(3, 3),  # soft iron, then mounting
    mag_offset_t=3,
    mag_scale="f8",
    imu_position_frd_m=3,
    lever_arm_frd_m=3,  # from the IMU
    baseline_frd=3,
    delay_s=2,
    position_sigma_ned_m=3,
    velocity_sigma_ned_m_s=3,
    wheel_sigma_m_s="f8",
    heading_sigma_rad="f8",
    mag_variance_t2=3,
    gravity_variance=3,
    vehicle_variance=2,
    initial_yaw_rad="f8",
    initial_yaw_variance="f8",
    gyro_psd=3,
    accel_psd=3,
    prior_mean=STATES,
    prior_variance=STATES,
    walk_psd=STATES,
    decay_per_s=STATES,
)

# Priors that no installation needs to change. Those of the IMU are shares of `imu.scale_sigma`.
_MISALIGNMENT_SHARE = 0.5
_ACCEL_SCALE_SHARE = 0.33  # makers trim accelerometers against gravity, so better than gyros
_ACCEL_LAG_SIGMA_S = 0.005
_MAG_MATRIX_SIGMA = 0.02
_MAG_LAG_SIGMA_S = 0.03
_MAG_BIAS_WALK_T = 2e-8  # per √s
_FIELD_SIGMA_T = 5e-7
_FIELD_WALK_T = 1e-8  # per √m of travel
_DELAY_WALK_SHARE = 0.003  # of its sigma, per √s
_WIND_SIGMA_M_S = 5.0
_WIND_WALK_M_S = 0.1  # per √s

# For each vehicle: the mean, sigma and walk (per √s) of its coefficients, and its rows' sigmas.
_WHEELED = ((0, 0, 0, 0), (0.1, 0.1, 1.0, 0.005), (1e-4, 1e-4, 0, 0), (0.1, 0.1))
_VEHICLE_MODELS = {
    "any": _WHEELED,
    "wheeled": _WHEELED,
    "fixed_wing": ((0, 0, 0, -2.0), (0.05, 0.15, 20.0, 5.0), (1e-4, 1e-3, 0, 0), (1.0, 1.0)),
    "multirotor": ((0, 0, 0.3, 0.3), (0.3, 0.3, 0.2, 0.2), (1e-3, 1e-3, 1e-3, 1e-3), (0.15, 0.15)),
}


def c_body_mag(settings: Settings) -> Array:
    """From the magnetometer's FRD axes to the body's."""
    return c_frd_from_urdf(settings["mag.rotation"] or settings["imu.rotation"])


def configure(config: Record, settings: Settings) -> None:
    config.enabled[:] = [name in settings["aids"] for name in AIDS]
    config.adaptive = settings["adaptive"]
    config.vehicle = VEHICLES.index(settings["vehicle"])
    yaw_enu = settings["initial_yaw"]
    config.initial_yaw_rad = math.nan if yaw_enu is None else math.pi / 2 - yaw_enu
    config.initial_yaw_variance = 0.0 if yaw_enu is None else settings["initial_yaw_sigma"] ** 2
    _installation(config, settings)
    _measurement_noise(config, settings)
    _states(config, settings)


def _installation(config: Record, s: Settings) -> None:
    config.c_body_imu[:] = c_frd_from_urdf(s["imu.rotation"])
    config.gyro_scale = math.radians(1) if s["imu.gyro_unit"] == "deg/s" else 1.0
    config.accel_scale = STANDARD_GRAVITY_M_S2 if s["imu.accel_unit"] == "g" else 1.0
    config.gyro_offset_rad_s[:] = flip(s["imu.gyro_bias"])
    config.accel_offset_m_s2[:] = flip(s["imu.accel_bias"])
    soft_iron = C_FRD_FLU @ np.reshape(s["mag.soft_iron"], (3, 3)) @ C_FRD_FLU
    config.mag_matrix[:] = c_body_mag(s) @ soft_iron
    config.mag_offset_t[:] = flip(s["mag.hard_iron"])
    config.mag_scale = TESLA_PER_UNIT[s["mag.unit"]]
    config.imu_position_frd_m[:] = flip(s["imu.position"])
    config.lever_arm_frd_m[:] = flip(s["lever_arm"]) - flip(s["imu.position"])
    baseline_yaw = s["heading.baseline_yaw"]
    config.baseline_frd[:] = math.cos(baseline_yaw), -math.sin(baseline_yaw), 0.0
    config.delay_s[:] = s["gnss.position_delay"], s["gnss.velocity_delay"]


def _measurement_noise(config: Record, s: Settings) -> None:
    config.position_sigma_ned_m[:] = np.abs(enu_ned(s["gnss.position_sigma"]))
    config.velocity_sigma_ned_m_s[:] = np.abs(enu_ned(s["gnss.velocity_sigma"]))
    config.wheel_sigma_m_s, config.heading_sigma_rad = s["wheel.sigma"], s["heading.sigma"]
    config.mag_variance_t2[:] = c_body_mag(s) ** 2 @ np.square(s["mag.sigma"])
    config.gravity_variance[:] = np.square(s["gravity.sigma"])
    config.vehicle_variance[:] = np.square(_VEHICLE_MODELS[s["vehicle"]][3])


def _states(config: Record, s: Settings) -> None:
    """Priors and process noise. What is given along the IMU's axes is shared among the body's."""
    shares = config.c_body_imu**2
    config.gyro_psd[:] = shares @ np.square(s["imu.gyro_noise_density"])
    config.accel_psd[:] = shares @ np.square(s["imu.accel_noise_density"])

    def declare(name: str, sigma: object, walk: object = 0.0) -> None:
        config.prior_variance[block(name)] = np.square(np.asarray(sigma))
        config.walk_psd[block(name)] = np.square(np.asarray(walk))

    for name in ("accel_bias", "gyro_bias"):
        walk = np.sqrt(shares @ np.square(s[f"imu.{name}_walk"]))
        declare(name, s[f"imu.{name}_sigma"], walk)
        config.decay_per_s[block(name)] = shares @ [tau and 1 / tau for tau in s[f"imu.{name}_tau"]]
    scale = s["imu.scale_sigma"]
    for name, sigma in (
        ("gyro_matrix", scale * np.where(np.eye(3), 1.0, _MISALIGNMENT_SHARE).ravel()),
        ("accel_matrix", scale * _ACCEL_SCALE_SHARE * np.repeat([1.0, _MISALIGNMENT_SHARE], 3)),
    ):
        declare(name, sigma, sigma * math.sqrt(2 / SCALE_MEMORY_S))
    declare("accel_lag", _ACCEL_LAG_SIGMA_S if scale else 0.0)
    if s["mag.bias_sigma"]:
        declare("mag_bias", s["mag.bias_sigma"], _MAG_BIAS_WALK_T)
        declare("mag_matrix", _MAG_MATRIX_SIGMA)
        declare("mag_lag", _MAG_LAG_SIGMA_S)
        declare("field", _FIELD_SIGMA_T, _FIELD_WALK_T)
    declare("delay", s["gnss.delay_sigma"], s["gnss.delay_sigma"] * _DELAY_WALK_SHARE)
    declare("lever_arm", s["lever_arm_sigma"])
    declare("wheel_scale", 0.05, 1e-4)
    mean, spread, walk, _ = _VEHICLE_MODELS[s["vehicle"]]
    config.prior_mean[block("vehicle")] = mean
    declare("vehicle", spread, walk)
    if s["vehicle"] in ("fixed_wing", "multirotor"):
        declare("wind", _WIND_SIGMA_M_S, _WIND_WALK_M_S)
