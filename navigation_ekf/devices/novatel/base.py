"""The base station's driver: find the antenna's position, fix the receiver there, send corrections.

Each connection starts with the receiver free, since only then does it show where the antenna is
now, and the undulation that turns an ellipsoidal height into the one that FIX takes. A position
that was given or saved is used as soon as the mean of the fixes agrees with it. Where it does not,
only a whole survey can tell a move of the antenna from the wander of the fixes.
"""

import logging
import math
import time
from collections import deque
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
    BRIEF_FIXES,
    Survey,
    distance_m,
    load_position,
    position_path,
    save_position,
    widened,
)
from navigation_ekf.devices.rtcm import RTCM3
from navigation_ekf.devices.settings import BaseSettings

_DESCRIPTIONS = ("rtcm1033 ontime 10", "rtcm1230 ontime 10")
"""The receiver's type and its GLONASS biases, by which other makers' rovers fix GLONASS."""
# For each format: the logs that a rover needs, and those for systems that a model may lack.
_CORRECTION_LOGS = {
    "rtcm3": (
        ("rtcm1006 ontime 1", "rtcm1004 ontime 1"),
        ("rtcm1012 ontime 1", *_DESCRIPTIONS),
    ),
    "rtcm3_msm": (
        ("rtcm1006 ontime 1", "rtcm1074 ontime 1"),
        ("rtcm1084 ontime 1", "rtcm1094 ontime 1", "rtcm1124 ontime 1", *_DESCRIPTIONS),
    ),
    "rtca": (
        ("rtcaobs ontime 1", "rtcaref ontime 10", "rtca1 ontime 10 3", "rtcaephem ontime 10 7"),
        (),
    ),
}
_DOUBTS_ITS_POSITION = ("INTEGRITY_WARNING", "INVALID_FIX")
_AGREES_M, _MOVED_M, _WRONG_M = 3.0, 5.0, 25.0
_MOVING_M_S = 0.3
_RTK_SATELLITES = 5
_FIX_TAKES_HOLD_S = 5.0
_log = logging.getLogger(__name__)


