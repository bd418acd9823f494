"""The base station's driver: find the antenna's position, fix the receiver there, send corrections.

Each connection starts with the receiver free, since only then does it show where the antenna is
now, and the undulation that turns an ellipsoidal height into the one that FIX takes.
"""

import logging
import time
from collections.abc import Callable

import numpy as np

from navigation_ekf.devices.driver import WARNING_LASTS_S
from navigation_ekf.devices.framing import Frame
from navigation_ekf.devices.link import DeviceError
from navigation_ekf.devices.novatel import codes, logs, solutions
from navigation_ekf.devices.novatel.gps_time import WEEK_S
from navigation_ekf.devices.novatel.messages import Log, Response
from navigation_ekf.devices.novatel.receiver import INTERFACE_MODES, Receiver
from navigation_ekf.devices.novatel.solutions import Place
from navigation_ekf.devices.novatel.survey import (
    Survey,
    distance_moved_m,
    load_position,
    position_path,
    save_position,
)
from navigation_ekf.devices.rtcm import RTCM3
from navigation_ekf.devices.settings import BaseSettings

# For each format: the logs that a rover needs, and those for systems that a model may lack.
_CORRECTION_LOGS = {
    "rtcm3": (
        ("rtcm1006 ontime 1", "rtcm1004 ontime 1"),
        ("rtcm1012 ontime 1", "rtcm1033 ontime 10"),
    ),
    "rtcm3_msm": (
        ("rtcm1006 ontime 1", "rtcm1074 ontime 1"),
        ("rtcm1084 ontime 1", "rtcm1094 ontime 1", "rtcm1124 ontime 1", "rtcm1033 ontime 10"),
    ),
    "rtca": (
        ("rtcaobs ontime 1", "rtcaref ontime 10", "rtca1 ontime 10 3", "rtcaephem ontime 10 7"),
        (),
    ),
}
_DOUBTS_ITS_POSITION = ("INTEGRITY_WARNING", "INVALID_FIX")
_CHECK_FIXES = 5
_FIX_TAKES_HOLD_S = 5.0
_log = logging.getLogger(__name__)


