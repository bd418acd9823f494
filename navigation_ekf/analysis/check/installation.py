"""The order of the checks. Each goes on with the cures of those before it in place."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from navigation_ekf.analysis.check.antenna import check_delays, check_lever_arm
from navigation_ekf.analysis.check.findings import Finding, Level, cures, worst_first
from navigation_ekf.analysis.check.gnss_velocity import check_gnss_velocity
from navigation_ekf.analysis.check.imu_axes import check_accel_unit, check_gyro
from navigation_ekf.analysis.check.log import Log
from navigation_ekf.analysis.check.magnetometer import check_mag_field, check_mag_unit
from navigation_ekf.analysis.check.motion import Motion, fit_motion
from navigation_ekf.analysis.check.mounting import check_forward, check_tailsitter, check_up
from navigation_ekf.analysis.check.timing import check_clock_offset, check_coverage, check_stamps
from navigation_ekf.analysis.check.vibration import check_clipping, check_vibration
from navigation_ekf.conversions.clock_offset import find_offset
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Samples

_FEWEST_BLOCKS = 4
# With these at fault, and no setting to cure it, IMU and GNSS cannot be held against each other.
_FUNDAMENTAL = (
    "imu.clock",
    "gnss.clock",
    "gnss.clock_offset",
    "imu.accel_unit",
    "imu.gyro_unit",
    "imu.axes",
)


def check_installation(
    samples: Samples, settings: Mapping[str, Any] | None = None, *, in_ros_axes: bool = True
) -> list[Finding]:
    """The verdict of every check, the worst first. `Finding.is_problem` picks what is wrong.

    `in_ros_axes` says in which axes the user knows the samples, and so how they are quoted.
    """
    findings = list(check_stamps(samples))
    log = Log(samples, Settings(settings), in_ros_axes)
    if not len(log.imu):
        return [Finding("imu.values", Level.FAULT, "No usable IMU data", "All checks need it.")]
    inspection = _Inspection(log, findings)
    inspection.run(samples)
    return worst_first(inspection.findings)


def first_obstacle(findings: Iterable[Finding]) -> Finding | None:
    """A fault that makes all else go wrong, and that no setting cures."""
    faults = (f for f in findings if f.level == Level.FAULT and not f.settings)
    return next((fault for fault in faults if fault.check in _FUNDAMENTAL), None)


class _Inspection:
    def __init__(self, log: Log, findings: list[Finding]) -> None:
        self.findings = findings
        self._log = log

    def run(self, samples: Samples) -> None:
        self._add(check_coverage(self._log, self.findings))
        if len(self._log.blocks) < _FEWEST_BLOCKS:
            self._give_up("Units, mounting, delays and vibration", "The log is too short.")
            return
        self._add(check_accel_unit(self._log))
        self._add(check_gnss_velocity(self._log))
        if not first_obstacle(self.findings):
            offset = find_offset(samples, self._log.settings)
            self._add(check_clock_offset(offset, self._log.settings, Level.FAULT))
        if not first_obstacle(self.findings):
            self._add([check_gyro(self._log)])
        self._add(check_mag_unit(self._log))
        if obstacle := first_obstacle(self.findings):
            title = "Mounting, delays, lever arm, magnetic field and vibration"
            self._give_up(title, f"Mend this first: {obstacle.title}.")
            return
        motion = self._check_mounting()
        self._add(check_delays(self._log, motion))
        self._add([check_lever_arm(self._log, motion)])
        self._add(check_mag_field(self._log, motion))
        self._add(check_vibration(self._log))
        self._add(check_clipping(self._log))

    def _check_mounting(self) -> Motion | None:
        """Give the motion in the axes of the body, as these checks find it."""
        if tailsitter := check_tailsitter(self._log):
            self._add([tailsitter])
            return fit_motion(self._log)
        up = check_up(self._log)
        level_log = self._log.configured(up.settings)
        motion = fit_motion(level_log)
        forward = check_forward(level_log, motion, yaw_is_a_guess=up.is_problem)
        if up.is_problem and forward.is_problem:
            # One line to paste, not two that contradict each other.
            evidence = f"{up.evidence} Set upright: {forward.evidence}"
            self._add([dataclasses.replace(up, evidence=evidence, settings=forward.settings)])
        else:
            self._add([up, forward])
        return fit_motion(self._log) if forward.is_problem else motion

    def _add(self, findings: Iterable[Finding]) -> None:
        findings = list(findings)
        self.findings += findings
        self._log = self._log.configured(cures(findings))

    def _give_up(self, title: str, reason: str) -> None:
        self.findings.append(Finding("installation", Level.UNDECIDED, title, reason))
