"""What a study hands back, and how it is written down."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from navigation_ekf.files import PICTURE_MARK

Row = dict[str, str | float]

_DOTS_PER_INCH = 100


@dataclass(frozen=True)
class Study:
    """Figures by their file names, and a table whose column names end in their units."""

    figures: dict[str, Figure]
    table: list[Row]

    def write(self, folder: Path, name: str) -> None:
        """Write a PNG for each figure, and the table as `name`.csv."""
        for stem, figure in self.figures.items():
            mark = {"Creator": PICTURE_MARK}
            figure.savefig(folder / f"{stem}.png", dpi=_DOTS_PER_INCH, metadata=mark)
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(self._cells())

    def table_text(self) -> str:
        """The table in aligned columns."""
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

    def _cells(self) -> list[list[str]]:
        return [list(self.table[0]), *([*map(_cell, row.values())] for row in self.table)]


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{float(f'{value:.3g}'):g}"
