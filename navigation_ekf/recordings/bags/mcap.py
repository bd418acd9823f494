"""The messages of an MCAP file, after https://mcap.dev/spec."""

import bisect
import contextlib
import io
import struct
import zlib
from pathlib import Path
from typing import Any

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Schema
from mcap.summary import Summary

from navigation_ekf.recordings.bags.container import DamageError, decompress, read_chunk
from navigation_ekf.recordings.bags.topics import Collector, Receiver
from navigation_ekf.recordings.recording import Progress

MAGIC = b"\x89MCAP0\r\n"

_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE, _MESSAGE_START = Opcode.MESSAGE.value, struct.Struct("<H4xQ8x")  # channel, time


def scan(path: Path, sink: Collector, progress: Progress) -> None:
    """Hand each wanted message to the sink, in the order of the file."""
    size, at, summary = path.stat().st_size, len(MAGIC), Summary()
    with path.open("rb") as file:
        # It repeats what a damaged chunk may have defined, and says where the next one starts.
        with contextlib.suppress(Exception):
            summary = SeekingReader(file).get_summary() or summary
        records = _Records(sink, summary)
        chunks = sorted(index.chunk_start_offset for index in summary.chunk_indexes)
        while at < size and file.seek(at) and len(head := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            start, at, later = at, at + _RECORD.size + length, bisect.bisect(chunks, at)
            is_indexed = later and chunks[later - 1] == start
            if later < len(chunks) and (at > chunks[later] or not opcode):
                at = chunks[later]
            elif opcode in (Opcode.DATA_END, Opcode.FOOTER) and later == len(chunks):
                return
            elif not opcode:
                break
            body = read_chunk(file, min(length, at - start), size)
            if opcode == Opcode.CHUNK or is_indexed:
                records.take_chunk(body, whole=at <= size)
                progress(file.tell() / size)
            else:
                records.take_all(head + body)
    raise DamageError("is cut off")


class _Records:
    def __init__(self, sink: Collector, summary: Summary) -> None:
        self._sink, self._schemas = sink, summary.schemas
        self._receivers: dict[int, Receiver | None] = {}
        for channel in summary.channels.values():
            self._define(channel)

    def take_chunk(self, body: bytes, whole: bool) -> None:
        with self._sink.chunk(whole):
            if not (chunk := _parsed(Chunk, body)):
                raise DamageError
            data = decompress(chunk.compression, chunk.data) if chunk.compression else chunk.data
            is_sound = not whole or chunk.uncompressed_crc in (0, zlib.crc32(data))
            if not self.take_all(data, is_sound) or not is_sound:
                raise DamageError

    def take_all(self, records: bytes, messages_too: bool = True) -> bool:
        """Whether all were whole. An object for each message, as mcap makes, would be too slow."""
        end, size = 0, len(records)
        while end + _RECORD.size <= size:
            opcode, length = _RECORD.unpack_from(records, end)
            start, end = end + _RECORD.size, end + _RECORD.size + length
            if end > size or not opcode:
                return False
            if opcode == _MESSAGE and length >= _MESSAGE_START.size:
                channel, recorded_ns = _MESSAGE_START.unpack_from(records, start)
                if messages_too and (receiver := self._receivers.get(channel)):
                    receiver(recorded_ns, records[start + _MESSAGE_START.size : end])
            elif opcode == Opcode.SCHEMA and (schema := _parsed(Schema, records[start:end])):
                self._schemas.setdefault(schema.id, schema)
            elif opcode == Opcode.CHANNEL and (defined := _parsed(Channel, records[start:end])):
                self._define(defined)
        return end == size

    def _define(self, channel: Channel) -> None:
        if channel.id not in self._receivers and (schema := self._schemas.get(channel.schema_id)):
            described = schema.name, channel.message_encoding, schema.data.decode(errors="replace")
            self._receivers[channel.id] = self._sink.receiver(channel.topic, *described)


def _parsed(kind: Any, body: bytes) -> Any:
    """None for a damaged record, which mcap meets with exceptions of many kinds."""
    with contextlib.suppress(Exception):
        return kind.read(ReadDataStream(io.BytesIO(body)))
