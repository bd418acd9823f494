"""`ekf_node`: sensor topics into the `Navigator`, and its estimate out at the IMU's rate."""

import dataclasses
import logging
import math
import time
from typing import Any

from builtin_interfaces.msg import Time
from std_srvs.srv import Trigger

from navigation_ekf.conversions.mounting import frame_name
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.core.compiled import require_compiler
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode, Status
from navigation_ekf.core.samples import PositionSample, Vector
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.base import OK, WARN, Health, PackageNode, built_message
from navigation_ekf.nodes.ekf import health
from navigation_ekf.nodes.ekf.inputs import SensorInputs
from navigation_ekf.nodes.ekf.installation import BaseStation, Mounting
from navigation_ekf.nodes.ekf.outputs import PoseOutputs
from navigation_ekf.nodes.ekf.services import Services
from navigation_ekf.nodes.ekf.transforms import MapTransform, Transforms
from navigation_ekf.nodes.inbox import DEPTH, Unwatched

_log = logging.getLogger(__name__)

_BEHIND = DEPTH // 2
"""With this many IMU messages waiting, all are fused but only the newest is answered."""
_RARE_TOPICS_EVERY = 20
_OVERLOAD_SHOWN_S = 5.0
_REMIND_S = 10.0
_LOST_UNKNOWN = 2**64 - 1


