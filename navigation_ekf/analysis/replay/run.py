"""Running the filter over a recording, in chunks, so that its output never piles up."""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from navigation_ekf import __version__
from navigation_ekf.analysis.replay.listener import CHUNK_ROWS, Listener, chunks
from navigation_ekf.conversions.fixes import usable_fixes
from navigation_ekf.conversions.map_frame import MapFrame
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import c_frd_from_urdf
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode, Solution
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import Progress, Recording

_SUMMARY_FORMAT = 1
"""Rises only if a key is taken away or changes its meaning."""
_HEALTH_NOTES = 800  # about one for each pixel of the report's timeline
_STEEPEST_SLOPE_RAD = np.radians(25)
_EARLY_END_S = 2.0
_log = logging.getLogger(__name__)


class Replay:
    """One run of the filter."""

    def __init__(
        self, recording: Recording, settings: Settings, *, with_health: bool = False
    ) -> None:
        recording.require_place(settings["origin"])
        self._recording = recording
        self.navigator = Navigator(settings)
        self.heard = Listener(self.navigator)
        self._with_health, self._early_end = with_health, ""
        self._rows_by_mode = np.zeros(len(Mode), int)
        self._span_t: list[float] = []

    @property
    def warnings(self) -> list[str]:
        """All that the filter has warned of; its status has only what is still wrong."""
        return [*self.heard.messages, *filter(None, [self._early_end])]

    @property
    def map_frame(self) -> MapFrame:
        """Known from the first estimate on."""
        assert self.navigator.origin is not None
        return MapFrame(self.navigator.origin, self.navigator.settings["map_yaw"])

    def solutions(self, progress: Progress) -> Iterator[Solution]:
        """The solution, chunk by chunk. Raises an InputError at the end if it had no estimate."""
        samples = self._recording.samples
        for count, solution in enumerate(map(self._run, chunks(samples)), 1):
            if len(e := solution.estimates):
                self._span_t = (self._span_t[:1] or [float(e.t[0])]) + [float(e.t[-1])]
                self._rows_by_mode += np.bincount(e["mode"].astype(int), minlength=len(Mode))
            yield solution
            progress(count * CHUNK_ROWS / len(samples))
        if not self._span_t:
            raise InputError(f"{self._recording.path}: no solution: {self._why_no_solution()}")
        self._note_an_early_end(self._span_t[1])

    def summary(self) -> dict[str, Any]:
        """What `summary.json` says of the log and of the run, once that is over."""
        recording, status, rows = self._recording, self.navigator.status(), self._rows_by_mode
        aids, origin = status.aids.values(), self.map_frame.origin
        return {
            "format": _SUMMARY_FORMAT,
            "version": __version__,
            "input": str(recording.path),
            "rows": int(rows.sum()),
            "start_t": self._span_t[0],
            "end_t": self._span_t[1],
            "fused": sum(aid.fused for aid in aids),
            "rejected": sum(aid.rejected for aid in aids),
            "resets": status.restarts + sum(aid.resets for aid in aids),
            "dropped": sum(status.dropped.values()),
            "restarts": status.restarts,
            "defaulted_sigmas": status.defaulted_sigmas,
            "aids": {
                name: {"fused": aid.fused, "rejected": aid.rejected, "resets": aid.resets}
                for name, aid in status.aids.items()
            },
            "dropped_by_reason": status.dropped,
            "rows_by_mode": {m.name.lower(): int(rows[m]) for m in Mode if m != Mode.WAITING},
            "sensors": {
                sensor: {"source": source, "samples": recording.count(SENSORS[sensor].kind)}
                for sensor, source in recording.sources.items()
            },
            "origin": [math.degrees(origin[0]), math.degrees(origin[1]), origin[2]],
            "settings": self.navigator.settings.given,
            "vehicle": status.vehicle,
            "learned": {name: learned._asdict() for name, learned in status.learned.items()},
            "notes": recording.notes,
            "warnings": list(dict.fromkeys([*recording.warnings, *self.warnings])),
        }

    def _run(self, chunk: Samples) -> Solution:
        if not self._with_health:
            return self.heard.run(chunk)
        rows, parts = len(self._recording.samples) // _HEALTH_NOTES + 1, []
        for part in chunks(chunk, rows):
            parts.append(self.heard.run(part))
            self.heard.note_health()
        return Solution(*(np.concatenate(p).view(np.recarray) for p in zip(*parts, strict=True)))

    def _note_an_early_end(self, last_t: float) -> None:
        table = self._recording.samples.table
        imu_t = table[table[:, 0] == Kind.IMU, 1]
        # The median of a few, since one stamp may be a stray.
        early_s = np.nanmedian(imu_t[np.isfinite(imu_t)][-3:]) - last_t
        if early_s > _EARLY_END_S:
            status = self.navigator.status()
            cause = f"the filter waits for {status.waiting_for}" if status.waiting_for else ""
            self._early_end = (
                f"the solution ends {early_s:.0f} s before the log does: "
                f"{cause or '; '.join(status.warnings.values()) or 'the IMU data is unusable'}"
            )
            _log.warning("%s", self._early_end)

    def _why_no_solution(self) -> str:
        imu_t = self._recording.samples.of(Kind.IMU)[:, 0]
        fixes = self._recording.samples.of(Kind.POSITION)
        imu_t, fix_t = imu_t[np.isfinite(imu_t)], fixes[usable_fixes(fixes), 0]
        if fix_t.min() > imu_t.max() or fix_t.max() < imu_t.min():
            return (
                f"no usable fix falls within the IMU's time: its stamps run from {imu_t.min():.3f} "
                f"to {imu_t.max():.3f} s, theirs from {fix_t.min():.3f} to {fix_t.max():.3f} s"
            )
        status = self.navigator.status()
        dropped = ", ".join(f"{n} {reason}" for reason, n in status.dropped.items() if n)
        return f"the log ended with the filter waiting for {status.waiting_for}" + (
            f" (samples dropped: {dropped})" if dropped else ""
        )


def leans_over(samples: Samples, settings: Settings) -> bool:
    """Whether the IMU, as configured, is far from upright for most of the log. A quick guess."""
    imu = samples.table[np.flatnonzero(samples.table[:, 0] == Kind.IMU)[::10], 5:8]
    imu = imu[np.isfinite(imu).all(axis=1)]
    if not len(imu):
        return False
    forward, right, down = c_frd_from_urdf(settings["imu.rotation"]) @ np.median(imu, axis=0)
    return bool(np.arctan2(np.hypot(forward, right), -down) > _STEEPEST_SLOPE_RAD)
