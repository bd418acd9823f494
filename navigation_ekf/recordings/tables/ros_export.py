"""ROS messages as tables: from `rostopic echo -p`, PlotJuggler, bagpy and their like.

Each row is put back into a message, so that it means just what it would in a bag.
"""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.recordings.bags.reader import sensors_of
from navigation_ekf.recordings.bags.topics import Collector, Topic, typestore
from navigation_ekf.recordings.recording import Found, Progress, Request, share_of_files
from navigation_ekf.recordings.tables import cells
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.rows import Field, read_rows

_Path = tuple[str, ...]

_RECORDED = ("__time", "time", "rosbagtimestamp", "timestamp")
_STAMP = ("header", "stamp")
_ROS1_NAMES = {"secs": "sec", "nsecs": "nanosec", "nsec": "nanosec"}
_LEAST_SHARE = 0.5
"""Of a type's values, this many must be there. An Imu without its orientation has 0.6."""


class Series(NamedTuple):
    """The columns of one topic."""

    topic: str
    type: str
    places: dict[_Path, int]


def topics_in(header: Header) -> list[Series]:
    """A heading is the name of a topic or of a wrapped message, and then the path of a field."""
    paths = [_path(heading) for heading in header.headings]
    stamps = {path: n for n, path in enumerate(paths) if _STAMP in (path[-2:], path[-3:-1])}
    if not stamps and not any(h.lower().startswith(("field.", "__time")) for h in header.headings):
        return []
    found: dict[tuple[_Path, str], dict[_Path, int]] = defaultdict(dict)
    for place, path in enumerate(paths):
        # Some tools put a whole covariance into one cell.
        is_matrix = "".join(path[-1:]).endswith("covariance")
        for leaf in [(*path, str(n)) for n in range(36)] if is_matrix else [path]:
            for cut in range(max(len(leaf) - 6, 0), len(leaf)):
                for message_type in _types_with().get(leaf[cut:], ()):
                    found[leaf[:cut], message_type][leaf[cut:]] = place
    outer = {path: n for path, n in stamps.items() if path[:2] == _STAMP}
    topics, taken = [], set[int]()
    for (start, message_type), places in sorted(found.items(), key=lambda item: _fit(*item)):
        values = _values(message_type)
        there = {places[path] for path in values if path in places}
        if there and len(there) >= _LEAST_SHARE * len(values) and taken.isdisjoint(there):
            taken |= there
            # A wrapped message may leave its stamp to the wrapper.
            own = [c for path, n in places.items() if path[:2] == _STAMP for c in header.cells(n)]
            if outer and not any(cell.strip("0.,") for cell in own):
                places = {p: n for p, n in places.items() if p[:2] != _STAMP} | outer
            words = re.findall(r"[^./]+", header.headings[min(there)])[: len(start)]
            name = [header.path.name, *start] if outer or not start else words
            topics.append(Series("/".join(name), message_type, places))
    return topics


def read_ros_export(request: Request, headers: Sequence[Header]) -> Found:
    collector = Collector(request.topics, request.settings)
    shares = share_of_files([header.path for header in headers], request.progress)
    for header, progress in zip(headers, shares, strict=True):
        collector.start_input()
        _read(header, collector, request.warnings, progress)
    return sensors_of(request, collector)


def _read(header: Header, collector: Collector, warnings: list[str], progress: Progress) -> None:
    topics, headings = topics_in(header), [heading.lower() for heading in header.headings]
    recorded = [_field(header, _STAMP, headings.index(n)) for n in _RECORDED if n in headings]
    fields = [
        {
            path: _field(header, path, n)
            for path, n in s.places.items()
            if "frame_id" not in path[-1]
        }
        for s in topics
    ]
    flat = [next(iter(recorded), None), *(field for some in fields for field in some.values())]
    rows = read_rows(header, flat, warnings, progress)
    for series, some in zip(topics, fields, strict=True):
        columns, own = {path: flat.index(field) for path, field in some.items()}, rows
        if "__time" in headings:  # PlotJuggler leaves a topic's cells empty in the others' rows
            values = [n for path, n in columns.items() if path in _values(series.type)]
            own = rows[~np.isnan(rows[:, values]).all(axis=1)]
        _feed(collector.topic(series.topic, series.type), header, series, columns, own)


