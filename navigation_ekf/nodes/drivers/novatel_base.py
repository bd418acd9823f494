"""`novatel_base_node`: an RTK base station on `base/fix` and `gnss/corrections`."""

import array
import time

from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import UInt8MultiArray

from navigation_ekf.devices.corrections import CorrectionReader
from navigation_ekf.devices.novatel.base import BaseDriver
from navigation_ekf.devices.novatel.solutions import Place
from navigation_ekf.devices.settings import BaseSettings
from navigation_ekf.nodes.base import LATCHED
from navigation_ekf.nodes.drivers.node import QUEUE_DEPTH, DriverNode, fix_message


class BaseStationNode(DriverNode):
    def __init__(self) -> None:
        super().__init__("novatel_base_node", BaseSettings)
        self._fix = self.create_publisher(NavSatFix, "base/fix", LATCHED)
        self._corrections = self.create_publisher(UInt8MultiArray, "gnss/corrections", QUEUE_DEPTH)
        self.connect("base", BaseDriver(self.settings, self._publish, self._publish_corrections))
        if port := self.settings["corrections.port"]:
            reader = CorrectionReader(
                port, self.settings["corrections.baud"], self._publish_corrections
            )
            self.connect("corrections", reader)

    def _publish(self, place: Place) -> None:
        self._fix.publish(fix_message(self.header(time.time()), place, NavSatStatus.STATUS_FIX))

    def _publish_corrections(self, data: bytes) -> None:
        self._corrections.publish(UInt8MultiArray(data=array.array("B", data)))
