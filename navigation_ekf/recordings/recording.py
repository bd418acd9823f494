"""What every reader is asked for, and what it hands back."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from navigation_ekf.conversions.sensors import SENSOR_OF_KIND, SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError, SettingsError

Progress = Callable[[float], None]
"""Called now and then with the share that is done, from 0 to 1."""

LEFT_OUT = "none"
"""In place of a topic, this leaves the sensor out."""

_EARTH_RADIUS_M = 6.371e6


@dataclass(frozen=True)
class Request:
    """The user's wishes, as a reader gets them."""

    paths: tuple[Path, ...]
    topics: Mapping[str, str]
    settings: Settings
    progress: Progress
    columns: tuple[str, ...]

    @property
    def path(self) -> Path:
        """The first stands for the log."""
        return self.paths[0]


@dataclass(frozen=True)
class Recording:
    """The samples of one log, and what else the log tells."""

    path: Path
    samples: Samples
    settings: Settings = field(default_factory=Settings)
    """What the log itself gives, in `about.yaml`, `/tf_static` or the autopilot's parameters."""
    sources: dict[str, str] = field(default_factory=dict)
    """For each sensor of `SENSORS` that was found, its topic or file."""
    notes: tuple[str, ...] = ()
    """The choices that the reader made, a sentence each."""
    warnings: tuple[str, ...] = ()
    """What is wrong with the log, such as a cut-off end."""
    files: tuple[Path, ...] = ()
    """The files that make up the log, which no output may replace."""
    way_on: str = ""
    """For a log that lacks a sensor: what it has instead, and what to do."""

    def count(self, kind: Kind) -> int:
        """The number of samples of one sensor."""
        return int(np.count_nonzero(self.samples.table[:, 0] == kind))

    def require(self, *kinds: Kind) -> None:
        """Raise an InputError that names those of the sensors that the log lacks."""
        lacks = [lack for kind in kinds if (lack := self._lack(kind))]
        if lacks:
            way_on = f"; {self.way_on}" if self.way_on else ""
            raise InputError(f"{self.path}: {' and '.join(lacks)}{way_on}")

    def _lack(self, kind: Kind) -> str:
        sensor, count = SENSOR_OF_KIND[kind], self.count(kind)
        lack = "no usable GNSS fix" if kind == Kind.POSITION else f"no {sensor.title} data"
        source = self.sources.get(sensor.name)
        if not count:
            return f"{lack} ({source} is empty)" if source else lack
        if kind == Kind.IMU and not self._has_whole_row(kind):
            return f"{lack} (each of the {count} samples in {source} lacks a value)"
        if kind == Kind.POSITION and not usable_fixes(self.samples.of(kind)).any():
            return f"{lack} (all {count} in {source} say no fix, or are zero or out of range)"
        return ""

    def _has_whole_row(self, kind: Kind) -> bool:
        table = self.samples.table
        return bool(np.any((table[:, 0] == kind) & np.isfinite(table).all(axis=1)))


def usable_fixes(position: Array, *, need_height: bool = False) -> np.ndarray:
    """Which rows of `Samples.of(Kind.POSITION)` hold a place on Earth."""
    lat_rad, lon_rad = np.abs(position[:, 1:3].T)
    on_earth = (lat_rad <= np.pi / 2) & (lon_rad <= 2 * np.pi) & ((lat_rad > 0) | (lon_rad > 0))
    return on_earth & np.isfinite(position[:, : 3 + need_height]).all(axis=1)


def track_m(position: Array, origin: Array) -> np.ndarray:
    """Roughly the metres from one such row to each of these, as east + j north."""
    east_rad = (position[:, 2] - origin[2] + np.pi) % (2 * np.pi) - np.pi
    return (east_rad * np.cos(origin[1]) + 1j * (position[:, 1] - origin[1])) * _EARTH_RADIUS_M


def option(flag: str, value: str) -> str:
    """As the user can paste it into a shell."""
    return f"{flag} {shlex.quote(value)}"


def share_of_files(files: Sequence[Path], progress: Progress) -> Iterator[Progress]:
    """For each file a function that reports the progress in it as a part of the whole."""
    sizes = [file.stat().st_size + 1 for file in files]

    def part(before: int, size: int) -> Progress:
        return lambda share: progress((before + share * size) / sum(sizes))

    return (part(sum(sizes[:index]), size) for index, size in enumerate(sizes))


def valid_settings(path: Path, values: Mapping[str, Any], warnings: list[str]) -> Settings:
    """A value of a binary log that is out of range adds a warning, as the user cannot edit it."""
    settings = Settings()
    for name, value in values.items():
        try:
            settings = settings.updated({name: value})
        except SettingsError as error:
            warnings.append(f"{path}: not taken from the log: {error}")
    return settings


def merge(streams: Mapping[str, Array]) -> Samples:
    """Interleave arrays that are keyed by the names of `SENSORS`."""
    return Samples.merge(**{SENSORS[s].kind.name.lower(): rows for s, rows in streams.items()})
