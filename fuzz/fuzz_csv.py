"""A CSV file gives numbers or one of our errors, and the same whichever parser takes its rows."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.tables import (
    reader,  # noqa: F401 (instrumented)
    rows,
    table,
)

FOLDER = tempfile.TemporaryDirectory()
PATH = Path(FOLDER.name) / "gnss.csv"


def check(data: bytes) -> None:
    warnings.simplefilter("error")
    PATH.write_bytes(data)
    at_once = outcomes()
    with mock.patch.object(rows._Parser, "at_once", return_value=None):
        np.testing.assert_equal(outcomes(), at_once)


def outcomes() -> list[object]:
    found: list[object] = [None, None]
    with contextlib.suppress(InputError):
        recording = read_recording(PATH)
        found[0] = recording.samples.table
        recording.require(Kind.POSITION)
    with contextlib.suppress(InputError):
        found[1] = table.read_bare_table(PATH, 3, [])
    return found


def seeds() -> Iterator[bytes]:
    text = "t,lat,lon,height,vn,note\n0.5,48.25,-11,1601.474,,a\n1,48.5,-11.5,2e3,nan,b\n2,1,1,1,1,"
    european = "Title\n" + text.replace(",", ";").replace(".", ",").replace("lat", "Lat [°]")
    yield from (text.encode(), text.encode("utf-16"), european.encode())
    yield b'"t" "lat" lon alt\r\ns deg deg m\r\n# 1\r\n1 "2,5" 3 1,234.5\r\n1 2 3 4\r\n5 6 7 8\r\n'
    yield b"x\ty\tz\n1\t2\t3\n4.5\t5\t6\n7\t8\t9\n"
