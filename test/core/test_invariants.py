"""What must hold for any seed. Each test draws its own sizes and times."""

import numpy as np
import pytest
from core.drives import METRES_PER_RAD, navigate, rows

from navigation_ekf import Mode
from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import Barometer, Gnss, Wheel, simulate


@pytest.fixture
def random(seed):
    return np.random.default_rng(seed)


def test_doubt_ends_by_evidence_and_not_by_a_timer(seed, random):
    """The fixes jump, are followed, and stop."""
    jump_m, jump_t = random.uniform(20, 80), random.uniform(30, 50)
    run = simulate("rest", 400, gnss=Gnss(outages_s=((jump_t + 10, 400),)), seed=seed)
    table = run.samples.table.copy()
    table[rows(run, Kind.POSITION, jump_t), 2] += jump_m / METRES_PER_RAD
    outcome = navigate(run, table)
    assert outcome.worst(399)[0] == pytest.approx(jump_m, abs=1)
    outcome.assert_honest(jump_t + 1)


def test_a_noisier_receiver_never_gets_a_smaller_sigma(seed, random):
    run = simulate("car", 120, gnss=Gnss(velocity=False), seed=seed)
    fixes, sigmas_m = rows(run, Kind.POSITION), []
    noise = random.normal(size=(fixes.sum(), 3)) / (METRES_PER_RAD, 0.77 * METRES_PER_RAD, 1)
    for white_m in (0.1, 0.4, 1.25):
        table = run.samples.table.copy()
        table[fixes, 2:5] += white_m * noise
        table[fixes, 5:8] = 1.5
        sigmas_m.append(navigate(run, table).between(60).sigma_position_ned_m[:, 0].mean())
    # The learned noise scatters by some per cent.
    assert (np.diff(np.log(sigmas_m)) > -0.05).all()


def test_fixes_that_were_excluded_come_back_once_no_other_witness_is_left(seed, random):
    run = simulate("car", 160, wheel=Wheel(), seed=seed)
    table, sliding = run.samples.table.copy(), rows(run, Kind.POSITION, 40)
    slid_m = np.minimum(table[sliding, 1] - 40, 20) * random.uniform(1, 3)
    table[sliding, 2] += slid_m / METRES_PER_RAD
    outcome = navigate(run, table[~rows(run, (Kind.VELOCITY, Kind.WHEEL), 60)])
    assert outcome.status.aids["position"].rejected > 50
    assert (outcome.between(140).mode == Mode.NAVIGATING).all()


def test_a_given_heading_is_not_used_again_after_a_restart(seed, random):
    run, pause_t = simulate("car", 90, mag=None, seed=seed), random.uniform(35, 55)
    first_yaw_enu = np.pi / 2 - run.truth.rpy_rad[0, 2]
    table = run.samples.table[~rows(run, Kind.IMU, pause_t, pause_t + 4)]
    outcome = navigate(run, table, initial_yaw=first_yaw_enu)
    assert outcome.status.restarts == 1
    assert outcome.between(pause_t + 4).mode[0] != Mode.NAVIGATING
    outcome.assert_honest()


@pytest.mark.parametrize("late_s", [0.13, 0.4, 1.0], ids=["put off", "long put off", "rewound"])
def test_late_samples_give_the_result_of_those_in_order(late_s, seed):
    ends = []
    for latency_s in (0, late_s):
        # The outage lets the filter stop trailing the IMU.
        gnss = Gnss(latency_s=latency_s, outages_s=((28, 45),))
        run = simulate("car", 42, gnss=gnss, mag=None, seed=seed)
        ends.append(navigate(run, gnss__delay_sigma=0).errors(41.9).position_ned_m)
    assert ends[1] == pytest.approx(ends[0], abs=1e-6)


def test_a_sound_barometer_is_never_reset(seed):
    outcome = navigate(simulate("multirotor", 290, baro=Barometer(), seed=seed))
    assert outcome.status.aids["baro"].resets == 0
