"""Subscriptions that are read in batches, with a bounded queue and a count of what it lost.

rclpy's executor costs far more for each message and for each entity that it watches than the
filter does. So only the IMU wakes the node, which then reads its other inboxes itself; and while
the IMU's messages keep coming, the executor gets a turn only now and then.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from navigation_ekf.nodes.interfaces import installed, name_of
from navigation_ekf.nodes.wire import Unwatched

DEPTH = 400
"""How many messages of a topic may wait. Beyond that the middleware drops the oldest."""

# A best-effort subscription matches reliable publishers too.
_ANY_PUBLISHER = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_MAX_PUBLISHERS = 16
_TURN_S = 0.05
"""How long a stream keeps the thread from timers and services; twice that, should it pause."""


class Inbox:
    """One topic. With `on_arrival` the executor wakes for it; else only `take` reads it.

    A node can subscribe to a topic with one type at a time, so `follow_type` changes over to
    whichever of `other_types` is published.
    """

    def __init__(
        self,
        node: Node,
        message_type: Any,
        topic: str,
        qos: QoSProfile = _ANY_PUBLISHER,
        on_arrival: Callable[[list[Any]], None] | None = None,
        other_types: Sequence[str] = (),
    ) -> None:
        self.received = 0
        self.lost = 0
        self.counts_losses = True
        self.arrivals_ns: list[int] = []
        """When each message of the last batch arrived, by the host's clock."""
        self._node = node
        self._qos = qos
        self._fitting = list(dict.fromkeys((name_of(message_type), *other_types)))
        self._received_when_followed = 0
        self._on_arrival = on_arrival
        self._last_arrival_s = time.monotonic()
        self._sequence_numbers: dict[bytes, int] = {}
        self._name = topic
        self._subscribe(message_type)
        self.topic: str = self._subscription.topic_name
        context: Any = node.context.handle
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context)

    def take(self) -> list[Any]:
        """The waiting messages, oldest first; at most `DEPTH`, so that a flood cannot hold us."""
        self.arrivals_ns = []
        return self._take_more([])

    def follow_type(self) -> None:
        """Call it now and then. It asks the graph only if nothing has come since the last call."""
        before, self._received_when_followed = self._received_when_followed, self.received
        if before != self.received or len(self._fitting) == 1:
            return
        for name in self._other_published_types():
            if name in self._fitting and (message_type := installed(name)):
                self._node.destroy_subscription(self._subscription)
                # The middleware keeps the topic's old type while anything refers to it.
                del self._subscription
                self._subscribe(message_type)
                return

    def silence_s(self) -> float:
        """How long ago the last message was read, by the steady clock."""
        return time.monotonic() - self._last_arrival_s

    def wrong_type(self) -> str:
        """A sentence if the topic is published with a type that cannot reach us, else empty."""
        published = self._other_published_types()
        fitting = [name for name in published if name in self._fitting]
        if not published or any(map(installed, fitting)):
            return ""
        if fitting:
            return f"{self.topic} is published as {fitting[0]}: install {fitting[0].split('/')[0]}"
        return (
            f"{self.topic} is published as {published[0]}, but must be {' or '.join(self._fitting)}"
        )

    def why_silent(self) -> str:
        if self._node.count_publishers(self.topic) == 0:
            return f"nothing publishes {self.topic}"
        return self.wrong_type() or f"{self.topic} has a publisher, but no messages"

    def _subscribe(self, message_type: Any) -> None:
        self._type, self.type_name = message_type, name_of(message_type)
        # Humble gives a callback no information on its message.
        informed = hasattr(Subscription, "CallbackType")
        self._subscription = self._node.create_subscription(
            message_type,
            self._name,
            self._arrived if informed else lambda message: self._arrived(message, {}),
            self._qos,
            callback_group=None if self._on_arrival else Unwatched(),
        )

    def _other_published_types(self) -> list[str]:
        """None, if any publisher has the type that we subscribe with."""
        types = {info.topic_type for info in self._node.get_publishers_info_by_topic(self.topic)}
        return [] if self.type_name in types else sorted(types)

    def _arrived(self, message: Any, info: Mapping[str, Any]) -> None:
        assert self._on_arrival
        self.arrivals_ns = []
        self._count(message, info)
        end_s = time.monotonic() + _TURN_S
        messages = self._take_more([message])
        while messages:
            self._on_arrival(messages)
            messages = self._take_next() if time.monotonic() < end_s else []

    def _take_more(self, messages: list[Any]) -> list[Any]:
        handle = self._subscription.handle
        while len(messages) < DEPTH and (taken := handle.take_message(self._type, False)):
            self._count(*taken)
            messages.append(taken[0])
        return messages

    def _take_next(self) -> list[Any]:
        """Wait for this topic alone, as `rclpy.wait_for_message` does."""
        self._wait_set.clear_entities()
        self._wait_set.add_subscription(self._subscription.handle)
        self._wait_set.wait(round(_TURN_S * 1e9))
        return self.take()

    def _count(self, message: Any, info: Mapping[str, Any]) -> None:
        """Publishers number their messages, so a gap shows a loss wherever it happened."""
        self.received += 1
        self._last_arrival_s = time.monotonic()
        self.arrivals_ns.append(info.get("received_timestamp") or time.time_ns())
        number = info.get("publication_sequence_number")
        if number is None:
            self.counts_losses = False
            return
        # Jazzy does not name the publisher, so there a gap means nothing among several.
        publisher = bytes(gid["data"]) if (gid := info.get("publisher_gid")) else b""
        gap = number - self._sequence_numbers.get(publisher, number) - 1
        if gap > 0 and (publisher or self._node.count_publishers(self.topic) == 1):
            self.lost += gap
        elif gap > 0:
            self.counts_losses = False
        if len(self._sequence_numbers) > _MAX_PUBLISHERS:
            self._sequence_numbers.clear()
        self._sequence_numbers[publisher] = number
