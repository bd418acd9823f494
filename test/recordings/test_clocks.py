"""A log whose receiver is late or on another clock gives the track of a clean one."""

import functools

import numpy as np
import pytest
from recordings.bag_maker import START_S, Messages, write_bag

from navigation_ekf.analysis.replay.run import Replay
from navigation_ekf.conversions.clock_offset import find_offset, onto_imu_clock
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.recordings.recording import Recording
from navigation_ekf.sim import DualAntenna, Gnss, Imu, simulate

GNSS = (Kind.POSITION, Kind.VELOCITY)


@functools.cache
def drive():
    sensors = {"imu": Imu(rate_hz=25), "gnss": Gnss(rate_hz=5), "heading": DualAntenna(rate_hz=5)}
    return simulate("car", 70, first_stamp_s=START_S, **sensors)


def shifted(samples, seconds, kinds=GNSS, span_s=(-np.inf, np.inf)):
    streams = {kind: samples.of(kind) for kind in Kind}
    for kind in kinds:
        streams[kind][:, 0] += seconds
    inside = {k: (s[:, 0] > span_s[0]) & (s[:, 0] < span_s[1]) for k, s in streams.items()}
    return Samples.merge(**{k.name.lower(): s[inside[k]] for k, s in streams.items()})


@pytest.mark.parametrize(
    ("seconds", "kinds"), [(18, GNSS), (2, GNSS), (-0.8, GNSS), (-18, (*GNSS, Kind.HEADING))]
)
def test_an_offset_in_a_table_is_found_and_applied(tmp_path, seconds, kinds):
    write_recording(tmp_path, shifted(drive().samples, seconds, kinds))
    recording = read_recording(tmp_path)
    for kind in (*GNSS, Kind.HEADING):
        expected_t = drive().samples.of(kind)[:, 0]
        np.testing.assert_allclose(recording.samples.of(kind)[:, 0] - expected_t, 0, atol=0.021)
    (warning,) = recording.warnings
    assert f"{abs(seconds):.1f} s {'later' if seconds > 0 else 'earlier'}" in warning
    as_it_is = read_recording(tmp_path, settings={"gnss.clock": "shared"}).samples
    assert as_it_is.of(Kind.POSITION)[0, 0] - START_S == pytest.approx(seconds, abs=0.01)


@pytest.mark.parametrize(
    ("name", "delay_s"), [("car_rtk", 0.0), ("quad_3dr", 0.15), ("plane_x8", 0.25)]
)
def test_on_real_recordings_gps_time_is_found_and_nothing_else(shared, name, delay_s):
    recording = read_recording(shared / "data/recordings" / name)
    assert recording.clock_offset is None
    offset = find_offset(shifted(recording.samples, 18), Settings())
    assert offset.seconds == pytest.approx(-18 - delay_s, abs=0.06)


def test_an_offset_that_a_repeating_course_leaves_open_is_refused():
    t = np.arange(0, 240, 0.05)
    sway = np.sin(2 * np.pi * t / 12) + 0.5 * np.sin(2 * np.pi * t / 6)
    force = np.gradient(np.gradient(5 * sway, t), t)
    imu = np.c_[t, np.zeros((len(t), 3)), force, 0 * t, np.full(len(t), -9.81)]
    fixes = np.c_[t + 4, 0.8 + 5 * sway / 6.371e6, 0 * t + 0.2, 0 * t][1400:3400:4]
    with pytest.raises(InputError, match=r"another clock .* but also with"):
        onto_imu_clock(Samples.merge(imu=imu, position=fixes), Settings())


def test_where_the_motion_cannot_tell_the_ends_of_the_log_are_named():
    at_rest = shifted(simulate("rest", 40, imu=Imu(rate_hz=25)).samples, 18)
    samples, offset = onto_imu_clock(at_rest, Settings())
    assert samples is at_rest
    assert offset.seconds == pytest.approx(-18, abs=0.1)
    assert "later than the IMU's at both ends" in offset.warning


@pytest.mark.parametrize(
    ("ahead_s", "late_s", "tolerance_s"),
    [
        (0, lambda topic, t: (topic == "/fix") * (t > 25) * max(5 - (t - 25) / 5, 0), 1e-6),
        (0, lambda topic, t: 2.0 * (topic == "/fix"), 1e-6),
        (0, lambda topic, t: 0.5 * (topic == "/imu"), 1e-6),
        (18, lambda topic, t: 2.0 * (topic == "/fix"), 0.021),
    ],
    ids=["a link drains", "late fixes", "a late IMU", "late and on GPS time"],
)
def test_in_a_bag_lateness_does_not_enter_the_stamps(tmp_path, ahead_s, late_s, tolerance_s):
    m, samples = Messages(), drive().samples
    flu, fixes = np.array([1, -1, -1]), samples.of(Kind.POSITION)
    messages = [("/imu", m.imu(r[0], (*r[1:4] * flu,), r[4:] * flu)) for r in samples.of(Kind.IMU)]
    messages += [("/fix", m.fix(r[0] + ahead_s, (*np.degrees(r[1:3]), r[3]))) for r in fixes]

    def recorded_s(topic, message):
        t = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        t -= ahead_s * (topic == "/fix")
        return t + late_s(topic, t - START_S)

    messages.sort(key=lambda pair: recorded_s(*pair))
    recording = read_recording(write_bag(tmp_path / "bag", messages, recorded_s=recorded_s))
    error_s = recording.samples.of(Kind.POSITION)[:, 0] - fixes[:, 0]
    assert abs(error_s).max() < tolerance_s


def test_a_solution_that_ends_before_the_log_says_so(tmp_path):
    table = drive().samples.table.copy()
    table[(table[:, 0] == Kind.IMU) & (table[:, 1] > START_S + 40), 2] = np.nan
    replay = Replay(Recording(tmp_path, Samples(table)), Settings())
    list(replay.solutions(lambda _: None))
    assert "the solution ends 30 s before the log does" in replay.warnings[-1]
