"""Poses in a frame of their own, as from lidar or visual odometry.

Only the step from one pose to the next is used, as a velocity and a rate in the sensor's axes. So
it does not matter how that frame is turned or tilted, how it drifts, or that it starts again, which
costs one step.
"""

import math

from navigation_ekf.core.aids import contract, mounted, standstill
from navigation_ekf.core.aids.contract import Fusion, Mark, Tally
from navigation_ekf.core.aids.declaration import INVALID, USABLE, Aid, Sensor
from navigation_ekf.core.aids.mounted import Mounting
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import true_force, true_rate
from navigation_ekf.core.ekf.tuning import Priors
from navigation_ekf.core.geometry.algebra import (
    add,
    dot,
    norm,
    product,
    put,
    rotate,
    rotation_of,
    scale,
    sub,
    take,
    turned,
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
    taken_t: float = -math.inf
    position_m: Array = floats(3)
    q: Array = floats(4)
    mark: Mark


def _configure(own: Odometry, s: Values, priors: Priors) -> None:
    mounted.configure(own.mounting, "odometry", s, priors)
    own.variance_m2_s2 = s["odometry.sigma"] ** 2


@kernel
def _check(position_m: Vector) -> int:
    return USABLE if norm(position_m) < _FARTHEST_M else INVALID


@kernel
def _step(own: Odometry, values: Array) -> tuple[Vector, Vector]:
    """The way and the turn since the last pose, in the sensor's axes half-way."""
    x, y, z = take(values, 3)
    q = (math.sqrt(max(1 - x * x - y * y - z * z, 0.0)), x, y, z)
    back = (own.q[0], -own.q[1], -own.q[2], -own.q[3])
    turn = rotation_of(product(back, q))
    way = turned(sub(take(values, 0), vec(own.position_m)), rotation_of(back))
    put(own.position_m, take(values, 0))
    own.q[0], own.q[1], own.q[2], own.q[3] = q
    return turned(way, scale(turn, -0.5)), turn


@kernel
def _fuse_rate(
    own: Odometry, aid: Tally, on: Fusion, gyro: Vector, rate: Vector, step_s: float
) -> None:
    """The gyros' bias, which with no fixes nothing else shows on the move."""
    ekf, m = on.ekf, on.ekf.m
    standstill.rate_model(ekf, gyro)
    put(m.residual, sub(vec(m.residual), rotate(own.mounting.c_body_sensor, rate)))
    for i in range(3):
        walk_psd = ekf.noise.gyro_psd[i] + _TURN_WALK_RAD**2 * aid.noise_ratio
        m.variance[i] = walk_psd / step_s + _SHARE_OF_TURN**2 * dot(rate, rate)
    kalman.predict(ekf.P, m)
    if kalman.distance_squared(m, 0, 3) < contract.GATE_SIGMAS**2:
        contract.update(on)


@kernel
def fuse(own: Odometry, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf = on.ekf
    step_s = ekf.t - age_s - own.taken_t
    if abs(step_s) < _SHORTEST_STEP_S or not norm(take(values, 3)) < 1.001:
        return
    own.taken_t = ekf.t - age_s
    way_m, turn_rad = _step(own, values)
    gyro, accel = contract.means_since(ekf, own.mark)
    if not 0 < step_s < _LONGEST_STEP_S:
        return
    contract.arrive(aid, ekf.t)
    velocity, rate = scale(way_m, 1 / step_s), true_rate(ekf, gyro)
    force_ned = rotate(ekf.c, turned(true_force(ekf, accel), scale(rate, -step_s / 2)))
    acceleration = add(force_ned, (0.0, 0.0, ekf.anchor.gravity_m_s2))
    sigma = math.sqrt(
        own.variance_m2_s2 + (_STAMP_JITTER_S / step_s) ** 2 * dot(velocity, velocity)
    )
    rejected = aid.rejected
    mounted.fuse(
        own.mounting,
        aid,
        on,
        velocity,
        (sigma, sigma, sigma),
        rate,
        acceleration,
        age_s + step_s / 2,
    )
    if aid.rejected == rejected and not aid.held_s:
        _fuse_rate(own, aid, on, gyro, scale(turn_rad, 1 / step_s), step_s)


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
    _configure,
    (_SIGMA, *mounted.parameters("odometry", "the odometry's sensor")),
    rarity=2,
    sensor=Sensor(Kind.ODOMETRY, _check, needs_no_sky=True),
    fuse=fuse,
    rejecting_after_s=5.0,
    outvotes_imu_after_s=mounted.TIMEOUT_S,
    title=_TITLE,
    alerts=mounted.alerts("odometry", _TITLE),
)
