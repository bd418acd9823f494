"""The estimate and its covariance, with what follows from them alone."""

import math

import numpy as np

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import lessons
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_MATRIX,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_MATRIX,
    LEVER_ARM,
    STATES,
)
from navigation_ekf.core.ekf.lessons import Lessons
from navigation_ekf.core.ekf.tuning import Tuning
from navigation_ekf.core.geometry.algebra import (
    Quaternion,
    add,
    cross,
    dot,
    fill_matrix,
    product,
    quaternion_of,
    rotate,
    sub,
    take,
    vec,
)
from navigation_ekf.core.geometry.earth import Anchor
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Flags, Struct, floats, offset_of, several


class Interval(Struct):
    """Integrals over the time since P was last propagated."""

    duration_s: float
    force_ned: Array = floats(3)
    rate_frd: Array = floats(3)
    force_frd: Array = floats(3)
    c: Array = floats(3, 3)


class Changes(Struct):
    """What has been done to the states since the smoother last looked."""

    correction: Array = floats(STATES)
    loosened: Array = floats(STATES)
    forgotten: Flags = several(np.uint8, STATES)


class Estimate(Struct):
    P: Array = floats(STATES, STATES)
    # The strapdown step changes only the fields from here up to `changes`.
    x: Array = floats(STATES)  # its attitude places are unused
    q: Array = floats(4)  # q_ned_frd
    c: Array = floats(3, 3)  # the same as a matrix
    states: int = STATES  # in use. The later ones are of sensors that have not been heard yet.
    t: float = -math.inf
    anchor: Anchor
    running: bool
    start_t: float  # of the estimate, and before that of the samples
    heading_known: bool  # else yaw is left out of P
    in_own_frame: bool  # with neither heading nor fixes, the velocity is in the axes of that yaw
    heading_set_t: float = -math.inf
    gyro_frd_rad_s: Array = floats(3)  # the last sample
    accel_frd_m_s2: Array = floats(3)
    first_force_frd_m_s2: Array = floats(3)
    imu_integral: Array = floats(6)  # of the samples as they came
    travel_ned_m: Array = floats(3)  # the integral of the velocity, which no correction moves
    rate_frd_rad_s: Array = floats(3)  # against the Earth, free of estimated errors
    acceleration_ned_m_s2: Array = floats(3)
    slow_acceleration_ned_m_s2: Array = floats(3)
    interval: Interval
    changes: Changes
    taught: Lessons  # since a state was last forgotten, for as long as a fault may go unnoticed
    tuning: Tuning


MOVING_WORDS = (offset_of(Estimate, "changes") - offset_of(Estimate, "x")) // 8


@kernel
def true_rate(e: Estimate, gyro_frd_rad_s: Vector) -> Vector:
    """The gyro's reading less its estimated errors."""
    w, m = sub(gyro_frd_rad_s, take(e.x, GYRO_BIAS)), GYRO_MATRIX
    return sub(w, (dot(take(e.x, m), w), dot(take(e.x, m + 3), w), dot(take(e.x, m + 6), w)))


@kernel
def true_force(e: Estimate, accel_frd_m_s2: Vector) -> Vector:
    """The accelerometer's reading less its estimated errors.

    The matrix acts on the change since the start, so that the bias is the whole error there.
    """
    force = sub(accel_frd_m_s2, take(e.x, ACCEL_BIAS))
    a = sub(force, vec(e.first_force_frd_m_s2))
    xx, yy, zz = take(e.x, ACCEL_MATRIX)
    yz, xz, xy = take(e.x, ACCEL_MATRIX + 3)
    return sub(force, (dot((xx, xy, xz), a), dot((xy, yy, yz), a), dot((xz, yz, zz), a)))


@kernel
def attitude(e: Estimate) -> Quaternion:
    return e.q[0], e.q[1], e.q[2], e.q[3]


@kernel
def set_attitude(e: Estimate, q: Quaternion) -> None:
    w, x, y, z = q
    k = 1 / math.sqrt(w * w + x * x + y * y + z * z)
    e.q[0], e.q[1], e.q[2], e.q[3] = w * k, x * k, y * k, z * k
    fill_matrix(e.c, attitude(e))


@kernel
def turn_attitude(e: Estimate, rotation_ned_rad: Vector) -> None:
    set_attitude(e, product(quaternion_of(rotation_ned_rad), attitude(e)))


@kernel
def lever_arm_frd(e: Estimate) -> Vector:
    """From the IMU to the antenna."""
    return add(vec(e.tuning.lever_arm_frd_m), take(e.x, LEVER_ARM))


@kernel
def swing_ned(e: Estimate) -> Vector:
    """The antenna's velocity around the IMU."""
    return rotate(e.c, cross(vec(e.rate_frd_rad_s), lever_arm_frd(e)))


@kernel
def planar_variance(e: Estimate, state: int) -> float:
    """Of the north and east parts of a vector together."""
    return float(e.P[state, state] + e.P[state + 1, state + 1])


@kernel
def tilt_variance(e: Estimate) -> float:
    return planar_variance(e, ATTITUDE)


@kernel
def forget(e: Estimate, state: int, variance: float) -> None:
    """Drop all that is known of a state but its value."""
    for j in range(STATES):
        e.P[state, j] = e.P[j, state] = 0.0
    e.P[state, state] = variance
    e.changes.forgotten[state] = True
    lessons.clear(e.taught, state)


@kernel
def loosen(e: Estimate, state: int, variance: float) -> None:
    """Allow for a jump of a state."""
    e.P[state, state] += variance
    e.changes.loosened[state] += variance
