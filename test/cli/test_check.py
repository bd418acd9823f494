import json

import numpy as np
import pytest

from navigation_ekf.cli.main import main
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.parameters.reading import read_settings
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import Gnss, Imu, simulate


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """A recording that does not say how it was installed, and its simulation."""
    gnss = Gnss(delay_s=0.2, lever_arm_frd_m=(1, 0.3, 0))
    run = simulate("car", 120, gnss=gnss, imu=Imu(mounting_rpy_rad=(np.pi, 0, 0)))
    folder = tmp_path_factory.mktemp("faulty")
    write_recording(folder, run.samples, settings={"date": run.settings["date"]})
    return str(folder), run


def test_the_lines_cure_the_findings_and_the_filter(faulty, tmp_path, capsys):
    (folder, run), out = faulty, tmp_path / "cures.yaml"
    assert main(["check", folder, "--json", "--out", str(out)]) == 0
    findings = json.loads(capsys.readouterr().out)["findings"]
    checks = {f["check"] for f in findings if not f["title"].startswith("As a result")}
    assert checks == {"imu.mounting", "gnss.position_delay", "gnss.velocity_delay", "lever_arm"}

    assert main(["check", folder, "--json", "--config", str(out)]) == 0
    assert json.loads(capsys.readouterr().out)["findings"] == []
    estimates = Navigator(read_settings([out], ["date=2025-06-01"])).run(run.samples).estimates
    assert run.errors(estimates).between(20).distance_m.max() < 0.2


def test_the_text_has_the_evidence_and_the_line(faulty, capsys):
    assert main(["check", faulty[0]]) == 0
    first, evidence, *more = capsys.readouterr().out.splitlines()[:5]
    assert first.split(maxsplit=1) == ["FAULT", "The IMU is upside down: its z axis points up"]
    assert ", 9.8)" in evidence or ", 9.7)" in evidence
    assert "imu.rotation: [3.14159, 0.0, 0.0]" in map(str.strip, more)


def test_a_log_with_no_fix_is_refused(faulty, capsys):
    assert main(["check", faulty[0], "--topic", "fix=none"]) == 2
    assert "no usable GNSS fix" in capsys.readouterr().err


def test_a_log_that_the_shell_made_the_output_is_kept(faulty, tmp_path, capsys):
    log, content = tmp_path / "a.ulg", b"ULog\x01\x12\x35\x01" + bytes(range(256))
    log.write_bytes(content)
    assert main(["check", "--out", str(log), faulty[0]]) == 2
    assert "a.ulg is in the way" in capsys.readouterr().err
    assert log.read_bytes() == content
