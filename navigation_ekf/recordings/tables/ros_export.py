"""ROS messages as tables: from `rostopic echo -p`, PlotJuggler, bagpy and their like.

Each row is put back into a message, so that it means just what it would in a bag.
"""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.bags.reader import sensors_of
from navigation_ekf.recordings.bags.topics import Collector, Topic, typestore
from navigation_ekf.recordings.recording import Found, Request
from navigation_ekf.recordings.tables import cells
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.rows import Field, read_rows

_Path = tuple[str, ...]
_Places = dict[_Path, int]

_RECORDED = ("__time", "time", "rosbagtimestamp", "timestamp")
_STAMP = ("header", "stamp")
_ROS1_NAMES = {"secs": "sec", "nsecs": "nanosec", "nsec": "nanosec"}
_LEAST_SHARE = 0.5
"""Of a type's values, this many must be there. An Imu without its orientation has 0.6."""


class Series(NamedTuple):
    """The columns of one topic."""

    topic: str
    type: str
    places: _Places


def topics_in(header: Header) -> list[Series]:
    """A heading is the name of a topic or of a wrapped message, and then the path of a field."""
    paths = [_path(heading) for heading in header.headings]
    stamps = {path: n for n, path in enumerate(paths) if _STAMP in (path[-2:], path[-3:-1])}
    if not stamps and not any(h.lower().startswith(("field.", "__time")) for h in header.headings):
        return []
    found: dict[tuple[_Path, str], _Places] = defaultdict(dict)
    for place, path in enumerate(paths):
        # Some tools put a whole covariance into one cell.
        is_matrix = "".join(path[-1:]).endswith("covariance")
        for leaf in [(*path, str(n)) for n in range(36)] if is_matrix else [path]:
            for cut in range(max(len(leaf) - 6, 0), len(leaf)):
                for message_type in _types_with().get(leaf[cut:], ()):
                    found[leaf[:cut], message_type][leaf[cut:]] = place
    outer = {path: n for path, n in stamps.items() if path[:2] == _STAMP and path in _types_with()}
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
    for header in headers:
        collector.start_input()
        _read(header, collector, request.warnings)
    return sensors_of(request, collector)


def _read(header: Header, collector: Collector, warnings: list[str]) -> None:
    topics, headings = topics_in(header), [heading.lower() for heading in header.headings]
    recorded = (_field(header, _STAMP, headings.index(n)) for n in _RECORDED if n in headings)
    numbers = [(p, n) for s in topics for p, n in s.places.items() if "frame_id" not in p[-1]]
    fields = [next(recorded, None), *(_field(header, path, n) for path, n in numbers)]
    rows = read_rows(header, fields, warnings)
    for series in topics:
        columns = {p: k for k, (p, n) in enumerate(numbers, 1) if series.places.get(p) == n}
        values = [k for path, k in columns.items() if path in _values(series.type)]
        # PlotJuggler leaves a topic's cells empty in the others' rows.
        own = rows[~np.isnan(rows[:, values]).all(axis=1)] if "__time" in headings else rows
        _feed(collector.topic(series.topic, series.type), header, series, columns, own)


def _field(header: Header, path: _Path, place: int) -> Field:
    heading = header.headings[place].lower()
    if heading.endswith("covariance"):
        return Field(place, parse=functools.partial(_element, int(path[-1])), needed=False)
    if path != _STAMP:
        return Field(place)
    first = next((cell for cell in header.cells(place) if cell != "0"), "")
    of_rostopic = any(heading.lower().startswith("field.") for heading in header.headings)
    # Unix time in ms or µs has 13 or 16 digits, and is told by its pace once it is read.
    is_count = of_rostopic or re.fullmatch(r"(?!1\d{12}(\d{3})?$)\d{11,}|.*[eE]\+?1[1-9]", first)
    return Field(place, parse=header.moments(place) or (_nanoseconds if is_count else None))


def _element(index: int, cell: str) -> float:
    numbers = re.findall(r"[-+]?(?:\d[\d.]*(?:e[-+]?\d+)?|nan|inf)", cell.lower())
    return float(numbers[index]) if index < len(numbers) else 0.0


def _nanoseconds(cell: str) -> float:
    """In seconds, rounded as a ROS stamp is: a float cannot hold such a count."""
    if re.fullmatch("[0-9]{1,19}", cell):
        return int(cell) // 10**9 + int(cell) % 10**9 * 1e-9
    return cells.to_number(".", cell) / 1e9


def _feed(topic: Topic, header: Header, series: Series, columns: _Places, rows: Array) -> None:
    message, slots = _blank(series.type)
    slots[_STAMP] = slots[(*_STAMP, "sec")]
    setters = [(*slots[path], column) for path, column in columns.items()]
    for path in series.places.keys() - columns:
        target, key = slots[path]
        target[key] = next(iter(header.cells(series.places[path])), "")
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


def _fit(key: tuple[_Path, str], places: _Places) -> tuple[int, int]:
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
    return list(_blank(message_type)[1])


def _blank(message_type: str) -> tuple[Any, dict[_Path, tuple[Any, str | int]]]:
    """A message whose values are unknown and all else zero, and the holder and key of each."""
    message, slots = SimpleNamespace(), dict[_Path, tuple[Any, str | int]]()
    fields = vars(message)
    for name, (node, detail) in typestore(Stores.ROS2_HUMBLE).fielddefs[message_type][1]:
        if node == Nodetype.NAME:
            fields[name], below = _blank(detail)
            slots |= {(name, *path): slot for path, slot in below.items()}
        elif node == Nodetype.BASE:
            is_value = detail[0].startswith("float") and name != "variance"
            fields[name] = "" if detail[0] == "string" else math.nan if is_value else 0
            slots[(name,)] = fields, name
        else:
            fields[name] = [0.0] * detail[1]
            slots |= {(name, str(n)): (fields[name], n) for n in range(detail[1])}
    return message, slots
