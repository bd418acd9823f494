"""GNSS velocity at the antenna (thesis 5.39): y = v + C (ω × l) + b. Down may be missing.

The part of the stated error that is not new in each epoch is the state b, which lasts for seconds.
It thus teaches once, and not with every sample.
"""

import math

import numpy as np

from navigation_ekf.core.aids import contract, gnss_noise, position, witness
from navigation_ekf.core.aids.contract import Fusion, Tally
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
from navigation_ekf.core.ekf.estimate import lever_arm_frd, swing_ned
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    GYRO_BIAS,
    GYRO_MATRIX,
    LEVER_ARM,
    VELOCITY,
)
from navigation_ekf.core.ekf.tuning import ALWAYS, Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    clamp,
    cross,
    dot,
    horizontal,
    norm,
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
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

_LASTS_S = 5.0
_SEARCH_LASTS_S = 2.0
_LASTING_SHARE = 0.75  # of the stated sigma
_LARGEST_SIGMAS = 3.0
_LEAST_WHITE_SHARE = 0.5
_SMOOTHING_S = 0.045  # a receiver's own filter trails in a manoeuvre, and by no fixed delay
_WIDER_GATE = 2.0  # a rejected velocity lets the tilt run away, which is worse than a poor one


class Velocity(Struct):
    white: WhiteNoise
    lasting: int  # the first state of b, in units of its sigma


def _configure(own: Velocity, _: Values, priors: Priors) -> None:
    own.lasting = priors.declare(
        "velocity_error",
        np.ones(3),
        walk=math.sqrt(2 / _LASTS_S),
        lasts_s=_LASTS_S,
        learns_when=ALWAYS,
        bounded=True,
    )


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
def _at_least(sigma: Vector, variance: Vector) -> Vector:
    return (
        max(sigma[0], math.sqrt(variance[0])),
        max(sigma[1], math.sqrt(variance[1])),
        max(sigma[2], math.sqrt(variance[2])),
    )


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
    lasting_m_s = ZERO
    for i in range(m.rows):
        white.stated_variance[i] = sigma_ned_m_s[i] * sigma_ned_m_s[i] + jitter
        m.variance[i] = white.stated_variance[i]
        if ekf.tuning.adaptive:
            ratio = gnss_noise.white_ratio(white, i)
            m.variance[i] *= max(ratio, _LEAST_WHITE_SHARE)
            lasting = _LASTING_SHARE * math.sqrt(max(1 - ratio / gnss_noise.ALL_WHITE_SHARE, 0.0))
            lasting_m_s = add_scaled(lasting_m_s, unit(i), lasting * sigma_ned_m_s[i])
    witness.testify(aid, ekf, _at_least(sigma_ned_m_s, vec(m.variance)), False)
    for i in range(m.rows):
        m.variance[i] += (
            ekf.tuning.adaptive * (_SMOOTHING_S * norm(vec(ekf.slow_acceleration_ned_m_s2))) ** 2
        )
        m.H[i, own.lasting + i] = lasting_m_s[i]
        m.residual[i] -= lasting_m_s[i] * ekf.x[own.lasting + i]
    swing = planar(swing_ned(ekf))
    offset = swing - planar(vec(ekf.acceleration_ned_m_s2)) * age_s
    measured, variance = planar(antenna_ned_m_s), m.variance[0] + m.variance[1]
    if not contract.is_set_aside(aid, 0):
        # The search has no such state, so it counts one sample for each time that b lasts.
        variance += horizontal(lasting_m_s) ** 2 * _SEARCH_LASTS_S / max(aid.interval_s, 0.01)
        search.observe(on.heading.search, ekf, search.SPEED, measured, variance, offset, age_s)
    if not ekf.heading_known:
        m.variance[0] += 2 * abs(swing) ** 2
        m.variance[1] += 2 * abs(swing) ** 2

    kalman.predict(ekf.P, ekf.m)
    gnss_noise.learn(white, ekf, ekf.noise.accel_psd[0] * aid.interval_s)
    fused = 0
    for part in range(m.rows - 1):
        first, stop = 2 * part, 2 + part
        if not (contract.is_set_aside(aid, part) or aid.held_s or aid.says.opposed[part]):
            square = kalman.distance_squared(m, first, stop) / (stop - first)
            noise.note_innovation(ekf.noise, part, square, aid.interval_s)
        fused |= witness.admit(aid, m, part, first, stop, _WIDER_GATE) << part
    if fused:
        gnss_noise.update(white, on)
        # Beyond that it is the filter that is off, which the innovations must show.
        for i in range(own.lasting, own.lasting + 3):
            ekf.x[i] = clamp(ekf.x[i], -_LARGEST_SIGMAS, _LARGEST_SIGMAS)
    contract.conclude(aid, ekf.t, contract.FUSED if fused & 1 else contract.REJECTED, age_s)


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
    _configure,
    _PARAMETERS,
    sensor=SENSOR,
    fuse=fuse,
    linearise=lambda _, ekf: model(ekf, ZERO, 0.0),
    rejecting_after_s=5.0,
    outvotes_imu_after_s=3.0,
    title="the GNSS velocity",
    alerts=(
        Alert(
            "velocity_rejected",
            REJECTING,
            "the GNSS velocity does not fit the fixes; check that it is in ENU and not in NED or "
            "body axes (gnss.velocity_axes), and gnss.velocity_delay",
        ),
    ),
    refines=lambda _, s: [position.refined_delay("velocity", 1, s)],
)
