"""Each aid's H against the numerical derivative of its own residual."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from core.linearisation import ACCEL_FRD_M_S2 as ACCEL
from core.linearisation import BLOCKS, SCALES, moving_lane, numerical_jacobian
from core.linearisation import GYRO_FRD_RAD_S as GYRO

from navigation_ekf.core.aids import (
    airspeed,
    baro,
    body,
    euler,
    gravity,
    heading,
    mag,
    mounted,
    position,
    standstill,
    velocity,
    wheel,
)
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import true_force, true_rate
from navigation_ekf.core.ekf.layout import DELAY

INSTALLATION = {
    "lever_arm": [-0.7, 0.4, 1.1],
    "imu.position": [0.3, -0.2, 0.1],
    "heading.baseline_yaw": 0.4,
    "heading.baseline_pitch": 0.2,
    "twist.position": [0.5, 0.2, -0.3],
    "twist.rotation": [0.3, -0.2, 1.0],
}


class Case(NamedTuple):
    model: Callable
    """Takes the aids' states and the filter, and is called as `fuse` calls it."""
    left_out: tuple[str, ...] = ()
    """Blocks whose effect is small, or that `fuse` adds, and which may be zero in H."""
    unit: float = 1.0
    limit: float = 1e-5
    """A mounting is linearised at the velocity of the IMU, without the swing about it."""


def wheel_model(own, e):
    """The scale's Jacobian is the measured speed, so the wheels must read the true one."""
    swing = np.cross(e.held.rate_frd_rad_s, -e.tuning.imu_position_frd_m)
    wheel.model(own["wheel"], e, *(e.held.velocity_ned_m_s @ e.held.c + swing)[:2], 0.0)


def twist_model(own, e):
    mounting = own["twist"].mounting
    predicted = body.velocity_frd(e, tuple(mounting.position_frd_m), tuple(e.rate_frd_rad_s), 0.0)
    mounted.model(mounting, e, (1, 2, 3), predicted)


def pose_model(_, e):
    kalman.begin(e)
    e.m.residual[:] = np.negative(body.place_ned(e, 0.0))
    for i in range(3):
        body.place_jacobian(e, i, tuple(np.eye(3)[i]), 0.0)


CASES = {
    "position": Case(lambda _, e: position.model(e, (1, 2, 3), e.x[DELAY]), ("delay",)),
    "velocity": Case(lambda _, e: velocity.model(e, (1, 2, 3), 0.0), ("gyro_short", "gyro_matrix")),
    "mag": Case(lambda own, e: mag.model(own["mag"], e, (1e-5, 2e-5, 3e-5), 0.0), unit=5e-5),
    "gravity": Case(
        lambda _, e: gravity.model(e, (1, 2, 3), true_force(e, ACCEL), tuple(e.c @ (0.3, 0.2, 0))),
        ("accel_short", "accel_matrix"),
    ),
    "euler": Case(lambda _, e: euler.model(e, (0.4, -0.5, -1.0))),
    "standstill": Case(lambda _, e: standstill.rate_model(e, GYRO), ("gyro_matrix",)),
    "wheel": Case(wheel_model, ("gyro_matrix",)),
    "baro": Case(lambda own, e: baro.model(own["baro"], e, 650.0, 0.0)),
    "airspeed": Case(lambda own, e: airspeed.model(own["airspeed"], e, 18.0, 0.0)),
    "twist": Case(twist_model, ("gyro_matrix",), limit=0.1),
    "heading": Case(lambda own, e: heading.model(own["heading"], e, -1.0, 0.0)),
    "pose": Case(pose_model),
}


@pytest.mark.parametrize("name", CASES)
def test_h_is_the_derivative_of_the_residual(name):
    case, lane = CASES[name], moving_lane(INSTALLATION)
    own, e = lane.own, lane.on.ekf
    e.field_ned_t[:], own["mag"].first_frd_t[:] = (2e-5, 4e-6, 4.5e-5), (1e-5, -1e-5, 4e-5)
    own["baro"].first_height_m = 698.0
    e.acceleration_ned_m_s2[:] = e.held.acceleration_ned_m_s2[:] = 1.0, -2.0, 0.5
    e.x[BLOCKS["wind"]], e.x[BLOCKS["lever_arm"]] = (2.0, -3.0), (0.05, 0.02, -0.04)

    def residual(e):
        e.rate_frd_rad_s[:] = true_rate(e, GYRO)
        case.model(own, e)
        return e.m.residual[~np.isnan(e.m.residual)]

    rows = len(residual(e))
    ours = e.m.H[:rows] * SCALES / case.unit
    numerical = -numerical_jacobian(residual, e) * SCALES / case.unit
    assert np.abs(ours).max(axis=1).min() > 0.5
    for block, states in BLOCKS.items():
        if block not in case.left_out:
            assert ours[:, states] == pytest.approx(numerical[:, states], abs=case.limit), block
