"""Reading ArduPilot's logs, from 3.1 on.

Before 4.1 a second sensor has a type of its own, such as GPS2; since then, an instance `I`. Both
are called `GPS:1` here. Before 3.3 the stamps are in milliseconds.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.autopilots import common
from navigation_ekf.recordings.autopilots.common import Columns
from navigation_ekf.recordings.autopilots.dataflash import read_messages
from navigation_ekf.recordings.recording import (
    Recording,
    Request,
    merge,
    share_of_files,
    valid_settings,
)

_FIX_3D = 3
_TESLA_PER_MILLIGAUSS = 1e-7
_GPS_EPOCH_S, _WEEK_S, _LEAP_S = 315_964_800, 604_800, 18
_USUAL_DELAY_S = 0.12
"""What ArduPilot itself takes for a u-blox receiver, from the series 7 on."""
_SHORTENED = {"BAR2": "BARO2", "BAR3": "BARO3", "ASP2": "ARSP2"}
_LARGEST_SIGMA = 655.0
"""The accuracies stop at the end of their 16 bits."""


def read_ardupilot(request: Request) -> Recording:
    """The sensors, and the places and the delay in the parameters of the first file."""
    wanted = [kind + n for kind in {*_TYPES.values(), "GPA"} for n in ("", "2", "3")]
    wanted += _SHORTENED
    shares = share_of_files(request.paths, request.progress)
    logs = [read_messages(p, wanted, share) for p, share in zip(request.paths, shares, strict=True)]
    files, parameters = [_by_instance(log.topics) for log in logs], logs[0].parameters
    with np.errstate(all="ignore"):
        offers = [_offers(topics, parameters) for topics in files]
    streams, sources, notes = common.choose(request, offers)
    values = _installation(sources, parameters, notes)
    fix = next((topics[sources["fix"]] for topics in files if sources.get("fix") in topics), None)
    values |= _date(fix, notes) if fix else {}
    warnings = [warning for log in logs for warning in log.warnings]
    settings = valid_settings(request.path, values, warnings)
    return Recording(
        request.path,
        merge(streams),
        settings,
        sources,
        tuple(notes),
        tuple(warnings),
        request.paths,
        f"LOG_BITMASK decides what is logged; the log has {', '.join(logs[0].types):.600}",
    )


def _by_instance(types: Mapping[str, Columns]) -> dict[str, Columns]:
    """Fields are in lower case. A receiver has its accuracies with it."""
    topics: dict[str, Columns] = {}
    for name, fields in types.items():
        name = _SHORTENED.get(name, name)
        kind, columns = name.rstrip("23"), {field.lower(): v for field, v in fields.items()}
        if "i" not in columns:
            topics[f"{kind}:{int(name[len(kind) :] or 1) - 1}"] = columns
        for n in np.unique(columns["i"]) if "i" in columns else ():
            if n in range(8):
                topics[f"{kind}:{int(n)}"] = {f: v[columns["i"] == n] for f, v in columns.items()}
    for name in [name for name in topics if name.startswith("GPA")]:
        if (receiver := name.replace("GPA", "GPS")) in topics:
            with contextlib.suppress(KeyError):
                topics[receiver] = _accuracies(topics[receiver], topics[name]) | {
                    **topics[receiver]
                }
    return {name.removesuffix(":0"): topics[name] for name in sorted(topics)}


def _accuracies(receiver: Columns, accuracy: Columns) -> dict[str, Array]:
    """The two are written together, with one stamp."""
    order = np.argsort(accuracy["timeus"], kind="stable")
    places = np.searchsorted(accuracy["timeus"][order], receiver["timeus"])
    places = order[places.clip(max=len(order) - 1)]
    with np.errstate(invalid="ignore"):
        together = np.abs(accuracy["timeus"][places] - receiver["timeus"]) < 2e4
    return {name: np.where(together, values[places], np.nan) for name, values in accuracy.items()}


def _offers(topics: Mapping[str, Columns], parameters: Mapping[str, float]) -> common.Offers:
    offers: dict[str, dict[str, Array]] = {sensor: {} for sensor in _TYPES}
    for sensor, kind in _TYPES.items():
        names = [name for name in topics if name.partition(":")[0] == kind]
        for name in sorted(names, key=lambda name: -_use(name, topics[name], parameters)):
            # A type that lacks a field has no such data.
            with contextlib.suppress(KeyError):
                if len(rows := _ROWS[sensor](topics[name])):
                    offers[sensor][name] = rows
    return offers


def _use(name: str, columns: Columns, parameters: Mapping[str, float]) -> float:
    """How far the autopilot itself relied on this one of several."""
    if name.startswith("GPS"):
        fixed = columns.get("status", np.zeros(1)) >= _FIX_3D
        return round(float(np.mean(fixed & (columns.get("u", 1) != 0))), 1)
    switch = {"IMU": "INS_USE", "MAG": "COMPASS_USE"}.get(name.partition(":")[0])
    return float(parameters.get(f"{switch}{_number(name)}".removesuffix("1"), 1) != 0)


def _number(name: str) -> int:
    """Parameters count from 1."""
    return int(name.partition(":")[2] or 0) + 1


def _stamps(columns: Columns) -> Array:
    if "timeus" in columns:
        return columns["timeus"] / 1e6
    # An old receiver's TimeMS is the time of the week.
    return columns["t" if "week" in columns else "timems"] / 1e3


def _rows(columns: Columns, *names: str) -> Array:
    return np.column_stack([_stamps(columns), *(columns[name] for name in names)])


def _healthy(columns: Columns, rows: Array) -> Array:
    health = columns.get("health", columns.get("h"))
    return rows if health is None else rows[health != 0]


def _sigma(columns: Columns, name: str) -> Array:
    sigma = columns.get(name, np.zeros(len(columns["status"])))
    return np.where((sigma > 0) & (sigma < _LARGEST_SIGMA), sigma, np.nan)


def _imu(columns: Columns) -> Array:
    return _rows(columns, "gyrx", "gyry", "gyrz", "accx", "accy", "accz")


def _fix(columns: Columns) -> Array:
    """The height is above sea level, which every version logs and the autopilot flies by."""
    t, lat_deg, lon_deg, height_m = _rows(columns, "lat", "lng", "alt").T
    lat_deg = np.where(columns["status"] >= _FIX_3D, lat_deg, np.nan)
    sigmas = (_sigma(columns, name) for name in ("hacc", "hacc", "vacc"))
    return np.column_stack([t, *np.radians([lat_deg, lon_deg]), height_m, *sigmas])


def _velocity(columns: Columns) -> Array:
    t, speed_m_s, course_deg = _rows(columns, "spd", "gcrs").T
    level = speed_m_s * np.exp(1j * np.radians(course_deg))
    down = columns.get("vz", np.zeros(len(t)))
    down = np.where((columns.get("vv", 1) != 0) & down.any(), down, np.nan)
    rows = np.column_stack([t, level.real, level.imag, down, *[_sigma(columns, "sacc")] * 3])
    return rows[columns["status"] >= _FIX_3D]


def _heading(columns: Columns) -> Array:
    """That of the body. Zero says that there is none."""
    rows = np.column_stack(
        [_stamps(columns), *np.radians([columns["yaw"], _sigma(columns, "yacc")])]
    )
    return rows[(columns["yaw"] != 0) & np.isfinite(columns["yaw"])]


def _mag(columns: Columns) -> Array:
    rows = _rows(columns, "magx", "magy", "magz")
    rows[:, 1:] *= _TESLA_PER_MILLIGAUSS
    return _healthy(columns, rows)


def _baro(columns: Columns) -> Array:
    return _healthy(columns, _rows(columns, "press"))


def _airspeed(columns: Columns) -> Array:
    return _healthy(columns, _rows(columns, "airspeed"))


def _odometry(columns: Columns) -> Array:
    """CTimeMS is when the pose was taken. Newer logs have shorter names for the angles."""
    names = "rpy" if "r" in columns else ("roll", "pitch", "yaw")
    half_rad = np.radians([columns[name] for name in names]) / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(half_rad), np.sin(half_rad)
    return np.column_stack(
        [
            columns["ctimems"] / 1e3,
            *(columns[name] for name in ("px", "py", "pz")),
            cr * cp * cy + sr * sp * sy,
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
        ]
    )


_READERS: dict[str, tuple[str, Callable[[Columns], Array]]] = {
    "imu": ("IMU", _imu),
    "fix": ("GPS", _fix),
    "velocity": ("GPS", _velocity),
    "heading": ("GPS", _heading),
    "mag": ("MAG", _mag),
    "baro": ("BARO", _baro),
    "airspeed": ("ARSP", _airspeed),
    "odometry": ("VISP", _odometry),
}
_TYPES = {sensor: kind for sensor, (kind, _) in _READERS.items()}
_ROWS = {sensor: rows for sensor, (_, rows) in _READERS.items()}


def _installation(
    sources: Mapping[str, str], parameters: Mapping[str, float], notes: list[str]
) -> dict[str, Any]:
    imu, gps = (_number(sources.get(sensor, "")) for sensor in ("imu", "fix"))
    values = common.place("imu.position", [parameters.get(f"INS_POS{imu}_{a}", 0) for a in "XYZ"])
    # The receivers' parameters were renamed in 4.6, and before 3.5 the delay was the filter's.
    names = [(f"GPS{gps}_POS_{axis}", f"GPS_POS{gps}_{axis}") for axis in "XYZ"]
    offset = [parameters.get(new, parameters.get(old, 0.0)) for new, old in names]
    values |= common.place("lever_arm", offset)
    delays = (f"GPS{gps}_DELAY_MS", f"GPS_DELAY_MS{gps}".removesuffix("1"))
    for name in (*delays, "EK2_GPS_DELAY", "EKF_POS_DELAY"):
        if parameters.get(name):
            return values | common.delays(parameters[name] / 1e3)
    if "fix" not in sources:
        return values
    notes.append(f"no delay in the parameters: {_USUAL_DELAY_S} s is taken; `check` measures it")
    return values | common.delays(_USUAL_DELAY_S)


def _date(fix: Columns, notes: list[str]) -> dict[str, Any]:
    week, week_ms = fix.get("gwk", fix.get("week")), fix.get("gms", fix.get("timems"))
    if week is None or week_ms is None:
        return {}
    t = _stamps(fix)
    known = (week > 1000) & (week < 9999) & (np.abs(week_ms) < 1e9) & (np.abs(t) < 1e8)
    if not known.any():
        return {}
    unix_s = _GPS_EPOCH_S - _LEAP_S + week[known] * _WEEK_S + week_ms[known] / 1e3
    return common.dated(np.median(unix_s - t[known]), np.median(t[known]), notes)
