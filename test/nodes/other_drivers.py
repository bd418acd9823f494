"""A drive as other people's drivers would publish it, with their traps.

Each function takes one sample, or one epoch of the receiver, and gives topics with messages.
"""

from math import atan2, cos, degrees, hypot, nan, pi, sin
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Quaternion, QuaternionStamped, TwistStamped
from nodes.bench import START_S
from nodes.messages import message_of, stamp
from std_msgs.msg import Float64

from navigation_ekf.core.samples import BaroSample, HeadingSample, ImuSample, MagSample

GEOID_M = 47.0


class Epoch:
    """A fix, a velocity and a heading, and the messages that our own driver would make of them."""

    def __init__(self, *samples):
        self.t = samples[0].t
        self.north, self.east, self.down = samples[1].velocity_ned_m_s
        self.heading_rad = samples[2].heading_rad
        self.fix, self.twist, self.imu = (message_of(sample)[1] for sample in samples)

    def during(self, start_s, end_s):
        return start_s <= self.t - START_S < end_s

    def bare_twist(self, x, y, z):
        message = TwistStamped(header=self.twist.header)
        message.twist.linear.x, message.twist.linear.y, message.twist.linear.z = x, y, z
        return message

    def gps_fix(self, **fields):
        from gps_msgs.msg import GPSFix

        track = degrees(atan2(self.east, self.north)) % 360
        return GPSFix(
            header=self.fix.header,
            latitude=self.fix.latitude,
            longitude=self.fix.longitude,
            speed=hypot(self.north, self.east),
            climb=-self.down,
            **{"altitude": self.fix.altitude, "track": track} | fields,
        )


def plain(e):
    return [("/fix", e.fix)]


def ublox_gps(e):
    e.fix.header.stamp = e.twist.header.stamp = stamp(e.t + 4000)
    e.twist.twist.covariance[21] = -1
    e.imu.angular_velocity_covariance[0] = e.imu.linear_acceleration_covariance[0] = -1
    e.imu.orientation_covariance[[0, 4]] = 1000
    if e.during(0, 3) or e.during(12, 14):
        e.imu.orientation, e.imu.orientation_covariance[8] = Quaternion(w=1.0), 1000
    return [("/ublox/fix", e.fix), ("/ublox/fix_velocity", e.twist), ("/navheading", e.imu)]


def ublox_gps_from_apt(e):
    """Version 2.3.0. The receiver counts its heading's accuracy in 1e-5 degrees."""
    yaw_rad = e.heading_rad - pi / 2
    e.imu.orientation = Quaternion(w=cos(yaw_rad / 2), z=sin(yaw_rad / 2))
    e.imu.angular_velocity_covariance[0] = e.imu.linear_acceleration_covariance[0] = -1
    e.imu.orientation_covariance[::4] = 1000, 1000, 1000 if e.during(0, 3) else (31416 / 1e4) ** 2
    return [("/fix", e.fix), ("/fix_velocity", e.twist), ("/navheading", e.imu)]


def ublox_dgnss(e):
    e.fix.status.status = e.fix.status.STATUS_SBAS_FIX
    return plain(e)


def nmea_navsat_driver(e):
    e.fix.header.stamp = e.twist.header.stamp = stamp(e.t + 0.02)
    hdop = 0.8
    e.fix.position_covariance[::4] = (hdop * 0.02) ** 2, (hdop * 0.02) ** 2, (2 * hdop * 0.04) ** 2
    e.fix.position_covariance_type = e.fix.COVARIANCE_TYPE_APPROXIMATED
    angle = Quaternion(w=cos(e.heading_rad / 2), z=sin(e.heading_rad / 2))
    heading = QuaternionStamped(header=e.fix.header, quaternion=angle)
    return [("/fix", e.fix), ("/vel", e.bare_twist(e.east, e.north, 0.0)), ("/heading", heading)]


def nmea_with_rmc(e):
    e.fix.altitude = nan
    return nmea_navsat_driver(e)


def septentrio(e):
    """With `use_ros_axis_orientation: false`."""
    linear = e.twist.twist.twist.linear
    linear.x, linear.y, linear.z = e.north, e.east, e.down
    e.fix.position_covariance[[1, 3]] = 1e-4
    covariance = e.fix.position_covariance.copy()
    extended = e.gps_fix(
        dip=degrees(e.heading_rad), err_dip=0.6, err_speed=0.08, position_covariance=covariance
    )
    if e.during(12, 13):
        linear.x = linear.y = linear.z = nan if e.during(12, 12.5) else 0.0
        e.twist.twist.covariance[[0, 7, 14]] = -1
        extended.dip = extended.track = -2e10
    return [("/navsatfix", e.fix), ("/twist_gnss", e.twist), ("/gpsfix", extended)]


def mavros(e):
    e.fix.header.frame_id = "base_link"
    return [
        ("/mavros/global_position/global", e.fix),
        ("/mavros/global_position/raw/fix", e.fix),
        ("/mavros/global_position/raw/gps_vel", e.bare_twist(e.east, e.north, 0.0)),
        ("/mavros/global_position/compass_hdg", Float64(data=degrees(e.heading_rad))),
    ]


