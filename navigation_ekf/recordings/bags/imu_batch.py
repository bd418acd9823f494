"""Decoding many sensor_msgs/Imu at once, since nearly all messages of interest are those."""

from array import array
from typing import Any

import numpy as np

from navigation_ekf.conversions.inertial import ABSENT, ACCEL, GYRO
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Array, ImuSample

_DOUBLES = 37  # after the header: orientation, rate and force, each with its covariance
_CDR_LITTLE_ENDIAN = b"\0\1\0\0"
_STAMP_AT, _FRAME_AT = 4, 12  # after the CDR encapsulation, or after ROS 1's sequence number
_BATCH_BYTES = 1 << 20


class ImuBatch:
    """The samples of one topic. Those with the frame of the one before need no decoding."""

    def __init__(self, encoding: str) -> None:
        self._is_ros1 = encoding == "ros1"
        self._size = -1
        self._frame_length = b""
        self._pending = bytearray()
        self._values = array("d")

    def take(self, data: bytes) -> bool:
        """Keep the message for later. If not, the caller decodes and adds it."""
        frame_length = data[_FRAME_AT : _FRAME_AT + 4]
        plain = self._is_ros1 or data.startswith(_CDR_LITTLE_ENDIAN)
        if len(data) == self._size and frame_length == self._frame_length and plain:
            self._pending += data
            if len(self._pending) > _BATCH_BYTES:
                self._flush()
            return True
        self._flush()
        header = _FRAME_AT + 4 + int.from_bytes(frame_length, "little")
        # CDR aligns a double to 8 bytes, counted from the end of the encapsulation.
        header += 0 if self._is_ros1 else -(header - 4) % 8
        self._size, self._frame_length = header + 8 * _DOUBLES, frame_length
        return False

    def add(self, sample: ImuSample, imu: Any) -> None:
        q, variance = imu.orientation, imu.orientation_covariance[0]
        self._values.extend((sample.t, *sample[1], *sample[2], q.x, q.y, q.z, q.w, variance))

    def rows(self) -> Array:
        """Those of `imu_sample`, followed by the first five numbers of the orientation."""
        self._flush()
        return np.reshape(self._values, (-1, 12))

    def _flush(self) -> None:
        if not self._pending:
            return
        data, self._pending = np.frombuffer(self._pending, np.uint8), bytearray()
        data = data.reshape(-1, self._size)
        # Before NumPy 1.23 only a contiguous array can be viewed as another type.
        seconds = data[:, _STAMP_AT : _STAMP_AT + 4].copy().view("<i4")[:, 0]
        nanoseconds = data[:, _STAMP_AT + 4 : _FRAME_AT].copy().view("<u4")[:, 0]
        doubles = data[:, -8 * _DOUBLES :].copy().view("<f8")
        with np.errstate(invalid="ignore"):
            vectors = [
                np.where(doubles[:, [at + 3]] == ABSENT, np.nan, flip(doubles[:, at : at + 3]))
                for at in (GYRO, ACCEL)
            ]
        rows = np.column_stack([seconds + nanoseconds * 1e-9, *vectors, doubles[:, :5]])
        self._values.frombytes(rows.tobytes())
