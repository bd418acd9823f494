"""Writing samples as a CSV recording, which `read_recording` reads back."""

import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array, Samples
from navigation_ekf.files import in_the_way, staged
from navigation_ekf.recordings.outputs.tables import write_rows
from navigation_ekf.recordings.tables.columns import COLUMNS, SENSORS_IN, from_stream, to_degrees

_SIGNATURE = "# Written by navigation-ekf.\n"
_CHECKSUM = " has the CRC-32 "
_REFERENCE = (
    *COLUMNS["gnss.csv"][:4],
    *SENSORS["velocity"].table.columns[:3],
    *SENSORS["orientation"].table.columns,
)
_FILES = COLUMNS | {"reference.csv": _REFERENCE}


def write_recording(
    folder: str | Path,
    samples: Samples,
    *,
    truth: Array | None = None,
    settings: Mapping[str, Any] | None = None,
    about: Mapping[str, Any] | None = None,
    force: bool = False,
) -> None:
    """Write a file for each sensor that has samples, and `about.yaml`.

    `truth` becomes `reference.csv`. It has shape (n, 10): t, latitude, longitude, height, velocity
    north, east and down, roll, pitch and yaw, with angles in radians. Of `settings`, the date, the
    lever arm and the GNSS delays go into `about.yaml`, after the free keys of `about`.

    Without `force`, files in the folder are replaced only if this function wrote them.
    """
    folder = Path(folder)
    tables = {
        file: _side_by_side([from_stream(sensor, samples.of(sensor.kind)) for sensor in sensors])
        for file, sensors in SENSORS_IN.items()
    }
    tables["reference.csv"] = np.empty(0) if truth is None else to_degrees(truth, _REFERENCE)
    if not force:
        refuse_real_data(folder)
    with staged(folder) as stage:
        for name, rows in tables.items():
            if len(rows):
                with (stage / name).open("wb") as file:
                    file.write(f"{','.join(column.name for column in _FILES[name])}\n".encode())
                    write_rows(file, rows, [column.decimals for column in _FILES[name]])
        keys = {**(about or {}), **_about_keys(Settings(settings))}
        text = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)
        marks = "".join(_mark(path) for path in sorted(stage.iterdir()))
        (stage / "about.yaml").write_text(_SIGNATURE + marks + text, encoding="utf-8")
    for name, rows in tables.items():
        if not len(rows):
            (folder / name).unlink(missing_ok=True)


def refuse_real_data(folder: Path) -> None:
    """Raise an InputError if the folder has a recording's file that was not written here."""
    about = folder / "about.yaml"
    text = about.read_text("utf-8", errors="replace") if about.is_file() else ""
    for path in (folder / name for name in (*_FILES, about.name)):
        if path.exists() and not text.startswith(_SIGNATURE):
            raise in_the_way(path, "the folder holds another recording")
        if path.is_file() and path != about and _CHECKSUM in text and _mark(path) not in text:
            raise in_the_way(path)


def _mark(path: Path) -> str:
    """Our tables look like anyone's, so `about.yaml` lists them."""
    return f"# {path.name}{_CHECKSUM}{zlib.crc32(path.read_bytes()):08x}\n"


def _side_by_side(parts: Sequence[Array]) -> Array:
    """One row for the samples of equal stamp of sensors that share a file, else a row for each."""
    t = parts[0][:, 0]
    together = all(np.array_equal(t, part[:, 0]) or not len(part) for part in parts)
    if not together:
        t = np.unique(np.concatenate([part[:, 0] for part in parts]))
    blocks = [np.full((len(t), part.shape[1] - 1), np.nan) for part in parts]
    for block, part in zip(blocks, parts, strict=True):
        block[np.arange(len(part)) if together else np.searchsorted(t, part[:, 0])] = part[:, 1:]
    return np.column_stack([t, *blocks])


def _about_keys(settings: Settings) -> dict[str, Any]:
    forward, left, up = settings["lever_arm"]
    return {
        "date": settings["date"],
        "lever_arm_frd": [forward, 0.0 - left, 0.0 - up],
        "gnss_delay": {part: settings[f"gnss.{part}_delay"] for part in ("position", "velocity")},
    }
