"""Telling which heading of a table is one of our columns, and in which unit."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import cells, units

TIME = Column(
    "t",
    "s",
    aliases=(
        *("time", "timestamp", "stamp", "time_boot", "unix_time", "epoch", "seconds", "secs"),
        *("millis", "micros", "nanos", "datetime", "utc", "time_utc", "utc_time", "date"),
        *("elapsed", "elapsed_time", "seconds_elapsed", "sample_time", "gps_time"),
    ),
)

_DEVICES = re.compile(r"^(?:imu|gps|gnss|location|position|sensor|raw)_?")
_OWN_NAME, _OF_DEVICE, _ALIAS = range(3)


class Match(NamedTuple):
    """A heading that names a column."""

    place: int
    factor: float | None
    """Into the column's unit; None if no unit is stated."""
    sign: float = 1.0


class _Reading(NamedTuple):
    rank: int
    unit: str


def match_column(
    column: Column, headings: Sequence[str], below: Sequence[str], place: str, stem: str = ""
) -> Match | None:
    """`below` is the row of units. A bare `x` is read after `stem`, the name of its file."""
    found = candidates(column, headings, stem)
    best = [n for n in found if found[n].rank == min(reading.rank for reading in found.values())]
    if len(best) > 1 and column.name != TIME.name:
        raise InputError(
            f"{place}: {len(best)} columns could be {column.name}; choose with "
            + " or ".join(f"--column {column.name}={headings[n]:.40}" for n in best[:3])
        )
    for n in best:
        return Match(n, stated_factor(column, headings[n], found[n].unit or below[n], place))
    return None


def candidates(column: Column, headings: Sequence[str], stem: str = "") -> dict[int, _Reading]:
    """By their place, the headings that could be the column."""
    readings = (_read(column, heading, stem) for heading in headings)
    return {place: reading for place, reading in enumerate(readings) if reading}


def stated_factor(column: Column, heading: str, unit: str, place: str) -> float | None:
    """A column with no unit of its own takes any."""
    if not column.unit or not units.states_unit(unit):
        return None
    if factor := units.factor(column.unit, unit):
        return factor
    raise InputError(
        f"{place}: the column {heading!r:.40} is in {unit!r:.20}, which is none of "
        f"{units.choices(column.unit)}; give one with --column {column.name}=HEADER:UNIT"
    )


def squashed(name: str) -> str:
    """Without what tells `gyro_x`, `GyroX` and `gyro.x` apart."""
    return re.sub(r"[\W_]", "", name.lower())


def _read(column: Column, heading: str, stem: str) -> _Reading | None:
    name, unit = cells.name_and_unit(heading)
    name = f"{stem.lower()}_{name}" if name in ("x", "y", "z") and column.name != name else name
    plain = _DEVICES.sub("", name) if column.name != TIME.name else name
    for text in dict.fromkeys((name, plain)):
        # A unit of one letter must be set off, or `timestamps` would be in seconds.
        forms = _forms(column, bool(re.search(r"[\W_]\w$", text)))
        if (key := squashed(text)) in forms:
            rank = _OF_DEVICE if text != name else _OWN_NAME if name == column.name else _ALIAS
            return _Reading(rank, unit or forms[key])
    return None


@functools.cache
def _forms(column: Column, short_units_too: bool) -> dict[str, str]:
    """Each way to write the column, with the unit that it states."""
    names = [squashed(name) for name in (column.name, *column.aliases)]
    known = [u for u in units.SPELLINGS.get(column.unit, ()) if short_units_too or len(u) > 1]
    with_unit = {name + squashed(unit): unit for name in names for unit in known}
    return with_unit | {name: name if name in known else "" for name in names}
