"""The IMU's units, and whether its axes agree with each other and with GNSS."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from navigation_ekf.analysis.check.findings import Finding, Level
from navigation_ekf.analysis.check.log import SIGNED_PERMUTATIONS, Log
from navigation_ekf.analysis.check.stretches import (
    MARGIN_S,
    STEP_S,
    Stretch,
    free_fall_track,
    liveliest,
)
from navigation_ekf.calibration.units import ACCEL_UNITS, GYRO_UNITS, median_length
from navigation_ekf.conversions import strapdown
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.samples import Array

_DEGREE = GYRO_UNITS["deg/s"]
_FASTEST_GYRO_RAD_S = 40.0  # few gyros measure beyond 2000°/s
_LARGEST_GYRO_BIAS_RAD_S = 0.15
_LARGEST_ACCEL_BIAS_M_S2 = 0.3
_FEWEST_FIXES = 20
_STRETCH_S = (10.0, 18.0)
_STRETCHES, _COARSE_STEPS = 6, 4
_DELAYS_S = np.array([-0.8, -0.5, -0.25, 0.0, 0.15, 0.3, 0.5, 0.8])
_CLEARLY_BETTER = 0.4
_LEAST_MISFIT_M = 0.05


class _Reading(NamedTuple):
    """A way to read the IMU: what its gyro is multiplied by, and the accelerometer's sign."""

    gyro: Array
    accel_sign: int

    def oddness(self) -> int:
        return int(np.count_nonzero(self.gyro != np.eye(3))) + (self.accel_sign < 0)


_GYRO_MAPS = np.array([*SIGNED_PERMUTATIONS, np.eye(3) * _DEGREE, np.eye(3) / _DEGREE])
_READINGS = [_Reading(gyro, sign) for sign, gyro in itertools.product((1, -1), _GYRO_MAPS)]


def check_accel_unit(log: Log) -> Iterator[Finding]:
    """Unless the vehicle falls or is boosted, its accelerometer mostly feels about 1 g."""
    lengths = np.linalg.norm(log.supported_blocks()[:, 4:7], axis=1)
    low, length, high = np.percentile(lengths, [25, 50, 75]) if len(lengths) else np.zeros(3)
    configured = log.settings["imu.accel_unit"]
    in_g = {unit: length * size / STANDARD_GRAVITY_M_S2 for unit, size in ACCEL_UNITS.items()}
    fitting = [unit for unit, g in in_g.items() if 0.8 < g < 2 and high - low < 0.6 * length]
    evidence = f"The median length of its samples is {length:.3g}, and gravity is 9.81 m/s²."
    level, settings = Level.FAULT, {}
    if configured in fitting:
        level, title = Level.PASSED, f"The accelerometer is in {configured}"
    elif len(lengths) < len(log.blocks) / 2:  # what is left may be the fall's edges, or noise
        evidence = "The vehicle falls freely or accelerates hard for most of the log."
        yield Finding("imu.accel_unit", Level.UNDECIDED, "The accelerometer's unit", evidence)
        return
    elif fitting:
        title = f"The accelerometer is in {fitting[0]}, not {configured}"
        settings = {"imu.accel_unit": fitting[0]}
    elif in_g[configured] < 0.4:
        title = "The accelerometer does not feel gravity"
        evidence += " The driver seems to take gravity out; the filter needs the raw force."
    else:
        title = "The accelerometer is in no known unit"
        evidence += " Convert its samples to m/s² in the driver."
    yield Finding("imu.accel_unit", level, title, evidence, settings, {"length": float(length)})


