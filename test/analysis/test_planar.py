import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navigation_ekf.analysis.observability.exact import TRAJECTORIES
from navigation_ekf.analysis.observability.system import Nominal, System
from navigation_ekf.analysis.planar import (
    ACCEL_BIAS,
    GYRO_BIAS,
    HEADING,
    INITIAL_SIGMA,
    PlanarFilter,
    simulate_planar,
)

STATE = np.array([3.0, -2.0, 1.0, 0.5, 0.7, 0.05, -0.02, 0.003])
ACCEL = np.array([1.0, -2.0])


def test_f_is_the_jacobian_of_the_prediction():
    def moved(state):
        planar = PlanarFilter(state, INITIAL_SIGMA, (0, 0))
        planar.predict(ACCEL, 0.3, 1e-4)
        return (planar.state - state) / 1e-4

    numerical = [(moved(STATE + step) - moved(STATE - step)) / 2e-4 for step in 1e-4 * np.eye(8)]
    f = PlanarFilter(STATE, INITIAL_SIGMA, (0, 0)).dynamics(ACCEL)
    assert f == pytest.approx(np.transpose(numerical), abs=1e-3)


def test_f_and_h_are_the_horizontal_part_of_the_full_filters():
    attitude = Rotation.from_rotvec([[0, 0, STATE[HEADING]]])
    acceleration = attitude.apply([*(ACCEL - STATE[ACCEL_BIAS]), 0])
    point = Nominal(attitude, np.zeros((1, 3)), acceleration, np.zeros((1, 3)))
    system = System("planar", settings={"lever_arm": (-0.7, -0.2, 0)})
    planar = PlanarFilter(STATE, INITIAL_SIGMA, (-0.7, 0.2))
    assert planar.dynamics(ACCEL) == pytest.approx(system.dynamics(point)[0], abs=1e-12)
    assert planar.jacobian() == pytest.approx(system.jacobians(point)["position"][0, :2], abs=1e-12)


def test_on_the_weave_every_state_converges_within_its_sigma():
    runs = [simulate_planar(TRAJECTORIES["weave"], (-0.7, 0), 40, seed) for seed in range(8)]
    ratios = np.array([run.errors[200:] / run.sigmas[200:] for run in runs])
    assert np.sqrt(np.mean(ratios**2, axis=(0, 1))) == pytest.approx(1, abs=0.5)
    assert (runs[0].sigmas[-1] < 0.05 * INITIAL_SIGMA).all()


@pytest.mark.parametrize(
    ("motion", "found", "lost"),
    [("hover", ACCEL_BIAS, GYRO_BIAS), ("accelerating", GYRO_BIAS, ACCEL_BIAS.start + 1)],
)
def test_without_turning_the_heading_stays_unknown(motion, found, lost):
    left = simulate_planar(TRAJECTORIES[motion], duration_s=40).sigmas[-1] / INITIAL_SIGMA
    assert np.all(left[found] < 0.15)
    assert min(left[HEADING], left[lost]) > 0.25
