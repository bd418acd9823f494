"""Reading given columns from one table."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.tables import names, units
from navigation_ekf.recordings.tables.header import Header, read_header
from navigation_ekf.recordings.tables.rows import Field, read_rows


def read_table(path: Path, columns: Sequence[Column], warnings: list[str]) -> Array:
    """The named columns, in whichever order the file has them, with NaN for what is unknown."""
    header = read_header(path, functools.partial(names.names_any, columns))
    found = {column: names.matches(column, header) for column in columns}
    for column in columns:
        if column.required and not found[column]:
            raise InputError(f"{header.place}: no column {column.name}; {header}")
    return read_rows(header, to_fields(header, found, warnings), warnings)


def read_bare_table(path: Path, count: int, warnings: list[str]) -> Array:
    """Read a file of exactly `count` columns, with or without a header."""
    header = read_header(path, lambda _: False)
    if len(header.headings) < count or 2 * len(header.cells(count)) > len(header.rows):
        raise InputError(f"{path}: no rows of {count} numbers; {header}")
    return read_rows(header, [*map(Field, range(count))], warnings)


def to_fields(
    header: Header, found: Mapping[Column, list[names.Match]], warnings: list[str], sensor: str = ""
) -> list[Field | None]:
    """Refuses what is ambiguous. An optional column in an unknown unit adds a warning."""

    def advice(column: Column, match: names.Match, unit: str = "") -> str:
        # The sensors of a table share its time.
        owner = "" if column == names.TIME else sensor
        return names.advice(owner, column.name, header.label(match.place) + unit)

    if several := {column: some[:3] for column, some in found.items() if len(some) > 1}:
        ways = (" ".join(map(advice, several, way)) for way in zip(*several.values(), strict=False))
        first = next(iter(several))
        fault = f"{len(found[first])} columns could be {first.name}"
        raise InputError(f"{header.place}: {fault}; give {' or '.join(ways)}")
    fields: dict[Column, Field | None] = dict.fromkeys(found)
    wrong = {}
    for column, (place, unit, sign) in ((c, some[0]) for c, some in found.items() if some):
        if factor := units.factor(column.unit, unit) if unit and column.unit else 1.0:
            fields[column] = Field(place, sign * factor, needed=column.required)
        else:
            wrong[column] = found[column][0]
    if wrong:
        column, (place, unit, _) = next(iter(wrong.items()))
        # One piece of advice for all of them, so that following it once is enough.
        wishes = (advice(c, m, f":{units.choices(c.unit)[0]}") for c, m in wrong.items())
        fault = (
            f"{header.place}: the column {header.headings[place]!r:.40} is in {unit!r:.20}, which "
            f"is none of {', '.join(units.choices(column.unit))}; give its true unit, as in "
        ) + " ".join(wishes)
        if any(own.required for own in wrong):
            raise InputError(fault)
        warnings.append(f"{fault}; until then it is left out")
    return list(fields.values())
