import pytest
from core.drives import navigate, rows

from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.core.smoother import smooth
from navigation_ekf.sim import Gnss, Imu, scenarios, simulate


def smoothed(run, table=None):
    forward = navigate(run, table)
    samples = run.samples if table is None else Samples(table)
    return forward, forward._replace(estimates=smooth(samples, run.settings))


@pytest.mark.parametrize("scenario", ["car", "multirotor"])
def test_it_bridges_an_outage_and_knows_how_well(scenario, request):
    gnss = Gnss(outages_s=((40, 60),), lever_arm_frd_m=(0.5, 0, -1), latency_s=0.1)
    forward, both = smoothed(simulate(scenario, 80, gnss=gnss, imu=Imu(position_frd_m=(0, 0.3, 0))))
    assert both.worst(40, 60)[0] < forward.worst(40, 60)[0] / 3
    sigmas = [outcome.between(50).sigma_position_ned_m[0] for outcome in (forward, both)]
    both.assert_honest()
    if scenario == "car":
        request.applymarker(pytest.mark.xfail(reason="a car's sigma falls only to two thirds"))
    assert (sigmas[1] < sigmas[0] / 2).all()


def test_it_carries_the_heading_back_to_the_rest_at_the_start():
    forward, both = smoothed(simulate(scenarios.car(rest_s=10), 60, mag=None))
    assert forward.worst(1, 10)[1] > 30
    both.assert_on_track(1)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_it_does_not_go_back_through_a_restart(seed):
    run = simulate("car", 110, seed=seed)
    _, both = smoothed(run, run.samples.table[~rows(run, list(Kind), 40, 60)])
    # Until the car pulls away, the heading is the compass's, with a sigma of 5°.
    both.assert_on_track(6, 40)
    both.assert_on_track(85)
    both.assert_honest()


def test_with_no_fix_there_is_nothing_to_smooth():
    assert not len(smooth(simulate("rest", 2, gnss=None).samples))
