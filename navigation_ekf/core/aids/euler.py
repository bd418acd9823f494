"""Roll, pitch and yaw from accelerometer and magnetometer, fused as angles (thesis 5.1).

The tilt takes the specific force for gravity, so it is wrong in any manoeuvre; the gate then keeps
it out. After ten seconds of rejection the heading is reset to the magnetometer's.
"""

import math

from navigation_ekf.core.aids import contract, mag
from navigation_ekf.core.aids.contract import EULER_AID
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import ATTITUDE
from navigation_ekf.core.ekf.strapdown import true_force
from navigation_ekf.core.geometry.algebra import euler_angles, horizontal, tilt_of, vec, wrap
from navigation_ekf.core.samples import Vector

EULER_STATE = record(mark=contract.MARK)

_STEEPEST_PITCH_RAD = 1.3


@kernel
def angles_from(force_frd: Vector, field_frd: Vector, declination_rad: float) -> Vector:
    roll, pitch = tilt_of(force_frd)
    u, v, w = field_frd
    forward = u * math.cos(pitch) + (v * math.sin(roll) + w * math.cos(roll)) * math.sin(pitch)
    right = v * math.cos(roll) - w * math.sin(roll)
    return roll, pitch, declination_rad - math.atan2(right, forward)


@kernel
def model(f: Record, rpy_rad: Vector) -> None:
    m = f.measurement
    kalman.begin(m, 3)
    predicted = euler_angles(f.c)
    for i in range(3):
        m.residual[i] = wrap(rpy_rad[i] - predicted[i])
    sin, cos = math.sin(predicted[2]), math.cos(predicted[2])
    secant, tangent = 1 / math.cos(predicted[1]), math.tan(predicted[1])
    kalman.set_jacobian(m, 0, ATTITUDE, (cos * secant, sin * secant, 0.0))
    kalman.set_jacobian(m, 1, ATTITUDE, (-sin, cos, 0.0))
    kalman.set_jacobian(m, 2, ATTITUDE, (cos * tangent, sin * tangent, 1.0))


@kernel
def fuse(f: Record, field_frd_t: Vector, age_s: float) -> None:
    m, field = f.measurement, vec(f.field_ned_t)
    aid = contract.arrive(f, EULER_AID)
    force = true_force(f, contract.means_since(f, f.euler.mark)[1])
    if mag.inspect(f, field_frd_t) and (not f.heading_known or aid.rejected_s >= mag.TIMEOUT_S):
        if f.heading_known:
            aid.resets += 1
            aid.last_reset_size, aid.rejected_s = abs(f.mag.disagreement_rad), 0.0
        mag.take_heading(f)
    if not f.heading_known or abs(euler_angles(f.c)[1]) > _STEEPEST_PITCH_RAD:
        return
    model(f, angles_from(force, field_frd_t, math.atan2(field[1], field[0])))
    m.variance[0] = f.config.gravity_variance[1] / f.anchor.gravity_m_s2**2
    m.variance[1] = f.config.gravity_variance[0] / f.anchor.gravity_m_s2**2
    # A tilt error leaks the vertical field into the heading.
    leak = field[2] ** 2 * max(m.variance[0], m.variance[1])
    m.variance[2] = (f.config.mag_variance_t2[1] + leak) / horizontal(field) ** 2
    contract.gate_and_update(f, EULER_AID, age_s)
