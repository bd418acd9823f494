"""GNSS velocity at the antenna (thesis 5.39): y = v + C (ω × l). Down may be missing.

After three seconds of rejection the velocity is reset to the receiver's, unless the fixes are
being fused meanwhile: then they vouch for the filter, and it is the receiver's velocity that is
wrong.
"""

import math

import numpy as np

from navigation_ekf.core.aids import contract, gnss_noise, position
from navigation_ekf.core.aids.contract import FIXES, Fusion, Tally
from navigation_ekf.core.aids.declaration import (
    FASTEST_M_S,
    INVALID,
    REJECTING,
    USABLE,
    Aid,
    Alert,
    Sensor,
)
from navigation_ekf.core.aids.gnss_noise import WhiteNoise
from navigation_ekf.core.alignment import search
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.ekf.estimate import lever_arm_frd, loosen, swing_ned
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    GYRO_MATRIX,
    LEVER_ARM,
    VELOCITY,
)
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    cross,
    dot,
    horizontal,
    planar,
    rotate,
    row,
    scale,
    take,
    unit,
    vec,
)
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.structs import Struct

TIMEOUT_S = 3.0
_LEAST_WHITE_SHARE = 0.25
_SMOOTHING_S = 0.03  # a receiver's own filter trails in a manoeuvre, and by no fixed delay
_WIDER_GATE = 2.0  # a rejected velocity lets the tilt run away, which is worse than a poor one


class Velocity(Struct):
    white: WhiteNoise
    reset_t: float = -math.inf


@kernel
def _check(velocity_m_s: Vector) -> int:
    possible = horizontal(velocity_m_s) < FASTEST_M_S and not abs(velocity_m_s[2]) >= FASTEST_M_S
    return USABLE if possible else INVALID


@kernel
def model(ekf: Ekf, antenna_ned_m_s: Vector, age_s: float) -> None:
    m = ekf.m
    kalman.begin(m, 2 if math.isnan(antenna_ned_m_s[2]) else 3)
    rate, lever, swing = vec(ekf.rate_frd_rad_s), lever_arm_frd(ekf), swing_ned(ekf)
    acceleration = add(vec(ekf.acceleration_ned_m_s2), cross(rotate(ekf.c, rate), swing))
    predicted = add_scaled(add(take(ekf.x, VELOCITY), swing), acceleration, -age_s)
    # Gyro noise in the Jacobian would pass for a turn, from which the attitude could be learned.
    # With no heading, so would the bias of the vertical gyro.
    rate = scale(take(ekf.held.imu, 0), 1.0 if ekf.heading_known else 0.0)
    swing = rotate(ekf.c, cross(rate, lever))
    for i in range(m.rows):
        m.residual[i] = antenna_ned_m_s[i] - predicted[i]
        m.H[i, VELOCITY + i], m.H[i, DELAY + 1] = 1.0, -acceleration[i]
        by_rate = cross(row(ekf.c, i), lever)
        if not ekf.heading_known:
            # With the yaw out of P, its rate would seem to show in fixes against velocities.
            down = row(ekf.held.c, 2)
            by_rate = add_scaled(by_rate, down, -dot(by_rate, down))
        kalman.set_jacobian(m, i, ATTITUDE, cross(swing, unit(i)))
        kalman.set_jacobian(m, i, GYRO_BIAS, by_rate)
        kalman.set_jacobian(m, i, LEVER_ARM, cross(row(ekf.c, i), rate))
        for j in range(3):
            kalman.set_jacobian(m, i, GYRO_MATRIX + 3 * j, scale(rate, by_rate[j]))


