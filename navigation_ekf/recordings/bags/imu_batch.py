"""Decoding many sensor_msgs/Imu at once, since nearly all messages of interest are those."""

from array import array

import numpy as np

from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import ROW_WIDTH, Kind

_DOUBLES = 37  # after the header: orientation, rate and force, each with its covariance
_GYRO, _ACCEL = 13, 25
_CDR_LITTLE_ENDIAN = b"\0\1\0\0"
_STAMP_AT, _FRAME_AT = 4, 12  # after the CDR encapsulation, or after ROS 1's sequence number
_BATCH_BYTES = 1 << 20


class ImuBatch:
    """Gives the rows of `imu_sample`, for messages that have the frame of the one before."""

    def __init__(self, encoding: str) -> None:
        self._is_ros1 = encoding == "ros1"
        self._size = -1
        self._frame_length = b""
        self._pending = bytearray()

    def take(self, data: bytes, values: "array[float]") -> bool:
        """Keep the message for later. If not, `values` is up to date, and the caller adds to it."""
        frame_length = data[_FRAME_AT : _FRAME_AT + 4]
        plain = self._is_ros1 or data.startswith(_CDR_LITTLE_ENDIAN)
        if len(data) == self._size and frame_length == self._frame_length and plain:
            self._pending += data
            if len(self._pending) > _BATCH_BYTES:
                self.flush(values)
            return True
        self.flush(values)
        header = _FRAME_AT + 4 + int.from_bytes(frame_length, "little")
        # CDR aligns a double to 8 bytes, counted from the end of the encapsulation.
        header += 0 if self._is_ros1 else -(header - 4) % 8
        self._size, self._frame_length = header + 8 * _DOUBLES, frame_length
        return False

    def flush(self, values: "array[float]") -> None:
        """Add the rows of the messages that were kept."""
        if not self._pending:
            return
        data, self._pending = np.frombuffer(self._pending, np.uint8), bytearray()
        data = data.reshape(-1, self._size)
        # Before NumPy 1.23 only a contiguous array can be viewed as another type.
        seconds = data[:, _STAMP_AT : _STAMP_AT + 4].copy().view("<i4")[:, 0]
        nanoseconds = data[:, _STAMP_AT + 4 : _FRAME_AT].copy().view("<u4")[:, 0]
        doubles = data[:, -8 * _DOUBLES :].copy().view("<f8")
        rows = np.zeros((len(data), ROW_WIDTH))
        rows[:, 0], rows[:, 1] = Kind.IMU, seconds + nanoseconds * 1e-9
        for column, start in ((2, _GYRO), (5, _ACCEL)):
            absent = doubles[:, start + 3, np.newaxis] == -1
            with np.errstate(invalid="ignore"):
                vectors = flip(doubles[:, start : start + 3])
            rows[:, column : column + 3] = np.where(absent, np.nan, vectors)
        values.frombytes(rows.tobytes())
