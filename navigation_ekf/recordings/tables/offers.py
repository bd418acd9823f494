"""What one table has of each sensor, found by its headings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from navigation_ekf.conversions.declaration import Column, Sensor
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Progress
from navigation_ekf.recordings.tables import cells, times
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.names import TIME, Match, candidates, names_any, stated_factor
from navigation_ekf.recordings.tables.table import read_layout
from navigation_ekf.recordings.tables.wishes import Wish, wished


class Part(NamedTuple):
    """Columns that come together: a sensor, or the gyros or accelerometers of the IMU."""

    sensor: str
    columns: tuple[Column, ...]

    @property
    def needed(self) -> tuple[Column, ...]:
        return tuple(column for column in self.columns if column.required) or self.columns[:2]


GYRO, ACCEL = (Part("imu", SENSORS["imu"].table.columns[n : n + 3]) for n in (0, 3))
PARTS = (GYRO, ACCEL, *(Part(n, s.table.columns) for n, s in SENSORS.items() if n != "imu"))
_ALL_COLUMNS = (TIME, *(column for part in PARTS for column in part.columns))


@dataclass
class Offer:
    """One part's samples in one file. Values are in our units where the file states its own."""

    path: Path
    t: Array
    values: Array
    t_heading: str
    t_is_stated: bool
    headings: dict[str, str]
    """By our column's name."""
    stated: set[str]
    """The columns whose unit is stated."""


class Plan:
    """The columns of one table, before it is read."""

    def __init__(self, header: Header, wishes: Sequence[Wish]) -> None:
        self.header, self._wishes = header, wishes
        self._doubts: dict[Part, InputError] = {}
        """A heading that is ambiguous, or in no known unit, matters only if its part is read."""
        self.matches = {part: self._match(part) for part in PARTS}
        own_time = self._match_time()
        self.time = {p: wished(wishes, p.sensor, TIME, header) or own_time for p in PARTS}

    def lacks(self, part: Part) -> list[str]:
        names = [column.name for column in part.needed if column.name not in self.matches[part]]
        return names if self.time[part] else [TIME.name, *names]

    def parts(self) -> list[Part]:
        return [part for part in PARTS if not self.lacks(part)]

    def read(
        self, parts: Sequence[Part], progress: Progress, notes: list[str], warnings: list[str]
    ) -> dict[Part, Offer]:
        header = self.header
        for part in filter(self._doubts.get, parts):
            raise self._doubts[part]
        clocks = {part: match for part in parts if (match := self.time[part])}
        matches = {p: [self.matches[p].get(column.name) for column in p.columns] for p in parts}
        flat = [*dict.fromkeys(clocks.values()), *(m for part in parts for m in matches[part])]
        needed = [m.place for m in clocks.values()]
        needed += [self.matches[p][c.name].place for p in parts for c in p.columns if c.required]
        starts = {m.place: next(iter(header.cells(m.place)), "") for m in clocks.values()}
        parsers = {n: times.moment_parser(c) for n, c in starts.items() if times.is_moment(c)}
        factors = {
            n: m.sign * (m.factor or 1) for n, m in enumerate(flat) if m and m.place not in parsers
        }
        layout = header.layout([m.place if m else None for m in flat], needed, parsers, factors)
        rows, unused, found = read_layout(header.path, layout, progress)
        warnings += found
        # Those of a sensor that the user left out are no news.
        known = {header.headings[m.place] for p in self.parts() for m in self.matches[p].values()}
        if unused := [heading for heading in unused if heading not in known]:
            notes.append(f"{header.path}: columns not used: {', '.join(unused):.200}")
        if len(rows) > 2 and np.mean(rows[1:, 0] < rows[:-1, 0]) > 0.9:
            notes.append(f"{header.path}: the newest row is first; read from the end")
            rows = rows[::-1]
        end, values = len(set(clocks.values())), {}
        for part in parts:
            end += len(part.columns)
            values[part] = rows[:, end - len(part.columns) : end]
        offers = {}
        for part, chosen in _rows_of_each(values).items():
            clock, named = clocks[part], self.matches[part]
            t = rows[chosen, flat.index(clock)]
            offers[part] = Offer(
                header.path,
                times.past_midnight(t) if _is_time_of_day(starts[clock.place]) else t,
                values[part][chosen],
                header.headings[clock.place],
                bool(clock.factor) or clock.place in parsers,
                {name: header.headings[match.place] for name, match in named.items()},
                {name for name, match in named.items() if match.factor},
            )
        return offers

    def _match(self, part: Part) -> dict[str, Match]:
        sensor, header = SENSORS[part.sensor], self.header
        asked = {c.name: wished(self._wishes, sensor.name, c, header) for c in part.columns}
        # A `speed` or a `heading` is mostly the receiver's, so it takes more than that word.
        meant = _is_named_after(header.path, sensor) or any(asked[c.name] for c in part.needed)
        stem = header.path.stem.strip("0123456789_- ")
        found = {}
        for column in part.columns:
            after_sensor = f"{sensor.name}_{column.name}"
            if meant or sensor.name == "airspeed":
                named = column._replace(aliases=(*column.aliases, after_sensor))
            else:
                named = column._replace(name=after_sensor, aliases=())
            try:
                if match := asked[column.name] or header.match(named, stem):
                    found[column.name] = match
            except InputError as error:
                found[column.name] = Match(0, None)
                self._doubts.setdefault(part, error)
        return found

    def _match_time(self) -> Match | None:
        """Of several, the one that rises most steadily: another may be a date or a receiver's."""
        header = self.header
        found = candidates(TIME, header.headings)
        if not found or wished(self._wishes, "", TIME, header):
            return None
        place = min(found, key=lambda n: (found[n].rank, -_steadiness(header.cells(n)), n))
        unit = found[place].unit or header.units[place]
        if any(map(times.is_moment, header.cells(place)[:1])):
            return Match(place, None)
        return Match(place, stated_factor(TIME, header.headings[place], unit, header.place))


