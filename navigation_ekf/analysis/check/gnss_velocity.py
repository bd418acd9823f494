"""Whether the receiver's velocity is the derivative of its own fixes."""

from collections.abc import Iterator

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level
from navigation_ekf.analysis.check.log import Log
from navigation_ekf.conversions.strapdown import integral, interpolated
from navigation_ekf.core.samples import Array

_SPAN_S = 4.0
_LEAST_SPEED_M_S = 0.7
_LARGEST_MISFIT = 0.4
_UNITS = {"km/h": 3.6, "knots": 3600 / 1852, "cm/s": 100.0, "mm/s": 1000.0}


def check_gnss_velocity(log: Log) -> Iterator[Finding]:
    """Compare the two over a few seconds at a time, which their delays hardly disturb."""
    if len(log.velocity) < 2 or "velocity" not in log.settings["aids"]:
        return
    t = log.velocity[:: len(log.velocity) // 5000 + 1, 0]
    ends = log.track_ned_m(t - _SPAN_S / 2), log.track_ned_m(t + _SPAN_S / 2)
    by_fixes = (ends[1] - ends[0]) / _SPAN_S
    around = t + np.linspace(-0.5, 0.5, 9)[:, None] * _SPAN_S
    given = integral(interpolated(around, log.velocity[:, 0], log.velocity[:, 1:4]), 1 / 8)[-1]
    # North is real and east imaginary.
    track, velocity = by_fixes[:, :2] @ (1, 1j), given[:, :2] @ (1, 1j)
    scatter_m_s = np.hypot(*_fix_sigma_m(log)[:2]) / _SPAN_S
    moving = np.abs(track) > max(_LEAST_SPEED_M_S, 6 * scatter_m_s)
    if moving.sum() < 10 or np.ptp(t[moving]) < _SPAN_S:
        evidence = "The vehicle does not move fast enough to hold the velocity against the fixes."
        yield Finding("gnss.velocity", Level.UNDECIDED, "The axes of the GNSS velocity", evidence)
        return
    track, velocity = track[moving], velocity[moving]
    misfit = _misfit(track, velocity)
    evidence = f"It differs from the change of the fixes by {misfit:.0%} of the speed (median)."
    if misfit > _LARGEST_MISFIT:
        fault = _horizontal_fault(track, velocity)
    elif _is_upside_down(by_fixes[:, 2], given[:, 2]):
        fault, evidence = "has up and down swapped", "It points down when the fixes climb."
    else:
        yield Finding(
            "gnss.velocity", Level.PASSED, "GNSS velocity agrees with the fixes", evidence
        )
        return
    axes = "east, north and up" if log.in_ros_axes else "north, east and down"
    yield Finding(
        "gnss.velocity",
        Level.FAULT,
        f"The GNSS velocity {fault}",
        f"{evidence} It must be {axes}, in m/s. Until it is, leave it out:",
        log.without("velocity"),
    )


def _fix_sigma_m(log: Log) -> Array:
    """From the fixes' own roughness, since many receivers' sigmas are mostly slow wander."""
    steps = np.diff(log.track_ned_m(log.position[:5000, 0]), 3, axis=0)
    steps = steps[np.isfinite(steps[:, 0])]
    return 1.48 * np.median(np.abs(steps), axis=0) / np.sqrt(20) if len(steps) else np.zeros(3)


def _misfit(track: np.ndarray, velocity: np.ndarray) -> float:
    return float(np.median(np.abs(velocity / track - 1)))


def _horizontal_fault(track: np.ndarray, velocity: np.ndarray) -> str:
    speed_ratio = np.median(np.abs(velocity / track))
    if speed_ratio < 0.02:
        return "stays at zero"
    mended = {
        "has north and east swapped": 1j * velocity.conj(),
        "has the wrong sign on east": velocity.conj(),
        "has the wrong sign on north": -velocity.conj(),
        "points backwards": -velocity,
        **{f"is in {unit}": velocity / size for unit, size in _UNITS.items()},
    }
    fault = min(mended, key=lambda fault: _misfit(track, mended[fault]))
    if _misfit(track, mended[fault]) < _LARGEST_MISFIT / 2:
        return fault
    if abs(speed_ratio - 1) < 0.2:
        return "has the right speed but not the direction, as if in the vehicle's axes"
    return "does not agree with the fixes"


def _is_upside_down(by_fixes: Array, given: Array) -> bool:
    climbing = (np.abs(by_fixes) > 0.3) & (np.abs(given) > 0.3)
    return bool(climbing.sum() > 20 and np.mean(by_fixes[climbing] * given[climbing] < 0) > 0.9)
