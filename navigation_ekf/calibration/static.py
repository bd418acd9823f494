"""Offsets, noise and mounting tilt from a run at rest: E.1 of the thesis.

At rest the accelerometer reads gravity plus its bias. Along gravity the bias is the excess over
the known strength. Across it, a bias of 0.17 m/s², a mounting tilt of 1° and a slope of 1° give
the very same samples, so the caller says which of the three it is.
"""

from typing import Literal

import numpy as np

from navigation_ekf.calibration import mounting, units
from navigation_ekf.calibration.allan import fit_allan, set_noise_density
from navigation_ekf.calibration.local_field import place_of
from navigation_ekf.calibration.rest import Rest, at_rest
from navigation_ekf.calibration.result import Calibration
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2, Anchor, place_anchor
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.core.structs import new
from navigation_ekf.errors import InputError
from navigation_ekf.parameters.writing import within_range

Tilt = Literal["mounting", "bias", "ground"]

_LARGEST_BIAS_TILT_RAD = np.radians(6)
_TAKEN_AS = {
    "mounting": "the mounting, which is right if the vehicle stood level",
    "bias": "bias, which is right if the vehicle stood level and the mounting is as configured",
    "ground": "the slope of the ground, and left out of the settings",
}


def calibrate_static(samples: Samples, settings: Settings, tilt: Tilt = "ground") -> Calibration:
    """Raises an InputError if the run moved. The result replaces any earlier calibration."""
    rest = at_rest(samples, settings)
    result = rest.calibration()
    force = rest.accel_m_s2.mean(axis=0)
    up_imu = force / np.linalg.norm(force)
    up_for_bias = _settle_tilt(result, up_imu, c_frd_from_urdf(settings["imu.rotation"]), tilt)

    gravity_m_s2, earth_rate_up_rad_s = STANDARD_GRAVITY_M_S2, 0.0
    if (place := place_of(settings, samples.of(Kind.POSITION))) is not None:
        anchor = new(Anchor)
        place_anchor(anchor, tuple(place[1:]))
        gravity_m_s2, earth_rate_up_rad_s = anchor.gravity_m_s2, -anchor.earth_rate_ned_rad_s[2]
    gyro_bias = rest.gyro_rad_s.mean(axis=0) - earth_rate_up_rad_s * up_imu
    _set_sensor(result, "gyro", rest.gyro_rad_s, gyro_bias, rest)
    _set_sensor(result, "accel", rest.accel_m_s2, force - gravity_m_s2 * up_for_bias, rest)
    _set_mag_sigma(result, samples.of(Kind.MAG), settings)

    inseparable = [
        "the accelerometer's horizontal bias from the mounting tilt and the slope of the ground",
        "the accelerometer's vertical bias from its scale factor"
        + ", nor from local gravity (±0.03 m/s²), as the place is unknown" * (place is None),
        "the gyro bias from the Earth's rotation (under 7.3e-5 rad/s) or a steady turn",
        "the mounting's yaw from the vehicle's heading",
        "the magnetometer's offset from the Earth's field",
    ]
    result.figures["inseparable"] = inseparable
    result.summary += [
        f"One pose cannot separate {'; '.join(inseparable)}.",
        "Biases change from one switch-on to the next, which one run does not show, so "
        "imu.accel_bias_sigma and imu.gyro_bias_sigma are left as they are.",
    ]
    return result


def _settle_tilt(result: Calibration, up_imu: Array, c_body_imu: Array, tilt: Tilt) -> Array:
    """Put the tilt down to its cause. Gives the direction in which gravity is taken to act."""
    tilt_rad = float(mounting.angle_between_rad(c_body_imu @ up_imu, mounting.UP_FRD))
    x, y, z = flip(c_body_imu @ up_imu)
    roll_rad, pitch_rad = float(np.arctan2(y, z)), float(np.arctan2(-x, np.hypot(y, z)))
    result.figures["tilt"] = {"roll_rad": roll_rad, "pitch_rad": pitch_rad, "taken_as": tilt}
    result.summary.append(
        f"As configured, the vehicle seems to have {np.degrees(roll_rad):.2f}° of roll and "
        f"{np.degrees(pitch_rad):.2f}° of pitch. That is taken as {_TAKEN_AS[tilt]} (see --tilt)."
    )
    if tilt == "bias":
        if tilt_rad > _LARGEST_BIAS_TILT_RAD:
            raise InputError(
                f"the IMU is tilted by {np.degrees(tilt_rad):.0f}°, too much for a bias; set "
                "imu.rotation, or use --tilt mounting"
            )
        return mounting.UP_FRD @ c_body_imu
    if tilt == "mounting":
        if tilt_rad > mounting.LARGEST_TILT_RAD:
            c_body_imu = mounting.square_mounting(up_imu)
            result.warnings.append(
                f"the IMU is {np.degrees(tilt_rad):.0f}° from its configured mounting, so the yaw "
                "in imu.rotation is a guess; `navigation-ekf check` finds it from a drive"
            )
        result.settings["imu.rotation"] = mounting.urdf_rpy(mounting.levelled(c_body_imu, up_imu))
    elif tilt_rad > mounting.LARGEST_TILT_RAD:
        result.warnings.append(
            f"the IMU is {np.degrees(tilt_rad):.0f}° from its configured mounting, which is hardly "
            "a slope; unless /tf_static gives the mounting, stand the vehicle level and use "
            "--tilt mounting"
        )
    return up_imu


def _set_sensor(result: Calibration, name: str, values: Array, bias_frd: Array, rest: Rest) -> None:
    fit = fit_allan(values, rest.period_s)
    result.settings[f"imu.{name}_bias"] = flip(bias_frd).tolist()
    set_noise_density(result, name, fit)
    result.figures[name] = {
        "bias": flip(bias_frd).tolist(),
        "sigma": values.std(axis=0, ddof=1).tolist(),
        "noise_density": result.settings.get(f"imu.{name}_noise_density"),
    }


def _set_mag_sigma(result: Calibration, mag: Array, settings: Settings) -> None:
    field = mag[units.is_plausible(mag), 1:]
    if (
        len(field) < 20
        or not (sigma := field.std(axis=0, ddof=1)).min() > 1e-9 * np.abs(field).max()
    ):
        return
    unit, length = settings["mag.unit"], units.median_length(field)
    gain = np.cbrt(abs(np.linalg.det(np.reshape(settings["mag.soft_iron"], (3, 3)))))
    if not 0.3 < length * gain * units.MAG_UNITS[unit] / units.TYPICAL_FIELD_T < 3:
        unit = units.nearest_unit(length * gain, units.TYPICAL_FIELD_T, units.MAG_UNITS)
    if unit != settings["mag.unit"]:
        result.settings["mag.unit"] = unit
        result.warnings.append(
            f"the magnetometer reads {length:.3g}, so it is taken to be in {unit}"
        )
    result.settings["mag.sigma"] = within_range("mag.sigma", sigma * gain * units.MAG_UNITS[unit])
    result.figures["mag"] = {"sigma": result.settings["mag.sigma"]}
