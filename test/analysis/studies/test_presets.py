import numpy as np
import pytest

from navigation_ekf import Navigator
from navigation_ekf.analysis.studies.presets import EULER, FULL, GPS, PRESETS, hover_with, preset
from navigation_ekf.sim import Imu, Magnetometer, simulate

LEVER_ARMS = [(0, 0, 0), (-0.7, 0, 0)]


def settled_degrees(name, lever_arm, seed):
    estimates, errors = hover_with(name, lever_arm, np.radians(30), 60, seed)
    late = errors.t >= 20
    return np.degrees([np.abs(errors.yaw_rad[late]), estimates.sigma_attitude_ned_rad[late, 2]])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lever_arm", LEVER_ARMS)
@pytest.mark.parametrize("name", [EULER, FULL])
def test_the_aided_filters_find_the_heading_at_hover(name, lever_arm, seed, request):
    error, sigma = settled_degrees(name, lever_arm, seed)
    assert error.max() < 1
    assert (error < 4 * sigma).all()
    if name == EULER:
        request.applymarker(pytest.mark.xfail(reason="its sigma is still 2.4° after 20 s"))
    assert sigma.max() < 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lever_arm", LEVER_ARMS)
def test_gps_alone_does_not_and_says_so(lever_arm, seed):
    error, sigma = settled_degrees(GPS, lever_arm, seed)
    assert error.mean() > 10
    assert sigma.min() > 20
    assert (error < 3 * sigma).all()


@pytest.mark.parametrize("name", PRESETS)
def test_the_presets_assume_the_noise_that_the_simulated_thesis_sensors_have(name):
    settings = preset(name)
    for noise in ("accel_noise_density", "gyro_noise_density", "accel_bias_walk", "gyro_bias_walk"):
        assert settings[f"imu.{noise}"] == getattr(Imu(), noise)
    assert name == GPS or settings["mag.sigma"] == Magnetometer().sigma_t


@pytest.mark.parametrize("name", PRESETS)
def test_the_presets_learn_no_more_than_the_thesis_does(name):
    navigator = Navigator(preset(name))
    navigator.run(simulate("car", 60).samples)
    assert (navigator.status().vehicle, navigator.status().learned) == ("any", {})
