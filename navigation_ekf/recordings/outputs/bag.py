"""A ROS 2 bag of what `ekf_node` would have published, and of the smoothed solution."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores
from scipy.spatial.transform import Rotation

from navigation_ekf.conversions import cdr, odometry
from navigation_ekf.conversions.map_frame import MapFrame
from navigation_ekf.conversions.mounting import frame_name
from navigation_ekf.conversions.poses import Poses, flattened
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode, Pose, Records
from navigation_ekf.core.samples import Array, ImuSample, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.bags.topics import TF_MESSAGE, typestore
from navigation_ekf.recordings.recording import Progress

_ODOMETRY, _POSE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseWithCovarianceStamped"
_PATH_POSES = 1000
_ROWS_AT_ONCE = 4096


def write_bag(
    folder: Path, samples: Samples, settings: Settings, progress: Progress, smoothed: Records | None
) -> None:
    """Run the filter sample by sample, as the node does, since that gives the full covariances."""
    navigator = Navigator(settings)
    poses = Poses(navigator)
    # Version 8 is the oldest that rosbags writes. Its SQLite writer misplaces a path with # or ?.
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        path_step = len(samples) // _PATH_POSES + 1
        forward = _Forward(writer, settings, path_step)
        later = None if smoothed is None else _Smoothed(writer, settings, path_step, smoothed)
        for count, sample in enumerate(samples):
            estimated = navigator.add(sample)
            if isinstance(sample, ImuSample) and poses.follow(estimated):
                forward.follow(poses)
                if later and poses.on_earth and navigator.origin:
                    later.catch_up(poses.on_earth, MapFrame(navigator.origin, settings["map_yaw"]))
            if count % 1000 == 0:
                progress(count / len(samples))
        forward.write_path()
        if later:
            later.write_path()


class _Topic:
    """As `wire.Sender` is to the node."""

    def __init__(self, writer: Writer, name: str, message_type: str, *frames: str) -> None:
        store = typestore(Stores.ROS2_HUMBLE)
        connection = writer.add_connection(name, message_type, typestore=store)
        self.write = functools.partial(writer.write, connection)
        self._type_name, self._frames = message_type.rpartition("/")[2], frames

    def send(self, stamp_ns: int, numbers: cdr.Numbers) -> None:
        self.write(stamp_ns, cdr.pack(self._type_name, self._frames, stamp_ns, numbers))


class _InMap:
    """The topics of one solution in `map`."""

    def __init__(self, writer: Writer, settings: Settings, path_step: int, *names: str) -> None:
        self._map, self._base = (frame_name(settings[f"{n}_frame"]) for n in ("map", "base"))
        self._odometry = _Topic(writer, names[0], _ODOMETRY, self._map, self._base)
        self._fix = _Topic(writer, names[1], "sensor_msgs/msg/NavSatFix", self._base)
        self._path = _Topic(writer, names[2], "nav_msgs/msg/Path")
        self._settings, self._path_step = settings, path_step
        self._trail: list[tuple[int, cdr.Numbers]] = []
        self._count = self._stamp_ns = 0

    def write_path(self) -> None:
        """The whole run in one message, at the end."""
        self._path.write(self._stamp_ns, cdr.pack_path(self._map, self._stamp_ns, self._trail))

    def _write(self, pose: Pose, on_earth: Pose) -> cdr.Numbers:
        self._stamp_ns = _stamp_ns(pose.t)
        self._odometry.send(self._stamp_ns, numbers := odometry.odometry_numbers(pose))
        self._fix.send(self._stamp_ns, odometry.fix_numbers(on_earth, self._settings["map_yaw"]))
        if self._count % self._path_step == 0:
            self._trail.append((self._stamp_ns, odometry.pose_numbers(pose)))
        self._count += 1
        return numbers


class _Forward(_InMap):
    """The node's topics."""

    def __init__(self, writer: Writer, settings: Settings, path_step: int) -> None:
        super().__init__(writer, settings, path_step, "/odometry/global", "/gnss/filtered", "/path")
        self._odom = frame_name(settings["odom_frame"])
        self._filtered = _Topic(writer, "/odometry/filtered", _ODOMETRY, self._odom, self._base)
        self._pose = _Topic(writer, "/pose", _POSE, self._map)
        # Where another node owns odom, there is nothing here to fit map to.
        has_tf = settings["publish_tf"] and settings["publish_odom_tf"]
        self._tf = _Topic(writer, "/tf", TF_MESSAGE) if has_tf else None

    def follow(self, poses: Poses) -> None:
        stamp_ns = _stamp_ns(poses.t)
        self._filtered.send(stamp_ns, odometry.odometry_numbers(poses.in_odom()))
        if self._tf:
            links = [(stamp_ns, (self._odom, self._base), odometry.pose_numbers(poses.in_odom()))]
            if poses.in_map:
                numbers = odometry.odom_in_map_numbers(poses)
                links.insert(0, (stamp_ns, (self._map, self._odom), numbers))
            self._tf.write(stamp_ns, cdr.pack_transforms(links))
        if poses.on_earth and poses.in_map:
            in_map = self._write(poses.in_map, poses.on_earth)
            self._pose.send(stamp_ns, in_map[: odometry.POSE_WITH_COVARIANCE])


class _Smoothed(_InMap):
    """The smoother gives sigmas alone, and no turn rate: that is the forward solution's."""

    def __init__(self, writer: Writer, settings: Settings, path_step: int, rows: Records) -> None:
        names = "/odometry/smoothed", "/gnss/smoothed", "/path/smoothed"
        super().__init__(writer, settings, path_step, *names)
        self._rows, self._t = rows, rows.t
        self._poses: Iterator[Pose] | None = None

    def catch_up(self, forward: Pose, frame: MapFrame) -> None:
        self._poses = self._poses or _as_poses(self._rows, frame)
        while self._count < len(self._t) and self._t[self._count] <= forward.t:
            pose = next(self._poses)._replace(rate_frd_rad_s=forward.rate_frd_rad_s)
            pose.twist_covariance[3:, 3:] = forward.twist_covariance[3:, 3:]
            self._write(flattened(pose) if self._settings["two_d_mode"] else pose, pose)


def _as_poses(estimates: Records, frame: MapFrame) -> Iterator[Pose]:
    for start in range(0, len(estimates), _ROWS_AT_ONCE):
        e = estimates[start : start + _ROWS_AT_ONCE].view(np.recarray)
        position_ned_m, c_map_frd = frame.poses(e)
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
