"""Telling whose tables these are, and handing them to that reader."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import LEFT_OUT, Found, Progress, Request, files_in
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
    asked = {"gravity", *(name.lower() for name in request.topics.values())}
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
    """A table that `--column` speaks of is taken as the user describes it, and not as an export."""
    # All tables of one tool have the same heading for their time.
    wishes = [text for text in request.columns if not text.startswith("t=")] or request.columns
    free = [
        header
        for header in headers
        if not any(names.asked(text.partition("=")[2], names.TIME, header) for text in wishes)
    ]
    if wishes and len(free) == len(headers):
        return read_own_tables(request, headers)
    if not wishes and (of_px4 := [header for header in headers if px4_export.topics_in(header)]):
        return px4_export.read_px4_export(request, of_px4)
    if any(re.search(r"[./]|__time", h) for header in free for h in header.headings):
        # Only now, since it loads the definitions of the messages.
        from navigation_ekf.recordings.tables import ros_export

        if of_ros := [header for header in free if ros_export.topics_in(header)]:
            others = [header for header in headers if header not in of_ros]
            files = {header.path.name for header in others}
            topics = {s: LEFT_OUT if name in files else name for s, name in request.topics.items()}
            found = ros_export.read_ros_export(replace(request, topics=topics), of_ros)
            return _completed(request, found, others) if others else found
    return read_own_tables(request, headers)


def _completed(request: Request, found: Found, others: Sequence[Header]) -> Found:
    """What the exports lack may be in a plain table, or in that of a driver's own message."""
    wanted = {"imu", "fix", *(s for s, name in request.topics.items() if name != LEFT_OUT)}
    if not request.columns and wanted <= found.streams.keys():
        files = _names([header.path for header in others])
        request.notes.append(f"no ROS messages of a sensor: {files:.200}")
        return found
    topics = {**request.topics, **dict.fromkeys(found.streams, LEFT_OUT)}
    own = read_own_tables(replace(request, topics=topics), others)
    found.datum = own.datum if "fix" in own.streams else found.datum
    found.streams, found.sources = found.streams | own.streams, found.sources | own.sources
    found.way_on, found.in_ros_axes = own.way_on or found.way_on, "imu" not in own.streams
    return found


def _names(files: Sequence[Path]) -> str:
    return ", ".join(file.name for file in files) or "no files"
