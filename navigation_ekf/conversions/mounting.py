"""Where the sensors sit on the vehicle, from the transforms of `/tf_static`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler
from transforms3d.quaternions import mat2quat, quat2mat

from navigation_ekf.conversions.sensors import MOUNTS
from navigation_ekf.core.samples import Array


def frame_name(frame_id: str) -> str:
    """Without the leading slash of ROS 1, which tf2 also ignores."""
    return frame_id.removeprefix("/")


def to_matrix(numbers: Any) -> Array | None:
    """The (4, 4) transform for x, y, z, qx, qy, qz, qw; None for a NaN or a zero quaternion."""
    x, y, z, w = numbers[3:]
    if not np.isfinite(numbers).all() or not 0.5 < math.hypot(x, y, z, w) < 2:
        return None
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = quat2mat((w, x, y, z)), numbers[:3]
    return matrix


def to_numbers(matrix: Any) -> tuple[float, ...]:
    """The reverse of `to_matrix`."""
    w, x, y, z = mat2quat(matrix[:3, :3]).tolist()
    return *matrix[:3, 3].tolist(), x, y, z, w


class StaticTree:
    """Fixed transforms, which may arrive in any order and from several publishers."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def __len__(self) -> int:
        return len(self._parents)

    def add(self, transforms: Iterable[Any]) -> None:
        """Take TransformStamped messages. The newest for a child wins; invalid ones are skipped."""
        for stamped in transforms:
            p, q = stamped.transform.translation, stamped.transform.rotation
            if (matrix := to_matrix((p.x, p.y, p.z, q.x, q.y, q.z, q.w))) is not None:
                parent = frame_name(stamped.header.frame_id)
                self._parents[frame_name(stamped.child_frame_id)] = parent, matrix

    def parent(self, frame: str) -> str | None:
        link = self._parents.get(frame_name(frame))
        return link[0] if link else None

    def lookup(self, target: str, source: str) -> Array | None:
        """The pose of `source` in `target`, through any chain; None if they are not linked."""
        above_target = self._ancestors(target)
        for frame, source_in_frame in self._ancestors(source).items():
            if frame in above_target:
                return np.asarray(np.linalg.solve(above_target[frame], source_in_frame))
        return None

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """The pose of `frame` in itself and in each frame above it, nearest first."""
        frame, pose = frame_name(frame), np.eye(4)
        poses: dict[str, Array] = {}
        while frame not in poses:
            poses[frame] = pose
            if frame in self._parents:
                frame, step = self._parents[frame]
                pose = step @ pose
        return poses


def mounting_settings(
    tree: StaticTree, base: str, frames: Mapping[str, str]
) -> dict[str, tuple[float, ...]]:
    """What the tree gives for the frames, by sensor. Lay the user's own settings over it."""
    settings = {}
    for sensor, mount in MOUNTS.items():
        frame = frame_name(frames.get(sensor, ""))
        # In the IMU's frame such a sensor follows `imu.rotation`, wherever that comes from.
        if not frame or (mount.follows_imu and frame == frame_name(frames.get("imu", ""))):
            continue
        if (pose := tree.lookup(base, frame)) is not None:
            if mount.position:
                settings[mount.position] = tuple(pose[:3, 3].tolist())
            if mount.rotation:
                settings[mount.rotation] = mat2euler(pose, "sxyz")
    return settings
