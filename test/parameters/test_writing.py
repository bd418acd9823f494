import json
import os
import subprocess
import sys

import pytest

from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.demo.isolation import private_domain
from navigation_ekf.parameters.reading import read_settings
from navigation_ekf.parameters.writing import parameter_file

SETTINGS = {
    "imu.gyro_bias": [0, 1e-5, -0.25],
    "gnss.position_delay": 1,
    "imu.accel_unit": "m/s^2",
    "mag.soft_iron": [1, 0, 0, 0, 1, 0, 0, 0, 1],
    "aids": ["position", "velocity"],
    "adaptive": False,
}
READ_WITH_ROS = """
import json, sys, rclpy
rclpy.init(args=["--ros-args", "--params-file", sys.argv[1], "--params-file", sys.argv[2]])
node = rclpy.create_node(
    "ekf_node", namespace="robot", automatically_declare_parameters_from_overrides=True
)
print(json.dumps({k: p.value for k, p in node.get_parameters_by_prefix("").items()}, default=list))
"""


def test_ros_and_replay_read_the_same_values_whatever_the_comments_hold(tmp_path):
    path, empty = tmp_path / "a.yaml", tmp_path / "empty.yaml"
    path.write_text(parameter_file(SETTINGS, ["log\nvehicle: wheeled\u2028\udcff ° ±"]), "utf-8")
    empty.write_text(parameter_file({}))
    assert json.loads(json.dumps(read_settings([path, empty]).given)) == SETTINGS
    with private_domain() as domain:
        command = [sys.executable, "-c", READ_WITH_ROS, path, empty]
        output = subprocess.check_output(command, env=os.environ | domain, timeout=120)
    assert json.loads(output).items() >= SETTINGS.items()


def test_a_value_that_the_filter_would_refuse_is_not_written():
    with pytest.raises(SettingsError, match="gyro_bias"):
        parameter_file({"imu.gyro_bias": [5, 0, 0]})
