"""The node's data path, against simulated truth."""

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry, Path
from nodes.bench import (
    ORIGIN,
    SLOW_IMU,
    START_S,
    Bench,
    assert_on_track,
    parameters,
    part,
    pose_errors,
    since,
    start,
    true_state,
    values,
)
from nodes.messages import message_of, rotation, seconds, stamp, xyz
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import FluidPressure, NavSatFix
from std_srvs.srv import Trigger

from navigation_ekf.core.samples import BaroSample, Kind
from navigation_ekf.nodes.base import ERROR, OK, WARN
from navigation_ekf.sim import Barometer, DualAntenna, Gnss, Imu, Wheel, scenarios, simulate

FilterStatus = pytest.importorskip("navigation_ekf.msg").FilterStatus


def test_pose_twist_and_covariance_are_true_in_enu_and_flu(graph):
    # Fixes that are worse to the east, so that swapped axes would show in the covariance.
    gnss = Gnss(lever_arm_frd_m=(0.8, -0.5, -1.1), position_sigma_m=(0.02, 0.06, 0.03))
    run = simulate("multirotor", 30, imu=SLOW_IMU, gnss=gnss, first_stamp_s=START_S)
    bench = start(graph, run, use_sim_time=True)
    poses = bench.listen(PoseWithCovarianceStamped, "pose")
    fixes = bench.listen(NavSatFix, "gnss/filtered")
    points = bench.listen(PointStamped, "gnss/point")
    paths = bench.listen(Path, "path")
    bench.feed(run.samples)

    odometry = since(bench.odometry, 15)
    imu_stamps = [stamp(t) for t in run.samples.of(Kind.IMU)[:, 0]]
    assert [m.header.stamp for m in odometry] == imu_stamps[-len(odometry) :]
    assert len(odometry) >= 15 * 50 - 1
    assert {(m.header.frame_id, m.child_frame_id) for m in odometry} == {("map", "base_link")}
    assert_on_track(run, odometry)

    position, _, velocity, rate = true_state(run, [seconds(m) for m in odometry])
    twists = [[*xyz(m.twist.twist.linear), *xyz(m.twist.twist.angular)] for m in odometry]
    twist_errors = twists - np.hstack([velocity, rate])
    assert np.abs(twist_errors[:, :3]).max() < 0.2 < np.abs(velocity).max(axis=0).min()
    assert np.abs(twist_errors[:, 3:]).max() < 0.05

    for errors, field in ((pose_errors(run, odometry), "pose"), (twist_errors, "twist")):
        covariances = np.array([getattr(m, field).covariance.reshape(6, 6) for m in odometry])
        np.testing.assert_allclose(covariances, covariances.transpose(0, 2, 1), atol=1e-12)
        assert np.linalg.eigvalsh(covariances).min() > 0
        to_sigma = errors / np.sqrt(covariances.diagonal(axis1=1, axis2=2))
        assert np.mean(np.abs(to_sigma) < 3, axis=0).min() > 0.9
        assert np.sqrt(np.mean(to_sigma**2)) > 0.3
    east, north = np.mean([m.pose.covariance[[0, 7]] for m in odometry], axis=0)
    assert east > 1.3 * north

    last = odometry[-1]
    graph.wait_for(lambda: seconds(poses[-1]) == seconds(fixes[-1]) == seconds(last))
    assert poses[-1].pose == last.pose
    place = fixes[-1].latitude, fixes[-1].longitude, fixes[-1].altitude
    assert pymap3d.geodetic2enu(*place, *ORIGIN) == pytest.approx(position[-1], abs=0.15)

    raw = run.samples.of(Kind.POSITION)[-2]
    point = next(p for p in points if abs(seconds(p) - raw[0]) < 1e-3)
    expected = pymap3d.geodetic2enu(*np.degrees(raw[1:3]), raw[3], *ORIGIN)
    assert xyz(point.point) == pytest.approx(expected, abs=1e-3)

    graph.wait_for(lambda: paths and seconds(paths[-1]) > START_S + 29, "the path")
    trail = since(paths[-1].poses, 15)
    truth, *_ = true_state(run, [seconds(p) for p in trail])
    assert len(trail) > 20
    assert np.abs([xyz(p.pose.position) for p in trail] - truth).max() < 0.15


