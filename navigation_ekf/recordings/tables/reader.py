"""Telling whose tables these are, and handing them to that reader."""

import re
from collections.abc import Sequence
from pathlib import Path

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Found, Progress, Request, files_in
from navigation_ekf.recordings.tables import names, px4_export
from navigation_ekf.recordings.tables.about import ABOUT, read_about
from navigation_ekf.recordings.tables.columns import COLUMNS
from navigation_ekf.recordings.tables.header import Header, read_header, table_name
from navigation_ekf.recordings.tables.own import read_own_tables
from navigation_ekf.recordings.tables.plan import ALL_COLUMNS

MAX_FILES = 1000

_ENDINGS = (".csv", ".tsv", ".txt")
_NO_MEASUREMENTS = re.compile(r"reference|truth|solution|smoothed")


def read_tables(request: Request) -> Found:
    """A folder stands for its tables, and so does a single file with one of our names."""
    paths = list(request.paths)
    if len(paths) == 1 and _is_ours(paths[0]) and not paths[0].is_dir():
        paths += filter(_is_ours, files_in(paths[0].parent))
    files = [f for p in paths for f in (_of_folder(p, request) if p.is_dir() else [p])]
    files = list({file.resolve(): file for file in files}.values())
    if len(files) > MAX_FILES:
        raise InputError(f"{request.path}: more than the limit of {MAX_FILES} tables")
    read = (_header(request, *pair) for pair in zip(files, request.shares(files), strict=True))
    if not (headers := list(filter(None, read))):
        raise InputError(f"{request.path}: no table among {_names(files):.400}")
    found = _read(request, headers)
    folders = dict.fromkeys(path if path.is_dir() else path.parent for path in paths)
    about = [file for folder in folders for file in files_in(folder) if file.name.lower() == ABOUT]
    for path in about:
        found.settings |= read_about(path, request.warnings)
        if request.path not in (path.parent, path):
            request.notes.append(f"settings from {path}")
    found.files = (*files, *about)
    return found


def _is_ours(path: Path) -> bool:
    return table_name(path).name in COLUMNS


def _of_folder(folder: Path, request: Request) -> list[Path]:
    """Beside a whole recording under our names, other files are read only if they are asked for."""
    files = {file: table_name(file) for file in files_in(folder)}
    asked = {name.lower() for name in request.topics.values()}
    whole = {"imu.csv", "gnss.csv"} <= set(map(str, files.values())) and not request.columns
    taken, left = list[Path](), list[Path]()
    for file, name in files.items():
        if _is_ours(file) or asked & {file.name.lower(), name.stem}:
            taken.append(file)
        elif name.suffix in _ENDINGS and not _NO_MEASUREMENTS.search(name.stem):
            (left if whole else taken).append(file)
    if left:
        request.notes.append(f"not read: {_names(left):.200}; --topic SENSOR=FILE takes one")
    return taken


def _header(request: Request, path: Path, share: Progress) -> Header | None:
    """None for a file that is no table, and that only happens to lie in the folder."""
    asked = {text.partition("=")[2].partition(":")[0].strip("- ") for text in request.columns}
    asked = {heading for heading in asked if heading and not heading.isdigit()}
    try:
        return read_header(path, lambda h: h in asked or names.names_any(ALL_COLUMNS, h), share)
    except InputError as error:
        if path in request.paths or _is_ours(path):
            raise
        request.notes.append(f"not read: {error}")
    return None


def _read(request: Request, headers: Sequence[Header]) -> Found:
    """With `--column`, the tables are taken as the user describes them."""
    if not request.columns:
        if of_px4 := [header for header in headers if px4_export.topics_in(header)]:
            return px4_export.read_px4_export(request, of_px4)
        if any(re.search(r"[./]|__time", h) for header in headers for h in header.headings):
            # Only now, since it loads the definitions of the messages.
            from navigation_ekf.recordings.tables import ros_export

            if of_ros := [header for header in headers if ros_export.topics_in(header)]:
                if others := [header.path for header in headers if header not in of_ros]:
                    request.notes.append(f"no ROS messages of a sensor: {_names(others):.200}")
                return ros_export.read_ros_export(request, of_ros)
    return read_own_tables(request, headers)


def _names(files: Sequence[Path]) -> str:
    return ", ".join(file.name for file in files) or "no files"
