"""The velocity in body axes and its Jacobian, which several aids share."""

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, VELOCITY, WIND
from navigation_ekf.core.geometry.algebra import cross, rotate, sub, take, unrotate, vec
from navigation_ekf.core.samples import Vector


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
def through_air_ned(ekf: Ekf) -> Vector:
    return sub(take(ekf.x, VELOCITY), (ekf.x[WIND], ekf.x[WIND + 1], 0.0))


@kernel
def through_air_jacobian(ekf: Ekf, row: int, direction_frd: Vector) -> None:
    """Write the Jacobian of `direction · Cᵀ through_air_ned`."""
    m, direction_ned = ekf.m, rotate(ekf.c, direction_frd)
    kalman.set_jacobian(m, row, VELOCITY, direction_ned)
    kalman.set_jacobian(m, row, ATTITUDE, cross(direction_ned, through_air_ned(ekf)))
    m.H[row, WIND], m.H[row, WIND + 1] = -direction_ned[0], -direction_ned[1]
