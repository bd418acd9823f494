"""What the filter hands back. All of it describes the body origin, in forward-right-down axes."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, dtype_of, floats

Records: TypeAlias = "np.recarray[Any, Any]"

UNKNOWN_YAW_SIGMA_RAD = float(np.pi / np.sqrt(3))
"""The yaw sigma while the heading is unknown: that of a uniform angle, 104°."""


class Mode(IntEnum):
    """How far the output can be trusted."""

    WAITING = 0  # no output yet
    HEADING_UNKNOWN = 1
    NAVIGATING = 2
    DEAD_RECKONING = 3  # no fix fused lately; the heading may be unknown as well


class Outcome(IntEnum):
    """What became of a measurement."""

    FUSED = 0
    REJECTED = 1
    RESET = 2  # the state was set to it


ESTIMATE = np.dtype(
    [
        ("t", "f8"),
        ("lat_rad", "f8"),
        ("lon_rad", "f8"),
        ("height_m", "f8"),
        ("velocity_ned_m_s", "f8", (3,)),
        ("rpy_rad", "f8", (3,)),  # against the local vertical; yaw clockwise from north, ±π
        ("sigma_position_ned_m", "f8", (3,)),
        ("sigma_velocity_ned_m_s", "f8", (3,)),
        ("sigma_attitude_ned_rad", "f8", (3,)),  # about north, east and down
        ("accel_bias_frd_m_s2", "f8", (3,)),  # body axes, beyond the calibrated offset
        ("gyro_bias_frd_rad_s", "f8", (3,)),
        ("sigma_accel_bias_frd_m_s2", "f8", (3,)),
        ("sigma_gyro_bias_frd_rad_s", "f8", (3,)),
        ("mode", "f8"),
    ]
)


class Innovation(Struct):
    t: float  # when the measurement was taken
    aid: int  # index into AID_NAMES
    outcome: int
    innovation: Array = floats(3)  # measured minus predicted, SI; NaN in unused places
    sigma: Array = floats(3)  # of the innovation
    gate_ratio: float  # above 1 is outside the gate


INNOVATION = np.dtype(
    [
        (name, "i4" if name in ("aid", "outcome") else dtype_of(Innovation)[name])
        for name in Innovation.__annotations__
    ],
    align=True,
)


class Solution(NamedTuple):
    """The result for an array of samples, as NumPy record arrays."""

    estimates: Records
    """One `ESTIMATE` for each IMU sample from the first position on."""
    innovations: Records
    """One `INNOVATION` for each measurement that was tested."""


class Pose(NamedTuple):
    """The newest estimate in the `map` frame, with full covariances."""

    t: float
    position_ned_m: Vector
    """In the tangent plane at the origin."""
    quaternion_ned_frd: tuple[float, float, float, float]
    """w, x, y, z, to the axes of the same frame."""
    velocity_frd_m_s: Vector
    rate_frd_rad_s: Vector
    geodetic: Vector
    """Latitude and longitude in radians, ellipsoidal height in metres."""
    pose_covariance: Array
    """(6, 6): position, then rotation about north, east and down."""
    twist_covariance: Array
    """(6, 6): velocity, then rate, in body axes."""
    mode: Mode


@dataclass(frozen=True)
class AidStatus:
    """The record of one aid. Times and figures are NaN until it has had a measurement."""

    active: bool
    fused: int
    rejected: int
    resets: int
    last_sample_t: float
    last_fused_t: float
    innovation: Vector
    sigma: Vector
    gate_ratio: float
    last_reset_size: float
    """In the unit of the state that was reset: m, m/s or rad."""
    health: str = "sound"
    """Or `suspect` while lanes dispute it, `excluded`, or on `probation` in a lane of its own."""


class Reset(NamedTuple):
    """A jump of the estimate that is no ordinary correction, in local north, east and down."""

    t: float
    count: int  # type: ignore[assignment]  # hides the tuple's method
    reason: str
    position_ned_m: Vector
    velocity_ned_m_s: Vector
    rotation_ned_rad: Vector


class Learned(NamedTuple):
    """Something that the filter estimates about the installation, with its sigma."""

    value: tuple[float, ...]
    sigma: tuple[float, ...]


@dataclass(frozen=True)
class Status:
    """The filter's health."""

    mode: Mode
    waiting_for: str
    """In words, while the mode is WAITING; else empty."""
    heading_observable: bool
    """Whether an aid or the motion is giving information on the heading now."""
    aids: dict[str, AidStatus]
    """The aids that are switched on."""
    restarts: int
    """How often the whole filter started again."""
    dropped: dict[str, int]
    """Samples that were not used, by reason."""
    defaulted_sigmas: int
    """Measurements with no usable sigma, for which the configured one stood in."""
    warnings: dict[str, str]
    """What is wrong now: a short key, and a sentence for the user."""
    learned: dict[str, Learned]
    """By the name of the setting, in its unit and axes, where the filter refines one:
    `lever_arm`, `gnss.position_delay`, `gnss.velocity_delay`, `mag.hard_iron`; also
    the scales of speed sensors, and `wind` (east, north)."""
    vehicle: str = "any"
    """The kind whose motion constraint is in use: the one named, or the one that was found."""
    last_reset: Reset | None = None
