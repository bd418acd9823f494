"""The place and the velocity of the body origin and their Jacobians, which several aids share."""

import numpy as np

from navigation_ekf.core.aids import fusion
from navigation_ekf.core.aids.declaration import Refinement
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.aids.gate import GATE_SIGMAS
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import UNKNOWN, Ekf, planar_variance
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    GYRO_SHORT,
    LEVER_ARM,
    POSITION,
    VELOCITY,
)
from navigation_ekf.core.ekf.priors import WIND_SLOT
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    cross,
    dot,
    rotate,
    scale,
    sub,
    take,
    turned,
    unrotate,
    vec,
)
from navigation_ekf.core.samples import Vector

WIND_REFINEMENT = Refinement("wind", "wind", 0.0, np.eye(2)[::-1])
DELAY_SIGMA_S = 0.03
"""Of a sensor of velocity: drivers stamp the end of the time that they have averaged over."""


@kernel
def imu_offset_frd(e: Ekf) -> Vector:
    """From the point that the output describes to the IMU."""
    learned = take(e.x, LEVER_ARM)
    return add_scaled(vec(e.tuning.imu_position_frd_m), learned, -1.0 * e.tuning.at_antenna)


@kernel
def antenna_frd(e: Ekf) -> Vector:
    """From that point to the antenna."""
    return add(add(vec(e.tuning.lever_arm_frd_m), take(e.x, LEVER_ARM)), imu_offset_frd(e))


@kernel
def place_ned(e: Ekf, age_s: float) -> Vector:
    origin = sub(take(e.x, POSITION), rotate(e.c, imu_offset_frd(e)))
    return add_scaled(origin, take(e.x, VELOCITY), -age_s)


@kernel
def place_derivatives(e: Ekf, direction_ned: Vector) -> tuple[Vector, Vector, float]:
    """Of `direction · place_ned`, by the attitude, the lever arm and the delay."""
    by_attitude = cross(direction_ned, rotate(e.held.c, antenna_frd(e)))
    by_lever = scale(unrotate(e.held.c, direction_ned), e.tuning.at_antenna - 1.0)
    return by_attitude, by_lever, dot(direction_ned, vec(e.held.velocity_ned_m_s))


@kernel
def place_jacobian(e: Ekf, row: int, direction_ned: Vector, age_s: float) -> None:
    by_attitude, by_lever, e.m.H[row, DELAY] = place_derivatives(e, direction_ned)
    kalman.set_jacobian(e.m, row, POSITION, direction_ned)
    kalman.set_jacobian(e.m, row, VELOCITY, scale(direction_ned, -age_s))
    kalman.set_jacobian(e.m, row, ATTITUDE, by_attitude)
    kalman.set_jacobian(e.m, row, LEVER_ARM, by_lever)


@kernel
def gives_up_place(on: Fusion, miss_m: float, sigma_m: float) -> bool:
    """Whether to go to the first fix or pose, since there is no place yet or a given one fails."""
    e = on.ekf
    if not on.tentative:
        return not on.placed
    # While the velocity is unknown, any miss would pass for travel.
    blind = planar_variance(e, VELOCITY) > 1
    variance_m2 = on.given.sigma_m**2 + 1 if blind else planar_variance(e, POSITION)
    moved = miss_m**2 > GATE_SIGMAS**2 * (variance_m2 + sigma_m**2)
    if moved:
        on.moved_t = e.t
        if on.heading.given:
            heading.give_up(on.heading, e)
    return moved or blind


@kernel
def velocity_frd(e: Ekf, position_frd_m: Vector, rate_frd_rad_s: Vector, age_s: float) -> Vector:
    """Of a point of the body over the ground, a moment ago."""
    then_ned = add_scaled(take(e.x, VELOCITY), vec(e.acceleration_ned_m_s2), -age_s)
    swing = cross(rate_frd_rad_s, sub(position_frd_m, vec(e.tuning.imu_position_frd_m)))
    return add(turned(unrotate(e.c, then_ned), scale(rate_frd_rad_s, age_s)), swing)


@kernel
def velocity_jacobian(e: Ekf, row: int, direction_frd: Vector, position_frd_m: Vector) -> None:
    """Write the Jacobian of `direction · velocity_frd`."""
    m, direction_ned = e.m, rotate(e.c, direction_frd)
    by_rate = cross(direction_frd, sub(position_frd_m, vec(e.tuning.imu_position_frd_m)))
    kalman.set_jacobian(m, row, VELOCITY, direction_ned)
    kalman.set_jacobian(m, row, ATTITUDE, cross(direction_ned, vec(e.held.velocity_ned_m_s)))
    kalman.set_jacobian(m, row, GYRO_BIAS, by_rate)
    kalman.set_jacobian(m, row, GYRO_SHORT, by_rate)


@kernel
def speeding_up_frd(e: Ekf) -> Vector:
    """The rate of change of the velocity in body axes, as far as it stands clear of the noise."""
    velocity = unrotate(e.c, vec(e.held.velocity_ned_m_s))
    acceleration = unrotate(e.c, vec(e.held.acceleration_ned_m_s2))
    turning = cross(take(e.held.imu, 0), velocity)
    return add_scaled(acceleration, turning, -1.0 * (dot(acceleration, acceleration) > 0))


@kernel
def wind_ned(e: Ekf) -> Vector:
    state = e.state_of[WIND_SLOT]
    return (e.x[state], e.x[state + 1], 0.0) if state else (0.0, 0.0, 0.0)


@kernel
def report(on: Fusion, velocity_frd_m_s: Vector, position_frd_m: Vector, sideways: bool) -> bool:
    """Pass on the velocity of a point of the body, and say whether the filter can fuse it.

    With no heading it cannot, beside fixes. Without those it goes on in the axes of its own yaw.
    A sensor that measures the motion `sideways` outranks one that takes it for zero.
    """
    e = on.ekf
    doubted = on.health[on.first_signal].rejected and e.heading != UNKNOWN
    outranked = not sideways and e.t - on.heading.sideways_t < 1.0
    if not (doubted or outranked or fusion.is_excluded(on, 0)):
        on.heading.sideways_t = e.t if sideways else on.heading.sideways_t
        swing = cross(vec(e.rate_frd_rad_s), sub(vec(e.tuning.imu_position_frd_m), position_frd_m))
        heading.take_velocity(on.heading, e, on.span, add(velocity_frd_m_s, swing))
    return e.heading != UNKNOWN
