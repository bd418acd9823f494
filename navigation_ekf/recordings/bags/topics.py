"""Collecting the samples of each topic that could be one of the sensors."""

import contextlib
import functools
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from navigation_ekf.conversions import gps_msgs
from navigation_ekf.conversions.conventions import conversion
from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.conversions.mounting import StaticTree, frame_name
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import ROW_WIDTH, Array, ImuSample, Samples, to_row
from navigation_ekf.recordings.bags import container
from navigation_ekf.recordings.bags.imu_batch import ImuBatch

Receiver = Callable[[int, bytes], None]
"""Takes the time of recording in nanoseconds, and a serialised message."""

TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_DEFINITIONS = {TF_MESSAGE: "geometry_msgs/TransformStamped[] transforms"} | gps_msgs.DEFINITIONS

_WRAPPED = re.compile(r"sensor_msgs/(?:msg/)?(?:Imu|NavSatFix|MagneticField|FluidPressure)\b")


class Topic:
    """One topic of the bag, with its samples as each of the sensors that it may be."""

    def __init__(self, name: str, type: str, encoding: str, conversions: Mapping[str, Any]) -> None:
        self.name, self.type = name, type
        self.frames = dict.fromkeys(conversions, "")
        self.messages = self.unreadable = 0
        self.first: Any = None
        """The first message, whole."""
        self.input_starts: list[int] = []
        """The samples with which another of the user's paths begins."""
        self.recorded_ns = array("q")
        self.imu = ImuBatch(encoding)
        self._encoding, self._conversions = encoding, conversions
        self._values = {sensor: array("d") for sensor in conversions}
        self._is_only_imu = [*conversions] == ["imu"]

    def take(self, recorded_ns: int, data: bytes) -> None:
        """Take a serialised message."""
        # The batch reads no frame and no covariance, so one message must have been read whole.
        if self._is_only_imu and self.first and self.imu.take(data):
            self._count(recorded_ns)
        elif self._values and (message := decode(data, self.type, self._encoding)) is not None:
            self.add(recorded_ns, message)
        else:
            self.messages += 1
            self.unreadable += bool(self._values)

    def add(self, recorded_ns: int, message: Any) -> None:
        self.first = self.first or message
        for sensor, values in self._values.items():
            self.frames[sensor] = self.frames[sensor] or frame_name(SENSORS[sensor].frame(message))
            sample = self._conversions[sensor](message)
            if isinstance(sample, ImuSample):
                self.imu.add(sample, message)
            else:
                values.extend(to_row(sample))
        self._count(recorded_ns)

    def _count(self, recorded_ns: int) -> None:
        self.messages += 1
        self.recorded_ns.append(recorded_ns & (1 << 63) - 1)

    def has_samples(self, sensor: str) -> bool:
        return sensor in self._values and len(self.recorded_ns) > 0

    def rows(self, sensor: str) -> Array:
        """The samples in the form that `Samples.merge` takes."""
        if sensor == "imu":
            return self.imu.rows()[:, :7]
        return Samples(np.reshape(self._values[sensor], (-1, ROW_WIDTH))).of(SENSORS[sensor].kind)

    def recorded_t(self) -> Array:
        """When the recorder got each sample, in seconds."""
        return np.asarray(self.recorded_ns) / 1e9


