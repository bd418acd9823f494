"""What the three kinds of bag file have in common."""

import bz2
import sys
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

Receiver = Callable[[int, bytes], None]
"""Takes the time of recording in nanoseconds, and a serialised message."""

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_RECORD_BYTES = 1 << 30
_TRUSTED_BYTES = 1 << 26

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


class DamageError(Exception):
    """The file ends early or makes no sense from here on. What came before it stands."""


class LimitError(DamageError):
    """A chunk or record is too large to be held."""

    def __init__(self) -> None:
        super().__init__("has a chunk larger than the limit of 1 GiB, or than the free memory")


class Sink(Protocol):
    """Where a container's messages go."""

    def receiver(self, topic: str, type: str, encoding: str, definition: str) -> Receiver | None:
        """Announce a topic, with its type's `.msg` text if known. None: it is not wanted."""

    def skip_chunk(self, error: DamageError) -> None:
        """Tell of a damaged chunk, after which reading goes on."""


def decompress(compression: str, data: bytes) -> bytes:
    """As much as the data holds, even if its end is missing."""
    if compression not in _DECOMPRESSORS:
        raise DamageError(f"has the unknown compression {compression!r:.20}")
    parts, size = list[bytes](), 0
    try:
        # A large chunk is measured before it is kept, so that one over the limit costs no memory.
        for part in _pieces(compression, data):
            size += len(part)
            parts += [part] if size <= _TRUSTED_BYTES else []
            if size > MAX_RECORD_BYTES:
                raise LimitError
        return b"".join(parts if size <= _TRUSTED_BYTES else _pieces(compression, data))
    except (OSError, RuntimeError, zstd.ZstdError):
        raise DamageError("has a chunk that cannot be decompressed") from None
    except MemoryError:
        raise LimitError from None


def _pieces(compression: str, data: bytes) -> Iterator[bytes]:
    """lz4 allocates all that it is allowed to give at once."""
    decompressor = _DECOMPRESSORS[compression]()
    while not decompressor.eof and (part := decompressor.decompress(data, 1 << 20)):
        data = b""
        yield part
