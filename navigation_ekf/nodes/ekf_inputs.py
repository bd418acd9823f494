"""The sensor topics of `ekf_node`, merged into one stream of samples."""

import heapq
from collections.abc import Callable, Iterable
from pkgutil import resolve_name
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Imu

from navigation_ekf.conversions.sensors import SENSORS, imu_sample
from navigation_ekf.core.samples import Sample
from navigation_ekf.nodes.inbox import Inbox


class SensorInputs:
    """Subscribes to the IMU, and to the topics of the aids that are switched on."""

    def __init__(
        self, node: Node, aids: Iterable[str], on_imu: Callable[[list[Imu]], None]
    ) -> None:
        self.imu = Inbox(node, Imu, SENSORS["imu"].topic, on_arrival=on_imu)
        self.inboxes = {SENSORS["imu"].topic: self.imu}
        self.frames: dict[str, str] = {}
        """For each sensor, the frame of its last message."""
        self._aiding = []
        for sensor in SENSORS.values():
            if not set(aids).isdisjoint(sensor.aids + sensor.helps):
                for topic, type_name in sensor.topics.items():
                    message_type = resolve_name(type_name.replace("/", "."))
                    self.inboxes[topic] = Inbox(node, message_type, topic)
                    self._aiding.append((self.inboxes[topic], sensor, sensor.types[type_name]))

    def lost(self) -> int:
        return sum(inbox.lost for inbox in self.inboxes.values())

    def read(self, imu: list[Imu], silent_too: bool) -> Iterable[tuple[Sample, Any]]:
        """These IMU messages and the aids' waiting ones, as samples with their stamps.

        They are interleaved by stamp, while each topic keeps its own order. Topics that never
        had a message are asked only with `silent_too`.
        """
        streams = []
        for inbox, sensor, to_sample in self._aiding:
            if (inbox.received or silent_too) and (messages := inbox.take()):
                streams.append([(to_sample(m), m.header.stamp) for m in messages])
                self.frames[sensor.name] = sensor.frame(messages[-1])
        streams.append([(imu_sample(m), m.header.stamp) for m in imu])
        if imu:
            self.frames["imu"] = imu[-1].header.frame_id
        if len(streams) == 1:
            return streams[0]
        return heapq.merge(*streams, key=lambda pair: pair[0].t)
