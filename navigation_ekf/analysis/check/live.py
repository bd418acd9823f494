"""The checks together with the filter's own warnings, so that both name one cause."""

import math
from dataclasses import replace

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level, cures, worst_first
from navigation_ekf.analysis.check.installation import check_installation, first_obstacle
from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.analysis.replay.run import CHUNK_ROWS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode
from navigation_ekf.core.samples import Kind, Samples

_OF_THE_FIT = ("gnss.position_delay", "gnss.velocity_delay", "lever_arm", "imu.mounting_yaw")
_OF_IMU_AND_FIXES = (*_OF_THE_FIT, "imu.gyro_unit", "imu.axes", "mag.field")
_MISLEADS = {
    "clocks": _OF_IMU_AND_FIXES,
    "imu_frozen": (*_OF_IMU_AND_FIXES, "imu.clipping"),
    "velocity_frozen": (*_OF_THE_FIT, "gnss.velocity"),
    "mag_frozen": ("mag.field", "mag.disturbances"),
}
"""The filter's warnings that name a cause, with the checks that would take it for another."""


def check_with_filter(
    samples: Samples, settings: Settings, heard: Listener | None = None
) -> list[Finding]:
    """`heard` is the filter's run over these samples, if there has been one."""
    findings = check_installation(samples, settings)
    heard = heard or _run(samples, settings)
    said = lasting = _warnings(heard, samples)
    if said and cures(findings):
        lasting = _warnings(_run(samples, settings.updated(cures(findings))), samples)
    # A cause that outlasts the checks' cures is not of their making, and may have misled them.
    causes = [said[key] for key in said if key in lasting and key in _MISLEADS]
    findings = [_in_doubt(finding, causes) for finding in findings]
    obstacle = first_obstacle(findings)
    for key, warning in said.items():
        if key not in lasting:
            findings.append(_as_result(warning, "It goes away with the other findings' lines."))
        elif obstacle and warning not in causes:
            findings.append(_as_result(warning, f"Mend this first: {obstacle.title}."))
        elif causes and key == "diverged":
            findings.append(_as_result(warning, f"Mend this first. {causes[0].title}."))
        else:
            findings.append(warning)
    if settings["vehicle"] == "auto":
        findings.append(_vehicle(heard.navigator.status().vehicle))
    return worst_first(findings)


def _vehicle(kind: str) -> Finding:
    if kind in ("any", "auto"):
        evidence = "No kind's motion constraint is in use at the end of the log."
        return Finding("vehicle", Level.UNDECIDED, "The kind of vehicle", evidence)
    return Finding(
        "vehicle",
        Level.PASSED,
        f"The filter finds the vehicle to be of the kind {kind}",
        f"With `vehicle: {kind}` its motion constraint is tried from the start.",
        measured={"kind": kind},
    )


def _run(samples: Samples, settings: Settings) -> Listener:
    listener = Listener(Navigator(settings), quiet=True)
    with listener.listening():
        for start in range(0, len(samples), CHUNK_ROWS):
            listener.navigator.run(samples[start : start + CHUNK_ROWS])
    return listener


def _warnings(heard: Listener, samples: Samples) -> dict[str, Finding]:
    status, found = heard.navigator.status(), {}
    imu_t = samples.table[samples.table[:, 0] == Kind.IMU, 1]
    start_t = next(filter(np.isfinite, imu_t), math.nan)
    for key, (text, first_t, times) in heard.raised.items():
        when = f" about {first_t - start_t:.0f} s into the log" if first_t >= start_t else ""
        found[key] = Finding(
            f"filter.{key}",
            Level.WARNING,
            f"The filter says: {text}",
            f"It warned of this{when}{f', and {times} times in all' * (times > 1)}."
            + " It still does at the end." * (key in status.warnings),
            measured={"times": times} | ({"first_t": first_t} if when else {}),
        )
    if status.mode == Mode.WAITING:
        title, evidence = f"The filter waits for {status.waiting_for}", "It ends with no output."
        found["waiting"] = Finding("filter.waiting", Level.FAULT, title, evidence)
    return found


def _in_doubt(finding: Finding, causes: list[Finding]) -> Finding:
    for cause in causes if finding.is_problem else ():
        if finding.check in _MISLEADS[cause.check.removeprefix("filter.")]:
            evidence = f"{finding.evidence} But mend this first. {cause.title}."
            return replace(finding, level=Level.UNDECIDED, evidence=evidence, settings={})
    return finding


def _as_result(warning: Finding, reason: str) -> Finding:
    title = f"As a result, t{warning.title[1:]}"
    return replace(warning, title=title, evidence=f"{warning.evidence} {reason}")
