"""The solution as a table: `solution.csv`, and TUM's format for evo."""

from typing import IO

import numpy as np

from navigation_ekf.core.geometry.frames import C_FRD_FLU, C_NED_ENU, enu_ned
from navigation_ekf.core.results import ESTIMATE, Records
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.outputs.map_frame import MapFrame
from navigation_ekf.recordings.outputs.rows import write_rows
from navigation_ekf.recordings.outputs.writer import Writer

_DEGREES = 180 / np.pi

# Headings, the field and its first element, the factor, and decimals. New columns go at the end.
_GROUPS = (
    ("t", "t", 0, 1.0, 6),
    ("lat", "lat_rad", 0, _DEGREES, 9),
    ("lon", "lon_rad", 0, _DEGREES, 9),
    ("height", "height_m", 0, 1.0, 4),
    ("vn ve vd", "velocity_ned_m_s", 0, 1.0, 4),
    ("roll pitch yaw", "rpy_rad", 0, _DEGREES, 4),
    ("sigma_n sigma_e sigma_d", "sigma_position_ned_m", 0, 1.0, 4),
    ("sigma_yaw", "sigma_attitude_ned_rad", 2, _DEGREES, 4),
    ("sigma_tilt_n sigma_tilt_e", "sigma_attitude_ned_rad", 0, _DEGREES, 4),
    ("sigma_vn sigma_ve sigma_vd", "sigma_velocity_ned_m_s", 0, 1.0, 4),
    ("bias_gx bias_gy bias_gz", "gyro_bias_frd_rad_s", 0, 1.0, 7),
    ("bias_ax bias_ay bias_az", "accel_bias_frd_m_s2", 0, 1.0, 5),
    ("mode", "mode", 0, 1.0, 0),
)
_OFFSETS = {name: field[1] // 8 for name, field in (ESTIMATE.fields or {}).items()}
_HEADINGS, _SOURCES, _FACTORS, _DECIMALS = zip(
    *(
        (heading, _OFFSETS[field] + element, factor, decimals)
        for headings, field, first, factor, decimals in _GROUPS
        for element, heading in enumerate(headings.split(), first)
    ),
    strict=True,
)


class CsvWriter(Writer):
    """One row for each estimate, with angles in degrees."""

    # Later versions may add columns.
    signature = rb"\A" + ",".join(_HEADINGS[: _HEADINGS.index("mode")]).encode()

    def __init__(self, file: IO[bytes], title: str) -> None:
        super().__init__(file, title)
        file.write(f"{','.join(_HEADINGS)}\n".encode())

    def add(self, estimates: Records, frame: MapFrame) -> None:
        numbers = np.ascontiguousarray(estimates).view(np.float64).reshape(len(estimates), -1)
        rows = numbers.take(_SOURCES, axis=1)
        rows *= _FACTORS
        write_rows(self._file, rows, _DECIMALS)


class TumWriter(Writer):
    """`t x y z qx qy qz qw`: the pose of `base_link` in `map`, as the node publishes it."""

    signature = rb"\A-?\d+\.\d{6}( -?\d+\.\d{4}){3}( -?[01]\.\d{8}){4}\n"

    def add(self, estimates: Records, frame: MapFrame) -> None:
        # This takes longer to import than a short replay takes.
        from scipy.spatial.transform import Rotation

        position_ned_m, c_map_frd = poses_in_map(estimates, frame)
        enu_flu = Rotation.from_matrix(C_NED_ENU @ c_map_frd @ C_FRD_FLU)
        rows = np.column_stack([estimates.t, enu_ned(position_ned_m), enu_flu.as_quat()])
        np.savetxt(self._file, rows + 0.0, "%.6f" + " %.4f" * 3 + " %.8f" * 4)


def poses_in_map(estimates: Records, frame: MapFrame) -> tuple[Array, Array]:
    """The positions in the map, and the rotations from the body to its axes."""
    from scipy.spatial.transform import Rotation

    c_map_local = frame.c_map_local(estimates.lat_rad, estimates.lon_rad)
    c_local_frd = Rotation.from_euler("xyz", estimates.rpy_rad).as_matrix()
    position_m = frame.positions_m(estimates.lat_rad, estimates.lon_rad, estimates.height_m)
    return position_m, c_map_local @ c_local_frd
