"""The one filter behind the node, replay and the Python API."""

import datetime
import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from navigation_ekf.core import saved, status
from navigation_ekf.core.aids.declaration import DROP_REASONS
from navigation_ekf.core.aids.vehicle_models import VEHICLES
from navigation_ekf.core.alignment.heading import ROUGH_SIGMA_RAD
from navigation_ekf.core.compiled import announcing_compilation
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf.resets import REASONS
from navigation_ekf.core.geometry import magnetic
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.integrity import alerts
from navigation_ekf.core.results import ESTIMATE, INNOVATION, Mode, Pose, Reset, Solution, Status
from navigation_ekf.core.samples import ROW_WIDTH, Array, Kind, Sample, Samples, Vector, to_row
from navigation_ekf.core.stream import engine
from navigation_ekf.core.stream.memory import Memory
from navigation_ekf.core.stream.output import POSE_VALUES
from navigation_ekf.errors import InputError, NavigationError

_log = logging.getLogger(__name__)

_ESTIMATE_WIDTH = ESTIMATE.itemsize // 8
_EARLIEST_CALENDAR_STAMP_S = 6.3e8  # 1990; earlier stamps count from boot or from a bag's start
_REPEAT_WARNING_S = 300.0
_NOWHERE = (math.nan, math.nan, math.nan)
_LEAST_SIGMA = 1e-3


