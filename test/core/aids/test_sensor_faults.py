"""Magnetometers that are disturbed, turned or silent, and sensors in the wrong unit."""

import numpy as np
import pytest
from core.drives import navigate, rows

from navigation_ekf.core.results import Mode
from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import Gnss, Magnetometer, Wheel, scenarios, simulate


def scaled(run, kind, columns, factor):
    table = run.samples.table.copy()
    table[rows(run, kind), columns] *= factor
    return table


@pytest.mark.parametrize("onset_s", [0.01, 3])
@pytest.mark.parametrize("magnet_ut", [(0, 25, 0), (15, -10, 20), (-4, 5, 0), (200, 0, 50)])
def test_a_magnet_near_the_resting_vehicle(magnet_ut, onset_s, seed):
    run = simulate("rest", 90, seed=seed)
    table, near = run.samples.table.copy(), rows(run, Kind.MAG, 30, 60)
    share = np.minimum((table[near, 1] - 30) / onset_s, 1)
    table[near, 2:5] += 1e-6 * np.outer(share, magnet_ut)
    outcome = navigate(run, table)
    attitude = np.degrees(outcome.errors(30).attitude_ned_rad)
    moved = attitude - attitude[0]
    assert np.hypot(*moved.T[:2]).max() < 0.5
    assert np.abs(moved[:, 2]).max() < 5
    outcome.assert_on_track(degrees=5)
    assert outcome.status.aids["mag"].active


@pytest.mark.parametrize("yaw_rad", [np.pi / 2, -np.pi / 2, np.pi])
def test_a_magnetometer_mounted_askew_is_found_out_and_named(yaw_rad, seed):
    run = simulate("car", 90, mag=Magnetometer(mounting_rpy_rad=(0, 0, yaw_rad)), seed=seed)
    outcome = navigate(run, mag__rotation=(0, 0, 0))
    # At rest, no filter can know.
    outcome.assert_on_track(20, degrees=5)
    assert "magnetometer's heading" in outcome.status.warnings["mag_heading"]


def test_with_gauss_for_tesla_the_heading_is_still_found(seed):
    run = simulate("rest", 40, seed=seed)
    outcome = navigate(run, scaled(run, Kind.MAG, slice(2, 5), 1e4))
    outcome.assert_on_track(degrees=5)
    assert "gauss" in outcome.status.warnings["mag_unit"]


@pytest.mark.parametrize("scenario", ["rest", "car"])
def test_g_for_metres_a_second_squared(scenario, seed):
    run = simulate(scenario, 50, seed=seed)
    outcome = navigate(run, scaled(run, Kind.IMU, slice(5, 8), 1 / 9.80665))
    outcome.assert_on_track()
    assert "taken to be g" in outcome.status.warnings["accel_unit"]


@pytest.mark.parametrize("sensors", [{}, {"mag": None}], ids=["mag", "no mag"])
@pytest.mark.parametrize("scenario", ["rest", "car", "multirotor", "fixed-wing"])
def test_degrees_for_radians_never_give_a_confident_wrong_answer(scenario, sensors, seed):
    run = simulate(scenario, 60, seed=seed, **sensors)
    table = scaled(run, Kind.IMU, slice(2, 5), np.degrees(1))
    outcome = navigate(run, table)
    assert "degrees" in outcome.status.warnings["gyro_unit"]
    outcome.assert_honest(1.0)  # it takes a second to measure the gyros' noise
    navigate(run, table, imu__gyro_unit="deg/s").assert_honest()


def test_the_magnetometer_stops(seed):
    run = simulate("car", 80, seed=seed)
    outcome = navigate(run, run.samples.table[~rows(run, Kind.MAG, 30)])
    outcome.assert_on_track()
    assert outcome.estimates.t[-1] > 79.9
    assert outcome.status.mode == Mode.NAVIGATING
    assert "magnetometer has stopped" in outcome.status.warnings["mag_stopped"]


@pytest.mark.parametrize("velocity", [True, False])
@pytest.mark.parametrize("scenario", ["car-backwards", "car-sideways"])
def test_with_no_magnetometer_the_vehicle_may_move_in_any_direction(scenario, velocity, seed):
    outcome = navigate(simulate(scenario, 70, gnss=Gnss(velocity=velocity), mag=None, seed=seed))
    outcome.assert_on_track(40, degrees=5)
    assert outcome.worst(20)[0] < 0.2
    outcome.assert_honest()


def test_slipping_wheels_are_rejected(seed):
    run = simulate(scenarios.car(), 60, wheel=Wheel(), seed=seed)
    table = run.samples.table.copy()
    table[rows(run, Kind.WHEEL, 40, 44), 2] += 3
    outcome = navigate(run, table)
    outcome.assert_on_track()
    assert outcome.status.aids["wheel"].rejected > 40


@pytest.mark.parametrize("scenario", ["rest", "spin", "car", "multirotor", "fixed-wing"])
def test_sound_sensors_raise_no_warning(scenario, seed, caplog):
    navigate(simulate(scenario, 60, seed=seed))
    assert not caplog.messages
