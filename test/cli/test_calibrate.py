import json

import numpy as np
import pytest
from PIL import Image

from navigation_ekf.cli.main import main
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.parameters.reading import read_settings
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import Imu, Magnetometer, Trajectory, scenarios, simulate

DISTORTED = Magnetometer(
    hard_iron_t=(14e-6, -22e-6, 9e-6),
    distortion=((1.15, 0.08, -0.05), (0.08, 0.9, 0.06), (-0.05, 0.06, 1.02)),
)
# Whatever the magnetometer, 0.1 m/s² of accelerometer bias costs 1.3° of heading at rest here.
IMU = Imu(accel_bias_m_s2=(0.05, -0.05, 0.05))
TUMBLE = Trajectory(lambda t: (0, 0, 0), lambda t: (0.9 * t, 1.4 * np.sin(0.37 * t), 0.23 * t))


def calibrate(*words):
    return main(["calibrate", *map(str, words)])


def heading_error_deg(run, files):
    settings = run.settings.updated(read_settings(files))
    errors = run.errors(Navigator(settings).run(run.samples).estimates).between(20)
    return np.degrees(np.abs(errors.yaw_rad).max())


def test_one_table_that_a_ros_tool_exported_is_read_as_replay_reads_it(tmp_path, capsys):
    imu = simulate("rest", 10, imu=Imu(gyro_bias_rad_s=(0.01, 0.02, 0.03))).samples.of(Kind.IMU)
    vectors = [f"field.{v}.{a}" for v in ("angular_velocity", "linear_acceleration") for a in "xyz"]
    rows = (imu + np.eye(7)[0] * 100) * (1e9, 1, -1, -1, 1, -1, -1)
    header = ",".join(["field.header.stamp", *vectors])
    np.savetxt(tmp_path / "still.csv", rows, "%.0f" + ",%.6f" * 6, header=header, comments="")
    assert calibrate("static", tmp_path / "still.csv", "--json") == 0
    bias_flu = json.loads(capsys.readouterr().out)["settings"]["imu.gyro_bias"]
    assert bias_flu == pytest.approx([0.01, -0.02, -0.03], abs=1e-3)


@pytest.mark.parametrize("form", ["tumble", "level turn", "bare µT"])
def test_a_distorted_magnetometer_gives_the_heading_again(tmp_path, form):
    run = simulate("spin" if form == "level turn" else TUMBLE, 60, imu=IMU, mag=DISTORTED)
    source, out = tmp_path / "run", tmp_path / "mag.yaml"
    if form == "bare µT":
        np.savetxt(source, run.samples.of(Kind.MAG)[:, 1:] * (1e6, -1e6, -1e6), "%.2f", "\t")
    else:
        write_recording(source, run.samples, settings=run.settings)
    assert calibrate("mag", source, "--out", out) == 0
    for yaw_rad in (0.5, 2.5, -1.5):
        run = simulate(scenarios.rest(rpy_rad=(0, 0, yaw_rad)), 25, seed=1, imu=IMU, mag=DISTORTED)
        assert heading_error_deg(run, [out]) < 2
    assert heading_error_deg(run, []) > 10


def test_the_offset_is_in_the_unit_and_axes_of_a_bare_file(tmp_path, capsys):
    field_g = simulate(TUMBLE, 60, mag=DISTORTED).samples.of(Kind.MAG)[:, 1:] * 1e4
    np.savetxt(tmp_path / "tumble.csv", field_g, delimiter=",", header="x,y,z", comments="")
    for axes, signs in ("flu", (1, 1, 1)), ("frd", (1, -1, -1)):
        assert calibrate("mag", tmp_path / "tumble.csv", "--json", "--axes", axes) == 0
        result = json.loads(capsys.readouterr().out)
        assert result["offset"] == pytest.approx([0.14, -0.22, 0.09], abs=1e-3)
        expected_t = np.multiply(signs, DISTORTED.hard_iron_t)
        assert result["settings"]["mag.hard_iron"] == pytest.approx(expected_t, abs=1e-7)


def test_static_levels_the_filter_and_leaves_it_no_bias(tmp_path):
    imu = Imu(mounting_rpy_rad=(0.06, -0.04, 0), accel_bias_m_s2=(0, 0, 0.3), gyro_bias_rad_s=0.02)
    write_recording(tmp_path / "run", simulate("rest", 60, imu=imu).samples)
    out = tmp_path / "static.yaml"
    assert calibrate("static", tmp_path / "run", "--tilt", "mounting", "--out", out) == 0
    run = simulate("car", 60, seed=1, imu=imu)
    settings = read_settings([out], ["date=2025-06-01"])
    estimates = Navigator(settings).run(run.samples).estimates
    assert np.degrees(run.errors(estimates).between(20).tilt_rad.max()) < 0.5
    assert estimates.gyro_bias_frd_rad_s[-1] == pytest.approx([0, 0, 0], abs=1e-3)
    assert estimates.accel_bias_frd_m_s2[-1] == pytest.approx([0, 0, 0], abs=0.06)


