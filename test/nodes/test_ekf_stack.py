"""The node among others: TF, static transforms, the base station, namespaces."""

import json

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from nodes.bench import (
    LATCHED,
    ORIGIN,
    RELIABLE,
    SLOW_IMU,
    START_S,
    Bench,
    assert_on_track,
    parameters,
    part,
    pose_errors,
    since,
    true_state,
    values,
)
from nodes.messages import fix, rotation, seconds, transform, xyz
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import UInt8MultiArray

from navigation_ekf.nodes.base import OK, WARN
from navigation_ekf.sim import Gnss, Imu, simulate

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


def test_a_late_chain_of_static_transforms_gives_the_mounting(graph):
    imu = Imu(rate_hz=50, position_frd_m=(0.3, 0.2, -0.4), mounting_rpy_rad=(np.pi, 0, -np.pi / 2))
    gnss = Gnss(lever_arm_frd_m=(0.3, -0.8, -1.4))
    run = simulate("multirotor", 22, imu=imu, gnss=gnss, first_stamp_s=START_S)
    bench = Bench(graph, graph.start("ekf"))
    base = [ORIGIN[0] + 1e-3, ORIGIN[1] - 2e-3, ORIGIN[2] - 5]
    station = bench.publisher(NavSatFix, "base/fix")
    graph.node.create_timer(0.2, lambda: station.publish(fix(*np.radians(base[:2]), base[2])))
    graph.node.create_timer(0.2, lambda: station.publish(fix(0.0, 0.0, 0.0)))
    bench.health("frames")
    bench.feed(part(run, 0, 3))

    deck = transform("base_link", "deck", (0.3, -0.2, 0.4), (0, 0, np.pi / 2))
    sensors = [
        transform("deck", "imu_link", rpy=(np.pi, 0, 0)),
        transform("deck", "gnss_antenna", (1, 0, 1)),
    ]
    bench.publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=sensors))
    bench.health("frames", lambda s: s.level == WARN and "does not link imu_link" in s.message)
    other = graph.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    other.publish(TFMessage(transforms=[deck]))
    graph.wait_for(lambda: "the mounting is" in bench.process.output(), "the mounting")
    bench.feed(part(run, 3, 22))
    frames = bench.health("frames", lambda s: s.level == OK)
    assert values(frames)["lever_arm"] == "[0.3, 0.8, 1.4] (/tf_static)"
    assert json.loads(values(frames)["origin"]) == pytest.approx(base, abs=1e-8)
    assert_on_track(run, since(bench.odometry, 17), origin=base)
    assert values(bench.health("filter"))["restarts"] == "1"


def test_in_a_namespace_parameters_win_and_the_tf_chain_ends_at_the_pose(graph):
    gnss = Gnss(lever_arm_frd_m=(1.0, 0.0, -0.5))
    run = simulate("car", 16, imu=SLOW_IMU, gnss=gnss, first_stamp_s=START_S)
    # Both are latched before the node starts, and both must lose against its parameters.
    static = graph.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    static.publish(TFMessage(transforms=[transform("one/base", "gnss_antenna", (0, 5, 0))]))
    station = graph.node.create_publisher(NavSatFix, "/one/base/fix", LATCHED)
    station.publish(fix(0.5, 0.5, 0.0))
    frames = {"map_frame": "site", "odom_frame": "one/odom", "base_frame": "one/base"}
    process = graph.start("ekf", parameters(run, tf_rate=10, **frames), ["-r", "__ns:=/one"])
    bench = Bench(graph, process, "/one")
    trees = bench.listen(TFMessage, "/tf")
    filtered = bench.listen(Odometry, "odometry/filtered")
    bench.feed(run.samples)
    graph.wait_for(lambda: seconds(trees[-1].transforms[0]) > START_S + 15.85, "the transforms")
    graph.wait_for(lambda: seconds(filtered[-1]) == seconds(bench.odometry[-1]), "the odometry")

    assert_on_track(run, since(bench.odometry, 12))
    assert bench.health("frames").name == "one/ekf_node: frames"
    assert len(since([tree.transforms[0] for tree in trees], 6)) == pytest.approx(100, abs=1)
    upper, lower = trees[-1].transforms
    links = [(link.header.frame_id, link.child_frame_id) for link in (upper, lower)]
    assert links == [("site", "one/odom"), ("one/odom", "one/base")]
    in_map, in_odom = (
        next(m.pose.pose for m in messages if m.header.stamp == upper.header.stamp)
        for messages in (bench.odometry, filtered)
    )
    assert xyz(lower.transform.translation) == pytest.approx(xyz(in_odom.position))
    turn = rotation(upper.transform.rotation)
    position = xyz(upper.transform.translation) + turn.apply(xyz(lower.transform.translation))
    assert position == pytest.approx(xyz(in_map.position), abs=1e-6)
    attitude = turn * rotation(lower.transform.rotation)
    assert (attitude * rotation(in_map.orientation).inv()).magnitude() < 1e-6


