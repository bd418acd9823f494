"""The RViz configuration against a running node."""

from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from nodes.bench import SITE, SLOW_IMU, START_S, Bench
from nodes.messages import xyz

from navigation_ekf.sim import simulate

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

VIEW = Path(__file__).resolve().parents[2] / "rviz" / "navigation.rviz"
SHOWN_BY = {
    "rviz_default_plugins/Odometry": Odometry,
    "rviz_default_plugins/Path": PathMessage,
    "rviz_default_plugins/PointStamped": PointStamped,
    "rviz_default_plugins/PoseWithCovariance": PoseWithCovarianceStamped,
}


def test_a_vehicle_far_from_the_origin_gets_every_display_and_a_grid(graph):
    manager = yaml.safe_load(VIEW.read_text())["Visualization Manager"]
    fixed = manager["Global Options"]["Fixed Frame"]
    displays = [display for display in manager["Displays"] if "Topic" in display]
    assert {display["Class"] for display in displays} == set(SHOWN_BY)

    tools = {tool["Class"].partition("/")[2]: tool for tool in manager["Tools"]}

    origin = [SITE.lat_deg + 0.2, SITE.lon_deg, SITE.height_m + 300]
    bench = Bench(graph, graph.start("ekf", {"origin": origin}))
    shown = [bench.listen(SHOWN_BY[d["Class"]], d["Topic"]["Value"]) for d in displays]
    bench.publisher(PoseWithCovarianceStamped, tools["SetInitialPose"]["Topic"]["Value"])
    trees = bench.listen(TFMessage, "/tf")
    bench.feed(simulate("rest", 5, imu=SLOW_IMU, first_stamp_s=START_S).samples)
    graph.wait_for(lambda: all(shown) and trees, "a message for every display")
    assert {messages[-1].header.frame_id for messages in shown} == {fixed}
    links = trees[-1].transforms
    assert links[0].header.frame_id == fixed
    assert links[-1].child_frame_id == manager["Views"]["Current"]["Target Frame"]

    to_odom, to_base = links
    assert np.linalg.norm(xyz(to_odom.transform.translation)) > 20_000
    assert np.linalg.norm(xyz(to_base.transform.translation)) < 10
    grids = [d for d in manager["Displays"] if d["Class"] == "rviz_default_plugins/Grid"]
    assert [grid["Reference Frame"] for grid in grids] == [link.child_frame_id for link in links]
