"""The `map` frame: the tangent plane at the origin, turned by `map_yaw`."""

from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import ArrayLike
from transforms3d.euler import euler2mat

from navigation_ekf.core.geometry.frames import C_NED_ENU
from navigation_ekf.core.results import Records
from navigation_ekf.core.samples import Array, Vector


class MapFrame(NamedTuple):
    """Its axes are north, east and down if `yaw_rad` is zero. Places are geodetic, in radians."""

    origin: Vector
    yaw_rad: float = 0.0

    def positions_m(self, lat_rad: ArrayLike, lon_rad: ArrayLike, height_m: ArrayLike) -> Array:
        """Shape (n, 3), also for one place."""
        ned_m = pymap3d.geodetic2ned(lat_rad, lon_rad, height_m, *self.origin, deg=False)
        return np.column_stack(ned_m) @ self._c_map_ned().T

    def poses(self, e: Records) -> tuple[Array, Array]:
        """The estimates' positions, and the rotations from the body to the map's axes."""
        # This takes longer to import than a short replay takes.
        from scipy.spatial.transform import Rotation

        c_local_frd = Rotation.from_euler("xyz", e.rpy_rad).as_matrix()
        c_map_frd = self.c_map_local(e.lat_rad, e.lon_rad) @ c_local_frd
        return self.positions_m(e.lat_rad, e.lon_rad, e.height_m), c_map_frd

    def places(self, positions_m: Array) -> Array:
        """The inverse of `positions_m`."""
        ned_m = positions_m @ self._c_map_ned()
        return np.column_stack(pymap3d.ned2geodetic(*ned_m.T, *self.origin, deg=False))

    def c_map_local(self, lat_rad: Array, lon_rad: Array) -> Array:
        """The rotations from the NED axes of the places, shape (n, 3, 3).

        Those part from the origin's by about 0.009° for each kilometre, and faster near the poles.
        """
        axes_ecef = pymap3d.enu2uvw(*C_NED_ENU, lat_rad[:, None], lon_rad[:, None], deg=False)
        axes_ned = pymap3d.ecef2nedv(*axes_ecef, *self.origin[:2], deg=False)
        return self._c_map_ned() @ np.stack(axes_ned, axis=1)

    def _c_map_ned(self) -> Array:
        return np.asarray(euler2mat(0, 0, self.yaw_rad))
