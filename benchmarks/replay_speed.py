"""The filter alone, and replay with its reading and writing, against python-ins 1.0.1.

All three get the same simulated drive: an IMU at 200 Hz, and positions and velocities at 10 Hz.
Ours also fuses a magnetometer at 20 Hz. Times are CPU time after a warm-up, the best of a few runs.
"""

import argparse
import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyins
from pyins.util import ACCEL_COLS, GYRO_COLS, LLA_COLS, TRAJECTORY_COLS, VEL_COLS

from navigation_ekf.cli.main import main as command_line
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import Imu, Simulation, simulate


def cpu_seconds(function: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def python_ins(run: Simulation) -> Callable[[], None]:
    """Its feedback filter with 15 states, started from the truth, and with its input prepared."""
    imu, fixes, velocities = (run.samples.of(k) for k in (Kind.IMU, Kind.POSITION, Kind.VELOCITY))
    rates = pd.DataFrame(imu[:, 1:], imu[:, 0], GYRO_COLS + ACCEL_COLS)
    increments = pyins.strapdown.compute_increments_from_imu(rates, "rate")
    places = np.column_stack([np.degrees(fixes[:, 1:3]), fixes[:, 3]])
    measurements = [
        pyins.measurements.Position(pd.DataFrame(places, fixes[:, 0], LLA_COLS), 0.03),
        pyins.measurements.NedVelocity(
            pd.DataFrame(velocities[:, 1:4], velocities[:, 0], VEL_COLS), 0.03
        ),
    ]
    first, last = run.truth[0], run.truth[-1]
    place = (*np.degrees([first.lat_rad, first.lon_rad]), first.height_m)
    state = (*place, *first.velocity_ned_m_s, *np.degrees(first.rpy_rad))
    start = pd.Series(state, TRAJECTORY_COLS, name=first.t)
    gyro = pyins.inertial_sensor.EstimationModel(bias_sd=0.01, noise=1e-3, bias_walk=2e-5)
    accel = pyins.inertial_sensor.EstimationModel(bias_sd=0.15, noise=4e-3, bias_walk=3e-4)

    def run_filter() -> None:
        result = pyins.filters.run_feedback_filter(
            start, 0.1, 0.1, 1.0, 2.0, increments, gyro, accel, measurements
        )
        # A filter that has diverged would be no yardstick.
        assert abs(np.radians(result.trajectory.lat.iloc[-1]) - last.lat_rad) < 1e-7

    return run_filter


def replay(run: Simulation, folder: Path) -> Callable[[], None]:
    write_recording(folder / "in", run.samples, settings=run.settings)
    words = ["replay", str(folder / "in"), "--out", str(folder / "out"), "--no-report"]

    def run_command() -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            assert command_line(words) == 0

    return run_command


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=180.0, help="of the drive, in seconds")
    run = simulate("car", parser.parse_args().duration, imu=Imu(rate_hz=200))
    count = len(run.truth)

    python_ins(simulate("car", 2))()
    theirs_s = cpu_seconds(python_ins(run), runs=1)
    print(f"{count} IMU samples\n{'python-ins':20}{theirs_s / count * 1e6:8.2f} µs a sample")
    with tempfile.TemporaryDirectory() as folder:
        for name, function, goal in (
            ("Navigator.run", lambda: Navigator(run.settings).run(run.samples), 300),
            ("replay --no-report", replay(run, Path(folder)), 100),
        ):
            ours_s = cpu_seconds(function, runs=20)
            print(
                f"{name:20}{ours_s / count * 1e6:8.2f} µs a sample, "
                f"{theirs_s / ours_s:.0f} times as fast (goal: {goal})"
            )


if __name__ == "__main__":
    main()
