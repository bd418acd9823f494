import numpy as np
import pytest
from core.linearisation import (
    ACCEL_FRD_M_S2,
    GYRO_FRD_RAD_S,
    error,
    moving_filter,
    numerical_jacobian,
)
from scipy.linalg import expm

from navigation_ekf.core.ekf import error_model, strapdown
from navigation_ekf.core.ekf.layout import BLOCKS, INERTIAL_STATES, MOVING_STATES, STATES, YAW
from navigation_ekf.core.structs import new

MOVING = [name for name in BLOCKS if BLOCKS[name].stop <= MOVING_STATES]
INERTIAL = [name for name in BLOCKS if BLOCKS[name].stop <= INERTIAL_STATES]
TAUS_S = {"imu.accel_bias_tau": [300, 200, 400], "imu.gyro_bias_tau": [150, 500, 250]}


def advanced(f, dt, samples=1):
    f = f.copy()
    for _ in range(samples):
        strapdown.advance(f, dt, GYRO_FRD_RAD_S, ACCEL_FRD_M_S2)
    return f


def transition(f):
    t = new(error_model.Transition)
    error_model.fill_dynamics(t, f, f.held, 1.0)
    error_model.fill_transition(t, f)
    return t


def numerical_transition(f, dt, samples=1):
    def final_error(true):
        for _ in range(samples):
            strapdown.advance(true, dt, GYRO_FRD_RAD_S, ACCEL_FRD_M_S2)
        return error(true, nominal)[:MOVING_STATES]

    nominal = advanced(f, dt, samples)
    return numerical_jacobian(final_error, f, INERTIAL_STATES, step=1e-3)


def assert_blocks_agree(actual, expected, share, floor):
    """Each block by its own size, or the Earth's rate would be lost beside the force."""
    for row in MOVING:
        for column in INERTIAL:
            place = BLOCKS[row], BLOCKS[column]
            limit = share * np.abs(expected[place]).max() + floor
            assert np.abs(actual[place] - expected[place]).max() < limit, f"{row} by {column}"


def test_f_is_the_derivative_of_the_strapdown_step():
    f, dt = moving_filter(), 2e-5
    identity = np.eye(MOVING_STATES, INERTIAL_STATES)
    ours, numerical = transition(advanced(f, dt)).phi, numerical_transition(f, dt)
    # The floor is a tenth of the smallest term, the gravity gradient.
    assert_blocks_agree((ours - identity) / dt, (numerical - identity) / dt, 1e-4, 1.5e-7)


def test_one_step_of_phi_stands_for_many_samples_of_a_brisk_turn():
    f, dt = moving_filter(), error_model.LONGEST_INTERVAL_S / 20
    ours, numerical = transition(advanced(f, dt, 20)).phi, numerical_transition(f, dt, 20)
    assert_blocks_agree(ours, numerical, 0.03, 1e-8)


def noisy_filter(dt):
    f = moving_filter(TAUS_S)
    f.start_t = f.t - 5.5  # between the steps in which scale errors fade and clocks drift
    f.tuning.decay_per_s[INERTIAL_STATES:] = 0.0
    f = advanced(f, dt)
    f.noise.accel_psd[:] = np.square([0.04, 0.02, 0.07])
    f.noise.gyro_psd[:] = np.square([1e-3, 3e-3, 2e-3])
    f.noise.state_psd[MOVING_STATES:] = np.linspace(1e-8, 1e-7, STATES - MOVING_STATES)
    return f


def van_loan(f, span_s):
    """Φ and Q for a constant F, from the exponential of [[-F, G Qc Gᵀ], [0, Fᵀ]]."""
    dynamics = np.zeros((STATES, STATES))
    dynamics[:MOVING_STATES, :INERTIAL_STATES] = transition(f).f_dt / f.interval.duration_s
    for name in ("accel_bias", "gyro_bias"):
        dynamics[BLOCKS[name], BLOCKS[name]] = -np.diag(1 / np.array(TAUS_S[f"imu.{name}_tau"]))
    density = np.diag(f.noise.state_psd)
    density[BLOCKS["velocity"], BLOCKS["velocity"]] = f.c @ np.diag(f.noise.accel_psd) @ f.c.T
    density[BLOCKS["attitude"], BLOCKS["attitude"]] = f.c @ np.diag(f.noise.gyro_psd) @ f.c.T
    whole = expm(np.block([[-dynamics, density], [np.zeros_like(density), dynamics.T]]) * span_s)
    phi = whole[STATES:, STATES:].T
    return phi, phi @ whole[:STATES, STATES:]


