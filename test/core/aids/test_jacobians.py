"""Each aid's H against the numerical derivative of its own residual."""

from collections.abc import Callable
from math import nan
from typing import NamedTuple

import numpy as np
import pytest
from core.linearisation import ACCEL_FRD_M_S2 as ACCEL
from core.linearisation import BLOCKS, SCALES, moving_whole, numerical_jacobian
from core.linearisation import GYRO_FRD_RAD_S as GYRO

from navigation_ekf.core.aids import (
    airspeed,
    baro,
    euler,
    gravity,
    heading,
    mag,
    mounted,
    position,
    standstill,
    vehicle_models,
    velocity,
    wheel,
)
from navigation_ekf.core.aids.table import AID_NAMES
from navigation_ekf.core.ekf.estimate import true_force, true_rate
from navigation_ekf.core.ekf.layout import DELAY
from navigation_ekf.core.ekf.noise import motion_share

INSTALLATION = {
    "lever_arm": [-0.7, 0.4, 1.1],
    "imu.position": [0.3, -0.2, 0.1],
    "heading.baseline_yaw": 0.4,
    "twist.position": [0.5, 0.2, -0.3],
    "twist.rotation": [0.3, -0.2, 1.0],
    "odometry.rotation": [-1.5, 0.0, -1.5],
}
FIELD_T = 5e-5
AGE_S = 0.02


class Case(NamedTuple):
    model: Callable
    """Takes the aids' states, the filter and the sample's age, and is called as `fuse` calls it."""
    left_out: tuple[str, ...] = ()
    """Blocks whose effect is a product of two small things, and may be zero in H."""
    vehicle: str = "any"
    coefficients: tuple[float, ...] = (0.02, -0.03, 0.3, 0.2)
    unit: float = 1.0


def gravity_model(down_m_s2):
    def model(own, f, _):
        lever_ned_m_s2 = tuple(f.c @ (0.3, 0.2, -0.4))
        gravity.model(f, (1, 2, down_m_s2), true_force(f, ACCEL), lever_ned_m_s2)

    return model


def vehicle_model(own, f, _):
    vehicle_models.model(own.vehicle.asked, own.vehicle.coefficients, f, GYRO, ACCEL)


def mounted_model(name, measured_m_s):
    def model(own, f, age):
        rate, acceleration = tuple(f.rate_frd_rad_s), tuple(f.acceleration_ned_m_s2)
        mounted.model(own[name].mounting, f, measured_m_s, rate, acceleration, age)

    return model


CASES = {
    "position": Case(lambda own, f, age: position.model(f, (1, 2, 3), age + f.x[DELAY])),
    "velocity": Case(lambda own, f, age: velocity.model(f, (1, 2, 3), age + f.x[DELAY + 1])),
    "velocity, level": Case(
        lambda own, f, age: velocity.model(f, (1, 2, nan), age + f.x[DELAY + 1])
    ),
    "mag": Case(lambda own, f, age: mag.model(own.mag, f, (1e-5, 2e-5, 3e-5), age), unit=FIELD_T),
    "gravity": Case(gravity_model(3), ("accel_matrix",)),
    "gravity, level": Case(gravity_model(nan), ("accel_matrix",)),
    "euler": Case(lambda own, f, _: euler.model(f, (0.4, -0.5, -1.0))),
    "standstill, velocity": Case(lambda own, f, _: standstill.velocity_model(f)),
    # At rest the rate is the Earth's, which the attitude and the scale errors hardly change.
    "standstill, rate": Case(
        lambda own, f, _: standstill.rate_model(f, GYRO), ("attitude", "gyro_matrix")
    ),
    "wheel": Case(lambda own, f, age: wheel.model(own.wheel, f, 3.0, age), ("gyro_matrix",)),
    "baro": Case(lambda own, f, age: baro.model(own.baro, f, 650.0, age)),
    "airspeed": Case(lambda own, f, age: airspeed.model(own.airspeed, f, 18.0, age)),
    "twist": Case(mounted_model("twist", (1, 2, 3)), ("gyro_matrix",)),
    "odometry": Case(mounted_model("odometry", (1, 2, 3)), ("gyro_matrix",)),
    "heading": Case(lambda own, f, age: heading.model(own.heading, f, -1.0, age)),
    "vehicle, wheeled": Case(vehicle_model, ("gyro_matrix",), "wheeled", (0.02, -0.03, 0, 0)),
    "vehicle, fixed wing": Case(vehicle_model, ("accel_matrix",), "fixed_wing"),
    "vehicle, multirotor": Case(vehicle_model, ("accel_matrix",), "multirotor"),
}


