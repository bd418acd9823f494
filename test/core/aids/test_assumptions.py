"""Standstill, the kinds of vehicle and the usual velocity hold only on evidence."""

import numpy as np
import pytest
from core.drives import navigate
from core.free_vehicles import FREE_VEHICLES
from core.robots import ramp, robot

from navigation_ekf import Samples
from navigation_ekf.sim import Gnss, simulate


def test_a_car_is_found_to_be_wheeled_and_drifts_less_for_it():
    def drift_m(vehicle):
        runs = (simulate("car", 110, gnss=Gnss(outages_s=((80, 110),)), seed=k) for k in range(4))
        outcomes = [navigate(run, vehicle=vehicle) for run in runs]
        assert {outcome.status.vehicle for outcome in outcomes} <= {"wheeled", vehicle}
        return np.mean([outcome.worst(80)[0] for outcome in outcomes])

    assert drift_m("auto") < drift_m("any") / 2


@pytest.mark.parametrize("name", FREE_VEHICLES)
def test_a_vehicle_of_no_kind_is_not_misled_in_an_outage(name, seed):
    gnss = Gnss(outages_s=((90, 120),))
    navigate(simulate(FREE_VEHICLES[name](), 120, gnss=gnss, seed=seed)).assert_honest(30)


def test_at_rest_with_no_fix_it_stays_where_it_is(seed):
    outcome = navigate(simulate("rest", 140, gnss=Gnss(outages_s=((20, 140),)), seed=seed))
    assert outcome.worst(20)[0] < 0.3
    outcome.assert_honest()


def test_a_slow_turn_on_the_spot_is_not_taken_for_the_gyros_bias(seed):
    day = robot(lambda t: 0 * t, 100, "rtk", seed, lambda t: 0.007 * ramp(t - 30))
    day.streams["wheel"] = day.streams["wheel"][:, :3]
    navigator = day.navigator({"initial_yaw": np.pi / 2 - 0.7, "initial_yaw_sigma": 0.01})
    errors = day.run.errors(navigator.run(Samples.merge(**day.streams)).estimates)
    assert np.degrees(abs(errors.yaw_rad[-1])) < 5
