"""The filter on real drives and flights, judged by fixes that it is not given."""

import shutil

import pytest
from core.outages import drift, mid_outage_rms_m
from core.scorer import BEST_PEER_M, geometric_mean, recording, score

from navigation_ekf.recordings import read_recording


@pytest.fixture(scope="module")
def recordings(shared):
    return {name: recording(name) for name in BEST_PEER_M}


@pytest.fixture(scope="module")
def scores(shared):
    return {name: score(name) for name in BEST_PEER_M}


@pytest.mark.parametrize(
    ("mean", "worst"),
    [(0.9, 1.5), pytest.param(0.7, 1.25, marks=pytest.mark.xfail(reason="the goal, not reached"))],
)
def test_untuned_it_drifts_less_than_tuned_peers(scores, mean, worst):
    ratios = [scores[name]["drift_rms"] / peer_m for name, peer_m in BEST_PEER_M.items()]
    assert geometric_mean(ratios) <= mean
    assert max(ratios) <= worst


def test_float_fixes_among_buildings_do_not_lock_out_the_fixed_ones(scores):
    assert scores["car_tokyo"]["drift_rms"] < BEST_PEER_M["car_tokyo"]


def test_wheels_help_a_robot_whose_imu_is_noisy(shared):
    assert score("rover_husky", ["wheel"])["drift_rms"] < 0.9 * score("rover_husky")["drift_rms"]


def test_it_knows_how_far_it_has_drifted(scores):
    assert min(figures["inside"] for figures in scores.values()) >= 0.95
    for name in ("car_rtk", "plane_thor", "plane_x8", "quad_hover", "quad_3dr"):
        assert 0.35 <= scores[name]["to_sigma"] <= 1.5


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


NO_GAIN = pytest.mark.xfail(reason="both miss the wandering fixes by 1.1 m")


@pytest.mark.parametrize(
    "name", ["plane_thor", "plane_x8", pytest.param("quad_hover", marks=NO_GAIN)]
)
def test_the_smoother_beats_the_filter_on_wandering_fixes_too(recordings, name):
    forward_m, smoothed_m = mid_outage_rms_m(recordings[name].samples, recordings[name].settings, 3)
    assert smoothed_m < forward_m


@pytest.mark.parametrize(
    ("name", "sensor", "figure"),
    [
        ("car_tokyo", "wheel", "drift_rms"),
        ("plane_swiss_short", "airspeed", "drift_rms"),
        pytest.param("plane_x8", "baro", "height_rms", marks=pytest.mark.xfail(reason="by 8 %")),
    ],
)
def test_a_further_sensor_helps(scores, name, sensor, figure):
    assert score(name, [sensor])[figure] <= 0.9 * scores[name][figure]
