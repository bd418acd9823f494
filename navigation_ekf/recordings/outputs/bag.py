"""A ROS 2 bag of what `ekf_node` would have published."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores

from navigation_ekf.conversions import odometry
from navigation_ekf.conversions.mounting import frame_name
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Pose
from navigation_ekf.core.samples import ImuSample, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.bags.topics import TF_MESSAGE, typestore
from navigation_ekf.recordings.recording import Progress

_ODOMETRY = "nav_msgs/msg/Odometry"
_PATH_POSES = 1000


def write_bag(folder: Path, samples: Samples, settings: Settings, progress: Progress) -> None:
    """Run the filter sample by sample, as the node does, since that gives the full covariances."""
    navigator = Navigator(settings)
    poses = Poses(navigator)
    # Version 8 is the oldest that rosbags writes. Its SQLite writer misplaces a path with # or ?.
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        topics = _Topics(writer, settings, path_step=len(samples) // _PATH_POSES + 1)
        for count, sample in enumerate(samples):
            estimated = navigator.add(sample)
            if isinstance(sample, ImuSample) and poses.follow(estimated):
                topics.write(poses)
            if count % 1000 == 0:
                progress(count / len(samples))
        topics.write_path()


class _Topic:
    """A connection with the one message that it fills again and again."""

    def __init__(self, writer: Writer, name: str, message_type: str, frame: str = "") -> None:
        self._writer, self._type = writer, message_type
        self._store = typestore(Stores.ROS2_HUMBLE)
        self._connection = writer.add_connection(name, message_type, typestore=self._store)
        self.message = _blank(message_type)
        self.headers = []
        if frame:
            self.message.header.frame_id = frame
            self.headers = [self.message.header]

    def write(self, stamp_ns: int) -> None:
        for header in self.headers:
            header.stamp.sec, header.stamp.nanosec = divmod(stamp_ns, 10**9)
        data = self._store.serialize_cdr(self.message, self._type)
        self._writer.write(self._connection, stamp_ns, data)


class _Topics:
    def __init__(self, writer: Writer, settings: Settings, path_step: int) -> None:
        in_map, odom, base = (frame_name(settings[f"{n}_frame"]) for n in ("map", "odom", "base"))
        self._global = _Topic(writer, "/odometry/global", _ODOMETRY, in_map)
        self._filtered = _Topic(writer, "/odometry/filtered", _ODOMETRY, odom)
        self._global.message.child_frame_id = self._filtered.message.child_frame_id = base
        self._pose = _Topic(writer, "/pose", "geometry_msgs/msg/PoseWithCovarianceStamped", in_map)
        self._fix = _Topic(writer, "/gnss/filtered", "sensor_msgs/msg/NavSatFix", base)
        self._path = _Topic(writer, "/path", "nav_msgs/msg/Path", in_map)
        self._tf, self._links = None, [_link(in_map, odom), _link(odom, base)]
        # Where another node owns odom, there is nothing here to fit map to.
        if settings["publish_tf"] and settings["publish_odom_tf"]:
            self._tf = _Topic(writer, "/tf", TF_MESSAGE)
            self._tf.headers = [link.header for link in self._links]
        self._path_step, self._count, self._stamp_ns = path_step, 0, 0

    def write(self, poses: Poses) -> None:
        if not 0 <= poses.t < 2**31:
            raise InputError(
                f"--export bag: t = {poses.t:.3f} s is outside the range of ROS stamps"
            )
        fraction, whole = math.modf(poses.t)
        self._stamp_ns = int(whole) * 10**9 + round(fraction * 1e9)
        odometry.fill_odometry(self._filtered.message, poses.in_odom())
        self._filtered.write(self._stamp_ns)
        if self._tf:
            self._tf.message.transforms = odometry.fill_transforms(self._links, poses)
            self._tf.write(self._stamp_ns)
        if not (poses.on_earth and (pose := poses.in_map)):
            return
        odometry.fill_odometry(self._global.message, pose)
        self._pose.message.pose = self._global.message.pose
        odometry.fill_fix(self._fix.message, poses.on_earth)
        for topic in (self._global, self._pose, self._fix):
            topic.write(self._stamp_ns)
        if self._count % self._path_step == 0:
            self._extend_path(pose)
        self._count += 1

    def write_path(self) -> None:
        """The whole run in one message, at the end."""
        self._path.write(self._stamp_ns)

    def _extend_path(self, pose: Pose) -> None:
        point = _blank("geometry_msgs/msg/PoseStamped")
        point.header.frame_id = self._path.message.header.frame_id
        point.header.stamp.sec, point.header.stamp.nanosec = divmod(self._stamp_ns, 10**9)
        odometry.fill_pose(point.pose, pose)
        self._path.message.poses.append(point)


def _link(parent: str, child: str) -> Any:
    link = _blank("geometry_msgs/msg/TransformStamped")
    link.header.frame_id, link.child_frame_id = parent, child
    return link


def _blank(message_type: str) -> Any:
    """A message of zeros; rosbags' classes have no defaults."""
    store = typestore(Stores.ROS2_HUMBLE)
    values: dict[str, Any] = {}
    for name, (kind, detail) in store.fielddefs[message_type][1]:
        if kind == Nodetype.NAME:
            values[name] = _blank(detail)
        elif kind == Nodetype.BASE:
            values[name] = "" if detail[0] == "string" else 0
        else:
            values[name] = np.zeros(detail[1]) if kind == Nodetype.ARRAY else []
    return store.types[message_type](**values)
