"""The charts of the report."""

from typing import Any

import matplotlib.style
import numpy as np
import pymap3d
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from navigation_ekf.analysis.report import drawing
from navigation_ekf.analysis.report.drawing import (
    AXIS_COLOURS,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    legend_above,
    set_title,
    time_panels,
)
from navigation_ekf.analysis.report.history import History
from navigation_ekf.analysis.report.zoom import packed_panels
from navigation_ekf.conversions.declaration import Scale
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.aids.table import AID_NAMES
from navigation_ekf.core.results import Mode, Outcome
from navigation_ekf.core.samples import Array

_MOST_FIXES = 20_000
_NED, _FRD = ("north", "east", "down"), ("forward", "right", "down")
_MODES = {
    Mode.NAVIGATING: ("navigating", GREEN),
    Mode.HEADING_UNKNOWN: ("heading unknown", BLUE),
    Mode.DEAD_RECKONING: ("dead reckoning", ORANGE),
}
_FIX_STYLE: dict[str, Any] = {"marker": ".", "color": "#a9b4c0", "ms": 8, "label": "fixes"}
_REJECTED_FIX_STYLE = _FIX_STYLE | {"marker": "X", "color": RED, "ms": 6, "label": "rejected"}
_SCALES = {sensor.aids[0]: sensor.scale for sensor in SENSORS.values() if sensor.scale} | {
    "gravity": Scale("m/s²"),
    "euler": Scale("°", 180 / np.pi),
}


def draw_charts(history: History) -> list[tuple[str, str, str, str]]:
    """Title, caption, SVG and numbers of each chart. Needs at least one estimate."""
    drawer = _Charts(history)
    charts = (
        ("Track", drawer.track, "Drag over a chart to zoom, or scroll with Ctrl held."),
        ("Time line", drawer.time_line, "An outage is a time in which no fix was fused."),
        ("Position", drawer.position, "Of the body origin. Outages are shaded."),
        (
            "Attitude",
            drawer.attitude,
            "Heading is clockwise from true north; a sigma of 104° says that it is unknown.",
        ),
        ("Biases", drawer.biases, "Beyond the calibrated offsets, with a band of one sigma."),
        (
            "Innovations",
            drawer.innovations,
            "Measured less predicted; the wildest are drawn at the edge. Red was rejected.",
        ),
    )
    # From the defaults, so that a user's matplotlibrc changes nothing.
    with matplotlib.style.context(["default", drawing.STYLE]):
        figures = ((title, caption, draw()) for title, draw, caption in charts)
        return [
            (
                title,
                caption,
                drawing.as_svg(figure, title),
                packed_panels(figure, is_map=title == "Track"),
            )
            for title, caption, figure in figures
            if figure
        ]


