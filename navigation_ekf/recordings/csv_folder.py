"""Reading a recording that is a folder of CSV files, with its optional `about.yaml`."""

from pathlib import Path
from typing import Any

import numpy as np

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError, SettingsError
from navigation_ekf.recordings.columns import COLUMNS, to_streams
from navigation_ekf.recordings.recording import LEFT_OUT, Recording, Request, merge, share_of_files
from navigation_ekf.recordings.table import read_table
from navigation_ekf.recordings.yaml_file import read_yaml

_ABOUT = "about.yaml"
_DELAYS = ("gnss.position_delay", "gnss.velocity_delay")
_SETTINGS_OF_KEY = {
    "date": ("date",),
    "lever_arm_frd": ("lever_arm",),
    "gnss_delay": _DELAYS,
    "gnss_delay.position": _DELAYS[:1],
    "gnss_delay.velocity": _DELAYS[1:],
}
_FILE_OF_SENSOR = {name: sensor.table.file for name, sensor in SENSORS.items()}


def has_csv_files(path: Path) -> bool:
    """Whether the path is a CSV recording, or one of its files."""
    return not _files(path).keys().isdisjoint(COLUMNS)


def _files(folder: Path) -> dict[str, Path]:
    """The files of a recording, by their names in lower case. One file stands for its folder."""
    if not folder.is_dir():
        return _files(folder.parent) if folder.name.lower() in COLUMNS else {}
    # Sorted, a name in lower case comes last and wins.
    paths = {path.name.lower(): path for path in sorted(folder.iterdir())}
    return {name: paths[name] for name in (*COLUMNS, _ABOUT) if name in paths}


def read_csv_folder(request: Request) -> Recording:
    """Read whichever of the files are there."""
    if set(request.topics.values()) - {LEFT_OUT}:
        raise InputError(f"{request.path}: CSV files have no topics; only SENSOR=none applies")
    files = _files(request.path)
    settings = _read_about(files[_ABOUT]) if _ABOUT in files else Settings()
    sensors = {s: f for s, f in _FILE_OF_SENSOR.items() if f in files and s not in request.topics}
    names = list(dict.fromkeys(sensors.values()))
    shares = share_of_files([files[name] for name in names], request.progress)
    streams: dict[str, Array] = {}
    notes, warnings = [], []
    for name, progress in zip(names, shares, strict=True):
        rows, unused, found = read_table(files[name], COLUMNS[name], progress)
        warnings += found
        if unused:
            notes.append(f"{files[name]}: columns not used: {', '.join(unused):.200}")
        if len(rows) > 2 and np.mean(rows[1:, 0] < rows[:-1, 0]) > 0.9:
            notes.append(f"{files[name]}: the newest row is first; read from the end")
            rows = rows[::-1]
        streams |= to_streams(name, rows)
    if "imu" in streams:
        _require_seconds(files["imu.csv"], streams["imu"][:, 0])
    streams = {sensor: streams[sensor] for sensor in sensors if sensor in streams}
    return Recording(
        request.path,
        merge(streams),
        settings,
        sources={sensor: files[sensors[sensor]].name for sensor in streams},
        notes=tuple(notes),
        warnings=tuple(warnings),
        files=tuple(files.values()),
    )


def _require_seconds(path: Path, t: Array) -> None:
    t = t[:1000][np.abs(t[:1000]) < 1e30]
    steps = np.diff(t)
    if len(steps) >= 10 and (step := np.median(steps)) >= 1:
        raise InputError(f"{path}: t must be in seconds, but it rises by {step:g} from row to row")


def _read_about(path: Path) -> Settings:
    values: dict[str, Any] = {}
    for keys, value, place in read_yaml(path):
        key = ".".join(keys)
        if not keys:
            raise SettingsError(f"{place}: expected keys such as `date: 2026-05-17`")
        if keys[0] in _SETTINGS_OF_KEY and key not in _SETTINGS_OF_KEY:
            raise SettingsError(f"{place}: {key!r:.80} is none of {', '.join(_SETTINGS_OF_KEY)}")
        try:
            values |= Settings(dict.fromkeys(_SETTINGS_OF_KEY.get(key, ()), value)).given
        except SettingsError as error:
            raise SettingsError(f"{place}: {key}: {str(error).partition(': ')[2]}") from None
    if "lever_arm" in values:
        forward, right, down = values["lever_arm"]
        values["lever_arm"] = (forward, 0.0 - right, 0.0 - down)
    return Settings(values)
