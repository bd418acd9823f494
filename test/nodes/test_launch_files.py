"""`ros2 launch` on the other files. It needs a ROS installation, with this package sourced."""

import os
import signal

import pytest

pytest.importorskip("ros2launch", reason="the launch packages come only with ROS itself")

from ament_index_python import get_packages_with_prefixes
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from navigation_ekf.nodes.base import LATCHED
from navigation_ekf.sim.emulators import Options, Rig


def launch(graph, name, **arguments):
    words = [f"{key}:={value}" for key, value in arguments.items()]
    return graph.spawn(["ros2", "launch", "navigation_ekf", f"{name}.launch.py", *words])


def test_vehicle_and_base_reach_rtk_accuracy_on_the_given_ports(graph, tmp_path):
    options = Options(scenario="rest", protocol="gx1")
    config = tmp_path / "site.yaml"
    position = list(options.base_position)
    config.write_text(f"/**: {{ros__parameters: {{position: {position}, map_frame: site}}}}")
    common = {"namespace": "one", "config": config}
    with Rig(tmp_path, options):
        base = launch(
            graph,
            "base",
            port=tmp_path / "base",
            corrections_port=tmp_path / "base_corrections",
            **common,
        )
        vehicle = launch(
            graph,
            "vehicle",
            imu_port=tmp_path / "imu",
            imu_protocol="gx1",
            imu_baud=38400,
            rover_port=tmp_path / "rover",
            corrections_port=tmp_path / "rover_corrections",
            **common,
        )
        station = graph.listen(NavSatFix, "/one/base/fix", LATCHED)
        odometry = graph.listen(Odometry, "/one/odometry/global")
        graph.wait_for(lambda: odometry and odometry[-1].pose.covariance[0] < 0.05**2, "RTK", 300)
        assert (vehicle.stop(), base.stop()) == (0, 0)
    assert station[-1].latitude == pytest.approx(position[0])
    assert odometry[-1].header.frame_id == "site"


def test_ekf_reads_the_given_topics(graph):
    process = launch(graph, "ekf", imu_topic="/xsens/imu", use_sim_time="true")
    graph.wait_for(lambda: "nothing publishes /xsens/imu" in process.output(), "the node", 300)
    assert graph.wait_for(lambda: graph.node.count_subscribers("/clock"), "simulated time") == 1


def test_a_missing_or_refused_configuration_ends_the_launch(graph, tmp_path):
    (tmp_path / "typo.yaml").write_text("/**/ekf_node: {ros__parameters: {vehicel: wheeled}}")
    for name, message in (("none.yaml", "no such file"), ("typo.yaml", "did you mean vehicle?")):
        process = launch(
            graph,
            "vehicle",
            config=tmp_path / name,
            imu_port=tmp_path / "imu",
            rover_port=tmp_path / "rover",
        )
        assert process.wait() >= 0
        assert message in process.output()


def test_bag_starts_the_player_once_the_filter_is_ready(graph, tmp_path):
    # The folder holds no bag, so the player gives up, and that ends the launch.
    process = launch(graph, "bag", bag=tmp_path)
    assert process.wait() == 0
    output = process.output()
    assert output.index("ready for samples") < output.index("[ros2-2]: process started")
    assert f"ros2 bag play {tmp_path} --rate 1 --delay 2 --clock" in output


@pytest.mark.skipif("rviz2" in get_packages_with_prefixes(), reason="rviz2 is installed")
def test_without_rviz2_nothing_is_started(graph):
    process = launch(graph, "ekf", rviz="true")
    assert process.wait() == 1
    assert "rviz:=true needs rviz2: sudo apt install" in process.output()
    assert "process started" not in process.output()


@pytest.mark.parametrize("send", [os.killpg, os.kill], ids=["to all, as Ctrl-C", "to launch"])
def test_the_simulation_starts_and_stops_without_an_error(graph, send):
    process = launch(graph, "simulation")
    odometry = graph.listen(Odometry, "odometry/global")
    graph.wait_for(lambda: odometry and process.output().count("is working") >= 3, "the chain")
    send(process.popen.pid, signal.SIGINT)
    assert process.wait() == 0
    said = process.output()
    assert (said.count("ERROR"), said.count("Traceback")) == (0, 0)
    assert said.count("finished cleanly") == 5