@kernel
def fuse(own: Velocity, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf, m, white = on.ekf, on.ekf.m, own.white
    antenna_ned_m_s, sigma_ned_m_s = take(values, 0), take(values, 3)
    age_s += ekf.x[DELAY + 1]
    contract.arrive(aid, ekf.t)
    model(ekf, antenna_ned_m_s, age_s)
    # One gyro sample's noise, through the lever arm.
    lever = lever_arm_frd(ekf)
    gyro_psd = (
        ekf.noise.vibration_psd[0] + ekf.noise.vibration_psd[1] + ekf.noise.vibration_psd[2]
    ) / 3
    jitter = gyro_psd / ekf.imu_period_s * (lever[0] ** 2 + lever[1] ** 2 + lever[2] ** 2) * 2 / 3
    for i in range(m.rows):
        white.stated_variance[i] = sigma_ned_m_s[i] * sigma_ned_m_s[i] + jitter
        m.variance[i] = white.stated_variance[i]
        if ekf.tuning.adaptive:
            m.variance[i] *= max(gnss_noise.white_ratio(white, i), _LEAST_WHITE_SHARE)
            m.variance[i] += (_SMOOTHING_S * horizontal(vec(ekf.slow_acceleration_ned_m_s2))) ** 2
    swing = planar(swing_ned(ekf))
    offset = swing - planar(vec(ekf.acceleration_ned_m_s2)) * age_s
    measured, variance = planar(antenna_ned_m_s), m.variance[0] + m.variance[1]
    search.observe(on.heading.search, ekf, search.SPEED, measured, variance, offset, age_s)
    if not ekf.heading_known:
        m.variance[0] += 2 * abs(swing) ** 2
        m.variance[1] += 2 * abs(swing) ** 2

    outcome = contract.FUSED
    vouched = contract.has_fixes(on) and on.aids[FIXES].rejected_s == 0
    if aid.rejected_s >= contract.patience_s(ekf, TIMEOUT_S) and not vouched:
        aid.last_reset_size, outcome = horizontal(vec(m.residual)), contract.RESET
        on.lost |= aid.last_reset_size > 3.0 and ekf.t - own.reset_t < contract.RELAPSE_S
        own.reset_t = ekf.t
        for i in range(m.rows):
            loosen(ekf, VELOCITY + i, 100 * m.residual[i] ** 2)
            loosen(ekf, ATTITUDE + i, min(aid.last_reset_size / 15, 0.3) ** 2 * (i < 2))
    kalman.predict(ekf.P, ekf.m)
    gnss_noise.learn(white, ekf, ekf.noise.accel_psd[0] * aid.interval_s)
    # A velocity that stays rejected while the fixes fit says nothing about the IMU.
    ignored = vouched and aid.rejected_s > TIMEOUT_S
    noise.note_innovation(
        ekf.noise, 1.0 if ignored else kalman.distance_squared(m, 0, 2) / 2, aid.interval_s
    )
    ratio = contract.test(aid, ekf.m, 0, 2, _WIDER_GATE)
    vertical_ratio = contract.test(aid, ekf.m, 2, 3, _WIDER_GATE) if m.rows == 3 else math.inf
    if min(ratio, vertical_ratio) <= 1:
        gnss_noise.update(white, on)
    contract.conclude(aid, ekf.t, outcome if ratio <= 1 else contract.REJECTED, age_s)


# fmt: off
_PARAMETERS = (
    P("gnss.velocity_sigma", "axes", (0.2, 0.2, 0.3), "m/s",
      "East, north and up, for velocities that come without a sigma.", 1e-4, 100),
    P("gnss.velocity_delay", "number", 0.0, "s",
      "How much older a velocity is than its stamp.", -1, 1),
)
# fmt: on

SENSOR = Sensor(
    Kind.VELOCITY,
    _check,
    lambda s: np.abs(enu_ned(s["gnss.velocity_sigma"])),
    delay=("gnss.velocity_delay", DELAY + 1),
)
AID = Aid(
    "velocity",
    Velocity,
    parameters=_PARAMETERS,
    sensor=SENSOR,
    fuse=fuse,
    linearise=lambda _, ekf: model(ekf, ZERO, 0.0),
    rejecting_after_s=5.0,
    alerts=(
        Alert(
            "velocity_rejected",
            REJECTING,
            "the GNSS velocity does not fit the fixes; check that it is in ENU, and "
            "gnss.velocity_delay",
        ),
    ),
    refines=lambda _, s: [position.refined_delay("velocity", 1, s)],
)
