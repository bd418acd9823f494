"""Opening text in the encodings that people's tools save it in."""

import codecs
import io
from pathlib import Path

from navigation_ekf.errors import InputError

# UTF-32 goes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path) -> io.TextIOWrapper:
    """Open UTF-8, UTF-16, UTF-32 or a legacy code page, with any kind of line end.

    Names and numbers are ASCII in all code pages, so which one it is does not matter: other
    bytes become U+FFFD, and are an error only where a name or a number should stand.
    """
    file = path.open("rb")
    return io.TextIOWrapper(file, _encoding(file.peek(256)[:256]), errors="replace")


def refuse_pointer(path: Path) -> None:
    """A clone without Git LFS has a few lines of text in place of each large file."""
    with path.open("rb") as file:
        if file.read(64).startswith(b"version https://git-lfs"):
            raise InputError(
                f"{path}: a Git LFS pointer, not the file itself; fetch that with `git lfs pull`"
            )


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of its ASCII characters.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def printable(text: str) -> str:
    """The text on one line, with control characters spelt out so that a log cannot send any."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
