"""The node when its inputs are wrong: bad values, a clock that jumps, more than it can fuse."""

import signal
import sys
from collections import Counter
from math import nan

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry, Path
from nodes.bench import SLOW_IMU, START_S, Bench, assert_on_track, part, since, start, values
from nodes.messages import message_of, seconds, xyz
from sensor_msgs.msg import Imu

from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import DualAntenna, Wheel, simulate

FilterStatus = pytest.importorskip("navigation_ekf.msg").FilterStatus
TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


def test_bad_values_are_dropped_or_replaced_and_counted(graph):
    sensors = {"wheel": Wheel(), "heading": DualAntenna()}
    run = simulate("car", 16, imu=SLOW_IMU, first_stamp_s=START_S, **sensors)
    bench = start(graph, run, **{"gnss.position_sigma": 0.03, "gnss.velocity_sigma": 0.05})
    # For each topic: what voids a message, and what takes only its sigma away.
    voiding = {
        "imu/data_raw": lambda m: setattr(m.angular_velocity, "y", nan),
        "imu/mag": lambda m: setattr(m.magnetic_field, "x", nan),
        "gnss/fix": lambda m: setattr(m, "longitude", nan),
        "gnss/velocity": lambda m: setattr(m.twist.twist.linear, "x", nan),
        "gnss/heading": lambda m: setattr(m, "orientation", Quaternion(w=0.0)),
        "wheel/odometry": lambda m: setattr(m.twist.twist.linear, "x", nan),
    }
    covariances = {
        "gnss/fix": lambda m: m.position_covariance,
        "gnss/velocity": lambda m: m.twist.covariance,
        "gnss/heading": lambda m: m.orientation_covariance,
        "wheel/odometry": lambda m: m.twist.covariance,
    }
    seen, voided, bare = Counter(), Counter(), Counter()

    def spoil(topic, message):
        seen[topic] += 1
        if seen[topic] % 11 == 5:
            voiding[topic](message)
            voided[topic] += 1
        elif topic in covariances and seen[topic] % 11 in (7, 8):
            covariances[topic](message)[:] = 0.0 if seen[topic] % 11 == 7 else nan
            bare[topic] += 1

    bench.feed(part(run, 0, 2))
    bench.feed(part(run, 2, 15), edit=spoil)
    bench.feed(part(run, 15, 16))

    assert (voided.keys(), bare.keys()) == (voiding.keys(), covariances.keys())
    counts = values(bench.health("filter"))
    assert int(counts["dropped: invalid"]) == voided.total()
    assert int(counts["sigmas from settings"]) == bare.total()
    assert np.isfinite([[*m.pose.covariance, *m.twist.covariance] for m in bench.odometry]).all()
    assert_on_track(run, since(bench.odometry, 5), metres=0.2, degrees=3)


def test_fixes_that_are_no_place_never_set_the_origin(graph):
    run = simulate("rest", 10, imu=SLOW_IMU, first_stamp_s=START_S)
    bench = Bench(graph, graph.start("ekf"))

    def without_a_solution(topic, message):
        if topic == "gnss/fix" and seconds(message) < START_S + 1:
            message.latitude = message.longitude = message.altitude = 0.0
        elif topic == "gnss/fix":
            message.latitude, message.status.status = 12.0, message.status.STATUS_NO_FIX

    bench.feed(part(run, 0, 2), edit=without_a_solution)
    bench.health("filter", lambda s: "the receiver reports none" in s.message)
    assert not bench.odometry
    bench.feed(part(run, 2, 10))
    assert_on_track(run, bench.odometry[-1:], metres=0.3, degrees=3)


def test_a_bag_that_loops_gives_a_counted_reset_and_a_stray_stamp_does_not(graph):
    run = simulate("multirotor", 16, imu=SLOW_IMU, first_stamp_s=START_S)
    bench = start(graph, run)
    filtered = bench.listen(Odometry, "odometry/filtered")
    paths = bench.listen(Path, "path")
    trees = bench.listen(TFMessage, "/tf")

    def one_stray_stamp(topic, message):
        if topic == "imu/data_raw" and 8.005 < seconds(message) - START_S <= 8.025:
            message.header.stamp.sec -= 1000

    bench.feed(run.samples, edit=one_stray_stamp)
    counts = values(bench.health("filter"))
    assert (counts["restarts"], counts["dropped: stray_stamp"]) == ("0", "1")
    assert (np.diff([seconds(m) for m in bench.odometry]) > 0).all()

    bench.odometry.clear()
    bench.feed(part(run, 0, 14))
    assert values(bench.health("filter"))["restarts"] == "1"
    assert "time stamps jumped" in bench.process.output()
    assert_on_track(run, since(bench.odometry, 12), metres=0.2, degrees=3)
    graph.wait_for(lambda: 13.9 < seconds(trees[-1].transforms[0]) - START_S < 14, "TF")
    graph.wait_for(lambda: 13 < seconds(paths[-1]) - START_S < 14, "the path")
    assert (np.diff([seconds(pose) for pose in paths[-1].poses]) > 0).all()
    steps_m = np.diff([xyz(m.pose.pose.position) for m in filtered], axis=0)
    assert np.linalg.norm(steps_m, axis=1).max() < 0.5


def test_losses_that_cannot_be_counted_are_not_given_as_none(graph):
    # Humble's rclpy tells only these two things of a message.
    script = (
        "import sys, navigation_ekf.nodes.wire as wire; take = wire.take; "
        "wire.take = lambda *a: [(data, {k: info[k] for k in "
        "('source_timestamp', 'received_timestamp')}) for data, info in take(*a)]; "
        "from navigation_ekf.cli.main import main; sys.exit(main(['run', 'ekf']))"
    )
    bench = Bench(graph, graph.spawn([sys.executable, "-c", script]))
    statuses = bench.listen(FilterStatus, "filter/status")
    bench.publisher(Imu, "imu/data_raw").publish(Imu())
    topics = bench.health("topics", lambda s: values(s)["received on /imu/data_raw"] == "1")
    assert values(topics)["lost messages"].startswith("unknown")
    graph.wait_for(lambda: 2**64 - 1 in [s.lost_messages for s in statuses], "the status", 10)


def test_a_backlog_is_bounded_and_what_it_lost_is_counted(graph):
    run = simulate("rest", 45, imu=SLOW_IMU, first_stamp_s=START_S)
    bench = start(graph, run)
    statuses = bench.listen(FilterStatus, "filter/status")
    bench.feed(part(run, 0, 5))
    key = "received on /imu/data_raw"
    received_before = int(values(bench.health("topics"))[key])

    flood = part(run, 5, 35)
    flood = flood[flood.table[:, 0] == Kind.IMU]
    bench.process.popen.send_signal(signal.SIGSTOP)
    try:
        for sample in flood:
            bench.publisher(Imu, "imu/data_raw").publish(message_of(sample)[1])
    finally:
        bench.process.popen.send_signal(signal.SIGCONT)
    bench.health("topics", lambda status: int(values(status)[key]) > received_before)
    bench.feed(part(run, 35, 45))

    sent = received_before + len(part(run, 5, 45).of(Kind.IMU))
    topics = bench.health("topics")
    counts = {name: int(value) for name, value in values(topics).items()}
    assert counts["lost messages"] > 0
    assert counts["lost messages"] + counts[key] == sent
    graph.wait_for(lambda: statuses[-1].lost_messages == counts["lost messages"], "the status")
    assert "messages come faster than they are fused" in bench.process.output()
    assert_on_track(run, bench.odometry[-1:], metres=0.2, degrees=3)
