"""The fast topics as serialized messages, and all use of rclpy's private interface.

Turning a message into Python objects and back costs rclpy a hundred times a step of the filter.
So these few types are read and written as the bytes on the wire: little-endian CDR, in which each
number is aligned to its own size, counted from the end of a four-byte preamble.
"""

import functools
import math
import re
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import starmap
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.waitable import NumberOfEntities, Waitable
from sensor_msgs.msg import Imu

Taken = tuple[bytes, Mapping[str, Any]]
"""A serialized message, and what the middleware knows of it."""

_PREAMBLE = b"\0\1\0\0"
_BODIES = {
    "Imu": "37d",
    "MagneticField": "12d",
    "Odometry": "85d",
    "PoseWithCovarianceStamped": "43d",
    "TwistWithCovarianceStamped": "42d",
    "AccelWithCovarianceStamped": "42d",
    "NavSatFix": "b H 12d B",
    "PointStamped": "3d",
    "PoseStamped": "7d",
    "TransformStamped": "7d",
    "Path": "I",
}
"""The numbers that follow the frame names, as formats of `struct`."""
_VIEWED = ("MagneticField", "Odometry", "TwistWithCovarianceStamped", "NavSatFix")
_COUNT, _HEADER = struct.Struct("<I"), struct.Struct("<iII")
_IMU, _TRANSFORM = (struct.Struct("<" + _BODIES[name]) for name in ("Imu", "TransformStamped"))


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

    def send(self, stamp_ns: int, numbers: Sequence[float]) -> None:
        """`numbers` are all of the message's, in the order of its definition, with arrays flat."""
        self.publish(_PREAMBLE + _packer(self._type_name, self._frames, 0)(stamp_ns, numbers))


def pack_transforms(links: Sequence[tuple[int, tuple[str, str], Sequence[float]]]) -> bytes:
    """A TFMessage. Each link is its stamp, its parent and child, and x, y, z, qx, qy, qz, qw."""
    body = _COUNT.pack(len(links))
    for stamp_ns, frames, numbers in links:
        body += _packer("TransformStamped", frames, len(body) % 8)(stamp_ns, numbers)
    return _PREAMBLE + body


def pack_path(frame: str, poses: Sequence[tuple[int, Sequence[float]]]) -> bytes:
    """A Path with the stamp of its last pose. Each is a stamp, and numbers as for a link."""
    (first, *others), frames = poses, (frame,)
    body = _packer("Path", frames, 0)(poses[-1][0], [len(poses)])
    body += _packer("PoseStamped", frames, len(body) % 8)(*first)
    return b"".join([_PREAMBLE, body, *starmap(_packer("PoseStamped", frames, 0), others)])


@functools.cache
def _packer(
    type_name: str, frames: tuple[str, ...], start: int
) -> Callable[[int, Sequence[float]], bytes]:
    names = b""
    for text in (frame.encode() + b"\0" for frame in frames):
        names += bytes(-len(names) % 4) + _COUNT.pack(len(text)) + text
    head = f"<iI{len(names)}s"
    pack = struct.Struct(head + _body(type_name, start + struct.calcsize(head))).pack
    return lambda stamp_ns, numbers: pack(stamp_ns // 10**9, stamp_ns % 10**9, names, *numbers)


def _body(type_name: str, start: int) -> str:
    """The format of the numbers, with their padding, if they follow `start` bytes."""
    layout = ""
    for count, code in re.findall(r"(\d*)(\w)", _BODIES[type_name]):
        padding = -(start + struct.calcsize(f"<{layout}")) % struct.calcsize(code)
        layout += f"{padding}x{count}{code}"
    return layout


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
    bodies = [struct.Struct(f"<{_body(name, start)}") for start in range(8)]

    def decode(data: bytes) -> Any:
        data = _plain(data, message_type)
        sec, nanosec, size = _HEADER.unpack_from(data, 4)
        texts, at = [_Header(_Stamp(sec, nanosec), data[16 : 15 + size].decode())], 16 + size
        if name == "Odometry":
            (size,) = _COUNT.unpack_from(data, at := _aligned(at, 4))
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
    """The links of a TFMessage, as `pack_transforms` takes them."""
    data, at = _plain(data, tf_message), 8
    for _ in range(*_COUNT.unpack_from(data, 4)):
        sec, nanosec, size = _HEADER.unpack_from(data, at)
        parent, at = data[at + 12 : at + 11 + size], _aligned(at + 12 + size, 4)
        (size,) = _COUNT.unpack_from(data, at)
        child, at = data[at + 4 : at + 3 + size], _aligned(at + 4 + size, 8)
        frames = parent.decode(), child.decode()
        yield sec * 10**9 + nanosec, frames, _TRANSFORM.unpack_from(data, at)
        at += _TRANSFORM.size


def _plain(data: bytes, message_type: Any) -> bytes:
    """A publisher may use another byte order or version of CDR, which rclpy can read."""
    if data[:2] == _PREAMBLE[:2]:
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
