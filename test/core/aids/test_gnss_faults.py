"""Fixes that are wrong, missing or jump."""

import numpy as np
import pytest
from core.drives import GNSS, METRES_PER_RAD, navigate, rows

from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.sim import Gnss, Imu, simulate

with_and_without_velocity = pytest.mark.parametrize("velocity", [True, False])


def moved_north(run, chosen, metres):
    table = run.samples.table.copy()
    table[chosen, 2] += metres / METRES_PER_RAD
    return table


@pytest.mark.parametrize("place", [(0, 0, 0), (np.nan, np.nan, np.nan)], ids=["zero", "no fix"])
def test_fixes_that_are_none_never_set_the_origin(place, seed):
    run = simulate("car", 40, seed=seed)
    table = run.samples.table.copy()
    table[rows(run, Kind.POSITION, 0, 3), 2:5] = place
    navigator = Navigator(run.settings)
    assert not len(navigator.run(Samples(table[table[:, 1] < 3])).estimates)
    assert navigator.origin is None
    assert "none" in navigator.status().waiting_for
    assert navigator.status().dropped["no_fix"] == 30
    navigator.run(Samples(table[table[:, 1] >= 3]))
    assert navigator.origin[:2] == pytest.approx((run.truth.lat_rad[0], run.truth.lon_rad[0]))
    navigate(run, table).assert_on_track()


@pytest.mark.parametrize("sigma", [0.0, np.nan, -1.0, np.inf])
def test_an_unusable_sigma_gives_way_to_the_configured_one(sigma, seed):
    run = simulate("car", 50, seed=seed)
    table = run.samples.table.copy()
    table[rows(run, GNSS, 1), 5:] = sigma
    outcome = navigate(run, table, gnss__position_sigma=0.03, gnss__velocity_sigma=0.03)
    outcome.assert_on_track()
    assert outcome.status.defaulted_sigmas == rows(run, GNSS, 1).sum()


@with_and_without_velocity
def test_single_outliers_of_30_m_are_rejected(velocity, seed):
    run = simulate("car", 70, gnss=Gnss(velocity=velocity), seed=seed)
    chosen = np.flatnonzero(rows(run, Kind.POSITION, 20))[::37]
    outcome = navigate(run, moved_north(run, chosen, 30))
    outcome.assert_on_track()
    assert outcome.status.aids["position"].rejected == len(chosen)


@with_and_without_velocity
def test_two_seconds_of_12_m_outliers_are_rejected(velocity, seed):
    run = simulate("car", 60, gnss=Gnss(velocity=velocity), seed=seed)
    outcome = navigate(run, moved_north(run, rows(run, Kind.POSITION, 40, 42), 12))
    outcome.assert_on_track(metres=0.7)
    outcome.assert_on_track(43)
    assert outcome.status.aids["position"].rejected in (20, 21)  # the way back is a leap too


@with_and_without_velocity
def test_outliers_of_200_m_just_as_an_outage_ends_are_rejected(velocity, seed):
    run = simulate("car", 70, gnss=Gnss(velocity=velocity, outages_s=((40, 50),)), seed=seed)
    outcome = navigate(run, moved_north(run, rows(run, Kind.POSITION, 50, 51), 200))
    assert outcome.status.aids["position"].rejected in (10, 11)
    outcome.assert_on_track(54)
    outcome.assert_honest()


@with_and_without_velocity
def test_a_lasting_shift_of_15_m_is_followed(velocity, seed):
    run = simulate("car", 80, gnss=Gnss(velocity=velocity), seed=seed)
    outcome = navigate(run, moved_north(run, rows(run, Kind.POSITION, 40), 15))
    errors = outcome.errors(60)
    assert np.linalg.norm(errors.position_ned_m - (15, 0, 0), axis=1).max() < 0.2
    assert outcome.worst(20)[1] < 3
    position = outcome.status.aids["position"]
    assert position.resets == 1
    assert position.last_reset_size == pytest.approx(15, abs=2)


@with_and_without_velocity
def test_ten_minutes_without_gnss(velocity, seed):
    gnss = Gnss(velocity=velocity, outages_s=((60, 660),))
    run = simulate("car", 700, imu=Imu(rate_hz=50), gnss=gnss, seed=seed)
    # The doubt about a delay is worth half a metre at this speed, and would hide the recovery.
    outcome = navigate(run, vehicle="any", gnss__delay_sigma=0)
    lost = outcome.between(63, 660)
    assert (lost.mode == Mode.DEAD_RECKONING).all()
    assert (np.diff(lost.sigma_position_ned_m[::500, 0]) > 0).all()
    outcome.assert_honest()
    assert outcome.status.aids["position"].rejected == 0
    assert (outcome.between(660.2).mode != Mode.DEAD_RECKONING).all()
    assert (outcome.between(670).mode == Mode.NAVIGATING).all()
    assert outcome.worst(661)[0] < 0.2
    outcome.assert_on_track(670)
