"""The pose in `odom` follows the vehicle's motion, and none of the filter's corrections."""

import numpy as np
import pytest
from core.drives import METRES_PER_RAD, rows
from core.robots import RECEIVERS, ramp, robot
from scipy.spatial.transform import Rotation

from navigation_ekf import Navigator, Samples
from navigation_ekf.core.samples import Kind
from navigation_ekf.sim import Gnss, Trajectory, Wheel, scenarios, simulate


def rotation(pose):
    return Rotation.from_quat(np.roll(pose.quaternion_ned_frd, -1))


def follow(run, table=None):
    """The navigator after each new estimate."""
    navigator = Navigator(run.settings)
    for sample in run.samples if table is None else Samples(table):
        if navigator.add(sample):
            yield navigator


def steps_m(poses):
    return np.linalg.norm(np.diff([pose.position_ned_m for pose in poses], axis=0), axis=1)


def test_a_leap_of_the_fixes_moves_the_frame_and_not_the_pose_in_it():
    run = simulate("car", 70)
    table = run.samples.table.copy()
    table[rows(run, Kind.POSITION, 40), 2] += 15 / METRES_PER_RAD
    in_map, in_odom = [], []
    for navigator in follow(run, table):
        in_map.append(navigator.pose())
        in_odom.append(navigator.odom_pose())
    fastest_m_s = np.linalg.norm(run.truth.velocity_ned_m_s, axis=1).max()
    assert steps_m(in_map).max() > 14
    assert steps_m(in_odom).max() < 1.1 * fastest_m_s * (in_odom[1].t - in_odom[0].t)

    origin, yaw = navigator.odom_in_map()
    turn = Rotation.from_euler("z", yaw)
    assert origin + turn.apply(in_odom[-1].position_ned_m) == pytest.approx(
        in_map[-1].position_ned_m
    )
    # `odom` is level at the vehicle, and `map` at its origin, half a kilometre away.
    assert (turn * rotation(in_odom[-1]) * rotation(in_map[-1]).inv()).magnitude() < 1e-4


def test_finding_the_heading_does_not_turn_the_vehicle():
    run = simulate(scenarios.car(rest_s=10), 50, mag=None)
    turns = [(rotation(n.pose()), rotation(n.odom_pose())) for n in follow(run)]
    in_map, in_odom = (Rotation.concatenate(series) for series in zip(*turns, strict=True))
    assert np.degrees(np.abs((in_map[1:] * in_map[:-1].inv()).as_rotvec()[:, 2]).max()) > 20
    assert np.degrees(np.abs((in_odom[1:] * in_odom[:-1].inv()).as_rotvec()[:, 2]).max()) < 1


def test_a_tumble_through_the_vertical_is_followed():
    tumble = Trajectory(
        lambda t: (0 * t, 0 * t, 0 * t), lambda t: (0 * t, 0.9 * np.logaddexp(0, t - 10), 0 * t)
    )
    run = simulate(tumble, 25)
    apart = [rotation(n.pose()) * rotation(n.odom_pose()).inv() for n in follow(run)]
    assert np.degrees((Rotation.concatenate(apart[900:]) * apart[900].inv()).magnitude().max()) < 5


def test_the_pose_is_held_across_a_gap():
    run = simulate("car", 70)
    poses = [n.odom_pose() for n in follow(run, run.samples.table[~rows(run, list(Kind), 40, 60)])]
    assert np.diff([pose.t for pose in poses]).max() > 19
    assert steps_m(poses).max() < 0.2


def test_with_wheels_there_is_a_pose_before_any_fix():
    run = simulate("car", 60, gnss=Gnss(outages_s=((0, 60),)), wheel=Wheel(), mag=None)
    navigator, poses = Navigator(run.settings), []
    for sample in run.samples:
        navigator.add(sample)
        poses += [pose] if (pose := navigator.odom_pose()) else []
    assert poses[0].t <= 1.0
    assert navigator.pose() is navigator.odom_in_map() is None
    driven_m = np.linalg.norm(run.truth.velocity_ned_m_s, axis=1).mean() * 60
    assert steps_m(poses).sum() == pytest.approx(driven_m, rel=0.03)


def test_the_covariance_is_that_of_the_motion_since_the_start():
    run = simulate("car", 60, mag=None)
    poses = [navigator.odom_pose() for navigator in follow(run)]
    assert np.degrees(np.sqrt(poses[0].pose_covariance[5, 5])) < 1
    assert rotation(poses[0]).as_euler("xyz")[2] == pytest.approx(np.pi / 2, abs=0.02)
    assert poses[0].pose_covariance[0, 0] < 0.01 < poses[-1].pose_covariance[0, 0]


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_parked_for_a_minute_it_does_not_move(receiver, seed):
    day = robot(lambda t: 0 * t, 65, receiver, seed)
    places = np.array([pose.position_ned_m for pose in day.odom_poses()])
    assert np.linalg.norm(places - places[0], axis=1).max() <= 0.01


def test_straight_ahead_with_no_fix_it_hardly_slides(seed):
    day = robot(lambda t: 0.5 * (ramp(t - 5) - ramp(t - 20)), 25, None, seed)
    first, *_, last = day.odom_poses()
    ahead, right, _ = rotation(first).inv().apply(np.array(last.position_ned_m))
    assert ahead == pytest.approx(7.5, abs=0.3)
    assert abs(right) <= 0.15


def test_a_strafe_that_the_wheels_measure_is_followed(seed):
    day = robot(lambda t: 0.5j * (ramp(t - 5) - ramp(t - 17)), 22, None, seed)
    first, *_, last = day.odom_poses()
    way = rotation(first).inv().apply(np.array(last.position_ned_m))
    assert way[:2] == pytest.approx((0, 6), abs=0.4)


def test_the_wheels_bridge_an_imu_that_drops_out_in_a_turn(seed):
    day = robot(lambda t: 0.5 * ramp(t - 3), 40, None, seed, lambda t: 0.26 * ramp(t - 10))
    t = day.streams["imu"][:, 0]
    day.streams["imu"] = day.streams["imu"][(t < 30) | (t > 33)]
    poses = day.odom_poses()
    assert np.diff([pose.t for pose in poses]).max() < 0.4
    turned = rotation(poses[0]).inv() * rotation(poses[-1])
    first, last = day.true_poses([poses[0].t, poses[-1].t])[1]
    true = first.inv() * last
    assert np.degrees((turned * true.inv()).magnitude()) < 5
