"""Running the filter over a recording, in chunks, so that its output never piles up."""

import logging
from collections.abc import Iterator

import numpy as np

from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import c_frd_from_urdf
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Solution
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.outputs.map_frame import MapFrame
from navigation_ekf.recordings.recording import Progress, Recording, usable_fixes

CHUNK_ROWS = 16384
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
        samples, last_t = self._recording.samples, None
        for start in range(0, len(samples), CHUNK_ROWS):
            with self.heard.listening():
                solution = self._run(samples[start : start + CHUNK_ROWS])
            last_t = solution.estimates["t"][-1] if len(solution.estimates) else last_t
            yield solution
            progress((start + CHUNK_ROWS) / len(samples))
        if last_t is None:
            raise InputError(f"{self._recording.path}: no solution: {self._why_no_solution()}")
        self._note_an_early_end(last_t)

    def _run(self, chunk: Samples) -> Solution:
        if not self._with_health:
            return self.navigator.run(chunk)
        rows, parts = len(self._recording.samples) // _HEALTH_NOTES + 1, []
        for start in range(0, len(chunk), rows):
            parts.append(self.navigator.run(chunk[start : start + rows]))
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
