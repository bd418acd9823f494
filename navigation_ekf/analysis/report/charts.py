"""The charts of the report."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pymap3d
from matplotlib.figure import Figure

from navigation_ekf.analysis.replay.comparison import Compared
from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.analysis.replay.outages import Drift
from navigation_ekf.analysis.report import drawing, scores
from navigation_ekf.analysis.report.drawing import (
    AXIS_COLOURS,
    COMPARED,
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
from navigation_ekf.analysis.report.timeline import timeline
from navigation_ekf.analysis.report.zoom import packed_panels
from navigation_ekf.conversions.declaration import Scale
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.aids.table import AID_NAMES
from navigation_ekf.core.results import Outcome
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.outputs.folder import SMOOTHED, SOLUTION
from navigation_ekf.recordings.recording import Track

_MOST_FIXES = 20_000
_NED, _FRD = ("north", "east", "down"), ("forward", "right", "down")
_FIX_STYLE: dict[str, Any] = {"marker": ".", "color": "#a9b4c0", "ms": 8, "label": "fixes"}
_REJECTED_FIX_STYLE = _FIX_STYLE | {"marker": "X", "color": RED, "ms": 6, "label": "rejected"}
_SCALES = {sensor.aids[0]: sensor.scale for sensor in SENSORS.values() if sensor.scale} | {
    "gravity": Scale("m/s²"),
    "euler": Scale("°", 180 / np.pi),
}


def draw_charts(
    history: History, heard: Listener, compared: Mapping[str, Compared], drift: Drift | None
) -> list[tuple[str, str, str, str]]:
    """Title, caption, SVG and numbers of each chart. Needs at least one estimate."""
    drawer = _Charts(history, compared.get(SOLUTION))
    differences = " ".join(
        str(c) if stem == SOLUTION else f"Smoothed: {c}" for stem, c in compared.items()
    )
    charts: tuple[tuple[str, Callable[[], Figure | None], str], ...] = (
        ("Track", drawer.track, "Drag over a chart to zoom, or scroll with Ctrl held."),
        ("Comparison", lambda: scores.differences(history, compared), differences),
        ("Drift", lambda: scores.drifts(history, drift), str(drift)),
        (
            "Timeline",
            lambda: timeline(history, heard),
            "The filter's mode, the kind of fix by the sigma that it reports, and the health of "
            "each sensor.",
        ),
        ("Position", drawer.position, "Of the body origin. Times with no fix fused are shaded."),
        ("Speed", drawer.speed, "The dots are the receiver's own velocity."),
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


class _Line(NamedTuple):
    """Three quantities over time, of one solution or track."""

    label: str
    t: Array
    values: Array
    sigmas: Array | None = None


class _Charts:
    """Positions count from the first estimate."""

    def __init__(self, history: History, compared: Compared | None) -> None:
        self._history, self._clock = history, history.clock
        self._outages_s = history.outages_s()
        self._innovations = history.innovations()
        self._estimates = estimates = history.estimates()
        self._solutions = {SOLUTION: estimates}
        if history.smoothed is not None:
            self._solutions[SMOOTHED] = history.smoothed
        self._origin = (estimates.lat_rad[0], estimates.lon_rad[0], estimates.height_m[0])
        self._aids = np.unique(self._innovations.aid)
        other = compared.track if compared else Track("", np.empty((0, 4)), np.empty((0, 4)))
        self._other_positions = history.thin("positions", other.positions)
        self._other_attitudes = history.thin("attitudes", other.attitudes)

    def track(self) -> Figure:
        figure = Figure(figsize=(drawing.WIDTH_IN, 5.2))
        axes = figure.add_axes((0.09, 0.09, 0.895, 0.85))
        axes.set_rasterization_zorder(drawing.RASTER_BELOW)
        ours, *others = self._positions()
        east, north, _ = ours.values.T
        fixes, rejected = self._history.fixes, self._history.fix_rejected
        for chosen, style in (fixes[~rejected], _FIX_STYLE), (fixes[rejected], _REJECTED_FIX_STYLE):
            if len(chosen):
                places = self._local(*chosen[:: len(chosen) // _MOST_FIXES + 1, 1:].T)
                axes.plot(*places.T[:2], linestyle="", **style)
        for line in *others[::-1], ours:
            axes.plot(*line.values.T[:2], label=line.label, **drawing.LINES[line.label])
        if len(self._outages_s):
            coasting = np.searchsorted(self._outages_s.ravel(), ours.t) % 2 == 1
            axes.plot(np.where(coasting, east, np.nan), north, color=ORANGE, lw=2, label="outage")
        for index, marker, label in (0, "o", "start"), (-1, "s", "end"):
            axes.plot(east[index], north[index], marker, color=INK, mec="w", mew=1, label=label)
        # The view follows the lines, which a wild fix must not shrink to a dot.
        low, high = _extent([line.values[:, :2] for line in (ours, *others)])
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

    def position(self) -> Figure:
        return self._with_sigmas(("East", "North", "Height"), "m", self._positions())

    def speed(self) -> Figure:
        figure, grid = time_panels(1, 2, self._clock)
        measured = self._history.velocities
        for axes, title, part in (
            (grid[0, 0], "Ground speed (m/s)", lambda ned: np.hypot(*ned.T[:2])),
            (grid[0, 1], "Climb rate (m/s)", lambda ned: -ned[:, 2]),
        ):
            axes.plot(measured[:, 0], part(measured[:, 1:]), ".", ms=3.5, color=_FIX_STYLE["color"])
            for label, e in self._solutions.items():
                t, speed = self._history.broken(e.t[::2], part(e.velocity_ned_m_s[::2]))
                axes.plot(t, speed, **drawing.LINES[label])
            drawing.view(
                axes, *_extent([part(e.velocity_ned_m_s) for e in self._solutions.values()])
            )
            drawing.shade(axes, self._outages_s)
            set_title(axes, title)
        return figure

    def attitude(self) -> Figure:
        lines = [
            _Line(label, e.t, np.degrees(e.rpy_rad), np.degrees(e.sigma_attitude_ned_rad))
            for label, e in self._solutions.items()
        ]
        if len(other := self._other_attitudes):
            lines.append(_Line(COMPARED, other[:, 0], np.degrees(other[:, 1:])))
        # A heading that swings about north is easier to read in one piece.
        ours_deg = np.unwrap(lines[0].values[:, 2], period=360)
        for line in lines:
            middle_deg = np.interp(line.t, lines[0].t, ours_deg) if np.ptp(ours_deg) < 450 else 180
            line.values[:, 2] = (line.values[:, 2] - middle_deg + 180) % 360 - 180 + middle_deg
        lines = [self._broken(line) for line in lines]
        for line in lines:  # no line where an angle wraps
            line.values[1:][np.abs(np.diff(line.values, axis=0)) > 180] = np.nan
        about = [f" about {axis}" for axis in _NED]
        return self._with_sigmas(("Roll", "Pitch", "Heading"), "°", lines, about)

    def biases(self) -> Figure:
        figure, grid = time_panels(3, 2, self._clock)
        for column, (title, name, factor) in zip(
            grid.T,
            [
                ("Accelerometer, {} (m/s²)", "accel_bias_frd_m_s2", 1.0),
                ("Gyro, {} (°/s)", "gyro_bias_frd_rad_s", 180 / np.pi),
            ],
            strict=True,
        ):
            values = (self._estimates[n] * factor for n in (name, f"sigma_{name}"))
            t, bias, sigma = self._history.broken(self._estimates.t, *values)
            for axis, axes in enumerate(column):
                low, high = bias[:, axis] - sigma[:, axis], bias[:, axis] + sigma[:, axis]
                axes.fill_between(t, low, high, color=AXIS_COLOURS[axis], alpha=0.18, lw=0)
                axes.plot(t, bias[:, axis], color=AXIS_COLOURS[axis])
                settled = len(low) // 10  # the first sigmas would flatten all the rest
                drawing.view(axes, np.nanmin(low[settled:]), np.nanmax(high[settled:]))
                set_title(axes, title.format(_FRD[axis]))
        return figure

    def innovations(self) -> Figure | None:
        if not len(self._aids):
            return None
        figure, grid = time_panels(len(self._aids), 2, self._clock)
        for aid, (left, right) in zip(self._aids, grid, strict=True):
            records, name = self._innovations[self._innovations.aid == aid], AID_NAMES[aid]
            unit, factor, labels = _SCALES.get(name, Scale("SI units"))
            values = records.innovation * factor
            if np.isfinite(values).any():
                reach = 3 * np.percentile(np.abs(values[np.isfinite(values)]), 90)
                values = np.clip(values, -reach, reach)
                drawing.view(left, -reach, reach)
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
        self, names: tuple[str, ...], unit: str, lines: list[_Line], about: Any = ("",) * 3
    ) -> Figure:
        figure, grid = time_panels(3, 2, self._clock)
        for axis, (left, right) in enumerate(grid):
            sigmas = []
            for line in lines[::-1]:
                style = drawing.LINES[line.label]
                left.plot(line.t, line.values[:, axis], label=line.label, **style)
                if line.sigmas is not None:
                    sigmas.append(np.clip(line.sigmas[:, axis], 1e-4, 1e6))
                    right.plot(line.t, sigmas[-1], **style)
            drawing.use_log_scale(right, *_extent(sigmas))
            set_title(left, f"{names[axis]} ({unit})")
            set_title(right, f"sigma{about[axis]} ({unit})")
        if len(lines) > 1:
            legend_above(grid[0, 0])
        for axes in grid.flat:
            drawing.shade(axes, self._outages_s)
        return figure

    def _positions(self) -> list[_Line]:
        """East, north and height; the solution comes first."""
        places: dict[str, tuple[Any, ...]] = {
            label: (e.t, e.lat_rad, e.lon_rad, e.height_m, e.sigma_position_ned_m[:, [1, 0, 2]])
            for label, e in self._solutions.items()
        }
        if np.isfinite(self._other_positions[:, 1]).any():
            places[COMPARED] = (*self._other_positions.T, None)
        lines = []
        for label, (t, lat_rad, lon_rad, height_m, sigmas) in places.items():
            level_m = self._local(lat_rad, lon_rad, np.nan_to_num(height_m))[:, :2]
            lines.append(self._broken(_Line(label, t, np.c_[level_m, height_m], sigmas)))
        return lines

    def _local(self, lat_rad: Array, lon_rad: Array, height_m: Array) -> Array:
        """East, north and up."""
        return np.column_stack(
            pymap3d.geodetic2enu(lat_rad, lon_rad, height_m, *self._origin, deg=False)
        )

    def _broken(self, line: _Line) -> _Line:
        arrays = (array for array in (line.values, line.sigmas) if array is not None)
        return _Line(line.label, *self._history.broken(line.t, *arrays))


def _extent(arrays: list[Array]) -> tuple[Any, Any]:
    """The least and the largest value of each column."""
    values = np.concatenate(arrays)
    return np.nanmin(values, axis=0), np.nanmax(values, axis=0)