class BaseDriver(Receiver):
    """Gives `publish` the antenna's position whenever that becomes known or changes.

    Its covariance says how well it is known. That of a given position is zero, unless the fixes
    contradict it.
    """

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
        self._stated: Place | None = None
        if given := settings["position"]:
            self._stated = Place(given[0], given[1], given[2], np.zeros((3, 3)))
            self._set_position(self._stated, "given")
        elif self.configure:
            self._stated = load_position(self._path)
        # Where the fixes should be: after a survey its mean, so that a reconnection is brief.
        self._expected = self._stated

    def _start_session(self) -> None:
        self._check = Survey()
        self._speeds_m_s: deque[float] = deque(maxlen=5)
        self._fixed_at_s: float | None = None
        self._free_at_s = 0.0

    def _configure(self) -> None:
        self._take_over()
        self._set_up_corrections_port("none", INTERFACE_MODES[self.settings["corrections.format"]])
        self._command(f"unlogall {self.settings['corrections.receiver_port']}")
        self._use_own_geoid()
        self._ask_for_solutions()

    def _use_own_geoid(self) -> None:
        """An OEM4 takes the height of FIX over its own table, whatever undulation it reports."""
        found = self._setting("UNDULATION")
        if isinstance(found, logs.Undulation) and codes.GEOID.word(found.geoid) == "USER":
            text = f"the receiver's UNDULATION USER {found.user_m:g} is set aside for this run"
            self._warn("undulation", text, WARNING_LASTS_S)
        if not self._try("undulation table"):
            self._try("undulation egm96")

    def _ask_for_solutions(self) -> None:
        if self._fixed_at_s is None:
            self._log_solutions(0.2, "bestvelb")
        else:
            self._log_solutions(1.0)

    def _on_other(self, frame: Frame, response: Response | None) -> None:
        if frame.format == RTCM3.name and not self.configure:
            self._data_arrived()
            self._publish_corrections(frame.data)

    def _on_log(self, log: Log, frame: Frame) -> None:
        body = log.body
        if isinstance(body, logs.Velocity) and (motion := solutions.motion(body)):
            self._speeds_m_s.append(math.hypot(*motion.velocity_enu_m_s))
        if not isinstance(body, logs.Position | logs.Cartesian):
            return
        self._data_arrived()
        self._satellites = body.satellites_tracked
        if (status := codes.SOLUTION_STATUS.word(body.status)) in _DOUBTS_ITS_POSITION:
            text = "the receiver finds its fixed position wrong, and sends no corrections"
            self._warn("invalid", f"{text} ({status})", WARNING_LASTS_S)
        if codes.SOLUTION_TYPE.word(body.type) == "FIXEDPOS" or status == "PENDING":
            self._watch_the_sky()
        if not self.configure:
            self._follow(body)
        elif self._configured and isinstance(body, logs.Position):
            self._measure(log.header.week * WEEK_S + log.header.milliseconds / 1000, body)

    def _watch_the_sky(self) -> None:
        if self._satellites >= _RTK_SATELLITES:
            self._clear_warning("sky")
            return
        text = f"tracking {self._satellites} satellites, too few for RTK: check antenna and cable"
        self._warn("sky", text, WARNING_LASTS_S)

    def _follow(self, body: logs.Position | logs.Cartesian) -> None:
        """Publish the position that somebody else has fixed; until then, one fix of its own."""
        if codes.SOLUTION_TYPE.word(body.type) == "FIXEDPOS":
            self._clear_warning("progress")
            place = solutions.stated_place(body)
            if place and not (self.position and distance_m(place, self.position) < 0.001):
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
        needed, used = self.settings["survey.satellites"], body.satellites_used
        if place:
            self._undulation_m = body.undulation_m
            self._check.add(time_s, place)
        if place is None or used < needed:
            self._warn("progress", f"waiting for {needed} satellites; {used} are in use")
        else:
            self._survey.add(time_s, place)
            self._show_progress(used)
        speeds = self._speeds_m_s
        if self._survey.strays() or (len(speeds) == speeds.maxlen and min(speeds) > _MOVING_M_S):
            self._check, self._survey = Survey(), Survey()
            text = "the antenna is moving, so the survey starts again: mount it rigidly"
            self._warn("moving", text, WARNING_LASTS_S)

    def _show_progress(self, satellites: int) -> None:
        if self._expected and self._check.fixes <= BRIEF_FIXES:
            self._clear_warning("progress")
            return
        done_s, wanted_s = self._survey.duration_s, self.settings["survey.duration"]
        text = f"surveying: {done_s:.0f} of {wanted_s:.0f} s, {satellites} satellites"
        if self._stated:
            off_m = distance_m(self._stated, self._check.result())
            text += f", as the fixes are {off_m:.0f} m from the base position"
        self._warn("progress", text)
        if self._survey.fixes % 50 == 0:
            _log.info("%s: %s", self.port, text)

    def _attend(self) -> None:
        super()._attend()
        if self._fixed_at_s is not None:
            if self._free_at_s > self._fixed_at_s + _FIX_TAKES_HOLD_S:
                raise DeviceError(f"the receiver on {self.port} has lost its fixed position")
        elif self._check.fixes >= BRIEF_FIXES and (position := self._confirmed_position()):
            self._survey = Survey()
            self._fix(position)

    def _confirmed_position(self) -> Place | None:
        """The position to send corrections for, once the fixes bear it out."""
        given = bool(self.settings["position"])
        limit_m = _MOVED_M if given else _AGREES_M
        if self._expected and distance_m(self._expected, self._check.result()) <= limit_m:
            if self.position is None:
                self._set_position(self._expected, f"saved in {self._path}")
            return self.position
        if self._survey.duration_s < self.settings["survey.duration"]:
            return None
        survey, self._survey = self._survey, Survey()
        mean, stated = survey.result(), self._stated
        off_m = distance_m(stated, mean) if stated else math.inf
        if stated and given:
            return self._judge_given(stated, mean, off_m)
        if stated and off_m <= _MOVED_M:
            self._set_position(widened(stated, mean), f"saved in {self._path}")
        else:
            self._take_survey(survey, off_m)
        self._expected = mean
        return self.position

    def _judge_given(self, given: Place, mean: Place, off_m: float) -> Place | None:
        text = f"`position` is {off_m:.0f} m from the mean of the receiver's fixes"
        remedy = "check it; its height is above the ellipsoid"
        self._clear_warning("given")
        if off_m > _WRONG_M:
            self._refuse(f"no corrections are sent, as {text}: {remedy}")
            return None
        if off_m > _MOVED_M:
            self._warn("given", f"{text}, and the rover will be as far off: {remedy}")
            given = widened(given, mean)
        self._expected = mean
        self._set_position(given, "given")
        return given

    def _take_survey(self, survey: Survey, moved_m: float) -> None:
        if self._stated:
            text = f"the antenna has moved by {moved_m:.0f} m, so its new position is taken"
            self._warn("moved", f"{text}; the old one is kept beside {self._path}", WARNING_LASTS_S)
        self._stated = survey.result()
        self._set_position(self._stated, "surveyed")
        try:
            save_position(self._path, survey)
        except OSError as error:
            text = f"the position holds only until a restart: {self._path}: {error.strerror}"
            self._warn("unsaved", text)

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
        self._command("unlogall thisport")
        self._fixed_at_s = time.monotonic()
        self._ask_for_solutions()
        self._refuse(None)
        self._clear_warning("progress")
        self._clear_warning("moving")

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