class _Charts:
    """Positions count from the first estimate."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._duration_s = history.clock.duration_s
        self._outages_s = history.outages_s()
        self._innovations = history.innovations()
        self._estimates = estimates = history.estimates()
        self._origin = (estimates.lat_rad[0], estimates.lon_rad[0], estimates.height_m[0])
        self._position = self._local(estimates.lat_rad, estimates.lon_rad, estimates.height_m)
        # Lines are not drawn across a pause or a new start.
        pause_s = max(1.0, 5 * history.stride * history.imu_period_s)
        runs = np.searchsorted(history.clock.starts_s, estimates.t, side="right")
        self._breaks = np.flatnonzero((np.diff(estimates.t) > pause_s) | (np.diff(runs) > 0)) + 1
        self._t = self._broken(estimates.t)
        self._aids = np.unique(self._innovations.aid)

    def track(self) -> Figure:
        figure = Figure(figsize=(drawing.WIDTH_IN, 5.2))
        axes = figure.add_axes((0.09, 0.09, 0.895, 0.85))
        axes.set_rasterization_zorder(drawing.RASTER_BELOW)
        east, north, _ = self._broken(self._position).T
        fixes, rejected = self._history.fixes, self._history.fix_rejected
        for chosen, style in (fixes[~rejected], _FIX_STYLE), (fixes[rejected], _REJECTED_FIX_STYLE):
            if len(chosen):
                places = self._local(*chosen[:: len(chosen) // _MOST_FIXES + 1, 1:].T)
                axes.plot(*places.T[:2], linestyle="", **style)
        axes.plot(east, north, color=BLUE, label="solution")
        if len(self._outages_s):
            coasting = np.searchsorted(self._outages_s.ravel(), self._t) % 2 == 1
            axes.plot(np.where(coasting, east, np.nan), north, color=ORANGE, lw=2, label="outage")
        for index, marker, label in (0, "o", "start"), (-1, "s", "end"):
            axes.plot(east[index], north[index], marker, color=INK, mec="w", mew=1, label=label)
        # The view follows the solution, which a wild fix must not shrink to a dot.
        low, high = np.nanmin(self._position[:, :2], 0), np.nanmax(self._position[:, :2], 0)
        box = np.array(axes.get_position().size) * figure.get_size_inches()
        half = box / 2 * max(1.15 * np.max((high - low) / box), 0.1)
        xlim, ylim = np.transpose([(low + high) / 2 - half, (low + high) / 2 + half])
        axes.set(xlim=xlim, ylim=ylim, xlabel="east (m)", ylabel="north (m)")
        # Left to itself the label gives way to long numbers, until it is off the page.
        axes.yaxis.set_label_coords(-0.08, 0.5)
        lat_deg, lon_deg = np.degrees(self._origin[:2])
        set_title(axes, f"From {lat_deg:.6f}°, {lon_deg:.6f}°")
        legend_above(axes)
        return figure

    def time_line(self) -> Figure:
        lanes = ["filter", "outages", *(AID_NAMES[aid] for aid in self._aids)]
        figure, grid = time_panels(1, 1, self._duration_s, row_in=0.3 * len(lanes), left=0.08)
        axes, t = grid[0, 0], self._estimates.t
        starts = np.union1d(
            np.flatnonzero(np.diff(self._estimates["mode"], prepend=-1)), self._breaks
        )
        ends = np.r_[starts[1:], len(t)] - np.isin(
            np.r_[starts[1:], len(t)], [*self._breaks, len(t)]
        )
        for mode, (label, colour) in _MODES.items():
            chosen = self._estimates["mode"][starts] == mode
            _bars(axes, 0, np.c_[t[starts], t[ends]][chosen], colour, label)
        _bars(axes, 1, self._outages_s, ORANGE, "_")
        records = self._innovations
        lane = 2 + np.searchsorted(self._aids, records.aid)
        restarts_s = self._history.clock.starts_s[1:]
        for outcome, label, style in (
            (Outcome.FUSED, "fused", {"marker": "|", "color": "#b8c2cd", "ms": 11, "mew": 1.5}),
            (Outcome.REJECTED, "rejected", {"marker": "|", "color": RED, "ms": 11, "mew": 1.2}),
            (Outcome.RESET, "reset", {"marker": "D", "color": PURPLE, "ms": 5}),
        ):
            x, y = records.t[records.outcome == outcome], lane[records.outcome == outcome]
            if outcome == Outcome.RESET:
                x, y = np.r_[x, restarts_s], np.r_[y, np.zeros(len(restarts_s))]
            if len(x):
                axes.plot(x, y, linestyle="", label=label, **style)
        axes.set(ylim=(len(lanes) - 0.5, -0.5), yticks=range(len(lanes)), yticklabels=lanes)
        axes.tick_params(axis="y", labelcolor=INK)
        legend_above(axes)
        return figure

    def position(self) -> Figure:
        sigma = self._estimates.sigma_position_ned_m[:, [1, 0, 2]]
        values = np.c_[self._position[:, :2], self._estimates.height_m]
        return self._with_sigmas(("East", "North", "Height"), "m", values, sigma)

    def attitude(self) -> Figure:
        rpy_deg, sigma_deg = np.degrees(
            [self._estimates.rpy_rad, self._estimates.sigma_attitude_ned_rad]
        )
        # A heading that swings about north is easier to read in one piece.
        unwrapped_deg = np.unwrap(rpy_deg[:, 2], period=360)
        rpy_deg[:, 2] = unwrapped_deg if np.ptp(unwrapped_deg) < 450 else rpy_deg[:, 2] % 360
        names = ("Roll", "Pitch", "Heading")
        return self._with_sigmas(
            names, "°", rpy_deg, sigma_deg, [f" about {axis}" for axis in _NED]
        )

    def biases(self) -> Figure:
        figure, grid = time_panels(3, 2, self._duration_s)
        for column, (title, name, factor) in zip(
            grid.T,
            [
                ("Accelerometer, {} (m/s²)", "accel_bias_frd_m_s2", 1.0),
                ("Gyro, {} (°/s)", "gyro_bias_frd_rad_s", 180 / np.pi),
            ],
            strict=True,
        ):
            bias, sigma = (
                self._broken(self._estimates[n]) * factor for n in (name, f"sigma_{name}")
            )
            for axis, axes in enumerate(column):
                low, high = bias[:, axis] - sigma[:, axis], bias[:, axis] + sigma[:, axis]
                axes.fill_between(self._t, low, high, color=AXIS_COLOURS[axis], alpha=0.18, lw=0)
                axes.plot(self._t, bias[:, axis], color=AXIS_COLOURS[axis])
                settled = len(low) // 10  # the first sigmas would flatten all the rest
                _view(axes, np.nanmin(low[settled:]), np.nanmax(high[settled:]))
                set_title(axes, title.format(_FRD[axis]))
        return figure

    def innovations(self) -> Figure | None:
        if not len(self._aids):
            return None
        figure, grid = time_panels(len(self._aids), 2, self._duration_s)
        for aid, (left, right) in zip(self._aids, grid, strict=True):
            records, name = self._innovations[self._innovations.aid == aid], AID_NAMES[aid]
            unit, factor, labels = _SCALES.get(name, Scale("SI units"))
            values = records.innovation * factor
            if np.isfinite(values).any():
                reach = 3 * np.percentile(np.abs(values[np.isfinite(values)]), 90)
                values = np.clip(values, -reach, reach)
                _view(left, -reach, reach)
            for column, label, colour in zip(values.T, labels or _FRD, AXIS_COLOURS, strict=True):
                if np.isfinite(column).any():
                    left.plot(records.t, column, ".", ms=3.5, color=colour, alpha=0.7, label=label)
            if labels and left.lines:
                legend_above(left, markerscale=3)
            set_title(left, f"{name.capitalize()} ({unit})")

            ratio = np.clip(records.gate_ratio, 1.2e-3, 80)
            for outcome, colour, size in zip(
                Outcome, (GREY, RED, PURPLE), (3.5, 6, 8), strict=True
            ):
                chosen = records.outcome == outcome
                right.plot(records.t[chosen], ratio[chosen], ".", ms=size, color=colour)
            right.axhline(1, color=RED, lw=0.9, linestyle="--", zorder=3)
            drawing.use_log_scale(right, 1.2e-3, 80)
            set_title(right, "against its gate, which is at 1")
        return figure

    def _with_sigmas(
        self, names: tuple[str, ...], unit: str, values: Array, sigma: Array, about: Any = ("",) * 3
    ) -> Figure:
        figure, grid = time_panels(3, 2, self._duration_s)
        values, sigma = self._broken(values), np.clip(self._broken(sigma), 1e-4, 1e6)
        if unit == "°":  # no line where an angle wraps
            values[1:][np.abs(np.diff(values, axis=0)) > 180] = np.nan
        for axis, (left, right) in enumerate(grid):
            left.plot(self._t, values[:, axis], color=AXIS_COLOURS[axis])
            right.plot(self._t, sigma[:, axis], color=AXIS_COLOURS[axis])
            drawing.use_log_scale(right, np.nanmin(sigma[:, axis]), np.nanmax(sigma[:, axis]))
            set_title(left, f"{names[axis]} ({unit})")
            set_title(right, f"sigma{about[axis]} ({unit})")
        for axes in grid.flat:
            drawing.shade(axes, self._outages_s)
        return figure

    def _local(self, lat_rad: Array, lon_rad: Array, height_m: Array) -> Array:
        """East, north and up."""
        return np.column_stack(
            pymap3d.geodetic2enu(lat_rad, lon_rad, height_m, *self._origin, deg=False)
        )

    def _broken(self, values: Array) -> Array:
        return np.insert(values, self._breaks, np.nan, axis=0)


def _bars(axes: Axes, lane: int, spans_s: Array, colour: str, label: str) -> None:
    if len(spans_s):
        bars = [(start, end - start) for start, end in spans_s]
        axes.broken_barh(bars, (lane - 0.27, 0.54), color=colour, linewidth=0.4, label=label)


def _view(axes: Axes, low: float, high: float) -> None:
    margin = 0.15 * (high - low) or 1e-3
    axes.set_ylim(low - margin, high + margin)
