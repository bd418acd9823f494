"""Section 4.2: how errors grow along the directions that fixes cannot reveal at hover."""

import numpy as np
from matplotlib.figure import Figure

from navigation_ekf.analysis.observability.exact import nominal, of_manoeuvre, transitions
from navigation_ekf.analysis.observability.system import System
from navigation_ekf.analysis.studies.plots import COLOURS, legend, panels
from navigation_ekf.analysis.studies.presets import CALIBRATED_IMU, GPS, LEVER_ARMS, hover_with
from navigation_ekf.analysis.studies.study import Row, Study
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.sim.thesis import HOVER, LEVER_ARM_FRD_M

_DURATION_S = 120.0
_FIRST_ERROR_RAD = {
    "heading": np.radians(5),
    "gyro bias down": CALIBRATED_IMU.gyro_bias_sigma_rad_s,
    "tilt about north": np.radians(0.3),
    "tilt about east": np.radians(0.3),
}


def run(runs: int = 8) -> Study:
    """The linear model along each direction, and `runs` of the real filter beside it."""
    linear, table = _along_directions()
    return Study({"error-growth": linear, "error-growth-filter": _in_the_filter(runs)}, table)


def _along_directions() -> tuple[Figure, list[Row]]:
    system = System(settings=Settings({"lever_arm": flip(LEVER_ARM_FRD_M)}))
    result = of_manoeuvre(HOVER, system)
    t = np.linspace(0, _DURATION_S, 121)
    phi, h = transitions(HOVER, system, t), system.jacobians(nominal(HOVER, t))["position"]
    names = [result.states[lead] for lead in result.leads]
    figure, grid = panels(
        "Hover with fixes alone: an error along each unobservable direction",
        ["attitude (°)", "position (m)", "accel. bias (m/s²)"],
        names,
    )
    table: list[Row] = []
    for (top, middle, bottom), name, direction in zip(
        grid.T, names, result.directions, strict=True
    ):
        error = phi @ (direction * _FIRST_ERROR_RAD[name])
        heading, tilt = np.degrees([error[:, 8], np.hypot(error[:, 6], error[:, 7])])
        body, accel_bias = np.linalg.norm([error[:, :3], error[:, 9:12]], axis=2)
        antenna = np.linalg.norm(np.einsum("nij,nj->ni", h, error), axis=1)
        top.plot(t, np.abs(heading), color=COLOURS[0], label="heading")
        top.plot(t, tilt, color=COLOURS[2], label="tilt")
        middle.plot(t, body, color=COLOURS[1], label="body origin")
        middle.plot(t, antenna, color=COLOURS[3], linestyle="--", label="antenna")
        bottom.plot(t, accel_bias, color=COLOURS[3])
        table.append(
            {
                "direction": name,
                "first_heading_deg": abs(heading[0]),
                "last_heading_deg": abs(heading[-1]),
                "tilt_deg": tilt[-1],
                "accel_bias_m_s2": accel_bias[-1],
                "body_m": round(body[-1], 9),
                "antenna_m": round(antenna.max(), 9),
            }
        )
    legend(figure, *grid[:, 0])
    return figure, table


def _in_the_filter(runs: int) -> Figure:
    figure, grid = panels(
        f"Hover with fixes alone, from the true heading: {runs} runs of the filter",
        ["heading error (°)", "sideways error (m)"],
        list(LEVER_ARMS),
    )
    for (top, bottom), lever_arm in zip(grid.T, LEVER_ARMS.values(), strict=True):
        for seed in range(runs):
            estimates, errors = hover_with(GPS, lever_arm, 0.0, _DURATION_S, seed)
            style = {"color": COLOURS[0], "linewidth": 0.8, "label": "" if seed else "error"}
            top.plot(errors.t, np.degrees(errors.yaw_rad), **style)
            bottom.plot(errors.t, errors.position_ned_m[:, 0], **style)
        sigmas = (
            np.degrees(estimates.sigma_attitude_ned_rad[:, 2]),
            estimates.sigma_position_ned_m[:, 0],
        )
        for axes, sigma in zip((top, bottom), sigmas, strict=True):
            band = {"color": COLOURS[0], "alpha": 0.15, "linewidth": 0, "label": "the filter's 3σ"}
            axes.fill_between(errors.t, -3 * sigma, 3 * sigma, **band)
    grid[1, 0].set_ylim(-0.6, 0.6)
    legend(figure, grid[0, 0])
    return figure
