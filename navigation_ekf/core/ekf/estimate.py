"""The estimate and its covariance, with what follows from them alone."""

import math

import numpy as np

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ACCEL_MATRIX,
    ACCEL_SHORT,
    ATTITUDE,
    FIXED_STATES,
    GYRO_BIAS,
    GYRO_MATRIX,
    GYRO_SHORT,
    LEVER_ARM,
    STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.ekf.priors import Tuning
from navigation_ekf.core.geometry.algebra import (
    Quaternion,
    add,
    dot,
    fill_matrix,
    horizontal,
    product,
    quaternion_of,
    scale,
    sub,
    take,
    vec,
)
from navigation_ekf.core.geometry.earth import Anchor
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Flags, Struct, floats, several

UNKNOWN, OWN_FRAME, KNOWN = range(3)
"""The states of the heading. While it is unknown, yaw is left out of P. With neither a heading nor
fixes, a sensor of the vehicle's own velocity carries the filter on in the axes of its own yaw."""

COARSE_RAD = 0.1
"""Beyond this sigma a known heading is coarse, and the linear model too rough to calibrate by."""


class Motion(Struct):
    """All that the strapdown step reads and changes."""

    t: float = -math.inf
    anchor: Anchor
    q: Array = floats(4)  # q_ned_frd
    c: Array = floats(3, 3)  # the same as a matrix
    imu: Array = floats(6)  # the last sample: the gyros, then the accelerometers
    imu_integral: Array = floats(6)
    first_force_frd_m_s2: Array = floats(3)
    rate_frd_rad_s: Array = floats(3)  # against the Earth, free of estimated errors
    acceleration_ned_m_s2: Array = floats(3)
    speeding_ned_m_s: Array = floats(3)  # the integral of that, which no correction moves
    way_ned_m: Array = floats(3)  # and the integral of that
    x: Array = floats(STATES)  # position is the IMU's, and the places of the attitude are unused


class Mark(Struct):
    """The IMU's running integrals at some moment, from which its means since then follow."""

    t: float = -math.inf
    integral: Array = floats(6)


class Held(Struct):
    """The motion that Jacobians are evaluated at; see `linearisation`."""

    velocity_ned_m_s: Array = floats(3)
    acceleration_ned_m_s2: Array = floats(3)
    c: Array = floats(3, 3)
    imu: Array = floats(6)  # the rate, then the force
    smooth: Array = floats(6)
    energy: Array = floats(6)  # fading squares of the quick parts of rate and acceleration
    lively: Array = floats(6)  # the shares by which those stand clear of the vibration
    rate_frd_rad_s: Array = floats(3)  # at the end of the interval


class Measurement(Struct):
    residual: Array = floats(3)  # measured minus predicted; NaN in a row that is not measured
    variance: Array = floats(3)  # the diagonal of R
    used: Flags = several(np.uint8, 3)
    S: Array = floats(3, 3)
    L: Array = floats(3, 3)  # Cholesky factor of S
    whitened: Array = floats(3)
    H: Array = floats(3, STATES)
    HP: Array = floats(3, STATES)
    root: Array = floats(3, STATES)  # L⁻¹ H P
    learned: Array = floats(3, STATES)  # the same, with zeros for the states only considered
    correction: Array = floats(STATES)
    removed: Array = floats(STATES)  # from each state's variance


class Ekf(Motion):
    running: bool
    start_t: float
    heading: int
    heading_t: float = -math.inf  # when it was last set
    field_ned_t: Array = floats(3)  # the Earth's; zero until it is known
    held: Held
    turned_ned_rad: Array = floats(3)  # the sum of the attitude's corrections
    resets: int
    reset_reason: int
    states: int = FIXED_STATES  # in use
    width: int  # the same, rounded up to whole vector registers
    slot_of: Flags = several(np.uint8, STATES)
    state_of: Flags = several(np.uint8, STATES)  # by slot; zero until it is in use
    tuning: Tuning
    # A snapshot ends with the rows of P that are in use.
    P: Array = floats(STATES, STATES)
    m: Measurement
    # Since the smoother last looked.
    corrected: Array = floats(STATES)
    forgotten: Flags = several(np.uint8, STATES)