def check_gyro(log: Log) -> Finding:
    """Dead-reckon short stretches under every reading of the IMU, and see which follows GNSS."""
    length_s = float(np.clip((log.imu[-1, 0] - log.imu[0, 0]) / 2, *_STRETCH_S))
    stretches = liveliest(_in_imu_axes_without_bias(log), length_s, _STRETCHES)
    if sum(len(stretch.position) for stretch in stretches) < _FEWEST_FIXES:
        return _gyro_without_manoeuvres(log)
    by_delay = _typical_m([_left_m(stretch, _GYRO_MAPS, _DELAYS_S) for stretch in stretches])
    misfits_m = by_delay.min(axis=0)
    as_is_m, close = misfits_m[0], np.flatnonzero(misfits_m < 1.3 * misfits_m.min())
    best = min(close, key=lambda index: _READINGS[index].oddness())
    bar_m = max(misfits_m[best] / _CLEARLY_BETTER, _LEAST_MISFIT_M)
    if as_is_m > bar_m:
        # Biases can do as much harm as a wrong axis, so the IMU gets the benefit of the doubt.
        as_is_m = _with_best_biases_m(stretches, _DELAYS_S[np.argmin(by_delay[:, 0])])
        if as_is_m < bar_m:
            return _gyro_without_manoeuvres(log)
        evidence = (
            f"Over {length_s - 2 * MARGIN_S:.0f} s of manoeuvres the IMU strays {as_is_m:.2f} m "
            f"from the fixes as it is, and {misfits_m[best]:.2f} m with that put right."
        )
        return _misread(log, _READINGS[best], evidence)
    confirmed = [
        name
        for name, signs in zip("xyz", 1 - 2 * np.eye(3), strict=True)
        if misfits_m[_index_of(np.diag(signs))] > 2 * as_is_m
    ]
    unit_shows = misfits_m[_index_of(np.eye(3) * _DEGREE)] > 1.3 * as_is_m
    if not confirmed or not unit_shows or best != 0:
        return _gyro_without_manoeuvres(log)
    return Finding(
        "imu.gyro_unit",
        Level.PASSED,
        f"The gyro is in {log.settings['imu.gyro_unit']}, and agrees with the accelerometer",
        f"Over {length_s - 2 * MARGIN_S:.0f} s of manoeuvres the IMU follows the fixes to "
        f"{as_is_m:.2f} m, and no other unit or order of axes does clearly better. The motion "
        f"confirms the sign of {', '.join(confirmed)}"
        + ("." if len(confirmed) == 3 else "; it turns too little about the rest."),
    )


def _in_imu_axes_without_bias(log: Log) -> Log:
    """Or a reading that merely mutes the gyro would win by muting its bias."""
    log = log.configured({"imu.rotation": (0, 0, 0), "imu.gyro_bias": (0, 0, 0)})
    usual = flip(np.median(log.gyro(log.blocks), axis=0))
    bias = np.where(np.abs(usual) < _LARGEST_GYRO_BIAS_RAD_S / 2, usual, 0.0)
    return log.configured({"imu.gyro_bias": bias})


def _index_of(gyro_map: Array) -> int:
    return int(np.flatnonzero((gyro_map == _GYRO_MAPS).all(axis=(1, 2)))[0])


def _typical_m(lefts_m: list[Array]) -> Array:
    """Stretches count alike, so that one with a GNSS jump or a crash does not decide."""
    each_m = [np.sqrt((left**2).sum(axis=-1).mean(axis=0)) + 1e-3 for left in lefts_m]
    return np.exp(np.log(each_m).mean(axis=0))


def _with_best_biases_m(stretches: list[Stretch], delay_s: float) -> float:
    """The misfit of the IMU as it is read now, once plausible biases and a delay are fitted."""

    def lefts_m(x: Array) -> list[Array]:
        corrected = (
            dataclasses.replace(
                s, gyro_frd_rad_s=s.gyro_frd_rad_s - x[:3], accel_frd_m_s2=s.accel_frd_m_s2 - x[3:6]
            )
            for s in stretches
        )
        return [_left_m(stretch, _GYRO_MAPS[:1], x[6:])[:, 0, 0] for stretch in corrected]

    limits = np.r_[np.repeat([_LARGEST_GYRO_BIAS_RAD_S / 2, _LARGEST_ACCEL_BIAS_M_S2], 3), 1.0]
    fit = least_squares(
        lambda x: np.concatenate(lefts_m(x)).ravel(),
        np.r_[np.zeros(6), delay_s],
        bounds=(-limits, limits),
        x_scale=limits,
        max_nfev=8,
    )
    return float(_typical_m(lefts_m(fit.x)))


