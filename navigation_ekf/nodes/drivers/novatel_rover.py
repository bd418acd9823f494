"""`novatel_rover_node`: fixes, velocity, heading and status of a NovAtel rover."""

import math
from typing import Any

from geometry_msgs.msg import TwistWithCovarianceStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from std_msgs.msg import UInt8MultiArray

from navigation_ekf.devices.corrections import CorrectionWriter
from navigation_ekf.devices.novatel.codes import Quality
from navigation_ekf.devices.novatel.gga import gga_sentence
from navigation_ekf.devices.novatel.rover import Fix, Heading, RoverDriver, Velocity
from navigation_ekf.devices.settings import RoverSettings
from navigation_ekf.nodes.base import WARN, Health, built_message
from navigation_ekf.nodes.drivers.node import QUEUE_DEPTH, DriverNode, fix_message
from navigation_ekf.nodes.inbox import Inbox
from navigation_ekf.nodes.interfaces import installed

_ANY_PUBLISHER = QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_RTCM_TYPES = ("rtcm_msgs/msg/Message", "mavros_msgs/msg/RTCM")
_GGA_PERIOD_S = 0.95
_UNMEASURED_VARIANCE = 1e6
_STATUS = {
    Quality.NO_FIX: NavSatStatus.STATUS_NO_FIX,
    Quality.SINGLE: NavSatStatus.STATUS_FIX,
    Quality.SBAS: NavSatStatus.STATUS_SBAS_FIX,
    Quality.PPP: NavSatStatus.STATUS_SBAS_FIX,
    Quality.DIFFERENTIAL: NavSatStatus.STATUS_GBAS_FIX,
    Quality.RTK_FLOAT: NavSatStatus.STATUS_GBAS_FIX,
    Quality.RTK_FIXED: NavSatStatus.STATUS_GBAS_FIX,
}


class RoverNode(DriverNode):
    def __init__(self) -> None:
        super().__init__("novatel_rover_node", RoverSettings)
        self._fix = self.create_publisher(NavSatFix, "gnss/fix", QUEUE_DEPTH)
        self._velocity = self.create_publisher(
            TwistWithCovarianceStamped, "gnss/velocity", QUEUE_DEPTH
        )
        self._heading = self.create_publisher(Imu, "gnss/heading", QUEUE_DEPTH)
        self._status_type = built_message("navigation_ekf", "GnssStatus")
        if self._status_type:
            self._status = self.create_publisher(self._status_type, "gnss/status", QUEUE_DEPTH)
        self._unused_corrections = False
        self._writer = None
        if self.settings["corrections.port"] and self.settings["configure"]:
            self._writer = CorrectionWriter(
                self.settings["corrections.port"], self.settings["corrections.baud"]
            )
            self.connect("corrections", self._writer)
        self.create_subscription(UInt8MultiArray, "gnss/corrections", self._pass_on, _ANY_PUBLISHER)
        self._rtcm = Inbox(
            self, UInt8MultiArray, "rtcm", _ANY_PUBLISHER, self._pass_all_on, _RTCM_TYPES
        )
        self._gga_s = -math.inf
        self._sentence_type = installed("nmea_msgs/msg/Sentence")
        if self._sentence_type:
            self._nmea = self.create_publisher(self._sentence_type, "nmea", 10)
        self.connect("rover", RoverDriver(self.settings, self._publish))

    def publish_diagnostics(self) -> None:
        self._rtcm.follow_publishers()
        super().publish_diagnostics()

    def diagnose(self) -> dict[str, Health]:
        health = super().diagnose()
        if self._unused_corrections:
            health["corrections"] = Health(
                WARN,
                "rtcm or gnss/corrections is not passed on: that needs `corrections.port` and "
                "`configure: true`",
            )
        if problem := self._ntrip_problem():
            health["NTRIP"] = Health(WARN, problem)
        return health

    def _ntrip_problem(self) -> str:
        if self._rtcm.received and self.settings["corrections.format"] == "rtca":
            return "rtcm has corrections that the receiver ignores: set corrections.format: rtcm3"
        if not self._sentence_type and self.count_subscribers(self.resolve_topic_name("nmea")):
            return "no GGA is published on nmea: install nmea_msgs"
        return self._rtcm.wrong_type()

    def _pass_all_on(self, messages: list[Any]) -> None:
        for message in messages:
            self._pass_on(message)

    def _pass_on(self, message: Any) -> None:
        if self._writer:
            self._writer.send(bytes(message.data if hasattr(message, "data") else message.message))
        else:
            self._unused_corrections = True

    def _publish(self, measurement: Fix | Velocity | Heading) -> None:
        if isinstance(measurement, Fix):
            self._publish_fix(measurement)
        elif isinstance(measurement, Velocity):
            self._publish_velocity(measurement)
        else:
            self._publish_heading(measurement)

    def _publish_fix(self, fix: Fix) -> None:
        header = self.header(fix.stamp_s)
        self._fix.publish(fix_message(header, fix.place, _STATUS[fix.quality]))
        if self._sentence_type and fix.place and abs(fix.stamp_s - self._gga_s) > _GGA_PERIOD_S:
            self._gga_s = fix.stamp_s
            self._nmea.publish(self._sentence_type(header=header, sentence=gga_sentence(fix)))
        if self._status_type:
            week, seconds = fix.gps_time or (0, 0.0)
            status = self._status_type(
                header=header,
                fix=int(fix.quality),
                solution_status=fix.solution_status,
                position_type=fix.position_type,
                satellites_tracked=fix.satellites_tracked,
                satellites_used=fix.satellites_used,
                correction_age=fix.correction_age_s,
                base_id=fix.base_id,
                gps_week=week,
                gps_seconds=seconds,
            )
            self._status.publish(status)

    def _publish_velocity(self, velocity: Velocity) -> None:
        message = TwistWithCovarianceStamped(header=self.header(velocity.stamp_s))
        # In the antenna's frame, other filters would take east for forward.
        message.header.frame_id += "_enu"
        linear = message.twist.twist.linear
        linear.x, linear.y, linear.z = velocity.velocity_enu_m_s.tolist()
        covariance = message.twist.covariance.reshape(6, 6)
        covariance[:3, :3] = velocity.covariance_enu_m2_s2
        covariance[3, 3] = covariance[4, 4] = covariance[5, 5] = _UNMEASURED_VARIANCE
        self._velocity.publish(message)

    def _publish_heading(self, heading: Heading) -> None:
        message = Imu(header=self.header(heading.stamp_s))
        half_yaw_enu_rad = (math.pi / 2 - heading.heading_rad) / 2
        message.orientation.z = math.sin(half_yaw_enu_rad)
        message.orientation.w = math.cos(half_yaw_enu_rad)
        message.orientation_covariance[::4] = (*[_UNMEASURED_VARIANCE] * 2, heading.sigma_rad**2)
        message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
        self._heading.publish(message)