def is_known(heading: str, wishes: Sequence[Wish]) -> bool:
    return any(wish.find([heading]) for wish in wishes) or names_any(_ALL_COLUMNS, heading)


def require_own_columns(plan: Plan) -> None:
    """A file that has one of our names, such as `mag.csv`, must have its columns."""
    name = plan.header.path.name.lower()
    own = [part for part in PARTS if SENSORS[part.sensor].table.file == name]
    if own and not set(own) & set(plan.parts()):
        lacks = plan.lacks(own[0])
        raise InputError(
            f"{plan.header.place}: no column {lacks[0]} among "
            f"{','.join(plan.header.headings)!r:.300}; give {way_on(lacks)}"
        )


def way_on(names: Sequence[str]) -> str:
    return " ".join(f"--column {name}=HEADER" for name in dict.fromkeys(names))


def _is_named_after(path: Path, sensor: Sensor) -> bool:
    name = path.name.lower()
    return name == sensor.table.file or bool(re.search(sensor.name_has, name))


def _is_time_of_day(cell: str) -> bool:
    return times.is_moment(cell) and cell[:3].count(":") == 1


def _steadiness(column: list[str]) -> float:
    """The share of steps that go the same way, in tenths."""
    try:
        dated = bool(column) and times.is_moment(column[0])
        mark = cells.decimal_mark_of(column)
        parse = times.moment_parser(column[0]) if dated else lambda c: cells.to_number(c, mark)
        t = np.array([parse(cell) for cell in column[:-1]])
    except ValueError:
        return -1.0
    return round(abs(float(np.sign(np.diff(t[np.isfinite(t)])).sum())) / max(len(t) - 1, 1), 1)


def _rows_of_each(values: dict[Part, Array]) -> dict[Part, Any]:
    """An index for each: sensors that share a table leave their cells empty in other rows."""
    filled = {p: ~np.isnan(v[:, : len(p.needed)]).all(axis=1) for p, v in values.items()}
    if GYRO in filled and ACCEL in filled:
        either = filled[GYRO] | filled[ACCEL]
        if 2 * np.count_nonzero(filled[GYRO] & filled[ACCEL]) > either.sum() or not (
            filled[GYRO].any() and filled[ACCEL].any()
        ):
            filled[GYRO] = filled[ACCEL] = either
    # A row with no values at all is the first sensor's, and says that it has no reading.
    first, empty = next(iter(filled)).sensor, ~np.any(list(filled.values()), axis=0)
    chosen = {p: rows | empty if p.sensor == first else rows for p, rows in filled.items()}
    return {
        part: slice(None) if rows.all() else rows
        for part, rows in chosen.items()
        if part.sensor == first or rows.any()
    }
