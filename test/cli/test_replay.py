"""The command from end to end, on simulated recordings."""

import fcntl
import json
import os
import pty
import re
import shutil
import signal
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from recordings.bag_maker import START_S, Messages, write_bag

from navigation_ekf.cli.main import main
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.resources import config_file
from navigation_ekf.sim import Gnss, Imu, simulate

FIRST_COLUMNS = "t,lat,lon,height,vn,ve,vd,roll,pitch,yaw,sigma_n,sigma_e,sigma_d,sigma_yaw,"
COMMAND = sys.executable, "-m", "navigation_ekf", "replay"


@pytest.fixture(scope="module")
def run():
    gnss = Gnss(lever_arm_frd_m=(1, -0.5, -1.5), delay_s=0.1, outages_s=((140, 150),))
    return simulate("car", 180, gnss=gnss, first_stamp_s=START_S)


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    write_recording(folder, run.samples, settings=run.settings)
    return folder


def replay(source, out, *words):
    return main(["replay", str(source), "--out", str(out), "--no-report", *map(str, words)])


def table(path):
    names = path.read_text().partition("\n")[0].split(",")
    return np.rec.fromarrays(np.loadtxt(path, delimiter=",", skiprows=1).T, names=names)


def distance_m(solution, run):
    truth = run.truth_at(solution.t)
    true_place = np.degrees(truth.lat_rad), np.degrees(truth.lon_rad), truth.height_m
    offset = pymap3d.geodetic2ned(solution.lat, solution.lon, solution.height, *true_place)
    return np.linalg.norm(offset, axis=0)


def between(solution, start_s, end_s):
    return solution[(solution.t > START_S + start_s) & (solution.t < START_S + end_s)]


def test_the_solution_is_the_body_origins_for_each_imu_sample(run, folder, tmp_path):
    assert replay(folder, tmp_path) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["solution.csv", "summary.json"]
    assert (tmp_path / "solution.csv").read_text().startswith(FIRST_COLUMNS)
    solution = table(tmp_path / "solution.csv")
    assert solution.t[0] < START_S + 3
    np.testing.assert_allclose(solution.t, run.truth.t[-len(solution) :], rtol=0, atol=1e-6)
    settled = between(solution, 30, 140)
    truth = run.truth_at(settled.t)
    assert distance_m(settled, run).max() < 0.2
    velocity = np.column_stack([settled.vn, settled.ve, settled.vd])
    assert np.abs(velocity - truth.velocity_ned_m_s).max() < 0.2
    angles = np.column_stack([settled.roll, settled.pitch, settled.yaw])
    assert np.abs((angles - np.degrees(truth.rpy_rad) + 180) % 360 - 180).max() < 2
    assert set(between(solution, 146, 149)["mode"]) == {3}


def test_chunks_give_what_the_api_gives_at_once(folder, tmp_path):
    recording = read_recording(folder)
    navigator = Navigator(recording.settings)
    estimates = navigator.run(recording.samples).estimates
    replay(folder, tmp_path)
    solution = table(tmp_path / "solution.csv")
    for column, values in {
        "height": estimates.height_m,
        "sigma_e": estimates.sigma_position_ned_m[:, 1],
        "sigma_yaw": np.degrees(estimates.sigma_attitude_ned_rad[:, 2]),
        "sigma_tilt_n": np.degrees(estimates.sigma_attitude_ned_rad[:, 0]),
        "sigma_vd": estimates.sigma_velocity_ned_m_s[:, 2],
        "bias_gz": estimates.gyro_bias_frd_rad_s[:, 2],
        "bias_ax": estimates.accel_bias_frd_m_s2[:, 0],
    }.items():
        np.testing.assert_allclose(solution[column], values, rtol=0, atol=5.1e-5)


