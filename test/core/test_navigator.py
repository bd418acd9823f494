"""The Python API."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from core.drives import navigate

import navigation_ekf
from navigation_ekf import ImuSample, Mode, NavigationError, Navigator, PositionSample
from navigation_ekf.sim import DualAntenna, Gnss, Site, Wheel, scenarios, simulate

MANUAL = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text()
EVERY_SENSOR = {"gnss": Gnss(latency_s=0.13), "wheel": Wheel(), "heading": DualAntenna()}


@pytest.mark.parametrize("example", re.findall(r"```python\n(.*?)```", MANUAL, re.S), ids=len)
def test_the_examples_of_the_manual_hold(example):
    assert "assert" in example
    exec(example, {})


@pytest.mark.parametrize("name", navigation_ekf.__all__)
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(navigation_ekf, name)
    assert f"`{name}" in MANUAL


def test_samples_one_by_one_in_pieces_and_at_once_give_the_same_solution():
    run = simulate("car", 25, **EVERY_SENSOR)
    at_once = Navigator(run.settings).run(run.samples).estimates
    single, pieced = Navigator(run.settings), Navigator(run.settings)
    one_by_one = [single.estimate() for sample in run.samples if single.add(sample)]
    pieces = [pieced.run(run.samples[i : i + 77]).estimates for i in range(0, len(run.samples), 77)]
    assert np.array(one_by_one).tobytes() == at_once.tobytes()
    assert np.concatenate(pieces).tobytes() == at_once.tobytes()
    assert len(at_once) > 2400


def test_the_output_never_depends_on_later_samples():
    run = simulate("car", 30, **EVERY_SENSOR)
    whole = Navigator(run.settings).run(run.samples).estimates
    part = Navigator(run.settings).run(run.samples[: len(run.samples) // 2]).estimates
    assert part.tobytes() == whole[: len(part)].tobytes()


def test_it_says_what_it_is_waiting_for():
    navigator = Navigator()
    assert navigator.estimate() is navigator.pose() is navigator.origin is None
    assert navigator.status().waiting_for == "IMU samples and a GNSS fix"
    for k in range(50):
        assert not navigator.add(ImuSample(k / 100, (0, 0, 0), (0, 0.01, 0)))
    assert "a driver that removes gravity" in navigator.status().waiting_for
    for k in range(50, 400):
        navigator.add(ImuSample(k / 100, (0, 0, 0), (0, 0, -9.8)))
    assert navigator.status().waiting_for == "a GNSS fix"
    navigator.add(PositionSample(4.0, 0.7, -1.8, 100))
    assert navigator.add(ImuSample(4.0, (0, 0, 0), (0, 0, -9.8)))
    assert navigator.status().mode == Mode.HEADING_UNKNOWN


def test_a_reset_keeps_the_origin_and_the_counts():
    run = simulate("car", 50)
    navigator, half = Navigator(run.settings), len(run.samples) // 2
    navigator.run(run.samples[:half])
    origin, fused = navigator.origin, navigator.status().aids["position"].fused
    navigator.reset()
    assert navigator.pose() is None
    assert navigator.status().aids["position"].fused == fused
    estimates = navigator.run(run.samples[half:]).estimates
    assert (navigator.origin, navigator.status().restarts) == (origin, 1)
    assert run.errors(estimates).between(45).distance_m.max() < 0.2


def test_a_date_beyond_the_magnetic_model_is_a_warning(caplog):
    outcome = navigate(simulate(scenarios.rest(Site(date="2029-12-01")), 30), date="2033-01-01")
    assert "outside the magnetic model's range" in caplog.text
    assert "mag_model" in outcome.status.warnings
    outcome.assert_on_track()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Navigator({"lever_arms": [0, 0, 1]}), "lever_arm"),
        (lambda: Navigator().add((0.0, 1.0)), "expected a sample"),
        (lambda: Navigator().add(ImuSample(0, (0, 0), (0, 0, 0))), "three numbers"),
        (lambda: Navigator().add(ImuSample("now", (0, 0, 0), (0, 0, 0))), "ImuSample"),
        (lambda: Navigator().run(np.zeros((5, 7))), "Samples.merge"),
        (lambda: Navigator().set_origin(40, -105, 0), "radians"),
    ],
)
def test_misuse_gets_a_clear_error(misuse, message):
    with pytest.raises(NavigationError, match=message):
        misuse()


def test_without_numba_the_same_source_gives_the_same_answer(tmp_path):
    run = simulate("multirotor", 4, **EVERY_SENSOR)
    np.save(tmp_path / "samples.npy", run.samples.table)
    (tmp_path / "numba.py").write_text("raise ImportError")
    script = (
        "import numpy as np; from navigation_ekf import Navigator, Samples;"
        "solution = Navigator({'date': '2025-06-01'}).run(Samples(np.load('samples.npy')));"
        "np.save('estimates.npy', solution.estimates.view(float, np.ndarray))"
    )
    path = os.pathsep.join([str(tmp_path), str(Path(navigation_ekf.__file__).parents[1])])
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=300,
        check=True,
    )
    assert "Numba is not installed" in done.stderr
    compiled = navigate(run).estimates.view(float, np.ndarray)
    assert np.load(tmp_path / "estimates.npy") == pytest.approx(compiled, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("given_at", [0, 1000], ids=["before the start", "running"])
def test_a_given_heading_is_taken(given_at):
    run = simulate("rest", 20, mag=None)
    navigator = Navigator(run.settings)
    navigator.run(run.samples[:given_at])
    navigator.set_heading(1.0, 0.05)
    estimates = navigator.run(run.samples[given_at:]).estimates
    assert estimates["mode"][-1] == Mode.NAVIGATING
    assert abs(run.errors(estimates).yaw_rad[-1]) < 0.05


def test_a_lever_arm_that_is_configured_later_acts_as_the_parameter_does():
    run = simulate("car", 30, gnss=Gnss(lever_arm_frd_m=(1, 0, -1)))
    navigator = Navigator({"date": run.settings["date"]})
    navigator.configure({"lever_arm": run.settings["lever_arm"]})
    estimates = navigator.run(run.samples).estimates
    assert estimates.tobytes() == Navigator(run.settings).run(run.samples).estimates.tobytes()
    assert run.errors(estimates).distance_m[-1] < 0.2


def test_the_receiver_can_be_switched_off_and_on_while_it_runs():
    run = simulate("car", 60)
    navigator, third = Navigator(run.settings), len(run.samples) // 3
    navigator.run(run.samples[:third])
    navigator.configure({"aids": ["mag"]})
    assert navigator.run(run.samples[third : 2 * third]).estimates.mode[-1] == Mode.DEAD_RECKONING
    navigator.configure({"aids": run.settings["aids"]})
    estimates = navigator.run(run.samples[2 * third :]).estimates
    assert run.errors(estimates).distance_m[-1] < 0.2
    assert navigator.status().restarts == 0


def test_a_bad_setting_is_refused_and_changes_nothing():
    navigator = Navigator({"baro.sigma": 0.5})
    with pytest.raises(NavigationError, match=r"wheel\.sigma"):
        navigator.configure({"baro.sigma": 0.7, "wheel.sigma": -1})
    assert navigator.settings["baro.sigma"] == 0.5
