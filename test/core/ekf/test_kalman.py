import numpy as np
import pytest
from core.linearisation import BLOCKS, error, moving_filter
from scipy.spatial.distance import mahalanobis
from scipy.spatial.transform import Rotation

from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import forget
from navigation_ekf.core.ekf.filter import apply_correction, weigh
from navigation_ekf.core.ekf.layout import DELAY, POSITION, STATES, VELOCITY

VARIANCE = np.array([2e-4, 5e-4, 1e-3])
RESIDUAL = np.array([0.03, -0.02, 0.05])


def covariance(seed, with_delay=False):
    root = np.random.default_rng(seed).normal(size=(STATES, STATES)) * 1e-3
    root[DELAY] *= with_delay
    return root @ root.T


def measured(p, rows=3):
    """A settled filter in a manoeuvre, where all states learn, and a dense measurement's H."""
    f = moving_filter()
    f.P[:], f.noise.excitation_m_s2, f.slow_acceleration_ned_m_s2[0] = p, 2.0, 2.0
    h, m = np.random.default_rng(9).normal(size=(rows, STATES)), f.m
    kalman.begin(m, rows)
    m.H[:rows], m.residual[:rows], m.variance[:rows] = h, RESIDUAL[:rows], VARIANCE[:rows]
    kalman.predict(f.P, f.m)
    return f, h


def optimal_gain(p, h, variance):
    return p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(variance))


def joseph(p, h, variance, gain):
    rest = np.eye(STATES) - gain @ h
    return rest @ p @ rest.T + gain @ np.diag(variance) @ gain.T


def assert_update_gives(f, correction, p):
    before = f.copy()
    weigh(f)
    apply_correction(f, f.m.correction)
    np.testing.assert_allclose(error(f, before), correction, rtol=0, atol=1e-13)
    np.testing.assert_allclose(f.P, p, rtol=0, atol=1e-16)
    np.testing.assert_array_equal(f.P, f.P.T)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_the_update_is_the_textbooks(rows):
    p, variance = covariance(rows), VARIANCE[:rows]
    f, h = measured(p, rows)
    gain = optimal_gain(p, h, variance)
    assert_update_gives(f, gain @ RESIDUAL[:rows], joseph(p, h, variance, gain))


@pytest.mark.parametrize(("first", "stop", "kept"), [(0, 2, [2]), (2, 3, [0, 1])])
def test_rows_that_are_left_out_count_for_nothing(first, stop, kept):
    p = covariance(4)
    f, h = measured(p)
    kalman.leave_out(f.m, first, stop)
    gain = optimal_gain(p, h[kept], VARIANCE[kept])
    assert_update_gives(f, gain @ RESIDUAL[kept], joseph(p, h[kept], VARIANCE[kept], gain))


def test_states_that_do_not_learn_keep_their_value_and_still_count():
    p = covariance(5)
    f, h = measured(p)
    f.heading_known = False
    gain = optimal_gain(p, h, VARIANCE)
    # The antenna stays where the whole update would have put it.
    gain[BLOCKS["position"]] += f.c @ gain[BLOCKS["lever_arm"]]
    learns = np.arange(STATES) < BLOCKS["gyro_bias"].stop
    learns[BLOCKS["velocity_error"]] = learns[BLOCKS["baro_offset"]] = True
    gain[~learns] = 0.0
    assert_update_gives(f, gain @ RESIDUAL, joseph(p, h, VARIANCE, gain))


def test_the_doubt_that_a_delay_leaves_turns_with_the_corrected_velocity():
    p = covariance(6, with_delay=True)
    f, h = measured(p)
    gain = optimal_gain(p, h, VARIANCE)
    correction, shear = gain @ RESIDUAL, np.eye(STATES)
    shear[POSITION : POSITION + 3, DELAY] = correction[VELOCITY : VELOCITY + 3]
    assert_update_gives(f, correction, shear @ joseph(p, h, VARIANCE, gain) @ shear.T)


@pytest.mark.parametrize(("first", "stop"), [(0, 3), (0, 2), (2, 3)])
def test_the_distance_is_mahalanobis(first, stop):
    p, rows = covariance(7), slice(first, stop)
    f, h = measured(p)
    s = (h @ p @ h.T + np.diag(VARIANCE))[rows, rows]
    expected = mahalanobis(RESIDUAL[rows], np.zeros(stop - first), np.linalg.inv(s)) ** 2
    assert kalman.distance_squared(f.m, first, stop) == pytest.approx(expected)


def test_a_sharp_fix_on_a_vague_state_leaves_the_variance_of_the_fix():
    f = moving_filter()
    f.P[:3, :3] = 1e4 * np.eye(3)
    kalman.begin(f.m, 3)
    f.m.H[:, :3], f.m.variance[:] = np.eye(3), 1e-6
    kalman.predict(f.P, f.m)
    weigh(f)
    assert np.diag(f.P)[:3] == pytest.approx(1e-6, rel=1e-4)


def test_turning_the_errors_of_a_vector_is_a_change_of_basis():
    f, p, turn = moving_filter(), covariance(8), (0.3, -0.2, 1.4)
    f.P[:], basis = p, np.eye(STATES)
    basis[BLOCKS["accel_bias"], BLOCKS["accel_bias"]] = Rotation.from_rotvec(turn).as_matrix()
    kalman.turn(f.P, BLOCKS["accel_bias"].start, turn)
    np.testing.assert_allclose(f.P, basis @ p @ basis.T, rtol=0, atol=1e-18)


def test_a_forgotten_state_is_independent_of_the_rest():
    f, p = moving_filter(), covariance(9)
    f.P[:] = p
    forget(f, VELOCITY, 4.0)
    p[VELOCITY] = p[:, VELOCITY] = 4.0 * (np.arange(STATES) == VELOCITY)
    np.testing.assert_array_equal(f.P, p)


def test_a_centimetre_fix_after_an_error_of_a_thousand_kilometres_leaves_p_positive():
    f = moving_filter()
    f.P[:] = covariance(0, with_delay=True) + np.diag([1e13] * 3 + [0] * (STATES - 3))
    for _ in range(2):
        kalman.begin(f.m, 3)
        f.m.H[:, :3], f.m.H[:, 3:6], f.m.variance[:] = np.eye(3), 0.1 * np.eye(3), 1e-4
        kalman.predict(f.P, f.m)
        kalman.fill_gain(f.m)
        kalman.update(f.P, f.m)
    assert np.linalg.eigvalsh(f.P).min() > 0
    np.testing.assert_allclose(f.P.diagonal()[:3], 1e-4, rtol=0.02)
