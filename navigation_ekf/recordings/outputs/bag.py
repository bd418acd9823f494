"""A ROS 2 bag of what `ekf_node` would have published, and of the smoothed solution."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores
from scipy.spatial.transform import Rotation

from navigation_ekf.conversions import odometry
from navigation_ekf.conversions.mounting import frame_name
from navigation_ekf.conversions.poses import Poses, flattened
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode, Pose, Records
from navigation_ekf.core.samples import Array, ImuSample, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.bags.topics import TF_MESSAGE, typestore
from navigation_ekf.recordings.outputs.map_frame import MapFrame
from navigation_ekf.recordings.outputs.tables import poses_in_map
from navigation_ekf.recordings.recording import Progress

_ODOMETRY = "nav_msgs/msg/Odometry"
_PATH_POSES = 1000
_ROWS_AT_ONCE = 4096


def write_bag(
    folder: Path,
    samples: Samples,
    settings: Settings,
    progress: Progress,
    smoothed: "Records | None" = None,
) -> None:
    """Run the filter sample by sample, as the node does, since that gives the full covariances."""
    navigator = Navigator(settings)
    poses = Poses(navigator)
    # Version 8 is the oldest that rosbags writes. Its SQLite writer misplaces a path with # or ?.
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        path_step = len(samples) // _PATH_POSES + 1
        topics = _Topics(writer, settings, path_step)
        later = None if smoothed is None else _Smoothed(writer, settings, path_step, smoothed)
        for count, sample in enumerate(samples):
            estimated = navigator.add(sample)
            if isinstance(sample, ImuSample) and poses.follow(estimated):
                topics.write(poses)
                if later and poses.on_earth and navigator.origin:
                    later.catch_up(poses.on_earth, MapFrame(navigator.origin, settings["map_yaw"]))
            if count % 1000 == 0:
                progress(count / len(samples))
        topics.in_map.write_path()
        if later:
            later.in_map.write_path()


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


class _InMap:
    """The topics of one solution in `map`."""

    def __init__(self, writer: Writer, settings: Settings, path_step: int, *names: str) -> None:
        in_map, base = (frame_name(settings[f"{n}_frame"]) for n in ("map", "base"))
        self.odometry = _Topic(writer, names[0], _ODOMETRY, in_map)
        self.odometry.message.child_frame_id = base
        self._fix = _Topic(writer, names[1], "sensor_msgs/msg/NavSatFix", base)
        self._path = _Topic(writer, names[2], "nav_msgs/msg/Path", in_map)
        self._map_yaw_rad = settings["map_yaw"]
        self._path_step, self._count, self._stamp_ns = path_step, 0, 0

    def write(self, pose: Pose, on_earth: Pose) -> None:
        self._stamp_ns = _stamp_ns(pose.t)
        odometry.fill_odometry(self.odometry.message, pose)
        odometry.fill_fix(self._fix.message, on_earth, self._map_yaw_rad)
        self.odometry.write(self._stamp_ns)
        self._fix.write(self._stamp_ns)
        if self._count % self._path_step == 0:
            point = _blank("geometry_msgs/msg/PoseStamped")
            point.header.frame_id = self._path.message.header.frame_id
            point.header.stamp.sec, point.header.stamp.nanosec = divmod(self._stamp_ns, 10**9)
            odometry.fill_pose(point.pose, pose)
            self._path.message.poses.append(point)
        self._count += 1

    def write_path(self) -> None:
        """The whole run in one message, at the end."""
        self._path.write(self._stamp_ns)


class _Topics:
    """The node's."""

    def __init__(self, writer: Writer, settings: Settings, path_step: int) -> None:
        in_map, odom, base = (frame_name(settings[f"{n}_frame"]) for n in ("map", "odom", "base"))
        names = "/odometry/global", "/gnss/filtered", "/path"
        self.in_map = _InMap(writer, settings, path_step, *names)
        self._filtered = _Topic(writer, "/odometry/filtered", _ODOMETRY, odom)
        self._filtered.message.child_frame_id = base
        self._pose = _Topic(writer, "/pose", "geometry_msgs/msg/PoseWithCovarianceStamped", in_map)
        self._pose.message.pose = self.in_map.odometry.message.pose
        self._tf, self._links = None, [_link(in_map, odom), _link(odom, base)]
        # Where another node owns odom, there is nothing here to fit map to.
        if settings["publish_tf"] and settings["publish_odom_tf"]:
            self._tf = _Topic(writer, "/tf", TF_MESSAGE)
            self._tf.headers = [link.header for link in self._links]

    def write(self, poses: Poses) -> None:
        stamp_ns = _stamp_ns(poses.t)
        odometry.fill_odometry(self._filtered.message, poses.in_odom())
        self._filtered.write(stamp_ns)
        if self._tf:
            self._tf.message.transforms = odometry.fill_transforms(self._links, poses)
            self._tf.write(stamp_ns)
        if poses.on_earth and poses.in_map:
            self.in_map.write(poses.in_map, poses.on_earth)
            self._pose.write(stamp_ns)


