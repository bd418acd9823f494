"""The fast topics as serialized messages, and all use of rclpy's private interface.

Turning a message into Python objects and back costs rclpy a hundred times a step of the filter.
So these few types are read and written as the bytes on the wire; see `conversions.cdr`.
"""

import math
import struct
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.waitable import NumberOfEntities, Waitable
from sensor_msgs.msg import Imu

from navigation_ekf.conversions import cdr

Taken = tuple[bytes, Mapping[str, Any]]
"""A serialized message, and what the middleware knows of it."""

_VIEWED = ("MagneticField", "Odometry", "TwistWithCovarianceStamped", "NavSatFix")
_HEADER, _IMU, _TRANSFORM = map(struct.Struct, ("<iII", "<37d", "<7d"))


class Unwatched(MutuallyExclusiveCallbackGroup):
    """A group whose entities, QoS events included, the executor leaves out of its wait."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Sender:
    """Publishes one type with fixed frames: the header's, and for an Odometry the child's."""

    def __init__(self, node: Node, message_type: Any, topic: str, qos: Any, *frames: str) -> None:
        handle = node.create_publisher(message_type, topic, qos, callback_group=Unwatched()).handle
        self.subscribers: Callable[[], int] = handle.get_subscription_count
        self.publish: Callable[[bytes], None] = handle.publish_raw
        self._type_name, self._frames = message_type.__name__, frames

    def send(self, stamp_ns: int, numbers: cdr.Numbers) -> None:
        self.publish(cdr.pack(self._type_name, self._frames, stamp_ns, numbers))


class _Stamp(NamedTuple):
    sec: int
    nanosec: int


class _Header(NamedTuple):
    stamp: _Stamp
    frame_id: str


def decoder(message_type: Any) -> Callable[[bytes], Any]:
    """From bytes to a message, or for a fast topic to a read-only view with the same fields."""
    name = message_type.__name__
    if name not in _VIEWED:
        return lambda data: deserialize_message(data, message_type)
    view, _ = _view_class(message_type, 0)
    bodies = [struct.Struct(f"<{cdr.body_format(name, start)}") for start in range(8)]

    def decode(data: bytes) -> Any:
        data = _plain(data, message_type)
        sec, nanosec, size = _HEADER.unpack_from(data, 4)
        texts, at = [_Header(_Stamp(sec, nanosec), data[16 : 15 + size].decode())], 16 + size
        if name == "Odometry":
            (size,) = cdr.COUNT.unpack_from(data, at := _aligned(at, 4))
            texts, at = [*texts, data[at + 4 : at + 3 + size].decode()], at + 4 + size  # type: ignore[list-item]
        return view((*texts, *bodies[(at - 4) % 8].unpack_from(data, at)))

    return decode


class _View:
    """Fields as properties over a flat tuple, so that only those that are read cost anything."""

    __slots__ = ("values",)

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values


def _view_class(message_type: Any, at: int) -> tuple[Any, int]:
    """For a message whose values start at that index; and the index after them."""
    fields, blank = {}, message_type()
    for name in blank.get_fields_and_field_types():
        field = getattr(blank, name)
        if name != "header" and hasattr(field, "get_fields_and_field_types"):
            part, at = _view_class(type(field), at)
            fields[name] = property(lambda view, part=part: part(view.values))  # type: ignore[misc]
        else:
            size = getattr(field, "size", 0)
            index, at = slice(at, at + size) if size else at, at + max(size, 1)
            fields[name] = property(lambda view, index=index: view.values[index])  # type: ignore[misc]
    return type(message_type.__name__, (_View,), {"__slots__": (), **fields}), at


def unpack_imu(data: bytes) -> tuple[int, str, tuple[float, ...]]:
    """The stamp in nanoseconds, the frame, and the 37 numbers of an Imu."""
    data = _plain(data, Imu)
    sec, nanosec, size = _HEADER.unpack_from(data, 4)
    numbers = _IMU.unpack_from(data, _aligned(16 + size, 8))
    return sec * 10**9 + nanosec, data[16 : 15 + size].decode(), numbers


def unpack_transforms(
    data: bytes, tf_message: Any
) -> Iterator[tuple[int, tuple[str, str], tuple[float, ...]]]:
    """The links of a TFMessage, as `cdr.pack_transforms` takes them."""
    data, at = _plain(data, tf_message), 8
    for _ in range(*cdr.COUNT.unpack_from(data, 4)):
        sec, nanosec, size = _HEADER.unpack_from(data, at)
        parent, at = data[at + 12 : at + 11 + size], _aligned(at + 12 + size, 4)
        (size,) = cdr.COUNT.unpack_from(data, at)
        child, at = data[at + 4 : at + 3 + size], _aligned(at + 4 + size, 8)
        frames = parent.decode(), child.decode()
        yield sec * 10**9 + nanosec, frames, _TRANSFORM.unpack_from(data, at)
        at += _TRANSFORM.size


def _plain(data: bytes, message_type: Any) -> bytes:
    """A publisher may use another byte order or version of CDR, which rclpy can read."""
    if data[:2] == cdr.PREAMBLE[:2]:
        return data
    return serialize_message(deserialize_message(data, message_type))


def _aligned(at: int, size: int) -> int:
    return at + (4 - at) % size


def take(subscription: Any, most: int, until_ns: float = math.inf) -> list[Taken]:
    """The waiting messages, oldest first, up to the first that arrived after `until_ns`."""
    take_message, message_type = subscription.handle.take_message, subscription.msg_type
    batch: list[Taken] = []
    while len(batch) < most and (taken := take_message(message_type, True)):
        batch.append(taken)
        if taken[1]["received_timestamp"] > until_ns:
            break
    return batch


class Alarm(Waitable):
    """Has the executor call `callback` when `subscription` has messages, and leaves them there."""

    def __init__(self, node: Node, subscription: Any, callback: Callable[[], None]) -> None:
        super().__init__(node.default_callback_group)
        self.subscription = subscription
        self._callback = callback
        self._index = 0
        context: Any = node.context.handle
        self._own_wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context)
        node.add_waitable(self)

    def wait(self, timeout_s: float) -> None:
        """Wait for this subscription alone, which costs far less than a turn of the executor."""
        self._own_wait_set.clear_entities()
        self._own_wait_set.add_subscription(self.subscription.handle)
        self._own_wait_set.wait(round(timeout_s * 1e9))

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to hold: only the executor's thread changes the subscription."""

    def get_num_entities(self) -> NumberOfEntities:
        return NumberOfEntities(num_subs=1)

    def add_to_wait_set(self, wait_set: Any) -> None:
        self._index = wait_set.add_subscription(self.subscription.handle)

    def is_ready(self, wait_set: Any) -> bool:
        return bool(wait_set.is_ready("subscription", self._index))

    def take_data(self) -> None:
        """The callback takes the messages itself."""

    async def execute(self, taken_data: Any) -> None:
        self._callback()
