"""Reading PX4's ULog files."""

import contextlib
import io
from pathlib import Path

import numpy as np
from pyulog import ULog

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.autopilots import px4
from navigation_ekf.recordings.autopilots.common import Topics
from navigation_ekf.recordings.recording import Found, Request

_MESSAGE_HEADER_BYTES = 3


def read_ulog(request: Request) -> Found:
    """Of several files, the first gives the parameters."""
    logs = [_parse(path, request.warnings) for path in request.paths]
    request.progress(1.0)
    return px4.sensors_of(request, [_topics(log) for log in logs], logs[0].initial_parameters)


class _File(io.BufferedReader):
    """pyulog steps back by the size that it asked for, and so loops for ever after a short read."""

    is_cut_off = False

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size and len(data) < size:
            self.is_cut_off |= bool(data) or size != _MESSAGE_HEADER_BYTES
            self.seek(size - len(data), io.SEEK_CUR)
        return data


def _parse(path: Path, warnings: list[str]) -> ULog:
    try:
        # pyulog prints about damage, and meets it with exceptions of many kinds.
        with contextlib.redirect_stdout(io.StringIO()), _File(io.FileIO(path)) as file:
            log = ULog(file, [*px4.WANTED, *px4.ESTIMATE])
    except Exception as error:
        raise InputError(f"{path}: a damaged ULog, or cut off before its data: {error}") from None
    if log.file_corruption:
        warnings.append(f"{path} has damaged parts, which were left out")
    elif file.is_cut_off and not log.has_data_appended:
        warnings.append(f"{path} is cut off; it was read as far as it goes")
    if lost_ms := sum(dropout.duration for dropout in log.dropouts):
        warnings.append(f"{path}: the logger fell behind and lost {lost_ms} ms in all")
    return log


def _topics(log: ULog) -> Topics:
    with np.errstate(invalid="ignore"):
        return {
            f"{topic.name}:{topic.multi_id}".removesuffix(":0"): {
                field: np.asarray(values, dtype=np.float64) for field, values in topic.data.items()
            }
            for topic in log.data_list
        }
