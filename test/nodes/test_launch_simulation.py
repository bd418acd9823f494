"""A launch_testing test. It needs a ROS installation, with this package built and sourced."""

import contextlib
import tempfile
import unittest

import numpy as np
import pymap3d
import pytest

pytest.importorskip("launch_testing_ros", reason="the launch packages come only with ROS itself")

import launch_testing.actions
import launch_testing.asserts
from ament_index_python import get_package_share_path
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from nav_msgs.msg import Odometry

from launch import LaunchDescription
from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.nodes.demo.graph import private_graph
from navigation_ekf.sim.emulators import Options, truth_at


@pytest.mark.launch_test
def generate_test_description():
    resources = contextlib.ExitStack()
    # This also puts the domain into the environment, from which the launched nodes take it.
    graph = resources.enter_context(private_graph())
    ports = resources.enter_context(tempfile.TemporaryDirectory())
    file = get_package_share_path("navigation_ekf") / "launch" / "simulation.launch.py"
    simulation = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(file)),
        launch_arguments={"namespace": "drone", "ports": ports, "imu_protocol": "gx1"}.items(),
    )
    description = LaunchDescription([simulation, launch_testing.actions.ReadyToTest()])
    return description, {"graph": graph, "ports": ports, "resources": resources}


class TestRunning(unittest.TestCase):
    def test_the_estimate_is_on_the_truth(self, graph, ports):
        odometry = graph.listen(Odometry, "/drone/odometry/global")
        graph.wait_for(lambda: len(odometry) > 1500, "15 s of odometry", timeout_s=300)
        last = odometry[-1]
        (truth,) = truth_at(ports, to_seconds(last.header.stamp))
        place = *np.degrees([truth.lat_rad, truth.lon_rad]), truth.height_m
        expected = pymap3d.geodetic2enu(*place, *Options().base_position)
        position = last.pose.pose.position
        assert np.linalg.norm(np.subtract((position.x, position.y, position.z), expected)) < 0.1


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_every_process_ended_cleanly(self, proc_info, resources):
        resources.close()
        assert len(proc_info.processes()) == 5
        launch_testing.asserts.assertExitCodes(proc_info)
