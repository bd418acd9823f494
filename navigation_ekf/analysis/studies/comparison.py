"""Chapter 6: GPS alone against the aided filters and the default, on a cart or on a recording."""

import numpy as np
from matplotlib.figure import Figure

from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.analysis.studies.plots import COLOURS, broken_at_wraps, legend, panels, rms
from navigation_ekf.analysis.studies.presets import GPS, PRESETS, preset
from navigation_ekf.analysis.studies.study import Row, Study
from navigation_ekf.core.aids.table import AID_NAMES
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Outcome, Records, Solution
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.sim import Gnss, scenarios, simulate
from navigation_ekf.sim.thesis import EDMONTON
from navigation_ekf.sim.trajectory import wrap

DEFAULT = "default"

_REST_S, _DRIVE_S, _SETTLE_S = 100.0, 140.0, 20.0
_OUTAGE_S, _PERIOD_S = 10.0, 30.0
_PLOTTED_POINTS = 2400


def run() -> Study:
    """A simulated cart that stands for 100 s and is then pushed about, as in the thesis."""
    cart = scenarios.car(EDMONTON, speed_m_s=1.5, course_rad=-2.88, rest_s=_REST_S)
    simulation = simulate(cart, _REST_S + _DRIVE_S, gnss=Gnss(lever_arm_frd_m=(0.05, 0, -0.02)))
    figure, grid = panels(
        "A cart that stands for 100 s and then weaves",
        ["heading error (°)", "claimed σ (°)", "velocity error (m/s)"],
        [""],
    )
    table: list[Row] = []
    for colour, (name, settings) in zip(
        COLOURS, _filters(simulation.settings).items(), strict=True
    ):
        estimates = _thinned(_solve(simulation.samples, settings).estimates)
        errors = simulation.errors(estimates)
        standing, moving = errors.between(_SETTLE_S, _REST_S), errors.between(_REST_S + _SETTLE_S)
        speed_error = np.linalg.norm(errors.velocity_ned_m_s, axis=1)
        curves = np.degrees(np.abs(errors.yaw_rad)), _sigma_yaw_deg(estimates), speed_error
        for axes, curve in zip(grid[:, 0], curves, strict=True):
            axes.semilogy(*_rms_each_second(errors.t, curve), color=colour, linewidth=1, label=name)
        drifts = _drifts_m(simulation.samples, settings, _REST_S + _SETTLE_S)
        table.append(
            {
                "filter": name,
                "heading_standing_deg": np.degrees(rms(standing.yaw_rad)),
                "heading_moving_deg": np.degrees(rms(moving.yaw_rad)),
                "position_m": rms(moving.distance_m),
                "velocity_m_s": rms(np.linalg.norm(moving.velocity_ned_m_s, axis=1)),
                "drift_m": rms(drifts),
            }
        )
    legend(figure, grid[0, 0])
    return Study({"comparison": figure}, table)


def on_recording(samples: Samples, settings: Settings) -> Study:
    """There is no truth, so the filters are judged by withheld fixes and against the default.

    `settings` are the default filter's, and describe the installation to the presets.
    """
    filters = _filters(settings)
    if not len(samples.of(Kind.MAG)):
        filters = {name: filters[name] for name in (GPS, DEFAULT)}
    solutions = {name: _solve(samples, filters[name]) for name in filters}
    if any(len(solution.estimates) < 2 for solution in solutions.values()):
        raise InputError("the filter finds no solution to compare; `replay` says why")
    default = solutions[DEFAULT].estimates
    table: list[Row] = []
    for name, (estimates, innovations) in solutions.items():
        fixes = _of_fixes(innovations)
        drifts = _drifts_m(samples, filters[name], default.t[0] + _PERIOD_S)
        default_yaw = np.interp(estimates.t, default.t, np.unwrap(default.rpy_rad[:, 2]))
        apart = np.abs(wrap(estimates.rpy_rad[:, 2] - default_yaw))
        refused = np.sum(fixes.outcome != Outcome.FUSED) / max(len(fixes), 1)
        table.append(
            {
                "filter": name,
                "fixes_refused_%": 100 * refused,
                "median_sigma_heading_deg": np.median(_sigma_yaw_deg(estimates)),
                "median_heading_from_default_deg": np.degrees(np.median(apart)),
                "outages": len(drifts),
                "drift_m": rms(drifts),
            }
        )
    return Study({"comparison": _plot_recording(solutions)}, table)


def _filters(installation: Settings) -> dict[str, Settings]:
    return {name: installation.updated(preset(name)) for name in PRESETS} | {DEFAULT: installation}


def _solve(samples: Samples, settings: Settings) -> Solution:
    """Run a filter without its warnings, which would tell of the outages that are made here."""
    return Listener(Navigator(settings), quiet=True).run(samples)


def _drifts_m(samples: Samples, settings: Settings, start_s: float) -> Array:
    """Withhold GNSS for 10 s in every 30 s: how far off horizontally is each first fix after?"""
    kind, since_s = samples.table[:, 0], samples.table[:, 1] - start_s
    # Velocity stays away a little longer, so that it cannot mend the position before that fix.
    away_s = np.select([kind == Kind.POSITION, kind == Kind.VELOCITY], [_OUTAGE_S, _OUTAGE_S + 1])
    withheld = (since_s >= 0) & (since_s % _PERIOD_S < away_s)
    fixes = _of_fixes(_solve(samples[~withheld], settings).innovations)
    gaps_s = np.diff(fixes.t, prepend=np.inf)
    after_outage = (gaps_s >= _OUTAGE_S - 0.5) & (gaps_s < 1.5 * _OUTAGE_S) & (fixes.t > start_s)
    return np.hypot(*fixes.innovation[after_outage, :2].T)


def _plot_recording(solutions: dict[str, Solution]) -> Figure:
    figure, grid = panels(
        "The filters on the recording",
        ["heading (°)", "claimed σ (°)", "speed (m/s)", "miss of the fixes (m)"],
        [""],
    )
    heading, sigma, speed, miss = grid[:, 0]
    colours = dict(zip([*PRESETS, DEFAULT], COLOURS, strict=True))
    first_s = solutions[DEFAULT].estimates.t[0]
    for name, solution in solutions.items():
        estimates, fixes = _thinned(solution.estimates), _of_fixes(solution.innovations)
        t, style = estimates.t - first_s, {"color": colours[name], "linewidth": 1, "label": name}
        heading.plot(t, broken_at_wraps(np.degrees(estimates.rpy_rad[:, 2])), **style)
        sigma.semilogy(t, _sigma_yaw_deg(estimates), **style)
        speed.plot(t, np.linalg.norm(estimates.velocity_ned_m_s, axis=1), **style)
        misses_m = np.hypot(*fixes.innovation[:, :2].T)
        miss.semilogy(*_rms_each_second(fixes.t - first_s, misses_m), **style)
    legend(figure, heading)
    return figure


def _of_fixes(innovations: Records) -> Records:
    return innovations[innovations.aid == AID_NAMES.index("position")].view(np.recarray)


def _thinned(estimates: Records) -> Records:
    return estimates[:: max(len(estimates) // _PLOTTED_POINTS, 1)].view(np.recarray)


def _sigma_yaw_deg(estimates: Records) -> Array:
    return np.degrees(estimates.sigma_attitude_ned_rad[:, 2])


def _rms_each_second(t: Array, values: Array) -> tuple[Array, Array]:
    seconds, index, counts = np.unique(np.floor(t), return_inverse=True, return_counts=True)
    return seconds + 0.5, np.sqrt(np.bincount(index, np.square(values)) / counts)
