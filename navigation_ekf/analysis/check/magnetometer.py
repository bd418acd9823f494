"""The magnetometer against the Earth's field: unit, mounting, iron and disturbances."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level, rounded, triple
from navigation_ekf.analysis.check.log import SIGNED_PERMUTATIONS, Log
from navigation_ekf.analysis.check.motion import Motion
from navigation_ekf.analysis.check.stretches import STEP_S
from navigation_ekf.calibration.local_field import local_field_ned_t
from navigation_ekf.calibration.mounting import angle_between_rad, urdf_rpy
from navigation_ekf.calibration.units import MAG_UNITS, TYPICAL_FIELD_T, median_length, nearest_unit
from navigation_ekf.conversions.strapdown import interpolated
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Array

_MICRO = 1e6
_EARTH_RANGE_T = (22e-6, 67e-6)
# These three are shares of the field's strength.
_LARGEST_MISFIT = 0.07
_LARGEST_STRENGTH_ERROR = 0.1
_DISTURBED = 0.2
_LARGEST_DIP_ERROR_RAD = np.radians(8)
_CALIBRATE = "`navigation-ekf calibrate mag`"


def check_mag_unit(log: Log) -> Iterator[Finding]:
    if not len(log.mag) or not _switch_off(log):
        return
    length, configured = median_length(log.mag[:, 1:]), log.settings["mag.unit"]
    if length == 0 or (len(log.mag) > 20 and _is_stuck(log)):
        evidence = f"All {len(log.mag)} samples, or most, have the same value. Leave it out:"
        yield Finding(
            "mag.values", Level.FAULT, "The magnetometer is stuck", evidence, _switch_off(log)
        )
        return
    unit = nearest_unit(length, TYPICAL_FIELD_T, MAG_UNITS)
    evidence = (
        f"The median length of its samples is {length:.3g}; the Earth's field is about 5e-05 T."
    )
    if unit == configured or 0.3 < median_length(log.field(log.mag)) / TYPICAL_FIELD_T < 3:
        yield Finding("mag.unit", Level.PASSED, f"The magnetometer is in {configured}", evidence)
        return
    evidence += f" Read as {unit}, that is {length * MAG_UNITS[unit] * _MICRO:.3g} µT."
    title = f"The magnetometer is not in {'tesla' if configured == 'T' else configured}"
    yield Finding(
        "mag.unit", Level.FAULT, f"{title}, probably in {unit}", evidence, {"mag.unit": unit}
    )


def check_mag_field(log: Log, motion: Motion | None) -> Iterator[Finding]:
    """With the attitude from `motion` all three axes are checked; without, strength and dip."""
    if not len(log.mag) or not _switch_off(log):
        return
    earth_ned_t = local_field_ned_t(log.settings, log.position)
    if motion and earth_ned_t is not None and len(rows := _rows_during(log, motion)) >= 30:
        expected = earth_ned_t @ interpolated(rows[:, 0], motion.t, motion.c_ned_frd)
        finding = _against_attitude(log, rows, expected)
    else:
        finding = _against_gravity(log, earth_ned_t)
        evidence = "It shows only once manoeuvres with GNSS give the heading."
        yield Finding("mag.mounting", Level.UNDECIDED, "Which way the magnetometer faces", evidence)
    yield finding
    if not finding.is_problem or set(finding.settings) - {"aids"}:
        yield from _disturbances(log.configured(finding.settings))


def _switch_off(log: Log) -> dict[str, list[str]]:
    """The setting that leaves the magnetometer out; empty if it is not in use."""
    return log.without("mag", "euler") if {"mag", "euler"} & set(log.settings["aids"]) else {}


def _is_stuck(log: Log) -> bool:
    same = (log.mag[1:, 1:] == log.mag[:-1, 1:]).all(axis=1)
    turned_rad = np.ptp(np.cumsum(log.gyro(log.blocks), axis=0), axis=0).max() * 0.5
    return bool(same.mean() > 0.995 and turned_rad > 0.5)


def _rows_during(log: Log, motion: Motion) -> Array:
    after = np.clip(np.searchsorted(motion.t, log.mag[:, 0]), 1, len(motion.t) - 1)
    before_t, after_t, t = motion.t[after - 1], motion.t[after], log.mag[:, 0]
    rows = log.mag[(before_t <= t) & (t <= after_t) & (after_t - before_t < 2 * STEP_S)]
    return rows[:: len(rows) // 3000 + 1]


def _against_attitude(log: Log, rows: Array, expected: Array) -> Finding:
    field, strength_t = log.field(rows), median_length(expected)
    misfit_t, limit_t = median_length(field - expected), _LARGEST_MISFIT * strength_t
    evidence = (
        f"In manoeuvres it is {misfit_t * _MICRO:.1f} µT (median) from the Earth's field of "
        f"{strength_t * _MICRO:.1f} µT."
    )
    measured = {"misfit_t": misfit_t}
    if misfit_t < limit_t:
        title = "The magnetometer agrees with the Earth's field"
        return Finding("mag.field", Level.PASSED, title, evidence, measured=measured)
    for title, settings in _cures(log, rows, expected, limit_t):
        left_t = median_length(log.configured(settings).field(rows) - expected)
        if left_t < 0.9 * limit_t:
            evidence += f" With these lines {left_t * _MICRO:.1f} µT is left."
            if "mag.hard_iron" in settings:
                evidence += f" They suit this log's attitudes; {_CALIBRATE} covers all."
            level = Level.FAULT if misfit_t > 3 * limit_t else Level.WARNING
            return Finding("mag.field", level, title, evidence, settings, measured)
    evidence += (
        " No mounting or calibration explains that. Move it away from motors, power cables and "
        "steel; until then leave it out:"
    )
    title = "The magnetometer is disturbed"
    return Finding("mag.field", Level.WARNING, title, evidence, _switch_off(log), measured)


def _cures(
    log: Log, rows: Array, expected: Array, limit_t: float
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Explanations with their settings, the simplest first."""
    sensed, wanted = log.field(rows) @ log.c_body_mag, expected @ log.c_body_mag
    errors = np.einsum("hij,nj->hni", SIGNED_PERMUTATIONS, sensed) - wanted
    offsets = np.median(errors, axis=1)
    # On level ground an offset can stand in for a turned z axis, so the smaller one is preferred.
    costs = np.median(np.linalg.norm(errors - offsets[:, None], axis=2), axis=1)
    costs += 0.05 * np.linalg.norm(offsets, axis=1)
    best = int(np.argmin(costs)) if costs.min() < 0.7 * costs[0] else 0
    axes, offset = SIGNED_PERMUTATIONS[best], offsets[best] @ SIGNED_PERMUTATIONS[best]
    if best == 0:
        yield (
            f"The magnetometer has hard iron of {triple(flip(offset) * _MICRO, 1)} µT",
            _iron(log, offset),
        )
    else:
        title = f"The magnetometer's (x, y, z) should be its {log.axes_in_words(axes)}"
        if np.linalg.det(axes) > 0:
            turn = {"mag.rotation": urdf_rpy(log.c_body_mag @ axes)}
        else:
            turn = {"mag.soft_iron": _iron(log, offset, axes)["mag.soft_iron"]}
        if np.linalg.norm(offset) < limit_t:
            yield title, turn
        yield f"{title}, and it has hard iron", turn | _iron(log, offset)

    # Ridge regression: directions that the motion leaves out keep the gain that they have.
    centred, ridge = sensed - sensed.mean(axis=0), len(sensed) * limit_t**2 / 4
    gain = np.linalg.solve(
        centred.T @ centred + ridge * np.eye(3), centred.T @ wanted + ridge * axes.T
    ).T
    gains = np.linalg.svd(gain, compute_uv=False)
    if gains.min() > 0.3 and gains.max() < 3:
        offset = sensed.mean(axis=0) - np.linalg.solve(gain, wanted.mean(axis=0))
        yield "The magnetometer has hard and soft iron", _iron(log, offset, gain)


