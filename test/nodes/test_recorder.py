"""The recorder's command. rosbag2 comes only with ROS itself; the options are from its source."""

import re

from navigation_ekf.nodes.recorder import record_command


def test_the_inputs_are_recorded_under_their_real_names(tmp_path):
    remappings = {"gnss/fix": "/ublox/fix", "wheel/odometry": "odom"}
    *start, pattern, clock = record_command(tmp_path / "a run", "one", remappings, True)
    assert start == ["ros2", "bag", "record", f"--output={tmp_path}/a run", "--regex"]
    assert clock == "--use-sim-time"
    wanted = "/one/imu/data_raw /ublox/fix /one/odom /one/pose/external /one/base/fix /tf_static"
    assert all(re.search(pattern, topic) for topic in wanted.split())
    unwanted = "/two/imu/data_raw /one/gnss/fix /ublox/fix_velocity /one/camera/image"
    assert not any(re.search(pattern, topic) for topic in unwanted.split())


def test_a_second_run_goes_beside_the_first(tmp_path):
    output = record_command(tmp_path, "", {}, False)[3]
    assert re.fullmatch(rf"--output={re.escape(str(tmp_path))}_[\d_-]{{19}}", output)
