"""Roll, pitch and yaw from accelerometer and magnetometer, fused as angles (thesis 5.1).

The tilt takes the specific force for gravity, so it is wrong in any manoeuvre; the gate then keeps
it out. After ten seconds of rejection the heading is reset to the magnetometer's.
"""

import math

import numpy as np

from navigation_ekf.core.aids import compass, gate
from navigation_ekf.core.aids.compass import WithCompass
from navigation_ekf.core.aids.declaration import Aid, Signal
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import KNOWN, Ekf, Mark, means_since, true_force
from navigation_ekf.core.ekf.layout import ATTITUDE
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    euler_angles,
    horizontal,
    norm,
    tilt_of,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import floats

_STEEPEST_PITCH_RAD = 1.3


class Euler(WithCompass):
    force_variance: Array = floats(3)
    mark: Mark


def _configure(own: Euler, s: Values, _: Priors) -> None:
    compass.configure(own.compass, s)
    own.force_variance[:] = np.square(s["gravity.sigma"])


@kernel
def angles_from(force_frd: Vector, field_frd: Vector, declination_rad: float) -> Vector:
    roll, pitch = tilt_of(force_frd)
    u, v, w = field_frd
    forward = u * math.cos(pitch) + (v * math.sin(roll) + w * math.cos(roll)) * math.sin(pitch)
    right = v * math.cos(roll) - w * math.sin(roll)
    return roll, pitch, declination_rad - math.atan2(right, forward)


@kernel
def model(ekf: Ekf, rpy_rad: Vector) -> None:
    m = ekf.m
    kalman.begin(ekf)
    predicted = euler_angles(ekf.c)
    for i in range(3):
        m.residual[i] = wrap(rpy_rad[i] - predicted[i])
    sin, cos = math.sin(predicted[2]), math.cos(predicted[2])
    secant, tangent = 1 / math.cos(predicted[1]), math.tan(predicted[1])
    kalman.set_jacobian(m, 0, ATTITUDE, (cos * secant, sin * secant, 0.0))
    kalman.set_jacobian(m, 1, ATTITUDE, (-sin, cos, 0.0))
    kalman.set_jacobian(m, 2, ATTITUDE, (cos * tangent, sin * tangent, 1.0))


@kernel
def fuse(own: Euler, on: Fusion, values: Array) -> None:
    e, m, field = on.ekf, on.ekf.m, vec(on.ekf.field_ned_t)
    if not norm(field) > 0:
        return
    field_frd_t = compass.body_field_t(own.compass, on, vec(values))
    force = true_force(e, means_since(e, own.mark)[1])
    fit = compass.inspect(own.compass, on, field_frd_t)
    if fit and (e.heading != KNOWN or gate.is_overdue(on, 0)):
        if e.heading == KNOWN:
            gate.note_recovery(on, 0, abs(own.compass.disagreement_rad), 1.0)
        compass.take_heading(own.compass, on)
    if e.heading != KNOWN or abs(euler_angles(e.c)[1]) > _STEEPEST_PITCH_RAD:
        return
    model(e, angles_from(force, field_frd_t, math.atan2(field[1], field[0])))
    m.variance[0] = own.force_variance[1] / e.anchor.gravity_m_s2**2
    m.variance[1] = own.force_variance[0] / e.anchor.gravity_m_s2**2
    # A tilt error leaks the vertical field into the heading.
    leak = field[2] ** 2 * max(m.variance[0], m.variance[1])
    m.variance[2] = (own.compass.variance_t2[1] + leak) / horizontal(field) ** 2
    if gate.fuse(on, 0, 3, gate.NOTHING):
        on.heading.aided_t = e.t


AID = Aid(
    "euler",
    Euler,
    (Signal(0, 1.0, patience_s=10.0),),
    _configure,
    default=False,
    sensor=compass.SENSOR,
    fuse=fuse,
    linearise=lambda _, on: model(on.ekf, ZERO),
    title="the magnetometer",
    alerts=compass.ALERTS,
)
