"""PX4's topics, from a ULog or its export. The fields differ between versions of PX4."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from navigation_ekf.conversions.fields import rpy_rad
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.autopilots import common
from navigation_ekf.recordings.autopilots.common import FIX_3D, Columns, Topics
from navigation_ekf.recordings.recording import Found, Request

_EARLIER_NAMES = {
    "latitude": "latitude_deg",
    "longitude": "longitude_deg",
    "altitude_ellipsoid": "altitude_ellipsoid_m",
    "altitude_msl": "altitude_msl_m",
    "vel_north": "vel_n_m_s",
    "vel_east": "vel_e_m_s",
    "vel_down": "vel_d_m_s",
    "speed_accuracy": "s_variance_m_s",
    **{f"antenna_offset[{n}]": f"antenna_offset_{axis}" for n, axis in enumerate("xyz")},
}
_TESLA_PER_GAUSS = 1e-4
_INVALID_RELATIVE_TIME = 0x7FFFFFFF


def sensors_of(request: Request, files: Sequence[Topics], parameters: Mapping[str, Any]) -> Found:
    """The sensors, and the antenna's place and delay from the autopilot's parameters."""
    files = [{name: _renamed(columns) for name, columns in topics.items()} for topics in files]
    found = common.choose(request, files, _READERS, lambda _: 0)
    fix, heading = (common.columns_of(files, found.sources.get(s)) for s in ("fix", "heading"))
    numbers = {
        name.replace("SENS_GNSS", "SENS_GPS"): value
        for name, value in parameters.items()
        if isinstance(value, int | float)
    }
    values = common.place("imu.position", [numbers.get(f"EKF2_IMU_POS_{a}", 0) for a in "XYZ"])
    values |= _antenna(found.sources.get("fix", ""), fix, numbers) | _baseline(heading, numbers)
    found.settings = values | (_date(fix, request.notes) if fix else {})
    if fix and not _ellipsoidal_m(fix).any():
        common.from_sea_level(request, found)
    there = ", ".join(dict.fromkeys(name for topics in files for name in topics)) or "none"
    found.way_on = f"of the topics {', '.join(WANTED)}, the log has {there}"
    position = functools.partial(_position, fix, request.settings["gnss.geoid_height"] or 0.0)
    readers: dict[str, common.Reader] = {ESTIMATE[0]: position, ESTIMATE[1]: _attitude}
    found.own_estimate = common.own_estimate("PX4's estimate", files, readers)
    return found


def _renamed(columns: Columns) -> Columns:
    """`vehicle_gnss` wraps the receiver's message. Its own stamps win."""
    by_depth = sorted(columns, key=lambda name: "." not in name)
    plain = {name.removeprefix("receiver."): columns[name] for name in by_depth}
    return {_EARLIER_NAMES.get(name, name): values for name, values in plain.items()}


def _vector(columns: Columns, name: str) -> list[Array]:
    return [columns[f"{name}[{axis}]"] for axis in range(3)]


def _stamps(columns: Columns) -> Array:
    """Seconds: when the sample was taken where the log says so, else when it was published."""
    taken = columns.get("timestamp_sample", columns["timestamp"])
    return np.where(taken > 0, taken, columns["timestamp"]) / 1e6


def _imu(columns: Columns) -> Array:
    gyro, accel = _vector(columns, "gyro_rad"), _vector(columns, "accelerometer_m_s2")
    return np.column_stack([_stamps(columns), *gyro, *accel])


def _ellipsoidal_m(columns: Columns) -> Array:
    """Some receivers' drivers leave it at zero."""
    old_m = columns.get("alt_ellipsoid", np.zeros(1)) / 1e3
    return columns.get("altitude_ellipsoid_m", old_m)


def _place(columns: Columns) -> list[Array]:
    if "latitude_deg" in columns:
        return [columns[name] for name in ("latitude_deg", "longitude_deg", "altitude_msl_m")]
    return [columns["lat"] / 1e7, columns["lon"] / 1e7, columns["alt"] / 1e3]


def _fix(columns: Columns) -> Array:
    lat_deg, lon_deg, sea_level_m = _place(columns)
    height_m = _ellipsoidal_m(columns) if _ellipsoidal_m(columns).any() else sea_level_m
    lat_deg = np.where(columns["fix_type"] >= FIX_3D, lat_deg, np.nan)
    sigmas = columns["eph"], columns["eph"], columns["epv"]
    return np.column_stack([_stamps(columns), *np.radians([lat_deg, lon_deg]), height_m, *sigmas])


def _velocity(columns: Columns) -> Array:
    velocity = [columns[f"vel_{axis}_m_s"] for axis in "ned"]
    # Despite its name, this field is a standard deviation.
    rows = np.column_stack([_stamps(columns), *velocity, *[columns["s_variance_m_s"]] * 3])
    return rows[(columns["fix_type"] >= FIX_3D) & (columns["vel_ned_valid"] > 0)]


def _heading(columns: Columns) -> Array:
    """That of the body, but see `_baseline`."""
    heading_rad = columns["heading"]
    sigma_rad = columns.get("heading_accuracy", np.full(len(heading_rad), np.nan))
    rows = np.column_stack([_stamps(columns), heading_rad, sigma_rad])
    # Drivers with no heading send NaN, or in simulation a constant zero.
    return rows[np.isfinite(heading_rad) & (heading_rad != 0)]


def _mag(columns: Columns) -> Array:
    field_t = np.column_stack(_vector(columns, "magnetometer_ga")) * _TESLA_PER_GAUSS
    return _fresh(columns, "magnetometer", field_t)