def _field(header: Header, path: _Path, place: int) -> Field:
    heading = header.headings[place].lower()
    if heading.endswith("covariance"):
        return Field(place, parse=functools.partial(_element, int(path[-1])), needed=False)
    if path != _STAMP:
        return Field(place)
    first = next((cell for cell in header.cells(place) if cell != "0"), "")
    of_rostopic = any(heading.lower().startswith("field.") for heading in header.headings)
    is_count = of_rostopic or re.fullmatch(r"\d{11,}|.*[eE]\+?1[1-9]", first)
    moments = cells.moment_parser(header.cells(place)[:3])
    return Field(place, parse=moments or (_nanoseconds if is_count else None))


def _element(index: int, cell: str) -> float:
    numbers = re.findall(r"[-+]?(?:\d[\d.]*(?:e[-+]?\d+)?|nan|inf)", cell.lower())
    return float(numbers[index]) if index < len(numbers) else 0.0


def _nanoseconds(cell: str) -> float:
    """In seconds, rounded as a ROS stamp is: a float cannot hold such a count."""
    if re.fullmatch("[0-9]{1,19}", cell):
        return int(cell) // 10**9 + int(cell) % 10**9 * 1e-9
    return cells.to_number(".", cell) / 1e9


def _feed(
    topic: Topic, header: Header, series: Series, columns: dict[_Path, int], rows: np.ndarray
) -> None:
    message = _blank(series.type)
    setters = []
    for path, place in series.places.items():
        *above, last = (*path, "sec") if path == _STAMP else path
        owner = functools.reduce(getattr, above, message)
        target, key = (owner, int(last)) if last.isdigit() else (vars(owner), last)
        if path in columns:
            setters.append((target, key, columns[path]))
        else:
            target[key] = next(iter(header.cells(place)), "")
    for start in range(0, len(rows), 4096):
        for row in rows[start : start + 4096].tolist():
            for target, key, column in setters:
                target[key] = row[column]
            topic.add(round(row[0] * 1e9) if abs(row[0]) < 9e9 else 0, message)


def _path(heading: str) -> _Path:
    """`field.a_covariance4`, `/imu/a_covariance[4]` and `a_covariance/[1;1]` end alike."""
    text = heading.lower().replace(" ", "_").removeprefix("field.")
    if match := re.fullmatch(r"(.*covariance)\W*(\d);(\d)\]", text):
        size = 3 if match[1].endswith("_covariance") else 6
        text = f"{match[1]}.{int(match[2]) * size + int(match[3])}"
    text = re.sub(r"covariance[\W_]*0*(\d+)\]?$", r"covariance.\1", text)
    return tuple(_ROS1_NAMES.get(word, word) for word in re.split(r"[./]", text) if word)


def _fit(key: tuple[_Path, str], places: dict[_Path, int]) -> tuple[int, int]:
    """The type that explains the most columns comes first, and of those the smallest."""
    return -len(places), len(_leaves(key[1]))


@functools.cache
def _types_with() -> dict[_Path, list[str]]:
    types = defaultdict(list)
    for message_type in dict.fromkeys(name for s in SENSORS.values() for name in s.types):
        if _STAMP in (path[:2] for path in _leaves(message_type)):
            for path in (_STAMP, *_leaves(message_type)):
                types[path].append(message_type)
    return types


@functools.cache
def _values(message_type: str) -> list[_Path]:
    """The fields that hold what was measured."""
    about = re.compile("header|variance|status|frame_id")
    return [path for path in _leaves(message_type) if not about.search(".".join(path))]


@functools.cache
def _leaves(message_type: str) -> list[_Path]:
    def walk(value: Any, path: _Path) -> Iterator[_Path]:
        if isinstance(value, SimpleNamespace):
            for name, below in vars(value).items():
                yield from walk(below, (*path, name))
        elif isinstance(value, list):
            yield from ((*path, str(n)) for n in range(len(value)))
        else:
            yield path

    return list(walk(_blank(message_type), ()))


def _blank(message_type: str) -> Any:
    """A message whose values are unknown, and all else zero."""
    fields: dict[str, Any] = {}
    for name, (node, detail) in typestore(Stores.ROS2_HUMBLE).fielddefs[message_type][1]:
        if node == Nodetype.NAME:
            fields[name] = _blank(detail)
        elif node == Nodetype.BASE:
            is_value = detail[0].startswith("float") and name != "variance"
            fields[name] = "" if detail[0] == "string" else math.nan if is_value else 0
        else:
            fields[name] = [0.0] * detail[1]
    return SimpleNamespace(**fields)
