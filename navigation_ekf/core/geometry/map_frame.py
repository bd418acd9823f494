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
            self._c_map_anchor = _c_ned_ecef(self.origin) @ _c_ned_ecef(anchor).T
        north, east, down = (self._anchor_ned_m + self._c_map_anchor @ offset_ned_m).tolist()
        return north, east, down


def _c_ned_ecef(geodetic: Vector) -> Array:
    return np.array(pymap3d.ecef2nedv(*np.eye(3), geodetic[0], geodetic[1], deg=False))
