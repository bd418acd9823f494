"""The filter on real drives and flights, judged by fixes that it is not given."""

import shutil

import numpy as np
import pytest
from core.outages import drift, mid_outage_rms_m

from navigation_ekf.recordings import read_recording

# The least drift of three other filters, each tuned for that recording.
BEST_PEER_M = {
    "car_rtk": 2.88,
    "car_tokyo": 2.13,
    "plane_thor": 4.27,
    "plane_x8": 7.23,
    "plane_swiss_short": 13.54,
    "quad_hover": 2.90,
    "quad_3dr": 5.49,
    "bike_motorbike": 43.26,
}


@pytest.fixture(scope="module")
def recordings(shared):
    return {name: read_recording(shared / "data/recordings" / name) for name in BEST_PEER_M}


def test_untuned_it_drifts_no_more_than_tuned_peers_and_knows_how_far(recordings):
    drifts = [drift(r.samples, r.settings) for r in recordings.values()]
    ratios = np.array([d.rms_m for d in drifts]) / list(BEST_PEER_M.values())
    assert np.exp(np.log(ratios).mean()) <= 1.0
    assert ratios.max() <= 1.3
    assert min(d.inside for d in drifts) >= 0.9
    assert min(np.median(d.sigmas) for d in drifts) >= 0.35


@pytest.mark.parametrize("vehicle", ["fixed_wing", "multirotor"])
def test_a_constraint_for_the_wrong_vehicle_lets_go(recordings, vehicle):
    car = recordings["car_rtk"]
    free = drift(car.samples, car.settings.updated({"vehicle": "any"}), runs=3)
    wrong = drift(car.samples, car.settings.updated({"vehicle": vehicle}), runs=3)
    assert wrong.rms_m < 1.3 * free.rms_m
    assert wrong.inside >= 0.9


def test_a_disturbed_magnetometer_is_hardly_worse_than_none(shared, tmp_path):
    source = shared / "data/recordings/plane_thor"
    for name in ("imu.csv", "gnss.csv", "about.yaml"):
        shutil.copyfile(source / name, tmp_path / name)
    without = read_recording(tmp_path)
    shutil.copyfile(source / "mag_disturbed.csv", tmp_path / "mag.csv")
    disturbed = read_recording(tmp_path)
    assert len(disturbed.samples) > len(without.samples)
    rms_m = [drift(r.samples, r.settings).rms_m for r in (without, disturbed)]
    assert rms_m[1] <= 1.1 * rms_m[0]


def test_the_smoother_cuts_the_error_in_mid_outage_to_a_third(recordings):
    """Only RTK fixes are exact enough to show it, and only with the delay that `check` finds."""
    car = recordings["car_rtk"]
    settings = car.settings.updated({"gnss.position_delay": 0.008, "vehicle": "any"})
    forward_m, smoothed_m = mid_outage_rms_m(car.samples, settings, runs=3)
    assert smoothed_m <= forward_m / 3


@pytest.mark.parametrize("name", ["plane_thor", "plane_x8", "quad_hover"])
def test_the_smoother_beats_the_filter_on_wandering_fixes_too(recordings, name):
    forward_m, smoothed_m = mid_outage_rms_m(recordings[name].samples, recordings[name].settings, 2)
    assert smoothed_m < forward_m
