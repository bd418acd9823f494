"""The records of a ROS 1 bag, after https://wiki.ros.org/Bags/Format/2.0."""

import contextlib
import io
import struct
from pathlib import Path
from typing import BinaryIO

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.bags import container
from navigation_ekf.recordings.bags.topics import Collector, Receiver
from navigation_ekf.recordings.recording import Progress

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_NAMES = b"topic", b"type", b"message_definition"
_LENGTH = struct.Struct("<I")
_MAX_HEADER_BYTES = 1 << 20

_Fields = dict[bytes, bytes]


def scan(path: Path, sink: Collector, progress: Progress) -> None:
    """Hand each wanted message to the sink, in the order of the file."""
    size, records = path.stat().st_size, _Records(sink)
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        header, length = _next_record(file)
        if b"encryptor" in header:
            raise InputError(f"{path}: the bag is encrypted; run `rosbag decrypt` on it")
        first_at = file.tell() + length
        # The index repeats what a damaged chunk may have defined. Its place is zero at first.
        index_at = int.from_bytes(header.get(b"index_pos", b""), "little")
        with contextlib.suppress(container.DamageError):
            file.seek(min(index_at, size) or size)
            while (record := _next_record(file))[0].get(b"op") == _CONNECTION:
                records.take(*record, file)
        file.seek(first_at)
        while file.tell() != index_at:
            header, length = _next_record(file)
            if header.get(b"op") != _CHUNK:
                records.take(header, length, file)
                continue
            compression = header.get(b"compression", b"").decode(errors="replace")
            # So is the length of an unfinished chunk. If plain, its records follow as any others.
            if length or compression != "none":
                data = container.read_chunk(file, length or size + 1, size)
                records.take_chunk(compression, data, whole=len(data) == length)
            progress(file.tell() / size)


class _Records:
    def __init__(self, sink: Collector) -> None:
        self._sink = sink
        self._receivers: dict[bytes, Receiver | None] = {}

    def take_chunk(self, compression: str, data: bytes, whole: bool) -> None:
        with self._sink.chunk(whole):
            records = data if compression == "none" else container.decompress(compression, data)
            file = io.BytesIO(records)
            while file.tell() < len(records):
                self.take(*_next_record(file), file)

    def take(self, header: _Fields, length: int, file: BinaryIO) -> None:
        """Take the record whose data comes next in the file."""
        opcode, connection = header.get(b"op"), header.get(b"conn", b"")
        if opcode == _CONNECTION and connection not in self._receivers:
            fields = _fields(_read(file, length)) | header
            topic, name, definition = (fields.get(k, b"").decode(errors="replace") for k in _NAMES)
            self._receivers[connection] = self._sink.receiver(topic, name, "ros1", definition)
        elif opcode == _MESSAGE and (receiver := self._receivers.get(connection)):
            nanosec, sec = divmod(int.from_bytes(header.get(b"time", b"")[:8], "little"), 1 << 32)
            receiver(sec * 10**9 + nanosec, _read(file, length))
        else:
            file.seek(length, io.SEEK_CUR)


def _next_record(file: BinaryIO) -> tuple[_Fields, int]:
    """The header of the next record, and the length of its data."""
    (header_length,) = _LENGTH.unpack(_read(file, 4))
    if not 0 < header_length <= _MAX_HEADER_BYTES:
        raise container.DamageError("is cut off")
    header = _read(file, header_length + 4)
    return _fields(header[:-4]), _LENGTH.unpack_from(header, header_length)[0]


def _read(file: BinaryIO, length: int) -> bytes:
    if length > container.MAX_RECORD_BYTES or len(data := file.read(length)) < length:
        raise container.DamageError("is cut off")
    return data


def _fields(data: bytes) -> _Fields:
    fields, end = {}, 0
    while end + 4 <= len(data):
        start, end = end + 4, end + 4 + _LENGTH.unpack_from(data, end)[0]
        name, _, value = data[start:end].partition(b"=")
        fields[name] = value
    return fields
