"""What every reader is asked for, and what it hands back."""

import itertools
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from navigation_ekf.conversions.clock_offset import Offset
from navigation_ekf.conversions.fixes import usable_fixes
from navigation_ekf.conversions.sensors import SENSOR_OF_KIND
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError

Progress = Callable[[float], None]
"""Called now and then with the share that is done, from 0 to 1."""

LEFT_OUT = "none"
"""In place of a topic, this leaves the sensor out."""


_OTHER_FORMATS = {
    rb"version https://git-lfs": "a Git LFS pointer, not the file; fetch that with `git lfs pull`",
    rb"PK\x03\x04|7z\xbc\xaf|\xfd7zXZ|Rar!|BZh9|\xd0\xcf\x11\xe0|.{257}ustar": (
        "a spreadsheet or an archive; save it as CSV, or unpack it"
    ),
    rb"\0[\x03-\x07].{6}[\xfd\xfe]": (
        "a MAVLink telemetry log (.tlog), whose IMU is too slow to navigate by; use the log on the "
        "autopilot's own card, a .bin or a .ulg"
    ),
    rb"\xa3\x95\x80.*TIMEQ\0+StartTime": (
        "a log of PX4's old sdlog2, which is not read; turn it into CSV with sdlog2_dump.py and "
        "name its columns with --column, or record a ULog (.ulg)"
    ),
}


@dataclass(frozen=True)
class Request:
    """The user's wishes as a reader gets them, and the sentences that it has for the user."""

    paths: tuple[Path, ...]
    topics: Mapping[str, str]
    settings: Settings
    progress: Progress
    columns: tuple[str, ...]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def path(self) -> Path:
        """The first stands for the log."""
        return self.paths[0]

    def shares(self, files: Sequence[Path]) -> Iterator[Progress]:
        """For each file a function that reports the progress in it as a part of the whole."""
        ends = np.cumsum([0, *(file.stat().st_size + 1 for file in files)])
        for span in itertools.pairwise(ends / ends[-1]):
            yield lambda share, span=span: self.progress(np.interp(share, (0, 1), span))  # type: ignore[misc]


class Track(NamedTuple):
    """Another estimate of the vehicle's motion, or its truth. Rows start with `t`, in order."""

    name: str
    positions: Array
    """(n, 4): latitude and longitude in radians and height, or if not `on_earth` NED metres."""
    attitudes: Array
    """(m, 4): roll, pitch and yaw in radians, as in the estimates."""
    on_earth: bool = True
    """If not, its origin and its north are its own."""

    @classmethod
    def of(cls, name: str, positions: Array, attitudes: Array, *, on_earth: bool = True) -> "Track":
        """From rows in any order, of which some may be unknown."""
        positions = positions[usable_fixes(positions)] if on_earth else positions
        attitudes = attitudes[np.isfinite(attitudes).all(axis=1)]
        in_order = (rows[np.argsort(rows[:, 0], kind="stable")] for rows in (positions, attitudes))
        return cls(name, next(in_order), next(in_order), on_earth)


@dataclass(kw_only=True)
class Facts:
    """What a log tells of itself."""

    sources: dict[str, str] = field(default_factory=dict)
    """For each sensor of `SENSORS` that was found, its topic or file."""
    files: tuple[Path, ...] = ()
    """The files that make up the log, which no output may replace."""
    way_on: str = ""
    """For a log that lacks a sensor: what it has instead, and what to do."""
    own_estimate: Track | None = None
    """That of the autopilot which wrote the log."""
    adds_geoid: bool = False
    """Whether a reader of something other than ROS messages has used `gnss.geoid_height`."""
    in_ros_axes: bool = False
    """Whether the log itself has ROS's axes. Its samples never have."""


@dataclass
class Found(Facts):
    """What a reader hands back."""

    streams: dict[str, Array] = field(default_factory=dict)
    """For each sensor of `SENSORS` its rows, as `Samples.merge` takes them."""
    settings: dict[str, Any] = field(default_factory=dict)
    datum: str = "above the WGS 84 ellipsoid"
    """Of the fixes' heights."""


@dataclass
class Recording(Facts):
    """The samples of one log, and what else the log tells."""

    path: Path
    samples: Samples
    settings: Settings = field(default_factory=Settings)
    """What the log itself gives, in `about.yaml`, `/tf_static` or the autopilot's parameters."""
    notes: tuple[str, ...] = ()
    """The choices that the reader made, a sentence each."""
    warnings: tuple[str, ...] = ()
    """What is wrong with the log, such as a cut-off end."""
    clock_offset: Offset | None = None
    """What the motion shows of the receiver's clock. If that is certain, it has been applied."""

    def count(self, kind: Kind) -> int:
        """The number of samples of one sensor."""
        return int(np.count_nonzero(self.samples.table[:, 0] == kind))

    def require(self, *kinds: Kind) -> None:
        """Raise an InputError that names those of the sensors that the log lacks."""
        if lacks := [lack for kind in kinds if (lack := self._lack(kind))]:
            way_on = f"; {self.way_on}" if self.way_on else ""
            raise InputError(f"{self.path}: {' and '.join(lacks)}{way_on}")

    def require_place(self, origin: object) -> None:
        """Require an IMU and fixes; or poses, if the setting `origin` puts `map` on the Earth."""
        if not (self.count(Kind.POSE) and self._lack(Kind.POSITION)):
            self.require(Kind.IMU, Kind.POSITION)
        elif origin is None:
            raise InputError(
                f"{self.path}: it has poses but no GNSS fix, and a solution is in latitude and "
                "longitude; say where `map` is, even roughly, as in --set 'origin=[48.1,11.6,0]'"
            )
        self.require(Kind.IMU)

    def _lack(self, kind: Kind) -> str:
        sensor, count = SENSOR_OF_KIND[kind], self.count(kind)
        lack = "no usable GNSS fix" if kind == Kind.POSITION else f"no {sensor.title} data"
        source = self.sources.get(sensor.name)
        if not count:
            return f"{lack} ({source} is empty)" if source else lack
        table = self.samples.table
        if kind == Kind.IMU and not np.any(np.isfinite(table).all(axis=1) & (table[:, 0] == kind)):
            return f"{lack} (each of the {count} samples in {source} lacks a value)"
        if kind == Kind.POSITION and not usable_fixes(self.samples.of(kind)).any():
            return f"{lack} (all {count} in {source} say no fix, or are zero or out of range)"
        return ""


def silent(share: float) -> None:
    """A `Progress` that tells nobody."""


def option(flag: str, value: str) -> str:
    """As the user can paste it into a shell."""
    return f"{flag} {shlex.quote(value)}"


def give_topics(sensor: str, names: Sequence[str]) -> str:
    """The advice that lists the first few of a sensor's topics or files."""
    return "give " + " or ".join(option("--topic", f"{sensor}={name}") for name in names[:5])


def choice_note(sensor: str, chosen: str, others: Sequence[str]) -> str:
    return f"{sensor}: {chosen}" + f"; instead of it, {give_topics(sensor, others)}" * bool(others)


def files_in(folder: Path) -> list[Path]:
    """Hidden files are none: macOS puts a `._NAME` beside each file that it copies."""
    return [p for p in sorted(folder.iterdir()) if not p.name.startswith(".") and p.is_file()]


def refuse_other_formats(path: Path) -> bytes:
    """Name a file that people may take for a log of ours. Else give its first bytes."""
    with path.open("rb") as file:
        start = file.read(8192)
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path}: {what}")
    return start
