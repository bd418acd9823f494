"""The records of an MCAP file, after https://mcap.dev/spec."""

import io
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from navigation_ekf.recordings.bags.container import (
    MAX_RECORD_BYTES,
    DamageError,
    LimitError,
    Receiver,
    Sink,
    decompress,
)
from navigation_ekf.recordings.recording import Progress

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<H4xQ8x")  # channel, time of recording
_CHUNK_START = struct.Struct("<24xI")  # checksum of the records


def scan(path: Path, sink: Sink, progress: Progress) -> None:
    """Hand each wanted message to the sink, in the order of the file."""
    size, records = path.stat().st_size, _Records(sink)
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        while len(start := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(start)
            if opcode in (_DATA_END, _FOOTER):
                return
            if opcode and MAX_RECORD_BYTES < length <= size:
                raise LimitError
            if not opcode or length > MAX_RECORD_BYTES:
                break
            body = file.read(min(length, size))
            try:
                if opcode == _CHUNK:
                    records.take_chunk(body, whole=len(body) == length)
                    progress(file.tell() / size)
                elif len(body) == length:
                    records.take_all(start + body)
            except struct.error:
                break
    raise DamageError("is cut off")


class _Records:
    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._types: dict[int, str] = {}
        self._receivers: dict[int, Receiver | None] = {}

    def take_chunk(self, body: bytes, whole: bool) -> None:
        fields = io.BytesIO(body)
        (checksum,) = _CHUNK_START.unpack(fields.read(_CHUNK_START.size))
        compression = _text(fields)
        (length,) = struct.unpack("<Q", fields.read(8))
        records = fields.read(min(length, len(body)))
        try:
            records = decompress(compression, records) if compression else records
            if whole and checksum and zlib.crc32(records) != checksum:
                raise DamageError("has a chunk with a wrong checksum")
        except DamageError as error:
            if whole:
                self._sink.skip_chunk(error)
        else:
            self.take_all(records)

    def take_all(self, records: bytes) -> None:
        """Take each record that is whole."""
        end, size = 0, len(records)
        while end + _RECORD.size <= size:
            opcode, length = _RECORD.unpack_from(records, end)
            start, end = end + _RECORD.size, end + _RECORD.size + length
            if end > size or not opcode:
                return
            if opcode == _MESSAGE:
                channel, recorded_ns = _MESSAGE_START.unpack_from(records, start)
                if receiver := self._receivers.get(channel):
                    receiver(recorded_ns, records[start + _MESSAGE_START.size : end])
            elif opcode in (_SCHEMA, _CHANNEL):
                self._define(opcode, io.BytesIO(records[start:end]))

    def _define(self, opcode: int, fields: BinaryIO) -> None:
        (number,) = struct.unpack("<H", fields.read(2))
        if opcode == _SCHEMA:
            self._types[number] = _text(fields)
        else:
            (schema,) = struct.unpack("<H", fields.read(2))
            topic, encoding = _text(fields), _text(fields)
            message_type = self._types.get(schema, "")
            self._receivers[number] = self._sink.receiver(topic, message_type, encoding)


def _text(fields: BinaryIO) -> str:
    (length,) = struct.unpack("<I", fields.read(4))
    return fields.read(length).decode(errors="replace")
