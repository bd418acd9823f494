"""A sensor of velocity in its own axes, anywhere on the body: y = (1 + s) Cₛᵀ (u + ε × u).

u is the velocity of that place in body axes, and ε the pitch and yaw that its mounting is off by.
"""

import math

from navigation_ekf.core.aids import contract, motion, witness
from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.aids.declaration import REJECTING, STOPPED, Alert
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import GYRO_BIAS, VELOCITY
from navigation_ekf.core.ekf.tuning import Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    column,
    cross,
    dot,
    scale,
    sub,
    take,
    turned,
    unrotate,
    vec,
)
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

_SCALE_SIGMA, _SCALE_WALK = 0.02, 1e-4  # the walks per √s
_ANGLE_SIGMA_RAD, _ANGLE_WALK_RAD = 0.02, 5e-5
_NOISE_FIT_S, _NOISIEST = 10.0, 100.0
TIMEOUT_S = 10.0


class Mounting(Struct):
    c_body_sensor: Array = floats(3, 3)
    position_frd_m: Array = floats(3)
    errors: int  # the first of its states: s, ε, then its delay


def parameters(name: str, title: str) -> tuple[P, P]:
    source = f"{title} in `base_link`. Unset: from `/tf_static`."
    return (
        P(f"{name}.position", "vector", ZERO, "m", source[0].upper() + source[1:], -100, 100),
        P(f"{name}.rotation", "vector", ZERO, "rad", f"Roll, pitch and yaw of {source}", -7, 7),
    )


def configure(mounting: Mounting, name: str, s: Values, priors: Priors) -> None:
    mounting.c_body_sensor[:] = c_frd_from_urdf(s[f"{name}.rotation"])
    mounting.position_frd_m[:] = flip(s[f"{name}.position"])
    mounting.errors = priors.declare(
        name,
        (_SCALE_SIGMA, _ANGLE_SIGMA_RAD, _ANGLE_SIGMA_RAD, motion.DELAY_SIGMA_S),
        walk=(_SCALE_WALK, _ANGLE_WALK_RAD, _ANGLE_WALK_RAD, 0.0),
        bounded=(True, True, True, False),
    )


def alerts(name: str, title: str) -> tuple[Alert, Alert]:
    misfit = f"{title} does not fit the motion; check its axes and {name}.rotation"
    return Alert(f"{name}_stopped", STOPPED, f"{title} has stopped"), Alert(
        f"{name}_rejected", REJECTING, misfit
    )


@kernel
def model(
    mounting: Mounting,
    ekf: Ekf,
    measured_m_s: Vector,
    rate_frd_rad_s: Vector,
    acceleration_ned_m_s2: Vector,
    age_s: float,
) -> None:
    """An axis that is NaN gives a row of zeros."""
    m, errors = ekf.m, mounting.errors
    kalman.begin(m, 3)
    age_s, speeding_up = age_s + ekf.x[errors + 3], motion.speeding_up_frd(ekf)
    then_ned = add_scaled(take(ekf.x, VELOCITY), acceleration_ned_m_s2, -age_s)
    arm = sub(vec(mounting.position_frd_m), vec(ekf.tuning.imu_position_frd_m))
    u = add(
        turned(unrotate(ekf.c, then_ned), scale(rate_frd_rad_s, age_s)), cross(rate_frd_rad_s, arm)
    )
    gain, askew = 1 + ekf.x[errors], (0.0, ekf.x[errors + 1], ekf.x[errors + 2])
    for i in range(3):
        if not math.isnan(measured_m_s[i]):
            axis = turned(column(mounting.c_body_sensor, i), scale(askew, -1.0))
            m.residual[i] = measured_m_s[i] - gain * dot(axis, u)
            motion.over_ground_jacobian(ekf, i, scale(axis, gain))
            kalman.set_jacobian(m, i, GYRO_BIAS, cross(axis, arm))
            m.H[i, errors + 3] = -dot(axis, speeding_up)
            _, by_pitch, by_yaw = cross(u, axis)
            kalman.set_jacobian(m, i, errors, (dot(axis, u), gain * by_pitch, gain * by_yaw))


@kernel
def fuse(
    mounting: Mounting,
    aid: Tally,
    on: Fusion,
    measured_m_s: Vector,
    sigma_m_s: Vector,
    rate_frd_rad_s: Vector,
    acceleration_ned_m_s2: Vector,
    age_s: float,
) -> None:
    ekf, m, known, sideways = on.ekf, on.ekf.m, ZERO, 0.0
    for i in range(3):
        if not math.isnan(measured_m_s[i]):
            known = add_scaled(known, column(mounting.c_body_sensor, i), measured_m_s[i])
            sideways += mounting.c_body_sensor[1, i] ** 2
    if not motion.report(aid, on, known, vec(mounting.position_frd_m)):
        return
    model(mounting, ekf, measured_m_s, rate_frd_rad_s, acceleration_ned_m_s2, age_s)
    sigma_m_s = scale(sigma_m_s, math.sqrt(aid.noise_ratio))
    for i in range(3):
        m.variance[i] = sigma_m_s[i] ** 2
    if witness.fuse_in_body_axes(aid, on, sigma_m_s, age_s):
        contract.fit_noise(aid, ekf, _NOISE_FIT_S, 1.0, _NOISIEST)
        if sideways > 0.5:
            on.sideways_t = ekf.t