class BaseDriver(Receiver):
    """Gives `publish` the antenna's position whenever that becomes known or changes."""

    def __init__(
        self,
        settings: BaseSettings,
        publish: Callable[[Place], None],
        publish_corrections: Callable[[bytes], None],
    ) -> None:
        """`publish_corrections` gets the RTCM 3 that a receiver sends among its logs."""
        super().__init__(settings)
        self.position: Place | None = None
        self._publish = publish
        self._publish_corrections = publish_corrections
        self._path = position_path(settings["position_file"])
        self._survey = Survey()
        self._satellites = 0
        self._undulation_m = 0.0
        self._start_session()
        if given := settings["position"]:
            self._set_position(Place(given[0], given[1], given[2], np.zeros((3, 3))), "given")
        elif self.configure and (saved := load_position(self._path)):
            self._set_position(saved, f"saved in {self._path}")

    def _start_session(self) -> None:
        self._check = Survey()
        self._fixed_at_s: float | None = None
        self._free_at_s = 0.0

    def _configure(self) -> None:
        self._take_over()
        self._set_up_corrections_port("none", INTERFACE_MODES[self.settings["corrections.format"]])
        self._command(f"unlogall {self.settings['corrections.receiver_port']}")
        self._command("log bestposb ontime 0.2")

    def _on_other(self, frame: Frame, response: Response | None) -> None:
        if frame.format == RTCM3.name and not self.configure:
            self._data_arrived()
            self._publish_corrections(frame.data)

    def _on_log(self, log: Log, frame: Frame) -> None:
        body = log.body
        if not isinstance(body, logs.Position | logs.Cartesian):
            return
        self._data_arrived()
        self._satellites = body.satellites_tracked
        if (status := codes.SOLUTION_STATUS.word(body.status)) in _DOUBTS_ITS_POSITION:
            text = "the receiver finds its fixed position wrong, and sends no corrections"
            self._warn("invalid", f"{text} ({status})", WARNING_LASTS_S)
        if not self.configure:
            self._follow(body)
        elif self._configured and isinstance(body, logs.Position):
            self._measure(log.header.week * WEEK_S + log.header.milliseconds / 1000, body)

    def _follow(self, body: logs.Position | logs.Cartesian) -> None:
        """Publish the position that somebody else has fixed; until then, one fix of its own."""
        if codes.SOLUTION_TYPE.word(body.type) == "FIXEDPOS":
            self._clear_warning("progress")
            place = solutions.stated_place(body)
            if place and not (self.position and _same(place, self.position)):
                self._set_position(place, "fixed in the receiver")
        elif place := solutions.measured_place(body):
            self._warn("progress", "the receiver is not fixed to a position, as a base must be")
            if self.position is None:
                self._set_position(place, "the receiver's first fix")

    def _measure(self, time_s: float, body: logs.Position) -> None:
        place = solutions.measured_place(body)
        if self._fixed_at_s is not None:
            if place:
                self._free_at_s = self._arrival_s
            return
        needed = self.settings["survey.satellites"] if self.position is None else 0
        if place is None or body.satellites_used < needed:
            wanted = f"{needed} satellites" if needed else "a fix"
            self._warn("progress", f"waiting for {wanted}; {body.satellites_used} are in use")
            return
        self._undulation_m = body.undulation_m
        self._check.add(time_s, place)
        if self.position is None:
            self._survey.add(time_s, place)
            self._show_progress(body.satellites_used)

    def _show_progress(self, satellites: int) -> None:
        done_s, wanted_s = self._survey.duration_s, self.settings["survey.duration"]
        text = f"surveying: {done_s:.0f} of {wanted_s:.0f} s, {satellites} satellites"
        self._warn("progress", text)
        if self._survey.fixes % 50 == 0:
            _log.info("%s: %s", self.port, text)

    def _attend(self) -> None:
        if not self.configure:
            return
        if self._fixed_at_s is not None:
            if self._free_at_s > self._fixed_at_s + _FIX_TAKES_HOLD_S:
                raise DeviceError(f"the receiver on {self.port} has lost its fixed position")
            return
        if self.position is None and self._survey.duration_s >= self.settings["survey.duration"]:
            self._finish_survey()
        if self.position and self._check.fixes >= _CHECK_FIXES:
            self._warn_if_moved(self.position)
            self._fix(self.position)

    def _finish_survey(self) -> None:
        self._set_position(self._survey.result(), "surveyed")
        try:
            save_position(self._path, self._survey)
        except OSError as error:
            text = f"the position holds only until a restart: {self._path}: {error.strerror}"
            self._warn("unsaved", text)

    def _warn_if_moved(self, position: Place) -> None:
        distance_m = distance_moved_m(position, self._check.result())
        if distance_m is None:
            self._clear_warning("moved")
            return
        remedy = f"delete {self._path} and restart to survey again"
        if self.settings["position"]:
            remedy = "check `position`, whose height is above the ellipsoid"
        self._warn(
            "moved",
            f"the antenna has moved, or never was there: it is {distance_m:.0f} m from the base "
            f"position, and the rover will be as far off; {remedy}",
        )

    def _fix(self, position: Place) -> None:
        height_msl_m = position.height_m - self._undulation_m
        self._command(
            f"fix position {position.lat_deg:.10f} {position.lon_deg:.10f} {height_msl_m:.4f}"
        )
        port = self.settings["corrections.receiver_port"]
        needed, optional = _CORRECTION_LOGS[self.settings["corrections.format"]]
        for log in needed:
            self._command(f"log {port} {log}")
        for log in optional:
            self._try(f"log {port} {log}")
        self._command("log bestposb ontime 1")
        self._fixed_at_s = time.monotonic()
        self._clear_warning("progress")

    def _set_position(self, place: Place, source: str) -> None:
        self.position = place
        _log.info("base position %.9f°, %.9f°, %.3f m (%s)", *place[:3], source)
        self._publish(place)

    def _summary(self) -> str:
        if not self.configure:
            return "listening"
        if self._fixed_at_s is None:
            return "checking the position"
        return "sending {} on {}".format(
            self.settings["corrections.format"], self.settings["corrections.receiver_port"]
        )

    def _values(self) -> dict[str, object]:
        place = self.position
        return super()._values() | {
            "position": "{:.9f}, {:.9f}, {:.3f}".format(*place[:3]) if place else "unknown",
            "satellites tracked": self._satellites,
        }


def _same(first: Place, second: Place) -> bool:
    return bool(np.linalg.norm(first.ecef_m - second.ecef_m) < 0.001)
