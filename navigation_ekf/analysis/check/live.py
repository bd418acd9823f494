"""The checks together with the filter's own warnings, so that both name one cause."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level, cures, worst_first
from navigation_ekf.analysis.check.installation import check_installation
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Mode
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.recordings.listener import Listener
from navigation_ekf.recordings.replay import CHUNK_ROWS


def check_with_filter(
    samples: Samples, settings: Settings, heard: Listener | None = None
) -> list[Finding]:
    """`heard` is the filter's run over these samples, if there has been one."""
    findings = check_installation(samples, settings)
    heard = heard or _run(samples, settings)
    said = list(_warnings(heard, samples))
    if said and cures(findings):
        cured = _run(samples, settings.updated(cures(findings)))
        remaining = {finding.check for finding in _warnings(cured, samples)}
        said = [f if f.check in remaining else _cured(f) for f in said]
    return worst_first([*findings, *said])


def _run(samples: Samples, settings: Settings) -> Listener:
    listener = Listener(Navigator(settings), quiet=True)
    with listener.listening():
        for start in range(0, len(samples), CHUNK_ROWS):
            listener.navigator.run(samples[start : start + CHUNK_ROWS])
    return listener


def _warnings(heard: Listener, samples: Samples) -> Iterator[Finding]:
    status = heard.navigator.status()
    imu_t = samples.table[samples.table[:, 0] == Kind.IMU, 1]
    start_t = next(filter(np.isfinite, imu_t), math.nan)
    for key, (text, first_t, times) in heard.raised.items():
        when = f" about {first_t - start_t:.0f} s into the log" if first_t >= start_t else ""
        yield Finding(
            f"filter.{key}",
            Level.WARNING,
            f"The filter says: {text}",
            f"It warned of this{when}{f', and {times} times in all' * (times > 1)}."
            + " It still does at the end." * (key in status.warnings),
            measured={"times": times} | ({"first_t": first_t} if when else {}),
        )
    if status.mode == Mode.WAITING:
        title = f"The filter waits for {status.waiting_for}"
        yield Finding("filter.waiting", Level.FAULT, title, "It has no output at the log's end.")


def _cured(finding: Finding) -> Finding:
    evidence = f"{finding.evidence} With the lines of the other findings, this goes away."
    return dataclasses.replace(finding, evidence=evidence)
