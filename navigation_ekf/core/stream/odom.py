"""The `odom` frame of REP 105: it drifts, but the pose in it never jumps.

The body's velocity and rate are integrated, so that corrections of position and yaw move the frame
and not the vehicle in it. Roll and pitch stay the filter's, which keeps the frame level. It starts
at the vehicle, with the axes that the filter then has, and outlasts a restart.
"""

import math

from navigation_ekf.core.aids.contract import Fusion
from navigation_ekf.core.alignment import track
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import attitude
from navigation_ekf.core.ekf.layout import POSITION, VELOCITY
from navigation_ekf.core.geometry.algebra import (
    add,
    planar,
    product,
    put,
    quaternion_of,
    rotate,
    scale,
    sub,
    take,
    unrotate,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.stream import output
from navigation_ekf.core.structs import Struct, floats

LONGEST_STEP_S = 1.0
"""Across a longer gap, or a step back in time, the motion is unknown and the pose is held."""


class Odom(Struct):
    t: float = math.nan
    position_m: Array = floats(3)
    q: Array = floats(4)  # q_odom_frd
    half_turn: complex = 1 + 0j  # w + iz of the quaternion from the filter's axes to these
    velocity_m_s: Array = floats(3)
    rate_frd_rad_s: Array = floats(3)
    left_out_m: Array = floats(3)  # the filter's corrections
    # The filter's last position, and the latitude of the anchor that it is from.
    filter_m: Array = floats(3)
    anchor_lat_rad: float


@kernel
def _yawed(turn: complex, v: Vector) -> Vector:
    turned_v = turn * planar(v)
    return turned_v.real, turned_v.imag, v[2]


@kernel
def _velocity_ned_m_s(on: Fusion) -> Vector:
    """Of the body origin, in the axes of the filter's yaw, which without a heading GNSS is not."""
    ekf, by_sensors = on.ekf, on.heading.track
    velocity = take(ekf.x, VELOCITY)
    if not (ekf.heading_known or ekf.in_own_frame) and track.has_velocity(by_sensors, ekf.t):
        velocity = rotate(ekf.c, vec(by_sensors.velocity_frd_m_s))
    return sub(velocity, output.imu_offsets_ned(ekf)[1])


@kernel
def follow(odom: Odom, on: Fusion, stamp: float) -> None:
    """Take the filter's estimate at the next IMU sample."""
    ekf, q = on.ekf, attitude(on.ekf)
    dt = stamp - odom.t if 0 < stamp - odom.t <= LONGEST_STEP_S else 0.0
    if not math.isnan(odom.t):
        turn = quaternion_of(scale(add(vec(odom.rate_frd_rad_s), vec(ekf.rate_frd_rad_s)), dt / 2))
        by_gyros = product((odom.q[0], odom.q[1], odom.q[2], odom.q[3]), turn)
        # The turn about the vertical that comes nearest to that, at any attitude.
        w, _, _, z = product(by_gyros, (q[0], -q[1], -q[2], -q[3]))
        if w or z:
            odom.half_turn = complex(w, z) * (1 / math.sqrt(w * w + z * z))
    half = odom.half_turn
    odom.q[0], odom.q[1], odom.q[2], odom.q[3] = product((half.real, 0.0, 0.0, half.imag), q)
    velocity = _yawed(half * half, _velocity_ned_m_s(on))
    step_m = scale(add(vec(odom.velocity_m_s), velocity), dt / 2)
    put(odom.position_m, add(vec(odom.position_m), step_m))
    filter_m = sub(take(ekf.x, POSITION), output.imu_offsets_ned(ekf)[0])
    if ekf.anchor.lat_rad == odom.anchor_lat_rad:
        missed_m = sub(_yawed(half * half, sub(filter_m, vec(odom.filter_m))), step_m)
        put(odom.left_out_m, add(vec(odom.left_out_m), missed_m))
    put(odom.filter_m, filter_m)
    put(odom.velocity_m_s, velocity)
    put(odom.rate_frd_rad_s, vec(ekf.rate_frd_rad_s))
    odom.t, odom.anchor_lat_rad = stamp, ekf.anchor.lat_rad


@kernel
def move_into(odom: Odom, on: Fusion, values: Array, covariances: Array) -> None:
    """Change what `output.write_pose` wrote. The corrections left out add to the covariance."""
    pose, turn = covariances[0], odom.half_turn * odom.half_turn
    for first in (0, 3):
        for j in range(6):
            pose[first, j], pose[first + 1, j], _ = _yawed(
                turn, (pose[first, j], pose[first + 1, j], 0.0)
            )
        for j in range(6):
            pose[j, first], pose[j, first + 1], _ = _yawed(
                turn, (pose[j, first], pose[j, first + 1], 0.0)
            )
    velocity = unrotate(on.ekf.c, _velocity_ned_m_s(on))
    for i in range(3):
        values[i], values[7 + i] = odom.position_m[i], velocity[i]
        pose[i, i] += odom.left_out_m[i] ** 2
    for i in range(4):
        values[3 + i] = odom.q[i]
    pose[5, 5] += math.atan2(turn.imag, turn.real) ** 2
