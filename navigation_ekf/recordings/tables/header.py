"""The top of a table: its separator, its header and its first rows."""

import itertools
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Progress, silent
from navigation_ekf.recordings.tables import cells, units
from navigation_ekf.recordings.tables.lines import MAX_LINE_CHARACTERS, blocks
from navigation_ekf.text import is_packed

_MAX_LINES_ABOVE = 200
_SEPARATORS = {";": 1, "\t": 1, "|": 1, ",": 1, " ": 0.7}
"""With their weights: blanks also stand within cells. At a tie, a comma is the decimal mark."""


@dataclass(frozen=True)
class Header:
    path: Path
    line: int | None
    """Its index; None if the table has no header, and the columns' numbers stand in."""
    first_row: int
    separator: str
    headings: list[str]
    units: list[str]
    """For each heading what a row of units has below it, if there is one."""
    rows: list[list[str]]
    """The first rows."""
    progress: Progress
    """Of reading all of them."""

    @property
    def place(self) -> str:
        return f"{self.path}, line {(self.line or 0) + 1}"

    @property
    def name(self) -> Path:
        return table_name(self.path)

    def cells(self, place: int) -> list[str]:
        """Those of the first rows that are filled."""
        return [row[place] for row in self.rows if place < len(row) and row[place]]

    def moments(self, place: int) -> Callable[[str], float] | None:
        """If the column has dates or times of day."""
        return cells.moment_parser(tuple(self.cells(place)[:3]))

    def label(self, place: int) -> str:
        """What `--column` calls the column: its heading, or its number if another has that too."""
        heading = self.headings[place]
        return heading if heading and self.headings.count(heading) == 1 else str(place + 1)

    def __str__(self) -> str:
        if self.line is None:
            return f"{self.path.name} has no header, so its columns are 1 to {len(self.headings)}"
        return f"{self.path.name} has {', '.join(self.headings):.600}"


def table_name(path: Path) -> Path:
    """`IMU.csv.gz` is `imu.csv`."""
    return Path((path.stem if is_packed(path) else path.name).lower())


def read_header(path: Path, is_known: Callable[[str], bool], progress: Progress = silent) -> Header:
    """The line with the most known headings; else the one above the numbers, if it fits them."""
    lines = next(blocks(path, [], silent))[: 2 * _MAX_LINES_ABOVE]
    sizes = itertools.accumulate(map(len, lines))
    lines = lines[: sum(size <= 10 * MAX_LINE_CHARACTERS for size in sizes)]
    some = list(filter(str.strip, lines))
    some = some[:: len(some) // 30 + 1]

    def sense(sep: str) -> int:
        return sum(cells.is_value(c) or is_known(c) for line in some for c in _split(line, sep))

    separator = max(_SEPARATORS, key=lambda sep: _SEPARATORS[sep] * sense(sep))
    rows = [cells.split(line, separator) for line in lines]
    names = [_split(line, separator) for line in lines[:_MAX_LINES_ABOVE]]
    known = [sum(is_known(c) for c in row if not cells.is_value(c)) for row in names]
    line: int | None = known.index(max(known)) if max(known, default=0) > 1 else None
    if line is None:
        line, first_row = _by_shape(path, lines, names + rows[len(names) :])
    if line is None:
        headings = [str(n + 1) for n in range(max(map(len, rows[first_row : first_row + 3])))]
    else:
        headings, first_row = _split(lines[line], separator), line + 1
    stated = [""] * len(headings)
    if any(len(row) == len(headings) and _is_units(row) for row in rows[first_row:][:1]):
        stated, first_row = rows[first_row], first_row + 1
    rows = [row for row in rows[first_row:] if any(row) and not cells.is_comment(row[0])]
    return Header(path, line, first_row, separator, headings, stated, rows, progress)


def _by_shape(path: Path, lines: Sequence[str], rows: list[list[str]]) -> tuple[int | None, int]:
    """The header's line, and that of the first row with the usual count of numbers."""
    counts = [sum(map(cells.is_value, row)) for row in rows]
    usual = statistics.median_low([count for count in counts if count] or [0])
    if usual < 2:
        start = next(filter(str.strip, lines), "").strip()
        raise InputError(
            f"{path}: not a bag, a ULog, an ArduPilot log or a table of numbers; "
            + (f"it starts with {start!r:.60}" if start else "the file is empty")
        )
    first = next(n for n, count in enumerate(counts) if count >= usual)
    width = sum(map(bool, rows[first]))
    most = max(map(len, rows[first:]))
    fitting = [n for n in range(first) if width <= sum(map(bool, rows[n])) - counts[n] <= most]
    names = [n for n in fitting if not _is_units(rows[n])] or fitting
    return (names[-1] if names else None), first


def _split(line: str, separator: str) -> list[str]:
    """A header may be written as a comment, and its units belong to their headings."""
    line = line.lstrip("#%\ufeff ")
    if separator == " ":
        line = " ".join(line.split()).replace(" (", "(").replace(" [", "[")
    return cells.split(line, separator)


def _is_units(row: list[str]) -> bool:
    words = [cell for cell in row if any(map(str.isalnum, cell))]
    has_values = any(map(cells.is_value, words))
    return not has_values and 2 * sum(map(units.is_unit, words)) >= len(words)
