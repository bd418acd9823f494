"""A wheeled robot: from the shed to the field and back, and beside AMCL."""

import signal

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import (
    AccelWithCovarianceStamped,
    Point,
    PoseWithCovarianceStamped,
    Quaternion,
)
from nav_msgs.msg import Odometry
from nodes.bench import LATCHED, ORIGIN, START_S, Bench, since, true_state, values
from nodes.messages import message_of, rotation, seconds, stamp, transform, xyz
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from scipy.spatial.transform import Rotation

from navigation_ekf.core.samples import ImuSample, WheelSample
from navigation_ekf.nodes.base import OK
from navigation_ekf.sim import Gnss, Imu, Wheel, simulate
from navigation_ekf.sim.trajectory import Trajectory

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
FilterStatus = pytest.importorskip("navigation_ekf.msg").FilterStatus

RADIUS_M, LAP_S, DEPARTURES_S = 6.0, 44.0, (4.0, 160.0)
OUTSIDE_S = 19.0, 33.0
MAP_YAW_RAD, DOCK_IN_MAP_M = 0.5, np.array([3.0, -2.0, 0.0])
MAP_FROM_ENU = Rotation.from_euler("z", -MAP_YAW_RAD)
ANTENNA_FLU_M = (-0.3, 0.1, 0.8)


def lap_rad(t):
    shares = [np.clip((t - start_s) / LAP_S, 0, 1) for start_s in DEPARTURES_S]
    return sum(2 * np.pi * share - np.sin(2 * np.pi * share) for share in shares)


def laps(duration_s, outages_s):
    """From the dock round a circle and back, twice."""
    circle = Trajectory(
        lambda t: (RADIUS_M * np.sin(lap_rad(t)), RADIUS_M * (1 - np.cos(lap_rad(t))), 0.0),
        lambda t: (0.0, 0.0, lap_rad(t)),
    )
    forward, left, up = ANTENNA_FLU_M
    gnss = Gnss(rate_hz=5, lever_arm_frd_m=(forward, -left, -up), outages_s=outages_s)
    sensors = {"imu": Imu(rate_hz=25), "gnss": gnss, "mag": None, "wheel": Wheel(rate_hz=10)}
    return simulate(circle, duration_s, first_stamp_s=START_S, **sensors)


def in_map(run, stamps):
    position, attitude, _, _ = true_state(run, stamps)
    return MAP_FROM_ENU.apply(position) + DOCK_IN_MAP_M, MAP_FROM_ENU * attitude


def planar_pose(run, t, error, sigma_m, sigma_rad):
    (position,), attitude = in_map(run, [t])
    yaw_rad = attitude.as_euler("ZYX")[0, 0] + error[2]
    message = PoseWithCovarianceStamped()
    message.header.stamp, message.header.frame_id = stamp(t), "map"
    message.pose.pose.position = Point(x=position[0] + error[0], y=position[1] + error[1])
    message.pose.pose.orientation = Quaternion(w=np.cos(yaw_rad / 2), z=np.sin(yaw_rad / 2))
    message.pose.covariance[[0, 7, 35]] = sigma_m**2, sigma_m**2, sigma_rad**2
    return message


def timed_messages(run):
    """Each with its arrival. The wheels give their turn, and read exactly zero at rest."""
    samples = list(run.samples)
    _, _, velocities, rates = true_state(run, [sample.t for sample in samples])
    for sample, velocity, rate in zip(samples, velocities, rates, strict=True):
        topic, message = message_of(sample)
        if isinstance(sample, WheelSample):
            message.twist.twist.angular.z = rate[2]
            message.twist.twist.linear.x *= bool(velocity[0] > 1e-3)
        yield sample.t, (sample, topic, message)


def amcl(run, duration_s):
    """Late, silent at rest and outside, and with an error that lasts."""
    random, error = np.random.default_rng(0), np.zeros(3)
    for t in np.arange(0.25, duration_s, 0.5):
        error = 0.9 * error + np.sqrt(1 - 0.9**2) * random.normal(0, (0.04, 0.04, 0.015))
        if lap_rad(t) - lap_rad(t - 0.5) > 0.005 and not OUTSIDE_S[0] + 2 < t < OUTSIDE_S[1] - 2:
            message = planar_pose(run, START_S + t, error, 0.05, 0.02)
            yield START_S + t + 0.15, (None, "pose/external", message)


def between(timed, start_s, end_s):
    ordered = sorted(timed, key=lambda pair: pair[0])
    return [item for t, item in ordered if start_s <= t - START_S < end_s]


def largest_false_steps(run, messages):
    """In `odom`, from one message to the next: of the position, and of the yaw."""
    position, attitude, _, _ = true_state(run, [seconds(m) for m in messages])
    ours = np.array([xyz(m.pose.pose.position) for m in messages])
    turn = Rotation.concatenate([rotation(m.pose.pose.orientation) for m in messages])
    steps_m = [np.linalg.norm(np.diff(each, axis=0), axis=1) for each in (ours, position)]
    yaw_rad = np.unwrap((turn * attitude.inv()).as_euler("ZYX")[:, 0])
    return abs(steps_m[0] - steps_m[1]).max(), abs(np.diff(yaw_rad)).max()


