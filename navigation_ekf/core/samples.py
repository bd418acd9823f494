"""Sensor samples, one by one and as a table.

`t` is the stamp in seconds on a clock common to all sensors. Vectors are in the sensor's own
forward-right-down axes; the filter applies the mounting. NaN in a sigma means "not given".
"""

from collections.abc import Iterator
from enum import IntEnum
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from navigation_ekf.errors import InputError

Array = NDArray[np.float64]
Vector = tuple[float, float, float]

ROW_WIDTH = 14
"""A row of the table is the kind, the stamp and up to twelve values. A quaternion is kept as the
x, y and z of a unit one whose w is not negative."""

HORIZON_S = 3.0
"""How much older than the newest IMU sample a measurement may be and still be fused."""

_NOT_GIVEN = (nan, nan, nan)
_JUMP_BACK_S = 2.0
_COUNTS = {3: "three", 4: "four"}


class Kind(IntEnum):
    """What a row holds. Rows with equal stamps are taken in this order, but the IMU last."""

    POSITION = 0
    VELOCITY = 1
    MAG = 2
    WHEEL = 3
    HEADING = 4
    IMU = 5
    BARO = 6
    AIRSPEED = 7
    TWIST = 8
    ODOMETRY = 9
    POSE = 10
    ORIENTATION = 11


class ImuSample(NamedTuple):
    """Angular rate and specific force; level and at rest the latter is (0, 0, -9.8)."""

    t: float
    gyro_frd_rad_s: Vector
    accel_frd_m_s2: Vector


class MagSample(NamedTuple):
    """Magnetic field in tesla."""

    t: float
    field_frd_t: Vector


class PositionSample(NamedTuple):
    """The antenna on the WGS84 ellipsoid. A NaN latitude says "no fix"."""

    t: float
    lat_rad: float
    lon_rad: float
    height_m: float
    sigma_ned_m: Vector = _NOT_GIVEN
    correlation_ne_nd_ed: Vector = _NOT_GIVEN


class VelocitySample(NamedTuple):
    """Velocity of the antenna in local north, east, down. Down may be NaN."""

    t: float
    velocity_ned_m_s: Vector
    sigma_ned_m_s: Vector = _NOT_GIVEN


class WheelSample(NamedTuple):
    """Forward speed of the body origin, negative in reverse."""

    t: float
    speed_m_s: float
    sigma_m_s: float = nan
    yaw_rate_rad_s: float = nan
    """About down."""
    speed_right_m_s: float = nan


class HeadingSample(NamedTuple):
    """Direction from the first to the second antenna, clockwise from true north."""

    t: float
    heading_rad: float
    sigma_rad: float = nan


class BaroSample(NamedTuple):
    """Static pressure."""

    t: float
    pressure_pa: float


class AirspeedSample(NamedTuple):
    """Indicated airspeed: what the dynamic pressure would mean at sea level."""

    t: float
    indicated_m_s: float


class TwistSample(NamedTuple):
    """Velocity over the ground in the sensor's axes. An axis that is not measured is NaN."""

    t: float
    velocity_frd_m_s: Vector
    sigma_frd_m_s: Vector = _NOT_GIVEN


class OdometrySample(NamedTuple):
    """The pose of the sensor's FRD axes in a frame of its own, which may drift and start again."""

    t: float
    position_m: Vector
    quaternion: tuple[float, float, float, float]
    """w, x, y, z."""


class PoseSample(NamedTuple):
    """The pose of the body origin in `map`. A part that the source does not give is NaN."""

    t: float
    position_ned_m: Vector
    quaternion: tuple[float, float, float, float]
    """w, x, y, z, from FRD to NED."""
    sigma_position_m: Vector = _NOT_GIVEN
    sigma_attitude_rad: Vector = _NOT_GIVEN


class OrientationSample(NamedTuple):
    """What the IMU's own filter makes of the attitude of its axes."""

    t: float
    rpy_rad: Vector


Sample = (
    ImuSample
    | MagSample
    | PositionSample
    | VelocitySample
    | WheelSample
    | HeadingSample
    | BaroSample
    | AirspeedSample
    | TwistSample
    | OdometrySample
    | PoseSample
    | OrientationSample
)

