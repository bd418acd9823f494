"""The `map` frame for arrays of estimates: the tangent plane at the origin, turned by `map_yaw`."""

from typing import NamedTuple

import numpy as np
import pymap3d
from transforms3d.euler import euler2mat

from navigation_ekf.core.samples import Array, Vector


class MapFrame(NamedTuple):
    """Its axes are north, east and down if `yaw_rad` is zero. Places are geodetic, in radians."""

    origin: Vector
    yaw_rad: float = 0.0

    def positions_m(self, lat_rad: Array, lon_rad: Array, height_m: Array) -> Array:
        """Shape (n, 3)."""
        ned_m = pymap3d.geodetic2ned(lat_rad, lon_rad, height_m, *self.origin, deg=False)
        return np.column_stack(ned_m) @ self._c_map_ned().T

    def places(self, positions_m: Array) -> Array:
        """The inverse of `positions_m`."""
        ned_m = positions_m @ self._c_map_ned()
        return np.column_stack(pymap3d.ned2geodetic(*ned_m.T, *self.origin, deg=False))

    def c_map_local(self, lat_rad: Array, lon_rad: Array) -> Array:
        """The rotations from the NED axes of the places, shape (n, 3, 3).

        Those part from the origin's by about 0.009° for each kilometre, and faster near the poles.
        """
        c_ecef_local = np.swapaxes(_c_ned_ecef(lat_rad, lon_rad), -1, -2)
        return self._c_map_ned() @ _c_ned_ecef(self.origin[0], self.origin[1]) @ c_ecef_local

    def _c_map_ned(self) -> Array:
        c_map_ned: Array = euler2mat(0, 0, self.yaw_rad)
        return c_map_ned


def _c_ned_ecef(lat_rad: float | Array, lon_rad: float | Array) -> Array:
    sin_lat, cos_lat = np.sin(lat_rad), np.cos(lat_rad)
    sin_lon, cos_lon = np.sin(lon_rad), np.cos(lon_rad)
    north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    east = [-sin_lon, cos_lon, 0.0 * cos_lon]
    down = [-cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat]
    return np.moveaxis(np.array([north, east, down]), (0, 1), (-2, -1))