def test_a_robots_day(graph, neighbours, tmp_path):
    from geographic_msgs.msg import GeoPoint
    from robot_localization.srv import FromLL

    run = laps(178, ((0, OUTSIDE_S[0]), (OUTSIDE_S[1], 200)))
    timed = [*timed_messages(run), *amcl(run, 178)]
    urdf = [
        transform("base_link", "imu_link"),
        transform("base_link", "gnss_antenna", ANTENNA_FLU_M),
    ]
    graph.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=urdf)
    )
    settings = {"state_file": str(tmp_path / "state.json"), "map_yaw": MAP_YAW_RAD, "tf_rate": 5}
    bench = Bench(graph, graph.start("ekf", settings))
    filtered, trees = bench.listen(Odometry, "odometry/filtered"), bench.listen(TFMessage, "/tf")
    statuses = bench.listen(FilterStatus, "filter/status")

    def begin(start_s):
        """The first second goes alone, since of a longer burst only the end may be answered."""

        def map_links():
            links = (link for tree in trees for link in tree.transforms)
            return since([link for link in links if link.header.frame_id == "map"], start_s)

        bench.send(between(timed, start_s, start_s + 1))
        graph.wait_for(map_links, "map→odom within the first second")
        bench.send(between(timed, start_s + 1, start_s + 3))

    def check(start_s, end_s, with_a_source_from_s):
        graph.wait_for(lambda: since(filtered[-1:], end_s - 0.05), "odom")
        step_m, step_rad = largest_false_steps(run, since(filtered, start_s))
        assert (step_m < 0.02, step_rad < 0.005) == (True, True), (step_m, step_rad)
        t = np.array([seconds(m) for m in bench.odometry])
        position, attitude = in_map(run, t)
        turn = Rotation.concatenate([rotation(m.pose.pose.orientation) for m in bench.odometry])
        offset_m = [xyz(m.pose.pose.position) for m in bench.odometry] - position
        errors = np.c_[offset_m[:, :2], (turn * attitude.inv()).as_rotvec()[:, 2]]
        in_sigmas = abs(errors) / np.sqrt([m.pose.covariance[[0, 7, 35]] for m in bench.odometry])
        worst_m = np.hypot(*errors[t > START_S + with_a_source_from_s, :2].T).max()
        print(f"from {start_s} s: {worst_m:.3f} m, {in_sigmas.max(axis=0)} σ")
        assert worst_m < 0.2
        assert in_sigmas.max() < 4
        assert (in_sigmas < 3).mean() > 0.99

    def mode_at(t):
        return graph.wait_for(lambda: since(statuses, t - 0.05), "the status")[-1].mode

    clicked = planar_pose(run, START_S, (0.3, -0.2, 0.15), 0.5, 0.26)
    bench.publisher(PoseWithCovarianceStamped, "initialpose", 10).publish(clicked)
    graph.wait_for(lambda: "the pose is set" in bench.process.output(), "the pose")
    begin(0)
    assert mode_at(3) == FilterStatus.DEAD_RECKONING
    bench.send(between(timed, 3, 30))
    assert mode_at(30) == FilterStatus.NAVIGATING

    lat_deg, lon_deg, _ = pymap3d.enu2geodetic(20, 10, 0, *ORIGIN)
    client = graph.node.create_client(FromLL, "fromLL")
    graph.wait_for(client.service_is_ready)
    goal = client.call_async(FromLL.Request(ll_point=GeoPoint(latitude=lat_deg, longitude=lon_deg)))
    graph.wait_for(goal.done, "the waypoint", 30)
    expected = MAP_FROM_ENU.apply([20, 10, 0]) + DOCK_IN_MAP_M
    assert xyz(goal.result().map_point)[:2] == pytest.approx(expected[:2], abs=0.2)

    bench.send(between(timed, 30, 56))
    assert mode_at(56) == FilterStatus.NAVIGATING
    check(0, 56, with_a_source_from_s=9)
    origin = values(bench.health("frames"))["origin"]

    bench.restart(signal.SIGKILL)
    begin(156)
    assert mode_at(159) == FilterStatus.DEAD_RECKONING
    bench.send(between(timed, 159, 178))
    assert mode_at(178) == FilterStatus.NAVIGATING
    check(156, 178, with_a_source_from_s=156)
    assert values(bench.health("frames"))["origin"] == origin
    assert "is not used" not in bench.process.output()


