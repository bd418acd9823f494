"""Telling what kind of log a path is, and handing it to that reader."""

import dataclasses
import stat
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.settings.parameters import nearest
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Progress, Recording, Request

_KINDS = "a ROS 2 bag, a ROS 1 bag, a PX4 ULog or a folder with imu.csv and gnss.csv"
_BAG_ENDINGS = (".db3", ".mcap", ".bag", ".db3.zstd", ".mcap.zstd", ".bag.active")
_BAG_STARTS = (b"\x89MCAP", b"#ROSBAG", b"SQLite format 3")


def read_recording(
    path: str | Path,
    *,
    topics: Mapping[str, str] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Read a folder of CSV files, a ROS 1 or ROS 2 bag, or a PX4 ULog.

    `topics` overrides the choice of topics, as in `{"imu": "/imu/data", "mag": "none"}`. Of
    `settings`, the reader needs `base_frame`, to look up the mounting. A sensor that the log
    lacks is no error here; see `Recording.require`.
    """
    for sensor in topics or {}:
        if sensor not in SENSORS:
            known = f"{', '.join(SENSORS)}{nearest(sensor, SENSORS)}"
            raise InputError(f"unknown sensor {sensor!r:.80}, not one of {known}")
    request = Request(Path(path), topics or {}, Settings(settings), progress or (lambda _: None))
    try:
        return _read(request)
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


def _read(request: Request) -> Recording:
    # Each reader is imported on demand: a node that writes a file needs none of their libraries.
    from navigation_ekf.recordings.csv_folder import has_csv_files, read_csv_folder

    path, start = request.path, b""
    if not (stat.S_ISREG(path.stat().st_mode) or path.is_dir()):
        raise InputError(f"{path}: neither a file nor a folder")
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(16)
    if start.startswith(b"ULog"):
        from navigation_ekf.recordings.ulog import read_ulog

        return read_ulog(request)
    if path.name in ("metadata.yaml", "about.yaml") and path.is_file():
        return _read(dataclasses.replace(request, path=path.parent))
    if has_csv_files(path):
        return read_csv_folder(request)
    names = [file.name for file in path.iterdir()] if path.is_dir() else [path.name]
    if start.startswith(_BAG_STARTS) or any(name.endswith(_BAG_ENDINGS) for name in names):
        from navigation_ekf.recordings.bags.reader import read_bag

        return read_bag(request)
    if path.is_file() and not start:
        raise InputError(f"{path}: the file is empty")
    hint = "; its .db3 or .mcap file is missing" if "metadata.yaml" in names else ""
    raise InputError(f"{path}: not {_KINDS}{hint}")
