"""`imu_node`: a MicroStrain IMU on `imu/data_raw` and `imu/mag`."""

import numpy as np
from sensor_msgs.msg import Imu, MagneticField

from navigation_ekf.core.samples import ImuSample, MagSample
from navigation_ekf.devices.microstrain.driver import imu_driver
from navigation_ekf.devices.settings import ImuSettings
from navigation_ekf.nodes import wire
from navigation_ekf.nodes.drivers.node import QUEUE_DEPTH, DriverNode

_NO_ORIENTATION = (0.0, 0.0, 0.0, 1.0, -1.0, *[0.0] * 8)


class ImuNode(DriverNode):
    """Publishes serialized messages, since making a message costs more than sending it."""

    def __init__(self) -> None:
        super().__init__("imu_node", ImuSettings)
        frame = self.settings["frame_id"]
        self._imu = wire.Sender(self, Imu, "imu/data_raw", QUEUE_DEPTH, frame)
        self._mag = wire.Sender(self, MagneticField, "imu/mag", QUEUE_DEPTH, frame)
        self._mag_covariance = self._covariance("mag_sigma", 1.0)
        self._rate_hz = 0.0
        self._gyro_covariance: list[float] = []
        self._accel_covariance: list[float] = []
        self._driver = imu_driver(self.settings, self._publish)
        self.connect("IMU", self._driver)

    def _covariance(self, name: str, factor: float) -> list[float]:
        return list(map(float, np.diag(np.square(self.settings[name]) * factor).flat))

    def _publish(self, sample: ImuSample | MagSample) -> None:
        """The samples are forward, right, down, and the messages forward, left, up."""
        stamp_ns = round(sample.t * 1e9)
        if isinstance(sample, MagSample):
            x, y, z = sample.field_frd_t
            self._mag.send(stamp_ns, (x, -y, -z, *self._mag_covariance))
            return
        if (rate_hz := round(self._driver.rate_hz, 3)) != self._rate_hz:
            self._rate_hz = rate_hz
            self._gyro_covariance = self._covariance("gyro_noise_density", rate_hz)
            self._accel_covariance = self._covariance("accel_noise_density", rate_hz)
        (p, q, r), (x, y, z) = sample.gyro_frd_rad_s, sample.accel_frd_m_s2
        gyro, accel = (p, -q, -r, *self._gyro_covariance), (x, -y, -z, *self._accel_covariance)
        self._imu.send(stamp_ns, _NO_ORIENTATION + gyro + accel)
