"""Drift without GNSS on real recordings, and what each sensor, part and the smoother gives."""

import logging
import sys
from pathlib import Path

import numpy as np

from navigation_ekf.analysis.replay.other_track import truth_beside
from navigation_ekf.analysis.replay.outages import Outages
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from core.outages import mid_outage_rms_m
from core.scorer import BEST_PEER_M, SHARED, geometric_mean, recording

TROUBLED = ("walk_phone", "quad_px4_2018", "car_kitti", "rover_canada", "rover_husky")
WITHOUT = {
    "vehicle: auto": {"vehicle": "any"},
    "adaptive noise": {"adaptive": False},
    "IMU scale states": {"imu.scale_sigma": 0},
    "GNSS delay states": {"gnss.delay_sigma": 0},
    "lever arm states": {"lever_arm_sigma": 0},
}


def score(name, extra=(), outage_s=10.0, settings=None):
    """The figures of `replay --outages`, with IMU, GNSS, magnetometer and the `extra` sensors."""
    log = recording(name)
    kinds = [Kind[sensor.upper()] for sensor in ("imu", "position", "velocity", "mag", *extra)]
    samples = log.samples[np.isin(log.samples.table[:, 0], kinds)]
    outages = Outages(samples, log.settings.updated(settings or {}), outage_s, truth_beside(log))
    return outages.drift().figures()


def show(label, figures):
    names = "drift_rms", "inside", "to_sigma", "height_rms"
    print(f"{label:30}{figures['outages']:8}", *(f"{figures[n]:9.2f}" for n in names), flush=True)


def show_drift(found):
    print(f"{'':30}{'outages':>8} drift (m)    inside  to sigma height (m)")
    for name in (*BEST_PEER_M, *TROUBLED):
        show(name, found.get(name) or score(name))
    ratios = [found[name]["drift_rms"] / peer_m for name, peer_m in BEST_PEER_M.items()]
    print(f"against the best tuned peer: {geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")
    show("car_kitti, odometry, 30 s", score("car_kitti", ["odometry"], 30.0))
    for name in BEST_PEER_M:
        try:
            show(f"{name}, 60 s", score(name, outage_s=60.0))
        except InputError:
            print(f"{name}: too short for an outage of 60 s")


def show_sensors(found):
    print("\nwith a sensor over without it: drift, height")
    for name, usual in found.items():
        for sensor in ("velocity", "mag", "wheel", "baro", "airspeed"):
            if not recording(name).count(Kind[sensor.upper()]):
                continue
            if sensor in ("velocity", "mag"):
                others = [aid for aid in Settings()["aids"] if aid != sensor]
                aided, unaided = usual, score(name, settings={"aids": others})
            else:
                aided, unaided = score(name, [sensor]), usual
            ratios = (f"{aided[key] / unaided[key]:6.2f}" for key in ("drift_rms", "height_rms"))
            print(f"{name:20}{sensor:10}", *ratios, flush=True)


def show_parts(found):
    print("\ndrift without a part over that with it: geometric mean, then each recording")
    for part, changes in WITHOUT.items():
        ratios = [score(n, settings=changes)["drift_rms"] / found[n]["drift_rms"] for n in found]
        print(
            f"{part:20}{geometric_mean(ratios):6.2f}  ", *(f"{r:5.2f}" for r in ratios), flush=True
        )


def show_smoother():
    print(f"\n{'5 s into an outage (m)':22} forward smoothed")
    for name in BEST_PEER_M:
        forward_m, smoothed_m = mid_outage_rms_m(
            recording(name).samples, recording(name).settings, 3
        )
        print(f"{name:22}{forward_m:8.2f}{smoothed_m:9.2f}", flush=True)


def main():
    if not SHARED.is_dir():
        print(f"no recordings in {SHARED}")
        return
    logging.disable(logging.WARNING)
    found = {name: score(name) for name in BEST_PEER_M}
    show_drift(found)
    show_sensors(found)
    show_parts(found)
    show_smoother()


if __name__ == "__main__":
    main()
