"""The velocity in body axes and its Jacobian, which wheels and vehicle constraints share."""

from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, VELOCITY, WIND
from navigation_ekf.core.geometry.algebra import cross, rotate, sub, take, unrotate, vec
from navigation_ekf.core.samples import Vector


@kernel
def over_ground_frd(f: Record, rate_frd_rad_s: Vector) -> Vector:
    """Of the body origin, not of the IMU."""
    swing = cross(rate_frd_rad_s, vec(f.config.imu_position_frd_m))
    return sub(unrotate(f.c, take(f.x, VELOCITY)), swing)


@kernel
def over_ground_jacobian(f: Record, row: int, direction_frd: Vector) -> None:
    """Write the Jacobian of `direction · over_ground_frd`."""
    m, direction_ned = f.measurement, rotate(f.c, direction_frd)
    kalman.set_jacobian(m, row, VELOCITY, direction_ned)
    kalman.set_jacobian(m, row, ATTITUDE, cross(direction_ned, take(f.x, VELOCITY)))
    kalman.set_jacobian(m, row, GYRO_BIAS, cross(vec(f.config.imu_position_frd_m), direction_frd))


@kernel
def through_air_ned(f: Record) -> Vector:
    return sub(take(f.x, VELOCITY), (f.x[WIND], f.x[WIND + 1], 0.0))


@kernel
def through_air_jacobian(f: Record, row: int, direction_frd: Vector) -> None:
    """Write the Jacobian of `direction · Cᵀ through_air_ned`."""
    m, direction_ned = f.measurement, rotate(f.c, direction_frd)
    kalman.set_jacobian(m, row, VELOCITY, direction_ned)
    kalman.set_jacobian(m, row, ATTITUDE, cross(direction_ned, through_air_ned(f)))
    m.H[row, WIND], m.H[row, WIND + 1] = -direction_ned[0], -direction_ned[1]