class _Smoothed:
    """The smoother gives sigmas alone, and no turn rate: that is the forward solution's."""

    def __init__(self, writer: Writer, settings: Settings, path_step: int, rows: Records) -> None:
        names = "/odometry/smoothed", "/gnss/smoothed", "/path/smoothed"
        self.in_map = _InMap(writer, settings, path_step, *names)
        self._rows, self._t, self._done = rows, rows.t, 0
        self._two_d_mode = settings["two_d_mode"]
        self._poses: Iterator[Pose] | None = None

    def catch_up(self, forward: Pose, frame: MapFrame) -> None:
        self._poses = self._poses or _as_poses(self._rows, frame)
        while self._done < len(self._t) and self._t[self._done] <= forward.t:
            pose = next(self._poses)._replace(rate_frd_rad_s=forward.rate_frd_rad_s)
            pose.twist_covariance[3:, 3:] = forward.twist_covariance[3:, 3:]
            self.in_map.write(flattened(pose) if self._two_d_mode else pose, pose)
            self._done += 1


def _as_poses(estimates: Records, frame: MapFrame) -> Iterator[Pose]:
    for start in range(0, len(estimates), _ROWS_AT_ONCE):
        e = estimates[start : start + _ROWS_AT_ONCE].view(np.recarray)
        position_ned_m, c_map_frd = poses_in_map(e, frame)
        c_frd_local = Rotation.from_euler("xyz", e.rpy_rad).inv().as_matrix()
        velocity_frd_m_s = (c_frd_local @ e.velocity_ned_m_s[..., None])[..., 0]
        c_map_local = c_map_frd @ c_frd_local
        pose_covariances, twist_covariances = np.zeros((2, len(e), 6, 6))
        pose_covariances[:, :3, :3] = _turned(c_map_local, e.sigma_position_ned_m)
        pose_covariances[:, 3:, 3:] = _turned(c_map_local, e.sigma_attitude_ned_rad)
        twist_covariances[:, :3, :3] = _turned(c_frd_local, e.sigma_velocity_ned_m_s)
        yield from map(
            Pose,
            e.t.tolist(),
            position_ned_m.tolist(),
            np.roll(Rotation.from_matrix(c_map_frd).as_quat(), 1, axis=1).tolist(),
            velocity_frd_m_s.tolist(),
            np.zeros((len(e), 3)).tolist(),
            np.c_[e.lat_rad, e.lon_rad, e.height_m].tolist(),
            pose_covariances,
            twist_covariances,
            map(Mode, e["mode"].astype(int).tolist()),
        )


def _turned(rotations: Array, sigmas: Array) -> Array:
    """The covariances of independent errors, in other axes."""
    scaled = rotations * sigmas[:, None]
    return scaled @ scaled.transpose(0, 2, 1)


def _stamp_ns(t: float) -> int:
    if not 0 <= t < 2**31:
        raise InputError(f"--export bag: t = {t:.3f} s is outside the range of ROS stamps")
    fraction, whole = math.modf(t)
    return int(whole) * 10**9 + round(fraction * 1e9)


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
