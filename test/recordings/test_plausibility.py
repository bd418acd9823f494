"""What is wrong with a log is read rightly, or named."""

import numpy as np
import pytest
from recordings.bag_maker import START_S, Messages, write_bag

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.plausibility import is_in_body_axes
from navigation_ekf.sim import simulate


def test_a_receiver_on_another_clock_is_put_on_the_imus_by_the_times_of_recording(tmp_path):
    m, messages = Messages(), []
    for t in START_S + np.arange(200) / 20:
        messages += [("/imu", m.imu(t)), ("/fix", m.fix(t + 18))]

    def recorded_s(topic, message):
        stamp = message.header.stamp
        return stamp.sec + stamp.nanosec / 1e9 + 1000 - 17.98 * (topic == "/fix")

    recording = read_recording(write_bag(tmp_path / "bag", messages, recorded_s=recorded_s))
    imu_t, fix_t = (recording.samples.of(kind)[:, 0] for kind in (Kind.IMU, Kind.POSITION))
    # As in the node, it takes a second to be sure of the offset. The last fix outlasts the IMU.
    np.testing.assert_allclose(fix_t[21:-1], imu_t[21:-1] + 0.02, atol=1e-3)
    assert "/fix is stamped on another clock, 18.0 s ahead" in recording.warnings[0]


def test_of_two_imu_topics_the_one_with_gravity_is_taken(tmp_path):
    m = Messages()
    messages = [("/imu", m.imu(START_S, accel=(0.1, 0, 0))), ("/imu_unfiltered", m.imu(START_S))]
    assert read_recording(write_bag(tmp_path / "a", messages)).sources["imu"] == "/imu_unfiltered"


def test_a_real_imu_that_ends_early_is_named(shared):
    (warning,) = read_recording(shared / "data/logs/rosbag2_imu_ends_early").warnings
    assert warning.startswith("the IMU ends 71 s before the fixes")


def test_a_real_imu_with_no_gravity_is_refused_for_that(shared):
    recording = read_recording(shared / "data/logs/novatel_no_gravity.bag")
    with pytest.raises(InputError, match=r"no gravity.* /gps/imu \(sensor_msgs/Imu\)"):
        recording.require(Kind.IMU)


def test_a_real_velocity_in_body_axes_is_not_taken_for_east_north_up(shared):
    recording = read_recording(shared / "data/logs/kitti_body_velocity.bag")
    assert (recording.count(Kind.VELOCITY), recording.count(Kind.POSITION)) == (0, 1170)
    assert "--topic twist=/kitti/oxts/gps/vel" in recording.warnings[0]
    recording = read_recording(recording.path, topics={"twist": "/kitti/oxts/gps/vel"})
    assert (recording.count(Kind.VELOCITY), recording.count(Kind.TWIST)) == (0, 1170)
    assert not recording.warnings


@pytest.mark.parametrize("scenario", ["car", "straight", "multirotor", "rest"])
def test_a_true_velocity_is_not_doubted(scenario):
    samples = simulate(scenario, 40).samples
    assert not is_in_body_axes(samples.of(Kind.VELOCITY), samples.of(Kind.POSITION))
