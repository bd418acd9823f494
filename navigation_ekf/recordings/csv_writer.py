"""Writing samples as a CSV recording, which `read_recording` reads back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.columns import COLUMNS
from navigation_ekf.recordings.files import staged
from navigation_ekf.recordings.number_text import write_rows

_SIGNATURE = "# Written by navigation-ekf.\n"
_REFERENCE = ("t", "lat", "lon", "height", "vn", "ve", "vd", "roll", "pitch", "yaw")
_DECIMALS = {
    "imu.csv": (6, 9, 9, 9, 7, 7, 7),
    "gnss.csv": (6, 11, 11, 5, 5, 5, 5, 6, 6, 6, 6),
    "mag.csv": (6, 13, 13, 13),
    "wheel.csv": (6, 6, 6),
    "heading.csv": (6, 6, 6),
    "reference.csv": (6, 11, 11, 5, 6, 6, 6, 6, 6, 6),
}


def write_recording(
    folder: str | Path,
    samples: Samples,
    *,
    truth: Array | None = None,
    settings: Mapping[str, Any] | None = None,
    about: Mapping[str, Any] | None = None,
) -> None:
    """Write a file for each sensor that has samples, and `about.yaml`.

    `truth` becomes `reference.csv`. It has shape (n, 10): t, latitude, longitude, height, velocity
    north, east and down, roll, pitch and yaw, with angles in radians. Of `settings`, the date, the
    lever arm and the GNSS delays go into `about.yaml`, after the free keys of `about`.

    An earlier recording in the folder is replaced only if this function wrote it.
    """
    folder = Path(folder)
    tables = {
        "imu.csv": samples.of(Kind.IMU),
        "gnss.csv": _gnss_rows(samples.of(Kind.POSITION), samples.of(Kind.VELOCITY)),
        "mag.csv": samples.of(Kind.MAG),
        "wheel.csv": samples.of(Kind.WHEEL),
        "heading.csv": _in_degrees(samples.of(Kind.HEADING), [1, 2]),
        "reference.csv": np.empty(0) if truth is None else _in_degrees(truth, [1, 2, 7, 8, 9]),
    }
    _refuse_to_replace_real_data(folder)
    with staged(folder) as stage:
        for name, rows in tables.items():
            if len(rows):
                names = [column.name for column in COLUMNS.get(name, ())] or _REFERENCE
                with (stage / name).open("wb") as file:
                    file.write(f"{','.join(names)}\n".encode())
                    write_rows(file, rows, _DECIMALS[name])
        keys = {**(about or {}), **_about_keys(Settings(settings))}
        text = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)
        (stage / "about.yaml").write_text(_SIGNATURE + text, encoding="utf-8")
    for name, rows in tables.items():
        if not len(rows):
            (folder / name).unlink(missing_ok=True)


def _refuse_to_replace_real_data(folder: Path) -> None:
    about = folder / "about.yaml"
    ours = about.is_file() and about.read_bytes().startswith(_SIGNATURE.encode())
    if not ours and any((folder / name).exists() for name in (*_DECIMALS, about.name)):
        raise InputError(f"{folder}: holds another recording; choose an empty folder")


def _in_degrees(rows: Array, columns: Sequence[int]) -> Array:
    rows = np.array(rows, dtype=np.float64)
    rows[:, columns] = np.degrees(rows[:, columns])
    return rows


def _gnss_rows(position: Array, velocity: Array) -> Array:
    """One row for a position and a velocity of equal stamp, else a row for each."""
    together = np.array_equal(position[:, 0], velocity[:, 0]) or not len(velocity)
    t = position[:, 0] if together else np.union1d(position[:, 0], velocity[:, 0])
    at_position, at_velocity = (
        np.arange(len(rows)) if together else np.searchsorted(t, rows[:, 0])
        for rows in (position, velocity)
    )
    rows = np.full((len(t), 11), np.nan)
    rows[:, 0] = t
    rows[at_position, 1:7] = _in_degrees(position, [1, 2])[:, 1:]
    rows[at_velocity, 7:10] = velocity[:, 1:4]
    # The format has one sigma for all three axes; the largest claims no more than is known.
    rows[at_velocity, 10] = np.fmax.reduce(velocity[:, 4:7], axis=1)
    return rows


def _about_keys(settings: Settings) -> dict[str, Any]:
    forward, left, up = settings["lever_arm"]
    return {
        "date": settings["date"],
        "lever_arm_frd": [forward, 0.0 - left, 0.0 - up],
        "gnss_delay": {part: settings[f"gnss.{part}_delay"] for part in ("position", "velocity")},
    }
