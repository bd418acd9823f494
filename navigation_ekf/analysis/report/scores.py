"""The charts of `--compare` and `--outages`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from navigation_ekf.analysis.replay.comparison import Compared
from navigation_ekf.analysis.replay.outages import Drift
from navigation_ekf.analysis.report import drawing
from navigation_ekf.analysis.report.history import History


def differences(history: History, compared: Mapping[str, Compared]) -> Figure | None:
    """Of each solution, by the stem of its file, from the other track."""
    panels: dict[str, list[tuple[str, np.ndarray]]] = {}
    for stem, c in compared.items():
        north_m, east_m, down_m = c.position_ned_m.T
        position_t, attitude_t = c.track.positions[:, 0], c.track.attitudes[:, 0]
        for title, t, values in (
            ("Horizontal distance (m)", position_t, np.hypot(north_m, east_m)),
            ("Height, ours less theirs (m)", position_t, -down_m),
            ("Tilt between the two (°)", attitude_t, np.degrees(c.tilt_rad)),
            ("Heading, ours less theirs (°)", attitude_t, np.degrees(c.yaw_rad)),
        ):
            if np.isfinite(values).any():
                rows = history.thin(f"{stem} {title}", np.column_stack([t, values]))
                panels.setdefault(title, []).append((stem, rows))
    if not panels:
        return None
    columns = 2 - len(panels) % 2
    figure, grid = drawing.time_panels(len(panels) // columns, columns, history.clock)
    for axes, (title, lines) in zip(grid.flat, panels.items(), strict=True):
        for stem, rows in lines:
            axes.plot(*history.broken(*rows.T), label=stem, **drawing.LINES[stem])
        drawing.shade(axes, history.outages_s())
        drawing.set_title(axes, title)
    if len(compared) > 1:
        drawing.legend_above(grid[0, 0])
    return figure


def drifts(history: History, drift: Drift | None) -> Figure | None:
    if drift is None:
        return None
    figure, grid = drawing.time_panels(1, 1, history.clock, row_in=1.6)
    rows = history.thin("drift", np.column_stack([drift.t, drift.distance_m, drift.sigma_m]))
    t, distance_m, sigma_m = rows.T
    axes = grid[0, 0]
    axes.plot(t, sigma_m, color=drawing.GREY, label="sigma")
    axes.plot(t, distance_m, ".", ms=7, color=drawing.ORANGE, label="drift")
    axes.margins(y=0.1)
    axes.set_ylim(bottom=0)
    drawing.set_title(axes, "Horizontal distance to the last withheld fix of each outage (m)")
    drawing.legend_above(axes)
    return figure
