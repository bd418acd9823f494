"""`navigation-ekf check`: what a recording shows to be wrong with the installation."""

import argparse
import json
from typing import Any

from navigation_ekf.analysis.check import Finding, cures, verdict
from navigation_ekf.analysis.check.live import check_recording
from navigation_ekf.cli.options import load_input
from navigation_ekf.core.samples import Kind
from navigation_ekf.files import refuse_to_overwrite
from navigation_ekf.parameters.merging import ParameterFile
from navigation_ekf.parameters.writing import parameter_file


def run(args: argparse.Namespace) -> int:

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
    parts = [*map(str, findings), "", verdict(findings)]
    if settings := cures(findings):
        parts += ["All the lines to paste:", "", parameter_file(settings).rstrip()]
    return "\n".join(parts)


def _as_json(findings: list[Finding]) -> dict[str, Any]:
    groups: dict[str, Any] = {"findings": [], "undecided": [], "passed": []}
    for finding in findings:
        entry = vars(finding) | {"lines": finding.lines}
        groups["findings" if finding.is_problem else finding.level.value].append(entry)
    return groups | {"settings": cures(findings)}
