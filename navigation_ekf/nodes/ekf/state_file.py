"""`state_file`: the origin, pose and calibration, kept while the vehicle is switched off."""

import logging
import math
import time
from typing import Any, NamedTuple

from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Pose
from navigation_ekf.errors import NavigationError
from navigation_ekf.nodes.ekf.mounting import Mounting
from navigation_ekf.nodes.ekf.origin import DELIVERY_S, Anchor, MapOrigin
from navigation_ekf.nodes.ekf.store import Store

_SOONEST_S, _UNDER_WAY_EVERY_S = 2.0, 60.0
_PARKED_M_S, _PARKED_RAD_S = 0.1, 0.05
_NUDGE_M, _NUDGE_RAD = 0.05, 0.02
_log = logging.getLogger(__name__)


class _Saved(NamedTuple):
    state: Any
    """What `Navigator.saved_state` gave."""
    anchor: Anchor | None
    frames: dict[str, str]
    """Of the sensors that `/tf_static` placed. In a shed there is no fix to name the antenna."""
    under_way: tuple[float, ...]
    """If it was not parked: north, east and down, and how far it may have gone on."""

    @classmethod
    def parse(cls, content: Any) -> "_Saved":
        anchor = content["anchor"] and Anchor.parse(content["anchor"])
        frames = {sensor: str(frame) for sensor, frame in dict(content["frames"]).items()}
        return cls(content["state"], anchor, frames, tuple(map(float, content["under_way"])))


class StateFile:
    """Writes as the vehicle parks or drives off, once a minute under way, and at the end."""

    def __init__(
        self, path: str, navigator: Navigator, mounting: Mounting, origin: MapOrigin
    ) -> None:
        self._navigator, self._mounting, self._origin = navigator, mounting, origin
        self._store = Store(path, "the saved state")
        self._pending = self._store.read(_Saved.parse)
        self._deadline_s: float | None = None
        self._written: tuple[Pose, bool, bool] | None = None
        if self._pending:
            mounting.expected_frames = self._pending.frames

    @property
    def is_pending(self) -> bool:
        """While `/tf_static` may yet bring the mounting with which the state was saved."""
        return self._pending is not None

    def poll(self) -> None:
        """Call it now and then, from the IMU's first message on."""
        if self._pending:
            self._restore(self._pending)
        elif pose := self._navigator.pose():
            speed_m_s, rate_rad_s = (
                math.hypot(*v) for v in (pose.velocity_frd_m_s, pose.rate_frd_rad_s)
            )
            is_parked = speed_m_s < _PARKED_M_S and rate_rad_s < _PARKED_RAD_S
            if self._is_due(pose, is_parked):
                self._written = pose, is_parked, self._origin.anchor() is not None
                reach_m = max(speed_m_s, 1.0) * _UNDER_WAY_EVERY_S
                self._write(() if is_parked else (*pose.position_ned_m, reach_m))

    def close(self) -> None:
        if not self._pending:
            self._write(())
        self._store.close()

    def _is_due(self, pose: Pose, is_parked: bool) -> bool:
        if self._written is None:
            return True
        last, was_parked, was_anchored = self._written
        if 0 <= (age_s := pose.t - last.t) < _SOONEST_S:
            return False
        if not was_parked:
            return is_parked or not 0 <= age_s < _UNDER_WAY_EVERY_S
        # A parked vehicle's estimate wanders within its sigma, which is not worth a write.
        variances = pose.pose_covariance.diagonal()
        moved_m = math.dist(pose.position_ned_m[:2], last.position_ned_m[:2])
        cosine = sum(
            a * b for a, b in zip(pose.quaternion_ned_frd, last.quaternion_ned_frd, strict=True)
        )
        return (
            moved_m > _NUDGE_M + 2 * math.sqrt(variances[0] + variances[1])
            or 2 * math.acos(min(abs(cosine), 1.0)) > _NUDGE_RAD + 2 * math.sqrt(variances[5])
            or (is_parked and pose.mode != last.mode)
            or was_anchored != (self._origin.anchor() is not None)
        )

    def _write(self, under_way: tuple[float, ...]) -> None:
        if state := self._navigator.saved_state():
            anchor = self._origin.anchor()
            saved = _Saved(state, anchor, self._mounting.placed_frames(), under_way)
            self._store.write(saved._asdict() | {"anchor": anchor and anchor._asdict()})

    def _restore(self, saved: _Saved) -> None:
        navigator, now_s, given = self._navigator, time.monotonic(), self._origin.anchor()
        self._deadline_s = self._deadline_s or now_s + DELIVERY_S
        if saved.frames.keys() - self._mounting.placed_frames().keys() and now_s < self._deadline_s:
            return
        self._pending = None
        try:
            # An origin that the user gave wins, and as a setting the filter keeps it.
            if given:
                lat_rad, lon_rad, height_m = given.origin
                navigator.configure({"origin": (*map(math.degrees, (lat_rad, lon_rad)), height_m)})
            navigator.restore(saved.state)
            if saved.under_way:
                north, east, down, reach_m = saved.under_way
                navigator.set_pose((north, east, down), math.nan, reach_m, 0.0)
        except (NavigationError, ValueError) as error:
            self._store.set_aside(str(error))
            return
        finally:
            navigator.configure({"origin": None})
        if saved.anchor and not given:
            self._origin.take_up(saved.anchor, "that of the saved state")
        _log.info("starting from the saved pose, until a sensor confirms or overrules it")
