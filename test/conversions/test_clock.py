"""Which stamps are kept and which are mapped, live and from a bag's times of recording."""

import functools

import numpy as np
import pytest

from navigation_ekf.conversions.clock import Seen, TopicClock
from navigation_ekf.conversions.live_clocks import LiveClocks, LiveTopic
from navigation_ekf.conversions.recorded_clocks import RecordedClocks
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.sim import Gnss, Imu, simulate

START_S = 1.7e9
LATENCY_S = 0.04


@functools.cache
def drive(scenario, rate_hz):
    """The car rests for some seconds, and then drives a winding road."""
    samples = simulate(scenario, 60, imu=Imu(rate_hz=25), gnss=Gnss(rate_hz=rate_hz)).samples
    fixes = samples.of(Kind.POSITION)
    return {"imu": samples.of(Kind.IMU), "fix": fixes, "wheel": fixes[:, :3] * (1, 0, 0)}


def constant(seconds):
    return lambda t: np.full(len(t), seconds)


def step(seconds, at_s=30):
    return lambda t: seconds * (t > at_s)


def backlog(seconds, pace, at_s=25):
    """A link that drops, and then delivers at this multiple of the sensor's rate."""
    return lambda t: (t > at_s) * np.maximum(seconds - (t - at_s) * (1 - 1 / pace), 0)


def live(streams, settings):
    clocks = LiveClocks(settings)
    topics = {name: LiveTopic(f"/{name}", [SENSORS[name]], clocks) for name in ("fix", "wheel")}
    events, stamps = [], {name: [] for name in topics}
    for name, (rows, arrivals) in streams.items():
        kind = {"imu": "imu", "fix": "position", "wheel": "wheel"}[name]
        samples = Samples.merge(**{kind: rows})
        events += [(arrival, name, s) for arrival, s in zip(arrivals, samples, strict=True)]
    for arrival, name, sample in sorted(events, key=lambda event: event[0]):
        if name == "imu":
            clocks.add_imu(sample, arrival)
        else:
            stamps[name].append(topics[name].mapped([sample], arrival)[0].t)
    return {name: (np.array(stamps[name]), topic.warning()) for name, topic in topics.items()}


def recorded(streams, settings):
    clocks = RecordedClocks(*streams["imu"], settings)
    return {n: clocks.mapped(f"/{n}", SENSORS[n], *streams[n]) for n in ("fix", "wheel")}


def errors(way, ahead=(), late=(), scenario="car", rate_hz=5, speed=1.0, since_s=0, choice="auto"):
    """For the fixes and the wheels: the true times, each mapped stamp's error, and the warning.

    `ahead` and `late` give a sensor's error of clock and its latency, as functions of time.
    """
    streams, true_t, random = {}, {}, np.random.default_rng(0)
    ahead, late, zero = dict(ahead), dict(late), constant(0.0)
    for name, rows in drive(scenario, rate_hz).items():
        rows = rows[rows[:, 0] >= since_s]
        t = true_t[name] = rows[:, 0].copy()
        jitter_s = 0 if name == "imu" else LATENCY_S + random.exponential(0.005, len(t))
        arrivals = np.maximum.accumulate(t + late.get(name, zero)(t) + jitter_s) / speed
        rows[:, 0] += START_S + ahead.get(name, zero)(t)
        rows[abs(rows[:, 0]) < 1e-3, 0] = 0
        streams[name] = rows, arrivals
    return {
        name: (t, stamps - START_S - t - ahead.get("imu", zero)(t), warning)
        for name, (stamps, warning) in way(streams, Settings({"gnss.clock": choice})).items()
        for t in [true_t[name]]
    }


both_ways = pytest.mark.parametrize("way", [live, recorded])


@both_ways
@pytest.mark.parametrize(
    "late",
    [
        {"fix": backlog(5, 1.25), "wheel": backlog(5, 1.25)},
        {"fix": backlog(8, 1.02)},
        {"fix": constant(0.9), "wheel": constant(1.2)},
        {"imu": constant(0.5)},
        {"imu": constant(1.2)},
        {"imu": backlog(2, 1.3)},
        {"imu": backlog(5, 1.1)},
        {"fix": step(5.0), "wheel": step(8.0)},
    ],
)
def test_late_messages_keep_their_stamps(way, late):
    for _, error_s, _ in errors(way, late=late).values():
        assert abs(error_s).max() < 1e-6


