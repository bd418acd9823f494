"""`navigation-ekf check`: what a recording shows to be wrong with the installation."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from navigation_ekf.cli.options import add_force_argument, add_input_arguments, load_input

if TYPE_CHECKING:
    from navigation_ekf.analysis.check import Finding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="a parameter file to write, or to merge into"
    )
    add_force_argument(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def run(args: argparse.Namespace) -> int:
    from navigation_ekf.analysis.check import cures
    from navigation_ekf.analysis.check.live import check_recording
    from navigation_ekf.core.samples import Kind
    from navigation_ekf.files import refuse_to_overwrite
    from navigation_ekf.parameters.merging import ParameterFile

    out = args.out and ParameterFile(args.out, args.node, force=args.force)
    recording, settings = load_input(args)
    recording.require(Kind.IMU, Kind.POSITION)
    if out:
        refuse_to_overwrite([args.out], [*args.inputs, *recording.files])
    findings = check_recording(recording, settings)
    if out:
        titles = [f"{f.title}." for f in findings if f.is_problem and f.settings]
        source = f"From `navigation-ekf check` of {args.inputs[0].resolve().name}."
        out.save(cures(findings), [source, *titles])
    print(json.dumps(_as_json(findings), indent=2) if args.json else _as_text(findings))
    return 0


def _as_text(findings: list[Finding]) -> str:
    from navigation_ekf.analysis.check import cures, verdict
    from navigation_ekf.parameters.writing import parameter_file

    parts = [*map(str, findings), "", verdict(findings)]
    if settings := cures(findings):
        parts += ["All the lines to paste:", "", parameter_file(settings).rstrip()]
    return "\n".join(parts)


def _as_json(findings: list[Finding]) -> dict[str, Any]:
    from navigation_ekf.analysis.check import cures

    groups: dict[str, Any] = {"findings": [], "undecided": [], "passed": []}
    for finding in findings:
        entry = vars(finding) | {"lines": finding.lines}
        groups["findings" if finding.is_problem else finding.level.value].append(entry)
    return groups | {"settings": cures(findings)}