def test_beside_amcl_with_an_imu_that_has_no_gravity_and_drops_out(graph, tmp_path):
    run, gap_s = laps(36, ((0, 40),)), (24, 27)
    timed = [pair for pair in timed_messages(run) if not pair[1][1].startswith("gnss")]
    for t, (sample, _, message) in timed:
        if isinstance(sample, ImuSample):
            attitude = true_state(run, [t])[1][0]
            x, y, z, w = attitude.as_quat()
            message.orientation = Quaternion(x=x, y=y, z=z, w=w)
            accel = message.linear_acceleration
            accel.x, accel.y, accel.z = xyz(accel) - attitude.inv().apply([0, 0, 9.80665])
    damaged = tmp_path / "state.json"
    damaged.write_text('{"version": 1, "state": {"orig')
    settings = {"publish_map_tf": False, "imu.rotation": [0, 0, 0], "state_file": str(damaged)}
    bench = Bench(graph, graph.start("ekf", settings | {"aids": ["wheel"]}))
    filtered = bench.answers = bench.listen(Odometry, "odometry/filtered")
    trees = bench.listen(TFMessage, "/tf")
    accelerations = bench.listen(AccelWithCovarianceStamped, "accel/filtered")

    bench.send(between(timed, 0, gap_s[0]))
    assert "paused" not in bench.process.output()
    for _, topic, message in between(timed, *gap_s):
        if topic == "wheel/odometry":
            bench.publisher(Odometry, topic).publish(message)
            if (t := seconds(message)) > START_S + gap_s[0] + 0.5:
                # Sooner than the node's timer would fetch it.
                graph.wait_for(lambda t=t: seconds(filtered[-1]) > t - 0.15, "odom", 20)
    assert len(since(filtered, gap_s[0] + 0.5)) > 20
    bench.send(between(timed, gap_s[1], 36))

    assert {(t.header.frame_id, t.child_frame_id) for m in trees for t in m.transforms} == {
        ("odom", "base_link")
    }
    position, attitude, _, _ = true_state(run, [seconds(filtered[0]), seconds(filtered[-1])])
    first, last = (rotation(m.pose.pose.orientation) for m in (filtered[0], filtered[-1]))
    turn = (last * first.inv() * (attitude[1] * attitude[0].inv()).inv()).magnitude()
    way_m = first.inv().apply(
        xyz(filtered[-1].pose.pose.position) - xyz(filtered[0].pose.pose.position)
    )
    assert np.degrees(turn) < 3
    assert way_m[:2] == pytest.approx(
        attitude[0].inv().apply(position[1] - position[0])[:2], abs=0.5
    )

    # Turning right, the acceleration is v²/r to the right.
    turning = [m for m in since(accelerations, 20) if seconds(m) < START_S + 23]
    speed_m_s = true_state(run, [seconds(m) for m in turning])[2][:, 0]
    expected = -np.mean(speed_m_s**2) / RADIUS_M, 0
    mean = np.mean([xyz(m.accel.accel.linear) for m in turning], axis=0)
    assert mean[1:] == pytest.approx(expected, abs=0.1)

    assert bench.health("filter").level == OK
    named = {s.name.partition(": ")[2]: s for s in bench.diagnostics[-1].status}
    assert (named["topics"].level, named["frames"].level) == (OK, OK)
    assert bench.process.output().count("state.json is not used: it is damaged") == 1


def test_parameters_change_while_it_runs_and_a_bad_value_changes_nothing(graph):
    run = laps(34, ())
    timed = list(timed_messages(run))
    settings = {"origin": ORIGIN, "lever_arm": list(ANTENNA_FLU_M), "aids": ["position"]}
    bench = Bench(graph, graph.start("ekf", settings))
    client = graph.node.create_client(SetParameters, "ekf_node/set_parameters")

    def refusal(name, value):
        graph.wait_for(client.service_is_ready)
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        answer = client.call_async(SetParameters.Request(parameters=parameters))
        graph.wait_for(answer.done, name, 30)
        (result,) = answer.result().results
        return "" if result.successful else result.reason

    def fused(aid):
        return int(values(bench.health(f"aid {aid}"))["fused"])

    bench.send([m for m in between(timed, 0, 20) if m[1] in ("imu/data_raw", "gnss/fix")])
    assert "did you mean wheel?" in refusal("aids", ["whel"])
    assert "expected three numbers" in refusal("lever_arm", [1.0, 2.0])
    assert "read-only" in refusal("map_frame", "site")
    before = fused("position")
    assert refusal("aids", ["wheel"]) == ""
    bench.send([m for m in between(timed, 20, 28) if m[1] != "gnss/velocity"])
    bench.health("filter", lambda s: values(s)["mode"] == "dead_reckoning")
    assert fused("wheel") > 20

    assert refusal("aids", ["position", "wheel"]) == ""
    bench.send([m for m in between(timed, 28, 34) if m[1] != "gnss/velocity"])
    assert 0 < fused("position") - before <= 6 * 5 + 1
    assert values(bench.health("filter"))["restarts"] == "0"
    truth = true_state(run, [seconds(bench.odometry[-1])])[0][0]
    assert xyz(bench.odometry[-1].pose.pose.position) == pytest.approx(truth, abs=0.2)