def _iron(log: Log, offset_frd_t: Array, gain_frd: Array | None = None) -> dict[str, Any]:
    """The settings that apply `gain · (field - offset)` on top of the configured calibration."""
    soft_iron = np.reshape(log.settings["mag.soft_iron"], (3, 3))
    hard_iron = log.settings["mag.hard_iron"] + np.linalg.solve(soft_iron, flip(offset_frd_t))
    settings = {"mag.hard_iron": rounded(np.clip(hard_iron, -1e-2, 1e-2), 8)}
    if gain_frd is not None:
        settings["mag.soft_iron"] = rounded((flip(flip(gain_frd).T).T @ soft_iron).ravel(), 4)
    return settings


def _against_gravity(log: Log, earth_ned_t: Array | None) -> Finding:
    strength_t = median_length(log.field(log.mag))
    evidence = f"It measures {strength_t * _MICRO:.1f} µT"
    if earth_ned_t is None:
        agrees = _EARTH_RANGE_T[0] < strength_t < _EARTH_RANGE_T[1]
        evidence += "; the Earth's field is 22 to 67 µT."
    else:
        earth_t = float(np.linalg.norm(earth_ned_t))
        agrees = abs(strength_t / earth_t - 1) < _LARGEST_STRENGTH_ERROR
        evidence += f" where the Earth's field is {earth_t * _MICRO:.1f} µT."
        still = log.still_blocks()
        still = still[(still[:, 0] > log.mag[0, 0]) & (still[:, 0] < log.mag[-1, 0])]
        if len(still) >= 4:
            field = interpolated(still[:, 0], log.mag[:, 0], log.field(log.mag))
            dip_rad = np.median(angle_between_rad(field, log.accel(still))) - np.pi / 2
            earth_dip_rad = np.arcsin(earth_ned_t[2] / earth_t)
            agrees &= abs(dip_rad - earth_dip_rad) < _LARGEST_DIP_ERROR_RAD
            evidence += (
                f" At rest it dips by {np.degrees(dip_rad):.0f}°, and the Earth's by "
                f"{np.degrees(earth_dip_rad):.0f}°."
            )
    level, title, settings = Level.PASSED, "The magnetometer reads a plausible field", {}
    if not agrees:
        level, title = Level.WARNING, "The magnetometer does not read the Earth's field"
        evidence += f" Check its axes and run {_CALIBRATE}; until then leave it out:"
        settings = _switch_off(log)
    return Finding("mag.field", level, title, evidence, settings, {"strength_t": strength_t})


def _disturbances(log: Log) -> Iterator[Finding]:
    t, strength_t = log.mag[:, 0], np.linalg.norm(log.field(log.mag), axis=1)
    usual_t = np.median(strength_t)
    disturbed = np.abs(strength_t - usual_t) > _DISTURBED * usual_t
    if disturbed.mean() > 0.02:
        worst = np.argmax(np.abs(strength_t - usual_t))
        yield Finding(
            "mag.disturbances",
            Level.WARNING,
            f"The magnetometer is disturbed for {disturbed.mean():.0%} of the log",
            f"Its strength is then over {_DISTURBED:.0%} from the usual {usual_t * _MICRO:.1f} µT; "
            f"at worst {strength_t[worst] * _MICRO:.1f} µT, {t[worst] - log.imu[0, 0]:.0f} s into "
            "the log. Look for steel or a strong current near it at that time.",
            measured={"share": float(disturbed.mean())},
        )
