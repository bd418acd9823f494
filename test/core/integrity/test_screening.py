"""Spikes, gaps and clipping of the IMU."""

import numpy as np
import pytest
from core.drives import navigate, rows

from navigation_ekf.core.integrity import screening
from navigation_ekf.core.samples import Kind
from navigation_ekf.core.structs import new
from navigation_ekf.sim import simulate


def screened(readings, period_s=0.01):
    screen, out = new(screening.Screen), np.zeros((len(readings), screening.ROW_WIDTH))
    for k, values in enumerate(readings):
        screening.offer(screen, values[:3], values[3:])
        screening.screen(screen, out[k], k * period_s, period_s, 0, True)
    return out


def noise(count=300):
    return np.random.default_rng(0).normal(size=(count, 6)) * np.repeat([0.01, 0.1], 3)


def test_a_spike_is_replaced_and_adds_variance():
    readings = noise()
    readings[200, 1] += 5
    out = screened(readings)
    assert np.abs(out[:, screening.READINGS + 1]).max() < 0.05
    assert np.flatnonzero(out[:, screening.UNSEEN + 1]).tolist() == [201]


def test_a_true_step_is_integrated_whole():
    readings = noise()
    readings[200:, 3] += 20
    assert screened(readings)[:, screening.READINGS + 3].sum() == pytest.approx(
        readings[:, 3].sum()
    )


def test_vibration_is_measured_as_the_density_of_white_noise_whatever_the_motion():
    readings = noise(2000) + np.sin(np.arange(2000) * 0.02)[:, None]
    density = screened(readings)[500:, screening.VIBRATION : screening.UNSEEN].mean(axis=0)
    assert density == pytest.approx(np.repeat([0.01, 0.1], 3) ** 2 * 0.01, rel=0.15)


def test_spikes_on_a_drive_are_named_and_do_no_harm(seed):
    run = simulate("car", 60, seed=seed)
    table = run.samples.table.copy()
    table[np.flatnonzero(rows(run, Kind.IMU, 40))[::150], 4] += 20
    outcome = navigate(run, table)
    outcome.assert_on_track()
    assert set(outcome.status.warnings) == {"imu_spikes"}


def test_the_sigma_covers_a_gap_in_a_manoeuvre(seed):
    run = simulate("multirotor", 60, seed=seed)
    outcome = navigate(run, run.samples.table[~rows(run, Kind.IMU, 40, 41.1)])
    outcome.assert_honest()
    outcome.assert_on_track(46)


@pytest.mark.parametrize("column", range(2, 8))
def test_one_axis_that_sticks_is_named_and_covered(column):
    run = simulate("multirotor", 60)
    table, stuck = run.samples.table.copy(), rows(run, Kind.IMU, 40, 50)
    table[stuck, column] = table[stuck, column][0]
    outcome = navigate(run, table)
    outcome.assert_honest(41)
    assert "imu_frozen" in outcome.status.warnings
    assert "fixes_rejected" not in outcome.status.warnings


def test_a_coarse_imu_at_rest_is_not_taken_for_stuck():
    run = simulate("multirotor", 40)
    table, imu = run.samples.table.copy(), rows(run, Kind.IMU)
    counts = np.repeat([0.008, 0.15], 3)
    table[imu, 2:8] = (np.round(table[imu, 2:8] / counts) + 0.5) * counts
    assert "imu_frozen" not in navigate(run, table[table[:, 1] < 20]).status.warnings