def test_the_summary_counts_what_was_wrong(tmp_path, capsys):
    run = simulate("car", 40)
    kinds = run.samples.table[:, 0]
    run.samples.table[np.flatnonzero(kinds == Kind.POSITION)[[250, 300]], 2] += 5e-6  # 32 m north
    run.samples.table[np.flatnonzero(kinds == Kind.IMU)[[500, 900, 1300]], 2] = np.nan
    write_recording(tmp_path, run.samples, settings=run.settings)
    with (tmp_path / "mag.csv").open("a") as file:
        file.write("40.01,2e-5")
    assert replay(tmp_path, tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["rows"] == len(table(tmp_path / "solution.csv"))
    assert summary["sensors"]["fix"] == {"source": "gnss.csv", "samples": 400}
    assert summary["aids"]["position"]["rejected"] == 2
    assert summary["fused"] > summary["aids"]["position"]["fused"] > 350
    assert summary["dropped"] >= 3
    assert summary["resets"] == 0
    out, err = capsys.readouterr()
    assert "cut short" in summary["warnings"][0] and f"warning: {summary['warnings'][0]}" in err
    assert f"{summary['rows']} rows" in out and "\r" not in err


def test_set_wins_over_config_and_config_over_the_log(folder, tmp_path):
    config = tmp_path / "robot.yaml"
    config.write_text(
        "/**:\n ros__parameters: {lever_arm: [0, 0, 1], vehicle: wheeled, baud: 9600}"
    )
    assert replay(folder, tmp_path, "--config", config, "--set", "vehicle=any") == 0
    settings = json.loads((tmp_path / "summary.json").read_text())["settings"]
    assert (settings["lever_arm"], settings["vehicle"]) == ([0, 0, 1], "any")
    assert settings["gnss.position_delay"] == 0.1


@pytest.mark.parametrize("config", sorted(config_file(".").glob("*.yaml")), ids=lambda p: p.name)
def test_each_shipped_configuration_is_accepted(tmp_path, config):
    write_recording(tmp_path, simulate("rest", 5).samples)
    assert replay(tmp_path, tmp_path, "--config", config) == 0


def test_smoothing_adds_a_better_file_and_leaves_the_solution_causal(run, folder, tmp_path, capsys):
    assert replay(folder, tmp_path, "--smooth") == 0
    solution, smoothed = table(tmp_path / "solution.csv"), table(tmp_path / "smoothed.csv")
    assert smoothed.dtype.names == solution.dtype.names
    forward_m, smoothed_m = (distance_m(between(s, 147, 150), run) for s in (solution, smoothed))
    assert smoothed_m.max() < forward_m.max() / 2
    assert replay(folder, tmp_path) == 0
    np.testing.assert_array_equal(table(tmp_path / "solution.csv"), solution)
    assert "files of an earlier run: smoothed.csv" in capsys.readouterr().err


def test_running_out_of_memory_gets_one_line_and_keeps_the_forward_solution(
    tmp_path, capsys, monkeypatch
):
    def too_large(*_, **__):
        assert (tmp_path / "solution.csv").exists()  # so a kill cannot lose it either
        return np.empty(1 << 57)

    write_recording(tmp_path, simulate("rest", 5).samples, settings={"date": "2025-06-01"})
    monkeypatch.setattr("navigation_ekf.core.smoother.smooth", too_large)
    assert replay(tmp_path, tmp_path, "--smooth", "--export=bag") == 2
    assert "--smooth failed: out of memory; the forward" in capsys.readouterr().err.splitlines()[-1]
    assert len(table(tmp_path / "solution.csv")) > 400
    assert (tmp_path / "solution_bag").exists() and not (tmp_path / "smoothed.csv").exists()
    monkeypatch.setattr("navigation_ekf.cli.options.read_recording", too_large)
    assert replay(tmp_path, tmp_path) == 2
    assert re.fullmatch("navigation-ekf: error: out of memory.*\n", capsys.readouterr().err)


def test_an_upside_down_imu_is_named_with_its_cure_without_a_report(tmp_path, capsys):
    write_recording(tmp_path, simulate("car", 40, imu=Imu(mounting_rpy_rad=(np.pi, 0, 0))).samples)
    assert replay(tmp_path, tmp_path) == 0
    warning = json.loads((tmp_path / "summary.json").read_text())["warnings"][-1]
    assert "upside down" in warning and warning.endswith("set imu.rotation: [3.14159, 0.0, 0.0]")
    assert warning in capsys.readouterr().err
    assert replay(tmp_path, tmp_path, "--set", "imu.rotation=[3.14159, 0.0, 0.0]") == 0
    assert "upside down" not in capsys.readouterr().err


def test_a_bag_with_its_imu_upside_down_gives_the_bodys_pose_at_header_stamps(tmp_path):
    imu = Imu(mounting_rpy_rad=(np.pi, 0, 0))
    run = simulate(
        "car", 50, imu=imu, gnss=Gnss(lever_arm_frd_m=(1, 0.5, -1)), first_stamp_s=START_S
    )
    m, flu = Messages(), np.array([1, -1, -1])
    links = (
        ("base_link", "imu_link", (0, 0, 0), (1, 0, 0, 0)),
        ("base_link", "gps", (1, -0.5, 1), (0, 0, 0, 1)),
    )
    messages = [("/tf_static", m.static(*links))]
    for row in run.samples.of(Kind.IMU):
        messages.append(("/imu", m.imu(row[0], tuple(flu * row[1:4]), flu * row[4:])))
    for t, lat, lon, height, *sigma in run.samples.of(Kind.POSITION):
        messages.append(("/fix", m.fix(t, (*np.degrees([lat, lon]), height), sigma_enu=sigma)))
    bag = write_bag(tmp_path / "<i>bag", messages, storage="mcap")
    assert main(["replay", str(bag), "--out", str(tmp_path)]) == 0
    settled = between(table(tmp_path / "solution.csv"), 40, 50)
    assert len(settled) > 990
    assert distance_m(settled, run).max() < 0.2
    assert np.abs(settled.roll - np.degrees(run.truth_at(settled.t).rpy_rad[:, 0])).max() < 1
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;i&gt;bag" in report and "<i>bag" not in report


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--set", "imu.gyro_noise_densty=1"], "did you mean imu.gyro_noise_density?"),
        (["--set", "gnss.position_delay=5"], "expected -1 to 1 s"),
        (["--config", "missing.yaml"], "missing.yaml: No such file"),
        (["--outages", "200"], "none of 200 s fits"),
        (["--compare", __file__], "neither a table like solution.csv"),
        (["--compare", "nowhere.csv"], "--compare nowhere.csv: neither a file nor a topic"),
        (["--compare", Path(__file__).parents[1] / "released/solution.csv"], "on one clock"),
        (["--topic", "imu=none"], ": no IMU data\n"),
        (["--topic", "fix=none"], ": no usable GNSS fix\n"),
    ],
)
def test_bad_input_ends_with_one_line_and_no_files(folder, tmp_path, capsys, words, cause):
    assert replay(folder, tmp_path / "out", *words) == 2
    out, err = capsys.readouterr()
    err = err.removeprefix("heights are in the datum of the table\n")
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert list(tmp_path.iterdir()) == []