def jacobians(case, age_s):
    """The aid's own and the numerical one, with states and residuals scaled to their sizes."""
    whole = moving_whole(INSTALLATION | {"vehicle": case.vehicle})
    own, f = whole.own, whole.on.ekf
    f.field_ned_t[:], own.mag.first_frd_t[:] = (2e-5, 4e-6, 4.5e-5), (1e-5, -1e-5, 4e-5)
    own.baro.first_height_m = 698.0
    f.acceleration_ned_m_s2[:] = f.slow_acceleration_ned_m_s2[:] = 1.0, -2.0, 0.5
    f.x[BLOCKS["vehicle"]], f.x[BLOCKS["wind"]] = case.coefficients, (2.0, -3.0)
    f.x[BLOCKS["lever_arm"]], f.x[BLOCKS["wheel_scale"]] = (0.05, 0.02, -0.04), 0.04
    f.x[BLOCKS["mag_bias"]] = 1e-6, -2e-6, 3e-6

    def residual(f):
        f.rate_frd_rad_s[:] = true_rate(f, GYRO)
        case.model(own, f, age_s)
        return f.m.residual[: f.m.rows].copy()

    numerical = -numerical_jacobian(residual, f)
    rows = len(residual(f))
    # A sensor's delay shows only in the share of the acceleration that stands clear of the noise.
    for name in ("wheel_delay", "twist", "odometry"):
        numerical[:, BLOCKS[name].stop - 1] *= motion_share(f.noise, f)
    return f.m.H[:rows] * SCALES / case.unit, numerical * SCALES / case.unit


def assert_agree(ours, numerical, left_out, limit):
    for name in BLOCKS:
        part = ours[:, BLOCKS[name]]
        if name not in left_out or part.any():
            assert part == pytest.approx(numerical[:, BLOCKS[name]], abs=limit), name


@pytest.mark.parametrize("name", CASES)
def test_h_is_the_derivative_of_the_residual(name):
    ours, numerical = jacobians(CASES[name], 0.0)
    assert np.abs(ours).max(axis=1).min() > 0.5
    assert_agree(ours, numerical, CASES[name].left_out, 1e-6)


@pytest.mark.parametrize("name", ["position", "velocity", "mag", "wheel", "heading"])
def test_a_sample_older_than_the_estimate_costs_no_more_than_the_turn_in_between(name):
    ours, numerical = jacobians(CASES[name], AGE_S)
    # The lever arm of 1.5 m enters the velocity's error twice.
    assert_agree(ours, numerical, CASES[name].left_out, 3 * np.linalg.norm(GYRO) * AGE_S)


def test_the_terms_of_an_old_fix_that_grow_with_its_age_are_exact():
    ours, numerical = jacobians(CASES["position"], AGE_S)
    for name in ("position", "velocity", "attitude", "gyro_bias", "delay"):
        assert ours[:, BLOCKS[name]] == pytest.approx(numerical[:, BLOCKS[name]], abs=1e-6), name


def test_a_wheeled_vehicle_with_its_axle_and_squat_learned():
    case = CASES["vehicle, wheeled"]._replace(coefficients=(0.02, -0.03, 1.2, 0.004))
    ours, numerical = jacobians(case, 0.0)
    # The IMU's errors times those two coefficients are of second order.
    for name in ("velocity", "attitude", "vehicle"):
        assert ours[:, BLOCKS[name]] == pytest.approx(numerical[:, BLOCKS[name]], abs=1e-6), name


def test_no_aid_is_without_a_case():
    assert {name.partition(",")[0] for name in CASES} == set(AID_NAMES)
