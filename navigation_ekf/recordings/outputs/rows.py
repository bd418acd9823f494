"""Tables of numbers as text, ten times as fast as Python's own formatting."""

import math
from collections.abc import Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.core.compiled import entry_point, kernel
from navigation_ekf.core.samples import Array

_ROWS_AT_ONCE = 4096
_WIDEST_CELL = 24  # without its decimals: sign, 15 digits, point, exponent and separator
_LARGEST_PLAIN = 1e15
_ZERO, _MINUS, _POINT, _EXPONENT, _NEWLINE = b"0-.e\n"
_INFINITY = tuple(b"inf")


def write_rows(file: IO[bytes], rows: Array, decimals: Sequence[int], separator: str = ",") -> None:
    """Write each row as a line, with 0 to 15 decimals in each column. NaN is an empty cell."""
    places = np.array(decimals, dtype=np.int64)
    if rows.shape[1:] != places.shape or not 0 <= places.min() <= places.max() <= 15:
        raise ValueError(f"{decimals} are not the decimals for rows of shape {rows.shape}")
    scales = (10**places).astype(np.float64)
    width = int(places.sum()) + _WIDEST_CELL * len(places)
    text = np.empty(min(len(rows), _ROWS_AT_ONCE) * width, np.uint8)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        # One layout and writability of array, so that one compiled version serves.
        block = np.require(rows[start : start + _ROWS_AT_ONCE], np.float64, ["C", "W", "A", "E"])
        file.write(text[: _format_rows(block, places, scales, ord(separator), text)].data)


@entry_point
def _format_rows(
    rows: Array, decimals: NDArray[np.int64], scales: Array, separator: int, text: NDArray[np.uint8]
) -> int:
    end = 0
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            end = _put_number(text, end, rows[row, column], decimals[column], scales[column])
            text[end] = separator
            end += 1
        text[end - 1] = _NEWLINE
    return end


@kernel
def _put_number(
    text: NDArray[np.uint8], end: int, value: float, decimals: int, scale: float
) -> int:
    if math.isnan(value):
        return end
    size = abs(value)
    if value < 0 and size >= 0.5 / scale:
        text[end] = _MINUS
        end += 1
    if math.isinf(size):
        for index in range(3):
            text[end + index] = _INFINITY[index]
        return end + 3
    exponent = 0
    while size >= _LARGEST_PLAIN:
        size /= 10
        exponent += 1
    whole = int(size)
    fraction = int((size - whole) * scale + 0.5)
    if fraction >= scale:
        whole, fraction = whole + 1, 0
    digits, bound = 1, 10
    while whole >= bound:
        digits, bound = digits + 1, bound * 10
    end = _put_digits(text, end, whole, digits)
    if decimals:
        text[end] = _POINT
        end = _put_digits(text, end + 1, fraction, decimals)
    if exponent:
        text[end] = _EXPONENT
        end = _put_digits(text, end + 1, exponent, 3)
    return end


@kernel
def _put_digits(text: NDArray[np.uint8], start: int, number: int, count: int) -> int:
    # Unsigned, the division is a multiplication and the index needs no test for being negative.
    rest, ten = np.uint64(number), np.uint64(10)
    for place in range(start + count - 1, start - 1, -1):
        text[np.uint64(place)] = np.uint64(_ZERO) + rest % ten
        rest //= ten
    return start + count
