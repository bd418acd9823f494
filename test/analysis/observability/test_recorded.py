"""From noisy samples and the filter's own estimates, the answers must be those of the theory."""

import numpy as np
import pytest

from navigation_ekf.analysis.observability.recorded import (
    as_recorded,
    of_estimates,
    with_local_field,
)
from navigation_ekf.analysis.observability.system import System
from navigation_ekf.core.smoother import smooth
from navigation_ekf.errors import InputError
from navigation_ekf.sim import Gnss, Imu, Magnetometer, scenarios, simulate


def stretches_of(run, aids="position", model="15", samples=None):
    settings = as_recorded(run.samples, run.settings)
    estimates = smooth(run.samples if samples is None else samples, settings)
    return of_estimates(estimates, System(model, aids, with_local_field(run.samples, settings)))


@pytest.mark.parametrize("mag", [None, Magnetometer()], ids=["no mag", "mag"])
@pytest.mark.parametrize(
    ("trajectory", "nullity"),
    [
        (scenarios.rest(), 4),
        (scenarios.straight(rest_s=None), 4),
        (scenarios.scenario("thesis-3"), 3),
        (scenarios.multirotor(rest_s=0), 0),
        (scenarios.fixed_wing(), 0),
    ],
    ids=["rest", "straight", "circle", "multirotor", "fixed wing"],
)
def test_noise_does_not_pass_for_motion(trajectory, nullity, mag):
    run = simulate(trajectory, 60, mag=mag, imu=Imu(accel_vibration_m_s2=0.5))
    results = [stretch.observability for stretch in stretches_of(run)]
    assert min(result.nullity for result in results) == nullity
    assert any(result.heading_observable for result in results) == (nullity == 0)


def test_the_heading_becomes_observable_when_a_car_drives_off():
    run = simulate(scenarios.car(rest_s=32), 90, mag=None)
    stretches = stretches_of(run)
    assert [stretch.observability.heading_observable for stretch in stretches] == [
        False,
        True,
        True,
    ]
    assert stretches[0].observability.directions_in_words()[0] == "heading"


@pytest.mark.parametrize(
    ("aids", "model", "nullity"),
    [("position,mag", "15", 1), ("position", "9", 1), ("position", "planar", 2)],
)
def test_other_aids_and_models_at_rest(aids, model, nullity):
    (stretch,) = stretches_of(simulate("rest", 30), aids, model)
    assert stretch.observability.nullity == nullity


def test_no_stretch_spans_a_gap():
    run = simulate("car", 50)
    t = run.samples.table[:, 1]
    first, second = stretches_of(run, samples=run.samples[(t < 20) | (t > 30)])
    assert first.end_s <= 20 < 30 <= second.start_s


def test_the_receivers_sigmas_and_the_sensors_present_are_taken():
    run = simulate("rest", 1, mag=None, gnss=Gnss(position_sigma_m=(0.1, 0.2, 0.3)))
    settings = as_recorded(run.samples, run.settings)
    assert np.allclose(settings["gnss.position_sigma"], (0.2, 0.1, 0.3))
    assert {"position", "velocity", "mag", "wheel"} & set(settings["aids"]) == {
        "position",
        "velocity",
    }


def test_too_short_a_recording_is_refused():
    with pytest.raises(InputError, match="no 5 s"):
        stretches_of(simulate("rest", 3))
