"""The node's health: on `/diagnostics`, on `filter/status` and in the log."""

import logging
import math
import re
import time
from typing import Any

from navigation_ekf.conversions.idle_settings import Input, idle_notes
from navigation_ekf.conversions.sensors import SENSOR_OF_AID
from navigation_ekf.core.geometry.frames import enu_ned, flip
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import AidStatus, Mode, Status
from navigation_ekf.nodes.base import ERROR, OK, WARN, Health, PackageNode, built_message
from navigation_ekf.nodes.ekf.inputs import SensorInputs
from navigation_ekf.nodes.ekf.mounting import Mounting
from navigation_ekf.nodes.ekf.origin import in_degrees
from navigation_ekf.nodes.ekf.transforms import Transforms
from navigation_ekf.nodes.wire import Unwatched

_SILENT_S = 2.0
"""A sensor with no sample for this long has stopped."""
_DISCOVERY_S = 3.0
"""What is not in the ROS graph after this long is missing."""
_ALL_HEARD_S = 10.0
_OVERLOAD_SHOWN_S = 5.0
_REMIND_S = 10.0
_LOST_UNKNOWN = 2**64 - 1
_log = logging.getLogger(__name__)


class Monitor:
    """The filter reads only stamps; the steady clock serves these reports alone."""

    def __init__(
        self,
        node: PackageNode,
        navigator: Navigator,
        inputs: SensorInputs,
        mounting: Mounting,
        transforms: Transforms | None,
    ) -> None:
        self._navigator = navigator
        self.skipped_outputs = 0
        self._node, self._inputs = node, inputs
        self._mounting, self._transforms = mounting, transforms
        self._needs_map = node.settings["publish_map_tf"]
        self._started_s = time.monotonic()
        self._overload = 0, -math.inf
        self._was_upright = False
        self._first_t = math.nan
        self._logged: dict[str, tuple[str, float]] = {}
        self._status_type = built_message("navigation_ekf", "FilterStatus")
        self._aid_type = built_message("navigation_ekf", "AidStatus")
        self._publisher = self._status_type and node.create_publisher(
            self._status_type, "filter/status", 10, callback_group=Unwatched()
        )

    def diagnose(self, t: float) -> dict[str, Health]:
        """`t` is the stamp of the newest pose, or NaN."""
        status = self._navigator.status()
        parts = {"filter": self._filter_health(status)}
        for name, aid in status.aids.items():
            of_receiver = name in ("position", "velocity", "heading")
            # AMCL is silent at rest.
            may_stop = name == "pose" or (of_receiver and not self._needs_map)
            parts[f"aid {name}"] = _aid_health(name, aid, t, may_stop)
        parts["topics"] = self._topics_health()
        frames = {"origin": in_degrees(self._navigator.origin)} | self._mounting.sources()
        parts["frames"] = _health(self._frame_problems(), "in order", frames)
        self._log_changes(parts)
        self._first_t = t if math.isnan(self._first_t) else self._first_t
        if t - self._first_t > _ALL_HEARD_S and status.mode != Mode.WAITING:
            self._first_t = math.inf
            self._log_idle_settings(status)
        # The filter logs its own warnings.
        parts["warnings"] = _health(list(status.warnings.values()), "none", {})
        return parts

    def publish_status(self, stamp_ns: int, t: float) -> None:
        if not self._publisher or not self._publisher.get_subscription_count():
            return
        status, message = self._navigator.status(), self._status_type()
        _fill_status(message, self._aid_type, status, self._navigator.estimate(), t)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
        message.header.frame_id = self._node.settings["map_frame"]
        message.waiting_for = self._waiting_for(status) if status.mode == Mode.WAITING else ""
        message.lost_messages = self._inputs.lost() if self._counts_losses() else _LOST_UNKNOWN
        message.warnings = [
            *status.warnings.values(),
            *self._node.parameter_problems,
            *self._inputs.problems(self._is_discovered()),
            *self._frame_problems(),
        ]
        self._publisher.publish(message)

    def _is_discovered(self) -> bool:
        return time.monotonic() - self._started_s > _DISCOVERY_S

    def _waiting_for(self, status: Status) -> str:
        """What the node lacks for an output, with what the ROS graph adds to the filter's view."""
        needed = {"IMU messages": self._inputs.imu}
        poses = self._inputs.inbox_of.get("pose")
        if self._needs_map and poses and poses.publishers():
            needed["poses"] = poses
        elif self._needs_map and (fixes := self._inputs.inbox_of.get("fix")):
            needed["GNSS fixes"] = fixes
        missing = [
            f"{what} ({inbox.why_silent()})"
            for what, inbox in needed.items()
            if not inbox.received or inbox.silence_s() > _SILENT_S
        ]
        return " and ".join(missing) or status.waiting_for or "a good fix or a pose"

    def _filter_health(self, status: Status) -> Health:
        values: dict[str, object] = {
            "mode": status.mode.name.lower(),
            "vehicle": status.vehicle,
            "heading observable": status.heading_observable,
            "restarts": status.restarts,
            "sigmas from settings": status.defaulted_sigmas,
        }
        values |= {f"dropped: {reason}": count for reason, count in status.dropped.items()}
        for name, learned in status.learned.items():
            pairs = zip(learned.value, learned.sigma, strict=True)
            values[f"learned {name}"] = ", ".join(f"{x:.4g} ± {sigma:.2g}" for x, sigma in pairs)
        in_odom, imu = self._navigator.odom_pose() is not None, self._inputs.imu
        if in_odom and imu.silence_s() > _SILENT_S:
            return Health(ERROR, f"the IMU stopped ({imu.why_silent()})", values)
        if in_odom and not self._needs_map:
            return Health(OK, "giving odom; another node gives map", values)
        if status.mode == Mode.WAITING or (estimate := self._navigator.estimate()) is None:
            state = "in odom only; map is waiting" if in_odom else "waiting"
            return Health(WARN, f"{state} for {self._waiting_for(status)}", values)
        values["horizontal sigma [m]"] = math.hypot(*estimate["sigma_position_ned_m"][:2])
        values["yaw sigma [deg]"] = math.degrees(estimate["sigma_attitude_ned_rad"][2])
        if status.mode == Mode.DEAD_RECKONING:
            return Health(WARN, "dead reckoning: no fix or pose was fused lately", values)
        if status.mode == Mode.HEADING_UNKNOWN:
            return Health(
                WARN, "the heading is not known yet; accelerating or turning shows it", values
            )
        return Health(OK, "navigating", values)

    def _frame_problems(self) -> list[str]:
        problems = self._mounting.problems(self._is_discovered())
        problems += self._transforms.problems() if self._transforms else []
        if pose := self._navigator.odom_pose():
            # An aircraft may roll over, but no vehicle starts on its back and stays there.
            _, x, y, _ = pose.quaternion_ned_frd
            self._was_upright |= x * x + y * y < 0.75  # tilted by under 120°
            if not self._was_upright:
                problems.append(
                    "the IMU is upside down, or its driver has z down or the acceleration negated: "
                    "publish its transform, or set imu.rotation, such as [3.14159, 0, 0]"
                )
        return [problem for problem in problems if problem]

    def _counts_losses(self) -> bool:
        return all(inbox.counts_losses for inbox in self._inputs.inboxes)

    def _topics_health(self) -> Health:
        lost, known = self._inputs.lost(), self._counts_losses()
        values = {
            "lost messages": lost if known else "unknown: the middleware gives no sequence numbers",
            "skipped outputs": self.skipped_outputs,
        }
        if (total := lost + self.skipped_outputs) > self._overload[0]:
            self._overload = total, time.monotonic()
        problems = self._inputs.problems(self._is_discovered())
        if time.monotonic() - self._overload[1] < _OVERLOAD_SHOWN_S:
            problems.append("messages come faster than they are fused, or are lost on the way")
        values |= {f"received on {inbox.topic}": inbox.received for inbox in self._inputs.inboxes}
        return _health(problems, "keeping up" if known else "losses cannot be counted", values)

    def _log_idle_settings(self, status: Status) -> None:
        heard, settings = Input.of_status(status), self._node.settings
        # A sensor that has a publisher may only be late, and may yet come without a sigma.
        present = {name for name, inbox in self._inputs.inbox_of.items() if inbox.publishers()}
        late = present.difference(heard.sensors)
        source = Input(late.union(heard.sensors), late.union(heard.without_sigma))
        for note in idle_notes(settings.given, settings, source):
            _log.info(note)

    def _log_changes(self, parts: dict[str, Health]) -> None:
        """Log a problem as it appears, the filter's mode as it changes, and a wait now and then."""
        now_s = time.monotonic()
        for part, (level, message, _) in parts.items():
            last_words, last_s = self._logged.get(part, ("", now_s))
            remind = message.startswith("waiting") and now_s - last_s > _REMIND_S
            # A figure that creeps is no new problem.
            if (words := re.sub(r"\d+\.\d+", "", message)) != last_words or remind:
                self._logged[part] = words, now_s
                if level != OK or part == "filter":
                    _log.log(logging.INFO if level == OK else logging.WARNING, message)


