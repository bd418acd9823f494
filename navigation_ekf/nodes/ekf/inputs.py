"""The sensor topics of `ekf_node`, merged into one stream of samples."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Imu

from navigation_ekf.conversions.conventions import caution, conversion
from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.conversions.live_clocks import LiveClocks, LiveTopic
from navigation_ekf.conversions.sensors import SENSORS, imu_sample
from navigation_ekf.conversions.siblings import Siblings
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Sample
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.inbox import Inbox
from navigation_ekf.nodes.interfaces import installed


class _AidTopic:
    """A topic with the sensors that are remapped to it; a GPSFix may serve three."""

    def __init__(
        self, node: Node, topics: list[tuple[str, Sensor]], settings: Settings, clocks: LiveClocks
    ) -> None:
        (name, first), sensors = topics[0], [sensor for _, sensor in topics]
        fitting = [
            t for t in (first.topics[name], *first.types) if all(t in s.types for s in sensors)
        ]
        message_type = next(filter(None, map(installed, fitting)), None)
        if message_type is None:
            cure = f"install {fitting[0].split('/')[0]}" if fitting else "no type carries both"
            names = " and ".join(name for name, _ in topics)
            raise SettingsError(f"{names} are remapped to one topic: {cure}")
        self.inbox = Inbox(node, message_type, name, other_types=fitting)
        self.sensors, self._settings = sensors, settings
        self._last: Any = None
        self._clock = LiveTopic(self.inbox.topic, sensors, clocks)
        self.follow_type()

    def follow_type(self) -> None:
        self.inbox.follow_type()
        type_name = self.inbox.type_name
        self._conversions = [conversion(s, type_name, self._settings) for s in self.sensors]

    def samples(self, messages: list[Any]) -> list[tuple[Sample, None]]:
        samples, self._last = [], messages[-1]
        for message, arrival_ns in zip(messages, self.inbox.arrivals_ns, strict=True):
            converted = [convert(message) for convert in self._conversions]
            samples += [(sample, None) for sample in self._clock.mapped(converted, arrival_ns)]
        return samples

    def problems(self) -> list[str]:
        box = self.inbox
        if not box.received:
            return [box.wrong_type()]
        about = box.topic, box.type_name, self._settings, self._last
        return [self._clock.warning(), *(caution(sensor, *about) for sensor in self.sensors)]


class SensorInputs:
    """Subscribes to the IMU, and to the topics of the aids that are switched on."""

    def __init__(self, node: Node, settings: Settings, on_imu: Callable[[list[Imu]], None]) -> None:
        self.imu = Inbox(node, Imu, SENSORS["imu"].topic, on_arrival=on_imu)
        self.frames: dict[str, str] = {}
        """For each sensor, the frame of its last message."""
        self._clocks, self._siblings = LiveClocks(settings), Siblings()
        self._last_imu: Imu | None = None
        by_name = defaultdict(list)
        for sensor in SENSORS.values():
            if not set(settings["aids"]).isdisjoint(sensor.aids + sensor.helps):
                for topic in sensor.topics:
                    by_name[node.resolve_topic_name(topic)].append((topic, sensor))
        for publisher in node.publishers:
            if inputs := by_name.get(publisher.topic_name):
                raise SettingsError(
                    f"{inputs[0][0]} is remapped to {publisher.topic_name}, which this node "
                    "publishes: the filter would take its own estimate for a measurement"
                )
        self._aiding = [
            _AidTopic(node, topics, settings, self._clocks) for topics in by_name.values()
        ]
        self.inboxes = [self.imu, *(topic.inbox for topic in self._aiding)]
        self.inbox_of = {s.name: topic.inbox for topic in self._aiding for s in topic.sensors}

    def lost(self) -> int:
        return sum(inbox.lost for inbox in self.inboxes)

    def follow_types(self) -> None:
        for topic in self._aiding:
            topic.follow_type()

    def problems(self) -> list[str]:
        """What is wrong with the topics, a sentence each."""
        problems = [self._imu_problem(), *(p for topic in self._aiding for p in topic.problems())]
        return list(dict.fromkeys(filter(None, problems)))

    def read(self, imu: list[Imu], silent_too: bool) -> Iterable[tuple[Sample, Any]]:
        """The IMU's last batch and the aids' waiting messages as samples, the IMU's with stamps.

        They are interleaved by time, while each topic keeps its own order. Topics that never
        had a message are asked only with `silent_too`.
        """
        inertial = [(imu_sample(message), message.header.stamp) for message in imu]
        if imu:
            self._last_imu = imu[-1]
            self.frames["imu"] = imu[-1].header.frame_id
            for (sample, _), arrival_ns in zip(inertial, self.imu.arrivals_ns, strict=True):
                self._clocks.add_imu(sample, arrival_ns)
        streams: list[list[Any]] = []
        for topic in self._aiding:
            if (topic.inbox.received or silent_too) and (messages := topic.inbox.take()):
                streams.append(topic.samples(messages))
                for sensor in topic.sensors:
                    self.frames[sensor.name] = sensor.frame(messages[-1])
        if not streams:
            return inertial
        merged = heapq.merge(*streams, inertial, key=lambda pair: pair[0].t)
        return [(self._siblings.corrected(sample), stamp) for sample, stamp in merged]

    def _imu_problem(self) -> str:
        if (last := self._last_imu) is None:
            return self.imu.wrong_type()
        if -1 in (last.angular_velocity_covariance[0], last.linear_acceleration_covariance[0]):
            return (
                f"{self.imu.topic} marks its rate or acceleration as absent, with a covariance of "
                "-1; use the driver's raw topic, such as imu/data_raw"
            )
        return ""
