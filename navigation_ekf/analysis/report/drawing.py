"""The look of the report's charts, and their way into the page."""

import html
import io
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from navigation_ekf.analysis.report.history import Clock
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.outputs.folder import SMOOTHED, SOLUTION

# Told apart by lightness as well, for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE = "#1f62c4", "#e08a00", "#1a9a77", "#cf2e3e", "#7a3fc0"
INK, GREY, PALE = "#1d2733", "#7b8794", "#e3e8ee"
AXIS_COLOURS = (BLUE, ORANGE, GREEN)
COMPARED = "compared"
LINES: dict[str, dict[str, Any]] = {
    SOLUTION: {"color": BLUE},
    SMOOTHED: {"color": GREEN},
    COMPARED: {"color": "#d1569b"},
}
WIDTH_IN = 11.0
RASTER_BELOW = 2.4
"""Data with a lower z-order becomes a picture, whose size does not grow with the log."""

STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": PALE,
    "axes.labelcolor": GREY,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": INK,
    "grid.alpha": 0.08,
    "grid.linewidth": 0.6,
    "xtick.color": PALE,
    "ytick.color": PALE,
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "lines.linewidth": 1.1,
    "lines.markeredgewidth": 0,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.borderaxespad": 0,
    "legend.borderpad": 0.2,
}

_LONG_STAMP_S = 1e5
_ROW_IN, _TOP_IN, _BETWEEN_IN, _BOTTOM_IN = 1.15, 0.3, 0.38, 0.45


def time_panels(
    rows: int,
    columns: int,
    clock: Clock,
    *,
    row_in: float = _ROW_IN,
    left: float = 0.06,
    heights: Any = None,
) -> tuple[Figure, Any]:
    """A grid of axes over the log's time, laid out by hand, which is several times as quick."""
    height_in = rows * (row_in + _BETWEEN_IN) - _BETWEEN_IN + _TOP_IN + _BOTTOM_IN
    figure = Figure(figsize=(WIDTH_IN, height_in))
    long_stamps = clock.span_t[1] > _LONG_STAMP_S
    places = {
        "left": left,
        "right": 0.96 if long_stamps else 0.985,
        "wspace": 0.13,
        "hspace": _BETWEEN_IN / row_in,
    }
    places |= {"top": 1 - _TOP_IN / height_in, "bottom": _BOTTOM_IN / height_in}
    layout = {**places, "height_ratios": heights}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=layout)
    for axes in grid.flat:
        axes.set_xlim(clock.span_t)
        axes.ticklabel_format(axis="x", style="plain")
        if long_stamps:
            axes.locator_params(axis="x", nbins=8 // columns)
        axes.set_rasterization_zorder(RASTER_BELOW)
        axes.locator_params(axis="y", nbins=4)
        axes.tick_params(labelbottom=axes in grid[-1])
    for axes in grid[-1]:
        axes.set_xlabel("t (s)" + ", counted on where the stamps jump" * (len(clock.starts_t) > 1))
    return figure, grid


def set_title(axes: Axes, text: str) -> None:
    # A given height spares Matplotlib measuring everything else in the axes.
    axes.set_title(text, y=1.0)


def legend_above(axes: Axes, **options: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=9, **options)


def use_log_scale(axes: Axes, low: float, high: float) -> None:
    """From the power of ten below `low` to that above `high`."""
    axes.set_yscale("log")
    axes.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high) + 1e-9))
    axes.yaxis.set_major_locator(LogLocator(numticks=6))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def shade(axes: Axes, spans_s: Array, colour: str = ORANGE) -> None:
    """A band over the whole height for each start and end."""
    bars = [(start, end - start) for start, end in spans_s]
    transform = axes.get_xaxis_transform()
    axes.broken_barh(bars, (0, 1), transform=transform, color=colour, alpha=0.13, linewidth=0)


def as_svg(figure: Figure, description: str) -> str:
    """An element for an HTML page: no prolog, no address, and the page's own font."""
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=170, transparent=True)
    view_box = re.search(r'viewBox="[^"]*"', text.getvalue())
    body = text.getvalue().partition("</metadata>")[2]
    body = re.sub(
        r"(?s)<style.*?</style>|<g id=\"[^\"]*\"", lambda m: "<g" * (m[0][1] == "g"), body
    )
    body = re.sub(r"font: ([\d.]+px) [^;\"]*", r"font-size: \1", body)
    body = re.sub(r"font-family: [^;\"]*;?", "", body)
    body = re.sub(r"(?<=\d\.\d\d)\d{4}(?= )", "", body)
    label = html.escape(description)
    return f'<svg {view_box[0] if view_box else ""} role="img" aria-label="{label}">{body}'


def view(axes: Axes, low: float, high: float) -> None:
    margin = 0.15 * (high - low) or 1e-3
    axes.set_ylim(low - margin, high + margin)
