"""Poses in a frame of their own, as from lidar or visual odometry.

Only the step from one pose to the next is used, as a velocity and a rate in the sensor's axes. So
it does not matter how that frame is turned or tilted, how it drifts, or that it starts again, which
costs one step.
"""

import math

from navigation_ekf.core.aids import gate, mounted, standstill
from navigation_ekf.core.aids.declaration import INVALID, USABLE, Aid, Sensor, Signal
from navigation_ekf.core.aids.fusion import DIRECTION, Fusion
from navigation_ekf.core.aids.mounted import Mounting
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import true_rate
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    conjugate,
    cross,
    dot,
    norm,
    product,
    put,
    rotate,
    rotation_of,
    scale,
    spun,
    sub,
    take,
    turned,
    unpacked,
    unrotate,
    vec,
)
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

_TITLE = "the external odometry"
_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.29, 2.0
_FARTHEST_M = 1e8
_STAMP_JITTER_S = 0.003
_TURN_WALK_RAD = 0.003  # per √s
_SHARE_OF_TURN = 0.05  # mostly of timing


class Odometry(Struct):
    mounting: Mounting
    variance_m2_s2: float
    # At the last pose.
    taken_t: float = -math.inf
    pose: Array = floats(6)
    angle_frd_rad: Array = floats(3)  # the IMU's integrals
    way_ned_m: Array = floats(3)


def _configure(own: Odometry, s: Values, priors: Priors) -> None:
    mounted.configure(own.mounting, "odometry", s, priors)
    own.variance_m2_s2 = s["odometry.sigma"] ** 2


@kernel
def _check(values: Array) -> int:
    return USABLE if norm(vec(values)) < _FARTHEST_M and norm(take(values, 3)) < 2 else INVALID


@kernel
def _step(own: Odometry, values: Array) -> tuple[Vector, Vector]:
    """The way and the turn since the last pose, in the sensor's axes half-way."""
    back = conjugate(unpacked(take(own.pose, 3)))
    turn = rotation_of(product(back, unpacked(take(values, 3))))
    way = spun(sub(vec(values), vec(own.pose)), back)
    for i in range(6):
        own.pose[i] = values[i]
    return turned(way, scale(turn, -0.5)), turn


@kernel
def fuse(own: Odometry, on: Fusion, values: Array) -> None:
    e, m = on.ekf, on.ekf.m
    step_s = e.t - on.age_s - own.taken_t
    if abs(step_s) < _SHORTEST_STEP_S:
        return
    own.taken_t = e.t - on.age_s
    way_m, turn_rad = _step(own, values)
    # The IMU's means over the very same time, since a gait or a swell is far from linear in it.
    speeding = vec(e.speeding_ned_m_s)
    angle = add_scaled(vec(e.imu_integral), vec(e.imu), -on.age_s)
    way_ned_m = add_scaled(vec(e.way_ned_m), speeding, -on.age_s)
    gyro = scale(sub(angle, vec(own.angle_frd_rad)), 1 / step_s)
    since = add_scaled(speeding, sub(way_ned_m, vec(own.way_ned_m)), -1 / step_s)
    put(own.angle_frd_rad, angle)
    put(own.way_ned_m, way_ned_m)
    if not 0 < step_s < _LONGEST_STEP_S:
        return
    velocity, rate = scale(way_m, 1 / step_s), true_rate(e, gyro)
    back = add_scaled(scale(rate, step_s / 2), vec(e.rate_frd_rad_s), on.age_s)
    then_ned = sub(take(e.x, VELOCITY), since)
    arm = sub(vec(own.mounting.position_frd_m), vec(e.tuning.imu_position_frd_m))
    predicted = add(turned(unrotate(e.c, then_ned), back), cross(rate, arm))
    sigma = math.sqrt(
        own.variance_m2_s2 + (_STAMP_JITTER_S / step_s) ** 2 * dot(velocity, velocity)
    )
    mounted.fuse(own.mounting, on, velocity, (sigma, sigma, sigma), predicted)
    if not (on.health[on.first_signal].rejected or on.held_s):
        # The gyros' bias, which with no fixes nothing else shows on the move.
        standstill.rate_model(e, gyro)
        seen = rotate(own.mounting.c_body_sensor, scale(turn_rad, 1 / step_s))
        for i in range(3):
            m.residual[i] -= seen[i]
            walk_psd = on.noise.q.white_psd[i] + _TURN_WALK_RAD**2 * gate.noise_ratio(on, 1)
            m.variance[i] = walk_psd / step_s + _SHARE_OF_TURN**2 * dot(seen, seen)
        gate.fuse(on, 1, 3, gate.NOTHING)


_SIGMA = P(
    "odometry.sigma",
    "number",
    0.05,
    "m/s",
    "Least noise of the velocity between two poses.",
    1e-4,
    10,
)
AID = Aid(
    "odometry",
    Odometry,
    (mounted.SIGNAL, Signal(DIRECTION, repeats=True)),
    _configure,
    (_SIGMA, *mounted.parameters("odometry", "the odometry's sensor")),
    sensor=Sensor(Kind.ODOMETRY, _check, starts=True),
    fuse=fuse,
    title=_TITLE,
    alerts=mounted.alerts("odometry", _TITLE),
)
