"""Samples as a driver would publish them, and outputs as arrays, without the code under test."""

from math import cos, degrees, isnan, pi, sin

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, TransformStamped, TwistWithCovarianceStamped, Vector3
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, NavSatFix

from navigation_ekf.core import samples


def stamp(t):
    sec, microsec = divmod(round(t * 1e6), 10**6)
    return Time(sec=sec, nanosec=microsec * 1000)


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def rotation(quaternion):
    return Rotation.from_quat([*xyz(quaternion), quaternion.w])


def transform(parent, child, position=(0, 0, 0), rpy=(0, 0, 0), t=0.0):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, stamp(t)
    message.transform.translation = _vector(*position)
    x, y, z, w = Rotation.from_euler("xyz", rpy).as_quat()
    message.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
    return message


def fix(lat_rad, lon_rad, height_m, sigma_ned_m=(0, 0, 0)):
    message = NavSatFix(latitude=degrees(lat_rad), longitude=degrees(lon_rad), altitude=height_m)
    message.status.status = -1 if isnan(lat_rad) else 2
    message.position_covariance[[4, 0, 8]] = np.square(sigma_ned_m)
    message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
    return message


def message_of(sample, wheel_topic="wheel/odometry"):
    """The topic and the message."""
    match sample:
        case samples.ImuSample(_, gyro, accel):
            topic = "imu/data_raw"
            message = Imu(angular_velocity=_flu(*gyro), linear_acceleration=_flu(*accel))
        case samples.MagSample(_, field):
            topic, message = "imu/mag", MagneticField(magnetic_field=_flu(*field))
        case samples.PositionSample():
            topic, message = "gnss/fix", fix(*sample[1:5])
        case samples.VelocitySample(_, (north, east, down), sigma):
            topic, message = "gnss/velocity", TwistWithCovarianceStamped()
            message.twist.twist.linear = _vector(east, north, -down)
            message.twist.covariance[[7, 0, 14]] = np.square(sigma)
        case samples.WheelSample(_, speed, sigma):
            topic = wheel_topic
            message = Odometry() if topic == "wheel/odometry" else TwistWithCovarianceStamped()
            message.twist.twist.linear.x, message.twist.covariance[0] = speed, sigma**2
        case samples.HeadingSample(_, heading, sigma):
            topic, half = "gnss/heading", (pi / 2 - heading) / 2
            message = Imu(orientation=Quaternion(w=cos(half), z=sin(half)))
            message.orientation_covariance[8] = sigma**2
        case samples.BaroSample(_, pressure):
            topic, message = "imu/pressure", FluidPressure(fluid_pressure=pressure)
    message.header.stamp = stamp(sample.t)
    message.header.frame_id = "imu_link" if topic.startswith("imu") else "gnss_antenna"
    return topic, message


def _vector(x, y, z):
    return Vector3(x=float(x), y=float(y), z=float(z))


def _flu(forward, right, down):
    return _vector(forward, -right, -down)
