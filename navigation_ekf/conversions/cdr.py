"""Serialized messages, for the node's fast topics and for the exported bag.

They are little-endian CDR, in which each number is aligned to its own size, counted from the end of
a four-byte preamble.
"""

import functools
import re
import struct
from collections.abc import Callable, Sequence
from itertools import starmap

Numbers = Sequence[float]
"""All of a message's, in the order of its definition, with arrays flat."""

PREAMBLE = b"\0\1\0\0"
COUNT = struct.Struct("<I")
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


def pack(type_name: str, frames: tuple[str, ...], stamp_ns: int, numbers: Numbers) -> bytes:
    """The frames are the header's, and for an Odometry the child's."""
    return PREAMBLE + _packer(type_name, frames, 0)(stamp_ns, numbers)


def pack_transforms(links: Sequence[tuple[int, tuple[str, str], Numbers]]) -> bytes:
    """A TFMessage. Each link is its stamp, its parent and child, and x, y, z, qx, qy, qz, qw."""
    body = COUNT.pack(len(links))
    for stamp_ns, frames, numbers in links:
        body += _packer("TransformStamped", frames, len(body) % 8)(stamp_ns, numbers)
    return PREAMBLE + body


def pack_path(frame: str, stamp_ns: int, poses: list[tuple[int, Numbers]]) -> bytes:
    """Each pose is a stamp, and numbers as for a link."""
    head = _packer("Path", (frame,), 0)(stamp_ns, [len(poses)])
    first, later = (_packer("PoseStamped", (frame,), start) for start in (len(head) % 8, 0))
    return b"".join([PREAMBLE, head, *starmap(first, poses[:1]), *starmap(later, poses[1:])])


def body_format(type_name: str, start: int) -> str:
    """The format of the numbers, with their padding, if they follow `start` bytes."""
    layout = ""
    for count, code in re.findall(r"(\d*)(\w)", _BODIES[type_name]):
        padding = -(start + struct.calcsize(f"<{layout}")) % struct.calcsize(code)
        layout += f"{padding}x{count}{code}"
    return layout


@functools.cache
def _packer(type_name: str, frames: tuple[str, ...], start: int) -> Callable[[int, Numbers], bytes]:
    names = b""
    for text in (frame.encode() + b"\0" for frame in frames):
        names += bytes(-len(names) % 4) + COUNT.pack(len(text)) + text
    head = f"<iI{len(names)}s"
    packed = struct.Struct(head + body_format(type_name, start + struct.calcsize(head))).pack
    return lambda stamp_ns, numbers: packed(stamp_ns // 10**9, stamp_ns % 10**9, names, *numbers)
