import numpy as np
import pytest
from core.drives import navigate, rows

from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import Barometer, Gnss, simulate

PASCAL_PER_METRE = 11.1


def test_it_halves_the_height_error_over_an_outage_of_a_minute():
    def rms_m(baro):
        errors = []
        for seed in range(6):
            gnss = Gnss(outages_s=((60, 120),))
            outcome = navigate(simulate("multirotor", 120, gnss=gnss, baro=baro, seed=seed))
            outcome.assert_honest()
            errors.append(outcome.errors(60).position_ned_m[:, 2])
        return np.sqrt(np.mean(np.square(np.concatenate(errors))))

    assert rms_m(Barometer()) < rms_m(None) / 2


@pytest.mark.parametrize("sigma_m", [0.03, 1.0])
@pytest.mark.parametrize("step_m", [1, -3, 30])
def test_a_step_in_pressure_does_not_move_a_height_that_the_fixes_vouch_for(step_m, sigma_m):
    run = simulate("multirotor", 70, gnss=Gnss(position_sigma_m=sigma_m), baro=Barometer())
    table = run.samples.table.copy()
    table[rows(run, Kind.BARO, 40, 55), 2] -= step_m * PASCAL_PER_METRE
    moved = navigate(run, table).estimates.height_m - navigate(run).estimates.height_m
    assert np.abs(moved).max() < max(0.1 * sigma_m, 0.01)


def test_one_that_freezes_does_not_hold_the_height_of_a_climb_without_fixes():
    run = simulate("multirotor", 90, gnss=Gnss(outages_s=((40, 90),)), baro=Barometer())
    table, frozen = run.samples.table.copy(), rows(run, Kind.BARO, 42)
    table[frozen, 2] = table[frozen, 2][0]
    navigate(run, table).assert_honest()
