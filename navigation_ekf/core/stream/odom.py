"""The `odom` frame of REP 105: it drifts, but the pose in it never jumps.

The body's velocity and rate are integrated, so that corrections of position and yaw move the frame
and not the vehicle in it. A vehicle that stands is held. Roll and pitch stay the filter's, which
keeps the frame level. It starts at the vehicle, with the axes that the filter then has, and
outlasts a restart. Its covariance is that of the motion since then.
"""

import math

from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import UNKNOWN, attitude, planar_variance, speed_m_s
from navigation_ekf.core.ekf.layout import GYRO_BIAS, VELOCITY
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    column,
    conjugate,
    cross,
    dot,
    norm,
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
from navigation_ekf.core.stream.output import Output
from navigation_ekf.core.structs import Struct, floats

LONGEST_STEP_S = 1.0
"""Across a longer gap, or a step back in time, the motion is unknown and the pose is held."""
_STANDING_M_S = 0.15  # below this, wheels that stand are believed before the filter
_VELOCITY_LASTS_S, _BIAS_LASTS_S = 5.0, 50.0


class Odom(Struct):
    t: float = math.nan
    position_m: Array = floats(3)
    q: Array = floats(4)  # q_odom_frd
    half_turn: complex = 1 + 0j  # w + iz of the quaternion from the filter's axes to these
    velocity_m_s: Array = floats(3)
    rate_frd_rad_s: Array = floats(3)
    # From the published lane.
    stands: bool
    at_rest: bool
    rolls: bool  # on wheels that do not strafe
    by_sensor: bool  # with no heading, the filter's velocity is not in the axes of its yaw
    sensed_frd_m_s: Array = floats(3)
    reviewed_t: float = math.nan
    age_s: float
    variance_m2: Array = floats(2)  # horizontal and vertical, by errors of the velocity
    yaw_variance: float
    lever_m: complex  # the way, weighted by the sigma of yaw at the time


@kernel
def review(odom: Odom, out: Output, on: Fusion) -> None:
    """Take from the published lane how to move, and how well that is known."""
    e, h = on.ekf, on.heading
    dt, odom.reviewed_t = e.t - odom.reviewed_t, e.t
    sensed = heading.has_velocity(h, e.t)
    odom.by_sensor, odom.at_rest = sensed and e.heading == UNKNOWN, on.noise.at_rest
    unsure = e.P[VELOCITY + 2, VELOCITY + 2] > _STANDING_M_S**2 and odom.age_s < _VELOCITY_LASTS_S
    slow = odom.by_sensor or unsure or norm(take(e.x, VELOCITY)) < _STANDING_M_S
    odom.stands = odom.at_rest or (sensed and on.wheels_stand and slow)
    odom.rolls = sensed and on.cannot_strafe and e.t - on.sideways_t > 1
    put(odom.sensed_frd_m_s, vec(h.velocity_frd_m_s))
    if 0 < dt < 10 and not odom.at_rest:
        odom.age_s += dt
        drift = 2 * out.variance[GYRO_BIAS + 2] * min(odom.age_s, _BIAS_LASTS_S)
        # The gyros' bias is corrected by whatever holds the heading.
        odom.yaw_variance += (on.noise.q.white_psd[2] + drift) * dt
        odom.lever_m += planar(vec(odom.velocity_m_s)) * math.sqrt(odom.yaw_variance) * dt
        lasts_s = 2 * min(odom.age_s, _VELOCITY_LASTS_S) * dt * (not odom.stands)
        blind = speed_m_s(e) ** 2 * (e.heading == UNKNOWN and not sensed)
        # At the start the velocity is unknown only until the first sensor has spoken.
        most = 1e4 if odom.age_s > 2 else 1.0
        odom.variance_m2[0] += (min(planar_variance(e, VELOCITY) / 2, most) + blind) * lasts_s
        odom.variance_m2[1] += min(e.P[VELOCITY + 2, VELOCITY + 2], most) * lasts_s


@kernel
def _velocity_ned_m_s(odom: Odom, out: Output) -> Vector:
    """Of the body origin, in the axes of the filter's yaw."""
    now = out.now
    if odom.stands:
        return ZERO
    velocity = rotate(now.c, vec(odom.sensed_frd_m_s)) if odom.by_sensor else take(now.x, VELOCITY)
    swing = cross(vec(now.rate_frd_rad_s), vec(out.imu_offset_frd_m))
    velocity, right = sub(velocity, rotate(now.c, swing)), column(now.c, 1)
    slide_m_s = dot(velocity, right)
    # A slide that is slow, and not from a turn, is the filter's drift and none of the wheels'.
    drift = odom.rolls and abs(slide_m_s) < _STANDING_M_S and abs(now.rate_frd_rad_s[2]) < 0.05
    return add_scaled(velocity, right, -slide_m_s * drift)


@kernel
def follow(odom: Odom, out: Output, map_yaw_rad: float) -> None:
    """Take the output's motion at the next IMU sample."""
    q, t, rate = attitude(out.now), out.now.t, vec(out.now.rate_frd_rad_s)
    dt = t - odom.t if 0 < t - odom.t <= LONGEST_STEP_S else 0.0
    if math.isnan(odom.t):
        odom.half_turn = complex(math.cos(map_yaw_rad / 2), math.sin(map_yaw_rad / 2))
    else:
        # A start from rest is seen before the lane has looked.
        turns = not odom.at_rest or abs(rate[2]) > 0.02
        turn = quaternion_of(scale(add(vec(odom.rate_frd_rad_s), rate), dt / 2 * turns))
        by_gyros = product((odom.q[0], odom.q[1], odom.q[2], odom.q[3]), turn)
        # The turn about the vertical that comes nearest to that, at any attitude.
        w, _, _, z = product(by_gyros, conjugate(q))
        if w or z:
            odom.half_turn = complex(w, z) * (1 / math.sqrt(w * w + z * z))
    half, velocity = odom.half_turn, _velocity_ned_m_s(odom, out)
    odom.q[0], odom.q[1], odom.q[2], odom.q[3] = product((half.real, 0.0, 0.0, half.imag), q)
    level = half * half * planar(velocity)
    velocity = level.real, level.imag, velocity[2]
    twice = add(vec(odom.velocity_m_s), velocity)
    put(odom.position_m, add_scaled(vec(odom.position_m), twice, dt / 2))
    put(odom.velocity_m_s, velocity)
    put(odom.rate_frd_rad_s, rate)
    odom.t = t


@kernel
def move_into(odom: Odom, out: Output, values: Array, covariances: Array) -> None:
    """Change what `output.write_pose` wrote."""
    pose, velocity = covariances[0], unrotate(out.now.c, _velocity_ned_m_s(odom, out))
    tilt = (pose[3, 3] + pose[4, 4]) / 2
    for i in range(6):
        for j in range(6):
            pose[i, j] = 0.0
    across = -odom.lever_m.imag, odom.lever_m.real
    for i in range(2):
        pose[i, i], pose[3 + i, 3 + i] = odom.variance_m2[0] + 1e-6, tilt
        for j in range(2):
            pose[i, j] += across[i] * across[j]
    pose[2, 2], pose[5, 5] = odom.variance_m2[1] + 1e-6, odom.yaw_variance + 1e-8
    for i in range(3):
        values[i], values[7 + i] = odom.position_m[i], velocity[i]
    for i in range(4):
        values[3 + i] = odom.q[i]
