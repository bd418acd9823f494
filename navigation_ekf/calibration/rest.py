"""The IMU samples of a run at rest, and the refusal of a run that moved."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from navigation_ekf.calibration.result import Calibration
from navigation_ekf.calibration.units import (
    ACCEL_UNITS,
    GYRO_UNITS,
    is_plausible,
    median_length,
    nearest_unit,
)
from navigation_ekf.conversions.fixes import offsets_m, usable_fixes
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError

_SHORTEST_S, _FEWEST_SAMPLES = 3.0, 50
_BLOCK_S = 0.5
_NOISE_SIGMAS = 7.0
_SLOW_S = 30.0
_LARGEST_GYRO_BIAS_RAD_S = 0.15
# What the mean of a block may differ by, beyond its noise: 0.5°/s, and a tilt of 0.5°.
_LARGEST_RATE_CHANGE_RAD_S, _LARGEST_FORCE_CHANGE_M_S2 = 0.009, 0.085
_LARGEST_FIELD_CHANGE = 0.03
_LARGEST_SPEED_M_S, _LARGEST_WANDER_M = 0.3, 10.0
_ADVICE = "record again at rest, or choose a quiet part with --start and --end"


@dataclass(frozen=True)
class Rest:
    """Evenly spaced samples in SI units and the IMU's FRD axes, with no calibration applied."""

    period_s: float
    gyro_rad_s: Array
    accel_m_s2: Array
    units: dict[str, str]
    """Unit settings that the samples were found to need."""
    warnings: list[str]

    def calibration(self) -> Calibration:
        """What either calibration at rest starts with."""
        duration_s, rate_hz = len(self.gyro_rad_s) * self.period_s, 1 / self.period_s
        figures = {"duration_s": duration_s, "rate_hz": rate_hz}
        summary = [f"{duration_s:.0f} s at rest, at {rate_hz:.4g} Hz."]
        return Calibration(dict(self.units), figures, summary, list(self.warnings))


def at_rest(samples: Samples, settings: Settings, *, may_drift: bool = False) -> Rest:
    """Raises an InputError if the run moved. With `may_drift`, slow change counts as the IMU's."""
    rows = samples.of(Kind.IMU)
    rows = rows[is_plausible(rows)]
    t, period_s, warnings = rows[:, 0], *_period(rows[:, 0])
    if len(rows) < _FEWEST_SAMPLES or len(rows) * period_s < _SHORTEST_S:
        raise InputError(
            f"too short: {len(rows)} usable IMU samples, where {_FEWEST_SAMPLES} and "
            f"{_SHORTEST_S:.0f} s are the least"
        )
    length = median_length(rows[:, 4:7])
    unit = nearest_unit(max(length, 1e-9), STANDARD_GRAVITY_M_S2, ACCEL_UNITS)
    units = {} if unit == settings["imu.accel_unit"] else {"imu.accel_unit": unit}
    gyro = rows[:, 1:4] * GYRO_UNITS[settings["imu.gyro_unit"]]
    accel = rows[:, 4:7] * ACCEL_UNITS[unit]

    if (rate := float(np.linalg.norm(gyro.mean(axis=0)))) > _LARGEST_GYRO_BIAS_RAD_S:
        raise InputError(
            f"the run moved: the gyro reads {rate:.2g} rad/s on average, too much for a bias; "
            f"{_ADVICE} (if the gyro is in degrees, add --set imu.gyro_unit=deg/s)"
        )
    size = max(round(_BLOCK_S / period_s), 5)
    for name, values, limit, symbol in (
        ("gyro", gyro, _LARGEST_RATE_CHANGE_RAD_S, "rad/s"),
        ("accelerometer", accel, _LARGEST_FORCE_CHANGE_M_S2, "m/s²"),
    ):
        change, excess = _changes(values, size, limit, round(_SLOW_S / _BLOCK_S) * may_drift)
        if excess.max() > 1:
            first_s, last_s = t[np.flatnonzero(excess > 1)[[0, -1]] * size + (0, size - 1)] - t[0]
            raise InputError(
                f"the run moved between {first_s:.1f} and {last_s:.1f} s: the {name} changes by "
                f"{change.max():.2g} {symbol}; {_ADVICE}"
            )
    _refuse_travel(samples)
    if not may_drift:
        _refuse_slow_turn(samples.of(Kind.MAG), rate)
    if abs(length * ACCEL_UNITS[unit] / STANDARD_GRAVITY_M_S2 - 1) > 0.15:
        raise InputError(
            f"the accelerometer reads {length:.3g} at rest, which is gravity neither in m/s² nor "
            "in g; its driver must give the raw specific force"
        )
    return Rest(period_s, gyro, accel, units, warnings)


