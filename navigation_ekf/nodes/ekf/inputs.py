"""The sensor topics of `ekf_node`, merged into one stream of samples."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Imu

from navigation_ekf.conversions import inertial
from navigation_ekf.conversions.conventions import caution, conversion
from navigation_ekf.conversions.declaration import Sensor
from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.conversions.live_clocks import LiveClocks, LiveTopic
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.conversions.siblings import Siblings
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind, Sample, WheelSample
from navigation_ekf.core.settings.conventions import CONVENTION_PARAMETERS
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes import wire
from navigation_ekf.nodes.ekf.sources import OneSource
from navigation_ekf.nodes.inbox import Inbox
from navigation_ekf.nodes.interfaces import installed

Stamped = tuple[Sample, int | None]
"""A sample; if it is the IMU's, with its exact stamp in nanoseconds."""

_IMU_PATIENCE_S = 0.5
_IMU_LATE_S, _MOST_AHEAD_S = 0.15, 5.0
_AIDS_EVERY_S = 0.019
"""Asking an empty topic costs more than it does the filter to take a sample a little late."""


class _ImuTopic:
    """The topic that wakes the node, and whose stamps are the filter's clock."""

    def __init__(
        self, node: Node, clocks: LiveClocks, on_arrival: Callable[[list[Any]], None]
    ) -> None:
        topic = SENSORS["imu"].topic
        self.inbox = Inbox(node, Imu, topic, on_arrival=on_arrival, decode=wire.unpack_imu)
        self.frame, self.t = "", 0.0
        self._node, self._clocks = node, clocks
        self._source = OneSource(self.inbox, _IMU_PATIENCE_S)
        self._reader = inertial.ImuReader()
        self._last: Any = None
        self._unstamped = 0

    def samples(self, messages: list[Any]) -> list[Stamped]:
        samples: list[Stamped] = []
        box = self.inbox
        for index, (stamp_ns, frame, numbers) in enumerate(messages):
            arrival_ns = box.arrivals_ns[index]
            if not self._source.admits(box.senders[index], frame, stamp_ns * 1e-9, arrival_ns):
                continue
            # A simulation's first stamp is truly zero.
            self._unstamped = 0 if stamp_ns else self._unstamped + 1
            if self._unstamped > 1:
                stamp_ns = self._on_ros_clock(arrival_ns)
            t = stamp_ns // 10**9 + stamp_ns % 10**9 * 1e-9
            self.frame, self.t, self._last = frame, t, numbers
            self._clocks.add_imu(sample := self._reader.sample(t, numbers), arrival_ns)
            if orientation := self._reader.orientation(t, numbers):
                samples.append((orientation, None))
            samples.append((sample, stamp_ns))
        return samples

    def problems(self) -> list[str]:
        topic, last = self.inbox.topic, self._last
        if last is None:
            return []
        problems = [self._source.problem()]
        if self._unstamped > 1:
            problems.append(
                f"{topic} has no stamps, so its times of arrival stand in; have the driver set them"
            )
        if inertial.ABSENT in (last[inertial.GYRO + 3], last[inertial.ACCEL + 3]):
            problems.append(
                f"{topic} marks its rate or acceleration as absent, with a covariance of -1; use "
                "the driver's raw topic, such as imu/data_raw"
            )
        return problems

    def _on_ros_clock(self, arrival_ns: int) -> int:
        clock: Any = self._node.get_clock()
        return clock.now().nanoseconds if clock.ros_time_is_active else arrival_ns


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
        self.last: Any = None
        # Poses are all of base_link, so several localisers may share their topic.
        self._source = (
            None if first.kind == Kind.POSE else OneSource(self.inbox, first.longest_gap_s)
        )
        self._clock = LiveTopic(self.inbox.topic, sensors, clocks)
        self._conversions: list[Callable[[Any], Sample]] = []
        self._converted_type = ""

    def follow_settings(self, settings: Settings) -> None:
        # A conversion may have learned something of its driver, so it is not made anew in vain.
        if any(settings[p.name] != self._settings[p.name] for p in CONVENTION_PARAMETERS):
            self._converted_type = ""
        self._settings = settings

    def samples(self, messages: list[Any]) -> list[Stamped]:
        samples: list[Stamped] = []
        box = self.inbox
        if box.type_name != self._converted_type:
            self._converted_type = box.type_name
            self._conversions = [conversion(s, box.type_name, self._settings) for s in self.sensors]
        for message, arrival_ns, sender in zip(messages, box.arrivals_ns, box.senders, strict=True):
            frame = self.sensors[0].frame(message)
            if self._source and not self._source.admits(
                sender, frame, _stamp_s(message), arrival_ns
            ):
                continue
            self.last = message
            converted = [convert(message) for convert in self._conversions]
            samples += [(sample, None) for sample in self._clock.mapped(converted, arrival_ns)]
        return samples

    def problems(self) -> list[str]:
        if self.last is None or not self._converted_type:
            return []
        about = self.inbox.topic, self._converted_type, self._settings, self.last
        cautions = [caution(sensor, *about) for sensor in self.sensors]
        return [self._source.problem() if self._source else "", self._clock.warning(), *cautions]


