"""`navigation-ekf replay`: the filter on a recording, with its solution, summary and report."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from navigation_ekf.cli.options import load_input, load_settings
from navigation_ekf.cli.terminal import progress_bar
from navigation_ekf.conversions.idle_settings import Input, idle_notes
from navigation_ekf.core.configuration import Settings
from navigation_ekf.errors import InputError, NavigationError
from navigation_ekf.files import refuse_to_overwrite, staged
from navigation_ekf.recordings.outputs import folder as files
from navigation_ekf.recordings.recording import Recording, Track
from navigation_ekf.text import printable

if TYPE_CHECKING:
    from navigation_ekf.analysis.check import Finding


_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    names = files.file_names(args.export, smooth=args.smooth, report=not args.no_report)
    if not args.force:
        files.refuse_foreign_files(args.out, names)
    # Reading comes before the filter is imported, so that their needs of memory do not add up.
    recording, settings = _load(args)
    other, other_files = _other_track(args, recording, settings)
    inputs = [*recording.files, *args.config, *other_files]
    refuse_to_overwrite([args.out / name for name in names], inputs)
    from navigation_ekf.cli.replay_job import Job

    job, failure = Job(recording, settings, args, other), ""
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(staged(args.out))
        job.filter(folder)
        if args.smooth:
            # Smoothing takes the most memory, and the system may kill the process for it.
            stack.close()
            failure = _cause_of_failure(job.smooth, args.out)
            folder = stack.enter_context(staged(args.out))
        job.finish(folder)

    names = [name for name in names if not (failure and name.startswith(files.SMOOTHED))]
    if stale := list(files.left_over(args.out, names)):
        _log.warning("%s still has files of an earlier run: %s", args.out, ", ".join(stale))
    _print_summary(job.summary)
    for stem, compared in job.compared.items():
        print(printable(f"{stem}: {compared}"))
    if job.drift:
        print(f"outages: {job.drift}")
    if not args.no_report:
        _print_findings(job.findings)
    print(printable(f"written to {args.out}: {', '.join(names)}"))
    if failure:
        raise InputError(f"--smooth failed: {failure}; the forward solution is in {args.out}")
    return 0


def _load(args: argparse.Namespace) -> tuple[Recording, Settings]:
    """The log, with notes on those of the user's settings that have no effect on it."""
    given = load_settings(args)
    recording, settings = load_input(args, given)
    recording.require_place(settings["origin"])
    if not given.given:
        return recording, settings
    is_messages, writes_bag = recording.in_ros_axes, "bag" in args.export
    source = Input.of_samples(recording.samples, is_messages=is_messages, writes_bag=writes_bag)
    names = [n for n in given.given if not (n == "gnss.geoid_height" and recording.adds_geoid)]
    notes = idle_notes(names, settings, source)
    for note in notes:
        _log.info("%s", note)
    return dataclasses.replace(recording, notes=(*recording.notes, *notes)), settings


def _other_track(
    args: argparse.Namespace, recording: Recording, settings: Settings
) -> tuple[Track | None, list[Path]]:
    """The track to compare with, and the file that it is from."""
    if not args.compare:
        own = recording.own_estimate
        return own if own and len(own.positions) + len(own.attitudes) else None, []
    from navigation_ekf.analysis.replay import other_track

    if path := other_track.find_file(args.compare, recording):
        track = other_track.read_file(path)
    else:
        with progress_bar(f"reading {printable(args.compare)}"):
            track = other_track.read_topic(args.compare, args.inputs, recording, settings)
        if args.compare.strip("/") in (source.strip("/") for source in recording.sources.values()):
            _log.warning("%s is an input of the filter too, and no independent check", args.compare)
    other_track.require_overlap(track, recording)
    return track, [path] if path else []


def _cause_of_failure(write: Callable[[Path], None], out: Path) -> str:
    """Empty if the files were written."""
    try:
        with staged(out) as folder:
            write(folder)
    except MemoryError:
        return "out of memory"
    except (NavigationError, ArithmeticError, ValueError) as error:
        return str(error)
    return ""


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