def test_a_run_that_fails_late_leaves_the_earlier_results(tmp_path, capsys):
    samples = simulate("rest", 5).samples
    samples.table[samples.table[:, 0] == Kind.IMU, 1] += 1000
    write_recording(tmp_path, samples)
    shutil.copy(Path(__file__).parents[1] / "released/solution.csv", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert replay(tmp_path, tmp_path) == 2
    assert "no usable fix falls within the IMU's time" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_only_the_files_of_an_earlier_run_are_replaced(tmp_path, capsys):
    write_recording(tmp_path / "log", simulate("rest", 3).samples)
    out = tmp_path / "out"
    command = ["replay", str(tmp_path / "log"), "--out", str(out), "--export=tum,geojson,kml,bag"]
    assert main(command) == 0
    files = {path: path.read_bytes() for path in out.rglob("*.*")}
    assert len(files) == 8
    for path, content in files.items():
        path.write_text("1.0 2.0 3.0 4.0 0.0 0.0 0.0 1.0\n")
        assert main(command) == 2
        assert f"{path} is in the way" in capsys.readouterr().err
        assert path.read_text().startswith("1.0 2.0")
        path.write_bytes(content)
    (out / "report.html").write_text("<h1>Mine</h1>")
    assert main([*command, "--no-report"]) == 0
    assert "earlier run" not in capsys.readouterr().err
    assert main([*command, "--force"]) == 0
    assert main(command) == 0


def test_output_never_overwrites_input(tmp_path, capsys):
    write_recording(tmp_path, simulate("rest", 5).samples)
    (tmp_path / "imu.csv").rename(tmp_path / "solution.csv")
    (tmp_path / "imu.csv").symlink_to("solution.csv")
    assert replay(tmp_path, tmp_path, "--force") == 2
    assert "would overwrite the input" in capsys.readouterr().err
    assert (tmp_path / "imu.csv").read_text().startswith("t,gx")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_terminated_run_leaves_nothing(folder, tmp_path, number):
    with subprocess.Popen([*COMMAND, folder, "--out", tmp_path, "--export", "bag"]) as process:
        deadline = time.monotonic() + 300
        while not any(tmp_path.glob("*/solution_bag/*")) and time.monotonic() < deadline:
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    assert list(tmp_path.iterdir()) == []


def test_progress_shows_on_a_terminal(folder, tmp_path):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [*COMMAND, folder, "--out", tmp_path, "--no-report"]
    subprocess.run(command, stderr=theirs, timeout=300, check=True)
    shown = os.read(ours, 1 << 16).decode(errors="replace")
    os.close(ours)
    os.close(theirs)
    assert "\rreading" in shown and "\rfiltering" in shown and "%" in shown
