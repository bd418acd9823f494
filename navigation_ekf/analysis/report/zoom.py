"""What a figure has drawn, as numbers from which `zoom.js` draws any part of it again."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from navigation_ekf.core.samples import Array

_STEPS = 200_000
"""Across a panel: 2.5 cm of a track of 5 km."""
_COARSE_STEPS = 4_000
"""For the height of dots and bands, which are most of the numbers."""
_FURTHEST_PANELS = 100


def packed_panels(figure: Figure, *, is_map: bool) -> str:
    """Deflated JSON in base 64. Coordinates count in steps from a panel's corner.

    Equal series are held once.
    """
    series: dict[str, int] = {}

    def numbers(xy: Array, shape: str) -> dict[str, int]:
        steps = _STEPS, _STEPS if is_map or shape == "line" else _COARSE_STEPS
        x, y = (series.setdefault(text, len(series)) for text in map(_differences, xy.T, steps))
        return {"x": x, "y": y}

    panels = [
        {
            "box": axes.get_position().bounds,
            "x": axes.get_xlim(),
            "y": axes.get_ylim(),
            # Lanes and decades keep their scale, and the picture's own labels.
            "fitsY": axes.get_yscale() == "linear" and not axes.yaxis_inverted(),
            "marks": [style | numbers(xy, style["shape"]) for xy, style in _marks(axes)],
        }
        for axes in figure.axes
    ]
    content = {"isMap": is_map, "points": 72 * figure.get_figwidth()}
    head = json.dumps(content | {"panels": panels}, separators=(",", ":"))
    text = f'{head[:-1]},"series":[{",".join(series)}]}}'
    return base64.b64encode(zlib.compress(text.encode(), 3)).decode()


def _marks(axes: Axes) -> Iterator[tuple[Array, dict[str, Any]]]:
    def placed(artist: Any, xy: Any, **style: Any) -> tuple[Array, dict[str, Any]]:
        transform = artist.get_transform()
        spans = [not own for own in transform.contains_branch_seperately(axes.transData)]
        # A matrix would spread the NaN of one coordinate to the other, and so spoil the sharing.
        missing = np.isnan(xy)
        shares = (transform - axes.transAxes).transform(np.where(missing, 1.0, xy))
        return np.where(missing, np.nan, shares), style | {"spans": spans}

    for areas in axes.collections:
        if paths := areas.get_paths():
            xy = np.vstack([part for path in paths for part in (path.vertices, [[np.nan] * 2])])
            colour = to_hex(np.ravel(areas.get_facecolor())[:4].tolist(), keep_alpha=True)  # type: ignore[arg-type]
            yield placed(areas, xy, shape="area", colour=colour, size=0)
    for line in axes.lines:
        is_line = line.get_marker() == "None"
        shape, size = (
            ("line", line.get_linewidth())
            if is_line
            else (line.get_marker(), line.get_markersize())
        )
        yield placed(
            line, line.get_xydata(), shape=shape, colour=to_hex(line.get_color()), size=size
        )


def _differences(shares: Array, count: int) -> str:
    """The count of steps, then those from value to value, which take few digits. null is a gap."""
    known = np.isfinite(shares)
    steps = np.round(np.clip(shares[known], -_FURTHEST_PANELS, _FURTHEST_PANELS) * count)
    values = np.full(len(shares), None)
    values[known] = np.diff(steps.astype(np.int64), prepend=0).tolist()
    return json.dumps([count, *values.tolist()], separators=(",", ":"))
