"""Subscriptions that are read in batches, with a bounded queue and a count of what it lost.

rclpy's executor costs far more for each message and for each entity that it watches than the
filter does. So only the IMU wakes the node, which then reads its other inboxes itself; and while
the IMU's messages keep coming, the executor gets a turn only now and then.
"""

import math
import struct
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from navigation_ekf.nodes import wire
from navigation_ekf.nodes.interfaces import installed, name_of

DEPTH = 400
"""How many messages of a topic may wait. Beyond that the middleware drops the oldest."""

# A best-effort subscription matches reliable publishers too.
_ANY_PUBLISHER = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_RELIABLE = QoSProfile(depth=DEPTH)
_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MAX_PUBLISHERS = 16
_JUST_NOW_NS = 500_000
_TURN_S = 0.1
"""How long a stream keeps the thread from timers and services."""


class Inbox:
    """One topic. With `on_arrival` the executor wakes for it; else only `take` reads it.

    `decode` turns the bytes into what `take` gives; without it, that has the message's fields.
    """

    def __init__(
        self,
        node: Node,
        message_type: Any,
        topic: str,
        qos: QoSProfile = _ANY_PUBLISHER,
        on_arrival: Callable[[list[Any]], None] | None = None,
        other_types: Sequence[str] = (),
        decode: Callable[[bytes], Any] | None = None,
    ) -> None:
        self.received = 0
        self.lost = 0
        self.counts_losses = True
        self.arrivals_ns: list[int] = []
        """When each message of the last batch arrived, by the host's clock."""
        self.senders: list[bytes] = []
        """The publisher of each of them, or nothing where rclpy does not name it."""
        self._node, self._name, self._on_arrival = node, topic, on_arrival
        self._decode = decode or wire.decoder(message_type)
        self._fitting = list(dict.fromkeys((name_of(message_type), *other_types)))
        self._followed = 0, 0
        self._last_arrival_s = time.monotonic()
        self._sequence_numbers: dict[bytes, int] = {}
        self._type, self.type_name = message_type, name_of(message_type)
        self._subscription = self._subscribe(qos)
        self._successor: Any = None
        self._handed_over: list[wire.Taken] = []
        self._newest_ns = self._repeats_until_ns = 0
        self.topic: str = self._subscription.topic_name
        self.is_remapped = self.topic != node.resolve_topic_name(topic, only_expand=True)
        self._alarm = wire.Alarm(node, self._subscription, self._stream) if on_arrival else None

    def take(self, until_ns: float = math.inf) -> list[Any]:
        """The waiting messages, oldest first; at most `DEPTH`, so that a flood cannot hold us."""
        batch = wire.take(self._subscription, DEPTH, until_ns)
        if self._handed_over or self._repeats_until_ns:
            fresh = [m for m in batch if m[1]["source_timestamp"] > self._repeats_until_ns]
            batch, self._handed_over = self._handed_over + fresh, []
        if not batch:
            return []
        self._last_arrival_s, self._newest_ns = time.monotonic(), batch[-1][1]["source_timestamp"]
        self.received += len(batch)
        messages, self.arrivals_ns, self.senders = [], [], []
        for data, info in batch:
            sender = bytes(gid["data"]) if (gid := info.get("publisher_gid")) else b""
            self._count_losses(sender, info.get("publication_sequence_number"))
            try:
                messages.append(self._decode(data))
            except (RuntimeError, ValueError, struct.error):
                self.lost += 1
                continue
            self.arrivals_ns.append(info["received_timestamp"] or time.time_ns())
            self.senders.append(sender)
        return messages

    def follow_publishers(self) -> None:
        """Call it once a second, to take whichever fitting type is published, reliably if offered.

        Fast DDS's shared memory discards all that waits for a process which has been stopped for
        over a second or two. Only a reliable subscription gets those messages again.
        """
        self._repeats_until_ns = 0
        if self._successor:
            self._hand_over()
            return
        count = self._node.count_publishers(self.topic)
        (count_before, received_before), self._followed = self._followed, (count, self.received)
        is_idle = received_before == self.received
        if count == count_before and not (count and is_idle):
            return
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        offers = {info.qos_profile.reliability for info in publishers}
        qos = _RELIABLE if offers == {ReliabilityPolicy.RELIABLE} else _ANY_PUBLISHER
        others = self._other_types(publishers) if is_idle else []
        fitting = [installed(name) for name in others if name in self._fitting]
        if new_type := next(filter(None, fitting), None):
            self._node.destroy_subscription(self._subscription)
            # The middleware keeps the topic's old type while anything refers to it.
            self._read_from(None)
            self._type, self.type_name = new_type, name_of(new_type)
            self._decode = wire.decoder(new_type)
            self._read_from(self._subscribe(qos))
        elif qos.reliability != self._subscription.qos_profile.reliability:
            # It takes over at the next call, when the publishers have found it.
            self._successor = self._subscribe(qos)

    def wake_for(self, callback: Callable[[], None]) -> None:
        """Have the executor call `callback`, which must `take`, while messages are left waiting."""
        self._alarm = wire.Alarm(self._node, self._subscription, callback)

    def close(self) -> None:
        if self._alarm:
            self._node.remove_waitable(self._alarm)
        for subscription in filter(None, (self._subscription, self._successor)):
            self._node.destroy_subscription(subscription)

    def silence_s(self) -> float:
        """How long ago the last message was read, by the steady clock."""
        return time.monotonic() - self._last_arrival_s

    def publishers(self) -> int:
        return int(self._node.count_publishers(self.topic))

    def wrong_type(self) -> str:
        """A sentence if the topic is published with a type that cannot reach us, else empty."""
        published = self._other_types(self._node.get_publishers_info_by_topic(self.topic))
        fitting = [name for name in published if name in self._fitting]
        if not published or any(map(installed, fitting)):
            return ""
        if fitting:
            return f"{self.topic} is published as {fitting[0]}: install {fitting[0].split('/')[0]}"
        return (
            f"{self.topic} is published as {published[0]}, but must be {' or '.join(self._fitting)}"
        )

    def why_silent(self) -> str:
        if not self.publishers():
            return f"nothing publishes {self.topic}"
        return self.wrong_type() or f"{self.topic} has a publisher, but no messages"

    def _subscribe(self, qos: QoSProfile) -> Any:
        return self._node.create_subscription(
            self._type, self._name, lambda _: None, qos, callback_group=wire.Unwatched()
        )

    def _read_from(self, subscription: Any) -> None:
        self._subscription = subscription
        if self._alarm:
            self._alarm.subscription = subscription

    def _hand_over(self) -> None:
        """For a while both subscriptions got each message, so the new one starts with repeats."""
        self._handed_over += wire.take(self._subscription, DEPTH)
        newest = [info["source_timestamp"] for _, info in self._handed_over]
        self._repeats_until_ns = max(self._newest_ns, *newest, 0)
        self._node.destroy_subscription(self._subscription)
        self._read_from(self._successor)
        self._successor = None

    def _other_types(self, publishers: list[Any]) -> list[str]:
        """None, if any publisher has the type that we subscribe with."""
        types = {info.topic_type for info in publishers}
        return [] if self.type_name in types else sorted(types)

    def _stream(self) -> None:
        assert self._on_arrival and self._alarm
        end_s = time.monotonic() + _TURN_S
        # After a message that has only just come there is seldom another, and the wait tells.
        while messages := self.take(time.time_ns() - _JUST_NOW_NS):
            self._on_arrival(messages)
            if (left_s := end_s - time.monotonic()) <= 0:
                return
            self._alarm.wait(left_s)

    def _count_losses(self, sender: bytes, number: int | None) -> None:
        """Publishers number their messages, so a gap shows a loss wherever it happened."""
        if number is None:
            self.counts_losses = False
            return
        if (gap := number - self._sequence_numbers.get(sender, number) - 1) > 0:
            # Jazzy does not name the publisher, so there a gap means nothing among several.
            if sender or self.publishers() == 1:
                self.lost += gap
            else:
                self.counts_losses = False
        if len(self._sequence_numbers) > _MAX_PUBLISHERS:
            self._sequence_numbers.clear()
        self._sequence_numbers[sender] = number


def latched_or_not(node: Node, message_type: Any, topic: str) -> list[Inbox]:
    """No one subscription both gets an old message and matches every publisher."""
    return [Inbox(node, message_type, topic, _LATCHED), Inbox(node, message_type, topic)]
