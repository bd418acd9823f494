"""Reading ArduPilot's logs, from 3.1 on.

Before 4.1 a second sensor has a type of its own, such as GPS2; since then, an instance `I`. Both
are called `GPS:1` here. Before 3.3 the stamps are in milliseconds.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.autopilots import common
from navigation_ekf.recordings.autopilots.common import FIX_3D, Columns
from navigation_ekf.recordings.autopilots.dataflash import read_messages
from navigation_ekf.recordings.recording import Found, Request

_TESLA_PER_MILLIGAUSS, _DEG = 1e-7, np.pi / 180
_GPS_EPOCH_S, _WEEK_S, _LEAP_S = 315_964_800, 604_800, 18
_USUAL_DELAY_S, _MOVING_BASE_DELAY_S = 0.12, 0.16
"""What ArduPilot itself takes for a u-blox receiver, from the series 7 on."""
_MOVING_BASE_TYPES = (17, 18, 22, 23)
_LOW_PASS_PERIODS = 2**0.5 / (2 * np.pi)
"""The delay of a second-order Butterworth filter, in periods of its cut-off frequency."""
_SHORTENED = {"BAR2": "BARO2", "BAR3": "BARO3", "ASP2": "ARSP2"}
_LARGEST_SIGMA = 655.0
"""The accuracies stop at the end of their 16 bits."""


def read_ardupilot(request: Request) -> Found:
    """The sensors, and the places and the delays in the parameters of the first file."""
    kinds = {kind for _, (kind,) in _READERS.values()}
    instances = (kind + n for kind in (*kinds, "GPA") for n in ("", "2", "3"))
    wanted = {*instances, *_SHORTENED, "POS", "ATT", "PARM"}
    shares = zip(request.paths, request.shares(request.paths), strict=True)
    logs = [read_messages(path, wanted, request.warnings, share) for path, share in shares]
    files, parameters = [_by_instance(log.topics) for log in logs], logs[0].parameters
    found = common.choose(
        request, files, _READERS, lambda n: _use(n, common.columns_of(files, n), parameters)
    )
    with np.errstate(all="ignore"):
        found.settings = _places(found.sources, parameters) | _delays(request, found, parameters)
        if fix := common.columns_of(files, found.sources.get("fix")):
            found.settings |= _date(fix, request.notes)
            common.from_sea_level(request, found, _undulation_m(fix))
    types = ", ".join(sorted(logs[0].types))
    found.way_on = f"LOG_BITMASK decides what is logged; the log has {types:.600}"
    geoid_m = request.settings["gnss.geoid_height"] or 0.0
    estimate = {
        "POS": lambda c: _rows(c, "lat", "lng", "alt") * [1, _DEG, _DEG, 1] + [0, 0, 0, geoid_m],
        "ATT": lambda c: _rows(c, "roll", "pitch", "yaw") * [1, _DEG, _DEG, _DEG],
    }
    found.own_estimate = common.own_estimate("ArduPilot's estimate", files, estimate)
    return found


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
    for name in [name for name in topics if name.startswith("GPS")]:
        with contextlib.suppress(KeyError):
            accuracies = _accuracies(topics[name], topics[name.replace("GPS", "GPA")])
            topics[name] = {**accuracies, **topics[name]}
    return {name.removesuffix(":0"): topics[name] for name in sorted(topics)}


def _accuracies(receiver: Columns, accuracy: Columns) -> dict[str, Array]:
    """The two are written together, with one stamp."""
    order = np.argsort(accuracy["timeus"], kind="stable")
    places = np.searchsorted(accuracy["timeus"][order], receiver["timeus"])
    places = order[places.clip(max=len(order) - 1)]
    with np.errstate(invalid="ignore"):
        together = np.abs(accuracy["timeus"][places] - receiver["timeus"]) < 2e4
    return {name: np.where(together, values[places], np.nan) for name, values in accuracy.items()}


def _use(name: str, columns: Columns, parameters: Mapping[str, float]) -> float:
    """How far the autopilot itself relied on this one of several."""
    if name.startswith("GPS"):
        fixed = columns.get("status", np.zeros(1)) >= FIX_3D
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


def _healthy(columns: Columns, *names: str) -> Array:
    rows, health = _rows(columns, *names), columns.get("health", columns.get("h"))
    return rows if health is None else rows[health != 0]


def _sigma(columns: Columns, name: str) -> Array:
    sigma = columns.get(name, np.zeros(len(columns["status"])))
    return np.where((sigma > 0) & (sigma < _LARGEST_SIGMA), sigma, np.nan)


def _fix(columns: Columns) -> Array:
    """The height is above sea level, which every version logs and the autopilot flies by."""
    t, lat_deg, lon_deg, height_m = _rows(columns, "lat", "lng", "alt").T
    lat_deg = np.where(columns["status"] >= FIX_3D, lat_deg, np.nan)
    sigmas = (_sigma(columns, name) for name in ("hacc", "hacc", "vacc"))
    return np.column_stack([t, *np.radians([lat_deg, lon_deg]), height_m, *sigmas])


def _velocity(columns: Columns) -> Array:
    t, speed_m_s, course_deg = _rows(columns, "spd", "gcrs").T
    level = speed_m_s * np.exp(1j * np.radians(course_deg))
    down = columns.get("vz", np.zeros(len(t)))
    down = np.where((columns.get("vv", 1) != 0) & down.any(), down, np.nan)
    rows = np.column_stack([t, level.real, level.imag, down, *[_sigma(columns, "sacc")] * 3])
    return rows[columns["status"] >= FIX_3D]


def _heading(columns: Columns) -> Array:
    """That of the body. Zero says that there is none."""
    rows = np.column_stack([_rows(columns, "yaw"), _sigma(columns, "yacc")]) * [1, _DEG, _DEG]
    return rows[(columns["yaw"] != 0) & np.isfinite(columns["yaw"])]


def _mag(columns: Columns) -> Array:
    return _healthy(columns, "magx", "magy", "magz") * [1, *[_TESLA_PER_MILLIGAUSS] * 3]


def _odometry(columns: Columns) -> Array:
    """CTimeMS is when the pose was taken. Newer logs have shorter names for the angles."""
    names = "rpy" if "r" in columns else ("roll", "pitch", "yaw")
    angles_deg = np.column_stack([columns[name] for name in names])
    xyzw = Rotation.from_euler("xyz", np.nan_to_num(angles_deg), degrees=True).as_quat()
    xyzw[~np.isfinite(angles_deg).all(axis=1)] = np.nan
    place_m = (columns[name] for name in ("px", "py", "pz"))
    return np.column_stack([columns["ctimems"] / 1e3, *place_m, np.roll(xyzw, 1, axis=1)])


def _wheel(columns: Columns) -> Array:
    """From the mean of the distances. An encoder that is not fitted has no quality."""
    fitted = [n for n in "01" if (columns[f"qual{n}"] > 0).any() and columns[f"dist{n}"].any()]
    t, *distances_m = _rows(columns, *(f"dist{n}" for n in fitted)).T
    speed_m_s = np.diff(sum(distances_m, 0 * t)) / len(fitted) / np.diff(t)
    return np.column_stack([(t[1:] + t[:-1]) / 2, speed_m_s])[np.isfinite(speed_m_s)]


_READERS: common.Readers = {
    "imu": (lambda c: _rows(c, "gyrx", "gyry", "gyrz", "accx", "accy", "accz"), ["IMU"]),
    "fix": (_fix, ["GPS"]),
    "velocity": (_velocity, ["GPS"]),
    "heading": (_heading, ["GPS"]),
    "mag": (_mag, ["MAG"]),
    "wheel": (_wheel, ["WENC"]),
    "baro": (lambda c: _healthy(c, "press"), ["BARO"]),
    "airspeed": (lambda c: _healthy(c, "airspeed"), ["ARSP"]),
    "odometry": (_odometry, ["VISP"]),
}


def _of_receiver(parameters: Mapping[str, float], topic: str, name: str) -> float:
    """They were renamed in 4.6: GPS_POS2_X is GPS2_POS_X, and GPS_TYPE is GPS1_TYPE."""
    n = _number(topic)
    old = f"GPS_POS{n}{name[3:]}" if name.startswith("POS") else f"GPS_{name}{n}".removesuffix("1")
    return parameters.get(f"GPS{n}_{name}", parameters.get(old, 0.0))


def _places(sources: Mapping[str, str], parameters: Mapping[str, float]) -> dict[str, Any]:
    imu, gps = _number(sources.get("imu", "")), sources.get("fix", "")
    values = common.place("lever_arm", [_of_receiver(parameters, gps, f"POS_{a}") for a in "XYZ"])
    # The board's roll and pitch on the vehicle. ATT has them taken out, and IMU has not.
    values |= common.place("imu.rotation", [parameters.get(f"AHRS_TRIM_{a}", 0) for a in "XYZ"])
    for name, start in (("imu", f"INS_POS{imu}"), ("odometry", "VISO_POS")):
        offset = [parameters.get(f"{start}_{axis}", 0) for axis in "XYZ"]
        values |= common.place(f"{name}.position", offset) if name in sources else {}
    return values


def _delays(request: Request, found: Found, parameters: Mapping[str, float]) -> dict[str, Any]:
    """Records are stamped on arrival. A delay that is no setting is taken off the stamps."""
    streams = found.streams
    if "imu" in streams:
        _undo_low_pass(streams["imu"], parameters, request.notes)
    if "odometry" in streams:
        streams["odometry"][:, 0] -= parameters.get("VISO_DELAY_MS", 0) / 1e3
    if "heading" in streams:
        topic, t = found.sources["heading"], streams["heading"][:, 0]
        # The yaw of a moving base is that of the epoch before.
        is_older = _of_receiver(parameters, topic, "TYPE") in _MOVING_BASE_TYPES
        epoch_s = (_of_receiver(parameters, topic, "RATE_MS") or 200) / 1e3
        t -= _lag_s(parameters, topic, []) + epoch_s * is_older
    if "fix" not in streams:
        return {}
    return common.delays(_lag_s(parameters, found.sources["fix"], request.notes))


def _lag_s(parameters: Mapping[str, float], topic: str, notes: list[str]) -> float:
    """Before 3.5 the delay was a parameter of the filter."""
    older_ms = parameters.get("EK2_GPS_DELAY") or parameters.get("EKF_POS_DELAY")
    if delay_ms := _of_receiver(parameters, topic, "DELAY_MS") or older_ms:
        return delay_ms / 1e3
    is_moving_base = _of_receiver(parameters, topic, "TYPE") in _MOVING_BASE_TYPES
    lag_s = _MOVING_BASE_DELAY_S if is_moving_base else _USUAL_DELAY_S
    notes.append(f"no delay in the parameters: {lag_s} s is taken; `check` measures it")
    return lag_s


def _undo_low_pass(imu: Array, parameters: Mapping[str, float], notes: list[str]) -> None:
    """The IMU is logged after the filters of the control loops, and so is late."""
    cut_offs_hz = (parameters.get(f"INS_{name}_FILTER", 0) for name in ("GYRO", "ACCEL"))
    gyro_s, accel_s = (_LOW_PASS_PERIODS / hz if hz >= 1 else 0.0 for hz in cut_offs_hz)
    if gyro_s or accel_s:
        notes.append(
            f"imu: the autopilot's low-pass filters delay the gyros by {gyro_s * 1e3:.0f} ms and "
            f"the accelerometers by {accel_s * 1e3:.0f} ms, which is taken out"
        )
    t = imu[:, 0].copy()
    imu[:, 0] -= gyro_s
    # A damaged stamp must not spoil its neighbours.
    rising = np.r_[False, (t[:-2] < t[1:-1]) & (t[1:-1] < t[2:]), False][: len(t)]
    for axis in imu[:, 4:].T if gyro_s != accel_s and rising.any() else ():
        axis[rising] = np.interp(t[rising] - gyro_s, t[rising] - accel_s, axis[rising])


def _undulation_m(fix: Columns) -> float | None:
    """`Und` is how far the ellipsoid lies above the sea, and `AEl` the height above the former."""
    geoid_m = fix["ael"] - fix["alt"] if "ael" in fix else -fix.get("und", 0 * fix["alt"])
    geoid_m = geoid_m[(fix["status"] >= FIX_3D) & (np.abs(geoid_m) < 120) & (geoid_m != 0)]
    return float(np.median(geoid_m)) if len(geoid_m) else None


def _date(fix: Columns, notes: list[str]) -> dict[str, Any]:
    t = _stamps(fix)
    week = fix.get("gwk", fix.get("week", t * np.nan))
    week_ms = fix.get("gms", fix.get("timems", t * np.nan))
    known = (week > 1000) & (week < 9999) & (np.abs(week_ms) < 1e9) & (np.abs(t) < 1e8)
    if not known.any():
        return {}
    unix_s = _GPS_EPOCH_S - _LEAP_S + week[known] * _WEEK_S + week_ms[known] / 1e3
    return common.dated(np.median(unix_s - t[known]), np.median(t[known]), notes)
