"""What one table has of each sensor, found by its headings."""

import contextlib
import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.recording import Request
from navigation_ekf.recordings.tables import cells, names
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.names import TIME, Match
from navigation_ekf.recordings.tables.rows import Field, read_rows
from navigation_ekf.recordings.tables.table import to_fields

DAY_S = 86400


class Part(NamedTuple):
    """Columns that come together: a sensor, or the gyros or accelerometers of the IMU."""

    sensor: str
    columns: tuple[Column, ...]

    @property
    def needed(self) -> tuple[Column, ...]:
        """A fix can do without its height, and a velocity without its vertical part."""
        required = tuple(column for column in self.columns if column.required)
        return self.columns[:2] if self.sensor == "fix" or not required else required


GYRO, ACCEL = (Part("imu", SENSORS["imu"].table.columns[n : n + 3]) for n in (0, 3))
GRAVITY = Part("imu", tuple(Column(f"gravity_{axis}", "m/s²") for axis in "xyz"))
"""Phones save it apart from the rest of the acceleration."""
_AIDS = [Part(name, sensor.table.columns) for name, sensor in SENSORS.items() if name != "imu"]
PARTS = (GYRO, ACCEL, GRAVITY, *_AIDS)
ALL_COLUMNS = (TIME, *(column for part in PARTS for column in part.columns))


@dataclass
class Offer:
    """One part's samples in one file. They are in our units where the file states its own."""

    path: Path
    rows: Array
    """`t`, and the part's columns."""
    headings: dict[str, str]
    """By our column's name."""
    stated: set[str]
    """The columns whose unit is stated."""


class Plan:
    """The columns of one table, before it is read. `wishes` are the pairs of `--column`."""

    def __init__(self, header: Header, wishes: Sequence[tuple[str, str]]) -> None:
        self.header, self._wishes = header, wishes
        time = _time(header)
        self._matches = {
            part: {TIME: self._asked(part, TIME) or time} | self._match(part) for part in PARTS
        }
        self.parts = [part for part in PARTS if not self.lacks(part)]

    def lacks(self, part: Part) -> list[str]:
        """Nothing if the part can be read, and else all that it should have."""
        missing = [column for column, some in self._matches[part].items() if not some]
        is_whole = {TIME, *part.needed}.isdisjoint(missing)
        return [] if is_whole else [c.name for c in missing if c.required or c in part.needed]

    def read(self, parts: list[Part], request: Request) -> dict[Part, Offer]:
        header = self.header
        fields = {part: self._fields(part, request.warnings) for part in parts}
        flat = list(dict.fromkeys(field for some in fields.values() for field in some))
        rows = read_rows(header, flat, request.warnings)
        # Those of a sensor that the user left out are no news.
        known = {m.place for part in self.parts for s in self._matches[part].values() for m in s}
        if unused := [h for place, h in enumerate(header.headings) if h and place not in known]:
            request.notes.append(f"{header.path}: columns not used: {', '.join(unused):.200}")
        if len(rows) > 2 and np.mean(rows[1:, 0] < rows[:-1, 0]) > 0.9:
            request.notes.append(f"{header.path}: the newest row is first; read from the end")
            rows = rows[::-1]
        own = {part: rows[:, [*map(flat.index, fields[part])]] for part in parts}
        offers = {}
        for part, chosen in _rows_of_each(own).items():
            some = own[part] if chosen.all() else own[part][chosen]
            found = {c.name: s[0] for c, s in self._matches[part].items() if s}
            stated = {name for name, match in found.items() if match.unit}
            if (clock := fields[part][0]) and clock.parse:
                stated.add(TIME.name)
                of_day = np.abs(some[:, 0]) <= DAY_S  # these start again at midnight
                some[of_day, 0] = np.unwrap(some[of_day, 0], period=DAY_S)
            headings = {name: header.label(match.place) for name, match in found.items()}
            offers[part] = Offer(header.path, some, headings, stated)
        return offers

    def _fields(self, part: Part, warnings: list[str]) -> list[Field | None]:
        found = dict(self._matches[part])
        place = found[TIME][0].place
        if parse := self.header.moments(place):
            del found[TIME]
        fields = to_fields(self.header, found, warnings, part.sensor)
        return [Field(place, parse=parse), *fields] if parse else fields

    def _asked(self, part: Part, column: Column) -> list[Match]:
        """The last wish for the column that this file can meet; one that names the sensor wins."""
        keys = [f"{part.sensor}.{column.name}"]
        # A bare `x` is the odometry's, unless the file is the pose's.
        owners = (own for own in PARTS if column.name in (c.name for c in own.needed))
        if next(owners, part) == part or self._is_named_after(part):
            keys.append(column.name)
        texts = (text for key in keys for name, text in reversed(self._wishes) if name == key)
        return next(filter(None, (names.asked(text, column, self.header) for text in texts)), [])

    def _is_named_after(self, part: Part) -> bool:
        sensor, name = SENSORS[part.sensor], self.header.name.name
        return name == sensor.table.file or bool(sensor.topics and re.search(sensor.name_has, name))

    def _is_of_gyros(self, part: Part, column: Column) -> bool:
        is_alias = part != GYRO and column.name in GYRO.columns[2].aliases
        return is_alias and all(self._match(GYRO).values())

    def _match(self, part: Part) -> dict[Column, list[Match]]:
        sensor, name = SENSORS[part.sensor], self.header.name
        found = {column: self._asked(part, column) for column in part.columns}
        # A `speed` or a `heading` is mostly the receiver's, so it takes more than that word.
        meant = self._is_named_after(part) or any(map(found.get, part.needed))
        for column in part.columns:
            after_sensor = f"{sensor.name}_{column.name}"
            # Beside the gyros, a `yaw_rate` is theirs.
            if sensor.name == "airspeed" or (meant and not self._is_of_gyros(part, column)):
                named = column._replace(aliases=(*column.aliases, after_sensor))
            else:
                named = column._replace(name=after_sensor, aliases=())
            stem = name.stem.strip("0123456789_- ")
            found[column] = found[column] or names.matches(named, self.header, stem)
        # The axes of a sensor share a unit, so one that is stated holds for those that have none.
        axes = [column for column in part.columns[:3] if column.unit == part.columns[0].unit]
        unit = next((match.unit for axis in axes for match in found[axis] if match.unit), "")
        return found | {a: [m._replace(unit=m.unit or unit) for m in found[a]] for a in axes}