# For each kind: its class, and the number of values in each field after the stamp.
_LAYOUT: dict[Kind, tuple[Any, tuple[int, ...]]] = {
    Kind.POSITION: (PositionSample, (1, 1, 1, 3, 3)),
    Kind.VELOCITY: (VelocitySample, (3, 3)),
    Kind.MAG: (MagSample, (3,)),
    Kind.WHEEL: (WheelSample, (1, 1, 1, 1)),
    Kind.HEADING: (HeadingSample, (1, 1)),
    Kind.BARO: (BaroSample, (1,)),
    Kind.AIRSPEED: (AirspeedSample, (1,)),
    Kind.TWIST: (TwistSample, (3, 3)),
    Kind.ODOMETRY: (OdometrySample, (3, 4)),
    Kind.POSE: (PoseSample, (3, 4, 3, 3)),
    Kind.ORIENTATION: (OrientationSample, (3,)),
    Kind.IMU: (ImuSample, (3, 3)),
}
_USUAL_WIDTH = {Kind.POSITION: 7, Kind.WHEEL: 3}
_WITH_QUATERNION = (Kind.ODOMETRY, Kind.POSE)
_BY_CLASS = {cls: (kind, sizes) for kind, (cls, sizes) in _LAYOUT.items()}


def to_row(sample: Sample) -> list[float]:
    """The sample as a row of the table."""
    if type(sample) not in _BY_CLASS:
        raise InputError(f"expected a sample, such as ImuSample, not {type(sample).__name__}")
    kind, sizes = _BY_CLASS[type(sample)]
    row: list[Any] = [kind, sample[0]]
    values: tuple[Any, ...] = sample[1:]
    for value, size in zip(values, sizes, strict=True):
        if size == 1:
            row.append(value)
        elif hasattr(value, "__len__") and len(value) == size:
            row.extend(value)
        else:
            raise InputError(
                f"{type(sample).__name__}: expected {_COUNTS[size]} numbers, not {value!r}"
            )
    if kind in _WITH_QUATERNION:
        row[1:] = _packed(np.array([row[1:]], np.float64))[0]
    return row + [0.0] * (ROW_WIDTH - len(row))


def _packed(poses: Array) -> Array:
    with np.errstate(all="ignore"):
        length = np.copysign(np.linalg.norm(poses[:, 4:8], axis=1), poses[:, 4])
        return np.column_stack([poses[:, :4], poses[:, 5:8] / length[:, None], poses[:, 8:]])


def _unpacked(poses: Array) -> Array:
    w = np.sqrt(np.maximum(1 - np.square(poses[:, 4:7]).sum(axis=1), 0))
    return np.insert(poses, 4, w, axis=1)


def _from_row(row: list[float]) -> Sample:
    if row[0] in _WITH_QUATERNION:
        row = [row[0], *_unpacked(np.array([row[1:]]))[0].tolist()]
    cls, sizes = _LAYOUT[Kind(int(row[0]))]
    fields: list[Any] = [row[1]]
    start = 2
    for size in sizes:
        fields.append(row[start] if size == 1 else tuple(row[start : start + size]))
        start += size
    sample: Sample = cls(*fields)
    return sample


