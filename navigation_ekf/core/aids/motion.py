"""The velocity in body axes and its Jacobian, which several aids share."""

import numpy as np

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.aids.declaration import Refinement
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.ekf.estimate import forget
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, WIND
from navigation_ekf.core.geometry.algebra import (
    add,
    cross,
    horizontal,
    norm,
    put,
    rotate,
    scale,
    sub,
    take,
    unrotate,
    vec,
)
from navigation_ekf.core.samples import Vector

WIND_REFINEMENT = Refinement("wind", "wind", 0.0, np.eye(2)[::-1])
DELAY_SIGMA_S = 0.03
"""Of a sensor of velocity: drivers stamp the end of the time that they have averaged over."""
_NO_SKY_S = 2.5
_LEAP_M_S, _LEAP_M_S2 = (
    2.0,
    10.0,
)  # no vehicle changes its speed so; an encoder wraps, a SLAM restarts
_FIRST_SIGMA_M_S = 0.3


@kernel
def over_ground_frd(ekf: Ekf, rate_frd_rad_s: Vector) -> Vector:
    """Of the body origin, not of the IMU."""
    swing = cross(rate_frd_rad_s, vec(ekf.tuning.imu_position_frd_m))
    return sub(unrotate(ekf.c, take(ekf.x, VELOCITY)), swing)


@kernel
def over_ground_jacobian(ekf: Ekf, row: int, direction_frd: Vector) -> None:
    """Write the Jacobian of `direction · over_ground_frd`."""
    m, direction_ned = ekf.m, rotate(ekf.c, direction_frd)
    kalman.set_jacobian(m, row, VELOCITY, direction_ned)
    kalman.set_jacobian(m, row, ATTITUDE, cross(direction_ned, take(ekf.x, VELOCITY)))
    kalman.set_jacobian(m, row, GYRO_BIAS, cross(vec(ekf.tuning.imu_position_frd_m), direction_frd))


@kernel
def speeding_up_frd(ekf: Ekf) -> Vector:
    """The rate of change of the velocity in body axes, as far as it stands clear of the noise."""
    velocity = unrotate(ekf.c, take(ekf.x, VELOCITY))
    change = sub(
        unrotate(ekf.c, vec(ekf.slow_acceleration_ned_m_s2)), cross(take(ekf.held.imu, 0), velocity)
    )
    return scale(change, noise.motion_share(ekf.noise, ekf))


@kernel
def through_air_ned(ekf: Ekf) -> Vector:
    return sub(take(ekf.x, VELOCITY), (ekf.x[WIND], ekf.x[WIND + 1], 0.0))


@kernel
def through_air_jacobian(ekf: Ekf, row: int, direction_frd: Vector) -> None:
    """Write the Jacobian of `direction · Cᵀ through_air_ned`."""
    m, direction_ned = ekf.m, rotate(ekf.c, direction_frd)
    kalman.set_jacobian(m, row, VELOCITY, direction_ned)
    kalman.set_jacobian(m, row, ATTITUDE, cross(direction_ned, through_air_ned(ekf)))
    m.H[row, WIND], m.H[row, WIND + 1] = -direction_ned[0], -direction_ned[1]


@kernel
def report(aid: Tally, on: Fusion, velocity_frd_m_s: Vector, position_frd_m: Vector) -> bool:
    """Pass on the velocity of a point of the body, and say whether the filter can fuse it.

    With no heading it cannot, beside fixes. Without those it goes on in the axes of its own yaw.
    """
    ekf, own_track = on.ekf, on.heading.track
    leap_m_s = norm(sub(velocity_frd_m_s, vec(aid.last_m_s)))
    put(aid.last_m_s, velocity_frd_m_s)
    if leap_m_s > _LEAP_M_S + _LEAP_M_S2 * aid.interval_s:
        contract.conclude(aid, ekf.t, contract.REJECTED, 0.0)
        return False
    if contract.is_set_aside(aid, 0):
        return ekf.heading_known
    arm = sub(vec(ekf.tuning.imu_position_frd_m), position_frd_m)
    put(own_track.velocity_frd_m_s, add(velocity_frd_m_s, cross(vec(ekf.rate_frd_rad_s), arm)))
    own_track.velocity_t = ekf.t
    if not (ekf.heading_known or ekf.in_own_frame) and ekf.t - on.gnss_t > _NO_SKY_S:
        ekf.in_own_frame = True
        put(on.own_frame_from_m, vec(ekf.travel_ned_m))
        velocity = rotate(ekf.c, vec(own_track.velocity_frd_m_s))
        heading.shift(on.heading, ekf, VELOCITY, sub(velocity, take(ekf.x, VELOCITY)))
        for i in range(3):
            forget(ekf, VELOCITY + i, _FIRST_SIGMA_M_S**2)
    return ekf.heading_known or ekf.in_own_frame


@kernel
def meet_gnss(on: Fusion) -> None:
    """Come back to north and east, before a sample of the receiver is fused."""
    ekf, on.gnss_t = on.ekf, on.ekf.t
    if ekf.in_own_frame:
        way_m, speed_m_s = blind_way_m(on), horizontal(take(ekf.x, VELOCITY))
        ekf.in_own_frame = False
        for i in range(2):
            forget(ekf, POSITION + i, ekf.P[POSITION + i, POSITION + i] + 4 * way_m**2)
            forget(ekf, VELOCITY + i, ekf.P[VELOCITY + i, VELOCITY + i] + 4 * speed_m_s**2)
        heading.start_searches(on.heading, ekf)


@kernel
def blind_way_m(on: Fusion) -> float:
    """How far the vehicle has gone in a direction that is not known."""
    return horizontal(sub(vec(on.ekf.travel_ned_m), vec(on.own_frame_from_m))) * (
        on.ekf.in_own_frame and on.placed
    )
