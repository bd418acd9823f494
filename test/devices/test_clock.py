import time

import numpy as np
import pytest

from navigation_ekf.devices.clock import DeviceClock, GapCounter, Stamper, WallClock


def stamped(device_s, arrival_s, **options):
    """Samples with the same arrival come in one read."""
    stamper, out = Stamper(**options), []
    for read in np.split(np.arange(len(device_s)), np.flatnonzero(np.diff(arrival_s)) + 1):
        out += stamper.stamp((device_s[k], arrival_s[k], k) for k in read)
    stamps, order = np.array(out + stamper.restart()).T
    assert order.tolist() == list(range(len(device_s)))
    return stamps, stamper


@pytest.mark.parametrize("period_s", [0.0025, 0.0065536, 0.01, 0.0131072])
@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_bursts_of_40_ms_do_not_show_in_the_intervals(period_s, drift):
    true_s = 5000.013 + np.arange(0, 120, period_s)
    burst = np.ceil(true_s / 0.04).astype(int)
    late_s = np.random.default_rng(1).exponential(0.002, burst.max() + 1).clip(0, 0.03)
    stamps, stamper = stamped((true_s - 4000) * (1 + drift), burst * 0.04 + late_s[burst])
    assert np.abs(np.diff(stamps) - period_s).max() < 0.0003
    # Bursts in step with the samples hide up to a period; nothing can show that.
    assert np.all((stamps - true_s > -0.0012) & (stamps - true_s < period_s + 0.002))
    assert stamper.clock_steps == 0


def test_an_hour_of_drift_on_a_busy_host_stays_within_2_ms():
    true_s = np.arange(0, 3600, 0.05)
    arrival_s = np.maximum.accumulate(true_s + np.random.default_rng(2).exponential(0.02, 72000))
    stamps, _ = stamped(true_s * (1 - 80e-6), arrival_s)
    assert np.abs(stamps - true_s)[200:].max() < 0.002


def test_a_stall_of_the_host_leaves_the_stamps_true():
    true_s = np.arange(0, 20, 0.01)
    stamps, _ = stamped(true_s + 77, np.where((true_s > 8) & (true_s < 11), 11, true_s))
    assert stamps == pytest.approx(true_s, abs=1e-6)


@pytest.mark.parametrize("jump_s", [-100.0, 1.4e9])
def test_a_device_clock_that_is_set_is_followed_and_counted(jump_s):
    true_s = np.arange(0, 4, 0.01)
    stamps, stamper = stamped(true_s + 100 + jump_s * (true_s > 2), true_s)
    assert stamps == pytest.approx(true_s, abs=1e-5)
    assert stamper.clock_steps == 1


def test_a_counter_at_the_wrong_pace_is_counted():
    true_s = np.arange(0, 30, 0.01)
    assert stamped(true_s * 0.65536, true_s, max_drift=np.inf)[1].clock_steps > 10


def test_a_device_clock_that_stands_still_holds_nothing_back_for_ever():
    stamper = Stamper()
    assert sum(len(stamper.stamp([(1.0, k * 0.01, k)])) for k in range(3000)) == 3000


def test_the_quickest_message_sets_the_offset_until_it_is_old():
    clock = DeviceClock(window_s=10)
    clock.observe(0.0, 100.001)
    clock.observe(9.0, 109.003)
    assert clock.offset_s == pytest.approx(100.001)
    clock.observe(11.0, 111.004)
    assert clock.offset_s == pytest.approx(100.003)


@pytest.mark.parametrize("overload", [0.002, 0.16])
def test_a_queue_that_grows_and_stays_full_is_not_taken_for_drift(overload):
    true_s = np.arange(0, 120, 0.1)
    queue_s = np.clip((true_s - 10) * overload, 0, 4)
    stamps, _ = stamped(true_s + 77, true_s + queue_s)
    assert stamps == pytest.approx(true_s, abs=1e-3)


def test_lost_samples_are_counted_also_across_a_restart_of_the_device():
    gaps = GapCounter()
    for k in [*range(50), 51, *range(55, 100)]:
        gaps.add(500 + k * 0.01, k * 0.01)
    assert (gaps.lost, gaps.period_s) == (4, pytest.approx(0.01))
    gaps.add(0.0, 3.0)
    assert gaps.lost == 4 + 200
    gaps.add(2.1, 5.5)
    assert gaps.lost == 4 + 200 + 249


def test_the_wall_clock_is_steady_but_follows_when_it_is_set(monkeypatch):
    clock, now_s = WallClock(), time.monotonic()
    first_s = clock.unix_s(now_s)
    assert first_s == pytest.approx(time.time(), abs=5)
    assert len({clock.unix_s(now_s) for _ in range(1000)}) <= 2
    real_time = time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + 3600)
    assert clock.unix_s(now_s) - first_s == pytest.approx(3600, abs=0.5)
