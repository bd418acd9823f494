"""The lines of a text log, in bounded memory."""

import functools
import gzip
import itertools
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Progress, refuse_other_formats
from navigation_ekf.text import open_text

MAX_LINE_CHARACTERS = 200_000

_BLOCK_LINES = 1000
# Zeros are what a file system leaves after a power loss; DOS tools end a file with Ctrl-Z.
_PADDING = "\0\x1a"


def blocks(path: Path, warnings: list[str], progress: Progress) -> Iterator[list[str]]:
    """Many lines at a time, each with its line end if it has one."""
    try:
        refuse_other_formats(path)
        with open_text(path) as file:
            lines = iter(functools.partial(file.readline, MAX_LINE_CHARACTERS + 1), "")
            size = max(path.stat().st_size, 1)
            for first in itertools.count(1, _BLOCK_LINES):
                block = _next_block(path, lines, warnings)
                if max(map(len, block), default=0) > MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{path}, line {first + block.index(max(block, key=len))}: longer than "
                        f"the limit of {MAX_LINE_CHARACTERS} characters"
                    )
                yield block
                progress(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size)
                if len(block) < _BLOCK_LINES:
                    return
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _next_block(path: Path, lines: Iterator[str], warnings: list[str]) -> list[str]:
    block: list[str] = []
    try:
        block.extend(itertools.islice(lines, _BLOCK_LINES))
    except (EOFError, gzip.BadGzipFile, zlib.error):
        warnings.append(f"{path} is cut off or damaged; it was read as far as it goes")
    is_whole = block and block[-1].endswith("\n") and max(map(len, block)) <= MAX_LINE_CHARACTERS
    return block if is_whole else [line.rstrip(_PADDING) for line in block]
