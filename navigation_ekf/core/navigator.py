"""The one filter behind the node, replay and the Python API."""

import datetime
import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from navigation_ekf.core import status
from navigation_ekf.core.aids.declaration import DROP_REASONS
from navigation_ekf.core.aids.vehicle_models import VEHICLES
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import announcing_compilation
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry import magnetic
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.geometry.map_frame import MapFrame
from navigation_ekf.core.results import ESTIMATE, INNOVATION, Mode, Pose, Solution, Status
from navigation_ekf.core.samples import ROW_WIDTH, Array, Kind, Sample, Samples, Vector, to_row
from navigation_ekf.core.stream import engine
from navigation_ekf.core.stream.memory import Filter, Memory
from navigation_ekf.core.structs import offset_of
from navigation_ekf.errors import InputError, NavigationError

_log = logging.getLogger(__name__)

_ESTIMATE_WIDTH = ESTIMATE.itemsize // 8
_EARLIEST_CALENDAR_STAMP_S = 6.3e8  # 1990; earlier stamps count from boot or from a bag's start
_REPEAT_WARNING_S = 300.0


class Navigator:
    """Estimates position, velocity and attitude from time-stamped samples.

    It reads no clock, and gives the same answer for samples given one by one (`add`) as for
    arrays (`run`). Its memory is of fixed size. One thread may use it at a time.
    """

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        """Take settings by the names of the parameter reference. The first ever use compiles."""
        self._settings = Settings(settings)
        memory = self._memory = Memory(self._settings)
        self._f, self._ekf = memory.filter, memory.filter.on.ekf
        self._arrays = memory.array, memory.words, memory.snapshots
        self._row = np.zeros((1, ROW_WIDTH))
        self._recent = np.zeros((2, _ESTIMATE_WIDTH))
        self._newest = self._recent[0]
        self._map: MapFrame | None = None
        self._field_warning = ""
        self._warned_t: dict[str, float] = {}
        self._standing: set[str] = set()
        self._reported = b"", ""
        # Views, since reading a field of the record costs microseconds.
        self._placed = memory.array["on"]["placed"]
        self._running = memory.array["on"]["ekf"]["running"]
        self._field_wanted = memory.array["field_wanted"]
        self._logged = memory.array["log"]["count"]
        self._innovations = memory.array["log"]["entries"][0]
        self._conditions = memory.array["alerts"]["conditions"]
        self._anchor = memory.words[offset_of(Filter, "on.ekf.anchor") // 8 :][:3]
        if (origin := self._settings["origin"]) is not None:
            self._map = MapFrame((math.radians(origin[0]), math.radians(origin[1]), origin[2]))
        with announcing_compilation():
            engine.feed(*self._arrays, self._row[:0], 0, self._recent, 0)
            engine.write_pose(self._memory.array, np.empty(17), np.empty((2, 6, 6)), False)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def origin(self) -> Vector | None:
        """Latitude and longitude in radians, and height, of the `map` frame."""
        if self._map is None and math.isfinite(self._f.first_fix[0]):
            self._map = MapFrame(tuple(self._f.first_fix.tolist()))
        return self._map.origin if self._map else None

    def set_origin(self, lat_rad: float, lon_rad: float, height_m: float) -> None:
        """Move the `map` frame, unless the setting `origin` fixes it. The filter is not touched."""
        if not (
            abs(lat_rad) <= math.pi / 2 and abs(lon_rad) <= 2 * math.pi and abs(height_m) < 1e5
        ):
            raise InputError(f"origin: ({lat_rad}, {lon_rad}, {height_m}) is no place in radians")
        if self._settings["origin"] is None:
            self._map = MapFrame((float(lat_rad), float(lon_rad), float(height_m)))

    def set_heading(self, yaw_rad: float, sigma_rad: float) -> None:
        """Give the heading, clockwise from north. Sensors and motion may still overrule it."""
        if not (math.isfinite(yaw_rad) and 0 < sigma_rad < math.inf):
            raise InputError(
                f"heading: expected an angle and a sigma above zero, not {yaw_rad}, {sigma_rad}"
            )
        f, ekf = self._f, self._ekf
        f.start.given_yaw_rad, f.on.heading.given_sigma_rad = yaw_rad, min(sigma_rad, 1.0)
        if ekf.running:
            turn_rad = yaw_rad - math.atan2(ekf.c[1, 0], ekf.c[0, 0])
            heading.set_heading(f.on.heading, ekf, turn_rad, f.on.heading.given_sigma_rad)
        self._memory.commit()

    def remount(self, settings: Mapping[str, Any]) -> bool:
        """Take settings that differ only for sensors which have not been used yet; else False."""
        settings = Settings(settings)
        changed = {name for name in settings if settings[name] != self._settings[name]}
        if not self._memory.reconfigure(settings, changed):
            return False
        self._settings = settings
        return True

    def add(self, sample: Sample) -> bool:
        """Take one sample. True if there is a new estimate, as after most IMU samples."""
        try:
            self._row[0] = to_row(sample)
        except (TypeError, ValueError) as error:
            raise InputError(f"{type(sample).__name__}: {error}") from None
        _, written, attention = engine.feed(*self._arrays, self._row, 0, self._recent, 0)
        if attention:
            self._attend()
        if written:
            self._newest = self._recent[written - 1]
        return written > 0

    def run(self, samples: Samples) -> Solution:
        """Take many samples. A long log can be given in pieces."""
        if not isinstance(samples, Samples):
            raise InputError(
                f"expected Samples, as from Samples.merge, not {type(samples).__name__}"
            )
        out = np.empty((np.count_nonzero(samples.table[:, 0] == Kind.IMU) + 1, _ESTIMATE_WIDTH))
        self._logged[0] = written = 0
        innovations = [np.empty(0, INNOVATION)]
        for written in self._feed(samples.table, out):  # noqa: B007 (the last count is wanted)
            innovations.append(self._innovations[: self._logged[0]].astype(INNOVATION))
        if written:
            self._newest = out[written - 1].copy()
        return Solution(
            out[:written].reshape(-1).view(ESTIMATE).view(np.recarray),
            np.concatenate(innovations).view(np.recarray),
        )

    def reset(self) -> None:
        """Start again from the next fix. The origin and the counts stay."""
        self._f.restart_wanted = True
        engine.feed(*self._arrays, self._row[:0], 0, self._recent, 0)

    def estimate(self) -> np.record | None:
        """The newest estimate, with the fields of a row of `Solution.estimates`."""
        if not self._placed[0]:
            return None
        newest: np.record = self._newest.copy().view(ESTIMATE).view(np.recarray)[0]
        return newest

    def pose(self) -> Pose | None:
        """The newest estimate in the `map` frame, with full covariances."""
        if not self._placed[0] or self.origin is None or self._map is None:
            return None
        pose = self._pose(False)
        anchor = tuple(self._anchor.tolist())
        return pose._replace(
            position_ned_m=self._map.position_ned_m(anchor, np.array(pose.position_ned_m))
        )

    def odom_pose(self) -> Pose | None:
        """The newest estimate in `odom`, which drifts but never jumps.

        A sensor of the vehicle's own velocity gives one before the first fix, with no `geodetic`.
        """
        if not self._running[0]:
            return None
        pose = self._pose(True)
        return pose if self._placed[0] else pose._replace(geodetic=(math.nan, math.nan, math.nan))

    def odom_in_map(self) -> tuple[Vector, float] | None:
        """The origin of `odom` in `map`, and its yaw there, clockwise."""
        if (pose := self.pose()) is None:
            return None
        turn = complex(self._f.odom.half_turn).conjugate() ** 2
        (north, east, down), (x, y, z) = pose.position_ned_m, self._f.odom.position_m.tolist()
        origin = complex(north, east) - turn * complex(x, y)
        return (origin.real, origin.imag, down - z), math.atan2(turn.imag, turn.real)

    def _pose(self, in_odom: bool) -> Pose:
        values, covariances = np.empty(17), np.empty((2, 6, 6))
        t = engine.write_pose(self._memory.array, values, covariances, in_odom)
        v = values.tolist()
        return Pose(
            t,
            (v[0], v[1], v[2]),
            (v[3], v[4], v[5], v[6]),
            (v[7], v[8], v[9]),
            (v[10], v[11], v[12]),
            (v[13], v[14], v[15]),
            covariances[0],
            covariances[1],
            Mode(int(v[16])),
        )

    def status(self) -> Status:
        f = self._f
        aids = status.aid_statuses(f, self._settings)
        dropped = dict(zip(DROP_REASONS, f.intake.dropped.tolist(), strict=True))
        return Status(
            mode=Mode(int(self._newest[-1])) if self._placed[0] else Mode.WAITING,
            waiting_for=status.waiting_for(f),
            heading_observable=status.heading_observable(f, aids),
            aids=aids,
            restarts=int(f.watch.restarts),
            dropped=dropped | {"in_imu_gap": int(f.timeline.in_gaps)},
            defaulted_sigmas=int(f.intake.defaulted_sigmas),
            warnings=self._warnings(),
            learned=status.learned(self._memory, self._settings, aids),
            vehicle=VEHICLES[f.own["vehicle"].kind],
        )

    def _feed(self, table: Array, out: Array) -> Iterator[int]:
        """Run through the table, and yield the rows written at each stop of the kernel."""
        row = written = 0
        while row < len(table):
            row, written, attention = engine.feed(*self._arrays, table, row, out, written)
            yield written
            if attention:
                self._attend()

    def _attend(self) -> None:
        self._logged[0] = 0
        if self._field_wanted[0]:
            self._look_up_field()
        self._report()

    def _report(self) -> None:
        """Log the warnings that have come up."""
        # Most stops of the loop are for a full log, and putting conditions into words is slow.
        conditions = self._conditions.tobytes(), self._field_warning
        if conditions == self._reported:
            return
        warnings, t, self._reported = self._warnings(), float(self._ekf.t), conditions
        for key in [key for key in warnings if key not in self._standing]:
            if key not in self._warned_t or abs(t - self._warned_t[key]) >= _REPEAT_WARNING_S:
                self._warned_t[key] = t
                _log.warning("%s", warnings[key])
        self._standing = set(warnings)

    def _warnings(self) -> dict[str, str]:
        field = {"mag_model": self._field_warning} if self._field_warning else {}
        return status.warnings(self._f) | field

    def _look_up_field(self) -> None:
        ekf = self._ekf
        lat, lon, height = self._anchor.tolist()
        self._f.field_place_rad[:] = lat, lon
        if self._settings["mag.field"] is not None:
            ekf.field_ned_t[:] = enu_ned(self._settings["mag.field"])
            return
        try:
            date, undated = self._settings["date"], ""
            if date is None and ekf.t >= _EARLIEST_CALENDAR_STAMP_S:
                date = (
                    datetime.datetime.fromtimestamp(ekf.t, datetime.timezone.utc).date().isoformat()
                )
            elif date is None:
                date = magnetic.newest_model_date()
                undated = (
                    f"the stamps give no date, so the magnetic field is that of {date}; set date"
                )
            ekf.field_ned_t[:] = magnetic.earth_field_ned_t(
                lat, lon, min(max(height, -1e3), 1e5), date
            )
            self._field_warning = undated or magnetic.date_warning(date)
        except NavigationError as error:
            self._field_warning = f"the magnetometer is not used: {error}"
