import numpy as np
import pymap3d
import pytest
from core.linearisation import BLOCKS, POSITION, VELOCITY, moving_filter, rotation, set_rotation
from scipy.spatial.transform import Rotation

from navigation_ekf.core.ekf import strapdown
from navigation_ekf.core.ekf.estimate import true_force, true_rate, turn_attitude
from navigation_ekf.core.geometry import earth
from navigation_ekf.sim import Site, Trajectory, scenarios


def coast(trajectory, duration_s, rate_hz):
    """The errors after coasting on a perfect IMU: metres, m/s and degrees."""
    truth = trajectory.at(10 + np.arange(duration_s * rate_hz + 1) / rate_hz)
    places = np.column_stack([truth.lat_rad, truth.lon_rad, truth.height_m])
    f = moving_filter()
    earth.place_anchor(f.anchor, places[0])
    f.x[:] = 0.0
    f.x[VELOCITY] = truth.velocity_ned_m_s[0]
    set_rotation(f, truth.c_ned_frd[0])
    for i in range(1, len(places)):
        f.imu[:] = *truth.gyro_frd_rad_s[i - 1], *truth.force_frd_m_s2[i - 1]
        strapdown.advance(f, f.t + 1 / rate_hz, truth.gyro_frd_rad_s[i], truth.force_frd_m_s2[i])
        if np.linalg.norm(f.x[POSITION]) > f.anchor.reach_m:
            strapdown.move_anchor(f)
    strapdown.move_anchor(f)
    place = f.anchor.lat_rad, f.anchor.lon_rad, f.anchor.height_m
    return (
        np.linalg.norm(pymap3d.geodetic2ned(*place, *places[-1], deg=False)),
        np.linalg.norm(f.x[VELOCITY] - truth.velocity_ned_m_s[-1]),
        np.degrees((rotation(f) * truth.c_ned_frd[-1].inv()).magnitude()),
    )


@pytest.mark.parametrize("name", ["car", "multirotor", "fixed-wing"])
def test_a_perfect_imu_follows_the_truth_through_manoeuvres(name):
    metres, speed, degrees = coast(scenarios.scenario(name), 10, 100)
    assert metres < 0.005
    assert speed < 0.001
    assert degrees < 0.002


def test_at_rest_the_earth_turns_and_nothing_moves():
    # Without the Earth's rate this would be 2.5° and kilometres.
    metres, _, degrees = coast(scenarios.rest(rpy_rad=(0.3, -0.2, 2.0)), 600, 1)
    assert metres < 0.01
    assert degrees < 1e-6


@pytest.mark.parametrize("site", [Site(70, 20, 0), Site(-0.01, 179.98, 3000)], ids=str)
def test_a_fast_straight_run_keeps_to_the_curved_earth(site):
    # Over these 6 km the Coriolis force alone is worth 20 m, and the curvature 3 m.
    metres, speed, degrees = coast(scenarios.straight(site, speed_m_s=100, rest_s=None), 60, 10)
    assert metres < 0.05
    assert speed < 0.002
    assert degrees < 1e-4


def test_the_error_under_coning_falls_with_the_square_of_the_step():
    coning = Trajectory(
        lambda t: (0, 0, 0), lambda t: (0.2 * np.sin(6 * t), 0.2 * np.cos(6 * t), 0)
    )
    coarse, fine = (coast(coning, 3, rate_hz)[2] for rate_hz in (50, 100))
    assert fine < 0.02
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_estimated_errors_are_taken_out_of_the_readings():
    f, random = moving_filter(), np.random.default_rng(0)
    gyro_matrix, accel_matrix = random.normal(0, 1e-3, (2, 3, 3))
    accel_matrix += accel_matrix.T
    f.x[BLOCKS["gyro_matrix"]] = gyro_matrix.ravel()
    f.x[BLOCKS["accel_matrix"]] = accel_matrix[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]
    rate, force = np.array([0.5, -1.0, 0.2]), np.array([3.0, 1.0, -8.0])
    gyro = rate + gyro_matrix @ rate + f.x[BLOCKS["gyro_bias"]]
    accel = force + accel_matrix @ (force - f.first_force_frd_m_s2) + f.x[BLOCKS["accel_bias"]]
    assert true_rate(f, gyro) == pytest.approx(rate, abs=1e-5)
    assert true_force(f, accel) == pytest.approx(force, abs=1e-4)


def test_a_correction_turns_the_attitude_in_the_navigation_frame():
    f, turn = moving_filter(), (0.1, -0.7, 2.0)
    expected = Rotation.from_rotvec(turn) * rotation(f)
    turn_attitude(f, turn)
    np.testing.assert_allclose(f.c, expected.as_matrix(), atol=1e-14)
