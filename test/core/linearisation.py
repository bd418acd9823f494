"""A filter in general motion, and numerical derivatives with respect to its error state.

Kernels that are called from Python run as plain Python, so nothing here is compiled.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf.estimate import true_force, true_rate
from navigation_ekf.core.ekf.layout import STATES
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.stream.memory import Memory

GYRO_FRD_RAD_S = (0.3, -0.5, 0.7)
ACCEL_FRD_M_S2 = (2.0, -1.5, -9.0)
BLOCKS = Memory(Settings()).blocks
ATTITUDE = BLOCKS["attitude"]

SCALES = np.ones(STATES)
"""The size of each state against which its errors are small."""
SCALES[BLOCKS["mag_bias"]] = SCALES[BLOCKS["field"]] = 5e-5


def moving_filter(settings=None):
    return moving_whole(settings).on.ekf


def moving_whole(settings=None):
    """Tilted, turning and accelerating, with no two axes alike."""
    whole = Memory(Settings(settings)).filter
    f = whole.on.ekf
    earth.place_anchor(f.anchor, (0.9, -2.0, 700.0))
    f.t, f.heading_known, f.states = 100.0, True, STATES
    f.x[BLOCKS["position"]] = 12.0, -7.0, 3.0
    f.x[BLOCKS["velocity"]] = 9.0, -14.0, 1.5
    f.x[BLOCKS["accel_bias"]] = 0.05, -0.08, 0.03
    f.x[BLOCKS["gyro_bias"]] = 0.004, 0.002, -0.006
    f.gyro_frd_rad_s[:], f.accel_frd_m_s2[:] = GYRO_FRD_RAD_S, ACCEL_FRD_M_S2
    f.first_force_frd_m_s2[:] = 0.4, 0.3, -9.7
    set_rotation(f, Rotation.from_euler("xyz", [0.4, -0.6, -1.1]))
    hold(f)
    return whole


def hold(f):
    """Let the Jacobians be evaluated at the estimate itself."""
    f.held.c[:] = f.c
    f.held.imu[:3] = true_rate(f, GYRO_FRD_RAD_S)
    f.held.imu[3:] = true_force(f, ACCEL_FRD_M_S2)


def rotation(f):
    return Rotation.from_quat(np.roll(f.q, -1))


def set_rotation(f, c_ned_frd):
    f.q[:], f.c[:] = np.roll(c_ned_frd.as_quat(), 1), c_ned_frd.as_matrix()


def error(true, estimate):
    """True minus estimated, as `layout` defines it."""
    difference = true.x - estimate.x
    difference[ATTITUDE] = (rotation(true) * rotation(estimate).inv()).as_rotvec()
    return difference


def with_error(f, by):
    """A copy of the filter, at the true state that has this error."""
    true = f.copy()
    true.x[:] += by
    true.x[ATTITUDE] = 0.0
    set_rotation(true, Rotation.from_rotvec(by[ATTITUDE]) * rotation(f))
    return true


def numerical_jacobian(function, f, states=STATES, step=1e-4):
    """Central differences of `function(filter)`, with a column for each of the first states."""
    steps = np.diag(step * SCALES)[:states]
    return np.column_stack(
        [
            (function(with_error(f, by)) - function(with_error(f, -by))) / (2 * by.sum())
            for by in steps
        ]
    )
