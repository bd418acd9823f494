"""The messages of ArduPilot's logs as columns: binary ones through pymavlink, or text."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from navigation_ekf.recordings.autopilots.common import Columns
from navigation_ekf.recordings.recording import Progress
from navigation_ekf.recordings.tables import cells
from navigation_ekf.recordings.tables.lines import blocks

_SYNC = b"\xa3\x95"
_PADDING_BYTES = 528
"""Logs from a flash chip end in the rest of a page."""


class Messages:
    """What one file has."""

    def __init__(self) -> None:
        self.parameters: dict[str, float] = {}
        """The first value of each."""
        self.types: set[str] = set()
        self.fields: dict[str, list[str]] = {}
        self.rows: dict[str, array[float]] = defaultdict(lambda: array("d"))

    @property
    def topics(self) -> dict[str, Columns]:
        """The fields of each wanted type."""
        shaped = {n: np.reshape(v, (-1, len(self.fields[n]))) for n, v in self.rows.items() if v}
        return {n: dict(zip(self.fields[n], rows.T, strict=True)) for n, rows in shaped.items()}


def read_messages(path: Path, wanted: set[str], warnings: list[str], share: Progress) -> Messages:
    with path.open("rb") as file:
        is_binary = file.read(2) == _SYNC
    return (_binary if is_binary else _text)(path, wanted, warnings, share)


def _binary(path: Path, wanted: set[str], warnings: list[str], progress: Progress) -> Messages:
    log, size, whole_bytes, end = Messages(), path.stat().st_size, 0, 0
    for count, (message, end) in enumerate(_records(path)):
        name, whole_bytes = message.fmt.name, whole_bytes + message.fmt.len
        log.types.add(name)
        if count % 16384 == 0:
            progress(end / size)
        # A definition can be damaged like any other record.
        with suppress(AttributeError, IndexError, TypeError, ValueError):
            if name == "PARM":
                log.parameters.setdefault(message.Name, float(message.Value))
            elif name in wanted:
                names = log.fields.setdefault(name, message.fmt.columns)
                log.rows[name].extend([float(getattr(message, field)) for field in names])
    if end > whole_bytes:
        warnings.append(f"{path}: {end - whole_bytes} damaged bytes were left out")
    with path.open("rb") as file:
        file.seek(end)
        if file.read(2) == _SYNC or size - end > _PADDING_BYTES:
            warnings.append(f"{path} is cut off; it was read as far as it goes")
    return log


def _records(path: Path) -> Iterator[tuple[Any, int]]:
    """Each whole message, with the place of its end."""
    from pymavlink.DFReader import DFReader_binary  # slow to import

    class FrontToBack(DFReader_binary):
        """Without the index, which ends at an unknown type and loops on a length of zero."""

        def _nothing(self, *_: Any, **__: Any) -> None:
            pass

        init_arrays = init_arrays_fast = init_clock = _add_msg = _nothing

    reader = FrontToBack(str(path))
    data = reader.data_map
    # It prints about damage, and meets that with exceptions of many kinds.
    with reader.filehandle, data, redirect_stdout(None), redirect_stderr(None):
        while (start := reader.offset) < len(data):
            try:
                if (message := reader.recv_msg()) is None:
                    return
            except Exception:
                message = None
            end = reader.offset
            if message is None or message.fmt.len < 3:
                reader.offset = max(end, start + 1)
            elif data[end : end + 2] == _SYNC or data.find(_SYNC, end - message.fmt.len + 2) < 0:
                yield message, end
            else:  # a piece is missing, so its last values are another record's bytes
                reader.offset = end - message.fmt.len + 2


def _text(path: Path, wanted: set[str], warnings: list[str], progress: Progress) -> Messages:
    """Rows of cells like any table's, in any encoding; pymavlink takes only one form of them."""
    log, damaged, separator = Messages(), 0, ""
    for line in itertools.chain.from_iterable(blocks(path, warnings, progress)):
        if not separator and line[:3].upper() == "FMT":
            separator = line[3:].lstrip(" ")[:1]
        name = line.partition(separator or ",")[0].strip().upper()
        if name in log.fields:
            log.types.add(name)
        if not separator or (name != "FMT" and not (name in wanted and name in log.fields)):
            continue
        _, *row = (cell.strip() for cell in line.split(separator))
        if name == "FMT":
            names = ",".join(row[4:]).replace('"', "").strip(",").split(",")
            log.fields.setdefault("".join(row[2:3]).upper(), names)
            continue
        try:
            fields = log.fields[name]
            if not line.endswith("\n") or len(row) < len(fields) or any(row[len(fields) :]):
                raise ValueError
            if name == "PARM":
                named = {field.lower(): cell for field, cell in zip(fields, row, strict=False)}
                log.parameters.setdefault(named["name"].upper(), _number(named["value"]))
            else:
                log.rows[name].extend([_number(cell) for cell in row[: len(fields)]])
        except (ValueError, KeyError):
            damaged += 1
    if damaged:
        warnings.append(f"{path}: {damaged} damaged or unfinished lines were left out")
    return log


def _number(cell: str) -> float:
    return cells.to_number("," if cell.rfind(",") > cell.rfind(".") else ".", cell)