def mavros_with_an_outage(e):
    if e.during(15, 20):
        e.fix.status.status, e.north, e.east = e.fix.status.STATUS_NO_FIX, 0.0, 0.0
    return mavros(e)


def novatel_oem7(e):
    covariance = e.fix.position_covariance.copy()
    extended = e.gps_fix(altitude=e.fix.altitude - GEOID_M, position_covariance=covariance)
    extended.status.status = 19
    return [("/novatel/oem7/fix", e.fix), ("/novatel/oem7/gps", extended)]


def novatel_span(e):
    messages = novatel_oem7(e)
    messages[1][1].track = degrees(atan2(e.north, e.east))
    return messages


def ros_gz_bridge(e):
    return [("/navsat", e.gps_fix(track=atan2(e.north, e.east)))]


def gpsd_client(e):
    extended = e.gps_fix(err=0.07, err_vert=0.06, err_speed=0.06, err_climb=0.06)
    e.fix.position_covariance[::4] = 0.06
    e.fix.header.stamp = stamp(e.t + 18)
    return [("/fix", e.fix), ("/extended_fix", extended)]


def vectornav(e):
    e.fix.position_covariance[:] = 0
    e.fix.position_covariance_type = e.fix.COVARIANCE_TYPE_KNOWN
    linear = e.twist.twist.twist.linear
    linear.x, linear.y, linear.z = _in_body_axes(e)
    return [("/vectornav/gnss", e.fix), ("/vectornav/velocity_body", e.twist)]


def kitti2bag(e):
    velocity = e.bare_twist(*_in_body_axes(e))
    return [("/kitti/oxts/gps/fix", e.fix), ("/kitti/oxts/gps/vel", velocity)]


def _in_body_axes(e):
    ahead = complex(e.east, e.north) * np.exp(-1j * (pi / 2 - e.heading_rad))
    return float(ahead.real), float(ahead.imag), -e.down


def raw_imu(message):
    return [("/imu/data_raw", message)]


def without_gravity(message, variance):
    """For a vehicle that stays level."""
    linear = type(message)(header=message.header, angular_velocity=message.angular_velocity)
    linear.linear_acceleration.x = message.linear_acceleration.x
    linear.linear_acceleration.y = message.linear_acceleration.y
    linear.linear_acceleration.z = message.linear_acceleration.z - 9.8
    linear.linear_acceleration_covariance[0] = variance
    return [("/imu/data", linear), *raw_imu(message)]


class Driver(NamedTuple):
    receiver: object = plain
    imu: object = raw_imu
    per_tesla: float = 1.0
    imu_rate_hz: float = 25.0
    per_pascal: float | None = None

    def messages(self, run):
        """The sample, topic and message of each, in the order of their arrival."""
        epoch = []
        for sample in run.samples:
            if isinstance(sample, ImuSample):
                yield from ((sample, *pair) for pair in self.imu(message_of(sample)[1]))
            elif isinstance(sample, MagSample):
                scaled = MagSample(sample.t, np.multiply(sample.field_frd_t, self.per_tesla))
                yield sample, "/imu/mag", message_of(scaled)[1]
            elif isinstance(sample, BaroSample):
                if self.per_pascal:
                    scaled = BaroSample(sample.t, sample.pressure_pa * self.per_pascal)
                    yield sample, "/imu/static_pressure", message_of(scaled)[1]
            else:
                epoch.append(sample)
            if isinstance(sample, HeadingSample):
                yield from ((sample, *pair) for pair in self.receiver(Epoch(*epoch)))
                epoch = []


DRIVERS = {
    "ublox_gps": Driver(ublox_gps),
    "ublox_gps 2.3.0": Driver(ublox_gps_from_apt),
    "ublox_dgnss": Driver(ublox_dgnss),
    "nmea_navsat_driver": Driver(nmea_navsat_driver),
    "nmea_navsat_driver with useRMC": Driver(nmea_with_rmc),
    "septentrio": Driver(septentrio),
    "mavros": Driver(mavros, per_tesla=1e10, per_pascal=1.0),
    # It passes on the hectopascals of MAVLink's HIGHRES_IMU as they are.
    "mavros with hPa": Driver(mavros, per_pascal=0.01),
    "novatel_oem7": Driver(novatel_oem7, lambda message: without_gravity(message, -1.0)),
    "mavros with an outage": Driver(mavros_with_an_outage, per_pascal=100.0),
    "novatel_oem7 on SPAN": Driver(novatel_span),
    "ros_gz_bridge": Driver(ros_gz_bridge),
    "gpsd_client": Driver(gpsd_client),
    "xsens and sbg": Driver(per_tesla=1 / 5.15e-5),
    "vectornav": Driver(vectornav, per_tesla=1e4),
    "bno055": Driver(imu=lambda message: without_gravity(message, 0.0), imu_rate_hz=10),
    "kitti2bag": Driver(kitti2bag),
}
