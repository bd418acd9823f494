"""`replay --compare`, against tracks whose distance from the truth is known."""

import json

import numpy as np
import pymap3d
import pytest
from recordings.bag_maker import START_S, Messages, write_bag
from scipy.spatial.transform import Rotation

from navigation_ekf.cli.main import main
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import Imu, simulate

TURN = Rotation.from_euler("z", 70, degrees=True)
SHIFT_M = np.array([300.0, -20.0, 5.0])


@pytest.fixture(scope="module")
def run():
    return simulate("multirotor", 40, imu=Imu(rate_hz=50), first_stamp_s=START_S)


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    write_recording(folder, run.samples, settings=run.settings)
    return folder


@pytest.fixture(scope="module")
def truth(run):
    """From when the filter has settled, at times between the IMU's."""
    return run.truth_at(START_S + np.arange(20.01, 39, 0.1))


@pytest.fixture(scope="module")
def poses(run, truth):
    """The truth as TUM rows, in a frame that `TURN` and `SHIFT_M` take to the map."""
    start = run.truth.lat_rad[0], run.truth.lon_rad[0], run.truth.height_m[0]
    place = truth.lat_rad, truth.lon_rad, truth.height_m
    enu_m = np.column_stack(pymap3d.geodetic2enu(*place, *start, deg=False))
    attitude = Rotation.from_euler("xyz", truth.rpy_rad * [1, -1, -1] + [0, 0, np.pi / 2])
    return np.c_[truth.t, TURN.inv().apply(enu_m - SHIFT_M), (TURN.inv() * attitude).as_quat()]


def compare(source, out, *words):
    assert main(["replay", str(source), "--out", str(out), "--no-report", *map(str, words)]) == 0
    return json.loads((out / "summary.json").read_text())


def assert_is_the_truth_in_its_own_frame(figures):
    assert figures["positions"] == figures["attitudes"] == 190
    assert figures["alignment"]["turn_deg"] == pytest.approx(70, abs=0.1)
    assert figures["alignment"]["shift_m"] == pytest.approx(SHIFT_M, abs=0.5)
    assert max(figures["horizontal_rms_m"], figures["height_rms_m"]) < 0.06
    assert figures["tilt_rms_deg"] < 0.5 and figures["yaw_rms_deg"] < 2


def test_a_track_on_the_earth_is_taken_as_it_lies(folder, truth, tmp_path, capsys):
    place = pymap3d.enu2geodetic(3, 4, -2, truth.lat_rad, truth.lon_rad, truth.height_m, deg=False)
    rpy_deg = np.degrees(truth.rpy_rad) + np.array([0, 0, 30])
    rows = np.c_[truth.t, np.degrees(place[0]), np.degrees(place[1]), place[2], rpy_deg]
    np.savetxt(
        tmp_path / "a.csv", rows, "%.9f", ",", header="t,lat,lon,height,roll,pitch,yaw", comments=""
    )
    summary = compare(folder, tmp_path, "--compare", tmp_path / "a.csv", "--smooth")
    for figures in summary["comparison"], summary["smoothed_comparison"]:
        assert figures["alignment"] is None
        assert figures["horizontal_rms_m"] == pytest.approx(5, abs=0.05)
        assert figures["height_mean_m"] == pytest.approx(2, abs=0.05)
        assert figures["yaw_rms_deg"] == pytest.approx(30, abs=2)
        assert figures["tilt_rms_deg"] < 0.5
    assert "smoothed: The RMS difference from a.csv is " in capsys.readouterr().out


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"header": "timestamp tx ty tz qx qy qz qw"},
        {"header": "t,x,y,z,qx,qy,qz,qw", "delimiter": ",", "comments": ""},
    ],
)
def test_poses_are_fitted_by_a_turn_and_a_shift(folder, poses, tmp_path, form):
    np.savetxt(tmp_path / "a.txt", poses, "%.7f", **form)
    summary = compare(folder, tmp_path, "--compare", tmp_path / "a.txt")
    assert_is_the_truth_in_its_own_frame(summary["comparison"])


def test_the_fit_is_into_the_map_also_where_that_is_turned(folder, poses, tmp_path):
    np.savetxt(tmp_path / "a.txt", poses, "%.7f")
    words = "--compare", tmp_path / "a.txt", "--set", f"map_yaw={np.radians(70)}"
    figures = compare(folder, tmp_path, *words)["comparison"]
    assert figures["alignment"]["turn_deg"] == pytest.approx(0, abs=0.1)
    assert figures["horizontal_rms_m"] < 0.06 and figures["yaw_rms_deg"] < 2


def test_a_topic_of_poses_or_fixes_is_compared_and_not_fused(run, truth, poses, tmp_path):
    m, flu = Messages(), np.array([1, -1, -1])
    timed = [
        (row[0], "/imu", m.imu(row[0], tuple(flu * row[1:4]), flu * row[4:7]))
        for row in run.samples.of(Kind.IMU)
    ]
    for t, lat, lon, height, *sigma in run.samples.of(Kind.POSITION)[:, :7]:
        timed.append((t, "/fix", m.fix(t, (*np.degrees([lat, lon]), height), sigma_enu=sigma)))
    for row, true in zip(poses, truth, strict=True):
        place = np.degrees(true.lat_rad), np.degrees(true.lon_rad), true.height_m + 1
        timed.append((row[0], "/old/odom", m.odometry(row[0], 0, row[1:4], row[4:])))
        timed.append((row[0], "/gps/filtered", m.fix(row[0], place)))
    bag = write_bag(tmp_path / "bag", [each[1:] for each in sorted(timed, key=lambda e: e[0])])
    summary = compare(bag, tmp_path, "--compare", "old/odom")
    assert summary["sensors"].keys() == {"imu", "fix"}
    assert_is_the_truth_in_its_own_frame(summary["comparison"])
    figures = compare(bag, tmp_path, "--compare", "/gps/filtered")["comparison"]
    assert (figures["height_mean_m"], figures["yaw_rms_deg"]) == (pytest.approx(-1, abs=0.05), None)


def test_the_compared_file_is_never_overwritten(folder, tmp_path, capsys):
    compare(folder, tmp_path)
    words = "--out", str(tmp_path), "--compare", str(tmp_path / "solution.csv"), "--force"
    assert main(["replay", str(folder), *words]) == 2
    assert "would overwrite the input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "source"), [("px4_cubeorange_6s.ulg", "PX4"), ("ardupilot.bin", "ArduPilot")]
)
def test_an_autopilots_own_estimate_is_compared_unasked(shared, tmp_path, name, source):
    figures = compare(shared / "data/logs" / name, tmp_path)["comparison"]
    assert figures["source"] == f"{source}'s estimate"
    assert figures["attitudes"] > 50 and figures["tilt_rms_deg"] < 15


def test_one_command_gives_the_huskys_drift_and_its_distance_from_the_wheels(shared, tmp_path):
    words = "--outages", 10, "--compare", "/husky_velocity_controller/odom"
    summary = compare(shared / "data/logs/husky_ros1.bag", tmp_path, *words)
    assert summary["outages"]["outages"] == 143
    assert 1 < summary["outages"]["drift_rms"] < 15
    # The wheels gather about 7 m of error on a loop of 370 m, and know no height.
    assert 4 < summary["comparison"]["horizontal_rms_m"] < 10
    assert summary["comparison"]["height_rms_m"] is None
