"""The units that the `*.unit` settings name, and telling them from the samples."""

import math

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.core.aids.compass import TESLA_PER_UNIT
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array

TYPICAL_FIELD_T = 5e-5

ACCEL_UNITS = {"m/s^2": 1.0, "g": STANDARD_GRAVITY_M_S2}
GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
MAG_UNITS = TESLA_PER_UNIT


def nearest_unit(size: float, expected_si: float, units: dict[str, float]) -> str:
    """The unit in which `size`, above zero, comes closest to what is expected."""
    return min(units, key=lambda unit: abs(math.log(size * units[unit] / expected_si)))


def is_plausible(rows: Array) -> NDArray[np.bool_]:
    """Which rows hold only numbers that some unit could explain."""
    return np.asarray((np.abs(rows) < 1e15).all(axis=1))


def median_length(vectors: Array) -> float:
    """Of vectors of shape (n, 3)."""
    return float(np.median(np.linalg.norm(vectors, axis=1)))
