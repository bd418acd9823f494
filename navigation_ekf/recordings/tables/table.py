"""Reading a table of numbers from a CSV file.

The file is taken in blocks. NumPy parses a regular block at once; any other is gone through cell
by cell, which also finds the words for what is wrong with it.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Progress
from navigation_ekf.recordings.tables import cells, units
from navigation_ekf.recordings.tables.header import (
    MAX_LINES_ABOVE,
    Layout,
    bare_layout,
    named_layout,
)
from navigation_ekf.text import open_text, refuse_pointer

MAX_LINE_CHARACTERS = 200_000

_BLOCK_CHARACTERS = 1 << 18
# Zeros are what a file system leaves after a power loss; DOS tools end a file with Ctrl-Z.
_PADDING = "\0\x1a"


class Table(NamedTuple):
    """The numbers of a file."""

    rows: Array
    """One column for each that was asked for, with NaN for what is unknown."""
    unused: list[str]
    """The headings of the file's other columns."""
    warnings: list[str]


def read_table(path: Path, columns: Sequence[Column], progress: Progress | None = None) -> Table:
    """Read the named columns, in whichever order the file has them."""
    return read_layout(path, named_layout(path, first_lines(path), columns), progress)


def read_bare_table(path: Path, count: int) -> Table:
    """Read a file of exactly `count` columns, with or without a header."""
    return read_layout(path, bare_layout(path, first_lines(path), count), None)


def first_lines(path: Path) -> list[str]:
    """Enough to find the header in, and to see how the rows are written."""
    lines: list[str] = []
    with _opened(path) as file:
        for block in _blocks(path, file):
            if len(lines := lines + block) >= 2 * MAX_LINES_ABOVE:
                break
    return lines[: 2 * MAX_LINES_ABOVE]


def read_layout(path: Path, layout: Layout, progress: Progress | None) -> Table:
    parser, above = _Parser(path, layout), layout.first_row
    with _opened(path) as file:
        size = max(path.stat().st_size, 1)
        for lines in _blocks(path, file):
            parser.add(lines[above:])
            above = max(above - len(lines), 0)
            if progress:
                progress(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size)
    return parser.finish()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    try:
        refuse_pointer(path)
        with open_text(path) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def _blocks(path: Path, file: TextIO) -> Iterator[list[str]]:
    """The file's lines, many at a time."""
    rest, count = "", 0
    while text := file.read(_BLOCK_CHARACTERS):
        if not count and text.startswith("PK\x03\x04"):
            raise InputError(f"{path}: a spreadsheet or an archive, not text; save it as CSV")
        lines = (rest + text).split("\n")
        if lines[-1].endswith(tuple(_PADDING)):
            lines[-1] = lines[-1].rstrip(_PADDING) + "\0"
        if max(map(len, lines)) > MAX_LINE_CHARACTERS:
            number = count + [len(line) > MAX_LINE_CHARACTERS for line in lines].index(True) + 1
            raise InputError(
                f"{path}, line {number}: longer than the limit of {MAX_LINE_CHARACTERS} characters"
            )
        rest = lines.pop()
        count += len(lines)
        if len(text) < _BLOCK_CHARACTERS:
            lines, rest = [*lines, rest.rstrip(_PADDING)], ""
        yield lines
    if rest:
        yield [rest.rstrip(_PADDING)]