def test_allan_of_a_lone_imu_file_writes_settings_a_plot_and_json(tmp_path, capsys):
    write_recording(tmp_path, Samples.merge(imu=simulate("rest", 120).samples.of(Kind.IMU)))
    source, out = (tmp_path / "imu.csv").rename(tmp_path / "night.csv"), tmp_path / "noise.yaml"
    assert calibrate("allan", source, "--json", "--out", out) == 0
    result, settings = json.loads(capsys.readouterr().out), read_settings([out])
    for name, truth in ("gyro", Imu.gyro_noise_density), ("accel", Imu.accel_noise_density):
        assert result[name]["noise_density"] == pytest.approx(truth, rel=0.05)
        assert settings[f"imu.{name}_noise_density"] == pytest.approx(truth, rel=0.05)
    assert Image.open(tmp_path / "noise.png").width > 1000
    assert calibrate("allan", source, "--out", out) == 0

    Image.new("RGB", (8, 8)).save(tmp_path / "noise.png")
    assert calibrate("allan", source, "--out", out) == 2
    assert Image.open(tmp_path / "noise.png").width == 8
    assert calibrate("allan", source, "--out", out, "--force") == 0
    assert Image.open(tmp_path / "noise.png").width > 1000


def test_a_run_that_moved_is_refused_and_its_quiet_part_is_taken(tmp_path, capsys):
    write_recording(
        tmp_path / "run", simulate(scenarios.car(rest_s=20), 30, first_stamp_s=1.7e9).samples
    )
    out = tmp_path / "static.yaml"
    assert calibrate("static", tmp_path / "run", "--out", out) == 2
    assert f"{tmp_path / 'run'}: the run moved between 2" in capsys.readouterr().err
    assert not out.exists()
    assert calibrate("static", tmp_path / "run", "--out", out, "--end", 19) == 0
    assert capsys.readouterr().out == out.read_text()


def test_the_input_is_never_overwritten_and_a_missing_sensor_is_named(tmp_path, capsys):
    write_recording(tmp_path, simulate("rest", 10, mag=None).samples)
    before = (tmp_path / "imu.csv").read_bytes()
    assert calibrate("static", tmp_path, "--out", tmp_path / "imu.csv") == 2
    assert (tmp_path / "imu.csv").read_bytes() == before
    assert calibrate("mag", tmp_path) == 2
    assert "no magnetometer data" in capsys.readouterr().err


def test_a_slope_does_not_become_the_mounting(tmp_path):
    slope = scenarios.rest(rpy_rad=(0, np.radians(5), 0))
    write_recording(tmp_path / "run", simulate(slope, 30, imu=IMU).samples)
    assert calibrate("static", tmp_path / "run", "--out", tmp_path / "static.yaml") == 0
    run = simulate("car", 60, seed=1, imu=IMU)
    estimates = Navigator(read_settings([tmp_path / "static.yaml"])).run(run.samples).estimates
    assert np.degrees(run.errors(estimates).between(20).tilt_rad.max()) < 0.5


def test_calibrations_add_up_in_a_hand_written_file(tmp_path):
    write_recording(tmp_path / "tumble", simulate(TUMBLE, 60, mag=DISTORTED).samples)
    write_recording(tmp_path / "rest", simulate("rest", 10).samples)
    mine = tmp_path / "my.yaml"
    lines = ["# Robot 7", "/**:", "  ros__parameters:", "    lever_arm: [0.4, 0.0, 1.2]  # taped"]
    mine.write_text("\n".join(lines))
    for kind, log in ("mag", "tumble"), ("static", "rest"), ("static", "rest"):
        assert calibrate(kind, tmp_path / log, "--config", mine, "--out", mine) == 0
    settings = read_settings([mine])
    assert settings["mag.hard_iron"] == pytest.approx([14e-6, 22e-6, -9e-6], abs=1e-7)
    assert {"lever_arm", "imu.gyro_bias"} <= settings.given.keys()
    assert set(lines) <= set(mine.read_text().splitlines())
    assert mine.read_text().count("imu.gyro_bias:") == 1