class EkfNode(PackageNode):
    """The filter reads only stamps; the steady clock serves the diagnostics alone."""

    def __init__(self) -> None:
        super().__init__("ekf_node", Settings)
        settings = self.settings
        _check_frames(settings)
        require_compiler()
        # This loads the kernels, so it comes before any subscription.
        self._navigator = Navigator(_without_origin(settings))
        if origin := settings["origin"]:
            self._navigator.set_origin(math.radians(origin[0]), math.radians(origin[1]), origin[2])
        self._poses = Poses(self._navigator)
        self._early_heading: tuple[float, float] | None = None
        self._stamp = Time()
        self._mode = Mode.WAITING
        self._answering = False
        self._earlier_restarts = 0
        self._since_rare_topics = 0
        self._skipped_outputs = 0
        self._overload = 0, -math.inf
        self._logged: dict[str, tuple[str, float]] = {}

        tf_message = built_message("tf2_msgs", "TFMessage")
        self._mounting = Mounting(self, settings, tf_message)
        self._base_station = None if settings["origin"] else BaseStation(self)
        self._outputs = PoseOutputs(self, settings)
        self._transforms: Transforms | None = None
        if tf_message and settings["publish_tf"]:
            kind = Transforms if settings["publish_odom_tf"] else MapTransform
            self._transforms = kind(self, settings, tf_message, self._mounting.tree)
        self._status_type = built_message("navigation_ekf", "FilterStatus")
        self._aid_type = built_message("navigation_ekf", "AidStatus")
        if self._status_type:
            self._status_publisher = self.create_publisher(
                self._status_type, "filter/status", 10, callback_group=Unwatched()
            )
        self.create_service(Trigger, "reset", self._reset)
        self._requests = Services(self, settings, self)
        self._inputs = SensorInputs(self, settings, self._fuse)
        _log.info("ready for samples")  # bag.launch.py waits for these words

    def publish_diagnostics(self) -> None:
        """All that is done once a second."""
        self._since_rare_topics = _RARE_TOPICS_EVERY
        self._fuse(self._inputs.imu.take())
        self._inputs.follow_types()
        if self._transforms:
            self._transforms.poll()
        self._outputs.publish_path()
        self._publish_status()
        super().publish_diagnostics()

    def diagnose(self) -> dict[str, Health]:
        status, estimate = self._status(), self._navigator.estimate()
        in_odom = self._navigator.odom_pose() is not None
        parts = {"filter": health.filter_health(status, estimate, self._inputs, in_odom)}
        for name, aid in status.aids.items():
            parts[f"aid {name}"] = health.aid_health(name, aid, self._poses.t)
        parts["topics"] = self._topics_health()
        frames = {"origin": _in_degrees(self._navigator.origin)} | self._mounting.sources()
        parts["frames"] = _health(self._frame_problems(), "in order", frames)
        self._log_changes(parts)
        # The filter logs its own warnings.
        parts["warnings"] = _health(list(status.warnings.values()), "none", {})
        return parts

    def settled_origin(self) -> Vector | None:
        """None also while the base station is about to move it."""
        origin = self._navigator.origin
        return None if origin and self._awaits_base_station() else origin

    def height_m(self) -> float | None:
        pose = self._navigator.pose()
        return pose.geodetic[2] if pose else None

    def set_datum(self, place: Vector) -> None:
        self._base_station = None
        self._move_origin(place, f"the datum {_in_degrees(place)}")

    def set_heading(self, heading_rad: float, sigma_rad: float) -> None:
        self._navigator.set_heading(heading_rad, sigma_rad)
        # The sensors' first messages may yet bring a mounting, and with it a new filter.
        self._early_heading = heading_rad, sigma_rad
        _log.info("the heading is set to %.0f° from north", math.degrees(heading_rad))

    def _fuse(self, imu_messages: list[Any]) -> None:
        self._since_rare_topics += len(imu_messages)
        rare_too = self._since_rare_topics >= _RARE_TOPICS_EVERY or not self._answering
        samples = self._inputs.read(imu_messages, rare_too)
        if rare_too:
            self._since_rare_topics = 0
            self._follow_installation()
            self._requests.poll()
        behind = len(imu_messages) >= _BEHIND
        for sample, stamp in samples:
            estimated = self._navigator.add(sample)
            if stamp is not None:
                # The first poses must not be in a map whose origin is about to move.
                if self._poses.follow(estimated and not self._awaits_base_station()):
                    self._answer(stamp, skip=behind and stamp is not imu_messages[-1].header.stamp)
            elif isinstance(sample, PositionSample) and (origin := self._navigator.origin):
                self._outputs.publish_raw_fix(sample, origin)

    def _answer(self, stamp: Time, skip: bool) -> None:
        self._answering, self._early_heading = True, None
        if skip:
            self._skipped_outputs += 1
            return
        self._stamp = stamp
        self._outputs.publish(stamp, self._poses)
        if self._transforms:
            self._transforms.publish(stamp, self._poses)
        if (pose := self._poses.in_map) and pose.mode != self._mode:
            self._mode = pose.mode
            self._publish_status()

    def _awaits_base_station(self) -> bool:
        station = self._base_station
        return self._mode == Mode.WAITING and station is not None and station.is_awaited()

    def _move_origin(self, place: Vector, source: str) -> None:
        self._navigator.set_origin(*place)
        self._outputs.clear_path()
        _log.info("the origin of %s is %s", self.settings["map_frame"], source)

    def _follow_installation(self) -> None:
        if self._base_station and (position := self._base_station.moved_to()):
            self._move_origin(position, "the base station")
        if self._mounting.update(self._inputs.frames):
            sources = ", ".join(" ".join(item) for item in self._mounting.sources().items())
            if self._navigator.remount(_without_origin(self._mounting.settings)):
                _log.info("the mounting is %s", sources)
            else:
                _log.info(
                    "%s with %s", "starting again" if self._restart() else "starting", sources
                )

    def _restart(self) -> bool:
        """What was learned under another mounting is void. True if there was an estimate."""
        origin, running = self._navigator.origin, self._navigator.odom_pose() is not None
        self._earlier_restarts = self._status().restarts + running
        self._navigator = Navigator(_without_origin(self._mounting.settings))
        self._poses.change_to(self._navigator)
        if origin:
            self._navigator.set_origin(*origin)
        if self._early_heading:
            self._navigator.set_heading(*self._early_heading)
        return running

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._navigator.reset()
        self._outputs.clear_path()
        self._mode, self._answering = Mode.WAITING, False
        self._publish_status()
        response.success, response.message = True, "the filter starts again, with the same origin"
        _log.info("reset: %s", response.message)
        return response

    def _status(self) -> Status:
        status = self._navigator.status()
        return dataclasses.replace(status, restarts=status.restarts + self._earlier_restarts)

    def _publish_status(self) -> None:
        if not self._status_type or not self._status_publisher.get_subscription_count():
            return
        status, message = self._status(), self._status_type()
        estimate = self._navigator.estimate()
        health.fill_status(message, self._aid_type, status, estimate, self._poses.t)
        message.header.stamp, message.header.frame_id = self._stamp, self.settings["map_frame"]
        message.waiting_for = health.waiting_for(status, self._inputs)
        message.lost_messages = self._inputs.lost() if self._counts_losses() else _LOST_UNKNOWN
        message.warnings = [
            *status.warnings.values(),
            *self._inputs.problems(),
            *self._frame_problems(),
        ]
        self._status_publisher.publish(message)

    def _frame_problems(self) -> list[str]:
        problems = self._mounting.problem(), self._transforms and self._transforms.problem()
        return [problem for problem in problems if problem]

    def _counts_losses(self) -> bool:
        return all(inbox.counts_losses for inbox in self._inputs.inboxes)

    def _topics_health(self) -> Health:
        lost, known = self._inputs.lost(), self._counts_losses()
        values = {
            "lost messages": lost if known else "unknown: the middleware gives no sequence numbers",
            "skipped outputs": self._skipped_outputs,
        }
        if (total := lost + self._skipped_outputs) > self._overload[0]:
            self._overload = total, time.monotonic()
        inboxes, problems = self._inputs.inboxes, self._inputs.problems()
        if time.monotonic() - self._overload[1] < _OVERLOAD_SHOWN_S:
            problems.append("messages come faster than they are fused, or are lost on the way")
        values |= {f"received on {inbox.topic}": inbox.received for inbox in inboxes}
        return _health(problems, "keeping up" if known else "losses cannot be counted", values)

    def _log_changes(self, parts: dict[str, Health]) -> None:
        """Log a problem as it appears, the filter's mode as it changes, and a wait now and then."""
        now_s = time.monotonic()
        for part, (level, message, _) in parts.items():
            last_message, last_s = self._logged.get(part, ("", now_s))
            remind = message.startswith("waiting") and now_s - last_s > _REMIND_S
            if message != last_message or remind:
                self._logged[part] = message, now_s
                if level != OK or part == "filter":
                    _log.log(logging.INFO if level == OK else logging.WARNING, message)


def _without_origin(settings: Settings) -> Settings:
    """As a setting of the filter, the origin could not be moved by `datum`."""
    return settings.updated({"origin": None})


def _health(problems: list[str], otherwise: str, values: dict[str, Any]) -> Health:
    return Health(WARN if problems else OK, "; ".join(problems) or otherwise, values)


def _in_degrees(origin: Vector | None) -> str:
    """In the form that the parameter `origin` takes."""
    if origin is None:
        return "none yet"
    return f"[{math.degrees(origin[0]):.9f}, {math.degrees(origin[1]):.9f}, {origin[2]:.3f}]"


def _check_frames(settings: Settings) -> None:
    frames = [frame_name(settings[name]) for name in ("map_frame", "odom_frame", "base_frame")]
    if "" in frames or len(set(frames)) < len(frames):
        raise SettingsError(
            f"map_frame, odom_frame, base_frame: expected three names, not {frames}"
        )
