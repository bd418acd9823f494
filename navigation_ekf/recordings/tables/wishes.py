"""What `--column NAME=HEADER[:UNIT]` says."""

from collections.abc import Sequence
from typing import NamedTuple

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.settings.parameters import nearest
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.tables import cells, units
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.names import TIME, Match, stated_factor

_NAMES = {
    name: None
    for sensor in SENSORS.values()
    for column in (TIME, *sensor.table.columns)
    for name in (column.name, f"{sensor.name}.{column.name}")
}


class Wish(NamedTuple):
    """`name` is one of our columns, perhaps after its sensor: `gx`, `mag.t`."""

    name: str
    text: str

    def __str__(self) -> str:
        return f"--column {self.name}={self.text:.80}"

    def find(self, headings: Sequence[str]) -> tuple[int, str, float] | None:
        """The heading's place, the unit, and the sign. A heading may itself have a colon."""
        start, colon, end = self.text.rpartition(":")
        for text, unit in [(self.text, "")] + [(start, end)] * bool(colon):
            for wanted, sign in ((text, 1.0), (text.removeprefix("-"), -1.0)):
                for same in (str.strip, str.casefold, lambda h: cells.name_and_unit(h)[0]):
                    places = [n for n, h in enumerate(headings) if same(h) == same(wanted)]
                    if places and (sign < 0 or not text.startswith("-") or text in headings):
                        return places[0], unit, sign
        return None


def parse_wishes(texts: Sequence[str]) -> list[Wish]:
    wishes = []
    for text in texts:
        name, _, heading = text.partition("=")
        wish = Wish(name.strip().lower(), heading.strip())
        if not wish.text:
            raise InputError(f"--column {text:.80}: expected such as gx=rollrate:deg/s")
        if wish.name not in _NAMES:
            plain = ", ".join(name for name in _NAMES if "." not in name)
            raise InputError(f"{wish}: our columns are {plain}{nearest(wish.name, _NAMES)}")
        wishes.append(wish)
    return wishes


def wished(wishes: Sequence[Wish], sensor: str, column: Column, header: Header) -> Match | None:
    """The last wish for the column that this file can meet; one that names the sensor wins."""
    for name in (f"{sensor}.{column.name}", column.name):
        for wish in reversed(wishes):
            if wish.name == name and (found := wish.find(header.headings)):
                place, unit, sign = found
                heading = header.headings[place]
                own = cells.name_and_unit(heading)[1] or header.units[place]
                own = own if units.states_unit(own) else _unit_in_name(column, heading)
                return Match(place, stated_factor(column, heading, unit or own, str(wish)), sign)
    return None


def _unit_in_name(column: Column, heading: str) -> str:
    last = cells.name_and_unit(heading)[0].rpartition("_")[2]
    return last if len(last) > 1 and units.factor(column.unit, last) else ""
