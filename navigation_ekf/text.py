"""Opening text in the encodings that people's tools save it in."""

import gzip
import io
from pathlib import Path
from typing import Any

_SAMPLE_BYTES = 1 << 16
# A table has too few words to tell one code page from another, and numbers are alike in all.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "cp1252"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
)


def open_text(path: Path) -> io.TextIOWrapper:
    """Open Unicode or a legacy code page, with any kind of line end. A `.gz` is unpacked."""
    file: Any = gzip.GzipFile(path) if is_packed(path) else path.open("rb", _SAMPLE_BYTES)
    sample, encoding = file.peek(_SAMPLE_BYTES), None
    # chardet's models take 36 MB, which a node would keep for life after reading its parameters.
    if {"\0", "\ufffd"} & set(sample.decode(errors="replace")):
        import chardet

        encoding = chardet.detect(sample, include_encodings=_ENCODINGS)["encoding"]
    return io.TextIOWrapper(file, encoding or "utf-8-sig", errors="replace")


def is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def printable(text: str) -> str:
    """The text on one line, with control characters spelt out so that a log cannot send any."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
