"""Strapdown navigation on the rotating Earth (thesis 3.1 and 5.76).

    p' = v,   v' = C f + g - 2 ω_ie × v,   C' = C [ω×] - [ω_ie×] C

Samples are instantaneous values. Rate and force are taken as linear between two of them, which
gives the coning term; rotating each force by its own attitude covers sculling.
"""

import math

from navigation_ekf.core.alignment.search import PLACE
from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_LAG,
    ACCEL_MATRIX,
    GYRO_BIAS,
    GYRO_MATRIX,
    POSITION,
    VELOCITY,
)
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    Quaternion,
    add,
    add_scaled,
    cross,
    dot,
    fill_matrix,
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
_SLOW_SMOOTHING_S = 0.4


@kernel
def true_rate(f: Record, gyro_frd_rad_s: Vector) -> Vector:
    """The gyro's reading less its estimated errors."""
    w, m = sub(gyro_frd_rad_s, take(f.x, GYRO_BIAS)), GYRO_MATRIX
    return sub(w, (dot(take(f.x, m), w), dot(take(f.x, m + 3), w), dot(take(f.x, m + 6), w)))


@kernel
def true_force(f: Record, accel_frd_m_s2: Vector) -> Vector:
    """The accelerometer's reading less its estimated errors.

    The matrix acts on the change since the start, so that the bias is the whole error there.
    """
    force = sub(accel_frd_m_s2, take(f.x, ACCEL_BIAS))
    a = sub(force, vec(f.first_force_frd_m_s2))
    xx, yy, zz = take(f.x, ACCEL_MATRIX)
    yz, xz, xy = take(f.x, ACCEL_MATRIX + 3)
    return sub(force, (dot((xx, xy, xz), a), dot((xy, yy, yz), a), dot((xz, yz, zz), a)))


@kernel
def attitude(f: Record) -> Quaternion:
    return f.q[0], f.q[1], f.q[2], f.q[3]


@kernel
def set_attitude(f: Record, q: Quaternion) -> None:
    w, x, y, z = q
    k = 1 / math.sqrt(w * w + x * x + y * y + z * z)
    f.q[0], f.q[1], f.q[2], f.q[3] = w * k, x * k, y * k, z * k
    fill_matrix(f.c, attitude(f))


@kernel
def turn_attitude(f: Record, rotation_ned_rad: Vector) -> None:
    set_attitude(f, product(quaternion_of(rotation_ned_rad), attitude(f)))


@kernel
def advance(f: Record, dt: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    """Carry position, velocity and attitude from the last sample to this one."""
    earth_rate = vec(f.anchor.earth_rate_ned_rad_s)
    rate_before, rate = true_rate(f, vec(f.gyro_frd_rad_s)), true_rate(f, gyro_frd_rad_s)
    force_before, force = true_force(f, vec(f.accel_frd_m_s2)), true_force(f, accel_frd_m_s2)
    mean_rate = scale(add(rate_before, rate), 0.5)
    earth_rate_frd = unrotate(f.c, earth_rate)
    turn = scale(sub(mean_rate, earth_rate_frd), dt)
    turn = add_scaled(turn, cross(rate_before, rate), dt * dt * (1 / 12))

    force_before = add_scaled(force_before, cross(rate_before, force_before), -f.x[ACCEL_LAG])
    force = add_scaled(force, cross(rate, force), -f.x[ACCEL_LAG])
    force_before_ned = rotate(f.c, force_before)
    set_attitude(f, product(attitude(f), quaternion_of(turn)))
    force_ned = scale(add(force_before_ned, rotate(f.c, force)), 0.5)

    position, velocity = take(f.x, POSITION), take(f.x, VELOCITY)
    acceleration = add(force_ned, earth.gravity_ned(f.anchor, position))
    acceleration = add_scaled(acceleration, cross(earth_rate, velocity), -2.0)
    quick, slow = min(dt * (1 / _SMOOTHING_S), 1.0), min(dt * (1 / _SLOW_SMOOTHING_S), 1.0)
    for i in range(3):
        f.x[POSITION + i] += (velocity[i] + 0.5 * acceleration[i] * dt) * dt
        f.x[VELOCITY + i] += acceleration[i] * dt
        f.acceleration_ned_m_s2[i] += quick * (acceleration[i] - f.acceleration_ned_m_s2[i])
        f.slow_acceleration_ned_m_s2[i] += slow * (
            acceleration[i] - f.slow_acceleration_ned_m_s2[i]
        )
    put(f.rate_frd_rad_s, sub(rate, earth_rate_frd))
    put(f.step_rate_frd_rad_s, mean_rate)
    put(f.step_force_frd_m_s2, scale(add(force_before, force), 0.5))
    put(f.step_force_ned_m_s2, force_ned)


@kernel
def move_anchor(f: Record) -> None:
    """Move the navigation frame to the vehicle. The turn is too small to matter to P."""
    position = take(f.x, POSITION)
    turn = scale(earth.frame_turn_ned(f.anchor, position), -1.0)
    velocity = turned(take(f.x, VELOCITY), turn)
    turn_attitude(f, turn)
    earth.place_anchor(f.anchor, earth.to_geodetic(f.anchor, position))
    f.search.x[PLACE] -= complex(position[0], position[1])
    for i in range(3):
        f.x[POSITION + i] = 0.0
        f.x[VELOCITY + i] = velocity[i]
