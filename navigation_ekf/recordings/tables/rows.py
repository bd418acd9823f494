"""Reading the numbers below a header.

NumPy parses a regular block of lines at once. Any other is gone through cell by cell, which also
finds the words for what is wrong with it.
"""

import functools
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.tables import cells, units
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.lines import blocks

_MOST_FAULTS = 0.1
"""If a larger share of the rows is at fault, the table was misunderstood rather than damaged."""
_WHOLE_ROW = -1


class Field(NamedTuple):
    """A column to be read."""

    place: int
    factor: float = 1.0
    parse: cells.Parser | None = None
    """For cells that are no plain numbers."""
    needed: bool = True


def read_rows(header: Header, fields: Sequence[Field | None], warnings: list[str]) -> Array:
    """A column for each field, with NaN for what is unknown. Faults are named in `warnings`."""
    found = {n: field for n, field in enumerate(fields) if field}
    parser, values, number = _Parser(header, list(found.values())), array("d"), 1
    for lines in blocks(header.path, warnings, header.progress):
        if body := lines[header.first_row :] if number == 1 else lines:
            if (some := parser.at_once(body)) is None:
                some = parser.one_by_one(body, number + len(lines) - len(body))
            # A row with not even a time is a spreadsheet's filler.
            some = some[~np.isnan(some).all(axis=1)]
            rows = np.full((len(some), len(fields)), np.nan)
            rows[:, list(found)] = some
            values.frombytes(rows.tobytes())
        number += len(lines)
    rows = np.frombuffer(values).reshape(-1, len(fields))
    warnings += parser.verdict(len(rows))
    for n, field in found.items():
        units.scale(rows[:, n], field.factor)
    return rows


class _Parser:
    def __init__(self, header: Header, fields: list[Field]) -> None:
        self._header, self._fields = header, fields
        self._places = [field.place for field in fields]
        self._mark = cells.decimal_mark_of([c for n in set(self._places) for c in header.cells(n)])
        self._needed = {field.place for field in fields if field.needed} | {_WHOLE_ROW}
        # Some tools leave off the empty cells at the end of a row.
        widths = sorted(map(len, header.rows))[: 2 + len(header.rows) // 20]
        self._usual_width = min([len(header.headings), *widths[-1:]])
        self._first_faults: dict[int, str] = {}
        self._faults: Counter[int] = Counter()

    def at_once(self, lines: list[str]) -> Array | None:
        """None unless each row has all its cells, and those that are wanted are plain numbers."""
        separator, text = self._header.separator, "".join(lines)
        if any(field.parse for field in self._fields) or '"' in text or "#" in text:
            return None
        delimiter = None if separator == " " else separator
        widths = {line.count(delimiter) + 1 if delimiter else len(line.split()) for line in lines}
        if widths != {len(self._header.headings)} or not text.endswith("\n"):
            return None
        whole = text
        if self._mark == ",":
            if separator == "," or "." in text:
                return None
            text = text.replace(",", ".")
        if delimiter:
            empty, filled = separator * 2, f"{separator}nan{separator}"
            text = text.replace(empty, filled).replace(empty, filled)
            text = text.replace(f"{separator}\n", f"{separator}nan\n")
        lines = lines if text is whole else text.split("\n")
        try:
            return np.loadtxt(lines, delimiter=delimiter, usecols=self._places, ndmin=2)
        except ValueError:
            return None

    def one_by_one(self, lines: list[str], first_number: int) -> Array:
        headings, to_number = self._header.headings, functools.partial(cells.to_number, self._mark)
        parsers = [(field.place, field.parse or to_number) for field in self._fields]
        values, width_before = [], len(headings)
        for number, line in enumerate(lines, first_number):
            row = cells.split(line, self._header.separator)
            is_header = row[1:] == headings[1:] and self._header.line is not None
            if not any(row) or cells.is_comment(row[0]) or is_header:
                continue
            if tear := self._tear(line, row, width_before):
                self._note(_WHOLE_ROW, f"line {number}: {tear}")
            width_before = len(row)
            row += [""] * (len(headings) - len(row))
            for place, parse in () if tear else parsers:
                try:
                    values.append(parse(row[place]))
                except ValueError as error:
                    fault = f"line {number}, column {headings[place]:.40}: {error}"
                    if isinstance(error, cells.AmbiguousError):
                        raise InputError(f"{self._header.path}, {fault}") from None
                    self._note(place, fault)
                    values.append(math.nan)
        return np.reshape(values, (-1, len(parsers)))

    def verdict(self, rows: int) -> Iterator[str]:
        """The warnings, unless there are too many faults to go on."""
        for place, count in self._faults.items():
            fault = f"{self._header.path}, {self._first_faults[place]}"
            fault += f"; {count} rows are like that" if count > 1 else ""
            if place in self._needed and (count > max(1, _MOST_FAULTS * rows) or count >= rows):
                raise InputError(fault)
            yield f"{fault}; {'left out' if place == _WHOLE_ROW else 'taken as unknown'}"

    def _tear(self, line: str, row: list[str], width_before: int) -> str:
        """What shows that a part of the row is lost, or that another has run into it."""
        width = len(self._header.headings)
        is_short = len(row) < min(self._usual_width, max(width_before, max(self._needed) + 1))
        if not line.endswith("\n") and (is_short or re.fullmatch(r"[-+]|.*\d[.,eE][-+]?", row[-1])):
            return "the last row is cut short"
        if not is_short and not any(row[width:]):
            return ""
        fault = f"{len(row)} cells, where {width} belong"
        if self._header.separator == "," and "." not in line and len(row) > width:
            fault += "; with decimal commas, separate the cells by semicolons"
        return fault

    def _note(self, place: int, fault: str) -> None:
        self._first_faults.setdefault(place, fault)
        self._faults[place] += 1