def _left_m(stretch: Stretch, gyro_maps: Array, delays_s: Array) -> Array:
    """The fixes less the IMU's track: shape (fixes, delays, readings, north and east)."""
    count, step_s = len(stretch.t) // _COARSE_STEPS, STEP_S * _COARSE_STEPS
    grid, gyro, accel = (
        values[: count * _COARSE_STEPS].reshape(count, _COARSE_STEPS, -1).mean(axis=1)
        for values in (stretch.t, stretch.gyro_frd_rad_s, stretch.accel_frd_m_s2)
    )
    attitudes = strapdown.attitude_history(np.einsum("hij,nj->nhi", gyro_maps, gyro), step_s)
    tracks = strapdown.integral(
        strapdown.integral(strapdown.rotated(attitudes, accel[:, None]), step_s), step_s
    )
    every = len(stretch.position) // 25 + 1
    t, fallen = stretch.position[::every, 0], free_fall_track(stretch)[::every, None, None]
    tracks = strapdown.interpolated(t[:, None] - delays_s, grid[:, 0], np.hstack([tracks, -tracks]))
    # Biases bend a track as a cubic at most, so only what is left beyond one is compared. The
    # lower terms hold gravity, and serve to level the track.
    fallen_rest, tracks_rest = strapdown.detrended(t, fallen, 3), strapdown.detrended(t, tracks, 3)
    c_ned_start = strapdown.best_rotation(
        np.vstack([strapdown.detrended(t, fallen, 1), 10 * fallen_rest]),
        np.vstack([strapdown.detrended(t, tracks, 1), 10 * tracks_rest]),
    )
    return (fallen_rest - strapdown.rotated(c_ned_start, tracks_rest))[..., :2]


def _misread(log: Log, reading: _Reading, evidence: str) -> Finding:
    scale = np.abs(reading.gyro).max()
    if scale != 1:
        return _wrong_gyro_unit(log, scale, evidence)
    if reading.accel_sign < 0:
        title = "The accelerometer's axes are mirrored"
        evidence += (
            " One axis has the wrong sign, or all three: at rest the axis that points up must "
            "read +9.8."
        )
    else:
        title = "The gyro's axes are not the accelerometer's"
        evidence += f" The gyro's (x, y, z) should be its {log.axes_in_words(reading.gyro)}."
    return Finding("imu.axes", Level.FAULT, title, f"{evidence} Correct it in the driver.")


def _wrong_gyro_unit(log: Log, scale: float, evidence: str) -> Finding:
    configured = log.settings["imu.gyro_unit"]
    for unit, size in GYRO_UNITS.items():
        if np.isclose(size, GYRO_UNITS[configured] * scale):
            title = f"The gyro is in {unit}, not {configured}"
            return Finding("imu.gyro_unit", Level.FAULT, title, evidence, {"imu.gyro_unit": unit})
    title = f"The gyro reads 57 times too {'little' if scale > 1 else 'much'}"
    return Finding("imu.gyro_unit", Level.FAULT, title, f"{evidence} It was converted twice.")


def _gyro_without_manoeuvres(log: Log) -> Finding:
    fastest = np.percentile(np.linalg.norm(log.gyro(log.blocks), axis=1), 98)
    if fastest > _FASTEST_GYRO_RAD_S:
        evidence = f"It reads up to {fastest:.0f} rad/s, which is beyond the range of a gyro."
        return _wrong_gyro_unit(log, _DEGREE, evidence)
    if len(still := log.still_blocks()) >= 4:
        up = log.accel(still) / np.linalg.norm(log.accel(still), axis=1, keepdims=True)
        if (tilting := median_length(np.cross(log.gyro(still), up))) > _LARGEST_GYRO_BIAS_RAD_S:
            evidence = f"It tilts at {tilting:.2f} rad/s while the accelerometer stands still."
            return _wrong_gyro_unit(log, _DEGREE, evidence)
    return Finding(
        "imu.gyro_unit",
        Level.UNDECIDED,
        "The gyro's unit and axes",
        f"It reads up to {fastest:.2g} rad/s, which is plausible, but the fixes show no manoeuvre "
        "clear enough to hold it against.",
    )
