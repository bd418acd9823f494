"""Finding the header of a CSV file, and in it the wanted columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.tables import cells, times, units
from navigation_ekf.recordings.tables.names import Match, match_column

MAX_LINES_ABOVE = 200


@dataclass(frozen=True)
class Layout:
    """How the rows of one file are written."""

    first_row: int
    """Index of the first line after the header."""
    separator: str
    headings: tuple[str, ...]
    """One for each cell of a row."""
    places: tuple[int | None, ...]
    """For each wanted column its cell, or None if the file lacks it."""
    least_cells: int
    """A row may stop here, since some tools leave off empty cells at its end."""
    decimal_mark: str = "."
    parsers: Mapping[int, Callable[[str], float]] = field(default_factory=dict)
    """By their place, for the cells that are no plain numbers."""
    factors: Mapping[int, float] = field(default_factory=dict)
    """By the number of the wanted column, what turns it into the wanted unit."""


@dataclass(frozen=True)
class Header:
    """The top of a file."""

    path: Path
    line: int
    first_row: int
    separator: str
    headings: tuple[str, ...]
    units: tuple[str, ...]
    """For each heading what a row of units has below it, if there is one."""
    rows: list[list[str]]
    """The first rows."""

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line + 1}"

    def cells(self, place: int) -> list[str]:
        """Those of the first rows that are filled."""
        return [row[place] for row in self.rows if place < len(row) and row[place]]

    def match(self, column: Column, stem: str = "") -> Match | None:
        return match_column(column, self.headings, self.units, self.place, stem)

    def layout(
        self,
        places: Sequence[int | None],
        needed: Collection[int] = (0,),
        parsers: Mapping[int, Callable[[str], float]] | None = None,
        factors: Mapping[int, float] | None = None,
    ) -> Layout:
        """`needed` are the places that each row must reach."""
        numbers = {place for place in places if place is not None} - set(parsers or ())
        mark = cells.decimal_mark_of(cell for place in numbers for cell in self.cells(place))
        start = self.first_row, self.separator, self.headings, tuple(places), max(needed) + 1
        return Layout(*start, mark, parsers or {}, factors or {})


def find_header(path: Path, lines: Sequence[str], is_known: Callable[[str], bool]) -> Header | None:
    """The line with the most known headings, perhaps below a title; else one above numbers."""
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    above_data = None
    for index, line in enumerate(lines[:MAX_LINES_ABOVE]):
        splits = {separator: _headings(line, separator) for separator in cells.SEPARATORS}
        if best[0] > 1 and _is_data(splits[best[2]], len(best[3])):
            break
        for separator, headings in splits.items():
            if any(map(_is_value, headings)) and _is_data(headings, len(headings)):
                continue
            if (found := sum(map(is_known, headings))) > best[0]:
                best = (found, index, separator, headings)
            below = cells.split("".join(lines[index + 1 : index + 2]), separator)
            if not above_data and len(headings) > 1 and _is_data(below, len(headings)):
                above_data = (0, index, separator, headings)
    is_sure = best[0] > 1 or (best[0] and above_data and _only_units(above_data[3]))
    _, index, separator, headings = best if is_sure or not above_data else above_data
    if not headings:
        return None
    rows = [cells.split(line, separator) for line in lines[index + 1 : index + 2]]
    has_units = bool(rows) and _is_row_of_units(rows[0], len(headings))
    stated = tuple(rows[0]) if has_units else ("",) * len(headings)
    first_row = index + 1 + has_units
    rows = _first_rows(lines[first_row:], separator)
    return Header(path, index, first_row, separator, tuple(headings), stated, rows)


def named_layout(path: Path, lines: Sequence[str], columns: Sequence[Column]) -> Layout:
    """The layout of a file that starts with `lines`, and has all of the required columns."""
    header = find_header(path, lines, lambda h: any(_names(column, h) for column in columns))
    matches = [header.match(column) if header else None for column in columns]
    if not header or not any(matches):
        raise no_header(path, lines, columns)
    needed = []
    for column, match in zip(columns, matches, strict=True):
        if column.required and not match:
            among = ",".join(header.headings)
            raise InputError(f"{header.place}: no column {column.name} among {among!r:.120}")
        needed += [match.place] if match and column.required else []
    factors = {n: match.factor for n, match in enumerate(matches) if match and match.factor}
    return header.layout([match.place if match else None for match in matches], needed, {}, factors)


def no_header(path: Path, lines: Sequence[str], columns: Sequence[Column]) -> InputError:
    start = next((line for line in lines if line.strip()), "")
    return InputError(
        f"{path}: no header with the columns {','.join(c.name for c in columns if c.required)}; "
        + (f"the file starts with {start!r:.60}" if start else "the file is empty")
    )


def bare_layout(path: Path, lines: Sequence[str], count: int) -> Layout:
    """The layout of a file of `count` columns of numbers, whatever stands above them."""
    for index, line in enumerate(lines[:MAX_LINES_ABOVE]):
        # The comma comes last, since with any other separator it is a decimal mark.
        for separator in (";", "\t", "|", " ", ","):
            row = cells.split(line, separator)
            row = row[:-1] if row[count:] == [""] else row
            if len(row) == count and all(map(cells.looks_like_number, row)):
                headings = tuple(str(place + 1) for place in range(count))
                rows = _first_rows(lines[index:], separator)
                header = Header(path, index, index, separator, headings, (), rows)
                return header.layout(range(count), range(count))
    raise InputError(f"{path}: no row of {count} numbers in the first {MAX_LINES_ABOVE} lines")


def _names(column: Column, heading: str) -> bool:
    return bool(match_column(column._replace(unit=""), [heading], [""], ""))


def _headings(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%\ufeff ")
    if separator == " ":
        line = " ".join(line.split()).replace(" (", "(").replace(" [", "[")
    return cells.split(line, separator)


def _first_rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    rows = (cells.split(line, separator) for line in lines[:MAX_LINES_ABOVE])
    return [row for row in rows if any(row) and not cells.is_comment(row[0])]


def _is_value(cell: str) -> bool:
    return cells.looks_like_number(cell) or times.is_moment(cell)


def _is_data(row: list[str], count: int) -> bool:
    return len(row) == count and 2 * sum(map(_is_value, row)) > sum(map(bool, row))


def _is_row_of_units(row: list[str], count: int) -> bool:
    has_units = any(map(units.is_unit, row)) or _only_units(row)
    return len(row) == count and not any(map(_is_value, row)) and has_units


def _only_units(row: list[str]) -> bool:
    return all(units.is_unit(cell) or not any(map(str.isalnum, cell)) for cell in row)
