"""`ekf_node`: sensor topics into the `Navigator`, and its estimate out at the IMU's rate."""

import logging
import math
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from navigation_ekf.conversions.mounting import frame_name
from navigation_ekf.conversions.poses import Poses
from navigation_ekf.core.compiled import require_compiler
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode
from navigation_ekf.core.samples import PositionSample, Vector, WheelSample
from navigation_ekf.core.settings.published_frames import FRAME_PARAMETERS
from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.base import Health, PackageNode, built_message
from navigation_ekf.nodes.ekf.autopilot import Autopilot
from navigation_ekf.nodes.ekf.earth_frames import EarthFrames
from navigation_ekf.nodes.ekf.health import Monitor
from navigation_ekf.nodes.ekf.inputs import SensorInputs
from navigation_ekf.nodes.ekf.mounting import Mounting
from navigation_ekf.nodes.ekf.origin import MapOrigin
from navigation_ekf.nodes.ekf.outputs import PoseOutputs
from navigation_ekf.nodes.ekf.services import Services
from navigation_ekf.nodes.ekf.state_file import StateFile
from navigation_ekf.nodes.ekf.transforms import MapTransform, Transforms
from navigation_ekf.nodes.inbox import DEPTH

_BEHIND = DEPTH // 2
"""With this many IMU messages waiting, all are fused but only the newest is answered."""
_RARE_TOPICS_EVERY_S, _BATCH = 0.2, 5
_FIXES_LAPSE_S = 2.5
_FIXED_AT_THE_START = {
    *(parameter.name for parameter in FRAME_PARAMETERS),
    *("origin", "map_yaw", "initial_yaw", "initial_yaw_sigma", "gnss.clock"),
}
_log = logging.getLogger(__name__)