@both_ways
@pytest.mark.parametrize("late_s", [2.0, 6.0])
def test_fixes_that_are_always_late_keep_their_stamps_on_the_move(way, late_s):
    _t, error_s, warning = errors(way, late={"fix": constant(late_s)}, since_s=20)["fix"]
    assert abs(error_s).max() < 1e-6
    assert f"/fix arrives {late_s:.1f} s later than the IMU" in warning


def test_the_warning_of_a_growing_backlog_changes_seldom():
    clock, said = TopicClock("/fix"), set()
    for t in np.arange(0, 60, 0.2):
        clock.observe(Seen(t, max(t - 10, 0) / 10, 0.0))
        said.add(clock.warning())
    assert 2 <= len(said) <= 5


def test_at_rest_very_late_fixes_are_mapped_until_the_motion_tells():
    t, error_s, _ = errors(live, late={"fix": constant(6.0)})["fix"]
    assert error_s[(t > 2) & (t < 4)] == pytest.approx(6 + LATENCY_S, abs=0.05)
    assert abs(error_s[t > 15]).max() < 1e-6
    assert abs(errors(recorded, late={"fix": constant(6.0)})["fix"][1]).max() < 1e-6


@both_ways
@pytest.mark.parametrize(
    ("ahead_s", "live_by_s"), [(18, 2), (-37, 2), (7200, 2), (50 - START_S, 2), (0.8, 15), (-2, 15)]
)
@pytest.mark.parametrize(("rate_hz", "speed"), [(1, 1), (5, 20)])
def test_another_clock_is_mapped_to_within_the_latency(way, ahead_s, live_by_s, rate_hz, speed):
    found = errors(way, {"fix": constant(ahead_s)}, rate_hz=rate_hz, speed=speed)
    t, error_s, warning = found["fix"]
    assert error_s[t > (live_by_s if way is live else -1)] == pytest.approx(LATENCY_S, abs=0.045)
    assert f" s {'ahead' if ahead_s > 0 else 'behind'}" in warning
    assert abs(found["wheel"][1]).max() < 1e-6


@both_ways
@pytest.mark.parametrize(
    "ahead",
    [
        {"imu": constant(-2.0)},
        {"imu": constant(1000.0)},
        {"imu": step(5.0)},
        {"imu": step(-2.0)},
        {"fix": step(1.5), "wheel": step(-20.0)},
        {"fix": lambda t: 500.0 * (t <= 30), "wheel": constant(1.5)},
    ],
)
def test_all_topics_follow_a_clock_that_is_off_or_is_set(way, ahead):
    for t, error_s, _ in errors(way, ahead).values():
        settled = (t > 33) | ((t > 27) & (t < 29.5))
        assert abs(error_s[settled]).max() < 2 * LATENCY_S


@both_ways
def test_a_backlog_on_another_clock_leaves_the_offset_alone(way):
    t, error_s, _ = errors(way, {"fix": constant(7200)}, {"fix": backlog(5, 1.25)})["fix"]
    assert abs(error_s[t > 2]).max() < 2 * LATENCY_S


@both_ways
def test_stray_stamps_are_no_other_clock(way):
    t, error_s, _ = errors(way, {"fix": lambda t: 1000.0 * (abs(t - 20) < 0.3)})["fix"]
    assert abs(error_s[abs(t - 20) > 0.3]).max() < 1e-6


@both_ways
def test_without_motion_the_stamps_are_kept_and_the_setting_decides(way):
    at_rest = functools.partial(errors, way, {"fix": constant(-0.9)}, scenario="rest")
    _, error_s, warning = at_rest()["fix"]
    assert error_s == pytest.approx(-0.9, abs=1e-6)
    assert "gnss.clock: own" in warning
    t, error_s, warning = at_rest(choice="own")["fix"]
    assert (error_s[t > 2], warning) == (pytest.approx(LATENCY_S, abs=0.045), "")
    assert errors(way, {"fix": constant(18)}, choice="shared")["fix"][1] == pytest.approx(18)


def test_messages_without_stamps_take_their_arrival():
    _, error_s, warning = errors(live, {"fix": lambda t: -START_S - t})["fix"]
    assert np.median(error_s) == pytest.approx(LATENCY_S, abs=0.045)
    assert "no stamps" in warning
