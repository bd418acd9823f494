"""The messages of ArduPilot's logs as columns: binary ones through pymavlink, or text."""

import contextlib
import os
import sys
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from navigation_ekf.recordings.autopilots.common import Columns
from navigation_ekf.recordings.recording import Progress
from navigation_ekf.recordings.tables import cells
from navigation_ekf.recordings.tables.table import MAX_LINE_CHARACTERS
from navigation_ekf.text import open_text

_SYNC = b"\xa3\x95"
_PADDING_BYTES = 528
"""Logs from a flash chip end in the rest of a page."""


class Messages(NamedTuple):
    """What one file has."""

    topics: dict[str, Columns]
    """The numeric fields of each wanted type."""
    parameters: dict[str, float]
    """The first value of each."""
    types: list[str]
    warnings: list[str]


def read_messages(path: Path, wanted: Collection[str], progress: Progress) -> Messages:
    with path.open("rb") as file:
        is_binary = file.read(2) == _SYNC
    return (_binary if is_binary else _text)(path, {*wanted, "PARM"}, progress)


def _binary(path: Path, wanted: set[str], progress: Progress) -> Messages:
    fields: dict[str, list[str]] = {}
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    parameters: dict[str, float] = {}
    seen, size, whole_bytes, end = set(), path.stat().st_size, 0, 0
    for count, (message, end) in enumerate(_records(path)):
        name, whole_bytes = message.fmt.name, whole_bytes + message.fmt.len
        seen.add(name)
        if count % 16384 == 0:
            progress(end / size)
        # A definition can be damaged like any other record.
        with contextlib.suppress(AttributeError, IndexError, TypeError, ValueError):
            if name == "PARM":
                parameters.setdefault(message.Name, float(message.Value))
            elif name in wanted:
                names = fields.setdefault(name, message.fmt.columns)
                rows[name].extend([float(getattr(message, field)) for field in names])
    warnings = []
    if end > whole_bytes:
        warnings.append(f"{path}: {end - whole_bytes} damaged bytes were left out")
    with path.open("rb") as file:
        file.seek(end)
        if file.read(2) == _SYNC or size - end > _PADDING_BYTES:
            warnings.append(f"{path} is cut off; it was read as far as it goes")
    return Messages(_columns(fields, rows), parameters, sorted(seen), warnings)


def _records(path: Path) -> Iterator[tuple[Any, int]]:
    """Each whole message, with the place of its end."""
    from pymavlink.DFReader import DFReader_binary  # slow to import

    class FrontToBack(DFReader_binary):
        """Without the index, which ends at an unknown type and loops on a length of zero."""

        def _nothing(self, *_: Any, **__: Any) -> None:
            pass

        init_arrays = init_arrays_fast = init_clock = _add_msg = _nothing

    reader, stderr = FrontToBack(str(path)), sys.stderr
    data = reader.data_map
    with reader.filehandle, data, open(os.devnull, "w") as quiet:  # noqa: PTH123
        while (start := reader.offset) < len(data):
            # It prints about damage, and meets that with exceptions of many kinds.
            stdout, sys.stdout, sys.stderr = sys.stdout, quiet, quiet
            try:
                if (message := reader.recv_msg()) is None:
                    return
            except Exception:
                message = None
            finally:
                sys.stdout, sys.stderr = stdout, stderr
            end = reader.offset
            if message is None or message.fmt.len < 3:
                reader.offset = max(end, start + 1)
            elif data[end : end + 2] == _SYNC or data.find(_SYNC, end - message.fmt.len + 2) < 0:
                yield message, end
            else:  # a piece is missing, so its last values are another record's bytes
                reader.offset = end - message.fmt.len + 2


def _columns(fields: dict[str, list[str]], rows: "dict[str, array[float]]") -> dict[str, Columns]:
    return {
        name: dict(zip(fields[name], np.reshape(values, (-1, len(fields[name]))).T, strict=True))
        for name, values in rows.items()
        if values
    }


def _text(path: Path, wanted: set[str], progress: Progress) -> Messages:
    """Rows of cells like any table's, in any encoding; pymavlink takes only one form of them."""
    fields: dict[str, list[str]] = {}
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    parameters: dict[str, float] = {}
    seen, damaged, separator, size, done = set(), 0, "", path.stat().st_size, 0
    with open_text(path) as file:
        for count, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), "")):
            done += len(line)
            if count % 65536 == 0:
                progress(done / size)
            if not separator and line[:3].upper() == "FMT":
                separator = line[3:].lstrip(" ")[:1]
            name = line.partition(separator or ",")[0].strip().upper()
            if name in fields:
                seen.add(name)
            if not separator or (name != "FMT" and not (name in wanted and name in fields)):
                continue
            _, *row = (cell.strip() for cell in line.split(separator))
            if name == "FMT":
                names = ",".join(row[4:]).replace('"', "").strip(",").split(",")
                fields.setdefault("".join(row[2:3]).upper(), names)
                continue
            try:
                if not line.endswith("\n") or any(row[len(fields[name]) :]):
                    raise ValueError
                pairs = zip(fields[name], row[: len(fields[name])], strict=True)
                if name == "PARM":
                    named = {field.lower(): cell for field, cell in pairs}
                    parameters.setdefault(named["name"].upper(), _number(named["value"]))
                else:
                    rows[name].extend([_number(cell) for _, cell in pairs])
            except (ValueError, KeyError):
                damaged += 1
    warnings = [f"{path}: {damaged} damaged or unfinished lines were left out"] if damaged else []
    return Messages(_columns(fields, rows), parameters, sorted(seen), warnings)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return cells.to_number(cell, ".")
