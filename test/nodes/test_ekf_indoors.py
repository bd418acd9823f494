"""The node with no sky: `odom` without fixes, and `map` joined to it later."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Point, Quaternion, TwistStamped
from nav_msgs.msg import Odometry
from nodes.bench import LATCHED, ORIGIN, START_S, Bench, part, pose_errors, true_state, values
from nodes.messages import message_of, rotation, seconds, stamp, transform, xyz
from scipy.spatial.transform import Rotation

from navigation_ekf.core.samples import ImuSample
from navigation_ekf.nodes.base import ERROR
from navigation_ekf.sim import Gnss, Imu, Wheel, scenarios, simulate

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

INDOORS_S = ((0, 30), (60, 120))
END_S = 135
ANTENNA_FLU_M = (-0.3, 0.1, 0.8)
LIDAR_FLU_M, LIDAR_RPY_RAD = (0.4, 0.0, 0.5), (0.0, 0.1, np.pi / 2)
LIDAR_LATE_S = 0.15


def lidar_odometry(run):
    """Each message with its time of arrival. Its frame is turned and tilted, and drifts."""
    stamps = START_S + np.arange(0.01, END_S - 1, 0.2)
    position, attitude, _, _ = true_state(run, stamps)
    position = position + attitude.apply(LIDAR_FLU_M)
    frame = Rotation.from_euler("xyz", [(0.05, -0.08, 2 + 2e-4 * (t - START_S)) for t in stamps])
    noise = np.random.default_rng(0).normal(0, 0.003, position.shape)
    places = np.cumsum(frame.apply(1.005 * np.diff(position, axis=0, prepend=position[:1])), 0)
    turns = (frame * attitude * Rotation.from_euler("xyz", LIDAR_RPY_RAD)).as_quat()
    for t, place, turn in zip(stamps, places + noise, turns, strict=True):
        message = Odometry(child_frame_id="lidar")
        message.header.stamp, message.header.frame_id = stamp(t), "slam"
        message.pose.pose.position = Point(**dict(zip("xyz", place, strict=True)))
        message.pose.pose.orientation = Quaternion(**dict(zip("xyzw", turn, strict=True)))
        yield t + LIDAR_LATE_S, (None, "odometry/external", message)


def odom_errors(run, messages):
    """The worst drift as a share of the way, and the largest false steps in position and yaw."""
    position = np.array([xyz(m.pose.pose.position) for m in messages])
    turn = Rotation.concatenate([rotation(m.pose.pose.orientation) for m in messages])
    true_position, true_turn, _, _ = true_state(run, [seconds(m) for m in messages])
    # Both from their own start, level and along the first yaw.
    yaw_rad = [each[0].as_euler("ZYX")[0] for each in (turn, true_turn)]
    true_position = Rotation.from_euler("z", yaw_rad[0] - yaw_rad[1]).apply(true_position)
    drift_m = position - position[0] - (true_position - true_position[0])
    driven_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(true_position, axis=0), axis=1))]
    return (
        (np.linalg.norm(drift_m, axis=1) / np.maximum(driven_m, 5)).max(),
        np.linalg.norm(np.diff(drift_m, axis=0), axis=1).max(),
        abs(np.diff(np.unwrap((true_turn * turn.inv()).as_euler("ZYX")[:, 0]))).max(),
    )


def in_a_shed(duration_s, rest_s=2, **sensors):
    sensors = {"imu": Imu(rate_hz=25), "gnss": None, "mag": None} | sensors
    robot = scenarios.car(speed_m_s=1.2, rest_s=rest_s)
    return simulate(robot, duration_s, first_stamp_s=START_S, **sensors)


def odom_bench(graph, **parameters):
    bench = Bench(graph, graph.start("ekf", parameters))
    bench.answers = bench.listen(Odometry, "odometry/filtered")
    return bench


def in_order_of_arrival(samples, others):
    timed = [(sample.t, (sample, *message_of(sample))) for sample in samples]
    return [item for _, item in sorted([*timed, *others], key=lambda pair: pair[0])]


def test_odom_runs_from_the_start_and_map_joins_it_outside(graph):
    forward, left, up = ANTENNA_FLU_M
    gnss = Gnss(rate_hz=5, lever_arm_frd_m=(forward, -left, -up), outages_s=INDOORS_S)
    run = in_a_shed(END_S, gnss=gnss)
    bench = odom_bench(graph, origin=ORIGIN, tf_rate=2)
    filtered, trees = bench.answers, bench.listen(TFMessage, "/tf")
    links = [
        transform("base_link", "imu_link"),
        transform("base_link", "gnss_antenna", ANTENNA_FLU_M),
        transform("base_link", "lidar", LIDAR_FLU_M, LIDAR_RPY_RAD),
    ]
    bench.publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=links))
    bench.health("frames")
    bench.send(in_order_of_arrival(run.samples, lidar_odometry(run)))
    assert values(bench.health("filter"))["restarts"] == "0"

    stamps = np.array([seconds(m) for m in filtered])
    assert stamps[0] < START_S + 1
    assert np.diff(stamps).max() < 0.051
    share, jump_m, jump_rad = odom_errors(run, filtered)

    t = np.array([seconds(m) for m in bench.odometry]) - START_S
    errors = pose_errors(run, bench.odometry)
    sigmas = np.sqrt([m.pose.covariance[::7] for m in bench.odometry])
    outside = ((t > 32) & (t < 60)) | (t > 120.5)
    outside_m = np.linalg.norm(errors[outside, :3], axis=1).max()
    in_sigmas = abs(errors / sigmas)[:, [0, 1, 2, 5]]
    print(
        f"odom: {share:.2%} of the way, steps {jump_m:.4f} m, {jump_rad:.5f} rad; "
        f"map: {outside_m:.3f} m outside, {in_sigmas.max(axis=0)} σ"
    )
    assert (jump_m < 0.02, jump_rad < 0.005, share < 0.03) == (True, True, True)
    assert 30 < t[0] < 31
    assert outside_m < 0.2
    assert in_sigmas.max() < 4
    assert (in_sigmas < 3).mean() > 0.99

    in_map = {seconds(m): m for m in bench.odometry}
    for tree in trees:
        *to_odom, to_base = tree.transforms
        assert (to_base.child_frame_id, bool(to_odom)) == ("base_link", seconds(to_base) in in_map)
        for link in to_odom:
            place = rotation(link.transform.rotation).apply(xyz(to_base.transform.translation))
            expected = xyz(in_map[seconds(link)].pose.pose.position)
            assert place + xyz(link.transform.translation) == pytest.approx(expected, abs=1e-3)


def test_wheels_carry_odom_through_a_late_mounting_and_the_diagnostics_follow(graph):
    run = in_a_shed(24, rest_s=6, wheel=Wheel())
    bench = odom_bench(graph)
    bench.feed(part(run, 0, 14))
    bench.health("filter", lambda s: "in odom only" in s.message and "/gnss/fix" in s.message)
    imu = transform("base_link", "imu_link", (0, 0, 0.01), (0, 0, 0.001))
    bench.publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[imu]))
    graph.wait_for(lambda: "the mounting is" in bench.process.output(), "the restart")
    before = len(bench.answers)
    bench.feed(part(run, 14, 21))
    graph.wait_for(lambda: seconds(bench.answers[-1]) > START_S + 20.9, "output after the restart")

    assert not bench.odometry
    assert seconds(bench.answers[0]) < START_S + 1
    for messages in (bench.answers[:before], bench.answers[before:]):
        true_m = true_state(run, [seconds(messages[0]), seconds(messages[-1])])[0]
        way_m = xyz(messages[-1].pose.pose.position) - xyz(messages[0].pose.pose.position)
        assert np.linalg.norm(way_m) == pytest.approx(math.dist(*true_m), rel=0.03)
    assert np.linalg.norm(xyz(bench.answers[before].pose.pose.position)) > 5
    # Across the restart it moves and turns no more than the robot does.
    pair = bench.answers[before - 1 : before + 1]
    true_m, true_turn, _, _ = true_state(run, [seconds(message) for message in pair])
    last, first = (message.pose.pose for message in pair)
    assert math.dist(xyz(last.position), xyz(first.position)) < math.dist(*true_m) + 0.05
    yaw_rad = [rotation(pose.orientation).as_euler("ZYX")[0] for pose in (last, first)]
    assert abs(yaw_rad[1] - yaw_rad[0]) < (true_turn[1] * true_turn[0].inv()).magnitude() + 0.005

    bench.feed(sample for sample in part(run, 21, 24) if isinstance(sample, ImuSample))
    bench.health("aid wheel", lambda s: "has stopped" in s.message)
    bench.health("filter", lambda s: s.level == ERROR and "the IMU stopped" in s.message)


def test_a_twist_without_covariance_is_taken_from_where_tf_static_puts_it(graph):
    run, place_m, rpy_rad = in_a_shed(20, rest_s=6), (0.6, -0.4, 0.0), (np.pi, 0.0, np.pi / 4)
    stamps = START_S + np.arange(0.01, 20, 0.1)
    _, _, velocity, rate = true_state(run, stamps)
    seen = Rotation.from_euler("xyz", rpy_rad).inv().apply(velocity + np.cross(rate, place_m))
    twists = []
    for t, measured in zip(stamps, np.random.default_rng(0).normal(seen, 0.01), strict=True):
        message = TwistStamped()
        message.header.stamp, message.header.frame_id = stamp(t), "dvl"
        message.twist.linear.x, message.twist.linear.y, message.twist.linear.z = measured
        twists.append((t, (None, "twist/external", message)))
    bench = odom_bench(graph)
    links = [transform("base_link", "imu_link"), transform("base_link", "dvl", place_m, rpy_rad)]
    bench.publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=links))
    bench.health("frames")
    bench.send(in_order_of_arrival(run.samples, twists))

    assert seconds(bench.answers[0]) < START_S + 1
    assert odom_errors(run, bench.answers)[0] < 0.03
    assert values(bench.health("frames"))["twist.position"] == "[0.6, -0.4, 0.0] (/tf_static)"
