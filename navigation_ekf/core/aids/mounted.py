"""A sensor of velocity in its own axes, anywhere on the body: y = (1 + s) Cₛᵀ (u + ε × u).

u is the velocity of that place in body axes, and ε the pitch and yaw that its mounting is off by.
"""

import math

from navigation_ekf.core.aids import body, gate
from navigation_ekf.core.aids.declaration import REJECTING, Alert, Signal, stopped
from navigation_ekf.core.aids.fusion import MOTION, VERTICAL, Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add_scaled,
    column,
    cross,
    dot,
    scale,
    turned,
    unrotate,
    vec,
)
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

_SCALE_SIGMA, _SCALE_WALK = 0.04, 2e-4  # the walks per √s
_ANGLE_SIGMA_RAD, _ANGLE_WALK_RAD = 0.02, 5e-5
SIGNAL = Signal(MOTION | VERTICAL, repeats=True)


class Mounting(Struct):
    c_body_sensor: Array = floats(3, 3)
    position_frd_m: Array = floats(3)
    slot: int  # of s, ε, then its delay


def parameters(name: str, title: str) -> tuple[P, P]:
    source = f"{title} in `base_link`. Unset: from `/tf_static`."
    return (
        P(f"{name}.position", "vector", ZERO, "m", source[0].upper() + source[1:], -100, 100),
        P(f"{name}.rotation", "vector", ZERO, "rad", f"Roll, pitch and yaw of {source}", -7, 7),
    )


def configure(mounting: Mounting, name: str, s: Values, priors: Priors) -> None:
    mounting.c_body_sensor[:] = c_frd_from_urdf(s[f"{name}.rotation"])
    mounting.position_frd_m[:] = flip(s[f"{name}.position"])
    mounting.slot = priors.declare(
        name,
        (_SCALE_SIGMA, _ANGLE_SIGMA_RAD, _ANGLE_SIGMA_RAD, body.DELAY_SIGMA_S),
        walk=(_SCALE_WALK, _ANGLE_WALK_RAD, _ANGLE_WALK_RAD, 0.0),
        calibration=(False, False, False, True),
    )


def alerts(name: str, title: str) -> tuple[Alert, Alert]:
    misfit = f"{title} does not fit the motion; check its axes and {name}.rotation"
    return stopped(name, title), Alert(f"{name}_rejected", REJECTING, misfit)


@kernel
def model(mounting: Mounting, e: Ekf, measured_m_s: Vector, predicted_frd_m_s: Vector) -> None:
    m, state = e.m, resets.use(e, mounting.slot)
    kalman.begin(e)
    speeding_up, held = body.speeding_up_frd(e), unrotate(e.c, vec(e.held.velocity_ned_m_s))
    u = add_scaled(predicted_frd_m_s, speeding_up, -e.x[state + 3])
    gain, askew = 1 + e.x[state], (0.0, -e.x[state + 1], -e.x[state + 2])
    for i in range(3):
        axis = turned(column(mounting.c_body_sensor, i), askew)
        m.residual[i] = measured_m_s[i] - gain * dot(axis, u)
        body.velocity_jacobian(e, i, scale(axis, gain), vec(mounting.position_frd_m))
        _, by_pitch, by_yaw = cross(held, axis)
        kalman.set_jacobian(m, i, state, (dot(axis, held), gain * by_pitch, gain * by_yaw))
        m.H[i, state + 3] = -dot(axis, speeding_up)


@kernel
def fuse(
    mounting: Mounting, on: Fusion, measured_m_s: Vector, sigma_m_s: Vector, predicted: Vector
) -> bool:
    """`predicted` is the filter's velocity of the sensor's place, in body axes."""
    known, sideways = ZERO, 0.0
    for i in range(3):
        if not math.isnan(measured_m_s[i]):
            known = add_scaled(known, column(mounting.c_body_sensor, i), measured_m_s[i])
            sideways += mounting.c_body_sensor[1, i] ** 2
    resets_before = on.ekf.resets
    fusible = body.report(on, known, vec(mounting.position_frd_m), sideways > 0.5)
    if not fusible or on.ekf.resets != resets_before:
        return False
    model(mounting, on.ekf, measured_m_s, predicted)
    for i in range(3):
        on.ekf.m.variance[i] = sigma_m_s[i] ** 2 * gate.noise_ratio(on, 0)
    fused = gate.fuse(on, 0, 3, (VELOCITY, 3)) > 0
    if fused and sideways > 0.5:
        on.sideways_t = on.ekf.t
    return fused
