"""The rover's driver: one fix, velocity and heading for each epoch, stamped on the host's clock.

A log leaves the receiver some tens of milliseconds after its epoch, so its arrival is a poor
measure of the clock. The answer to a binary command carries the time at which it was made. The
driver therefore sends a harmless one twice a second, and the clock settles on the quickest answer.
"""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from navigation_ekf.core.samples import Array
from navigation_ekf.devices.clock import DeviceClock, WallClock
from navigation_ekf.devices.driver import WARNING_LASTS_S
from navigation_ekf.devices.framing import Frame
from navigation_ekf.devices.novatel import codes, commands, logs, solutions
from navigation_ekf.devices.novatel.codes import Quality
from navigation_ekf.devices.novatel.frames import Header
from navigation_ekf.devices.novatel.gps_time import LEAP_SECONDS, GpsTime, time_of
from navigation_ekf.devices.novatel.messages import Log, Response
from navigation_ekf.devices.novatel.receiver import INTERFACE_MODES, Receiver
from navigation_ekf.devices.settings import RoverSettings

_CLOCK_PROBE = commands.encode_binary("log thisport rxstatusb once")
_PROBE_PERIOD_S = 0.5
_CLOCK_WINDOW_S = 20.0
_BYTES_PER_EPOCH, _HEADING_BYTES, _OTHER_BYTES_PER_S = 248, 80, 350
_OLD_CORRECTIONS_S = 10.0
_MAX_HOST_CLOCK_ERROR_S = 0.25


class Fix(NamedTuple):
    """One epoch. `place` is None without a solution, and `gps_time` until the time is known."""

    stamp_s: float
    place: solutions.Place | None
    quality: Quality
    solution_status: str
    position_type: str
    satellites_tracked: int
    satellites_used: int
    correction_age_s: float
    base_id: str
    gps_time: GpsTime | None
    leap_seconds: int = LEAP_SECONDS


class Velocity(NamedTuple):
    """Stamped for the time at which it held. The covariance is zero where the log has none."""

    stamp_s: float
    velocity_enu_m_s: Array
    covariance_enu_m2_s2: Array


class Heading(NamedTuple):
    """From the primary to the secondary antenna, clockwise from true north."""

    stamp_s: float
    heading_rad: float
    sigma_rad: float


