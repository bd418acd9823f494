"""The terminal, `check` and the report name one cause for a fault."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest

from navigation_ekf.analysis.check import Level, cures
from navigation_ekf.analysis.check.live import check_recording
from navigation_ekf.cli.main import main
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.recordings.recording import Recording
from navigation_ekf.sim import Gnss, Imu, simulate


def check_with_filter(samples, settings):
    return check_recording(Recording(Path(), samples), settings)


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


@pytest.mark.parametrize("until_s", [35, np.inf], ids=["for a while", "throughout"])
def test_a_delay_gets_one_verdict_and_one_cure(until_s):
    def late(position, **_):
        position[:, 0] += 0.3 * np.clip((until_s - position[:, 0]) / 5, 0, 1)

    run = simulate("car", 240, imu=Imu(rate_hz=50), gnss=Gnss(rate_hz=5, velocity=False), mag=None)
    findings = check_with_filter(altered(run, late), run.settings)
    (delay,) = (f for f in findings if "delay" in f.check or "position_delay" in f.title)
    assert delay.level != Level.PASSED
    if until_s == np.inf:
        assert delay.settings == {"gnss.position_delay": pytest.approx(0.3, abs=0.02)}


def test_a_delay_that_the_filter_advises_to_look_at_is_not_passed():
    def reversed_for_a_while(velocity, **_):
        velocity[100:200, 1:3] *= -1

    run = simulate("car", 240, imu=Imu(rate_hz=50), gnss=Gnss(rate_hz=5), mag=None)
    findings = check_with_filter(altered(run, reversed_for_a_while), run.settings)
    found = {finding.check: finding for finding in findings}
    assert "gnss.velocity_delay" in found["filter.velocity_rejected"].title
    assert found["gnss.velocity_delay"].level == Level.UNDECIDED


@pytest.mark.parametrize(
    ("name", "problems"),
    [
        ("reversed_roll_gyro", {"imu.axes": "should be its (-x, y, z)"}),
        ("feet_and_knots", {}),
        ("free_fall", {}),
        ("fast_spin", {}),
        ("z_up_wording", {"imu.mounting": "z axis points up", "imu.rate": "20 Hz"}),
    ],
)
def test_logs_that_are_easily_misjudged(shared, name, problems):
    recording = read_recording(shared / "data/misread" / name)
    found = {f.check: f for f in check_recording(recording, recording.settings) if f.is_problem}
    found = {check: f for check, f in found.items() if not check.startswith("filter.")}
    assert found.keys() == problems.keys()
    for check, words in problems.items():
        assert words in found[check].title + found[check].evidence


def test_an_offset_that_replay_applies_is_still_a_finding(drive, tmp_path):
    write_recording(tmp_path, altered(drive, gnss_ahead), settings=drive.settings)
    recording = read_recording(tmp_path)
    (problem,) = (f for f in check_recording(recording, drive.settings) if f.is_problem)
    assert problem.measured == {"offset_s": pytest.approx(18, abs=0.03)}


def test_an_offset_within_the_range_of_the_delays_is_advised_as_a_delay(tmp_path):
    run = simulate("car", 60, imu=Imu(rate_hz=50), gnss=Gnss(delay_s=0.8), mag=None)
    write_recording(tmp_path, run.samples)
    recording = read_recording(tmp_path)
    settings = cures(check_recording(recording, recording.settings))
    assert list(settings.values()) == pytest.approx([0.8, 0.8], abs=0.02)
    assert read_recording(tmp_path, settings=settings).clock_offset is None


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
    page = (tmp_path / "out/report.html").read_text()
    assert html.escape(warned) in page
    # The check has passed the delay, so the filter's own figure for it is left out.
    assert "GNSS position fits" in page and "<td>gnss.position_delay" not in page
    assert "<td>mag.hard_iron" in page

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
