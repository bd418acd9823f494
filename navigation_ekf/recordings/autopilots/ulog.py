"""Reading PX4's ULog files."""

import contextlib
import io
import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyulog import ULog

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.autopilots import px4
from navigation_ekf.recordings.autopilots.common import Topics
from navigation_ekf.recordings.recording import Found, Request

_FILE_HEADER_BYTES = 16


def read_ulog(request: Request) -> Found:
    """Of several files, the first gives the parameters."""
    logs = [_parse(path) for path in request.paths]
    for path, log in zip(request.paths, logs, strict=True):
        request.warnings.extend(_damage(path, log))
    request.progress(1.0)
    return px4.sensors_of(request, [_topics(log) for log in logs], logs[0].initial_parameters)


class _File(io.BufferedReader):
    """pyulog steps back by the size that it asked for, and so loops for ever after a short read."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size and len(data) < size:
            self.seek(size - len(data), io.SEEK_CUR)
        return data


def _parse(path: Path) -> ULog:
    try:
        # pyulog prints about damage, and meets it with exceptions of many kinds.
        with contextlib.redirect_stdout(io.StringIO()), _File(io.FileIO(path)) as file:
            return ULog(file, [*px4.WANTED, *px4.ESTIMATE])
    except Exception as error:
        raise InputError(f"{path}: a damaged ULog, or cut off before its data: {error}") from None


def _topics(log: ULog) -> Topics:
    with np.errstate(invalid="ignore"):
        return {
            f"{topic.name}:{topic.multi_id}".removesuffix(":0"): {
                field: np.asarray(values, dtype=np.float64) for field, values in topic.data.items()
            }
            for topic in log.data_list
        }


def _damage(path: Path, log: ULog) -> Iterator[str]:
    if log.file_corruption:
        yield f"{path} has damaged parts, which were left out"
    elif not log.has_data_appended and _ends_inside_a_message(path):
        yield f"{path} is cut off; it was read as far as it goes"
    if lost_ms := sum(dropout.duration for dropout in log.dropouts):
        yield f"{path}: the logger fell behind and lost {lost_ms} ms in all"


def _ends_inside_a_message(path: Path) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end, size, length_at = _FILE_HEADER_BYTES, len(data), struct.Struct("<H").unpack_from
        while end + 3 <= size:
            end += 3 + length_at(data, end)[0]
        return end != size
