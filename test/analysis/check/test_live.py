"""The terminal, `check` and the report name one cause for a fault."""

import html
import json
import re

import numpy as np
import pytest

from navigation_ekf.analysis.check.live import check_with_filter
from navigation_ekf.cli.main import main
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import simulate


@pytest.fixture(scope="module")
def drive():
    return simulate("car", 100)


def altered(run, change):
    streams = {kind.name.lower(): run.samples.of(kind) for kind in Kind}
    change(**streams)
    return Samples.merge(**streams)


def gnss_ahead(position, velocity, **_):
    position[:, 0] += 18
    velocity[:, 0] += 18


def gyro_in_degrees(imu, **_):
    imu[:, 1:4] = np.degrees(imu[:, 1:4])


def velocity_swapped(velocity, **_):
    velocity[:, 1:3] = velocity[:, [2, 1]]


def frozen_imu(imu, **_):
    imu[4000:5500, 1:] = imu[4000, 1:]


def frozen_fixes(position, **_):
    position[400:550, 1:] = position[400, 1:]


def fixes_held_for_a_second(position, **_):
    position[:, 1:] = position[np.arange(len(position)) // 10 * 10, 1:]


@pytest.mark.parametrize(
    ("change", "cause", "never"),
    [
        (gnss_ahead, "stamps are", "gyro|unit|mounting|antenna"),
        (gyro_in_degrees, "deg/s", "clock|stamp|mounting|antenna"),
        (velocity_swapped, "velocity", "gyro|unit|clock|magnetometer"),
        (frozen_imu, "IMU is frozen", "unit|clock|stamp|antenna|end of its range"),
        (frozen_fixes, "frozen", "unit|clock|stamp|antenna"),
    ],
)
def test_no_other_cause_is_named(drive, change, cause, never):
    findings = check_with_filter(altered(drive, change), drive.settings)
    causes = [f.title for f in findings if f.is_problem and not f.title.startswith("As a result")]
    assert re.search(cause, " ".join(causes))
    assert not re.search(never, " ".join(causes))


def test_the_kind_of_vehicle_that_the_filter_found_is_told(drive):
    found = {f.check: f for f in check_with_filter(drive.samples, drive.settings)}
    assert found["vehicle"].measured == {"kind": "wheeled"}


def test_held_fixes_are_not_taken_for_late_ones(drive):
    findings = check_with_filter(altered(drive, fixes_held_for_a_second), drive.settings)
    assert [f.title for f in findings if f.is_problem and f.settings] == []


def test_a_warning_that_has_passed_is_in_the_terminal_the_check_and_the_report(
    drive, tmp_path, capsys
):
    kind, t = drive.samples.table[:, :2].T
    samples = drive.samples[(kind != Kind.MAG) | (t < 30) | (t > 40)]
    write_recording(tmp_path / "log", samples, settings=drive.settings)
    assert main(["replay", str(tmp_path / "log"), "--out", str(tmp_path / "out")]) == 0
    (warned,) = re.findall("^warning: (.*)", capsys.readouterr().err, re.MULTILINE)
    assert "magnetometer has stopped" in warned
    assert html.escape(warned) in (tmp_path / "out/report.html").read_text()

    assert main(["check", str(tmp_path / "log"), "--json"]) == 0
    found = {f["check"]: f for f in json.loads(capsys.readouterr().out)["findings"]}
    assert set(found) == {"mag.gaps", "filter.mag_stopped"}
    assert warned in found["filter.mag_stopped"]["title"]
    assert found["filter.mag_stopped"]["measured"]["first_t"] == pytest.approx(33, abs=1)


def test_fixes_with_no_height_are_replayed_and_not_called_a_gap(drive, tmp_path, capsys):
    samples = altered(drive, lambda position, **_: position[:, 3].fill(np.nan))
    write_recording(tmp_path / "log", samples, settings=drive.settings)
    assert main(["replay", str(tmp_path / "log"), "--out", str(tmp_path / "out")]) == 0
    out = capsys.readouterr().out
    assert "height" in out and not re.search("gap|unusable", out)
