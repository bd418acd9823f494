"""Rows of fixes, which start with the stamp, the latitude and the longitude in radians.

Metres are complex numbers, north + i east. They are on a sphere, and so right to within 0.6 %.
"""

import numpy as np

from navigation_ekf.core.geometry.earth import MEAN_RADIUS_M
from navigation_ekf.core.samples import Array


def usable_fixes(fixes: Array, *, need_height: bool = False) -> np.ndarray:
    """Which of the rows hold a place on Earth."""
    lat_rad, lon_rad = np.abs(fixes[:, 1:3].T)
    on_earth = (lat_rad <= np.pi / 2) & (lon_rad <= 2 * np.pi) & ((lat_rad > 0) | (lon_rad > 0))
    return on_earth & np.isfinite(fixes[:, : 3 + need_height]).all(axis=1)


def offsets_m(fixes: Array, origins: Array) -> np.ndarray:
    """To each fix from one such row, or from a row of its own."""
    east_rad = (fixes[..., 2] - origins[..., 2] + np.pi) % (2 * np.pi) - np.pi
    north_rad = fixes[..., 1] - origins[..., 1]
    return (north_rad + 1j * east_rad * np.cos(origins[..., 1])) * MEAN_RADIUS_M


def track_m(fixes: Array) -> np.ndarray:
    """From the first fix, step by step, so that north stays north however far the vehicle goes."""
    return np.cumsum(offsets_m(fixes, np.concatenate([fixes[:1], fixes[:-1]])))