def in_sigmas(actual, expected):
    sigma = np.sqrt(np.diag(expected))
    return np.abs(actual - expected) / np.outer(sigma, sigma)


@pytest.mark.parametrize("dt", [0.005, error_model.LONGEST_INTERVAL_S])
def test_phi_agrees_with_van_loan(dt):
    f = noisy_filter(dt)
    phi, _ = van_loan(f, dt)
    assert_blocks_agree(transition(f).phi, phi, 1e-3, 1e-8)
    assert transition(f).decay[MOVING_STATES:] == pytest.approx(np.diag(phi)[MOVING_STATES:], 1e-6)


def test_scale_errors_fade_with_their_correlation_time_and_no_other_calibration_does():
    f, faded = noisy_filter(0.0625), np.ones(STATES)
    t = transition(f)
    for step in range(16 * 600):
        f.t = f.start_t + step / 16
        error_model.fill_transition(t, f)
        faded *= t.decay
    expected = np.ones(STATES)
    for name in ("gyro_matrix", "accel_matrix"):
        expected[BLOCKS[name]] = np.exp(-600 / 7200)
    assert faded[15:] == pytest.approx(expected[15:], rel=1e-3)


@pytest.mark.parametrize("dt", [0.005, error_model.LONGEST_INTERVAL_S])
def test_q_of_one_step_agrees_with_van_loan(dt):
    f = noisy_filter(dt)
    error_model.propagate(transition(f), f, f.noise)
    _, q = van_loan(f, dt)
    assert in_sigmas(f.P, q)[3:, 3:].max() < 0.01
    # The trapezoidal rule gives the position dt³/2 for dt³/3; the next test has what comes of it.
    assert np.diag(f.P)[:3] == pytest.approx(1.5 * np.diag(q)[:3], rel=0.02)


def test_the_noise_of_a_second_agrees_with_van_loan():
    f = noisy_filter(0.1)
    for _ in range(10):
        error_model.propagate(transition(f), f, f.noise)
    # After n steps the position's variance is too large by 1 / (2 n²).
    assert in_sigmas(f.P, van_loan(f, 1.0)[1]).max() < 0.007


def test_a_full_covariance_is_carried_and_stays_symmetric():
    f = noisy_filter(0.1)
    root = np.random.default_rng(0).normal(size=(STATES, STATES))
    f.P[:] = before = root @ root.T
    error_model.propagate(transition(f), f, f.noise)
    phi, q = van_loan(f, 0.1)
    assert in_sigmas(f.P, phi @ before @ phi.T + q).max() < 1e-4
    np.testing.assert_allclose(f.P, f.P.T, rtol=0, atol=1e-12)


def test_a_bias_fades_with_its_correlation_time():
    f = noisy_filter(0.1)
    before = f.x[BLOCKS["gyro_bias"]].copy()
    error_model.propagate(transition(f), f, f.noise)
    fading = np.exp(-0.1 / np.array(TAUS_S["imu.gyro_bias_tau"]))
    assert f.x[BLOCKS["gyro_bias"]] == pytest.approx(before * fading, rel=1e-6)


def test_a_drifting_clock_adds_to_both_delays():
    f = noisy_filter(0.0625)
    drift = BLOCKS["clock_drift"].start
    f.x[drift], f.P[drift, drift], f.noise.state_psd[:] = 2e-4, 1e-8, 0.0
    for step in range(1, 16 * 5 + 1):
        f.t = f.start_t + step / 16
        error_model.propagate(transition(f), f, f.noise)
    assert f.x[BLOCKS["delay"]] == pytest.approx(5 * 2e-4)
    assert f.P[BLOCKS["delay"], BLOCKS["delay"]] == pytest.approx(5**2 * 1e-8)


def test_an_unknown_heading_stays_out_of_the_covariance():
    f = noisy_filter(0.1)
    f.P[:], f.heading_known = np.eye(STATES), False
    error_model.propagate(transition(f), f, f.noise)
    assert not f.P[YAW].any()
    assert not f.P[:, YAW].any()
