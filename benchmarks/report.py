"""What the installation check and the report add to a replay, for a short and a long log."""

import time
import tracemalloc
from pathlib import Path

import numpy as np

from navigation_ekf.analysis.check import check_installation
from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.analysis.report import Report
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Samples
from navigation_ekf.recordings.recording import Recording
from navigation_ekf.sim import Imu, Simulator

CHUNK = 50_000


def measure(minutes):
    simulator = Simulator("multirotor", imu=Imu(rate_hz=200))
    parts = [simulator.advance(60) for _ in range(minutes)]
    samples, settings = Samples(np.vstack([p.samples.table for p in parts])), parts[0].settings
    del parts
    navigator, report = (
        Navigator(settings),
        Report("benchmark", Recording(Path(), samples), settings),
    )
    for start in range(0, len(samples), CHUNK):
        report.add(navigator.run(samples[start : start + CHUNK]))

    start = time.process_time()
    check_installation(samples, settings)
    middle = time.process_time()
    page = report.html(Listener(navigator))
    end = time.process_time()
    tracemalloc.start()
    check_installation(samples, settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{minutes} min at 200 Hz: check {middle - start:.1f} s of CPU and {peak / 1e6:.0f} MB; "
        f"report with the check {end - middle:.1f} s; page {len(page.encode()) / 1e6:.1f} MB"
    )


if __name__ == "__main__":
    for length in (12, 120):
        measure(length)