@kernel
def true_rate(e: Motion, gyro_frd_rad_s: Vector) -> Vector:
    """The gyro's reading less its estimated errors."""
    w, m = sub(gyro_frd_rad_s, add(take(e.x, GYRO_BIAS), take(e.x, GYRO_SHORT))), GYRO_MATRIX
    return sub(w, (dot(take(e.x, m), w), dot(take(e.x, m + 3), w), dot(take(e.x, m + 6), w)))


@kernel
def true_force(e: Motion, accel_frd_m_s2: Vector) -> Vector:
    """The accelerometer's reading less its estimated errors.

    The matrix acts on the change since the start, so that the bias is the whole error there.
    """
    force = sub(accel_frd_m_s2, add(take(e.x, ACCEL_BIAS), take(e.x, ACCEL_SHORT)))
    a = sub(force, vec(e.first_force_frd_m_s2))
    xx, yy, zz = take(e.x, ACCEL_MATRIX)
    yz, xz, xy = take(e.x, ACCEL_MATRIX + 3)
    return sub(force, (dot((xx, xy, xz), a), dot((xy, yy, yz), a), dot((xz, yz, zz), a)))


@kernel
def attitude(e: Motion) -> Quaternion:
    return e.q[0], e.q[1], e.q[2], e.q[3]


@kernel
def set_attitude(e: Motion, q: Quaternion) -> None:
    w, x, y, z = q
    k = 1 / math.sqrt(w * w + x * x + y * y + z * z)
    e.q[0], e.q[1], e.q[2], e.q[3] = w * k, x * k, y * k, z * k
    fill_matrix(e.c, attitude(e))


@kernel
def turn_attitude(e: Motion, rotation_ned_rad: Vector) -> None:
    set_attitude(e, product(quaternion_of(rotation_ned_rad), attitude(e)))


@kernel
def attitude_before(e: Ekf, age_s: float) -> Quaternion:
    return product(attitude(e), quaternion_of(scale(vec(e.rate_frd_rad_s), -age_s)))


@kernel
def yaw_rad(e: Ekf) -> float:
    return math.atan2(e.c[1, 0], e.c[0, 0])


@kernel
def speed_m_s(e: Ekf) -> float:
    return horizontal(take(e.x, VELOCITY))


@kernel
def lever_arm_frd(e: Ekf) -> Vector:
    """From the IMU to the antenna."""
    return add(vec(e.tuning.lever_arm_frd_m), take(e.x, LEVER_ARM))


@kernel
def planar_variance(e: Ekf, state: int) -> float:
    """Of the north and east parts of a vector together."""
    return float(e.P[state, state] + e.P[state + 1, state + 1])


@kernel
def attitude_variance(e: Ekf) -> float:
    return planar_variance(e, ATTITUDE) + float(e.P[YAW, YAW])


@kernel
def is_settled(e: Ekf) -> bool:
    """Whether the attitude is known well enough for the linear model."""
    return bool(e.heading != UNKNOWN and attitude_variance(e) < COARSE_RAD**2)


@kernel
def since_s(e: Ekf, mark: Mark) -> float:
    """A mark that was never set stands at the start."""
    return e.t - max(mark.t, e.start_t)


@kernel
def means_since(e: Ekf, mark: Mark) -> tuple[Vector, Vector]:
    """The mean readings of gyro and accelerometer since the mark, which then moves to now."""
    span_s, mean = since_s(e, mark), mark.integral
    for i in range(6):
        mean[i] = (e.imu_integral[i] - mean[i]) / span_s if span_s > 0 else e.imu[i]
    gyro, accel, mark.t = take(mean, 0), take(mean, 3), e.t
    for i in range(6):
        mean[i] = e.imu_integral[i]
    return gyro, accel
