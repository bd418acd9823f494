"""A running `ekf_node` with simulated sensors on best-effort publishers."""

import time

import numpy as np
import pymap3d
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from nodes.messages import message_of, rotation, seconds, xyz
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation

from navigation_ekf.core.samples import ImuSample
from navigation_ekf.sim import Imu, Site

SITE = Site()
ORIGIN = [SITE.lat_deg, SITE.lon_deg, SITE.height_m]
START_S = 1_748_779_200.0  # on the site's date
SLOW_IMU = Imu(rate_hz=50)
BEST_EFFORT = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=2000)

_ENU_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FRD_FLU = Rotation.from_euler("x", np.pi)
_CHUNK = 40
_UNANSWERED = 4


def parameters(run, **more):
    """What the user of this simulated vehicle would set."""
    given = {name: np.asarray(value).tolist() for name, value in run.settings.given.items()}
    return given | {"origin": ORIGIN} | more


class Bench:
    def __init__(self, graph, process, namespace="", wheel_topic="wheel/odometry"):
        self.graph, self.process = graph, process
        self._namespace, self._wheel_topic = namespace, wheel_topic
        self._publishers = {}
        self.lag_s = 1e-4  # how far the last answer may stay behind the last IMU message
        self.odometry = self.answers = self.listen(Odometry, "odometry/global")
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        graph.wait_for(lambda: self.diagnostics, "the first diagnostics")

    def listen(self, message_type, topic):
        """Returns once the node's publisher is there."""
        topic = topic if topic.startswith("/") else f"{self._namespace}/{topic}"
        received = self.graph.listen(message_type, topic, RELIABLE)
        self.graph.wait_for(lambda: self.graph.node.count_publishers(topic), topic)
        return received

    def publisher(self, message_type, topic, qos=BEST_EFFORT):
        """Returns once the node has subscribed."""
        topic = topic if topic.startswith("/") else f"{self._namespace}/{topic}"
        if topic not in self._publishers:
            publisher = self.graph.node.create_publisher(message_type, topic, qos)
            self.graph.wait_for(publisher.get_subscription_count, f"a subscriber to {topic}")
            self._publishers[topic] = publisher
        return self._publishers[topic]

    def feed(self, samples, edit=None, after_imu=None):
        """Publish as fast as the node answers, and return when it has read everything.

        `edit(topic, message)` may change each message first.
        """
        messages = [(sample, *message_of(sample, self._wheel_topic)) for sample in samples]
        self.send(messages, edit, after_imu)

    def send(self, messages, edit=None, after_imu=None):
        """As `feed`, for samples that come with their topic and message."""
        publishers = {topic: self.publisher(type(m), topic) for _, topic, m in messages}
        sent, before = [], len(self.answers)
        for sample, topic, message in messages:
            if edit:
                edit(topic, message)
            publishers[topic].publish(message)
            # A spoiled sample may never be answered.
            if isinstance(sample, ImuSample) and (not edit or message == message_of(sample)[1]):
                sent.append(sample.t)
                if after_imu:
                    after_imu(sample.t)
                if len(sent) % _CHUNK == 0:
                    self._catch_up(sent, answering=len(self.answers) > before)
        self._catch_up(sent, answering=len(self.answers) > before)

    def restart(self, number):
        """End the node by that signal, start it again, and return once it hears the publishers."""
        self.process.stop(number)
        self.process = self.graph.spawn(self.process.popen.args)
        self.graph.wait_for(lambda: "ready for samples" in self.process.output(), "the node")
        # The middleware takes a moment to give up the dead one's port.
        for _ in range(3):
            self.health("topics")
        self.odometry.clear()

    def health(self, part, condition=lambda status: True):
        """The first diagnostics of this part, from now on, that meet the condition."""
        now_s = time.time()

        def found():
            arrays = [array for array in self.diagnostics if seconds(array) > now_s]
            named = [s for array in arrays for s in array.status if s.name.endswith(f": {part}")]
            return next(filter(condition, named), None)

        return self.graph.wait_for(found, f"diagnostics of {part}", timeout_s=30)

    def _catch_up(self, sent, answering):
        if answering:
            self.graph.wait_for(
                lambda: seconds(self.answers[-1]) > sent[-1] - self.lag_s, "an answer", 30
            )
        elif len(sent) % (_CHUNK * _UNANSWERED):
            self.graph.spin(0.02)
        else:
            # Without output only the diagnostics show that the node is reading.
            heard = len(self.diagnostics) + len(self.answers)
            self.graph.wait_for(lambda: len(self.diagnostics) + len(self.answers) > heard)


def start(graph, run, **more):
    return Bench(graph, graph.start("ekf", parameters(run, **more)))


def values(status):
    return {pair.key: pair.value for pair in status.values}


def true_state(run, stamps, origin=ORIGIN):
    """Position in ENU, attitude from FLU to ENU, and velocity and rate in FLU."""
    motion = run.trajectory.at(np.asarray(stamps) - run.first_stamp_s)
    place = np.degrees(motion.lat_rad), np.degrees(motion.lon_rad), motion.height_m
    velocity_frd = motion.c_ned_frd.inv().apply(motion.velocity_ned_m_s)
    return (
        np.column_stack(pymap3d.geodetic2enu(*place, *origin)),
        _ENU_NED * motion.c_ned_frd * _FRD_FLU,
        _FRD_FLU.apply(velocity_frd),
        _FRD_FLU.apply(motion.rate_frd_rad_s),
    )


def part(run, start_s, end_s):
    t = run.samples.table[:, 1] - START_S
    return run.samples[(t >= start_s) & (t < end_s)]


def since(messages, t):
    return [message for message in messages if seconds(message) >= START_S + t]


def pose_errors(run, messages, origin=ORIGIN):
    """Shape (n, 6): position, then rotation about east, north and up."""
    assert messages
    position, attitude, _, _ = true_state(run, [seconds(m) for m in messages], origin)
    turn = Rotation.concatenate([rotation(m.pose.pose.orientation) for m in messages])
    offset = [xyz(m.pose.pose.position) for m in messages] - position
    return np.hstack([offset, (turn * attitude.inv()).as_rotvec()])


def assert_on_track(run, messages, origin=ORIGIN, metres=0.15, degrees=2.0):
    errors = pose_errors(run, messages, origin)
    worst_m, worst_rad = (np.linalg.norm(e, axis=1).max() for e in np.hsplit(errors, 2))
    assert worst_m < metres and np.degrees(worst_rad) < degrees, (worst_m, np.degrees(worst_rad))
