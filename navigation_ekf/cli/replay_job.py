"""The steps of one `navigation-ekf replay`, each of which writes its files into a folder."""

from __future__ import annotations

import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from navigation_ekf.analysis.replay.listener import CHUNK_ROWS
from navigation_ekf.analysis.replay.outages import Drift, Outages
from navigation_ekf.analysis.replay.run import Replay, leans_over
from navigation_ekf.cli.terminal import progress_bar
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.results import Records
from navigation_ekf.recordings.outputs import folder as files
from navigation_ekf.recordings.recording import Recording, Track

if TYPE_CHECKING:
    from navigation_ekf.analysis.check import Finding
    from navigation_ekf.analysis.replay.comparison import Compared, Comparison
    from navigation_ekf.analysis.report import Report

_log = logging.getLogger(__name__)


class Job:
    """Call `filter`, perhaps `smooth`, then `finish`. What is not asked for is not imported."""

    def __init__(
        self, recording: Recording, settings: Settings, args: Namespace, other: Track | None
    ) -> None:
        self._recording, self._settings, self._args = recording, settings, args
        self._other, self._outages = other, None
        if args.outages:
            from navigation_ekf.analysis.replay.other_track import truth_beside

            truth = truth_beside(recording)
            self._outages = Outages(recording.samples, settings, args.outages, truth)
        self._replay = Replay(recording, settings, with_health=not args.no_report)
        self._title = recording.path.resolve().name
        self._smoothed: Records | None = None
        self._report: Report | None = None
        self.summary: dict[str, Any] = {}
        self.findings: list[Finding] = []
        self.compared: dict[str, Compared] = {}
        """By the stem of the file that was compared."""
        self.drift: Drift | None = None
        if not args.no_report:
            from navigation_ekf.analysis import report

            notes = (*recording.warnings, *recording.notes)
            self._report = report.Report(self._title, recording, settings, notes)

    def filter(self, folder: Path) -> None:
        replay, comparison = self._replay, self._comparison()
        with (
            files.solution_files(folder, files.SOLUTION, self._args.export, self._title) as write,
            progress_bar("filtering") as progress,
        ):
            for solution in replay.solutions(progress):
                if self._report:
                    self._report.add(solution)
                if len(solution.estimates):
                    write(solution.estimates, replay.map_frame)
                    if comparison:
                        comparison.add(solution.estimates)
        self.summary = replay.summary()
        self._conclude(comparison, files.SOLUTION, "comparison")
        self._write_summary(folder)

    def smooth(self, folder: Path) -> None:
        from navigation_ekf.core.smoother import smooth

        comparison = self._comparison()
        with (
            files.solution_files(folder, files.SMOOTHED, self._args.export, self._title) as write,
            progress_bar("smoothing"),
        ):
            estimates = smooth(self._recording.samples, self._settings)
            for start in range(0, len(estimates), CHUNK_ROWS):
                chunk = estimates[start : start + CHUNK_ROWS].view(np.recarray)
                write(chunk, self._replay.map_frame)
                if comparison:
                    comparison.add(chunk)
        self._conclude(comparison, files.SMOOTHED, "smoothed_comparison")
        if self._report:
            self._report.history.add_smoothed(estimates)
        self._smoothed = estimates

    def finish(self, folder: Path) -> None:
        samples = self._recording.samples
        if "bag" in self._args.export:
            from navigation_ekf.recordings.outputs.bag import write_bag

            with progress_bar("writing the bag") as progress:
                write_bag(folder / files.BAG, samples, self._settings, progress, self._smoothed)
        self._smoothed = None
        if self._outages:
            with progress_bar("withholding GNSS") as progress:
                self.drift = self._outages.drift(progress)
            self.summary["outages"] = self.drift.figures()
        if self._report:
            with progress_bar("checking the installation"):
                page = self._report.html(self._replay.heard, self.compared, self.drift)
            (folder / files.REPORT).write_text(page, "utf-8", errors="replace")
            self.findings = self._report.findings
        elif leans_over(samples, self._settings):
            from navigation_ekf.analysis.check import check_installation

            found = check_installation(
                samples, self._settings, in_ros_axes=self._recording.in_ros_axes
            )
            self.findings = [finding for finding in found if finding.check == "imu.mounting"]
        # The filter runs well on any mounting, so nothing else tells that the attitude is wrong.
        for finding in self.findings:
            if finding.check == "imu.mounting" and finding.is_problem:
                cure = f"; set {' and '.join(finding.lines)}" * bool(finding.settings)
                self.summary["warnings"].append(finding.title + cure)
                _log.warning("%s", finding.title + cure)
        self._write_summary(folder)

    def _comparison(self) -> Comparison | None:
        if self._other is None:
            return None
        from navigation_ekf.analysis.replay.comparison import Comparison

        return Comparison(self._other)

    def _conclude(self, comparison: Comparison | None, stem: str, key: str) -> None:
        if comparison:
            self.compared[stem] = comparison.result(self._replay.map_frame)
            self.summary[key] = self.compared[stem].figures()

    def _write_summary(self, folder: Path) -> None:
        # Strict JSON has no NaN: that becomes null.
        finite = json.loads(json.dumps(self.summary), parse_constant=lambda _: None)
        (folder / files.SUMMARY).write_text(json.dumps(finite, indent=2) + "\n", encoding="utf-8")
