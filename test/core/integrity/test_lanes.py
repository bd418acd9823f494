"""A sensor that lies is left out from the onset, and taken back."""

import numpy as np
import pytest
from core import sweep
from core.drives import navigate, rows

from navigation_ekf import Navigator, Samples
from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import Gnss, Wheel, simulate


def test_wheels_that_spin_as_the_fixes_end_are_undone_and_taken_back(seed):
    run = simulate("car", 70, gnss=Gnss(outages_s=((40, 70),)), wheel=Wheel(), seed=seed)
    table = run.samples.table.copy()
    table[rows(run, Kind.WHEEL, 40, 44), 2] *= 2
    spun, sound = navigate(run, table), navigate(run)
    assert spun.worst(46)[0] < sound.worst(46)[0] + 1
    assert spun.status.aids["wheel"].active
    spun.assert_honest()


def test_a_signal_goes_from_sound_to_excluded_and_back():
    run = simulate("car", 90, wheel=Wheel())
    table = run.samples.table.copy()
    table[rows(run, Kind.VELOCITY, 40, 60), 2] += 2
    navigator, healths, keys = Navigator(run.settings), [], set()
    for piece in np.array_split(table, 180):
        navigator.run(Samples(piece))
        healths.append(navigator.status().aids["velocity"].health)
        keys |= set(navigator.status().warnings)
    assert set(healths[:80]) == set(healths[140:]) == {"sound"}
    assert "excluded" in healths[80:120]
    assert keys - {"dispute"} == {"velocity_rejected"}


@pytest.mark.parametrize(("column", "step"), [(2, 0.03), (4, -0.04), (5, 0.5), (7, -0.5)])
def test_a_bias_that_steps_is_followed_and_the_receiver_is_not_blamed(column, step, seed, caplog):
    run = simulate("multirotor", 80, gnss=Gnss(velocity=False), seed=seed)
    table = run.samples.table.copy()
    table[rows(run, Kind.IMU, 45), column] += step
    outcome = navigate(run, table)
    outcome.assert_on_track(65, metres=0.3, degrees=5)
    assert "fixes_rejected" not in outcome.status.warnings


def test_a_switch_of_lanes_is_announced_and_odom_does_not_jump():
    run = simulate("car", 55, gnss=Gnss(outages_s=((40, 55),)), wheel=Wheel())
    table, slipping = run.samples.table.copy(), rows(run, Kind.WHEEL, 42)
    table[slipping, 2] += 1.5 * (table[slipping, 1] - 42)
    navigator, reasons, places = Navigator(run.settings), set(), []
    for sample in Samples(table):
        if navigator.add(sample):
            reasons.add(navigator.last_reset.reason)
            places.append(navigator.odom_pose().position_ned_m)
    assert "lane" in reasons
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 0.2


@pytest.mark.parametrize(("column", "size"), [(2, 1.5), (3, -2.0), (5, 25.0), (6, -20.0)])
def test_after_a_glitch_of_the_imu_it_does_not_run_away_from_a_sound_receiver(column, size, seed):
    run = simulate("car", 80, mag=None, seed=seed)
    table = run.samples.table.copy()
    table[rows(run, Kind.IMU, 45, 45.3), column] += size
    outcome = navigate(run, table)
    assert outcome.worst(65)[0] < 0.3
    outcome.assert_honest(49)


def test_with_fixed_noise_a_shaken_imu_does_not_get_the_receiver_left_out(seed):
    run = simulate("car", 80, mag=None, seed=seed)
    table, imu = run.samples.table.copy(), rows(run, Kind.IMU, 30)
    table[imu, 2:8] += np.random.default_rng(seed).normal(0, [0.05] * 3 + [1] * 3, (imu.sum(), 6))
    outcome = navigate(run, table, adaptive=False)
    assert outcome.worst(30)[0] < 10
    assert outcome.status.restarts == 0


def test_accelerometers_that_read_far_too_much_end_in_a_restart_and_not_in_orbit():
    result = sweep.trial("car", "accel", "scaled")
    assert "diverged" in result.warnings
    assert result.worst[0] < 500