class _Parser:
    """Collects rows. It holds the newest one back, as the last of a file may be cut short."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.layout = layout
        self._path = path
        self._places = [place for place in layout.places if place is not None]
        self._parts: list[Array] = []
        self._lines_done = layout.first_row
        self._held: list[str] = []
        self._line_before = ""

    def add(self, lines: list[str]) -> None:
        lines = self._held + lines
        last = next((i for i in reversed(range(len(lines))) if lines[i].strip()), len(lines))
        lines, self._held = lines[:last], lines[last : last + _BLOCK_CHARACTERS]
        if lines:
            rows = self._parse_regular(lines)
            self._parts.append(self._parse_each(lines) if rows is None else rows)
            self._lines_done += len(lines)
            self._line_before = lines[-1]

    def finish(self) -> Table:
        warnings = []
        if self._held and self._is_cut_short(self._held[0], ended=len(self._held) > 1):
            place = f"{self._path}, line {self._lines_done + 1}"
            warnings.append(f"{place}: the last row is cut short, and was left out")
        else:
            self._parts.append(self._parse_each(self._held[:1]))
        # A row with not even a time is a spreadsheet's filler.
        for n, part in enumerate(self._parts):
            if (empty := np.isnan(part).all(axis=1)).any():
                self._parts[n] = part[~empty]
        rows = np.full((sum(map(len, self._parts)), len(self.layout.places)), np.nan)
        found = [i for i, place in enumerate(self.layout.places) if place is not None]
        end = len(rows)
        while self._parts:
            part = self._parts.pop()
            rows[end - len(part) : end, found] = part
            end -= len(part)
        for column, factor in self.layout.factors.items():
            units.scale(rows[:, column], factor)
        headings = enumerate(self.layout.headings)
        return Table(rows, [h for i, h in headings if h and i not in self._places], warnings)

    def _is_cut_short(self, line: str, ended: bool) -> bool:
        row = cells.split(line, self.layout.separator)
        if self._is_no_data(row):
            return False
        usual = len(cells.split(self._line_before, self.layout.separator))
        if len(row) < max(self.layout.least_cells, min(usual, len(self.layout.headings))):
            return True
        if ended:
            return False
        # With all its cells, the row can still have been cut inside the last one.
        if not row[-1]:
            return len(row) == self.layout.least_cells
        return len(row) - 1 in self._places and cells.is_unfinished(row[-1])

    def _parse_regular(self, lines: list[str]) -> Array | None:
        """All rows at once, or None unless each has all its cells and they are plain numbers."""
        separator, text = self.layout.separator, "\n".join(lines)
        gaps = len(lines) * (len(self.layout.headings) - 1)
        if '"' in text or "#" in text or not text.strip():
            return None
        if separator != " " and text.count(separator) != gaps:
            return None
        plain = text
        if self.layout.decimal_mark == ",":
            if separator == "," or "." in text:
                return None
            plain = plain.replace(",", ".")
        if separator != " ":
            empty, filled = separator * 2, f"{separator}nan{separator}"
            plain = plain.replace(empty, filled).replace(empty, filled)
            plain = f"{plain}\n".replace(f"{separator}\n", f"{separator}nan\n")[:-1]
        # Cells that are not wanted may hold text, but are parsed so that NumPy counts them.
        others = set(range(len(self.layout.headings))) - set(self._places)
        converters: Any = {**dict.fromkeys(others, len), **self.layout.parsers}
        try:
            rows = np.loadtxt(
                lines if plain == text else plain.split("\n"),
                delimiter=None if separator == " " else separator,
                converters=converters or None,
                encoding=None,
                comments=None,
                ndmin=2,
            )
        except (ValueError, IndexError):
            return None
        return rows[:, self._places] if rows.shape[1] == len(self.layout.headings) else None

    def _parse_each(self, lines: list[str]) -> Array:
        rows = []
        for number, line in enumerate(lines, self._lines_done + 1):
            row = cells.split(line, self.layout.separator)
            if self._is_no_data(row):
                continue
            place = f"{self._path}, line {number}"
            if line.count('"') % 2 and len(row) < self.layout.least_cells:
                raise InputError(f"{place}: a quote is not closed; a cell cannot hold a line break")
            rows.append(self._numbers(row, place))
        return np.array(rows, dtype=np.float64).reshape(-1, len(self._places))

    def _is_no_data(self, row: list[str]) -> bool:
        """Whether the row is empty, a comment, or the header again where files were joined."""
        if not any(row) or cells.is_comment(row[0]):
            return True
        again = (row[0].lstrip("\ufeff"), *row[1:]) == self.layout.headings
        return again and not row[0].isdigit()

    def _numbers(self, row: list[str], place: str) -> list[float]:
        headings = self.layout.headings
        if len(row) < self.layout.least_cells or any(row[len(headings) :]):
            commas = self.layout.separator == "," and len(row) > len(headings)
            hint = "; with decimal commas, separate the cells by semicolons" if commas else ""
            raise InputError(f"{place}: {len(row)} cells, where {len(headings)} belong{hint}")
        numbers, mark = [], self.layout.decimal_mark
        for index in self._places:
            try:
                cell = row[index] if index < len(row) else ""
                parse = self.layout.parsers.get(index)
                numbers.append(parse(cell) if parse else cells.to_number(cell, mark))
            except ValueError as error:
                raise InputError(f"{place}, column {headings[index]:.40}: {error}") from None
        return numbers
