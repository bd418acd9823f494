"""Telling whose tables these are, and handing them to that reader."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Recording, Request
from navigation_ekf.recordings.tables import px4_export
from navigation_ekf.recordings.tables.about import ABOUT, read_about
from navigation_ekf.recordings.tables.columns import COLUMNS
from navigation_ekf.recordings.tables.header import Header, find_header, no_header
from navigation_ekf.recordings.tables.offers import is_known
from navigation_ekf.recordings.tables.own import read_own_tables
from navigation_ekf.recordings.tables.table import first_lines
from navigation_ekf.recordings.tables.wishes import Wish, parse_wishes

MAX_FILES = 1000

_ENDINGS = (".csv", ".tsv", ".txt")
_NO_MEASUREMENTS = re.compile(r"reference|truth|solution|smoothed")


def tables_in(folder: Path) -> list[Path]:
    """Hidden files are none: macOS puts a `._NAME` beside each file that it copies."""
    files = (path for path in sorted(folder.iterdir()) if not path.name.startswith("."))
    return [path for path in files if path.suffix.lower() in _ENDINGS and path.is_file()]


def read_tables(request: Request) -> Recording:
    """A folder stands for its tables, and so does a single file with one of our names."""
    paths, notes = list(request.paths), list[str]()
    if len(paths) == 1 and paths[0].name.lower() in COLUMNS and not paths[0].is_dir():
        paths += [path for path in tables_in(paths[0].parent) if path.name.lower() in COLUMNS]
    files = [f for p in paths for f in (_of_folder(p, request, notes) if p.is_dir() else [p])]
    files = list({file.resolve(): file for file in files}.values())
    if len(files) > MAX_FILES:
        raise InputError(f"{request.path}: more than the limit of {MAX_FILES} tables")
    wishes = parse_wishes(request.columns)
    headers = [header for file in files if (header := _header(file, wishes, request, notes))]
    if not headers:
        raise InputError(f"{request.path}: no table with a header among {_names(files):.400}")
    recording = _read(request, headers, wishes, notes)
    folders = dict.fromkeys(path if path.is_dir() else path.parent for path in paths)
    about = [f for folder in folders for f in sorted(folder.iterdir()) if f.name.lower() == ABOUT]
    warnings, settings = list(recording.warnings), recording.settings
    for path in about:
        settings = settings.updated(read_about(path, warnings))
        notes += [f"settings from {path}"] if request.path not in (path.parent, path) else []
    return dataclasses.replace(
        recording,
        settings=settings,
        notes=(*recording.notes, *notes),
        warnings=tuple(warnings),
        files=(*files, *about),
    )


def _of_folder(folder: Path, request: Request, notes: list[str]) -> list[Path]:
    """Beside a whole recording under our names, other files are read only if they are asked for."""
    files = tables_in(folder)
    asked = {name.lower() for name in request.topics.values()}
    whole = {"imu.csv", "gnss.csv"} <= {file.name.lower() for file in files} and not request.columns
    taken, left = list[Path](), list[Path]()
    for file in files:
        if file.name.lower() in (*COLUMNS, *asked) or file.stem.lower() in asked:
            taken.append(file)
        elif not _NO_MEASUREMENTS.search(file.stem.lower()):
            (left if whole else taken).append(file)
    if left:
        notes.append(f"not read: {_names(left):.200}; --topic SENSOR=FILE takes one")
    return taken


def _header(
    path: Path, wishes: Sequence[Wish], request: Request, notes: list[str]
) -> Header | None:
    """None for a file that is no table, and that only happens to lie in the folder."""
    is_meant = path in request.paths or path.name.lower() in COLUMNS
    try:
        lines = first_lines(path)
        if header := find_header(path, lines, lambda heading: is_known(heading, wishes)):
            return header
        if path.name.lower() in COLUMNS:
            raise no_header(path, lines, COLUMNS[path.name.lower()])
        raise InputError(
            f"{path}: not a bag, a ULog, an ArduPilot log or a table with a header; it starts "
            f"with {next(filter(str.strip, lines), '')!r:.60}"
        )
    except InputError as error:
        if is_meant:
            raise
        notes.append(f"not read: {error}")
    return None


def _read(
    request: Request, headers: Sequence[Header], wishes: Sequence[Wish], notes: list[str]
) -> Recording:
    """With `--column`, the tables are taken as the user describes them."""
    if not wishes:
        if of_px4 := [header for header in headers if px4_export.topics_in(header)]:
            return px4_export.read_px4_export(request, of_px4)
        if any(re.search(r"[./]|__time", h) for header in headers for h in header.headings):
            # Only now, since it loads the definitions of the messages.
            from navigation_ekf.recordings.tables import ros_export

            if of_ros := [header for header in headers if ros_export.topics_in(header)]:
                if others := [header.path for header in headers if header not in of_ros]:
                    notes.append(f"no ROS messages of a sensor: {_names(others):.200}")
                return ros_export.read_ros_export(request, of_ros)
    return read_own_tables(request, headers, wishes)


def _names(files: Sequence[Path]) -> str:
    return ", ".join(file.name for file in files) or "no files"
