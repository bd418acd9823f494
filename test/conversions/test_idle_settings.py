import json

import numpy as np
import pytest

from navigation_ekf.cli.main import main
from navigation_ekf.conversions.idle_settings import Input, idle_notes
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import DualAntenna, Wheel, simulate

CHANGES = {
    "gnss.position_sigma": 10,
    "gnss.velocity_sigma": 3,
    "gnss.velocity_delay": 0.3,
    "mag.sigma": 1e-5,
    "mag.hard_iron": [1e-5, 0, 0],
    "date": "2015-01-01",
    "wheel.sigma": 1,
    "heading.sigma": 0.3,
    "heading.baseline_yaw": 0.1,
    "baro.sigma": 5,
    "twist.position": [1, 0, 0],
    "gravity.sigma": 0.01,
}


def without_sigmas(samples):
    widths = {Kind.POSITION: 4, Kind.VELOCITY: 4, Kind.WHEEL: 2, Kind.HEADING: 2}
    return Samples.merge(**{k.name.lower(): samples.of(k)[:, : widths.get(k)] for k in Kind})


@pytest.mark.parametrize("case", ["all", "no sigmas", "fixes alone", "aids off"])
def test_a_note_is_given_exactly_where_the_result_does_not_change(case):
    samples = simulate("car", 12, wheel=Wheel(), heading=DualAntenna()).samples
    base = Settings({"aids": ["position"]} if case == "aids off" else {})
    if case == "no sigmas":
        samples = without_sigmas(samples)
    elif case == "fixes alone":
        samples = samples[np.isin(samples.table[:, 0], [Kind.IMU, Kind.POSITION])]
    navigator = Navigator(base)
    usual = navigator.run(samples).estimates.tobytes()
    whole = Input.of_samples(samples, is_messages=True, writes_bag=True)
    for name, value in CHANGES.items():
        settings = base.updated({name: value})
        notes = idle_notes([name], settings, whole)
        assert bool(notes) == (Navigator(settings).run(samples).estimates.tobytes() == usual), name
        assert idle_notes([name], settings, Input.of_status(navigator.status())) == notes


def test_replay_notes_the_users_settings_and_not_the_logs(tmp_path, capsys):
    run = simulate("rest", 3, mag=None)
    write_recording(tmp_path, run.samples, settings=run.settings)
    given = "gnss.position_sigma=10 baro.sigma=1 two_d_mode=true gnss.velocity_axes=ned vehicle=any"
    words = [f"--set={word}" for word in given.split()]
    assert main(["replay", str(tmp_path), "--out", str(tmp_path), "--no-report", *words]) == 0
    notes = [
        n for n in json.loads((tmp_path / "summary.json").read_text())["notes"] if "effect" in n
    ]
    assert [note.split()[0] for note in notes] == [w.partition("=")[0] for w in given.split()[:4]]
    assert "gnss.covariance: ignore" in notes[0] and notes[0] in capsys.readouterr().err
