"""Stamps and values that a driver, a bag or a busy computer has spoiled."""

import numpy as np
import pytest
from core.drives import navigate, rows

from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.sim import Gnss, simulate

ALL = list(Kind)


@pytest.mark.parametrize("sensors", [{}, {"mag": None}], ids=["mag", "no mag"])
def test_all_data_pauses_while_the_vehicle_moves_on(sensors, seed):
    run = simulate("car", 110, seed=seed, **sensors)
    outcome = navigate(run, run.samples.table[~rows(run, ALL, 30, 60)])
    outcome.assert_on_track(85)
    outcome.assert_honest()


@pytest.mark.parametrize("jump_s", [-40, 1e6], ids=["back", "far ahead"])
def test_a_jump_of_the_clock_is_a_counted_reset_with_a_warning(jump_s, seed, caplog):
    run = simulate("car", 40, seed=seed)
    again = simulate("car", 40, seed=seed, first_stamp_s=40 + jump_s)
    navigator = Navigator(run.settings)
    navigator.run(run.samples)
    estimates = navigator.run(again.samples).estimates
    assert navigator.status().restarts == 1
    assert "stamps jumped" in caplog.text
    errors = again.errors(estimates).between(60 + jump_s)
    assert errors.distance_m.max() < 0.2
    assert np.degrees(np.abs(errors.yaw_rad).max()) < 3


@pytest.mark.parametrize("stray_s", [-30, -0.5, 5, 1e6])
@pytest.mark.parametrize("kind", [Kind.IMU, Kind.POSITION, Kind.MAG])
def test_one_stray_stamp_is_only_dropped(kind, stray_s):
    run = simulate("car", 50)
    table = run.samples.table.copy()
    table[np.argmax(rows(run, kind, 35)), 1] += stray_s
    outcome = navigate(run, table)
    outcome.assert_on_track()
    assert outcome.status.restarts == 0
    # Half a second is within the horizon of an aid, so there it is the gate that has to judge.
    assert sum(outcome.status.dropped.values()) == (kind == Kind.IMU or stray_s != -0.5)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_samples_with_no_number_are_dropped_and_counted(value, seed):
    run = simulate("car", 50, seed=seed)
    table, random = run.samples.table.copy(), np.random.default_rng(seed)
    chosen = random.choice(len(table), 200, replace=False)
    table[chosen, random.integers(1, 4, len(chosen))] = value
    outcome = navigate(run, table)
    outcome.assert_on_track()
    assert sum(outcome.status.dropped.values()) == len(chosen)


@pytest.mark.parametrize("scenario", ["car", "multirotor"])
def test_imu_samples_stamped_in_bursts_of_four(scenario, seed):
    run = simulate(scenario, 60, seed=seed)
    imu = run.samples.of(Kind.IMU)
    imu[:, 0] = np.repeat(imu[3::4, 0], 4) + np.tile([-3e-5, -2e-5, -1e-5, 0], len(imu) // 4)
    others = {kind.name.lower(): run.samples.of(kind) for kind in ALL if kind != Kind.IMU}
    navigate(run, Samples.merge(imu=imu, **others).table).assert_on_track(metres=0.5)


def test_measurements_that_flood_in_ahead_of_the_imu_are_dropped_and_counted():
    run = simulate("car", 50)
    flood = simulate("car", 31, gnss=Gnss(rate_hz=2000, velocity=False), mag=None, seed=1)
    extra = flood.samples.table[rows(flood, Kind.POSITION, 30.01)]
    before, after = (run.samples.table[rows(run, ALL, *span)] for span in ((0, 30), (30, 50)))
    outcome = navigate(run, np.vstack([before, extra, after]))
    assert outcome.status.dropped["ahead_of_imu"] > len(extra) / 2
    outcome.assert_on_track()


def test_fixes_on_another_clock_are_named():
    run = simulate("rest", 10)
    table = run.samples.table.copy()
    table[rows(run, Kind.POSITION), 1] += 18
    status = navigate(run, table).status
    assert "18.0 s ahead of the IMU" in status.waiting_for