class Navigator:
    """Estimates position, velocity and attitude from time-stamped samples.

    It reads no clock, and gives the same answer for samples given one by one (`add`) as for
    arrays (`run`). Its memory is of fixed size. One thread may use it at a time.
    """

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        """Take settings by the names of the parameter reference. The first ever use compiles."""
        self._settings = Settings(settings)
        memory = self._memory = Memory(self._settings)
        self._f, self._all_lanes = memory.filter, memory.lanes["on"]
        self._arrays = memory.array, memory.array.view(np.float64), memory.words, memory.snapshots
        self._row = np.zeros((1, ROW_WIDTH))
        self._recent = np.zeros((2, _ESTIMATE_WIDTH))
        self._newest = self._recent[0]
        self._values = np.zeros(POSE_VALUES)
        self._last_reset: Reset | None = None
        self._field_warning = ""
        self._warned_t: dict[str, float] = {}
        self._standing: set[str] = set()
        self._reported = b"", ""
        # Views, since reading a field of the record costs microseconds.
        output = memory.array["output"]
        self._placed, self._running = output["placed"], output["running"]
        self._pointed, self._resets = output["pointed"], output["jump"]["count"]
        self._primary = memory.array["book"]["primary"]
        self._origins = self._all_lanes["origin"], self._all_lanes["origin_sigma_m"]
        self._field_wanted = memory.array["field_wanted"]
        self._logged = memory.array["log"]["count"]
        self._innovations = memory.array["log"]["entries"][0]
        self._screen, self._heard = self._f.screen, self._f.intake.heard
        self._conditions = self._f.alerts.conditions
        self._take_origin()
        if (yaw_enu := self._settings["initial_yaw"]) is not None:
            self.set_heading(math.pi / 2 - yaw_enu, self._settings["initial_yaw_sigma"])
        with announcing_compilation():
            engine.feed(*self._arrays, self._row[:0], 0, self._recent, 0)
            engine.write_pose(self._memory.array, self._values, np.empty((2, 6, 6)), False)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def origin(self) -> Vector | None:
        """Latitude and longitude in radians, and height, of the `map` frame."""
        places, sigmas_m = self._origins
        lat, lon, height = places[self._primary[0]].tolist()
        return (lat, lon, height) if sigmas_m[self._primary[0]] < math.inf else None

    @property
    def heading_known(self) -> bool:
        return bool(self._running[0] and self._pointed[0])

    @property
    def last_reset(self) -> Reset | None:
        """The newest jump of the estimate that was no ordinary correction."""
        if self._resets[0] != (self._last_reset.count if self._last_reset else 0):
            t, count, reason, *steps = self._f.output.jump.tolist()  # type: ignore[attr-defined]
            self._last_reset = Reset(t, count, REASONS[reason], *(tuple(s.tolist()) for s in steps))
        return self._last_reset

    def configure(self, settings: Mapping[str, Any]) -> None:
        """Change settings while it runs. A bad value is refused, and changes nothing."""
        before, self._settings = self._settings, self._settings.updated(settings)
        self._memory.configure(self._settings)
        self._take_origin()
        self._f.field_place_rad[:] = math.inf
        saved.follow_settings(self._memory, before, self._settings)

    def set_origin(self, lat_rad: float, lon_rad: float, height_m: float) -> None:
        """Move the `map` frame, unless the setting `origin` fixes it. The filter is not touched."""
        if not (
            abs(lat_rad) <= math.pi / 2 and abs(lon_rad) <= 2 * math.pi and abs(height_m) < 1e5
        ):
            raise InputError(f"origin: ({lat_rad}, {lon_rad}, {height_m}) is no place in radians")
        if self._settings["origin"] is None:
            self._place_origin((lat_rad, lon_rad, height_m))

    def _take_origin(self) -> None:
        if (origin := self._settings["origin"]) is not None:
            self._place_origin((math.radians(origin[0]), math.radians(origin[1]), origin[2]))

    def _place_origin(self, origin: Vector) -> None:
        # Where poses have started `map`, the vehicle keeps its place in it.
        if self.origin is None and (pose := self.pose()) is not None:
            sigma_m = math.sqrt(pose.pose_covariance[0, 0])
            self._give(pose.position_ned_m, math.nan, sigma_m, 0.0)
        self._all_lanes["origin"], self._all_lanes["origin_sigma_m"] = origin, 0.0
        self._memory.commit()

    def set_heading(self, yaw_rad: float, sigma_rad: float) -> None:
        """Give the heading, clockwise from north. Sensors and motion may still overrule it."""
        if not (math.isfinite(yaw_rad) and 0 < sigma_rad < math.inf):
            raise InputError(
                f"heading: expected an angle and a sigma above zero, not {yaw_rad}, {sigma_rad}"
            )
        self._give(_NOWHERE, yaw_rad, 0.0, sigma_rad)

    def set_pose(
        self, position_ned_m: Vector, yaw_rad: float, sigma_m: float, sigma_rad: float
    ) -> None:
        """Give the pose in `map`, which starts that frame. It yields to the sensors."""
        north, east, down = position_ned_m
        sigmas = 0 <= sigma_m < math.inf and 0 <= sigma_rad < math.inf
        if not (math.hypot(north, east) < 1e6 and not abs(down) > 1e5 and sigmas) or math.isinf(
            yaw_rad
        ):
            raise InputError(
                f"pose: {position_ned_m}, {yaw_rad} ± {sigma_m}, {sigma_rad} is none in `map`"
            )
        self._give(position_ned_m, yaw_rad - self._settings["map_yaw"], sigma_m, sigma_rad)

    def _give(self, position_m: Vector, yaw_rad: float, sigma_m: float, sigma_rad: float) -> None:
        given = self._all_lanes["given"]
        given["t"], given["position_m"], given["yaw_rad"] = self._f.screen.t, position_m, yaw_rad
        given["sigma_m"] = max(sigma_m, _LEAST_SIGMA)
        given["sigma_rad"] = min(max(sigma_rad, _LEAST_SIGMA / 10), ROUGH_SIGMA_RAD)
        self._memory.commit()

    def saved_state(self) -> dict[str, Any] | None:
        """The origin, pose and calibration, as JSON can hold them; None while there is no pose."""
        pose = self.pose()
        return (
            None if pose is None else saved.state(self._memory, self._settings, self.origin, pose)
        )

    def restore(self, state: Mapping[str, Any]) -> None:
        """Start from what `saved_state` gave, as a hypothesis that the sensors may overrule."""
        origin, pose = saved.restore(self._memory, self._settings, state)
        if origin is not None:
            self.set_origin(*origin)
        self.set_pose(*saved.in_map(pose, origin, self.origin, self._settings["map_yaw"]))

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
        # Wheels may stand in for the IMU.
        kinds = samples.table[:, 0]
        room = np.count_nonzero((kinds == Kind.IMU) | (kinds == Kind.WHEEL))
        out = np.empty((room + 1, _ESTIMATE_WIDTH))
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
        return self._pose(False) if self._placed[0] else None

    def odom_pose(self) -> Pose | None:
        """The newest estimate in `odom`, which drifts but never jumps.

        A sensor of the vehicle's own velocity gives one before the first fix, with no `geodetic`.
        """
        if not self._running[0]:
            return None
        pose = self._pose(True)
        return pose if self._placed[0] else pose._replace(geodetic=_NOWHERE)

    def odom_in_map(self) -> tuple[Vector, float] | None:
        """The origin of `odom` in `map`, and its yaw there, clockwise."""
        if (pose := self.pose()) is None:
            return None
        odom = self._f.odom
        (w, x, y, z), (a, b, c, d) = pose.quaternion_ned_frd, odom.q.tolist()
        # The part about the vertical of the rotation from `odom` to `map`.
        half = complex(w * a + x * b + y * c + z * d, z * a - w * d + y * b - x * c)
        turn = (half / abs(half)) ** 2
        (north, east, down), (x, y, z) = pose.position_ned_m, odom.position_m.tolist()
        origin = complex(north, east) - turn * complex(x, y)
        return (origin.real, origin.imag, down - z), math.atan2(turn.imag, turn.real)

    def acceleration(self) -> tuple[Vector, Vector] | None:
        """Of the IMU in body axes, without gravity and bias, and its variances."""
        if not self._running[0]:
            return None
        self._pose(True)
        x, y, z, xx, yy, zz = self._values[17:].tolist()
        return (x, y, z), (xx, yy, zz)

    def _pose(self, in_odom: bool) -> Pose:
        values, covariances = self._values, np.empty((2, 6, 6))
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
        f, lane = self._f, self._memory.primary
        aids = status.aid_statuses(self._memory, self._settings)
        return Status(
            mode=Mode(int(f.output.mode)),
            waiting_for=status.waiting_for(f),
            heading_observable=status.heading_observable(lane),
            aids=aids,
            restarts=int(f.watch.restarts),
            dropped=dict(zip(DROP_REASONS, f.intake.dropped.tolist(), strict=True)),
            defaulted_sigmas=int(f.intake.defaulted_sigmas),
            warnings=self._warnings(),
            learned=status.learned(self._memory, self._settings, aids),
            vehicle=VEHICLES[lane.own["vehicle"].kind],
            last_reset=self.last_reset,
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
        warnings, t, self._reported = self._warnings(), float(self._screen.t), conditions
        for key in [key for key in warnings if key not in self._standing]:
            if key not in self._warned_t or abs(t - self._warned_t[key]) >= _REPEAT_WARNING_S:
                self._warned_t[key] = t
                _log.warning("%s", warnings[key], extra={"key": key, "t": t})
        self._standing = set(warnings)

    def _warnings(self) -> dict[str, str]:
        field = {"mag_model": self._field_warning} if self._field_warning else {}
        return alerts.warnings(self._conditions.tolist(), self._memory.primary, self._heard) | field

    def _look_up_field(self) -> None:
        anchor, t = self._f.output.now.anchor, float(self._f.screen.t)
        lat, lon, height = float(anchor.lat_rad), float(anchor.lon_rad), float(anchor.height_m)
        field_ned_t = self._f.field_ned_t
        self._f.field_place_rad[:] = lat, lon
        if self._settings["mag.field"] is not None:
            field_ned_t[:] = enu_ned(self._settings["mag.field"])
            return
        try:
            date, undated = self._settings["date"], ""
            if date is None and t >= _EARLIEST_CALENDAR_STAMP_S:
                date = datetime.datetime.fromtimestamp(t, datetime.timezone.utc).date().isoformat()
            elif date is None:
                date = magnetic.newest_model_date()
                undated = (
                    f"the stamps give no date, so the magnetic field is that of {date}; set date"
                )
            field_ned_t[:] = magnetic.earth_field_ned_t(lat, lon, min(max(height, -1e3), 1e5), date)
            self._field_warning = undated or magnetic.date_warning(date)
        except NavigationError as error:
            self._field_warning = f"the magnetometer is not used: {error}"
