"""The filter finds its attitude with no help from the user."""

import numpy as np
import pytest
from core.drives import navigate

from navigation_ekf.core.results import Mode
from navigation_ekf.sim import DualAntenna, Gnss, Imu, Site, scenarios, simulate

SITES = {
    "north, declination east": Site(37.4, -122.1, 20),
    "north, declination west": Site(42.4, -71.1, 20),
    "south, declination east": Site(-41.3, 174.8, 20),
    "south, declination west": Site(-33.9, 18.4, 20),
}


@pytest.mark.parametrize("roll_deg", [0, 20])
@pytest.mark.parametrize("site", SITES)
def test_at_rest_the_magnetometer_gives_the_heading(site, roll_deg, seed):
    pose = scenarios.rest(SITES[site], rpy_rad=(np.radians(roll_deg), 0, 2.0 * seed - 1))
    navigate(simulate(pose, 60, seed=seed)).assert_on_track(metres=0.1, degrees=2)


@pytest.mark.parametrize("rpy_rad", [(np.pi, 0, 1), (1.6, 0.2, -2), (0.3, 1.4, 3), (-2.4, -0.9, 0)])
def test_any_roll_and_pitch_will_do(rpy_rad, seed):
    outcome = navigate(simulate(scenarios.rest(rpy_rad=rpy_rad), 40, seed=seed))
    assert np.degrees(np.linalg.norm(outcome.errors(20).attitude_ned_rad, axis=1)).max() < 3


def test_the_mounting_is_applied(seed):
    imu = Imu(mounting_rpy_rad=(np.pi / 2, 0.1, -1.0), position_frd_m=(0.4, -0.2, 0.1))
    run = simulate("multirotor", 60, imu=imu, gnss=Gnss(lever_arm_frd_m=(-0.3, 0, -0.4)), seed=seed)
    navigate(run).assert_on_track(metres=0.12, degrees=2)


@pytest.mark.parametrize("velocity", [True, False])
@pytest.mark.parametrize("sensors", [{}, {"mag": None}], ids=["mag", "no mag"])
@pytest.mark.parametrize(
    "path", [scenarios.fixed_wing(), scenarios.car(rest_s=-20)], ids=str.split("plane car")
)
def test_it_starts_under_way(path, sensors, velocity, seed):
    outcome = navigate(simulate(path, 70, gnss=Gnss(velocity=velocity), seed=seed, **sensors))
    outcome.assert_honest()
    outcome.assert_on_track(35)


def test_without_a_magnetometer_the_heading_is_unknown_until_the_vehicle_moves(seed):
    outcome = navigate(simulate(scenarios.car(rest_s=40), 80, mag=None, seed=seed))
    resting = outcome.between(0, 40)
    assert (resting.mode == Mode.HEADING_UNKNOWN).all()
    assert np.degrees(resting.sigma_attitude_ned_rad[:, 2]).min() > 90
    assert outcome.status.mode == Mode.NAVIGATING
    outcome.assert_on_track(60)
    outcome.assert_honest()


def test_a_steady_course_tells_no_heading(seed):
    outcome = navigate(simulate(scenarios.straight(rest_s=None), 60, mag=None, seed=seed))
    assert outcome.status.mode == Mode.HEADING_UNKNOWN
    assert not outcome.status.heading_observable
    outcome.assert_honest()


def test_two_antennas_give_the_heading_at_rest(seed):
    antennas = DualAntenna(baseline_yaw_rad=np.pi / 2)
    outcome = navigate(simulate("rest", 30, mag=None, heading=antennas, seed=seed))
    outcome.assert_on_track(5, degrees=1)
    assert outcome.status.heading_observable
