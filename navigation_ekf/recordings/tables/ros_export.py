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
from navigation_ekf.recordings.bags.reader import to_recording
from navigation_ekf.recordings.bags.topics import Collector, Topic, typestore
from navigation_ekf.recordings.recording import Progress, Recording, Request, share_of_files
from navigation_ekf.recordings.tables import times
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.table import read_layout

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
    """A heading is a topic's name, if the table has several, and then the path of a field."""
    paths = [_path(heading) for heading in header.headings]
    has_stamp = any(path[n : n + 2] == _STAMP for path in paths for n in range(len(path)))
    if not has_stamp and not any(
        h.lower().startswith(("field.", "__time")) for h in header.headings
    ):
        return []
    found: dict[tuple[_Path, str], dict[_Path, int]] = defaultdict(dict)
    for place, path in enumerate(paths):
        for cut in range(max(len(path) - 6, 0), len(path)):
            for message_type in _types_with().get(path[cut:], ()):
                found[path[:cut], message_type][path[cut:]] = place
    topics, taken = [], set[int]()
    for (start, message_type), places in sorted(found.items(), key=lambda item: _fit(*item)):
        values = _values(message_type)
        there = {places[path] for path in values if path in places}
        if there and len(there) >= _LEAST_SHARE * len(values) and taken.isdisjoint(there):
            taken |= there
            heading = header.headings[min(there)]
            topics.append(Series(_topic(header, heading, start), message_type, places))
    return topics


def read_ros_export(request: Request, headers: Sequence[Header]) -> Recording:
    collector, warnings = Collector(request.topics, request.settings), list[str]()
    shares = share_of_files([header.path for header in headers], request.progress)
    for header, progress in zip(headers, shares, strict=True):
        collector.start_input()
        _read(header, collector, progress, warnings)
    return to_recording(request, collector, warnings, tuple(header.path for header in headers))


def _read(header: Header, collector: Collector, progress: Progress, warnings: list[str]) -> None:
    topics, headings = topics_in(header), [heading.lower() for heading in header.headings]
    recorded = next((headings.index(name) for name in _RECORDED if name in headings), None)
    numeric = [n for s in topics for path, n in s.places.items() if "frame_id" not in path[-1]]
    clocks = [n for n in (recorded, *(s.places.get(_STAMP) for s in topics)) if n is not None]
    parsers = {}
    for place in clocks:
        first = next(filter(lambda cell: cell != "0", header.cells(place)), "")
        if times.is_moment(first):
            parsers[place] = times.moment_parser(first)
        elif re.fullmatch(r"\d{11,}|.*e\+?1[1-9]", first.lower()) or "field." in "".join(headings):
            parsers[place] = times.nanoseconds
    places = [recorded, *numeric]
    rows, _, found = read_layout(header.path, header.layout(places, numeric, parsers), progress)
    warnings += found
    for series in topics:
        columns = {path: places.index(n) for path, n in series.places.items() if n in numeric}
        values = [n for path, n in columns.items() if path in _values(series.type)]
        # PlotJuggler leaves a topic's cells empty in the rows of the others.
        own = rows if len(topics) == 1 and "__time" not in headings else None
        own = rows[~np.isnan(rows[:, values]).all(axis=1)] if own is None else own
        _feed(collector.topic(series.topic, series.type), header, series, columns, own)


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


def _topic(header: Header, heading: str, start: _Path) -> str:
    words = [word for word in re.split(r"[./]", heading) if word]
    return "/".join(words[: len(start)]) if start else header.path.name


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
