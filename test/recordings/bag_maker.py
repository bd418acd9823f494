"""Bags for the tests, written by rosbags, with messages in ROS's axes spelt out by hand."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores

from navigation_ekf.recordings.bags.topics import typestore

START_S = 1_700_000_000


class Messages:
    def __init__(self, ros1=False):
        self.ros1 = ros1
        self.store = typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)

    def make(self, name, *values):
        return self.store.types[name.replace("/", "/msg/")](*values)

    def header(self, t, frame):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(t * 1e6) * 1000, 10**9))
        return self.make("std_msgs/Header", *[7] * self.ros1, stamp, frame)

    def vector(self, xyz):
        return self.make("geometry_msgs/Vector3", *xyz)

    def quaternion(self, xyzw):
        return self.make("geometry_msgs/Quaternion", *xyzw)

    def imu(self, t, gyro=(0.1, 0.2, 0.3), accel=(0.4, 0.5, 9.8), frame="imu_link"):
        gyro_covariance = np.zeros(9) if gyro else -np.ones(9)
        rates = self.vector(gyro or (0, 0, 0)), gyro_covariance, self.vector(accel), np.zeros(9)
        attitude = self.quaternion((0, 0, 0, 1)), np.zeros(9)
        return self.make("sensor_msgs/Imu", self.header(t, frame), *attitude, *rates)

    def heading(self, t, yaw_enu_rad):
        message = self.imu(t, gyro=None, frame="gps")
        half = yaw_enu_rad / 2
        message.orientation = self.quaternion((0, 0, np.sin(half), np.cos(half)))
        message.orientation_covariance = np.diag([0, 0, 1e-4]).ravel()
        return message

    def fix(self, t, place=(48.0, 11.0, 500.0), status=0, frame="gps", sigma_enu=(1, 2, 3)):
        state = self.make("sensor_msgs/NavSatStatus", status, 1)
        covariance = np.diag(np.square(sigma_enu, dtype=float)).ravel()
        return self.make(
            "sensor_msgs/NavSatFix", self.header(t, frame), state, *place, covariance, 2
        )

    def mag(self, t, field=(1e-5, 2e-5, -4e-5), frame="imu_link"):
        values = self.header(t, frame), self.vector(field), np.zeros(9)
        return self.make("sensor_msgs/MagneticField", *values)

    def _twist(self, linear):
        twist = self.make("geometry_msgs/Twist", self.vector(linear), self.vector((0, 0, 0)))
        return self.make("geometry_msgs/TwistWithCovariance", twist, 0.01 * np.eye(6).ravel())

    def twist(self, t, linear=(1, 2, 3), frame="gps"):
        values = self.header(t, frame), self._twist(linear)
        return self.make("geometry_msgs/TwistWithCovarianceStamped", *values)

    def pressure(self, t, pascal):
        return self.make("sensor_msgs/FluidPressure", self.header(t, "imu_link"), pascal, 0.0)

    def odometry(self, t, speed, xyz=(0, 0, 0), xyzw=(0, 0, 0, 1)):
        point = self.make("geometry_msgs/Point", *xyz)
        pose = self.make("geometry_msgs/Pose", point, self.quaternion(xyzw))
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        values = self.header(t, "odom"), "base_link", pose, self._twist((speed, 0, 0))
        return self.make("nav_msgs/Odometry", *values)

    def static(self, *links):
        """Each link is a parent, a child, a position and a quaternion x, y, z, w."""
        transforms = [
            self.make(
                "geometry_msgs/TransformStamped",
                self.header(0, parent),
                child,
                self.make("geometry_msgs/Transform", self.vector(xyz), self.quaternion(xyzw)),
            )
            for parent, child, xyz, xyzw in links
        ]
        return self.make("tf2_msgs/TFMessage", transforms)

    def drive(self, seconds, start_s=START_S):
        """An IMU at 100 Hz whose x gyro counts its samples, and fixes at 10 Hz."""
        noise = np.random.default_rng(0).normal
        for step in range(round(seconds * 100)):
            t = start_s + step / 100
            yield "/imu/data", self.imu(t, gyro=(step, noise(), noise()))
            if step % 10 == 0:
                yield "/fix", self.fix(t + 0.005)


def write_bag(path, messages, *, storage="sqlite3", compression=None, recorded_s=None, store=None):
    """`messages` are topics with their messages. `storage` may also be `mcap` or `ros1`.

    `recorded_s` gives the time of recording from a topic and its message.
    """
    store = store or Messages(storage == "ros1").store
    if storage == "ros1":
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    serialise = store.serialize_ros1 if storage == "ros1" else store.serialize_cdr
    connections = {}
    with writer:
        for count, (topic, message) in enumerate(messages):
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, message.__msgtype__, typestore=store
                )
            at_ns = round(recorded_s(topic, message) * 1e9) if recorded_s else None
            if not isinstance(message, bytes):
                message = serialise(message, message.__msgtype__)
            writer.write(connections[topic], at_ns or START_S * 10**9 + count * 10**6, message)
    return path


def storage_file(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.name != "metadata.yaml")
