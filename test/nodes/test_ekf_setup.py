"""A set-up that is broken is named with its cure, and borne where it can be."""

import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from builtin_interfaces.msg import Time
from nodes.bench import (
    BEST_EFFORT,
    RELIABLE,
    SLOW_IMU,
    START_S,
    Bench,
    assert_on_track,
    part,
    since,
    start,
    values,
)
from nodes.messages import message_of, seconds, stamp, transform
from sensor_msgs.msg import Imu, NavSatFix

from navigation_ekf import sim
from navigation_ekf.core.samples import ImuSample, Kind
from navigation_ekf.nodes.base import WARN

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


def test_each_mistake_is_named_with_its_cure(graph, tmp_path):
    imu = sim.Imu(rate_hz=50, mounting_rpy_rad=(np.pi, 0, 0))
    run = sim.simulate("rest", 4, imu=imu, mag=None, first_stamp_s=START_S)
    file = tmp_path / "robot.yaml"
    file.write_text("ekf_filter_node: {ros__parameters: {imu.rotation: [3.14, 0, 0]}}")
    arguments = ["--params-file", str(file), "-r", "wheel/odometry:=/odometer"]
    bench = Bench(graph, graph.start("ekf", ros_arguments=arguments))
    bench.feed(run.samples)
    controller = graph.node.create_publisher(TFMessage, "/tf", 10)
    link = TFMessage(transforms=[transform("odom", "base_link", t=START_S)])
    graph.node.create_timer(0.1, lambda: controller.publish(link))

    for name, fault, cure in (
        ("parameters", "ekf_filter_node does not apply", "/**/ekf_node"),
        ("topics", "nothing publishes /odometer", "ros2 topic list"),
        ("frames", "another node publishes odom→base_link", "publish_odom_tf: false"),
        ("frames", "does not link gnss_antenna", "set lever_arm"),
        ("frames", "upside down", "imu.rotation"),
    ):
        status = bench.health(name, lambda s, fault=fault: fault in s.message)
        assert (status.level, cure in status.message) == (WARN, True)
    assert "map→odom" not in bench.health("frames").message


def test_of_two_imus_and_two_receivers_on_a_topic_one_is_followed(graph):
    run = sim.simulate("car", 22, imu=SLOW_IMU, first_stamp_s=START_S)
    bench = start(graph, run)
    bench.feed(part(run, 0, 1))
    receiver = graph.node.create_publisher(NavSatFix, "gnss/fix", BEST_EFFORT)
    graph.wait_for(receiver.get_subscription_count)
    base = message_of(next(s for s in run.samples if hasattr(s, "lat_rad")))[1]
    base.latitude += 0.005

    def publish_others(t):
        camera = message_of(ImuSample(t + 0.005, (0, 0, 0), (9.8, 0, 0)))[1]
        camera.header.frame_id = "camera"
        bench.publisher(Imu, "imu/data_raw").publish(camera)
        if round(t * 50) % 5 == 0:
            base.header.stamp = stamp(t)
            receiver.publish(base)

    bench.feed(part(run, 1, 20), after_imu=publish_others)
    assert_on_track(run, since(bench.odometry, 15), metres=0.2, degrees=3)
    said = bench.health("topics").message
    assert "the frame 'camera' is ignored" in said
    assert "/gnss/fix has several sources" in said
    assert values(bench.health("filter"))["restarts"] == "0"

    # When the first stops, the other takes over.
    for sample in part(run, 20, 22):
        if isinstance(sample, ImuSample):
            publish_others(sample.t)
    graph.wait_for(lambda: "so 'camera' is followed" in bench.process.output(), "the change")


def test_an_imu_without_stamps_is_answered_by_its_arrival(graph):
    run = sim.simulate("rest", 60, imu=SLOW_IMU, mag=None)
    bench = start(graph, run)
    publishers = {
        t: bench.publisher(m, t) for m, t in ((Imu, "imu/data_raw"), (NavSatFix, "gnss/fix"))
    }
    for topic, message in (message_of(sample) for sample in run.samples):
        if topic in publishers and len(bench.odometry) < 50:
            message.header.stamp = stamp(time.time()) if topic == "gnss/fix" else Time()
            publishers[topic].publish(message)
            graph.spin(0.02 * (topic != "gnss/fix"))
    assert abs(seconds(bench.odometry[-1]) - time.time()) < 10
    assert abs(bench.odometry[-1].pose.pose.position.x) < 0.5
    assert "/imu/data_raw has no stamps" in bench.health("topics").message


def test_a_node_that_is_stopped_for_three_seconds_loses_nothing(graph):
    run = sim.simulate("rest", 11, imu=sim.Imu(rate_hz=100), first_stamp_s=START_S)
    bench = start(graph, run)
    driver = bench.publisher(Imu, "imu/data_raw", RELIABLE)

    def in_real_time(start_s, end_s):
        for sample in part(run, start_s, end_s):
            if isinstance(sample, ImuSample):
                driver.publish(message_of(sample)[1])
                time.sleep(0.01)

    bench.feed(part(run, 0, 2))
    # Meanwhile the node changes to a reliable subscription, and must repeat nothing.
    in_real_time(2, 5)
    for _ in range(3):
        bench.health("topics")
    bench.process.popen.send_signal(signal.SIGSTOP)
    try:
        in_real_time(5, 8)
    finally:
        bench.process.popen.send_signal(signal.SIGCONT)
    in_real_time(8, 8.5)
    graph.wait_for(lambda: seconds(bench.odometry[-1]) > START_S + 8.48, "the answers", 30)
    counts = values(bench.health("topics"))
    sent = len(part(run, 0, 8.5).of(Kind.IMU))
    assert (counts["lost messages"], counts["received on /imu/data_raw"]) == ("0", str(sent))
