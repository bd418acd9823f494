"""The `map` frame: the tangent plane at a fixed origin."""

import numpy as np
import pymap3d

from navigation_ekf.core.samples import Array, Vector


class MapFrame:
    """Turns positions from the filter's moving anchor into positions from the origin."""

    def __init__(self, origin: Vector) -> None:
        self.origin = origin
        self._anchor: Vector | None = None
        self._anchor_ned_m = np.zeros(3)
        self._c_map_anchor = np.eye(3)

    def position_ned_m(self, anchor: Vector, offset_ned_m: Array) -> Vector:
        if anchor != self._anchor:
            self._anchor = anchor
            self._anchor_ned_m = np.array(pymap3d.geodetic2ned(*anchor, *self.origin, deg=False))
            self._c_map_anchor = self.c_map_local(anchor[0], anchor[1])
        north, east, down = (self._anchor_ned_m + self._c_map_anchor @ offset_ned_m).tolist()
        return north, east, down

    def c_map_local(self, lat_rad: float | Array, lon_rad: float | Array) -> Array:
        """The rotation from the NED axes of a place to those of the origin, shape (..., 3, 3).

        The two part by about 0.009° for each kilometre, and faster near the poles.
        """
        c_ecef_local = np.swapaxes(_c_ned_ecef(lat_rad, lon_rad), -1, -2)
        return _c_ned_ecef(self.origin[0], self.origin[1]) @ c_ecef_local


def _c_ned_ecef(lat_rad: float | Array, lon_rad: float | Array) -> Array:
    sin_lat, cos_lat = np.sin(lat_rad), np.cos(lat_rad)
    sin_lon, cos_lon = np.sin(lon_rad), np.cos(lon_rad)
    north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    east = [-sin_lon, cos_lon, 0.0 * cos_lon]
    down = [-cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat]
    return np.moveaxis(np.array([north, east, down]), (0, 1), (-2, -1))
