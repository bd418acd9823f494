import numpy as np
import pytest
from core.linearisation import BLOCKS, error, moving_filter
from scipy.spatial.distance import mahalanobis
from scipy.spatial.transform import Rotation

from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import UNKNOWN
from navigation_ekf.core.ekf.layout import DELAY, STATES, VELOCITY

VARIANCE = np.array([2e-4, 5e-4, 1e-3])
RESIDUAL = np.array([0.03, -0.02, 0.05])


def measured(seed, rows=3):
    """A settled filter with a full P, and a dense H."""
    e, random = moving_filter({"lever_arm": [0.5, 0.2, 1.0]}), np.random.default_rng(seed)
    root, h = random.normal(size=(STATES, STATES)) * 1e-3, random.normal(size=(rows, STATES))
    root[DELAY] = root[e.states :] = h[:, e.states :] = 0.0
    e.P[:] = root @ root.T
    kalman.begin(e)
    e.m.H[:rows], e.m.residual[:rows], e.m.variance[:rows] = h, RESIDUAL[:rows], VARIANCE[:rows]
    kalman.predict(e)
    return e, h


def optimal_gain(p, h, variance):
    return p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(variance))


def assert_update_has(e, gain, h, rows):
    """Against the Joseph form, which holds for any gain."""
    before, rest = e.copy(), np.eye(STATES) - gain @ h
    kalman.update(e)
    np.testing.assert_allclose(error(e, before), gain @ RESIDUAL[rows], rtol=0, atol=1e-13)
    joseph = rest @ before.P @ rest.T + gain @ np.diag(VARIANCE[rows]) @ gain.T
    np.testing.assert_allclose(e.P, joseph, rtol=0, atol=1e-16)
    np.testing.assert_array_equal(e.P, e.P.T)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_the_update_is_the_textbooks(rows):
    e, h = measured(rows, rows)
    assert_update_has(e, optimal_gain(e.P, h, VARIANCE[:rows]), h, slice(rows))


@pytest.mark.parametrize(("first", "stop", "kept"), [(0, 2, [2]), (2, 3, [0, 1])])
def test_rows_that_are_left_out_count_for_nothing(first, stop, kept):
    e, h = measured(4)
    kalman.leave_out(e, first, stop)
    assert_update_has(e, optimal_gain(e.P, h[kept], VARIANCE[kept]), h[kept], kept)


def test_with_no_heading_the_calibrations_are_only_considered():
    e, h = measured(5)
    e.heading, gain = UNKNOWN, optimal_gain(e.P, h, VARIANCE)
    gain[e.tuning.calibration > 0] = 0.0
    assert not gain[BLOCKS["lever_arm"]].any()
    assert_update_has(e, gain, h, slice(3))


@pytest.mark.parametrize(("first", "stop"), [(0, 3), (0, 2), (2, 3)])
def test_the_distance_is_mahalanobis(first, stop):
    (e, h), rows = measured(7), slice(first, stop)
    s = (h @ e.P @ h.T + np.diag(VARIANCE))[rows, rows]
    expected = mahalanobis(RESIDUAL[rows], np.zeros(stop - first), np.linalg.inv(s)) ** 2
    assert kalman.distance_squared(e.m, first, stop) == pytest.approx(expected)


def test_turning_the_errors_of_a_vector_is_a_change_of_basis():
    e, turn, basis, block = measured(8)[0], (0.3, -0.2, 1.4), np.eye(STATES), BLOCKS["accel_bias"]
    basis[block, block] = Rotation.from_rotvec(turn).as_matrix()
    expected = basis @ e.P @ basis.T
    kalman.turn_errors(e, block.start, turn)
    np.testing.assert_allclose(e.P, expected, rtol=0, atol=1e-18)


def test_a_velocity_that_is_reset_is_independent_of_the_rest_and_the_reset_is_named():
    e = measured(9)[0]
    count = e.resets
    resets.velocity(e, (1.0, 2.0, 0.0), 4.0)
    np.testing.assert_array_equal(e.P[VELOCITY], 4.0 * (np.arange(STATES) == VELOCITY))
    assert (e.resets, resets.REASONS[e.reset_reason]) == (count + 1, "velocity")


def test_a_centimetre_fix_after_an_error_of_a_thousand_kilometres_leaves_p_positive():
    e = measured(0)[0]
    e.P[:3, :3] += 1e13 * np.eye(3)
    for _ in range(2):
        kalman.begin(e)
        e.m.H[:, :3], e.m.H[:, 3:6] = np.eye(3), 0.1 * np.eye(3)
        e.m.residual[:], e.m.variance[:] = 0.0, 1e-4
        kalman.predict(e)
        kalman.update(e)
    used = np.flatnonzero(e.P.diagonal())
    assert np.linalg.eigvalsh(e.P[used][:, used]).min() > 0
    np.testing.assert_allclose(e.P.diagonal()[:3], 1e-4, rtol=0.02)
