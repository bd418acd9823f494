"""Strapdown navigation on the rotating Earth (thesis 3.1 and 5.76).

    p' = v,   v' = C f + g - 2 ω_ie × v,   C' = C [ω×] - [ω_ie×] C

Samples are instantaneous values. Rate and force are taken as linear between two of them, which
gives the coning term; rotating each force by its own attitude covers sculling.
"""

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import (
    Ekf,
    Motion,
    attitude,
    set_attitude,
    true_force,
    true_rate,
    turn_attitude,
)
from navigation_ekf.core.ekf.layout import GYRO_LAG, POSITION, VELOCITY
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    cross,
    product,
    put,
    quaternion_of,
    rotate,
    scale,
    sub,
    take,
    turned,
    unrotate,
    vec,
)
from navigation_ekf.core.samples import Vector

_SMOOTHING_S = 0.05


@kernel
def hold(e: Motion, t: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    e.t = t
    for i in range(3):
        e.imu[i], e.imu[3 + i] = gyro_frd_rad_s[i], accel_frd_m_s2[i]


@kernel
def advance(e: Motion, t: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    """Carry position, velocity and attitude from the last sample to this one."""
    dt, earth_rate = t - e.t, vec(e.anchor.earth_rate_ned_rad_s)
    rate_before, rate = true_rate(e, take(e.imu, 0)), true_rate(e, gyro_frd_rad_s)
    earth_rate_frd = unrotate(e.c, earth_rate)
    turn = scale(sub(scale(add(rate_before, rate), 0.5), earth_rate_frd), dt)
    turn = add_scaled(turn, cross(rate_before, rate), dt * dt * (1 / 12))
    turn = add_scaled(turn, sub(rate, rate_before), e.x[GYRO_LAG])

    force_before_ned = rotate(e.c, true_force(e, take(e.imu, 3)))
    set_attitude(e, product(attitude(e), quaternion_of(turn)))
    force_ned = scale(add(force_before_ned, rotate(e.c, true_force(e, accel_frd_m_s2))), 0.5)

    position, velocity = take(e.x, POSITION), take(e.x, VELOCITY)
    acceleration = add(force_ned, earth.gravity_ned(e.anchor, position))
    acceleration = add_scaled(acceleration, cross(earth_rate, velocity), -2.0)
    weight = min(dt * (1 / _SMOOTHING_S), 1.0)
    for i in range(3):
        e.x[POSITION + i] += (velocity[i] + 0.5 * acceleration[i] * dt) * dt
        e.x[VELOCITY + i] += acceleration[i] * dt
        e.way_ned_m[i] += (e.speeding_ned_m_s[i] + 0.5 * acceleration[i] * dt) * dt
        e.speeding_ned_m_s[i] += acceleration[i] * dt
        e.acceleration_ned_m_s2[i] += weight * (acceleration[i] - e.acceleration_ned_m_s2[i])
        e.imu_integral[i] += (e.imu[i] + gyro_frd_rad_s[i]) * dt / 2
        e.imu_integral[3 + i] += (e.imu[3 + i] + accel_frd_m_s2[i]) * dt / 2
    put(e.rate_frd_rad_s, sub(rate, earth_rate_frd))
    hold(e, t, gyro_frd_rad_s, accel_frd_m_s2)


@kernel
def move_anchor(e: Ekf) -> None:
    """Move the navigation frame to the vehicle. The turn is too small to matter to P."""
    position = take(e.x, POSITION)
    turn = scale(earth.frame_turn_ned(e.anchor, position), -1.0)
    velocity = turned(take(e.x, VELOCITY), turn)
    turn_attitude(e, turn)
    earth.place_anchor(e.anchor, earth.to_geodetic(e.anchor, position))
    for i in range(3):
        e.x[POSITION + i] = 0.0
        e.x[VELOCITY + i] = velocity[i]
