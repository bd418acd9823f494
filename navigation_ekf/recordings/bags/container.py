"""What the three kinds of bag file have in common."""

import bz2
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd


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


def read_chunk(file: BinaryIO, length: int, file_size: int) -> bytes:
    """As much of it as is there. A length beyond the file's own is damage, not size."""
    if MAX_RECORD_BYTES < length <= file_size:
        raise LimitError
    return file.read(min(length, file_size, MAX_RECORD_BYTES))


def decompress(compression: str, data: bytes) -> bytes:
    """As much as the data holds, even if its end is missing."""
    parts, size = list[bytes](), 0
    try:
        # A large chunk is measured before it is kept, so that one over the limit costs no memory.
        for part in _pieces(compression, data):
            size += len(part)
            parts += [part] if size <= _TRUSTED_BYTES else []
            if size > MAX_RECORD_BYTES:
                raise LimitError
        return b"".join(parts if size <= _TRUSTED_BYTES else _pieces(compression, data))
    except (KeyError, OSError, RuntimeError, zstd.ZstdError):
        raise DamageError from None
    except MemoryError:
        raise LimitError from None


def _pieces(compression: str, data: bytes) -> Iterator[bytes]:
    """lz4 allocates all that it is allowed to give at once."""
    decompressor = _DECOMPRESSORS[compression]()
    while not decompressor.eof and (part := decompressor.decompress(data, 1 << 20)):
        data = b""
        yield part