def _period(t: Array) -> tuple[float, list[str]]:
    """The mean interval, gaps and jumps of the clock aside."""
    steps, span = np.diff(t), max(1, min(60, len(t) // 4))
    usual_s = np.median(t[span:] - t[:-span]) / span if len(t) > span else 0.0
    if usual_s <= 0:
        if len(t) >= _FEWEST_SAMPLES:
            raise InputError("the IMU's stamps do not advance")
        return 0.0, []
    regular = np.abs(steps) < max(10 * usual_s, 0.1)
    warning = (
        f"the IMU's stamps have {np.count_nonzero(~regular)} gaps or jumps; the samples are taken "
        "as if they had none"
    )
    return float(steps[regular].mean()), [] if regular.all() else [warning]


def _changes(values: Array, size: int, limit: float, slow_blocks: int) -> tuple[Array, Array]:
    """For each block how far its mean is from the usual, and that as a share of what may be."""
    blocks = values[: len(values) // size * size].reshape(-1, size, 3)
    means = blocks.mean(axis=1)
    usual = uniform_filter1d(means, slow_blocks, axis=0) if slow_blocks else np.median(means, 0)
    # Differences of neighbouring samples hold the noise, but hardly any motion.
    noise = np.sqrt(np.median((np.diff(blocks, axis=1) ** 2).mean(axis=1), axis=0) / (2 * size))
    change = np.abs(means - usual)
    return change.max(axis=1), (change / np.hypot(limit, _NOISE_SIGMAS * noise)).max(axis=1)


def _refuse_travel(samples: Samples) -> None:
    """A steady run feels like rest to an IMU."""
    velocity = samples.of(Kind.VELOCITY)[:, 1:3]
    velocity = velocity[is_plausible(velocity)]
    if len(velocity) >= 5 and (speed := np.hypot(*np.median(velocity, 0))) > _LARGEST_SPEED_M_S:
        raise InputError(f"the run moved: GNSS gives a speed of {speed:.1f} m/s; {_ADVICE}")
    fixes = samples.of(Kind.POSITION)
    fixes = fixes[usable_fixes(fixes, need_height=True)]
    if len(fixes) >= 5:
        moved = offsets_m(fixes, fixes[0])
        first, *_, last = np.array_split(np.c_[moved.real, moved.imag], 5)
        distance_m = np.linalg.norm(np.median(last, axis=0) - np.median(first, axis=0))
        if distance_m > max(_LARGEST_WANDER_M, _LARGEST_SPEED_M_S / 2 * np.ptp(fixes[:, 0])):
            raise InputError(f"the run moved: the fixes travel {distance_m:.0f} m; {_ADVICE}")


def _refuse_slow_turn(mag: Array, rate_rad_s: float) -> None:
    """A steady turn about the vertical looks like a gyro bias; only the magnetometer tells."""
    field = mag[is_plausible(mag), 1:]
    if len(field) < 25 or not (length := median_length(field)):
        return
    steps = np.diff([part.mean(axis=0) for part in np.array_split(field, 5)], axis=0)
    noise = np.linalg.norm(np.diff(field, axis=0).std(axis=0)) / np.sqrt(len(field) / 5)
    # A passing disturbance changes some of the steps, and a turn all of them.
    least = np.linalg.norm(steps, axis=1).min()
    if least > max(_LARGEST_FIELD_CHANGE / 4 * length, 3 * noise):
        raise InputError(
            f"the run moved: the magnetic field changes all the while, so the gyro's "
            f"{rate_rad_s:.2g} rad/s may be a turn; {_ADVICE} (--topic mag=none skips this test)"
        )
