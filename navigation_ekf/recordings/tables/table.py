"""Reading given columns from one table."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.tables import names, units
from navigation_ekf.recordings.tables.header import Header, read_header
from navigation_ekf.recordings.tables.rows import Field, read_rows


class Table(NamedTuple):
    rows: Array
    """One column for each that was asked for, with NaN for what is unknown."""
    warnings: list[str]


def read_table(path: Path, columns: Sequence[Column]) -> Table:
    """Read the named columns, in whichever order the file has them."""
    header, warnings = read_header(path, functools.partial(names.names_any, columns)), list[str]()
    found = {column: names.matches(column, header) for column in columns}
    for column in columns:
        if column.required and not found[column]:
            raise InputError(f"{header.place}: no column {column.name}; {header}")
    return Table(read_rows(header, to_fields(header, found, warnings), warnings), warnings)


def read_bare_table(path: Path, count: int) -> Table:
    """Read a file of exactly `count` columns, with or without a header."""
    header, warnings = read_header(path, lambda _: False), list[str]()
    if len(header.headings) < count or 2 * len(header.cells(count)) > len(header.rows):
        raise InputError(f"{path}: no rows of {count} numbers; {header}")
    return Table(read_rows(header, [*map(Field, range(count))], warnings), warnings)


def to_fields(
    header: Header, found: Mapping[Column, list[names.Match]], warnings: list[str], sensor: str = ""
) -> list[Field | None]:
    """Refuses what is ambiguous. An optional column in an unknown unit adds a warning."""
    if several := {column: some for column, some in found.items() if len(some) > 1}:
        ways = (
            " ".join(
                names.advice(sensor, column.name, header.label(match.place))
                for column, match in zip(several, way, strict=True)
            )
            for way in zip(*(some[:3] for some in several.values()), strict=False)
        )
        column, some = next(iter(several.items()))
        raise InputError(
            f"{header.place}: {len(some)} columns could be {column.name}; give {' or '.join(ways)}"
        )
    fields: list[Field | None] = []
    for column, some in found.items():
        fields.append(None)
        for place, unit, sign in some:
            if factor := units.factor(column.unit, unit) if unit and column.unit else 1.0:
                fields[-1] = Field(place, sign * factor, needed=column.required)
                continue
            choices = units.choices(column.unit)
            wish = names.advice(
                sensor, column.name, f"{header.label(place)}:{choices.split(',')[0]}"
            )
            fault = (
                f"{header.place}: the column {header.headings[place]!r:.40} is in {unit!r:.20}, "
                f"which is none of {choices}; give its true unit, as in {wish}"
            )
            if column.required:
                raise InputError(fault)
            warnings.append(f"{fault}; until then it is left out")
    return fields