def test_publishes_only_map_to_odom_beside_another_nodes_odometry(graph):
    run = simulate("car", 24, imu=SLOW_IMU, first_stamp_s=START_S)
    bench = Bench(graph, graph.start("ekf", parameters(run, publish_odom_tf=False)))
    trees = bench.listen(TFMessage, "/tf")
    footprint = transform("base_footprint", "base_link", (0, 0, 0.3))
    bench.publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[footprint]))
    bench.feed(part(run, 0, 4))
    bench.health("frames", lambda s: "no odom→base_link" in s.message)
    assert not trees

    # Their odom frame is shifted and turned, and their stamps are late and between ours.
    turn, shift = Rotation.from_euler("z", 2.0), np.array([30.0, -10.0, 1.0])
    stamps = START_S + np.arange(4, 24, 0.1) - 0.153
    position, attitude, _, _ = true_state(run, stamps)
    in_odom = turn.inv().apply(position - attitude.apply([0, 0, 0.3]) - shift)
    links = [
        transform("odom", "base_footprint", p, rpy, t)
        for t, p, rpy in zip(stamps, in_odom, (turn.inv() * attitude).as_euler("xyz"), strict=True)
    ]
    theirs = graph.node.create_publisher(TFMessage, "/tf", RELIABLE)
    graph.wait_for(lambda: theirs.get_subscription_count() == 2, "the node on /tf")

    def publish_theirs(t):
        if links and seconds(links[0]) < t - 0.15:
            theirs.publish(TFMessage(transforms=[links.pop(0)]))

    bench.feed(part(run, 4, 24), after_imu=publish_theirs)

    def ours():
        links = (tree.transforms[0] for tree in trees[-20:])
        return since([link for link in links if link.header.frame_id == "map"], 23.9)

    last = graph.wait_for(ours, "the last transform")[-1]
    children = {link.child_frame_id for tree in trees for link in tree.transforms}
    assert children == {"odom", "base_footprint"}
    fitted = rotation(last.transform.rotation)
    assert np.degrees((fitted * turn.inv()).magnitude()) < 2
    vehicle = xyz(last.transform.translation) + fitted.apply(in_odom[-2])
    assert vehicle == pytest.approx(turn.apply(in_odom[-2]) + shift, abs=0.15)


@pytest.mark.parametrize("discovered", ["the base", "only the rover"])
def test_the_very_first_pose_waits_for_a_base_station_that_is_slow_to_speak(graph, discovered):
    run = simulate("rest", 4, imu=SLOW_IMU, first_stamp_s=START_S)
    base = [ORIGIN[0] + 1e-3, ORIGIN[1], ORIGIN[2]]
    if discovered == "only the rover":
        graph.listen(UInt8MultiArray, "gnss/corrections")
    bench = Bench(graph, graph.start("ekf"))
    station = bench.publisher(NavSatFix, "base/fix", LATCHED) if discovered == "the base" else None
    bench.feed(part(run, 0, 2))
    graph.wait_for(lambda: "for the origin on /base/fix" in bench.process.output(), "the wait")
    station = station or bench.publisher(NavSatFix, "base/fix", LATCHED)
    station.publish(fix(*np.radians(base[:2]), base[2]))
    bench.health("frames")
    bench.feed(part(run, 2, 4))
    assert np.abs(pose_errors(run, bench.odometry, base)[:, :3]).max() < 0.3
