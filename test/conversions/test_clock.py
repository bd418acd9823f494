import numpy as np
import pytest

from navigation_ekf.conversions.clock import TopicClock, onto_imu_clock

START_S = 1.7e9
IMU_T = START_S + np.arange(0, 60, 0.1)
LATENCY_S = 0.04


def mapped(stamps_of, rate_hz=5, latency_s=LATENCY_S, choice="auto", speed=1.0):
    """The error of each mapped stamp, and the warning. The recorder's clock is a third one."""
    t = np.arange(0.03, 58, 1 / rate_hz)
    arrivals = t + latency_s + np.random.default_rng(0).exponential(0.01, len(t))
    stamps, warning = onto_imu_clock(
        "/fix", START_S + stamps_of(t), arrivals / speed, IMU_T, (IMU_T - START_S) / speed, choice
    )
    return t, stamps - START_S - t, warning


@pytest.mark.parametrize("offset_s", [18, -37, 0.6, -2, 7200, -START_S + 50])
@pytest.mark.parametrize(("rate_hz", "speed"), [(1, 1), (10, 1), (5, 20)])
def test_another_clock_is_mapped_to_within_the_latency(offset_s, rate_hz, speed):
    t, error_s, warning = mapped(lambda t: t + offset_s, rate_hz, speed=speed)
    assert error_s[t > 2] == pytest.approx(LATENCY_S, abs=0.012)
    assert np.nanmax(abs(error_s)) < 0.1
    assert f"{abs(offset_s - LATENCY_S):.1f} s {'ahead' if offset_s > 0 else 'behind'}" in warning


def test_a_late_sensor_keeps_its_stamps_and_the_setting_is_named():
    _, error_s, warning = mapped(lambda t: t, latency_s=0.3)
    assert (abs(error_s).max() < 1e-6, warning) == (True, "")
    _, error_s, warning = mapped(lambda t: t, latency_s=0.9)
    assert abs(error_s).max() < 1e-6
    assert "gnss.clock: own" in warning
    t, error_s, warning = mapped(lambda t: t - 0.9, choice="own")
    assert (error_s[t > 2], warning) == (pytest.approx(LATENCY_S, abs=0.012), "")
    assert mapped(lambda t: t + 18, choice="shared")[1] == pytest.approx(18)


def test_the_mapping_ends_when_the_clocks_are_synchronised():
    t, error_s, warning = mapped(lambda t: t + 500 * (t < 30))
    assert error_s[(t > 2) & (t < 30)] == pytest.approx(LATENCY_S, abs=0.012)
    assert abs(error_s[t > 32]).max() < 1e-6
    assert "another clock" in warning


def test_stray_stamps_and_the_burst_after_a_stall_are_no_other_clock():
    clock = TopicClock("/fix")
    for t in np.arange(1, 30, 0.2):
        stalled_until = 16 + (t - 10) / 4 if 10 < t < 18 else t
        clock.mapped(t + 1000 * (20 < t < 20.5), stalled_until + LATENCY_S)
        assert clock.offset_s == 0


def test_messages_without_stamps_take_their_arrival():
    _, error_s, warning = mapped(lambda t: np.full(len(t), -START_S))
    assert np.median(error_s) == pytest.approx(LATENCY_S, abs=0.012)
    assert "no stamps" in warning
