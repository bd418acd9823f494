"""Strapdown navigation on the rotating Earth (thesis 3.1 and 5.76).

    p' = v,   v' = C f + g - 2 ω_ie × v,   C' = C [ω×] - [ω_ie×] C

Samples are instantaneous values. Rate and force are taken as linear between two of them, which
gives the coning term; rotating each force by its own attitude covers sculling.
"""

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import (
    Estimate,
    Interval,
    attitude,
    set_attitude,
    true_force,
    true_rate,
    turn_attitude,
)
from navigation_ekf.core.ekf.layout import (
    ACCEL_LAG,
    POSITION,
    VELOCITY,
)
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
from navigation_ekf.core.samples import Array, Vector

_SMOOTHING_S = 0.05
_SLOW_SMOOTHING_S = 0.4


@kernel
def advance(e: Estimate, dt: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    """Carry position, velocity and attitude from the last sample to this one."""
    earth_rate = vec(e.anchor.earth_rate_ned_rad_s)
    rate_before, rate = true_rate(e, vec(e.gyro_frd_rad_s)), true_rate(e, gyro_frd_rad_s)
    force_before, force = true_force(e, vec(e.accel_frd_m_s2)), true_force(e, accel_frd_m_s2)
    mean_rate = scale(add(rate_before, rate), 0.5)
    earth_rate_frd = unrotate(e.c, earth_rate)
    turn = scale(sub(mean_rate, earth_rate_frd), dt)
    turn = add_scaled(turn, cross(rate_before, rate), dt * dt * (1 / 12))

    force_before = add_scaled(force_before, cross(rate_before, force_before), -e.x[ACCEL_LAG])
    force = add_scaled(force, cross(rate, force), -e.x[ACCEL_LAG])
    force_before_ned = rotate(e.c, force_before)
    set_attitude(e, product(attitude(e), quaternion_of(turn)))
    force_ned = scale(add(force_before_ned, rotate(e.c, force)), 0.5)

    position, velocity = take(e.x, POSITION), take(e.x, VELOCITY)
    acceleration = add(force_ned, earth.gravity_ned(e.anchor, position))
    acceleration = add_scaled(acceleration, cross(earth_rate, velocity), -2.0)
    quick, slow = min(dt * (1 / _SMOOTHING_S), 1.0), min(dt * (1 / _SLOW_SMOOTHING_S), 1.0)
    for i in range(3):
        step_m = (velocity[i] + 0.5 * acceleration[i] * dt) * dt
        e.x[POSITION + i] += step_m
        e.travel_ned_m[i] += step_m
        e.x[VELOCITY + i] += acceleration[i] * dt
        e.acceleration_ned_m_s2[i] += quick * (acceleration[i] - e.acceleration_ned_m_s2[i])
        e.slow_acceleration_ned_m_s2[i] += slow * (
            acceleration[i] - e.slow_acceleration_ned_m_s2[i]
        )
    put(e.rate_frd_rad_s, sub(rate, earth_rate_frd))
    _extend(e.interval, dt, mean_rate, scale(add(force_before, force), 0.5), force_ned, e.c)
    for i in range(3):
        e.imu_integral[i] += (e.gyro_frd_rad_s[i] + gyro_frd_rad_s[i]) * dt / 2
        e.imu_integral[3 + i] += (e.accel_frd_m_s2[i] + accel_frd_m_s2[i]) * dt / 2


@kernel
def _extend(
    interval: Interval, dt: float, rate_frd: Vector, force_frd: Vector, force_ned: Vector, c: Array
) -> None:
    interval.duration_s += dt
    for n in range(3):
        interval.force_ned[n] += force_ned[n] * dt
        interval.rate_frd[n] += rate_frd[n] * dt
        interval.force_frd[n] += force_frd[n] * dt
        for i in range(3):
            interval.c[n, i] += c[n, i] * dt


@kernel
def clear(interval: Interval) -> None:
    interval.duration_s = 0.0
    for n in range(3):
        interval.force_ned[n] = interval.rate_frd[n] = interval.force_frd[n] = 0.0
        for i in range(3):
            interval.c[n, i] = 0.0


@kernel
def move_anchor(e: Estimate) -> None:
    """Move the navigation frame to the vehicle. The turn is too small to matter to P."""
    position = take(e.x, POSITION)
    turn = scale(earth.frame_turn_ned(e.anchor, position), -1.0)
    velocity = turned(take(e.x, VELOCITY), turn)
    turn_attitude(e, turn)
    earth.place_anchor(e.anchor, earth.to_geodetic(e.anchor, position))
    for i in range(3):
        e.x[POSITION + i] = 0.0
        e.x[VELOCITY + i] = velocity[i]
