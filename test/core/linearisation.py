"""A filter in general motion, and numerical derivatives with respect to its error state.

Kernels that are called from Python run as plain Python, so nothing here is compiled.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf import resets
from navigation_ekf.core.ekf.estimate import KNOWN, true_force, true_rate
from navigation_ekf.core.ekf.layout import DELAY, STATES
from navigation_ekf.core.stream.memory import Memory

GYRO_FRD_RAD_S = (0.3, -0.5, 0.7)
ACCEL_FRD_M_S2 = (2.0, -1.5, -9.0)
POSITION, VELOCITY, ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 9)
BLOCKS = {"position": POSITION, "velocity": VELOCITY, "attitude": ATTITUDE}
BLOCKS |= Memory(Settings()).blocks

SCALES = np.ones(STATES)
"""The size of each state against which its errors are small."""
SCALES[BLOCKS["mag"]][:6] = 5e-5


def moving_lane(settings=None):
    """Tilted, turning and accelerating, with no two axes alike, and each state in its own slot."""
    lane = Memory(Settings(settings)).primary
    e = lane.on.ekf
    e.t = 100.0
    resets.start(e, (0.9, -2.0, 700.0), (1.0, 0.0, 0.0, 0.0), (0.4, 0.3, -9.7), (1.0, 1.0, 0.01))
    for block in BLOCKS.values():
        if block.start:
            resets.use(e, block.start)
    e.heading, e.P[:] = KNOWN, 0.0
    e.x[POSITION], e.x[VELOCITY] = (12.0, -7.0, 3.0), (9.0, -14.0, 1.5)
    e.x[BLOCKS["accel_bias"]], e.x[BLOCKS["gyro_bias"]] = (0.05, -0.08, 0.03), (4e-3, 2e-3, -6e-3)
    e.imu[:] = *GYRO_FRD_RAD_S, *ACCEL_FRD_M_S2
    set_rotation(e, Rotation.from_euler("xyz", [0.4, -0.6, -1.1]))
    e.held.c[:], e.held.velocity_ned_m_s[:] = e.c, e.x[VELOCITY]
    e.held.imu[:] = *true_rate(e, GYRO_FRD_RAD_S), *true_force(e, ACCEL_FRD_M_S2)
    e.rate_frd_rad_s[:] = e.held.rate_frd_rad_s[:] = e.held.imu[:3]
    return lane


def moving_filter(settings=None):
    return moving_lane(settings).on.ekf


def rotation(e):
    return Rotation.from_quat(np.roll(e.q, -1))


def set_rotation(e, c_ned_frd):
    e.q[:], e.c[:] = np.roll(c_ned_frd.as_quat(), 1), c_ned_frd.as_matrix()


def _antenna(e):
    """Where the receiver would say that it is."""
    lever = e.tuning.lever_arm_frd_m + e.x[BLOCKS["lever_arm"]]
    return e.x[POSITION] + e.c @ lever - e.x[VELOCITY] * e.x[DELAY]


def error(true, estimate):
    """True minus estimated, as `layout` defines it."""
    difference = true.x - estimate.x
    difference[POSITION] = _antenna(true) - _antenna(estimate)
    difference[ATTITUDE] = (rotation(true) * rotation(estimate).inv()).as_rotvec()
    return difference


def with_error(e, by):
    """A copy of the filter, at the true state that has this error."""
    true = e.copy()
    true.x[:] += by
    true.x[ATTITUDE] = 0.0
    set_rotation(true, Rotation.from_rotvec(by[ATTITUDE]) * rotation(e))
    true.x[POSITION] += by[POSITION] - error(true, e)[POSITION]
    return true


def numerical_jacobian(function, e, states=STATES, step=1e-4):
    """Central differences of `function(filter)`, with a column for each of the first states."""
    steps = np.diag(step * SCALES)[:states]
    return np.column_stack(
        [
            (function(with_error(e, by)) - function(with_error(e, -by))) / (2 * by.sum())
            for by in steps
        ]
    )
