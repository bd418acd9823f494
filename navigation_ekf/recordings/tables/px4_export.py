"""PX4's topics as tables: a file for each from `ulog2csv`, or all in one from PlotJuggler."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.autopilots import px4
from navigation_ekf.recordings.recording import Found, Request
from navigation_ekf.recordings.tables import cells
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.rows import Field, read_rows

_TOPIC = "|".join(px4.WANTED)
_FILE = re.compile(rf"(?:(.*)_)?({_TOPIC})_(\d+)")
_SERIES = re.compile(rf"/?({_TOPIC})(?:\.0*(\d+))?/(.+)")

_Places = dict[str, dict[str, int]]


def topics_in(header: Header) -> _Places:
    """For each of PX4's topics in the table, the place of each of its fields."""
    headings = [heading.lower().replace(" ", "_") for heading in header.headings]
    if (file := _FILE.fullmatch(header.name.stem)) and "timestamp" in headings:
        fields = {h: n for n, h in enumerate(headings) if h and not _is_text(header.cells(n))}
        return {_name(file[2], file[3]): fields}
    topics: _Places = defaultdict(dict)
    for place, heading in enumerate(headings if "__time" in headings else ()):
        if series := _SERIES.fullmatch(heading):
            field = re.sub(r"\.0*(\d+)$", r"[\1]", series[3]).replace("/", ".")
            topics[_name(series[1], series[2])][field] = place
    return topics


def read_px4_export(request: Request, headers: Sequence[Header]) -> Found:
    files = []
    for header in headers:
        topics, headings = topics_in(header), [heading.lower() for heading in header.headings]
        places = [headings.index("__time" if "__time" in headings else "timestamp")]
        places += [place for fields in topics.values() for place in fields.values()]
        fields = [Field(place, needed=not n) for n, place in enumerate(places)]
        rows = read_rows(header, fields, request.warnings)
        read = {
            name: _columns(rows[:, 0], {f: rows[:, places.index(n)] for f, n in fields.items()})
            for name, fields in topics.items()
        }
        files.append({name: columns for name, columns in read.items() if len(columns["timestamp"])})
    request.warnings.append(
        "an export has no parameters: set gnss.position_delay as EKF2_GPS_DELAY was"
    )
    return px4.sensors_of(request, files, {})


def _is_text(column: list[str]) -> bool:
    """As in a column of someone's remarks."""
    return any(column) and not any(map(cells.is_value, column))


def _columns(t: Array, fields: dict[str, Array]) -> dict[str, Array]:
    """PlotJuggler leaves a topic's cells empty in the rows of the others."""
    own = ~np.isnan(list(fields.values())).all(axis=0)
    with np.errstate(over="ignore"):
        return {name: values[own] for name, values in ({"timestamp": t * 1e6} | fields).items()}


def _name(topic: str, instance: str | None) -> str:
    return f"{topic}:{(instance or '0').lstrip('0') or 0}".removesuffix(":0")
