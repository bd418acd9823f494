"""`imu_node`: a MicroStrain IMU on `imu/data_raw` and `imu/mag`."""

import numpy as np
from geometry_msgs.msg import Vector3
from sensor_msgs.msg import Imu, MagneticField

from navigation_ekf.core.samples import ImuSample, MagSample, Vector
from navigation_ekf.devices.microstrain.driver import imu_driver
from navigation_ekf.devices.settings import ImuSettings
from navigation_ekf.nodes.drivers.node import QUEUE_DEPTH, DriverNode
from navigation_ekf.nodes.stamps import to_stamp


class ImuNode(DriverNode):
    """Fills the same two messages again and again, since making one costs more than sending it."""

    def __init__(self) -> None:
        super().__init__("imu_node", ImuSettings)
        self._imu_publisher = self.create_publisher(Imu, "imu/data_raw", QUEUE_DEPTH)
        self._mag_publisher = self.create_publisher(MagneticField, "imu/mag", QUEUE_DEPTH)
        self._imu = Imu(header=self.header(0.0))
        self._imu.orientation_covariance[0] = -1.0  # no orientation
        self._mag = MagneticField(header=self.header(0.0))
        self._mag.magnetic_field_covariance[::4] = np.square(self.settings["mag_sigma"])
        self._gyro_variance_per_hz = np.square(self.settings["gyro_noise_density"])
        self._accel_variance_per_hz = np.square(self.settings["accel_noise_density"])
        self._driver = imu_driver(self.settings, self._publish)
        self.connect("IMU", self._driver)

    def _publish(self, sample: ImuSample | MagSample) -> None:
        if isinstance(sample, MagSample):
            self._mag.header.stamp = to_stamp(sample.t)
            _set_flu(self._mag.magnetic_field, sample.field_frd_t)
            self._mag_publisher.publish(self._mag)
            return
        imu, rate_hz = self._imu, self._driver.rate_hz
        imu.header.stamp = to_stamp(sample.t)
        _set_flu(imu.angular_velocity, sample.gyro_frd_rad_s)
        _set_flu(imu.linear_acceleration, sample.accel_frd_m_s2)
        imu.angular_velocity_covariance[::4] = self._gyro_variance_per_hz * rate_hz
        imu.linear_acceleration_covariance[::4] = self._accel_variance_per_hz * rate_hz
        self._imu_publisher.publish(imu)


def _set_flu(target: Vector3, vector_frd: Vector) -> None:
    target.x, target.y, target.z = vector_frd[0], -vector_frd[1], -vector_frd[2]
