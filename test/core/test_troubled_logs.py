"""Real logs on which a filter can be confidently wrong. `shared/data/README.md` has their facts."""

import numpy as np
import pymap3d
import pytest
from core.scorer import recording, score
from scipy.spatial.transform import Rotation

from navigation_ekf import Navigator
from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings import read_recording

TUNED_PX4_M = {"walk_phone": 7.74, "quad_px4_2018": 7.58, "car_kitti": 1.32, "rover_canada": 3.97}


def solve(log):
    return Navigator(log.settings).run(log.samples).estimates


@pytest.mark.parametrize("name", TUNED_PX4_M)
def test_poor_sensors_cost_at_most_half_more_than_a_tuned_px4(shared, name):
    figures = score(name)
    assert figures["drift_rms"] <= 1.5 * TUNED_PX4_M[name]
    assert figures["inside"] >= 0.9


def test_a_hover_whose_motors_move_the_field_keeps_its_heading(shared):
    estimates = solve(read_recording(shared / "data/logs/px4_hover_poor_gnss.ulg"))
    yaw_rad = estimates.rpy_rad[np.searchsorted(estimates.t, 2730), 2]
    assert np.degrees(yaw_rad) == pytest.approx(15, abs=25)


def test_a_velocity_in_body_axes_does_not_lead_the_filter_off_its_track(shared):
    log = read_recording(shared / "data/logs/kitti_body_velocity.bag")
    t, *geodetic = log.samples.of(Kind.POSITION)[:, :4].T
    track_m = np.array(pymap3d.geodetic2ned(*geodetic, *(g[0] for g in geodetic), deg=False)).T
    estimates = solve(log)
    ours_m_s = estimates.velocity_ned_m_s[np.searchsorted(estimates.t, t[5:-5])]
    track_m_s = (track_m[10:] - track_m[:-10]) / (t[10:] - t[:-10])[:, None]
    assert np.median(np.linalg.norm(ours_m_s - track_m_s, axis=1)) < 1
    assert "body axes" in log.warnings[0]


def test_a_shaken_accelerometer_is_named_and_does_not_sink_the_copter(shared, caplog):
    estimates = solve(recording("quad_bangalore"))
    shaken = estimates[(estimates.t > 39) & (estimates.t < 56)]
    assert np.mean(np.abs(shaken.velocity_ned_m_s[:, 2]) < 3) >= 0.85
    assert "accelerometer" in caplog.text


def test_fixes_that_jump_in_a_city_do_not_restart_the_filter(shared):
    log = recording("car_tokyo")
    navigator = Navigator(log.settings)
    estimates = navigator.run(log.samples).estimates
    assert navigator.status().restarts == 0
    # On this level road the receiver's climb rate stays within 0.5 m/s.
    assert (
        np.abs(estimates.velocity_ned_m_s[(estimates.t > 373) & (estimates.t < 380), 2]).max() < 1
    )


def tilted_and_restarted(table):
    poses = np.flatnonzero(table[:, 0] == Kind.ODOMETRY)
    for rows, rpy_rad in zip(
        np.array_split(poses, 2), [(0.2, -0.1, 1), (-0.1, 0.3, -2)], strict=True
    ):
        frame = Rotation.from_euler("xyz", rpy_rad)
        table[rows, 2:5] = frame.apply(table[rows, 2:5] - table[rows[0], 2:5])
        w, vector = np.sqrt(np.maximum(1 - (table[rows, 5:8] ** 2).sum(1), 0)), table[rows, 5:8]
        turned = (frame * Rotation.from_quat(np.column_stack([vector, w]))).as_quat()
        table[rows, 5:8] = turned[:, :3] * np.copysign(1, turned[:, 3:])
    return table


@pytest.mark.parametrize(("spoil", "most_m"), [(np.copy, 4), (tilted_and_restarted, 5)])
def test_lidar_odometry_bridges_half_a_minute(shared, spoil, most_m):
    figures = score("car_kitti", ["odometry"], 30.0, spoil=spoil)
    assert figures["drift_rms"] <= most_m
    assert figures["inside"] >= 0.9


def test_fixes_that_come_back_far_off_after_a_crash_are_within_the_sigma(shared):
    log = read_recording(shared / "data/logs/ardupilot.bin")
    estimates, fixes = solve(log), log.samples.of(Kind.POSITION)
    for t, *place in fixes[(fixes[:, 0] > 454.6) & (fixes[:, 0] < 459), :4]:
        e = estimates[np.searchsorted(estimates.t, t)]
        miss_m = pymap3d.geodetic2ned(*place, e.lat_rad, e.lon_rad, e.height_m, deg=False)
        assert np.hypot(*miss_m[:2]) < 3 * np.hypot(*e.sigma_position_ned_m[:2])


def test_a_body_that_spins_in_free_fall_has_no_gyros_in_degrees(shared, caplog):
    log = read_recording(shared / "data/misread/fast_spin")
    navigator = Navigator(log.settings)
    navigator.run(log.samples)
    assert "gyro_unit" not in navigator.status().warnings
    assert "degrees" not in caplog.text