def _baro(columns: Columns) -> Array:
    if "baro_pressure_pa" in columns:
        return _fresh(columns, "baro", columns["baro_pressure_pa"])
    if "pressure" in columns:
        # Up to PX4 1.12 it is in millibars.
        pressure = columns["pressure"]
        return _fresh(columns, "baro", pressure * (100 if np.median(pressure) < 2000 else 1))
    # The oldest logs have only the height in the standard atmosphere.
    return _fresh(columns, "baro", 101325 * (1 - columns["baro_alt_meter"] / 44330.8) ** 5.25588)


def _airspeed(columns: Columns) -> Array:
    """Without a sensor, `airspeed_validated` is made up from the filter's own velocity."""
    rows = np.column_stack([_stamps(columns), columns["indicated_airspeed_m_s"]])
    source = columns.get("airspeed_source", columns.get("selected_airspeed_index"))
    return rows if source is None else rows[(source >= 1) & (source <= 3)]


def _fresh(columns: Columns, sensor: str, values: Array) -> Array:
    """Old logs repeat the sensor's newest sample with each of the IMU's."""
    if (relative_us := columns.get(f"{sensor}_timestamp_relative")) is None:
        return np.column_stack([_stamps(columns), values])
    t = (columns["timestamp"] + relative_us) / 1e6
    fresh = (np.diff(t, prepend=-np.inf) != 0) & (relative_us != _INVALID_RELATIVE_TIME)
    return np.column_stack([t, values])[fresh]


def _position(fix: Columns, geoid_m: float, c: Columns) -> Array:
    """The estimate is above sea level, and is brought into the datum of the fixes."""
    if (has_both := (_ellipsoidal_m(fix) != 0) & (fix.get("fix_type", 0) >= FIX_3D)).any():
        geoid_m = np.median((_ellipsoidal_m(fix) - _place(fix)[2])[has_both])
    return np.column_stack([_stamps(c), *np.radians([c["lat"], c["lon"]]), c["alt"] + geoid_m])


def _attitude(columns: Columns) -> Array:
    return np.column_stack([_stamps(columns), *rpy_rad(*(columns[f"q[{n}]"] for n in range(4)))])


ESTIMATE = ("vehicle_global_position", "vehicle_attitude")
_GNSS = ("vehicle_gnss", "vehicle_gps_position", "sensor_gnss", "sensor_gps")
_READERS: common.Readers = {
    "imu": (_imu, ["sensor_combined"]),
    "fix": (_fix, _GNSS),
    "velocity": (_velocity, _GNSS),
    "heading": (_heading, ["vehicle_gnss_heading", *_GNSS]),
    "mag": (_mag, ["vehicle_magnetometer", "sensor_combined"]),
    "baro": (_baro, ["vehicle_air_data", "sensor_baro", "sensor_combined"]),
    "airspeed": (_airspeed, ["airspeed", "airspeed_validated"]),
}
WANTED = sorted({topic for _, topics in _READERS.values() for topic in topics})


def _antenna(topic: str, fix: Columns, parameters: Mapping[str, float]) -> dict[str, Any]:
    """Up to PX4 1.17 these are the filter's parameters, and from then on each receiver's."""
    receiver = f"SENS_GPS{_slot(topic, fix, parameters)}"
    if topic.startswith("vehicle") and all(f"antenna_offset_{axis}" in fix for axis in "xyz"):
        offset = [float(np.median(fix[f"antenna_offset_{axis}"])) for axis in "xyz"]
    else:
        names = [(f"{receiver}_OFF{axis}", f"EKF2_GPS_POS_{axis}") for axis in "XYZ"]
        offset = [parameters.get(new, parameters.get(old, 0.0)) for new, old in names]
    stamps_have_it = bool(fix) and np.mean(_stamps(fix) < fix["timestamp"] / 1e6) > 0.5
    own_ms = None if stamps_have_it else parameters.get(f"{receiver}_DELAY")
    delay_ms = parameters.get("EKF2_GPS_DELAY", own_ms)
    delays = {} if delay_ms is None else common.delays(delay_ms / 1e3)
    return common.place("lever_arm", offset) | delays


def _slot(topic: str, fix: Columns, parameters: Mapping[str, float]) -> str:
    """A receiver's parameters are found by its id, or else by its instance."""
    device = fix["device_id"][0] if "device_id" in fix else 0
    by_id = (slot for slot in "01" if device and parameters.get(f"SENS_GPS{slot}_ID") == device)
    return next(by_id, topic.partition(":")[2] or "0")


def _baseline(heading: Columns, parameters: Mapping[str, float]) -> dict[str, Any]:
    """A driver that has not taken the antennas' mounting out leaves `heading_offset` unknown."""
    offset_deg = parameters.get("EKF2_GPS_YAW_OFF", 0.0)
    if not offset_deg or "heading_offset" not in heading:
        return {}
    known = np.isfinite(heading["heading_offset"][np.isfinite(heading["heading"])])
    return {} if known.any() else {"heading.baseline_yaw": -math.radians(offset_deg)}


def _date(fix: Columns, notes: list[str]) -> dict[str, Any]:
    t = np.clip(np.nan_to_num(fix["timestamp"] / 1e6), 0, 1e10)
    utc_s = fix.get("time_utc_usec", np.zeros(len(t))) / 1e6
    if (known := (utc_s > 1e9) & (utc_s < 1e10)).any():
        return common.dated(np.median(utc_s[known] - t[known]), np.median(t[known]), notes)
    return common.dated(0, np.median(t), notes) if np.median(t) > 1e9 else {}
