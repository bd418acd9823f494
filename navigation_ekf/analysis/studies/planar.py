"""Section 2.3: the planar filter on three motions, with and without a lever arm."""

import numpy as np

from navigation_ekf.analysis.observability.exact import TRAJECTORIES, of_trajectory
from navigation_ekf.analysis.observability.system import System
from navigation_ekf.analysis.planar import ACCEL_BIAS, GYRO_BIAS, HEADING, POSITION, simulate_planar
from navigation_ekf.analysis.studies.plots import COLOURS, error_and_band, legend, panels, rms
from navigation_ekf.analysis.studies.study import Row, Study
from navigation_ekf.core.configuration import Settings
from navigation_ekf.sim.thesis import LEVER_ARM_FRD_M

_MOTIONS = {"hover": "no acceleration", "accelerating": "constant acceleration", "weave": "weave"}
# The label of a row of plots, its state, the factor to its unit, and its range.
_PLOTTED = (
    ("heading (°)", HEADING, np.degrees(1), 40),
    ("east (m)", POSITION.start + 1, 1, 0.5),
    ("accel. bias right (m/s²)", ACCEL_BIAS.start + 1, 1, 0.3),
    ("gyro bias (°/s)", GYRO_BIAS, np.degrees(1), 0.9),
)
_DURATION_S = 60.0


def run(runs: int = 8) -> Study:
    """The plots show one run; the table has the RMS over `runs` at their end."""
    title = "Planar filter: errors, and the 3σ that it claims"
    figure, grid = panels(title, [label for label, *_ in _PLOTTED], list(_MOTIONS.values()))
    table: list[Row] = []
    for column, (name, motion) in zip(grid.T, _MOTIONS.items(), strict=True):
        for colour, forward_m in zip(COLOURS, (0.0, LEVER_ARM_FRD_M[0]), strict=False):
            results = [
                simulate_planar(TRAJECTORIES[name], (forward_m, 0), _DURATION_S, seed)
                for seed in range(runs)
            ]
            t, errors, sigmas = results[0]
            for axes, (_, state, factor, limit) in zip(column, _PLOTTED, strict=True):
                error, sigma = factor * errors[:, state], factor * sigmas[:, state]
                error_and_band(axes, t, error, sigma, colour, f"lever arm {forward_m:g} m")
                axes.set_ylim(-limit, limit)
            errors = np.array([result.errors[-1] for result in results])
            sigmas = np.array([result.sigmas[-1] for result in results])
            system = System("planar", settings=Settings({"lever_arm": (forward_m, 0, 0)}))
            table.append(
                {
                    "motion": motion,
                    "lever_arm_m": forward_m,
                    "nullity": of_trajectory(name, system).nullity,
                    "heading_deg": np.degrees(rms(errors[:, HEADING])),
                    "sigma_heading_deg": np.degrees(rms(sigmas[:, HEADING])),
                    "position_m": rms(np.hypot(*errors[:, POSITION].T)),
                    "accel_bias_m_s2": rms(np.hypot(*errors[:, ACCEL_BIAS].T)),
                    "gyro_bias_deg_s": np.degrees(rms(errors[:, GYRO_BIAS])),
                }
            )
    legend(figure, grid[0, 0])
    return Study({"planar": figure}, table)
