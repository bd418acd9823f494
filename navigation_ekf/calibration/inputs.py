"""Files of one sensor alone, which calibration reads besides whole recordings."""

import functools
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from navigation_ekf.conversions.declaration import Column
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Array, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import Recording
from navigation_ekf.recordings.tables.columns import COLUMNS
from navigation_ekf.recordings.tables.header import Header, read_header
from navigation_ekf.recordings.tables.names import matches, names_any
from navigation_ekf.recordings.tables.table import read_bare_table, read_table

BARE = "bare columns"
"""The source of a magnetometer whose file tells neither its axes nor its unit."""

_TEXT_ENDINGS = ("", ".csv", ".tsv", ".txt", ".dat", ".log", ".xyz", ".out", ".prn")
_AXIS_COLUMNS = [
    Column(axis, "", aliases=tuple(start + axis for start in ("m", "mag", "mag_", "b", "h")))
    for axis in "xyz"
]
_MAX_ARRAY_BYTES = 1 << 31
_SCALES = {"gyro": "gyro_rad_s_per_count", "accel": "accel_m_s2_per_count"}


def read_imu_file(path: Path) -> Recording | None:
    """An `.npz`; else None."""
    if path.suffix.lower() != ".npz":
        return None
    return Recording(path, Samples.merge(imu=_read_npz(path)), files=(path,))


def read_mag_file(path: Path, *, bare_is_frd: bool = False) -> Recording | None:
    """A table of three columns that are no recording's; else None."""
    is_text = path.is_file() and path.suffix.lower() in _TEXT_ENDINGS
    if not is_text or path.name.lower() in COLUMNS.keys() - {"mag.csv"}:
        return None
    header = read_header(path, functools.partial(names_any, (*COLUMNS["mag.csv"], *_AXIS_COLUMNS)))
    if all(matches(column, header) for column in COLUMNS["mag.csv"]):
        return None
    has_axes = all(matches(column, header) for column in _AXIS_COLUMNS)
    if not has_axes and 2 * len(header.cells(4)) > len(header.rows):  # an autopilot's, say
        return None
    warnings: list[str] = []
    rows = read_table(path, _AXIS_COLUMNS, warnings) if has_axes else _unnamed(header, warnings)
    field = rows if bare_is_frd else flip(rows)
    axes = "forward, right, down" if bare_is_frd else "forward, left, up, as on a ROS topic"
    return Recording(
        path,
        Samples.merge(mag=np.column_stack([np.arange(len(rows)), field])),
        sources={"mag": BARE},
        notes=(f"{path}: x, y and z are taken as {axes} (see --axes)",),
        warnings=tuple(warnings),
        files=(path,),
    )


def _unnamed(header: Header, warnings: list[str]) -> Array:
    """Three columns in their order, perhaps after one of time."""
    path, timed = header.path, 2 * len(header.cells(3)) > len(header.rows)
    rows = read_bare_table(path, 3 + timed, warnings)
    steps = np.diff(rows[:, 0])
    rises = np.count_nonzero(steps >= 0) >= 0.99 * len(steps)
    if timed and not rises:
        raise InputError(f"{path}: has four columns, and the first is not a time; keep x, y and z")
    if not timed and rises and np.count_nonzero(steps) > 20:
        raise InputError(f"{path}: the first of its three columns is a time, so an axis is missing")
    return rows[:, -3:]


def _read_npz(path: Path) -> Array:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_ARRAY_BYTES:
                raise ValueError(f"it unpacks to more than {_MAX_ARRAY_BYTES >> 30} GiB")
        with np.load(path, allow_pickle=False) as arrays:
            return _imu_rows(arrays)
    except (ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not an .npz of IMU samples: {error}") from None


def _imu_rows(arrays: Mapping[str, Array]) -> Array:
    vectors = []
    for name, scale in _SCALES.items():
        if name in arrays:
            vectors.append(np.asarray(arrays[name], dtype=np.float64))
        elif f"{name}_counts" in arrays and scale in arrays:
            vectors.append(np.multiply(arrays[f"{name}_counts"], arrays[scale], dtype=np.float64))
        else:
            raise ValueError(f"it has neither `{name}`, nor `{name}_counts` with `{scale}`")
    gyro, accel = vectors
    if gyro.shape != accel.shape or gyro.shape[1:] != (3,):
        raise ValueError(f"expected two shapes (n, 3), not {gyro.shape} and {accel.shape}")
    if "t" in arrays:
        return np.column_stack([np.asarray(arrays["t"], dtype=np.float64).ravel(), gyro, accel])
    if "rate_hz" not in arrays or not 0 < (rate_hz := float(arrays["rate_hz"].item())) < np.inf:
        raise ValueError("it has neither `t` nor a `rate_hz` above zero")
    return np.column_stack([np.arange(len(gyro)) / rate_hz, gyro, accel])
