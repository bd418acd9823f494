"""What is declared of a sensor outside the core. The entries themselves are in `sensors`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from navigation_ekf.core.samples import Array, Kind, Sample


class Column(NamedTuple):
    """A column of a CSV recording. Degrees become radians as they are read."""

    name: str
    unit: str
    decimals: int = 6
    required: bool = True
    aliases: tuple[str, ...] = ()


def _unchanged(rows: Array) -> Array:
    return rows


class Table(NamedTuple):
    """A sensor's part of a CSV recording. The functions take and give rows that start with `t`."""

    file: str
    columns: tuple[Column, ...]
    """Those after `t`."""
    to_samples: Callable[[Array], Array] = _unchanged
    """Into the form that `Samples.merge` takes."""
    from_samples: Callable[[Array], Array] = _unchanged


def _header_frame(message: Any) -> str:
    frame: str = message.header.frame_id if hasattr(message, "header") else ""
    return frame


class Mount(NamedTuple):
    """The settings that `/tf_static` gives, for the frame that the sensor's messages name."""

    position: str = ""
    rotation: str = ""
    frame: Callable[[Any], str] = _header_frame
    follows_imu: bool = False
    """Unless it has a frame of its own, the sensor is taken to be part of the IMU."""

    @property
    def settings(self) -> tuple[str, ...]:
        return tuple(name for name in (self.position, self.rotation) if name)

    @property
    def needed(self) -> str:
        """The setting to ask for when the static tree does not place the sensor, if any."""
        return "" if self.follows_imu else self.rotation or self.position


class Scale(NamedTuple):
    """How the report draws the sensor's innovations."""

    unit: str
    per_si_unit: float = 1.0
    axes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """All that the nodes, the launch files, the readers and the report know of one sensor."""

    name: str
    """As in `--topic NAME=...`, and in the launch argument `NAME_topic`."""
    kind: Kind
    title: str
    """What it is called in a sentence."""
    aids: tuple[str, ...] = ()
    """The aids that fuse it, its own first."""
    helps: tuple[str, ...] = ()
    """Other aids that need it."""
    topics: Mapping[str, str]
    """The node's topics with their usual types. The launch argument remaps the first."""
    types: Mapping[str, Callable[[Any], Sample]]
    """The message types that can carry it, with their conversions."""
    name_has: str = ""
    """A pattern that a bag's topic must match to be taken unasked, where the type says little."""
    may_be_output: bool = False
    """Filters and controllers publish its types too, and their output is no measurement."""
    mount: Mount | None = None
    table: Table
    scale: Scale | None = None
    least_rate_hz: float = 1.9
    longest_gap_s: float = 2.5

    @property
    def topic(self) -> str:
        return next(iter(self.topics), "")

    def frame(self, message: Any) -> str:
        """The frame in which the sensor sits."""
        return (self.mount or Mount()).frame(message)
