"""Q and R are learned, and with `adaptive` off they are as given."""

import numpy as np
import pytest
from core.drives import METRES_PER_RAD, navigate, rows
from core.robots import lasting

from navigation_ekf.core.noise import measurement
from navigation_ekf.core.samples import Kind
from navigation_ekf.core.structs import new
from navigation_ekf.sim import Gnss, Wheel, simulate


def test_an_imu_whose_errors_wander_gets_a_sigma_that_covers_an_outage(seed):
    run = simulate("multirotor", 130, gnss=Gnss(outages_s=((120, 130),)), seed=seed)
    table, imu = run.samples.table.copy(), rows(run, Kind.IMU)
    wander = lasting(np.random.default_rng(seed), (imu.sum(), 6), 300)
    table[imu, 2:8] += wander * np.repeat([0.005, 0.1], 3)
    poor, good = navigate(run, table, vehicle="any"), navigate(run, vehicle="any")
    poor.assert_honest(60)
    sigmas_m = [outcome.estimates.sigma_position_ned_m[-1, 0] for outcome in (poor, good)]
    assert sigmas_m[0] > 3 * sigmas_m[1]
    assert navigate(run, table, vehicle="any", adaptive=False).worst_in_sigmas(60) > 5


def test_wheels_that_are_noisier_than_they_say_get_their_true_noise():
    run = simulate("car", 80, wheel=Wheel())
    table, wheels = run.samples.table.copy(), rows(run, Kind.WHEEL)
    table[wheels, 2] += np.random.default_rng(0).normal(0, 0.15, wheels.sum())
    innovations = navigate(run, table).innovations
    own = innovations[(innovations.aid == 6) & (innovations.t > 50)]
    assert np.std(own.innovation[:, 0] / own.sigma[:, 0]) == pytest.approx(1, abs=0.25)


def test_a_receivers_lasting_error_is_not_averaged_away(seed):
    run = simulate("rest", 300, seed=seed)
    table, fixes = run.samples.table.copy(), rows(run, Kind.POSITION)
    table[fixes, 2] += 1.5 / METRES_PER_RAD
    table[fixes, 5:8] = 1.5
    navigate(run, table).assert_honest()


AS_GIVEN = {"adaptive": False, "gnss__covariance": "ignore", "vehicle": "any"}


@pytest.mark.parametrize(
    ("setting", "value", "aid"),
    [
        ("gnss__position_sigma", 3.0, 0),
        ("gnss__velocity_sigma", 2.0, 1),
        ("mag__sigma", 2e-5, 2),
    ],
)
def test_r_is_as_given(setting, value, aid):
    """With R far above P, the sigma of the innovation is that of R."""
    innovations = navigate(simulate("car", 60), **AS_GIVEN | {setting: value}).innovations
    sigma = innovations[innovations.aid == aid].sigma[-1]
    assert sigma == pytest.approx(value, rel=0.05)


def test_sigma_scale_multiplies_what_the_receiver_states():
    run = simulate("car", 40, gnss=Gnss(position_sigma_m=0.03))
    innovations = navigate(run, adaptive=False, gnss__sigma_scale=100).innovations
    assert innovations[innovations.aid == 0].sigma[-1, 0] == pytest.approx(3.0, rel=0.05)


@pytest.mark.parametrize(
    ("setting", "density", "field"),
    [
        ("imu__accel_noise_density", 0.5, "sigma_velocity_ned_m_s"),
        ("imu__gyro_noise_density", 0.03, "sigma_attitude_ned_rad"),
        ("imu__accel_bias_walk", 0.05, "sigma_accel_bias_frd_m_s2"),
        ("imu__gyro_bias_walk", 0.002, "sigma_gyro_bias_frd_rad_s"),
    ],
)
def test_q_is_as_given(setting, density, field):
    """With no aid, a variance grows by the square of its density each second."""
    run = simulate("multirotor", 44, gnss=Gnss(outages_s=((40, 44),)))
    outcome = navigate(run, **AS_GIVEN | {setting: density}, aids=["position", "velocity"])
    span = outcome.between(41, 43)
    # Neither the vertical velocity nor the tilt is fed by another noise of such a size.
    axis = 0 if "attitude" in field else 2
    growth = np.diff(span[field][[0, -1], axis] ** 2)[0] / (span.t[-1] - span.t[0])
    assert growth == pytest.approx(density**2, rel=0.2)


@pytest.mark.parametrize("name", ["accel", "gyro"])
def test_a_bias_starts_at_its_given_sigma(name):
    first = navigate(simulate("rest", 1), **AS_GIVEN | {f"imu__{name}_bias_sigma": 0.02}).estimates
    field = "sigma_accel_bias_frd_m_s2" if name == "accel" else "sigma_gyro_bias_frd_rad_s"
    assert first[field][0] == pytest.approx(0.02, rel=0.01)


def test_the_lever_arm_is_as_given_and_is_refined_only_with_a_sigma():
    run = simulate("multirotor", 90, gnss=Gnss(lever_arm_frd_m=(-0.7, 0, 0)))
    noise = AS_GIVEN | {"gnss__position_sigma": 0.03, "gnss__velocity_sigma": 0.05}
    navigate(run, **noise, lever_arm_sigma=0).assert_on_track(metres=0.15)
    fixed = navigate(run, **noise, lever_arm=[-0.5, 0, 0], lever_arm_sigma=0)
    assert np.median(fixed.errors(40).distance_m) == pytest.approx(0.2, abs=0.05)
    refined = navigate(run, **noise, lever_arm=[-0.5, 0, 0], lever_arm_sigma=0.3)
    assert refined.status.learned["lever_arm"].value[0] == pytest.approx(-0.7, abs=0.07)


@pytest.mark.parametrize("true_ratio", [0.01, 0.1, 1.0])
def test_twenty_fixes_bound_their_white_noise_from_above(true_ratio, seed):
    noise = np.random.default_rng(seed).normal(0, (true_ratio / 2) ** 0.5, (22, 2))
    white = new(measurement.WhiteNoise)
    for bend in np.diff(noise + np.arange(22)[:, None], 2, axis=0):
        measurement.bound(white, bend @ bend)
    assert true_ratio / 2 < white.ratio < 6 * true_ratio