def _health(problems: list[str], otherwise: str, values: dict[str, Any]) -> Health:
    return Health(WARN if problems else OK, "; ".join(problems) or otherwise, values)


def _aid_health(name: str, aid: AidStatus, t: float, may_stop: bool) -> Health:
    values = {
        "fused": aid.fused,
        "rejected": aid.rejected,
        "resets": aid.resets,
        "gate ratio": aid.gate_ratio,
    }
    sensor = SENSOR_OF_AID[name].title if name in SENSOR_OF_AID else ""
    if math.isnan(aid.last_sample_t):
        return Health(OK, "no measurements", values)
    if sensor and t - aid.last_sample_t > _SILENT_S:
        return Health(OK if may_stop else WARN, f"the {sensor} has stopped", values)
    if sensor and aid.gate_ratio > 1 and not aid.last_sample_t - aid.last_fused_t < _SILENT_S:
        return Health(WARN, f"the {sensor} disagrees with the estimate, and is rejected", values)
    return Health(OK, "in use" if aid.active else "not in use now", values)


def _fill_status(message: Any, aid_type: Any, status: Status, estimate: Any, t: float) -> None:
    """Fill what the filter itself knows of a FilterStatus."""
    message.mode = int(status.mode)
    message.heading_observable = bool(status.heading_observable)
    message.restarts = status.restarts
    message.dropped_samples = sum(status.dropped.values())
    message.aids = [
        aid_type(
            name=name,
            active=bool(aid.active),
            fused=aid.fused,
            rejected=aid.rejected,
            resets=aid.resets,
            last_reset_size=aid.last_reset_size,
            fused_age=t - aid.last_fused_t,
            gate_ratio=aid.gate_ratio,
        )
        for name, aid in status.aids.items()
    ]
    if estimate is None:
        message.sigma_position = message.accel_bias = message.gyro_bias = [math.nan] * 3
        message.sigma_yaw = math.nan
        return
    message.sigma_position = abs(enu_ned(estimate["sigma_position_ned_m"])).tolist()
    message.sigma_yaw = float(estimate["sigma_attitude_ned_rad"][2])
    message.accel_bias = flip(estimate["accel_bias_frd_m_s2"]).tolist()
    message.gyro_bias = flip(estimate["gyro_bias_frd_rad_s"]).tolist()