class Samples:
    """Many samples in the order of their arrival. Iterating gives them one by one."""

    def __init__(self, table: Array) -> None:
        """Wrap rows of `ROW_WIDTH`: kind, stamp, then the sample's values in field order."""
        self.table = np.ascontiguousarray(table, dtype=np.float64)
        if self.table.ndim != 2 or self.table.shape[1] != ROW_WIDTH:
            raise InputError(
                f"a table of samples has shape (n, {ROW_WIDTH}), not {self.table.shape}"
            )

    @classmethod
    def merge(
        cls,
        *,
        imu: ArrayLike | None = None,
        position: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        mag: ArrayLike | None = None,
        wheel: ArrayLike | None = None,
        heading: ArrayLike | None = None,
        **sensors: ArrayLike | None,
    ) -> "Samples":
        """Interleave by their stamps one array for each sensor, named as its `Kind` is.

        A row is the stamp followed by the fields of that sensor's sample class. Fields that have a
        default may be left off. Each sensor keeps its own order, so that the filter still meets
        stray stamps and a clock that jumps back.
        """
        sensors |= {
            "imu": imu,
            "position": position,
            "velocity": velocity,
            "mag": mag,
            "wheel": wheel,
            "heading": heading,
        }
        given = {kind: sensors.pop(kind.name.lower(), None) for kind in _LAYOUT}
        if sensors:
            raise TypeError(f"Samples.merge() got an unexpected keyword argument {min(sensors)!r}")
        streams = {kind: _checked(kind, rows) for kind, rows in given.items() if rows is not None}
        streams = {kind: rows for kind, rows in streams.items() if len(rows)}
        if not streams:
            return cls(np.empty((0, ROW_WIDTH)))
        laps, stamps = zip(*(_sort_keys(rows[:, 0]) for rows in streams.values()), strict=True)
        order = np.lexsort((np.concatenate(stamps), np.concatenate(laps)))
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        table = np.zeros((len(order), ROW_WIDTH))
        start = 0
        for kind, rows in streams.items():
            places = place[start : start + len(rows)]
            table[places, 0] = kind
            table[places, 1 : 1 + rows.shape[1]] = rows
            table[places, 1 + rows.shape[1] : _stop(kind)] = nan
            start += len(rows)
        return cls(table)

    def of(self, kind: Kind) -> Array:
        """A copy of one sensor's rows, in the form that `merge` takes.

        The fields after a sample's sigmas are left off unless some row has one of them.
        """
        rows = self.table[self.table[:, 0] == kind, 1 : _stop(kind)]
        if kind in _USUAL_WIDTH and np.isnan(rows[:, _USUAL_WIDTH[kind] :]).all():
            return rows[:, : _USUAL_WIDTH[kind]]
        return _unpacked(rows) if kind in _WITH_QUATERNION else rows

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Samples":
        return Samples(self.table[rows])

    def __iter__(self) -> Iterator[Sample]:
        return (_from_row(row.tolist()) for row in self.table)


def _stop(kind: Kind) -> int:
    """The column after a sample's last value."""
    return 2 + sum(_LAYOUT[kind][1]) - (kind in _WITH_QUATERNION)


def _checked(kind: Kind, rows: ArrayLike) -> Array:
    cls, sizes = _LAYOUT[kind]
    optional = len(cls._field_defaults)
    widths = {1 + sum(sizes[: len(sizes) - left_off]) for left_off in range(optional + 1)}
    try:
        array = np.asarray(rows, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{kind.name.lower()}: not an array of numbers: {error}") from None
    if array.size == 0:
        array = np.empty((0, max(widths)))
    if array.ndim != 2 or array.shape[1] not in widths:
        shapes = " or ".join(f"(n, {width})" for width in sorted(widths, reverse=True))
        raise InputError(f"{kind.name.lower()}: expected shape {shapes}, not {array.shape}")
    return _packed(array) if kind in _WITH_QUATERNION else array


def _sort_keys(t: Array) -> tuple[NDArray[np.int32], Array]:
    """For each row the number of jumps back before it, and a stamp that rises between them."""
    finite = np.isfinite(t)
    laps = np.zeros(len(t), np.int32)
    if finite.all() and (t[1:] >= t[:-1]).all():
        return laps, t
    if not finite.any():
        return laps, np.zeros(len(t))
    t = np.interp(np.arange(len(t)), np.flatnonzero(finite), t[finite])
    if len(t) >= 3:
        # A stray stamp lies outside its neighbours while they are in order.
        before, own, after = t[:-2], t[1:-1], t[2:]
        t[1:-1] = np.where((before <= after) & ((own < before) | (own > after)), before, own)
        if t[0] > t[2]:
            t[0] = t[1]
        if t[-1] < t[-2]:
            t[-1] = t[-2]
    starts = np.flatnonzero(np.diff(t) < -_JUMP_BACK_S) + 1
    laps[starts] = 1
    rising = [np.maximum.accumulate(lap) for lap in np.split(t, starts)]
    return np.cumsum(laps, dtype=np.int32), np.concatenate(rising)
