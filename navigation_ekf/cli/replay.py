"""`navigation-ekf replay`: the filter on a recording, with its solution, summary and report."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from navigation_ekf.cli.options import add_force_argument, add_input_arguments, load_input
from navigation_ekf.cli.terminal import progress_bar
from navigation_ekf.text import printable

if TYPE_CHECKING:
    from navigation_ekf.analysis.check import Finding
    from navigation_ekf.core.configuration import Settings
    from navigation_ekf.core.samples import Vector
    from navigation_ekf.recordings import Recording

EXPORTS = ("tum", "geojson", "kml", "bag")

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="the folder for the results"
    )
    add_input_arguments(parser)
    parser.add_argument(
        "--smooth", action="store_true", help="also write smoothed.csv, from a backward pass"
    )
    parser.add_argument(
        "--export",
        metavar="FORMATS",
        type=_formats,
        action="extend",
        default=[],
        help=f"also write any of {','.join(EXPORTS)}",
    )
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    add_force_argument(parser)


def run(args: argparse.Namespace) -> int:
    from navigation_ekf.files import refuse_to_overwrite, staged

    # Reading comes before the filter is imported, so that their needs of memory do not add up.
    recording, settings = load_input(args)
    from navigation_ekf.recordings.outputs.folder import file_names, left_over, refuse_foreign_files

    names = file_names(args.export, smooth=args.smooth, report=not args.no_report)
    refuse_to_overwrite([args.out / name for name in names], [*recording.files, *args.config])
    if not args.force:
        refuse_foreign_files(args.out, names)
    with staged(args.out) as folder:
        summary, findings = _write_all(folder, recording, settings, args)
    if stale := left_over(args.out, names):
        _log.warning("%s still has files of an earlier run: %s", args.out, ", ".join(stale))
    _print_summary(summary)
    _print_findings(findings)
    print(printable(f"written to {args.out}: {', '.join(names)}"))
    return 0


def _write_all(
    folder: Path, recording: Recording, settings: Settings, args: argparse.Namespace
) -> tuple[dict[str, Any], list[Finding]]:
    """Write each file that was asked for. Returns the summary, and the report's findings."""
    from navigation_ekf.analysis.replay.run import Replay
    from navigation_ekf.recordings.outputs import folder as files
    from navigation_ekf.recordings.outputs.summary import Summary, to_json

    replay, summary = Replay(recording, settings), Summary(recording, settings)
    title, report = recording.path.resolve().name, None
    if not args.no_report:
        from navigation_ekf.analysis.report import Report

        notes = (*recording.warnings, *recording.notes)
        report = Report(title, recording.samples, settings, notes)
    with (
        files.solution_files(folder, files.SOLUTION, args.export, title) as write,
        progress_bar("filtering") as progress,
    ):
        for solution in replay.solutions(progress):
            if report:
                report.add(solution)
            if len(solution.estimates):
                write(solution.estimates, replay.origin)
                summary.add(solution.estimates)
    status = replay.navigator.status()
    content = summary.content(status, replay.origin, replay.warnings)
    (folder / files.SUMMARY).write_text(to_json(content), encoding="utf-8")
    if args.smooth:
        _write_smoothed(folder, recording, settings, args.export, title, replay.origin)
    if "bag" in args.export:
        from navigation_ekf.recordings.outputs.bag import write_bag

        with progress_bar("writing the bag") as progress:
            write_bag(folder / files.BAG, recording.samples, settings, progress)
    if not report:
        return content, []
    with progress_bar("checking the installation"):
        page = report.html(replay.heard)
        (folder / files.REPORT).write_text(page, "utf-8", errors="replace")
    return content, report.findings


def _write_smoothed(
    folder: Path,
    recording: Recording,
    settings: Settings,
    exports: list[str],
    title: str,
    origin: Vector,
) -> None:
    import numpy as np

    from navigation_ekf.analysis.replay.run import CHUNK_ROWS
    from navigation_ekf.core.smoother import smooth
    from navigation_ekf.recordings.outputs.folder import SMOOTHED, solution_files

    with progress_bar("smoothing"), solution_files(folder, SMOOTHED, exports, title) as write:
        estimates = smooth(recording.samples, settings)
        for start in range(0, len(estimates), CHUNK_ROWS):
            write(estimates[start : start + CHUNK_ROWS].view(np.recarray), origin)


def _print_summary(summary: dict[str, Any]) -> None:
    rows = summary["rows"]
    modes = ", ".join(
        f"{100 * count / rows:.1f} % {mode.replace('_', ' ')}"
        for mode, count in summary["rows_by_mode"].items()
        if count
    )
    print(f"{rows} rows from t = {summary['start_t']:.2f} to {summary['end_t']:.2f} s: {modes}")
    print(f"{'aid':12}{'fused':>9}{'rejected':>10}{'resets':>8}")
    for name, counts in summary["aids"].items():
        if any(counts.values()):
            print(f"{name:12}{counts['fused']:9}{counts['rejected']:10}{counts['resets']:8}")
    print(f"{summary['dropped']} samples dropped, {summary['restarts']} restarts")


def _print_findings(findings: list[Finding]) -> None:
    if findings:
        from navigation_ekf.analysis.check import verdict

        print(f"installation: {verdict(findings)}")
    for finding in (finding for finding in findings if finding.is_problem):
        cure = f" ({'; '.join(finding.lines)})" if finding.settings else ""
        print(printable(f"  {finding.level.value}: {finding.title}{cure}"))


def _formats(text: str) -> list[str]:
    formats = [word.strip().lower() for word in text.split(",")]
    if not set(formats) <= set(EXPORTS):
        raise argparse.ArgumentTypeError(f"expected any of {','.join(EXPORTS)}, not {text!r}")
    return formats
