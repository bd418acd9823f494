"""Tables of numbers as CSV. orjson writes them four times as fast as Python's own formatting."""

from collections.abc import Sequence
from typing import IO

import numpy as np
import orjson

from navigation_ekf.core.samples import Array

_ROWS_AT_ONCE = 2048


def write_rows(file: IO[bytes], rows: Array, decimals: Sequence[int]) -> None:
    """Write each row as a line, rounded column by column. What is not finite is an empty cell."""
    scales = 10.0 ** np.array(decimals)
    # Programs read a last column of whole numbers, such as the mode, as integers.
    end = b"]" if decimals[-1] else b".0]"
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = np.rint(np.multiply(rows[start : start + _ROWS_AT_ONCE], scales, order="C"))
        text = orjson.dumps(block / scales + 0.0, option=orjson.OPT_SERIALIZE_NUMPY)
        if not np.isfinite(block).all():
            text = text.replace(b"null]", end).replace(b"null", b"")
        file.write(text[2:-1].replace(end + b",[", b"\n").removesuffix(end) + b"\n")
