"""Telling what kind of log the paths are, and handing them to that reader."""

import dataclasses
import os
import re
import stat
from collections.abc import Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from navigation_ekf.conversions.clock_offset import onto_imu_clock
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Samples
from navigation_ekf.core.settings.parameters import nearest
from navigation_ekf.errors import InputError, SettingsError
from navigation_ekf.recordings import recording
from navigation_ekf.recordings.plausibility import coverage_warnings
from navigation_ekf.recordings.recording import Facts, Found, Progress, Recording, Request
from navigation_ekf.text import is_packed, open_text

# Each reader is imported on demand: a node that writes a file needs none of their libraries.
_BAG, _ULOG, _ARDUPILOT, _TABLES = "a bag", "a ULog", "an ArduPilot log", "a table"
_READERS = {
    _BAG: "bags.reader:read_bag",
    _ULOG: "autopilots.ulog:read_ulog",
    _ARDUPILOT: "autopilots.ardupilot:read_ardupilot",
    _TABLES: "tables.reader:read_tables",
}
_STARTS = {
    _BAG: (b"\x89MCAP", b"#ROSBAG", b"SQLite format 3"),
    _ULOG: (b"ULog",),
    _ARDUPILOT: (b"\xa3\x95",),
}
_ENDINGS = {
    _BAG: (".db3", ".mcap", ".bag", ".db3.zstd", ".mcap.zstd", ".bag.active"),
    _TABLES: (".csv", ".tsv", ".csv.gz", ".tsv.gz"),
    _ULOG: (".ulg",),
    _ARDUPILOT: (".bin", ".log"),
}
_TEXTS = (".txt", ".txt.gz")
_DEFINITION = re.compile(r"^FMT\s*[,;\t]\s*\d+\s*[,;\t]", re.MULTILINE | re.IGNORECASE)


def read_recording(
    path: str | Path | Sequence[str | Path],
    *,
    topics: Mapping[str, str] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress = recording.silent,
    columns: Sequence[str] = (),
) -> Recording:
    """Read a ROS 1 or ROS 2 bag, a PX4 or ArduPilot log, or tables; several paths are one log.

    `topics` overrides the choice of topics, as in `{"imu": "/imu/data", "mag": "none"}`, and
    `columns` that of a table's columns, as in `["gx=rollrate:deg/s"]`. `settings` are the user's.
    A sensor that the log lacks is no error here; see `Recording.require`.
    """
    for sensor in topics or {}:
        if sensor not in SENSORS:
            known = f"{', '.join(SENSORS)}{nearest(sensor, SENSORS)}"
            raise InputError(f"unknown sensor {sensor!r:.80}, not one of {known}")
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [*map(Path, path)]
    if not paths:
        raise InputError("no file to read")
    try:
        kind, inputs = _inputs(paths)
        if columns and kind != _TABLES:
            raise InputError(f"{inputs[0]}: --column is for tables, and this is {kind}")
        request = Request(inputs, topics or {}, Settings(settings), progress, tuple(columns))
        found: Found = resolve_name(f"{__package__}.{_READERS[kind]}")(request)
    except OSError as error:
        raise InputError(f"{error.filename or paths[0]}: {error.strerror or error}") from None
    return _recording(request, found)


def _recording(request: Request, found: Found) -> Recording:
    settings = Settings()
    for name, value in found.settings.items():
        try:
            settings = settings.updated({name: value})
        except SettingsError as error:  # only a warning, as the user cannot edit a binary log
            request.warnings.append(f"{request.path}: not taken from the log: {error}")
    if {"imu", "fix"} <= found.streams.keys():
        request.notes.append(f"heights are {found.datum}")
    samples = Samples.merge(**{SENSORS[s].kind.name.lower(): v for s, v in found.streams.items()})
    found.streams.clear()  # a second copy of each sample
    try:
        samples, offset = onto_imu_clock(samples, settings.updated(request.settings.given))
    except InputError as error:
        raise InputError(f"{request.path}: {error}") from None
    request.warnings.extend([offset.warning] if offset else [])
    notes = tuple(dict.fromkeys(request.notes))
    warnings = tuple(dict.fromkeys((*request.warnings, *coverage_warnings(samples))))
    found.files = found.files or request.paths
    facts = {field.name: getattr(found, field.name) for field in dataclasses.fields(Facts)}
    return Recording(request.path, samples, settings, notes, warnings, offset, **facts)


def _inputs(paths: list[Path]) -> tuple[str, tuple[Path, ...]]:
    """Their one kind, and each of them once."""
    paths = [path for path in paths if not path.name.startswith("._")] or paths
    found = list({path.resolve(): (kind, path) for kind, path in map(_input, paths)}.values())
    if len(kinds := {kind: f"{path} is {kind}" for kind, path in found}) > 1:
        raise InputError(f"{' and '.join(kinds.values())}; the files of one log are of one kind")
    return found[0][0], tuple(path for _, path in found)


def _input(path: Path) -> tuple[str, Path]:
    """The kind of log, and the file or folder that its reader takes."""
    if path.is_dir():
        return _folder(path)
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError(f"{path}: neither a file nor a folder")
    if path.name in ("metadata.yaml", "about.yaml"):
        return _folder(path.parent)
    start = recording.refuse_other_formats(path)
    for kind, starts in _STARTS.items():
        if start.startswith(starts):
            return kind, path
    if path.name.lower().endswith(_ENDINGS[_BAG]):
        return _BAG, path
    if not start:
        raise InputError(f"{path}: the file is empty")
    if is_packed(path) and path.name.lower().endswith((*_ENDINGS[_TABLES], *_TEXTS)):
        return _TABLES, path
    if start.startswith(b"\x1f\x8b") or is_packed(path):
        raise InputError(f"{path}: an archive that is no .csv.gz; unpack it")
    with open_text(path) as text:
        return _ARDUPILOT if _DEFINITION.search(text.read(1 << 14)) else _TABLES, path


def _folder(folder: Path) -> tuple[str, Path]:
    entries = recording.files_in(folder)
    files = {k: [p for p in entries if p.name.lower().endswith(e)] for k, e in _ENDINGS.items()}
    own = any(path.name.lower().startswith(("imu.csv", "gnss.csv")) for path in files[_TABLES])
    if own or files[_BAG]:
        return _TABLES if own else _BAG, folder
    logs = files[_ULOG] + files[_ARDUPILOT]
    if len(logs) == 1 and not files[_TABLES]:
        return _input(logs[0])
    if files[_TABLES] or (not logs and any(p.name.lower().endswith(_TEXTS) for p in entries)):
        return _TABLES, folder
    names = ", ".join(path.name + "/" * path.is_dir() for path in sorted(folder.glob("[!.]*")))
    if names == "metadata.yaml":
        return _BAG, folder
    advice = f"holds {names:.400}; give the files of one bag, ULog, ArduPilot log or table"
    raise InputError(f"{folder}: {advice if names else 'the folder is empty'}")
