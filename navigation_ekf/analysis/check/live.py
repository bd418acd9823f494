"""The checks together with the filter's own warnings, so that both name one cause."""

import math
from dataclasses import replace

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level, cures, worst_first
from navigation_ekf.analysis.check.installation import check_installation, first_obstacle
from navigation_ekf.analysis.check.timing import check_clock_offset
from navigation_ekf.analysis.replay.listener import Listener, chunks
from navigation_ekf.conversions.clock_offset import shifted
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.recordings.recording import Recording

_DELAYS = ("gnss.position_delay", "gnss.velocity_delay")
_OF_THE_FIT = (*_DELAYS, "lever_arm", "imu.mounting_yaw")
_OF_IMU_AND_FIXES = (*_OF_THE_FIT, "imu.gyro_unit", "imu.axes", "mag.field")
_MISLEADS = {
    "clocks": _OF_IMU_AND_FIXES,
    "imu_frozen": (*_OF_IMU_AND_FIXES, "imu.clipping"),
    "velocity_frozen": (*_OF_THE_FIT, "gnss.velocity"),
    "mag_frozen": ("mag.field", "mag.disturbances"),
}
"""The filter's warnings that name a cause, with the checks that would take it for another."""
_SAME_FAULT = {
    "gnss.position_delay": "gnss_delay",
    "gnss.clock_offset": "clocks",
    "imu.accel_unit": "accel_unit",
    "imu.gyro_unit": "gyro_unit",
    "imu.clipping": "imu_clips",
    "mag.unit": "mag_unit",
}
"""The checks whose fault the filter detects too, with the key of its warning."""


def check_recording(
    recording: Recording, settings: Settings, heard: Listener | None = None
) -> list[Finding]:
    """`heard` is the filter's run over this recording, if there has been one."""
    samples, findings = recording.samples, []
    if (offset := recording.clock_offset) and offset.is_shown:
        findings = [*check_clock_offset(offset, settings, Level.WARNING)]
        if not findings:  # On the vehicle it is a delay, which the checks are to measure.
            samples = shifted(samples, -offset.seconds, offset.kinds)
    findings += check_installation(samples, settings, in_ros_axes=recording.in_ros_axes)
    heard = heard or _run(samples, settings)
    said, cured = _warnings(heard, samples), heard
    if said and cures(findings):
        cured = _run(samples, settings.updated(cures(findings)))
    lasting = _warnings(cured, samples)
    for index, finding in enumerate(findings):
        if (key := _SAME_FAULT.get(finding.check)) in said:
            findings[index] = _as_one(finding, said.pop(key), cured if key in lasting else None)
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
    advice = " ".join(f.title for f in findings if f.check.startswith("filter."))
    named = [(delay, Level.PASSED) for delay in _DELAYS if delay in advice]
    findings = [_disputed(f) if (f.check, f.level) in named else f for f in findings]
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
    for chunk in chunks(samples):
        listener.run(chunk)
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


def _as_one(finding: Finding, warning: Finding, lasting: Listener | None) -> Finding:
    """One verdict and one cure for a fault of which the filter warns too.

    `lasting` is the filter's run with the checks' cures, if it has warned even so.
    """
    if finding.is_problem:
        return replace(finding, evidence=f"{finding.evidence} The filter warns of it too.")
    if lasting is None:
        reason = "The filter's warning of it goes away with the other findings' lines."
        return replace(finding, evidence=f"{finding.evidence} {reason}")
    if finding.level == Level.UNDECIDED:
        learned, fit = lasting.navigator.status().learned.get(finding.check), finding.measured
        if learned is None:
            return warning
        delay_s = round(float(np.clip(learned.value[0], -1, 1)), 3)
        if not fit or abs(delay_s - fit["delay_s"]) < 2 * fit["sigma_s"]:
            title = f"The filter finds a delay of the GNSS position of {delay_s * 1e3:.0f} ms"
            return replace(warning, title=title, settings={finding.check: delay_s})
    return _disputed(finding)


def _disputed(finding: Finding) -> Finding:
    """What the filter advises to change is not passed."""
    evidence = f"{finding.evidence} Yet the filter warns of it, so the two do not agree."
    title = finding.title.removesuffix(" fits")
    return replace(finding, level=Level.UNDECIDED, title=title, evidence=evidence)


def _in_doubt(finding: Finding, causes: list[Finding]) -> Finding:
    for cause in causes if finding.is_problem else ():
        if finding.check in _MISLEADS[cause.check.removeprefix("filter.")]:
            evidence = f"{finding.evidence} But mend this first. {cause.title}."
            return replace(finding, level=Level.UNDECIDED, evidence=evidence, settings={})
    return finding


def _as_result(warning: Finding, reason: str) -> Finding:
    """Without the filter's own advice, which follows a semicolon and would not help."""
    title = f"As a result, t{warning.title[1:].partition(';')[0]}"
    return replace(warning, title=title, evidence=f"{warning.evidence} {reason}")
