"""GNSS velocity at the antenna (thesis 5.39): y = v + C (ω × l). Down may be missing.

After three seconds of rejection the velocity is reset to the receiver's, unless the fixes are
being fused meanwhile: then they vouch for the filter, and it is the receiver's velocity that is
wrong.
"""

import math

from navigation_ekf.core.aids import contract, gnss_noise
from navigation_ekf.core.aids.contract import POSITION_AID, VELOCITY_AID
from navigation_ekf.core.alignment import heading as alignment
from navigation_ekf.core.alignment import search as heading_search
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    GYRO_MATRIX,
    LEVER_ARM,
    VELOCITY,
)
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    cross,
    dot,
    horizontal,
    rotate,
    row,
    scale,
    take,
    unit,
    vec,
)
from navigation_ekf.core.samples import Vector

VELOCITY_STATE = record(white=gnss_noise.WHITE_NOISE, reset_t="f8")

TIMEOUT_S = 3.0
_LEAST_WHITE_SHARE = 0.25
_SMOOTHING_S = 0.03  # a receiver's own filter trails in a manoeuvre, and by no fixed delay
_WIDER_GATE = 2.0  # a rejected velocity lets the tilt run away, which is worse than a poor one


@kernel
def swing_ned(f: Record) -> Vector:
    """The antenna's velocity around the IMU."""
    return rotate(f.c, cross(vec(f.rate_frd_rad_s), alignment.lever_arm_frd(f)))


@kernel
def model(f: Record, antenna_ned_m_s: Vector, age_s: float) -> None:
    m = f.measurement
    kalman.begin(m, 2 if math.isnan(antenna_ned_m_s[2]) else 3)
    rate, lever, swing = vec(f.rate_frd_rad_s), alignment.lever_arm_frd(f), swing_ned(f)
    acceleration = add(vec(f.acceleration_ned_m_s2), cross(rotate(f.c, rate), swing))
    predicted = add_scaled(add(take(f.x, VELOCITY), swing), acceleration, -age_s)
    # Gyro noise in the Jacobian would pass for a turn, from which the attitude could be learned.
    # With no heading, so would the bias of the vertical gyro.
    rate = scale(take(f.held.imu, 0), 1.0 if f.heading_known else 0.0)
    swing = rotate(f.c, cross(rate, lever))
    for i in range(m.rows):
        m.residual[i] = antenna_ned_m_s[i] - predicted[i]
        m.H[i, VELOCITY + i], m.H[i, DELAY + 1] = 1.0, -acceleration[i]
        by_rate = cross(row(f.c, i), lever)
        if not f.heading_known:
            # With the yaw out of P, its rate would seem to show in fixes against velocities.
            down = row(f.held.c, 2)
            by_rate = add_scaled(by_rate, down, -dot(by_rate, down))
        kalman.set_jacobian(m, i, ATTITUDE, cross(swing, unit(i)))
        kalman.set_jacobian(m, i, GYRO_BIAS, by_rate)
        kalman.set_jacobian(m, i, LEVER_ARM, cross(row(f.c, i), rate))
        for j in range(3):
            kalman.set_jacobian(m, i, GYRO_MATRIX + 3 * j, scale(rate, by_rate[j]))


@kernel
def fuse(f: Record, antenna_ned_m_s: Vector, sigma_ned_m_s: Vector, age_s: float) -> None:
    white, m = f.velocity.white, f.measurement
    aid = contract.arrive(f, VELOCITY_AID)
    model(f, antenna_ned_m_s, age_s)
    # One gyro sample's noise, through the lever arm.
    lever = alignment.lever_arm_frd(f)
    gyro_psd = (f.noise.vibration_psd[0] + f.noise.vibration_psd[1] + f.noise.vibration_psd[2]) / 3
    jitter = gyro_psd / f.imu_period_s * (lever[0] ** 2 + lever[1] ** 2 + lever[2] ** 2) * 2 / 3
    for i in range(m.rows):
        white.stated_variance[i] = sigma_ned_m_s[i] * sigma_ned_m_s[i] + jitter
        m.variance[i] = white.stated_variance[i]
        if f.config.adaptive:
            m.variance[i] *= max(gnss_noise.white_ratio(white, i), _LEAST_WHITE_SHARE)
            m.variance[i] += (_SMOOTHING_S * horizontal(vec(f.slow_acceleration_ned_m_s2))) ** 2
    swing = heading_search.planar(swing_ned(f))
    offset = swing - heading_search.planar(vec(f.acceleration_ned_m_s2)) * age_s
    measured, variance = heading_search.planar(antenna_ned_m_s), m.variance[0] + m.variance[1]
    heading_search.observe(f, heading_search.SPEED, measured, variance, offset, age_s)
    if not f.heading_known:
        m.variance[0] += 2 * abs(swing) ** 2
        m.variance[1] += 2 * abs(swing) ** 2

    outcome = contract.FUSED
    vouched = contract.fused_within(f, POSITION_AID, 1.5) and f.aids[POSITION_AID].rejected_s == 0
    if aid.rejected_s >= contract.patience_s(f, TIMEOUT_S) and not vouched:
        aid.last_reset_size, outcome = horizontal(vec(m.residual)), contract.RESET
        f.lost |= aid.last_reset_size > 3.0 and f.t - f.velocity.reset_t < contract.RELAPSE_S
        f.velocity.reset_t = f.t
        for i in range(m.rows):
            kalman.loosen(f, VELOCITY + i, 100 * m.residual[i] ** 2)
            kalman.loosen(f, ATTITUDE + i, min(aid.last_reset_size / 15, 0.3) ** 2 * (i < 2))
    kalman.predict(f)
    gnss_noise.learn(f, white, f.noise.accel_psd[0] * aid.interval_s)
    # A velocity that stays rejected while the fixes fit says nothing about the IMU.
    ignored = vouched and aid.rejected_s > TIMEOUT_S
    noise.note_innovation(
        f, 1.0 if ignored else kalman.distance_squared(m, 0, 2) / 2, aid.interval_s
    )
    ratio = contract.test(f, aid, 0, 2, _WIDER_GATE)
    vertical_ratio = contract.test(f, aid, 2, 3, _WIDER_GATE) if m.rows == 3 else math.inf
    if min(ratio, vertical_ratio) <= 1:
        gnss_noise.update(f, white)
    contract.conclude(f, VELOCITY_AID, outcome if ratio <= 1 else contract.REJECTED, age_s)