def _stamp_s(message: Any) -> float:
    return to_seconds(message.header.stamp) if hasattr(message, "header") else 0.0


class SensorInputs:
    """Subscribes to the IMU, and to the topics of the aids that are switched on.

    `on_imu` is given the IMU's messages. `on_wheels` is called if the IMU leaves those of the
    wheels waiting, since they then carry the estimate.
    """

    def __init__(
        self,
        node: Node,
        settings: Settings,
        on_imu: Callable[[list[Any]], None],
        on_wheels: Callable[[], None],
    ) -> None:
        self._node, self._on_wheels = node, on_wheels
        self._clocks, self._siblings = LiveClocks(settings), Siblings()
        self._imu = _ImuTopic(node, self._clocks, on_imu)
        self.imu = self._imu.inbox
        self._topics: dict[str, _AidTopic] = {}
        self._asked_t = 0.0
        self._early: list[Stamped] = []
        self.follow_settings(settings)

    def follow_settings(self, settings: Settings) -> None:
        """The topic of an aid that is switched off stays, so that the aid can be back at once."""
        by_name = defaultdict(list)
        for sensor in SENSORS.values():
            if not set(settings["aids"]).isdisjoint(sensor.aids + sensor.helps):
                for topic in sensor.topics:
                    by_name[self._node.resolve_topic_name(topic)].append((topic, sensor))
        for publisher in self._node.publishers:
            if inputs := by_name.get(publisher.topic_name):
                raise SettingsError(
                    f"{inputs[0][0]} is remapped to {publisher.topic_name}, which this node "
                    "publishes: the filter would take its own estimate for a measurement"
                )
        for name, topics in by_name.items():
            old = self._topics.get(name)
            if not (old and all(sensor in old.sensors for _, sensor in topics)):
                new = self._topics[name] = _AidTopic(self._node, topics, settings, self._clocks)
                if new.sensors[0].kind == Kind.WHEEL:
                    new.inbox.wake_for(self._on_wheels)
                if old:
                    old.inbox.close()
        self._clocks.settings, self._aiding = settings, list(self._topics.values())
        for aid_topic in self._aiding:
            aid_topic.follow_settings(settings)
        self._speaking = [topic for topic in self._aiding if topic.last is not None]
        self.inboxes = [self.imu, *(topic.inbox for topic in self._aiding)]
        self.inbox_of = {s.name: topic.inbox for topic in self._aiding for s in topic.sensors}

    def frames(self) -> dict[str, str]:
        """For each sensor, the frame of its last message."""
        frames = {s.name: s.frame(topic.last) for topic in self._speaking for s in topic.sensors}
        return frames | ({"imu": self._imu.frame} if self.imu.received else {})

    def imu_t(self) -> float:
        """The IMU's last stamp, or zero."""
        return self._imu.t

    def lost(self) -> int:
        return sum(inbox.lost for inbox in self.inboxes)

    def follow_publishers(self) -> None:
        for inbox in self.inboxes:
            inbox.follow_publishers()

    def problems(self, discovered: bool) -> list[str]:
        """What is wrong with the topics. `discovered` says that the graph has had time to form."""
        problems = self._imu.problems() + [p for topic in self._aiding for p in topic.problems()]
        for inbox in self.inboxes:
            if inbox.received:
                continue
            if inbox.publishers():
                problems.append(inbox.wrong_type())
            elif inbox.is_remapped and discovered:
                problems.append(
                    f"nothing publishes {inbox.topic}, to which an input is remapped; start its "
                    "driver, or compare the name with `ros2 topic list`"
                )
        return list(dict.fromkeys(filter(None, problems)))

    def read(self, imu: list[Any], silent_too: bool) -> list[Stamped]:
        """The IMU's last batch and the aids' waiting messages as samples.

        They are interleaved by time, while each topic keeps its own order. Topics that never
        had a message are asked only with `silent_too`.
        """
        of_imu = self._imu.samples(imu)
        if not silent_too and 0 <= self._imu.t - self._asked_t < _AIDS_EVERY_S:
            return of_imu
        self._asked_t = self._imu.t
        streams = [
            topic.samples(messages)
            for topic in (self._aiding if silent_too else self._speaking)
            if (messages := topic.inbox.take())
        ]
        if not (streams or self._early):
            return of_imu
        if silent_too:
            self._speaking = [topic for topic in self._aiding if topic.last is not None]
        merged = heapq.merge(self._early, *streams, of_imu, key=lambda pair: pair[0].t)
        samples: list[Stamped] = []
        self._early, imu_is_alive = [], self.imu.silence_s() < _IMU_LATE_S
        for sample, stamp_ns in merged:
            # Wheels that have overtaken the IMU would tell the filter that it had stopped.
            is_early = (
                isinstance(sample, WheelSample) and 0 < sample.t - self._imu.t < _MOST_AHEAD_S
            )
            if is_early and imu_is_alive:
                self._early.append((sample, None))
            else:
                samples.append((self._siblings.corrected(sample), stamp_ns))
        return samples
