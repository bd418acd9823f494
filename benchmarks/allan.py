"""The time that `navigation-ekf calibrate allan` takes for a million samples of six axes.

It is the whole command as a process, with start-up, reading and the plot.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from navigation_ekf.core.samples import Samples
from navigation_ekf.recordings.outputs.csv_recording import write_recording

COUNT, RATE_HZ = 1_000_000, 100.0


def main():
    values = np.random.default_rng(0).normal([0] * 5 + [-9.8], [0.007] * 3 + [0.03] * 3, (COUNT, 6))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savez(folder / "run.npz", gyro=values[:, :3], accel=values[:, 3:], rate_hz=RATE_HZ)
        write_recording(folder, Samples.merge(imu=np.c_[np.arange(COUNT) / RATE_HZ, values]))
        for source in ("run.npz", "imu.csv"):
            command = [sys.executable, "-m", "navigation_ekf", "calibrate", "allan"]
            start = time.perf_counter()
            subprocess.run(
                [*command, folder / source, "--out", folder / "noise.yaml"],
                check=True,
                capture_output=True,
            )
            print(f"{COUNT} samples from {source}: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
