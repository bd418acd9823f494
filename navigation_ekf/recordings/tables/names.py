"""Which heading of a table is one of our columns: by its name, or as `--column` says."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.recordings.recording import option
from navigation_ekf.recordings.tables import cells, units
from navigation_ekf.recordings.tables.header import Header

TIME = Column(
    "t",
    "s",
    aliases=(
        *("time", "timestamp", "stamp", "time_boot", "unix_time", "epoch", "seconds", "secs"),
        *("millis", "micros", "nanos", "datetime", "utc", "time_utc", "utc_time", "date"),
        *("elapsed", "elapsed_time", "seconds_elapsed", "sample_time", "gps_time"),
        "time_since_start",
    ),
)

_DEVICE = re.compile(r"^(?:imu|gps|gnss|location|position|sensor|raw)\d?_?|^.*(?:::|[./])(?=\w)")
"""What may stand before a name, as in `GPS Lat` or `RX1::Pos::latitude`."""
_TAG = re.compile(r"(?<=lat|lon|lng|alt|ude|ght)_?(?:\d|gps|gnss|a?msl|wgs84|ellipsoid)$")
"""What may follow a coordinate's name, as in `lat2` or `Altitude MSL`."""
_OWN_NAME, _OF_DEVICE, _ALIAS, _TAGGED = range(4)


class Match(NamedTuple):
    """A heading that names a column."""

    place: int
    unit: str = ""
    """As the table or the user states it."""
    sign: float = 1.0


def matches(column: Column, header: Header, stem: str = "") -> list[Match]:
    """The headings that fit best. A bare `x` is read after `stem`, the name of its file."""
    found = {}
    for place, heading in enumerate(header.headings):
        name, unit = _name_and_unit(heading)
        name, is_tagged = _TAG.subn("", name)
        name = f"{stem}_{name}" if name in ("x", "y", "z") and name != column.name else name
        for n, spelling in enumerate(_spellings(name)[: 1 if column.name == TIME.name else 2]):
            # A unit of one letter must be set off, or `timestamps` would be in seconds.
            forms = _forms(column, bool(re.search(r"[\W_]\w$", name)))
            if spelling in forms:
                rank = _OF_DEVICE if n else _OWN_NAME if name == column.name else _ALIAS
                # Phones call the acceleration without gravity linear, or the user's.
                rank += ("linear" in name or "user" in name) + _TAGGED * is_tagged
                found[_match(place, unit or forms[spelling] or header.units[place])] = rank
                break
    return [match for match, rank in found.items() if rank == min(found.values())]


def asked(text: str, column: Column, header: Header) -> list[Match]:
    """What `HEADER[:UNIT]` means in this table. A heading may itself have a colon or a minus."""
    start, colon, end = text.rpartition(":")
    labels = [header.label(place) for place in range(len(header.headings))]
    for label, unit in [(start, end)] * bool(colon and text not in labels) + [(text, "")]:
        for wanted, sign in ((label, 1.0), (label.removeprefix("-"), -1.0)):
            for same in (str.strip, str.casefold, lambda heading: _name_and_unit(heading)[0]):
                for place in (n for n, own in enumerate(labels) if same(own) == same(wanted)):
                    name, own_unit = _name_and_unit(header.headings[place])
                    last = name.rpartition("_")[2]
                    last = last if len(last) > 1 and units.factor(column.unit, last) else ""
                    return [_match(place, unit or own_unit or header.units[place] or last, sign)]
    return []


def advice(sensor: str, name: str, text: str) -> str:
    """The option that names a column. Its sensor goes first only where others have that name."""
    owners = [s for s in SENSORS.values() if name in (c.name for c in (TIME, *s.table.columns))]
    start = f"{sensor}." if sensor and len(owners) > 1 else ""
    return option("--column", f"{start}{name}={text}")


def names_any(columns: Sequence[Column], heading: str) -> bool:
    """Quick, since the first lines of a file may have thousands of cells."""
    return not _all_forms(tuple(columns)).isdisjoint(_spellings(_name_and_unit(heading[:200])[0]))


def _match(place: int, unit: str, sign: float = 1.0) -> Match:
    return Match(place, unit if units.states_unit(unit) else "", sign)


@functools.lru_cache(maxsize=1 << 14)
def _name_and_unit(heading: str) -> tuple[str, str]:
    """Turn a heading such as `Sigma N [m]` into ("sigma_n", "m")."""
    text = re.sub(r"\[(\d)\](?=\.)", r"\1", cells.plain(heading))  # the instance in `GPS[0].Lat`
    name, _, unit = text.lstrip("#%\ufeff ").replace("[", "(").partition("(")
    return re.sub(r"(?<=\w)[-\s]+(?=\w)", "_", name.strip("' ")), unit.strip(")]:' ")


@functools.lru_cache(maxsize=1 << 14)
def _spellings(name: str) -> tuple[str, str]:
    """With its device and without."""
    return _squashed(name), _squashed(_DEVICE.sub("", name))


def _squashed(name: str) -> str:
    """Without what tells `gyro_x`, `GyroX` and `gyro.x` apart."""
    return re.sub(r"[\W_]", "", name.lower())


@functools.cache
def _all_forms(columns: tuple[Column, ...]) -> set[str]:
    return {form for column in columns for form in _forms(column, False)}


@functools.cache
def _forms(column: Column, short_units_too: bool) -> dict[str, str]:
    """Each way to write the column, with the unit that it states."""
    names = [_squashed(name) for name in (column.name, *column.aliases)]
    known = [u for u in units.SPELLINGS.get(column.unit, ()) if short_units_too or len(u) > 1]
    with_unit = {n + word + _squashed(u): u for n in names for word in ("", "in") for u in known}
    return with_unit | {name: name if name in known else "" for name in names}
