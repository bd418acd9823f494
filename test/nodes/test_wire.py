"""The serialized path against rclpy's own. Run it on each ROS version that is claimed."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("rclpy")

from geometry_msgs.msg import (
    AccelWithCovarianceStamped,
    PointStamped,
    PoseStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
    TwistWithCovarianceStamped,
)
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, MagneticField, NavSatFix

from navigation_ekf.conversions import cdr
from navigation_ekf.nodes import wire

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

TYPES = Imu, MagneticField, Odometry, PoseWithCovarianceStamped, AccelWithCovarianceStamped
STAMP_NS = 1_748_779_200_123_456_789
NAMES = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=20)
SEEDED = settings(derandomize=True, max_examples=60, deadline=None)


def filled(message_type, *frames):
    """A message whose numbers all differ, and those numbers in the order of its definition."""
    message, numbers = message_type(), []

    def fill(part):
        for name in (name for name in part.get_fields_and_field_types() if name != "header"):
            value = getattr(part, name)
            if isinstance(value, np.ndarray):
                value[:] = len(numbers) + np.arange(len(value)) + 1 / 3
                numbers.extend(value)
            elif isinstance(value, int | float):
                numbers.append(type(value)(len(numbers) + 4 / 3))
                setattr(part, name, numbers[-1])
            elif not isinstance(value, str):
                fill(value)

    fill(message)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(STAMP_NS, 10**9)
    message.header.frame_id = frames[0]
    if frames[1:]:
        message.child_frame_id = frames[1]
    return message, numbers


def assert_same_bytes(ours, message):
    """rclpy leaves the padding as it finds it in memory, where we write zeros."""
    theirs = serialize_message(message)
    assert len(ours) == len(theirs)
    assert all(a in (b, 0) for a, b in zip(ours, theirs, strict=True))
    assert deserialize_message(ours, type(message)) == message


@SEEDED
@given(st.lists(st.tuples(NAMES, NAMES), max_size=3))
def test_transforms_are_written_and_read_as_rclpy_does(frames):
    made = [filled(TransformStamped, *pair) for pair in frames]
    message = TFMessage(transforms=[link for link, _ in made])
    links = [(STAMP_NS, pair, tuple(n)) for pair, (_, n) in zip(frames, made, strict=True)]
    assert_same_bytes(cdr.pack_transforms(links), message)
    assert list(wire.unpack_transforms(serialize_message(message), TFMessage)) == links


@SEEDED
@given(NAMES, st.integers(1, 3))
def test_a_path_is_written_as_rclpy_does(frame, count):
    pose, numbers = filled(PoseStamped, frame)
    message = Path(header=pose.header, poses=[pose] * count)
    assert_same_bytes(cdr.pack_path(frame, STAMP_NS, [(STAMP_NS, numbers)] * count), message)


@SEEDED
@given(NAMES)
def test_an_imu_is_read_as_rclpy_does(frame):
    message, numbers = filled(Imu, frame)
    assert wire.unpack_imu(serialize_message(message)) == (STAMP_NS, frame, tuple(numbers))


def assert_same_fields(view, message):
    for name in message.get_fields_and_field_types():
        ours, theirs = getattr(view, name), getattr(message, name)
        if hasattr(theirs, "get_fields_and_field_types"):
            assert_same_fields(ours, theirs)
        else:
            assert np.array_equal(ours, theirs), name


@SEEDED
@given(NAMES, NAMES)
def test_the_views_have_the_fields_of_rclpys_messages(frame, child):
    for message_type in (MagneticField, Odometry, TwistWithCovarianceStamped, NavSatFix):
        message, _ = filled(message_type, *(frame, child)[: 1 + (message_type is Odometry)])
        assert_same_fields(wire.decoder(message_type)(serialize_message(message)), message)


def test_an_imu_from_a_big_endian_publisher_is_read():
    data = bytes(4) + struct.pack(">iII4s37d", 3, 4, 4, b"imu", *range(37))
    assert wire.unpack_imu(data) == (3_000_000_004, "imu", tuple(range(37)))


def test_each_type_arrives_with_rclpys_bytes_for_frames_of_any_length(graph):
    for message_type in (*TYPES, PointStamped, NavSatFix):
        topic, woken = message_type.__name__, []
        subscription = graph.node.create_subscription(
            message_type, topic, lambda _: None, 100, callback_group=wire.Unwatched()
        )
        alarm = wire.Alarm(
            graph.node, subscription, lambda s=subscription, w=woken: w.extend(wire.take(s, 9))
        )
        for size in range(9):
            frames = ("ü" + "x" * size, "y" * (size // 2))[: 1 + (message_type is Odometry)]
            message, numbers = filled(message_type, *frames)
            sender = wire.Sender(graph.node, message_type, topic, 10, *frames)
            graph.wait_for(sender.subscribers)
            sender.send(STAMP_NS, numbers)
            alarm.wait(30)
            data, _ = graph.wait_for(lambda w=woken: w and w.pop())
            # The middleware may pad the end.
            assert_same_bytes(data[: len(serialize_message(message))], message)
