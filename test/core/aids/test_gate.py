"""The innovation test, the robust weight, and the recovery after a time-out."""

import pytest
from core.linearisation import moving_lane

from navigation_ekf.core.aids import gate
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.layout import VELOCITY


def offer(on, miss_m_s):
    """A tenth of a second on, measure the velocity north. P and R make a sigma of 0.1 m/s."""
    e, before = on.ekf, on.ekf.x[VELOCITY]
    e.t += 0.1
    e.P[VELOCITY, VELOCITY], on.first_signal = 0.005, 2
    kalman.begin(e)
    e.m.residual[0], e.m.H[0, VELOCITY], e.m.variance[0] = miss_m_s, 1.0, 0.005
    gate.fuse(on, 0, 3, (VELOCITY, 3))
    return (e.x[VELOCITY] - before) / miss_m_s


@pytest.mark.parametrize(("sigmas", "gain"), [(1, 1 / 2), (2.5, 1 / 2), (4, 1 / 2.6), (5.1, 0)])
def test_the_gain_is_optimal_then_hubers_then_zero(sigmas, gain):
    assert offer(moving_lane().on, 0.1 * sigmas) == pytest.approx(gain)


def test_after_a_second_of_rejection_the_state_gives_way_at_a_cost():
    on = moving_lane().on
    gains = [offer(on, 3.0) for _ in range(12)]
    assert not any(gains[:9])
    assert max(gains) == pytest.approx(1, abs=0.01)
    assert resets.REASONS[on.ekf.reset_reason] == "velocity"
    assert on.cost >= gate.RECOVERY_PRICE


def test_a_signal_that_is_left_out_never_makes_the_state_give_way():
    on = moving_lane().on
    on.excluded = 1 << 2
    assert not any(offer(on, 3.0) for _ in range(50))
