"""Absolute poses, poses that the user gives, and the state that outlasts a switch-off."""

import json

import numpy as np
import pytest
from core.robots import FIRST_YAW_RAD, robot, wandering_robot

from navigation_ekf import Mode, NavigationError, Samples
from navigation_ekf.cli.main import main


def misleading_s(errors):
    wrong = (errors.place_sigmas > 5) & (errors.metres > 0.3)
    wrong |= (errors.yaw_sigmas > 5) & (errors.degrees > 3)
    return wrong.sum() * np.median(np.diff(errors.t))


@pytest.mark.parametrize("seed", range(8))
def test_poses_alone_hold_the_error_under_20_cm(seed):
    day = wandering_robot(70, None, seed)
    day.add_poses()
    navigator = day.navigator()
    errors = day.errors(navigator)
    assert errors.t[0] < 1
    assert errors.metres.max() < 0.2
    assert max(errors.place_sigmas.max(), errors.yaw_sigmas.max()) < 5
    assert (navigator.status().mode, navigator.status().warnings) == (Mode.NAVIGATING, {})
    assert navigator.origin is None


def test_a_source_may_give_the_position_alone(seed):
    day = wandering_robot(70, None, seed)
    day.add_poses()
    day.streams["pose"][:, 4:8] = np.nan
    errors = day.errors(day.navigator())
    assert errors.degrees[errors.t > 40].max() < 5
    assert misleading_s(errors) == 0


def test_a_localiser_that_finds_itself_again_is_followed_and_odom_does_not_jump(seed):
    day = wandering_robot(60, None, seed)
    day.add_poses()
    day.streams["pose"][day.streams["pose"][:, 0] < 30, 1] += 4.0
    errors = day.errors(day.navigator())
    assert errors.metres[errors.t > 33].max() < 0.2
    steps = np.diff([pose.position_ned_m for pose in day.odom_poses()], axis=0)
    assert np.linalg.norm(steps, axis=1).max() < 0.05


def _poses_leap(streams, rows, random):
    streams["pose"][rows("pose"), 1:3] += random.uniform(1, 5) * np.array([0.6, 0.8])


def _poses_freeze(streams, rows, random):
    streams["pose"][rows("pose"), 1:] = streams["pose"][rows("pose")][0, 1:]


def _yaw_rate_reverses(streams, rows, random):
    streams["wheel"][rows("wheel"), 3] *= -1


def _orientation_turns(streams, rows, random):
    streams["orientation"][rows("orientation"), 3] += random.uniform(0.5, 2)


@pytest.mark.parametrize("seed", range(100, 105))
@pytest.mark.parametrize(
    "fault", [None, _poses_leap, _poses_freeze, _yaw_rate_reverses, _orientation_turns]
)
def test_random_drives_beside_rtk_do_not_mislead(fault, seed):
    day = wandering_robot(80, "rtk", seed)
    day.add_poses()
    day.add_orientation(day.random.normal(0, 0.05))
    start, length = day.random.uniform(30, 50), day.random.uniform(5, 20)
    if fault:
        during = lambda name: abs(day.streams[name][:, 0] - start - length / 2) < length / 2  # noqa: E731
        fault(day.streams, during, day.random)
    navigator = day.navigator({"origin": day.origin, "imu.orientation": "enu"})
    errors = day.errors(navigator)
    assert misleading_s(errors) <= 3
    assert errors.metres[-1] < 0.2
    assert fault or not navigator.status().warnings


def test_a_given_pose_starts_map_and_is_dead_reckoning():
    day = wandering_robot(20, None, 0)
    navigator = day.navigator()
    navigator.set_pose((0.0, 0.0, 0.0), FIRST_YAW_RAD, 0.1, 0.05)
    errors = day.errors(navigator)
    assert errors.t[0] < 1
    assert errors.metres.max() < 0.5
    assert navigator.status().mode == Mode.DEAD_RECKONING


def parked_state(seed):
    day = robot(lambda t: 0 * t, 5, "rtk", seed)
    navigator = day.navigator({"origin": day.origin})
    navigator.set_heading(FIRST_YAW_RAD, 0.01)
    navigator.run(Samples.merge(**day.streams))
    return json.loads(json.dumps(navigator.saved_state()))


def test_a_saved_state_lets_it_drive_off_with_no_fix(seed):
    day = wandering_robot(20, None, seed)
    navigator = day.navigator()
    navigator.restore(parked_state(seed))
    assert day.errors(navigator).metres.max() < 0.5
    assert navigator.origin[2] == pytest.approx(day.origin[2])


def test_a_robot_that_was_carried_away_and_turned_ends_right_and_says_so(seed, caplog):
    state, day = parked_state(seed), wandering_robot(50, "rtk", seed)
    state["position_ned_m"][0] += 30
    state["yaw_rad"] += 2
    navigator = day.navigator()
    navigator.restore(state)
    errors = day.errors(navigator)
    assert errors.metres[-1] < 0.2
    assert errors.degrees[-1] < 3
    assert "not where it was said or saved to be" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"), [({"yaw_rad": "north"}, "damaged"), ({"calibration": 3}, "damaged")]
)
def test_a_damaged_state_is_refused(change, message):
    with pytest.raises(NavigationError, match=message):
        wandering_robot(1, None, 0).navigator().restore(parked_state(0) | change)


def test_a_log_of_poses_alone_is_replayed_once_it_has_an_origin(tmp_path, capsys):
    day = wandering_robot(20, None, 0)
    day.add_poses()
    t, north, east = day.streams["pose"][:, :3].T
    tables = {
        "imu": ("t,gx,gy,gz,ax,ay,az", day.streams["imu"]),
        "pose": ("t,x,y", np.c_[t, east, north]),
    }
    for name, (header, values) in tables.items():
        np.savetxt(tmp_path / f"{name}.csv", values, delimiter=",", header=header, comments="")
    command = ["replay", str(tmp_path), "--out", str(tmp_path / "result")]
    assert main(command) != 0
    assert "--set 'origin=[48.1,11.6,0]'" in capsys.readouterr().err
    assert main([*command, "--set", "origin=[48.1,11.6,0]"]) == 0
    last = np.genfromtxt(tmp_path / "result/solution.csv", delimiter=",", names=True)[-1]
    assert (last["lat"] - 48.1) * 111.2e3 == pytest.approx(day.true_poses([20])[0][0, 0], abs=0.5)
