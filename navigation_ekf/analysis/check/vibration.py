"""Vibration, and an IMU that reaches the end of its range."""

from collections.abc import Iterator

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level
from navigation_ekf.analysis.check.log import Log
from navigation_ekf.calibration.units import ACCEL_UNITS, GYRO_UNITS
from navigation_ekf.conversions.strapdown import detrended
from navigation_ekf.core.samples import Array

_STRONG_ACCEL_M_S2, _STRONG_GYRO_RAD_S = 3.0, 0.3
_MOST_BLOCKS = 1000
_LEAST_CLIPPED = 5


def check_vibration(log: Log) -> Iterator[Finding]:
    """Vibration is what is left of half a second of samples beyond a cubic."""
    size = max(log.block_size, 10)
    count = len(log.imu) // size
    if not count:
        return
    rows = log.imu[: count * size].reshape(count, size, 7)[:: count // _MOST_BLOCKS + 1]
    rows = rows.reshape(-1, 7)
    gyro, accel = (_rms(values, size) for values in (log.gyro(rows), log.accel(rows)))
    evidence = (
        f"In the roughest tenth of the log it is above {accel:.2g} m/s² and {gyro:.2g} rad/s RMS."
    )
    measured = {"accel_rms_m_s2": accel, "gyro_rms_rad_s": gyro}
    densities = {
        f"imu.{name}_noise_density": rms * np.sqrt(log.imu_period_s / 3)
        for name, rms in (("accel", accel), ("gyro", gyro))
    }
    # With `adaptive` the filter raises its noise by itself.
    settings = {
        name: min(float(f"{density:.2g}"), 1.0)
        for name, density in densities.items()
        if not log.settings["adaptive"] and min(density, 1.0) > 3 * max(log.settings[name])
    }
    level, title = Level.PASSED, "Vibration is moderate"
    if settings:
        level, title = Level.WARNING, "Vibration is far above the configured noise"
    if accel > _STRONG_ACCEL_M_S2 or gyro > _STRONG_GYRO_RAD_S:
        level, title = Level.WARNING, "The IMU vibrates strongly"
        evidence += (
            " That much shows as a changing bias. Balance what turns, mount the IMU on dampers, "
            "or switch on its low-pass filter."
        )
    yield Finding("imu.vibration", level, title, evidence, settings, measured)


def check_clipping(log: Log) -> Iterator[Finding]:
    """Clipped samples pile up at the very largest value, while free peaks thin out towards it."""
    accel_unit = ACCEL_UNITS[log.settings["imu.accel_unit"]]
    gyro_unit = GYRO_UNITS[log.settings["imu.gyro_unit"]]
    # The smallest ranges that IMUs have are 2 g and 100°/s.
    for name, columns, scale, unit, least in (
        ("gyro", log.imu.T[1:4], gyro_unit, "rad/s", 1.7),
        ("accelerometer", log.imu.T[4:7], accel_unit, "m/s²", 18.0),
    ):
        for axis, column in zip("xyz", columns, strict=True):
            size = np.abs(column)
            top = size.max()
            clipped = np.count_nonzero(size > top * (1 - 1e-4))
            below = np.count_nonzero(size > top * (1 - 2e-3)) - clipped
            if top * scale > least and clipped >= _LEAST_CLIPPED + below:
                yield Finding(
                    "imu.clipping",
                    Level.WARNING,
                    f"The {name} reaches the end of its range on {axis}",
                    f"{clipped} samples stop at {top * scale:.3g} {unit}, the first "
                    f"{log.imu[np.argmax(size > top * (1 - 1e-4)), 0] - log.imu[0, 0]:.1f} s into "
                    "the log. What lies beyond is lost; choose a wider range.",
                    measured={"count": int(clipped), "limit": float(top * scale)},
                )


def _rms(values: Array, size: int) -> float:
    """The 90th percentile over the blocks, of all three axes together."""
    left = detrended(np.arange(size) / size, values.reshape(-1, size, 3).swapaxes(0, 1), 3)
    return float(np.percentile(np.sqrt((left**2).sum(axis=(0, 2)) / (size - 4)), 90))