class EkfNode(PackageNode):
    changeable = {parameter.name for parameter in Settings.declared} - _FIXED_AT_THE_START

    def __init__(self) -> None:
        super().__init__("ekf_node", Settings)
        settings = self.settings
        _check_frames(settings)
        require_compiler()
        # This loads the kernels, so it comes before any subscription.
        navigator = self._navigator = Navigator(_without_origin(settings))
        self._poses = Poses(navigator)
        self._stamp_ns = 0
        self._mode = Mode.WAITING
        self._answering = False
        self._rare_topics_t = math.nan

        tf_message = built_message("tf2_msgs", "TFMessage")
        self._mounting = Mounting(self, settings, tf_message)
        self._origin = MapOrigin(self, navigator, settings["origin"], self._move_origin)
        self._outputs = PoseOutputs(self, settings, navigator)
        self._autopilot = Autopilot(self, settings, navigator)
        self._state_file: StateFile | None = None
        if path := settings["state_file"]:
            self._state_file = StateFile(path, navigator, self._mounting, self._origin)
        self._transforms: Transforms | None = None
        self._earth_frames: EarthFrames | None = None
        if tf_message and settings["publish_tf"]:
            only_map = settings["publish_map_tf"] and not settings["publish_odom_tf"]
            kind = MapTransform if only_map else Transforms
            self._transforms = kind(self, settings, tf_message, self._mounting.tree)
        if tf_message and (settings["earth_frame"] or settings["utm_frame"]):
            self._earth_frames = EarthFrames(self, settings, tf_message)
        self.create_service(Trigger, "reset", self._reset)
        self._requests = Services(self, settings, self)
        self._inputs = SensorInputs(self, settings, self._fuse, self._fuse_all_waiting)
        self._monitor = Monitor(self, navigator, self._inputs, self._mounting, self._transforms)
        _log.info("ready for samples")  # bag.launch.py waits for these words

    def publish_diagnostics(self) -> None:
        """All that is done once a second."""
        self._inputs.follow_publishers()
        self._fuse_all_waiting()
        if self._transforms:
            self._transforms.poll()
        self._outputs.publish_path()
        self._publish_status()
        super().publish_diagnostics()

    def diagnose(self) -> dict[str, Health]:
        return self._monitor.diagnose(self._poses.t)

    def change_settings(self, settings: Settings) -> None:
        self._inputs.follow_settings(settings)
        self._mounting.give(settings)
        self._configure()

    def close(self) -> None:
        self._origin.close()
        if self._state_file:
            self._state_file.close()

    def settled_origin(self) -> Vector | None:
        """None also while it may yet change."""
        return self._navigator.origin if self._map_is_settled() else None

    def height_m(self) -> float | None:
        pose = self._navigator.pose()
        return pose.geodetic[2] if pose else None

    def set_datum(self, place: Vector) -> None:
        self._origin.set_datum(place)

    def set_pose(
        self, position_ned_m: Vector, yaw_rad: float, sigma_m: float, sigma_rad: float
    ) -> None:
        fixes = self._navigator.status().aids.get("position")
        # The next fix would undo the jump.
        if fixes and self._poses.t - fixes.last_fused_t < _FIXES_LAPSE_S:
            self._navigator.set_heading(yaw_rad - self.settings["map_yaw"], sigma_rad)
            _log.info("the heading is set; the fixes give the position")
        else:
            self._navigator.set_pose(position_ned_m, yaw_rad, sigma_m, sigma_rad)
            _log.info("the pose is set, until a sensor confirms or overrules it")

    def _fuse_all_waiting(self) -> None:
        self._rare_topics_t = math.nan
        self._fuse(self._inputs.imu.take())

    def _fuse(self, imu_messages: list[Any]) -> None:
        is_early = 0 <= self._inputs.imu_t() - self._rare_topics_t < _RARE_TOPICS_EVERY_S
        # A batch may span any time.
        rare_too = not (is_early and self._answering and len(imu_messages) < _BATCH)
        samples = self._inputs.read(imu_messages, rare_too)
        if rare_too:
            self._rare_topics_t = self._inputs.imu_t()
            self._read_rare_topics()
        is_behind = len(imu_messages) >= _BEHIND
        newest = next((s for _, s in reversed(samples) if s), None) if is_behind else None
        for sample, stamp_ns in samples:
            estimated = self._navigator.add(sample)
            if stamp_ns is None:
                if isinstance(sample, PositionSample) and (anchor := self._origin.anchor()):
                    self._outputs.publish_raw_fix(sample, anchor.origin)
                # The wheels stand in for an IMU that has stopped.
                if not (isinstance(sample, WheelSample) and sample.t > self._inputs.imu_t()):
                    continue
            # The first poses must not be in a map whose origin is about to move.
            if self._poses.follow(estimated and self._map_is_settled()):
                self._answering = True
                stamp_ns = round(self._poses.t * 1e9) if stamp_ns is None else stamp_ns
                self._autopilot.announce_resets(stamp_ns)
                if is_behind and stamp_ns != newest:
                    self._monitor.skipped_outputs += 1
                else:
                    self._answer(stamp_ns)

    def _answer(self, stamp_ns: int) -> None:
        self._stamp_ns, poses = stamp_ns, self._poses
        if pose := poses.on_earth:
            self._autopilot.publish(stamp_ns, pose)
        self._outputs.publish(stamp_ns, poses, self._origin.base_covariance_enu_m2)
        if self._transforms:
            self._transforms.publish(stamp_ns, poses)
        if pose and pose.mode != self._mode:
            self._mode = pose.mode
            self._publish_status()

    def _publish_status(self) -> None:
        self._monitor.publish_status(self._stamp_ns, self._poses.t)

    def _map_is_settled(self) -> bool:
        return not (self._state_file and self._state_file.is_pending) and self._origin.settle()

    def _read_rare_topics(self) -> None:
        self._origin.poll(self._inputs.imu_t())
        if self._mounting.update(self._inputs.frames()):
            self._configure()
            sources = ", ".join(" ".join(item) for item in self._mounting.sources().items())
            _log.info("the mounting is %s", sources)
        if self._state_file and self._inputs.imu.received:
            self._state_file.poll()
        self._requests.poll()
        if self._earth_frames and (anchor := self._origin.anchor()):
            self._earth_frames.follow(self._stamp_ns, anchor.origin)

    def _configure(self) -> None:
        self._navigator.configure(_without_origin(self._mounting.settings))
        self._inputs.follow_settings(self._mounting.settings)

    def _move_origin(self, place: Vector, source: str) -> None:
        before = self._navigator.pose() if self._origin.is_settled else None
        self._navigator.set_origin(*place)
        self._outputs.clear_path()
        _log.info("the origin of %s is %s", self.settings["map_frame"], source)
        if before and not math.isnan(before.geodetic[0]) and (after := self._navigator.pose()):
            north, east, down = np.subtract(after.position_ned_m, before.position_ned_m).tolist()
            self._autopilot.note_move_of_origin((north, east, down))

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._navigator.reset()
        self._outputs.clear_path()
        self._mode, self._answering = Mode.WAITING, False
        self._publish_status()
        response.success, response.message = True, "the filter starts again, with the same origin"
        _log.info("reset: %s", response.message)
        return response


def _without_origin(settings: Settings) -> Settings:
    """As a setting of the filter, the origin could not be moved by `datum`."""
    return settings.updated({"origin": None})


def _check_frames(settings: Settings) -> None:
    frames = [frame_name(settings[name]) for name in ("map_frame", "odom_frame", "base_frame")]
    if "" in frames or len(set(frames)) < len(frames):
        raise SettingsError(
            f"map_frame, odom_frame, base_frame: expected three names, not {frames}"
        )
    for name in ("earth_frame", "utm_frame"):
        if (frame := frame_name(settings[name])) and frame in frames:
            raise SettingsError(f"{name}: {frame} is the name of another frame")
        frames.append(frame)
