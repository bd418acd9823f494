"""The true state as records, and the errors of estimates against it."""

from typing import NamedTuple

import numpy as np
import pymap3d

from navigation_ekf.core.results import ESTIMATE, Records
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.sim.trajectory import Motion, rotation_of, wrap

TRUTH = np.dtype([field for field in ESTIMATE.descr if not field[0].startswith(("sigma", "mode"))])
"""The fields mean what they mean in the filter's `ESTIMATE`."""


class Errors(NamedTuple):
    """Estimate minus truth at n times. Vectors have shape (n, 3)."""

    t: Array
    position_ned_m: Array
    velocity_ned_m_s: Array
    attitude_ned_rad: Array
    """The rotation vector that turns the true attitude into the estimated one."""
    tilt_rad: Array
    """The angle between the two verticals, whatever the heading."""
    yaw_rad: Array
    accel_bias_frd_m_s2: Array
    gyro_bias_frd_rad_s: Array

    @property
    def distance_m(self) -> Array:
        """The length of the position error."""
        return np.linalg.norm(self.position_ned_m, axis=1)

    def between(self, start_s: float, end_s: float = np.inf) -> "Errors":
        """The part with `start_s` <= t < `end_s`."""
        kept = (self.t >= start_s) & (self.t < end_s)
        return Errors(*(values[kept] for values in self))


def truth_records(stamps: Array, motion: Motion, biases_frd: Array) -> Records:
    """`TRUTH` records; `biases_frd` has shape (n, 6), the gyros' first."""
    place = [motion.lat_rad, motion.lon_rad, motion.height_m]
    biases = [biases_frd[:, 3:], biases_frd[:, :3]]
    rows = np.column_stack([stamps, *place, motion.velocity_ned_m_s, motion.rpy_rad, *biases])
    return np.ascontiguousarray(rows).view(TRUTH)[:, 0].view(np.recarray)


def errors(estimates: Records, truth: Records) -> Errors:
    """Compare `ESTIMATE` records with as many `TRUTH` records, row by row."""
    if len(estimates) != len(truth):
        raise InputError(f"{len(estimates)} estimates cannot be compared with {len(truth)} truths")
    geodetic = ("lat_rad", "lon_rad", "height_m")
    places = [records[name] for records in (estimates, truth) for name in geodetic]
    estimated, true = rotation_of(estimates["rpy_rad"]), rotation_of(truth["rpy_rad"])
    turn = estimated * true.inv()
    north, east, down = turn.apply([0.0, 0.0, 1.0]).T

    def difference(name: str) -> Array:
        return np.asarray(estimates[name] - truth[name])

    return Errors(
        np.array(estimates["t"]),
        np.column_stack(pymap3d.geodetic2ned(*places, deg=False)),
        difference("velocity_ned_m_s"),
        turn.as_rotvec(),
        np.arctan2(np.hypot(north, east), down),
        wrap(difference("rpy_rad")[:, 2]),
        difference("accel_bias_frd_m_s2"),
        difference("gyro_bias_frd_rad_s"),
    )
