"""Tables of numbers: any as CSV, `solution.csv`, and TUM's format for evo."""

from collections.abc import Sequence
from typing import IO

import numpy as np
import orjson

from navigation_ekf.conversions.map_frame import MapFrame
from navigation_ekf.core.geometry.frames import C_FRD_FLU, C_NED_ENU, enu_ned
from navigation_ekf.core.results import Records
from navigation_ekf.core.samples import Array

_DEGREES = 180 / np.pi
_ROWS_AT_ONCE = 2048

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
_COLUMNS = [
    (heading, field, element, factor, decimals)
    for headings, field, first, factor, decimals in _GROUPS
    for element, heading in enumerate(headings.split(), first)
]
CSV_HEADER = f"{','.join(heading for heading, *_ in _COLUMNS)}\n".encode()


def write_rows(file: IO[bytes], rows: Array, decimals: Sequence[int]) -> None:
    """Write each row as a line, rounded column by column. What is not finite is an empty cell.

    orjson writes them four times as fast as Python's own formatting.
    """
    scales = 10.0 ** np.array(decimals)
    # Programs read a last column of whole numbers, such as the mode, as integers.
    end = b"]" if decimals[-1] else b".0]"
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = np.rint(np.multiply(rows[start : start + _ROWS_AT_ONCE], scales, order="C"))
        text = orjson.dumps(block / scales + 0.0, option=orjson.OPT_SERIALIZE_NUMPY)
        if not np.isfinite(block).all():
            text = text.replace(b"null]", end).replace(b"null", b"")
        file.write(text[2:-1].replace(end + b",[", b"\n").removesuffix(end) + b"\n")


def write_csv(file: IO[bytes], e: Records) -> None:
    """One row for each estimate, with angles in degrees."""
    columns = [e[field].reshape(len(e), -1)[:, n] * factor for _, field, n, factor, _ in _COLUMNS]
    write_rows(file, np.transpose(columns), [decimals for *_, decimals in _COLUMNS])


def write_tum(file: IO[bytes], estimates: Records, frame: MapFrame) -> None:
    """`t x y z qx qy qz qw`: the pose of `base_link` in `map`, as the node publishes it."""
    from scipy.spatial.transform import Rotation  # slow to import

    position_ned_m, c_map_frd = frame.poses(estimates)
    enu_flu = Rotation.from_matrix(C_NED_ENU @ c_map_frd @ C_FRD_FLU)
    rows = np.column_stack([estimates.t, enu_ned(position_ned_m), enu_flu.as_quat()])
    np.savetxt(file, rows + 0.0, "%.6f" + " %.4f" * 3 + " %.8f" * 4)
