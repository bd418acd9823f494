"""Decoding many sensor_msgs/Imu at once, since nearly all messages of interest are those."""

from array import array
from typing import Any

import numpy as np

from navigation_ekf.conversions import cdr
from navigation_ekf.conversions.inertial import ABSENT, ACCEL, GYRO
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Array, ImuSample

# The stamp; then orientation, rate and force, each with its covariance.
_KEPT = np.dtype([("sec", "<i4"), ("nanosec", "<u4"), ("numbers", "<f8", 37)])
_NUMBERS_BYTES = _KEPT["numbers"].itemsize
_STAMP_AT, _FRAME_AT = 4, 12  # after the CDR preamble, or after ROS 1's sequence number
_BATCH_BYTES = 1 << 20


class ImuBatch:
    """The samples of one topic."""

    def __init__(self, encoding: str) -> None:
        self._is_ros1 = encoding == "ros1"
        self._pending = bytearray()
        self._values = array("d")

    def take(self, data: bytes) -> bool:
        """Keep a message of the plain layout for later. The caller decodes and adds any other."""
        start = _FRAME_AT + 4 + int.from_bytes(data[_FRAME_AT : _FRAME_AT + 4], "little")
        start += 0 if self._is_ros1 else (4 - start) % 8
        if len(data) - start != _NUMBERS_BYTES or not (self._is_ros1 or data[:4] == cdr.PREAMBLE):
            return False
        self._pending += data[_STAMP_AT:_FRAME_AT] + data[start:]
        if len(self._pending) > _BATCH_BYTES:
            self._flush()
        return True

    def add(self, sample: ImuSample, imu: Any) -> None:
        if self._pending:
            self._flush()
        q, variance = imu.orientation, imu.orientation_covariance[0]
        self._values.extend((sample.t, *sample[1], *sample[2], q.x, q.y, q.z, q.w, variance))

    def rows(self) -> Array:
        """Those of `imu_sample`, followed by the first five numbers of the orientation."""
        if self._pending:
            self._flush()
        return np.reshape(self._values, (-1, 12))

    def _flush(self) -> None:
        kept, self._pending = np.frombuffer(self._pending, _KEPT), bytearray()
        t, numbers = kept["sec"] + kept["nanosec"] * 1e-9, kept["numbers"]
        with np.errstate(invalid="ignore"):
            vectors = [
                np.where(numbers[:, [at + 3]] == ABSENT, np.nan, flip(numbers[:, at : at + 3]))
                for at in (GYRO, ACCEL)
            ]
        self._values.frombytes(np.column_stack([t, *vectors, numbers[:, :5]]).tobytes())