class Collector:
    """The sink for all files of one bag. `chosen` has the topics that the user named."""

    def __init__(self, chosen: Mapping[str, str], settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self.topics: dict[tuple[str, str], Topic] = {}
        self.tree = StaticTree()
        self.skipped: Counter[str] = Counter()
        self._chosen = {sensor: full_name(name) for sensor, name in chosen.items()}

    def receiver(self, topic: str, type: str, encoding: str, definition: str) -> Receiver | None:
        """Announce a topic, with its type's `.msg` text if known. None: it is not wanted."""
        name = full_name(topic)
        type = type.replace("/", "/msg/") if type.count("/") == 1 else type
        if type == TF_MESSAGE and name.endswith("/tf_static"):
            return functools.partial(self._take_transforms, encoding)
        found = self.topic(name, type, encoding)
        if any(type in sensor.types for sensor in SENSORS.values()):
            return found.take
        store, fields = _wrapper(type, definition) if _WRAPPED.search(definition) else (None, {})
        inner = {
            # The topic's name serves for a field that is the only one of its type.
            field: self.topic(f"{name}/{field}" if [*fields.values()].count(own) > 1 else name, own)
            for field, own in fields.items()
        }
        read = functools.partial(decode, message_type=type, encoding=encoding, store=store)
        return (lambda ns, data: _unwrap(read(data), inner, ns)) if inner else None

    def topic(self, name: str, type: str, encoding: str = "") -> Topic:
        name = full_name(name)
        if (name, type) not in self.topics:
            roles = (s for s in SENSORS.values() if type in s.types and self._may_be(s.name, name))
            conversions = {s.name: conversion(s, type, self._settings) for s in roles}
            self.topics[name, type] = Topic(name, type, encoding, conversions)
        return self.topics[name, type]

    def start_input(self) -> None:
        """What follows is from another of the user's paths, which come in any order."""
        for topic in self.topics.values():
            topic.input_starts.append(len(topic.recorded_ns))

    @contextlib.contextmanager
    def chunk(self, whole: bool) -> Iterator[None]:
        """Damage within it costs only its own messages. One that is cut off is the file's end."""
        try:
            yield
        except container.DamageError as error:
            is_large = isinstance(error, container.LimitError)
            self.skipped.update([str(error) if is_large else "has damaged chunks"] * whole)

    def _may_be(self, sensor: str, name: str) -> bool:
        # Other receivers give the origin, and tell whose a velocity is.
        if sensor in self._chosen and sensor != "fix":
            return name == self._chosen[sensor]
        return bool(re.search(SENSORS[sensor].name_has, name.lower()))

    def _take_transforms(self, encoding: str, recorded_ns: int, data: bytes) -> None:
        if (message := decode(data, TF_MESSAGE, encoding)) is not None:
            self.tree.add(message.transforms)


def full_name(topic: str) -> str:
    """ROS 1 bags, and users, may leave off the leading slash."""
    return "/" + topic.strip("/")


def decode(data: bytes, message_type: str, encoding: str, store: Any = None) -> Any:
    """The message, or None if the bytes are not one of that type."""
    try:
        if encoding == "ros1":
            return (store or typestore(Stores.ROS1_NOETIC)).deserialize_ros1(data, message_type)
        data = container.decompress("zstd", data) if data.startswith(container.ZSTD_MAGIC) else data
        return (store or typestore(Stores.ROS2_HUMBLE)).deserialize_cdr(data, message_type)
    except Exception:  # rosbags' generated code raises whatever the wrong bytes lead to
        return None


@functools.lru_cache(maxsize=64)
def _wrapper(message_type: str, definition: str) -> tuple[Any, dict[str, str]]:
    """A store that knows a driver's own type, and the types of its fields that are a sensor's."""
    store = get_typestore(Stores.EMPTY)
    try:
        store.register(get_types_from_msg(definition, message_type))
    except Exception:  # as in `decode`
        return store, {}
    fields = store.fielddefs[message_type][1]
    return store, {name: str(own) for name, (_, own) in fields if _WRAPPED.fullmatch(str(own))}


def _unwrap(outer: Any, inner: dict[str, Topic], recorded_ns: int) -> None:
    for field, topic in inner.items():
        try:
            message = getattr(outer, field)
            if not to_seconds(message.header.stamp) and hasattr(outer, "header"):
                message.header.stamp = outer.header.stamp
                message.header.frame_id = message.header.frame_id or outer.header.frame_id
            topic.add(recorded_ns, message)
        except (AttributeError, IndexError, TypeError):  # the definition may be damaged too
            topic.take(recorded_ns, b"")


@functools.cache
def typestore(distribution: Stores) -> Any:
    """The standard messages, whose layout is the same in all distributions of one ROS."""
    store = get_typestore(distribution)
    for name, fields in _DEFINITIONS.items():
        if name not in store.types:
            store.register(get_types_from_msg(fields, name))
    return store