class RoverDriver(Receiver):
    """Gives `publish` what the receiver measures, stamped in Unix time."""

    def __init__(
        self, settings: RoverSettings, publish: Callable[[Fix | Velocity | Heading], None]
    ) -> None:
        super().__init__(settings)
        self.fixes = 0
        self._publish = publish
        self._clock = DeviceClock(_CLOCK_WINDOW_S)
        self._wall_clock = WallClock()
        self._leap_seconds = LEAP_SECONDS
        self._host_minus_utc_s = math.nan
        self._probe_s = self._best_log_s = -math.inf
        self._fix: Fix | None = None
        self._epochs: dict[type, deque[tuple[int, int]]] = defaultdict(lambda: deque(maxlen=50))

    def _configure(self) -> None:
        rate_hz, dual_antenna = self.settings["rate"], self.settings["dual_antenna"]
        epoch_bytes = _BYTES_PER_EPOCH + dual_antenna * _HEADING_BYTES
        self._require_capacity(rate_hz * epoch_bytes + _OTHER_BYTES_PER_S, "rate")
        self._take_over()
        # The line is now empty. Probes between the commands set the clock before a fix needs it.
        self._clock = DeviceClock(_CLOCK_WINDOW_S)
        self._link.write(_CLOCK_PROBE)
        self._set_up_corrections_port(INTERFACE_MODES[self.settings["corrections.format"]], "none")
        self._link.write(_CLOCK_PROBE)
        for trigger in ("once", "ontime 10"):
            self._try(f"log timeb {trigger}")
        if dual_antenna:
            self._clear_heading_offset()
            self._command("log heading2b onnew")
        self._ask_for_solutions()

    def _clear_heading_offset(self) -> None:
        found = self._setting("HEADINGOFFSET")
        if not (isinstance(found, logs.HeadingOffset) and any(found)):
            self._try("headingoffset 0 0")
            return
        self._command("headingoffset 0 0")
        self._warn(
            "offset",
            f"the receiver's HEADINGOFFSET of {found.heading_deg:g}° is set aside for this run: "
            f"add {math.radians(found.heading_deg):.4f} to the filter's `heading.baseline_yaw`, "
            "and save `headingoffset 0 0` in the receiver",
        )

    def _ask_for_solutions(self) -> None:
        # BESTPOS has the sigmas in local axes, and only BESTXYZ has one for velocity.
        self._log_solutions(1 / self.settings["rate"], "bestxyzb")

    def _attend(self) -> None:
        super()._attend()
        if self.configure and time.monotonic() - self._probe_s >= _PROBE_PERIOD_S:
            self._probe_s = time.monotonic()
            self._link.write(_CLOCK_PROBE)

    def _on_other(self, frame: Frame, response: Response | None) -> None:
        if response and response.header:
            self._stamp(response.header, frame)

    def _on_log(self, log: Log, frame: Frame) -> None:
        body = log.body
        if isinstance(body, logs.Time):
            known = codes.UTC_STATUS.word(body.utc_status) == "VALID"
            if known and abs(body.utc_offset_s) < 100:
                self._leap_seconds = round(-body.utc_offset_s)
        if self.configure and not self._configured:
            return  # It was asked for earlier, and may be late or have a saved offset.
        stamp_s, gps_time = self._stamp(log.header, frame)
        if isinstance(body, logs.Position | logs.Cartesian):
            self._data_arrived()
            self._on_position(log, body, stamp_s, gps_time)
        if isinstance(body, logs.Velocity | logs.Cartesian) and (motion := solutions.motion(body)):
            self._publish_once(log.header, Velocity(stamp_s - motion.latency_s, *motion[1:]))
        if isinstance(body, logs.Baseline):
            if heading := solutions.heading(body):
                self._clear_warning("heading")
                self._publish_once(log.header, Heading(stamp_s, *heading))
            else:
                self._warn("heading", "no heading from the two antennas", WARNING_LASTS_S)

    def _stamp(self, header: Header, frame: Frame) -> tuple[float, GpsTime | None]:
        """The header's time on the host's clock, which the frame's arrival helps to know."""
        sent_s = self._sent_s(frame)
        gps_time = time_of(header, self._wall_clock.unix_s(sent_s))
        if gps_time is None:
            return self._wall_clock.unix_s(sent_s), None
        self._clock.observe(gps_time.total_s, sent_s)
        self._watch_line(self._clock.late_s)
        stamp_s = self._wall_clock.unix_s(gps_time.total_s + self._clock.offset_s)
        utc_s = gps_time.unix_s(self._leap_seconds)
        self._host_minus_utc_s = stamp_s - utc_s
        if self.settings["time_source"] == "gps":
            if abs(self._host_minus_utc_s) <= _MAX_HOST_CLOCK_ERROR_S:
                return utc_s, gps_time
            text = (
                f"the host's clock is {self._host_minus_utc_s:+.2f} s from UTC, so stamps follow "
                "it in spite of `time_source: gps`"
            )
            self._warn("time", text, WARNING_LASTS_S)
        return stamp_s, gps_time

    def _on_position(
        self,
        log: Log,
        body: logs.Position | logs.Cartesian,
        stamp_s: float,
        gps_time: GpsTime | None,
    ) -> None:
        if log.name.startswith("BEST"):
            self._best_log_s = self._arrival_s
        if (log.header.week, log.header.milliseconds) in self._epochs[Fix]:
            return
        place = solutions.measured_place(body)
        # The RTK logs have no solution without corrections, even while the receiver has one.
        if not place and log.name.startswith("RTK") and self._arrival_s - self._best_log_s < 5:
            return
        quality = codes.quality(body.status, body.type) if place else Quality.NO_FIX
        corrected = quality > Quality.SINGLE and math.isfinite(body.correction_age_s)
        self._fix = Fix(
            stamp_s,
            place,
            quality,
            codes.SOLUTION_STATUS.word(body.status),
            codes.SOLUTION_TYPE.word(body.type),
            body.satellites_tracked,
            body.satellites_used,
            body.correction_age_s if corrected else math.nan,
            body.base_id if corrected else "",
            gps_time,
            self._leap_seconds,
        )
        self.fixes += 1
        self._publish_once(log.header, self._fix)
        if doubt := _doubt(self._fix, body):
            self._warn("fix", doubt)
        else:
            self._clear_warning("fix")

    def _publish_once(self, header: Header, measurement: Fix | Velocity | Heading) -> None:
        epoch, seen = (header.week, header.milliseconds), self._epochs[type(measurement)]
        if epoch not in seen:
            seen.append(epoch)
            self._publish(measurement)

    def _summary(self) -> str:
        fix = self._fix
        return f"{fix.quality.name}, {fix.satellites_used} satellites" if fix else "no fix yet"

    def _values(self) -> dict[str, object]:
        return super()._values() | {
            "fixes": self.fixes,
            "correction age (s)": self._fix.correction_age_s if self._fix else math.nan,
            "host clock minus UTC (s)": f"{self._host_minus_utc_s:.3f}",
        }


def _doubt(fix: Fix, body: logs.Position | logs.Cartesian) -> str | None:
    """What the user should know about this fix."""
    if fix.position_type == "FIXEDPOS":
        return "the receiver is fixed to a position, as a base is: send it `fix none`"
    if fix.place is None and codes.quality(body.status, body.type) != Quality.NO_FIX:
        return "the receiver's position is not on WGS84: send it `datum wgs84`"
    if fix.place is None:
        cause = fix.position_type if fix.solution_status == "SOL_COMPUTED" else fix.solution_status
        return f"no fix ({cause}, {fix.satellites_tracked} satellites tracked)"
    if fix.quality >= Quality.RTK_FLOAT and fix.correction_age_s > _OLD_CORRECTIONS_S:
        return f"the last corrections are {fix.correction_age_s:.0f} s old"
    return None
