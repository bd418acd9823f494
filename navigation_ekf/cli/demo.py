"""The whole chain on emulated devices: serial bytes, drivers, ROS topics, filter."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from navigation_ekf.cli.terminal import progress_bar
from navigation_ekf.errors import InputError
from navigation_ekf.files import PICTURE_MARK, atomic_write, refuse_foreign
from navigation_ekf.nodes.process import import_rclpy

if TYPE_CHECKING:
    from navigation_ekf.nodes.demo.chain import Flight

_SHORTEST_S, _LONGEST_S = 15, 600


def run(args: argparse.Namespace) -> int:
    if not _SHORTEST_S <= args.duration <= _LONGEST_S:
        raise InputError(f"--duration: expected {_SHORTEST_S} to {_LONGEST_S} seconds")
    if not args.force:
        refuse_foreign(args.out / "demo.png", PICTURE_MARK.encode())
    import_rclpy()
    from navigation_ekf.core.navigator import Navigator
    from navigation_ekf.nodes.demo.chain import ALIGNMENT_S, fly
    from navigation_ekf.nodes.demo.graph import private_graph

    args.out.mkdir(parents=True, exist_ok=True)
    # If the filter has to be compiled, then here, where the user sees it said.
    Navigator()
    with private_graph() as graph, progress_bar("demo") as show:
        flight = fly(graph, args.scenario, args.protocol, args.corrections, args.duration, show)
    print(f"Errors against the truth, from {ALIGNMENT_S:g} s after the first RTK fix:")
    print(_table(flight.since(ALIGNMENT_S)))
    _plot(flight.since(0.0), args.out / "demo.png")
    print(f"Plot: {args.out / 'demo.png'}")
    return 0


def _table(flight: "Flight") -> str:
    turn, sigma_turn = np.degrees(flight.attitude_error_rad), np.degrees(flight.sigma_attitude_rad)
    rows = (
        ("position [cm]", 100 * flight.position_error_m, 100 * flight.sigma_position_m),
        ("tilt [deg]", turn[:, :2], sigma_turn[:, :2]),
        ("heading [deg]", turn[:, 2:], sigma_turn[:, 2:]),
    )
    lines = [f"{'':16}{'RMS':>8}{'largest':>10}{'own sigma':>12}"]
    for label, errors, sigmas in rows:
        error, sigma = (np.linalg.norm(values, axis=1) for values in (errors, sigmas))
        rms, own = np.sqrt(np.mean(error**2)), np.sqrt(np.mean(sigma**2))
        lines.append(f"  {label:14}{rms:8.2f}{error.max():10.2f}{own:12.2f}")
    return "\n".join(lines)


def _plot(flight: "Flight", path: Path) -> None:
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    figure.suptitle("Emulated devices → drivers → ekf_node, against the truth")
    axes = figure.subplot_mosaic([["track", "position"], ["track", "attitude"]])
    track = axes["track"]
    track.plot(*flight.true_position_m.T[:2], color="0.8", linewidth=5, label="truth")
    track.plot(*flight.position_m.T[:2], color="black", linewidth=1, label="odometry/global")
    track.set(xlabel="east of the base [m]", ylabel="north of the base [m]")
    track.set_aspect("equal", adjustable="datalim")
    track.legend()
    panels = (
        ("position", "cm", 100, flight.position_error_m, flight.sigma_position_m),
        ("attitude", "deg", 180 / np.pi, flight.attitude_error_rad, flight.sigma_attitude_rad),
    )
    for name, unit, scale, errors, sigmas in panels:
        for axis, error, sigma in zip(("east", "north", "up"), errors.T, sigmas.T, strict=True):
            label = axis if name == "position" else f"about {axis}"
            (line,) = axes[name].plot(flight.t, scale * error, linewidth=1, label=label)
            bounds = np.outer(3 * scale * sigma, (-1, 1))
            axes[name].plot(flight.t, bounds, ":", color=line.get_color(), linewidth=1)
        limit = 5 * scale * np.median(sigmas, axis=0).max()
        axes[name].set(ylabel=f"{name} error [{unit}]", ylim=(-limit, 1.3 * limit))
        axes[name].legend(ncol=3, loc="upper right")
    axes["attitude"].set_xlabel("time since the first RTK fix [s]; dotted: the filter's own 3σ")
    with atomic_write(path, "wb") as file:
        figure.savefig(file, format="png", dpi=110, metadata={"Creator": PICTURE_MARK})
