import numpy as np
import pytest

from navigation_ekf.cli.arguments import SCENARIO_NAMES
from navigation_ekf.cli.main import main
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings import read_recording
from navigation_ekf.sim import SCENARIOS, Gnss, Site, scenarios, simulate


def test_the_recording_holds_the_samples_the_installation_and_the_truth(tmp_path):
    options = "--duration 8 --seed 3 --lever-arm 1 0.5 2 --gnss-delay 0.1 --site -33 151 20"
    assert main(["simulate", "car", "--out", str(tmp_path), *options.split()]) == 0
    gnss = Gnss(lever_arm_frd_m=(1, -0.5, -2), delay_s=0.1)
    run = simulate(scenarios.car(Site(-33, 151, 20)), 8, seed=3, gnss=gnss)
    recording = read_recording(tmp_path)
    for kind in Kind:
        np.testing.assert_allclose(recording.samples.of(kind), run.samples.of(kind), atol=1e-5)
    assert dict(recording.settings) == dict(run.settings)
    truth = np.genfromtxt(tmp_path / "reference.csv", delimiter=",", names=True)
    assert truth["yaw"] == pytest.approx(np.degrees(run.truth.rpy_rad[:, 2]), abs=1e-5)
    assert truth["lat"] == pytest.approx(np.degrees(run.truth.lat_rad), abs=1e-10)


def test_sensors_can_be_chosen(tmp_path):
    assert main(["simulate", "thesis-2", "--out", str(tmp_path), "--sensors", "wheel"]) == 0
    recording = read_recording(tmp_path)
    assert [kind for kind in Kind if recording.count(kind)] == [Kind.POSITION, Kind.WHEEL, Kind.IMU]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("carr", "did you mean car?"),
        ("car --sensors whel", "did you mean wheel?"),
        ("car --site 91 0 0", "latitude"),
        ("car --site 0 0 nan", "height"),
        ("exponential --duration 600", "at most 15 s"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, capsys, words, cause):
    assert main(["simulate", *words.split(), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_help_names_every_scenario():
    listed = SCENARIO_NAMES.replace(
        "thesis-1 to thesis-8", ", ".join(f"thesis-{n}" for n in range(1, 9))
    )
    assert listed.split(", ") == list(SCENARIOS)
