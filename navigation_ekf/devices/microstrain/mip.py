"""MIP: 0x75 0x65, descriptor set, length, fields, Fletcher checksum. All is big-endian."""

import math
import struct
from itertools import accumulate
from typing import NamedTuple

from navigation_ekf.devices.framing import MORE, NO, Format, Frame
from navigation_ekf.devices.microstrain.reading import TESLA_PER_GAUSS, Reading, scaled

GRAVITY_M_S2 = 9.80665
WEEK_S = 604_800

BASE_SET, CONFIG_SET, FILTER_COMMAND_SET = 0x01, 0x0C, 0x0D
IMU_SET, FILTER_SET = 0x80, 0x82
PING, IDLE, RESUME, STREAM, ACK = 0x01, 0x02, 0x06, 0x11, 0xF1
ACCEL, GYRO, MAG = 0x04, 0x05, 0x06
GPS_TIME, SHARED_GPS_TIME, REFERENCE_TIME = 0x12, 0xD3, 0xD5
APPLY, READ = 0x01, 0x02

OK, UNKNOWN_COMMAND, BAD_PARAMETER = 0, 1, 3
REFUSALS = {1: "unknown command", 2: "bad checksum", 3: "bad parameter", 4: "failed", 5: "time-out"}

_SYNC = b"\x75\x65"
_VECTOR = struct.Struct(">3f")


class Packet(NamedTuple):
    """A descriptor set and its fields, each a descriptor and its data."""

    descriptor_set: int
    fields: tuple[tuple[int, bytes], ...]

    def encode(self) -> bytes:
        """The packet as it goes on the wire."""
        payload = b"".join(bytes((len(data) + 2, key)) + data for key, data in self.fields)
        frame = _SYNC + bytes((self.descriptor_set, len(payload))) + payload
        return frame + _checksum(frame)

    def answer_to(self, command: "Packet") -> int | None:
        """The reply code, if this packet answers the command."""
        if self.descriptor_set == command.descriptor_set:
            for key, data in self.fields:
                if key == ACK and len(data) == 2 and data[0] == command.fields[0][0]:
                    return data[1]
        return None


def command(descriptor_set: int, descriptor: int, data: bytes = b"") -> Packet:
    """A packet of one field."""
    return Packet(descriptor_set, ((descriptor, data),))


class Mounting(NamedTuple):
    """A command for the roll, pitch and yaw by which the IMU turns all its vectors."""

    descriptor_set: int
    descriptor: int
    reply: int

    def read(self) -> Packet:
        """Ask for the angles."""
        return command(self.descriptor_set, self.descriptor, bytes((READ,)))

    def clear(self) -> Packet:
        """Make them zero, until the power goes off."""
        return command(self.descriptor_set, self.descriptor, bytes((APPLY, *bytes(_VECTOR.size))))

    def angles_rad(self, reply: Packet) -> tuple[float, ...]:
        """What the reply to `read` says; NaN if it is silent."""
        data = dict(reply.fields).get(self.reply, b"")
        return _VECTOR.unpack(data) if len(data) == _VECTOR.size else (math.nan,) * 3


class Series(NamedTuple):
    """What differs between the generations: the newer commands name the data set."""

    base_rate_descriptor: int
    base_rate_reply: int
    format_descriptor: int
    selector: bytes
    stream: int
    time_field: int
    mounting: Mounting

    def base_rate(self) -> Packet:
        """Ask for the rate that decimations divide."""
        return command(CONFIG_SET, self.base_rate_descriptor, self.selector)

    def message_format(self, decimations: dict[int, int]) -> Packet:
        """Choose the fields, until the power goes off."""
        pairs = b"".join(struct.pack(">BH", *pair) for pair in decimations.items())
        data = bytes((APPLY, *self.selector, len(decimations))) + pairs
        return command(CONFIG_SET, self.format_descriptor, data)

    def set_stream(self, on: bool, data_set: int = IMU_SET) -> Packet:
        """Switch a stream. The 5-series numbers them from 1, in the order of their data sets."""
        return command(CONFIG_SET, STREAM, bytes((APPLY, self.stream + data_set - IMU_SET, on)))


SERIES_5 = Series(0x06, 0x83, 0x08, b"", 0x01, GPS_TIME, Mounting(FILTER_COMMAND_SET, 0x11, 0x81))
SERIES_7 = Series(
    0x0E, 0x8E, 0x0F, bytes((IMU_SET,)), IMU_SET, REFERENCE_TIME, Mounting(CONFIG_SET, 0x31, 0xB1)
)


def _checksum(data: bytes) -> bytes:
    return bytes((sum(data) & 0xFF, sum(accumulate(data)) & 0xFF))


def _measure(buffer: bytes, start: int) -> int:
    if not _SYNC.startswith(buffer[start : start + 2]):
        return NO
    if len(buffer) < start + 4:
        return MORE
    end = start + 4 + buffer[start + 3]
    if len(buffer) < end + 2:
        return MORE
    field = start + 4
    while field < end and buffer[field] >= 2:
        field += buffer[field]
    if field != end or _checksum(buffer[start:end]) != buffer[end : end + 2]:
        return NO
    return end + 2 - start


FORMATS = (Format("mip", _SYNC[:1], _measure),)


def decode(frame: bytes) -> Packet:
    """The fields of a frame that the framer has found."""
    fields = []
    start = 4
    while start < len(frame) - 2:
        fields.append((frame[start + 1], frame[start + 2 : start + frame[start]]))
        start += frame[start]
    return Packet(frame[2], tuple(fields))


class Decoder:
    """Turns frames into readings. Packets differ in content, so each field is optional."""

    def __init__(self) -> None:
        self.dropped_frames = 0

    def readings(self, frame: Frame) -> list[tuple[Frame, Reading]]:
        """The frame's reading, if it has one whose values are all numbers."""
        if frame.data[2] != IMU_SET:
            return []
        fields = dict(decode(frame.data).fields)
        try:
            gyro, accel, field = (
                scaled(_VECTOR.unpack(fields[key]), unit) if key in fields else None
                for key, unit in ((GYRO, 1.0), (ACCEL, GRAVITY_M_S2), (MAG, TESLA_PER_GAUSS))
            )
            device_s = _device_s(fields)
        except (struct.error, ValueError):
            self.dropped_frames += 1
            return []
        # A magnetometer that gives NaN must not take the inertial values with it.
        vectors = [v if v and math.isfinite(sum(v)) else None for v in (gyro, accel, field)]
        self.dropped_frames += vectors != [gyro, accel, field]
        return [(frame, Reading(device_s, *vectors))] if any(vectors) else []


def _device_s(fields: dict[int, bytes]) -> float | None:
    if REFERENCE_TIME in fields:
        return float(struct.unpack(">Q", fields[REFERENCE_TIME])[0] * 1e-9)
    for key in (GPS_TIME, SHARED_GPS_TIME):
        if key in fields:
            seconds, week, _flags = struct.unpack(">dHH", fields[key])
            if not 0 <= seconds < 1e10:
                raise ValueError(f"not a time: {seconds}")
            return float(week * WEEK_S + seconds)
    return None
