"""Telling which heading of a table is one of our columns, and in which unit."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.tables import cells, units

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
    forms, found = (_forms(column, False), _forms(column, True)), {}
    for place, heading in enumerate(headings):
        name, unit, spellings = _spellings(heading, stem * (heading.lower()[:1] != column.name))
        for n, (key, set_off) in enumerate(spellings[: 1 if column.name == TIME.name else 2]):
            if key in forms[set_off]:
                rank = _OF_DEVICE if n else _OWN_NAME if name == column.name else _ALIAS
                found[place] = _Reading(rank, unit or forms[set_off][key])
                break
    return found


def names_any(columns: tuple[Column, ...], heading: str) -> bool:
    """As `candidates` for each, but quick: a file's first lines may have thousands of cells."""
    keys = _all_forms(columns)
    return any(key in keys for key, _ in _spellings(heading, "")[2]) and any(
        candidates(column, [heading]) for column in columns
    )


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


@functools.lru_cache(maxsize=1 << 14)
def _spellings(heading: str, stem: str) -> tuple[str, str, list[tuple[str, bool]]]:
    """Its name, its unit, and the name squashed, with its device and without."""
    name, unit = cells.name_and_unit(heading)
    name = f"{stem.lower()}_{name}" if stem and name in ("x", "y", "z") else name
    texts = dict.fromkeys((name, _DEVICES.sub("", name)))
    # A unit of one letter must be set off, or `timestamps` would be in seconds.
    return name, unit, [(squashed(text), bool(re.search(r"[\W_]\w$", text))) for text in texts]


@functools.cache
def _all_forms(columns: tuple[Column, ...]) -> set[str]:
    return {form for column in columns for form in _forms(column, True)}


@functools.cache
def _forms(column: Column, short_units_too: bool) -> dict[str, str]:
    """Each way to write the column, with the unit that it states."""
    names = [squashed(name) for name in (column.name, *column.aliases)]
    known = [u for u in units.SPELLINGS.get(column.unit, ()) if short_units_too or len(u) > 1]
    with_unit = {name + squashed(unit): unit for name in names for unit in known}
    return with_unit | {name: name if name in known else "" for name in names}