def test_filtered_odometry_never_jumps(graph):
    """Not as the heading is found, nor when the fixes shift by 15 m, nor at a reset."""
    run = simulate("car", 62, imu=SLOW_IMU, mag=None, first_stamp_s=START_S)
    table = run.samples.table
    later_fixes = (table[:, 0] == Kind.POSITION) & (table[:, 1] > START_S + 30)
    table[later_fixes, 2:5] += 12 / 6.363e6, 0, 9
    bench = start(graph, run)
    filtered = bench.listen(Odometry, "odometry/filtered")
    statuses = bench.listen(FilterStatus, "filter/status")
    bench.feed(part(run, 0, 55))
    shifted = pose_errors(run, since(bench.odometry, 50))[:, :3]
    assert np.abs(shifted - (0, 12, 9)).max() < 0.3

    client = graph.node.create_client(Trigger, "reset")
    graph.wait_for(client.service_is_ready, "the service")
    response = client.call_async(Trigger.Request())
    graph.wait_for(response.done, "the reset")
    assert response.result().success
    graph.wait_for(lambda: statuses[-1].mode == FilterStatus.WAITING and statuses[-1].restarts == 1)
    bench.feed(part(run, 55, 62))
    graph.wait_for(lambda: seconds(filtered[-1]) > START_S + 61.9, "output after the reset")
    assert pose_errors(run, bench.odometry[-1:])[0, :3] == pytest.approx((0, 12, 9), abs=1.0)

    assert {(m.header.frame_id, m.child_frame_id) for m in filtered} == {("odom", "base_link")}
    t = np.array([seconds(m) for m in filtered])
    true_position, true_attitude, _, _ = true_state(run, t)
    attitude = Rotation.concatenate([rotation(m.pose.pose.orientation) for m in filtered])
    steps = np.linalg.norm(np.diff([xyz(m.pose.pose.position) for m in filtered], axis=0), axis=1)
    true_steps = np.linalg.norm(np.diff(true_position, axis=0), axis=1)
    yaw_steps = (attitude[1:] * attitude[:-1].inv()).as_rotvec()[:, 2]
    true_yaw_steps = (true_attitude[1:] * true_attitude[:-1].inv()).as_rotvec()[:, 2]
    assert (steps - true_steps).max() < 0.03
    assert np.degrees(np.abs(yaw_steps) - np.abs(true_yaw_steps)).max() < 0.2
    before_reset = t[1:] < START_S + 55
    assert steps[before_reset].sum() == pytest.approx(true_steps[before_reset].sum(), rel=0.01)
    assert {s.mode for s in statuses} >= {FilterStatus.HEADING_UNKNOWN, FilterStatus.NAVIGATING}


def test_says_what_it_waits_for_and_which_sensor_stopped(graph):
    run = simulate("rest", 24, imu=SLOW_IMU, first_stamp_s=START_S)
    bench = start(graph, run)
    statuses = bench.listen(FilterStatus, "filter/status")
    kind = run.samples.table[:, 0]
    t = run.samples.table[:, 1] - START_S

    waiting = bench.health("filter")
    assert waiting.level == WARN
    assert "nothing publishes /imu/data_raw" in waiting.message
    assert "waiting for IMU messages" in bench.process.output()
    bench.feed(run.samples[(kind == Kind.IMU) & (t < 1)])
    bench.health("filter", lambda s: "nothing publishes /gnss/fix" in s.message)
    graph.wait_for(lambda: statuses and "/gnss/fix" in statuses[-1].waiting_for, "the status")

    bench.feed(run.samples[(t >= 1) & (t < 10)])
    graph.wait_for(lambda: seconds(statuses[-1]) > START_S + 9.9, "the status")
    status = statuses[-1]
    aids = {aid.name: aid for aid in status.aids}
    assert (status.mode, status.heading_observable) == (FilterStatus.NAVIGATING, True)
    assert aids["position"].fused > 50
    assert aids["mag"].active
    assert 0 < status.sigma_yaw < 0.1
    assert bench.health("aid mag").level == OK

    bench.feed(run.samples[(t >= 10) & (t < 15) & (kind != Kind.MAG)])
    assert seconds(bench.odometry[-1]) > START_S + 14.9
    bench.health("aid mag", lambda s: s.level == WARN and "magnetometer has stopped" in s.message)

    bench.feed(run.samples[(t >= 15) & (t < 23) & (kind == Kind.IMU)])
    graph.wait_for(lambda: statuses[-1].mode == FilterStatus.DEAD_RECKONING, "dead reckoning")
    bench.health("filter", lambda s: s.level == ERROR and "the IMU stopped" in s.message)
    assert not statuses[-1].heading_observable
    bench.feed(run.samples[(t >= 23) & (kind == Kind.IMU)])
    bench.health("filter", lambda s: s.level == WARN and "dead reckoning" in s.message)

    graph.node.create_publisher(Twist, "wheel/twist", 1)
    bench.health(
        "topics", lambda s: "published as geometry_msgs/msg/Twist, but must be" in s.message
    )


@pytest.mark.parametrize("topic", ["wheel/odometry", "wheel/twist"])
def test_fuses_wheel_speed_and_two_antennas(graph, topic):
    sensors = {"mag": None, "wheel": Wheel(), "heading": DualAntenna(baseline_yaw_rad=1.0)}
    trajectory = scenarios.car(rest_s=5)
    run = simulate(trajectory, 14, imu=SLOW_IMU, first_stamp_s=START_S, **sensors)
    bench = Bench(graph, graph.start("ekf", parameters(run)), wheel_topic=topic)
    bench.feed(run.samples)
    at_rest = [m for m in since(bench.odometry, 4) if seconds(m) < START_S + 5]
    assert_on_track(run, at_rest)
    wheel = values(bench.health("aid wheel"))
    assert int(wheel["fused"]) > 50 > 10 * int(wheel["rejected"])


def test_fuses_static_and_differential_pressure(graph):
    run = simulate("fixed-wing", 20, imu=Imu(rate_hz=25), baro=Barometer(), first_stamp_s=START_S)
    messages = []
    for sample in run.samples:
        messages.append((sample, *message_of(sample)))
        if isinstance(sample, BaroSample):
            speed_m_s = np.linalg.norm(true_state(run, [sample.t])[2])
            density_kg_m3 = 1.225 * (sample.pressure_pa / 101325) ** 0.81
            pitot = FluidPressure(header=messages[-1][2].header)
            pitot.fluid_pressure = float(density_kg_m3 * speed_m_s**2 / 2)
            messages.append((sample, "airspeed/pressure", pitot))
    bench = start(graph, run)
    bench.send(messages)
    assert_on_track(run, since(bench.odometry, 15))
    for name in ("baro", "airspeed"):
        aid = values(bench.health(f"aid {name}"))
        assert int(aid["fused"]) > 20 > 10 * int(aid["rejected"]), name
