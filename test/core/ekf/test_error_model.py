import numpy as np
import pytest
from core.linearisation import (
    ACCEL_FRD_M_S2,
    BLOCKS,
    GYRO_FRD_RAD_S,
    error,
    moving_lane,
    numerical_jacobian,
)
from scipy.linalg import expm

from navigation_ekf.core.ekf import error_model, linearisation, strapdown
from navigation_ekf.core.ekf.estimate import UNKNOWN
from navigation_ekf.core.ekf.layout import DELAY, FIXED_STATES, MOVING_STATES, STATES, YAW
from navigation_ekf.core.structs import new

FIXED = [name for name in BLOCKS if BLOCKS[name].stop <= DELAY + 1]


def coast(e, duration_s, samples):
    for _ in range(samples):
        strapdown.advance(e, e.t + duration_s / samples, GYRO_FRD_RAD_S, ACCEL_FRD_M_S2)
    return e


def after_an_interval(duration_s, samples=10):
    """The filter before it, and the lane after it."""
    on = moving_lane({"lever_arm": [-0.7, 0.4, 1.1]}).on
    on.ekf.rate_frd_rad_s[:] -= on.ekf.anchor.earth_rate_ned_rad_s @ on.ekf.c
    on.ekf.held.rate_frd_rad_s[:] = on.ekf.rate_frd_rad_s  # as the strapdown gives it
    before = on.ekf.copy()
    on.span.acceleration_ned_m_s2[:] = 5.0  # as if it had long stood clear of the noise
    linearisation.close(on.span, coast(on.ekf, duration_s, samples), np.zeros(6), True)
    return before, on


def transition(on):
    e = on.ekf.copy()
    e.P[:] = np.eye(STATES)
    error_model.transform(e, on.span, [slice(None)])
    return e.P


@pytest.mark.parametrize(("duration_s", "share"), [(0.002, 0.003), (0.1, 0.06)])
def test_phi_is_the_derivative_of_the_strapdown_steps(duration_s, share):
    before, on = after_an_interval(duration_s)
    numerical = numerical_jacobian(
        lambda true: error(coast(true, duration_s, 10), on.ekf)[:MOVING_STATES], before, DELAY + 1
    )
    identity = np.eye(MOVING_STATES, DELAY + 1)
    ours = (transition(on)[:MOVING_STATES, : DELAY + 1] - identity) / duration_s
    numerical = (numerical - identity) / duration_s
    for row in FIXED[:3]:
        for column in FIXED:
            place = BLOCKS[row], BLOCKS[column]
            # Blocks that are of second order in the step are right to that order.
            limit = share * np.abs(numerical[place]).max() + 2 * duration_s
            assert np.abs(ours[place] - numerical[place]).max() < limit, f"{row} by {column}"


def densities():
    q = new(error_model.Densities)
    q.white_psd[:], q.keep[:] = np.square([1e-3, 3e-3, 2e-3, 0.04, 0.02, 0.07]), 1.0
    q.state_psd[MOVING_STATES:FIXED_STATES] = np.linspace(1e-8, 1e-7, FIXED_STATES - MOVING_STATES)
    return q


def test_the_noise_of_a_second_agrees_with_van_loan():
    (_, on), q, n = after_an_interval(0.01), densities(), FIXED_STATES
    e = on.ekf
    dynamics, density = (transition(on) - np.eye(STATES))[:n, :n] / 0.01, np.diag(q.state_psd[:n])
    density[6:9, 6:9] = e.c @ np.diag(q.white_psd[:3]) @ e.c.T
    density[3:6, 3:6] = e.c @ np.diag(q.white_psd[3:]) @ e.c.T
    whole = expm(np.block([[-dynamics, density], [np.zeros((n, n)), dynamics.T]]))
    expected = whole[n:, n:].T @ whole[:n, n:]
    for _ in range(100):
        error_model.propagate(e, on.span, q, new(error_model.Tape))
    sigma = np.sqrt(expected.diagonal())
    assert np.abs((e.P[:n, :n] - expected) / np.outer(sigma, sigma)).max() < 0.02


def test_a_full_covariance_is_carried_by_phi_and_stays_symmetric():
    (_, on), q = after_an_interval(0.1), new(error_model.Densities)
    e, root = on.ekf, np.random.default_rng(0).normal(size=(STATES, STATES))
    root[e.states :], q.keep[:] = 0.0, np.where(np.arange(STATES) > FIXED_STATES, 0.9, 1.0)
    phi, e.P[:] = q.keep[:, None] * transition(on), root @ root.T
    expected = phi @ e.P @ phi.T
    error_model.propagate(e, on.span, q, new(error_model.Tape))
    np.testing.assert_allclose(e.P, expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(e.P, e.P.T, rtol=0, atol=1e-12)


def test_an_unknown_heading_stays_out_of_the_covariance():
    _, on = after_an_interval(0.1)
    on.ekf.P[:], on.ekf.heading = np.eye(STATES), UNKNOWN
    error_model.propagate(on.ekf, on.span, densities(), new(error_model.Tape))
    assert not on.ekf.P[YAW].any()
    assert not on.ekf.P[:, YAW].any()
