"""GNSS velocity at the antenna (thesis 5.39): y = v + C (ω × l) + b. Down may be missing.

The part of the error that lasts for seconds is the Gauss-Markov state b, in units of the stated
sigma. The velocity is late by the fixes' delay and one of its own.
"""

import math

import numpy as np

from navigation_ekf.core.aids import gate
from navigation_ekf.core.aids.declaration import (
    FASTEST_M_S,
    INVALID,
    REJECTING,
    USABLE,
    Aid,
    Alert,
    Refinement,
    Sensor,
    Signal,
)
from navigation_ekf.core.aids.fusion import MOTION, VERTICAL, Fusion
from navigation_ekf.core.alignment import heading, search
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import UNKNOWN, Ekf, lever_arm_frd
from navigation_ekf.core.ekf.layout import ATTITUDE, DELAY, GYRO_BIAS, LEVER_ARM, VELOCITY
from navigation_ekf.core.ekf.priors import FIXED, VELOCITY_ERROR, Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    cross,
    dot,
    horizontal,
    rotate,
    row,
    scale,
    sub,
    take,
    unit,
    vec,
)
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

_LASTING_SHARE, _LASTS_S = 0.75, 5.0  # of the stated sigma, until more is known
_SMOOTHING_S = 0.07  # a receiver's own filter trails in a manoeuvre, and by no fixed delay


class Velocity(Struct):
    slot: int  # of b, then of the delay


def _configure(own: Velocity, s: Values, priors: Priors) -> None:
    own.slot = priors.declare(
        "velocity_error",
        [*[_LASTING_SHARE * s["adaptive"]] * 3, s["gnss.delay_sigma"]],
        lasts_s=np.array((_LASTS_S, _LASTS_S, _LASTS_S, math.inf)),
        calibration=(False, False, False, True),
        source=(VELOCITY_ERROR, VELOCITY_ERROR, VELOCITY_ERROR, FIXED),
    )


@kernel
def _check(values: Array) -> int:
    possible = horizontal(vec(values)) < FASTEST_M_S and not abs(values[2]) >= FASTEST_M_S
    return USABLE if possible else INVALID


@kernel
def swing_ned(e: Ekf) -> Vector:
    """The antenna's velocity around the IMU."""
    return rotate(e.c, cross(vec(e.rate_frd_rad_s), lever_arm_frd(e)))


@kernel
def model(e: Ekf, antenna_ned_m_s: Vector, age_s: float) -> Vector:
    """Gives what the prediction adds to the IMU's present velocity."""
    m, lever, swing = e.m, lever_arm_frd(e), swing_ned(e)
    kalman.begin(e)
    turning = cross(rotate(e.c, vec(e.rate_frd_rad_s)), swing)
    offset = add_scaled(swing, add(vec(e.acceleration_ned_m_s2), turning), -age_s)
    residual = sub(antenna_ned_m_s, add(take(e.x, VELOCITY), offset))
    pointed = 1.0 * (e.heading != UNKNOWN)
    rate = scale(vec(e.held.rate_frd_rad_s), pointed)
    held_swing = rotate(e.held.c, cross(rate, lever))
    for i in range(3):
        m.residual[i], m.H[i, VELOCITY + i] = residual[i], 1.0
        kalman.set_jacobian(m, i, ATTITUDE, cross(held_swing, unit(i)))
        kalman.set_jacobian(m, i, GYRO_BIAS, scale(cross(row(e.held.c, i), lever), pointed))
        kalman.set_jacobian(m, i, LEVER_ARM, cross(row(e.held.c, i), rate))
    return offset


@kernel
def fuse(own: Velocity, on: Fusion, values: Array) -> None:
    e, m = on.ekf, on.ekf.m
    heading.meet_receiver(on.heading, e)
    state = resets.use(e, own.slot)
    age_s = on.age_s + e.x[DELAY] + e.x[state + 3]
    offset, acceleration = model(e, vec(values), age_s), vec(on.span.acceleration_ned_m_s2)
    trailing = (_SMOOTHING_S) ** 2 * dot(acceleration, acceleration) * e.tuning.adaptive
    for i in range(3):
        sigma = values[3 + i]
        m.residual[i] -= sigma * e.x[state + i]
        m.H[i, state + i] = sigma
        m.H[i, DELAY] = m.H[i, state + 3] = -e.held.acceleration_ned_m_s2[i]
        m.variance[i] = sigma * sigma * gate.noise_ratio(on, i // 2) + trailing
    # The search has no b, so it counts one sample for each time that b lasts.
    lasting = (
        2 * values[3] ** 2 * e.tuning.variance[own.slot] * on.noise.monitor.scale[VELOCITY_ERROR]
    )
    variance = m.variance[0] + m.variance[1]
    if e.heading == UNKNOWN:
        m.variance[0] += 2 * horizontal(offset) ** 2
        m.variance[1] += 2 * horizontal(offset) ** 2
    if gate.fuse(on, 0, 2, (VELOCITY, 3)) & 1 or gate.may_blame_heading(on, on.first_signal):
        variance += lasting * _LASTS_S / 2 / on.health[on.first_signal].interval_s
        sample = values[0], values[1], variance
        heading.observe(on.heading, e, on.span, search.SPEED, sample, offset, age_s)


def _refines(_: Velocity, s: Values) -> list[Refinement]:
    return [
        Refinement(
            "gnss.velocity_delay",
            "delay velocity_error",
            s["gnss.velocity_delay"],
            [[1, 0, 0, 0, 1]],
        )
    ]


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
    delay="gnss.velocity_delay",
)
AID = Aid(
    "velocity",
    Velocity,
    (Signal(MOTION, 0.5), Signal(VERTICAL, 0.5)),
    _configure,
    _PARAMETERS,
    sensor=SENSOR,
    fuse=fuse,
    linearise=lambda _, on: model(on.ekf, ZERO, 0.0),
    title="the GNSS velocity",
    alerts=(
        Alert(
            "velocity_rejected",
            REJECTING,
            "the GNSS velocity does not fit the fixes; check that it is in ENU and not in NED or "
            "body axes (gnss.velocity_axes), and gnss.velocity_delay",
        ),
    ),
    refines=_refines,
)