def _time(header: Header) -> list[Match]:
    """Of several, the one that rises most steadily: another may be a date or a receiver's."""
    dated = (Match(n) for n in range(len(header.headings)) if header.moments(n))
    found = names.matches(TIME, header) or list(dated)
    return [max(found, key=lambda m: _steadiness(header, m.place))] if found[1:] else found


def _steadiness(header: Header, place: int) -> float:
    """The share of the rows that step the same way, in tenths. A bad cell does not count."""
    column, t = header.cells(place), []
    to_number = functools.partial(cells.to_number, cells.decimal_mark_of(column))
    parse = header.moments(place) or to_number
    for cell in column:
        with contextlib.suppress(ValueError):
            t.append(parse(cell))
    steps = np.sign(np.diff([value for value in t if abs(value) < 1e30]))
    return round(abs(steps.sum()) / max(len(header.rows) - len(column) + len(t) - 1, 1), 1)


def _rows_of_each(rows: dict[Part, Array]) -> dict[Part, Any]:
    """A mask for each: sensors that share a table leave their cells empty in other rows."""
    filled = {p: ~np.isnan(v[:, 1 : 1 + len(p.needed)]).all(axis=1) for p, v in rows.items()}
    if GYRO in filled and ACCEL in filled:
        gyro, accel = filled[GYRO], filled[ACCEL]
        if 2 * np.sum(gyro & accel) > np.sum(gyro | accel) or not (gyro.any() and accel.any()):
            filled[GYRO] = filled[ACCEL] = gyro | accel
    # A row with no values at all is the first sensor's, and says that it has no reading.
    first, empty = next(iter(filled)).sensor, ~np.any(list(filled.values()), axis=0)
    chosen = {p: mask | empty if p.sensor == first else mask for p, mask in filled.items()}
    return {part: mask for part, mask in chosen.items() if part.sensor == first or mask.any()}
