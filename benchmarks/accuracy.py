"""Drift after 10 s without GNSS on real recordings, what each part adds, and the smoother's gain.

The outages are those of `../shared/tools/score.py`, but the filter runs in this process.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

from navigation_ekf import smooth
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings import read_recording

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from core.outages import OUTAGE_S, drift, mid_outage_rms_m

RECORDINGS = {
    "car_rtk": "wheeled",
    "plane_thor": "fixed_wing",
    "plane_x8": "fixed_wing",
    "quad_hover": "multirotor",
}
# With the seconds after the first fix in which the vehicle is under way with a known heading.
LOGS = {
    "rosbag2_rtk_fast": ("wheeled", 50, 143),
    "rosbag2_rtk_slalom": ("wheeled", 50, 179),
    "husky_ros2_converted": ("wheeled", 250, 394),
    "px4_quad_flight.ulg": ("multirotor", 25, 64),
}
WITHOUT = {
    "adaptive noise": {"adaptive": False},
    "IMU scale states": {"imu.scale_sigma": 0},
    "GNSS delay states": {"gnss.delay_sigma": 0},
    "magnetometer states": {"mag.bias_sigma": 0},
    **{aid: {"aids": [a for a in Settings()["aids"] if a != aid]} for aid in ("mag", "standstill")},
}


def show_drift(name, recording, vehicle, span=None):
    for kind in ("any", vehicle):
        found = drift(recording.samples, recording.settings.updated({"vehicle": kind}), span=span)
        print(
            f"{name:22}{kind:12}{len(found.sigmas):8}{found.rms_m:9.2f}{found.inside:8.2f}"
            f"{np.median(found.sigmas):10.2f}",
            flush=True,
        )


def show_parts(recordings):
    def rms_m(changes):
        return np.array([drift(r.samples, r.settings.updated(changes)).rms_m for r in recordings])

    whole_m = rms_m({})
    print(f"\n{'drift without':22}", *(f"{name:>11}" for name in RECORDINGS))
    for part, changes in WITHOUT.items():
        print(f"{part:22}", *(f"{x:+11.0%}" for x in rms_m(changes) / whole_m - 1), flush=True)


def show_smoother(recordings):
    """With the GNSS velocity kept the IMU hardly drifts; what remains is the fixes' own error."""
    print(f"\n{'5 s into an outage (m)':22} forward smoothed ratio  velocity kept")
    for name, r in recordings.items():
        forward_m, smoothed_m = mid_outage_rms_m(r.samples, r.settings)
        kept = drift(
            r.samples, r.settings, into_s=OUTAGE_S / 2, solve=smooth, withhold=[Kind.POSITION]
        )
        print(
            f"{name:22}{forward_m:8.2f}{smoothed_m:9.2f}{smoothed_m / forward_m:6.2f}"
            f"{kept.rms_m:15.2f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[2] / "shared/data"
    parser.add_argument("data", nargs="?", type=Path, default=default)
    data = parser.parse_args().data
    if not data.is_dir():
        print("no recordings; give the folder that holds recordings/ and logs/")
        return
    logging.disable(logging.WARNING)
    recordings = {name: read_recording(data / "recordings" / name) for name in RECORDINGS}
    print(f"{'':22}{'vehicle':12}{'outages':>8}{'RMS (m)':>9}{'inside':>8}{'to sigma':>10}")
    for name, vehicle in RECORDINGS.items():
        show_drift(name, recordings[name], vehicle)
    for name, (vehicle, *span_s) in LOGS.items():
        log = read_recording(data / "logs" / name)
        show_drift(name, log, vehicle, tuple(log.samples.of(Kind.POSITION)[0, 0] + span_s))
    show_parts(recordings.values())
    show_smoother(recordings)


if __name__ == "__main__":
    main()
