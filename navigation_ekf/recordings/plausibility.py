"""What any log is held against once it is read, so that nothing is lost or misread in silence."""

from collections.abc import Iterator

import numpy as np

from navigation_ekf.conversions.fixes import track_m, usable_fixes
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array, Kind, Samples

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}

_LATEST_S = 1e11
_UNUSED_S = 10.0
"""Recorders do not start and stop their sensors together."""
_NULL_ISLAND_DEG = 0.05
"""Simulators with no datum drive about latitude and longitude zero."""
_MOVING_M_S = 0.5


def some_finite(rows: Array) -> Array:
    """Up to 10,000 of the rows, spread over all, that have only values fit for arithmetic."""
    some = rows[:: len(rows) // 10_000 + 1]
    return some[(np.abs(some) < 1e30).all(axis=1)]


def time_unit(t: Array, imu_t: Array | None, *, is_imu: bool) -> str:
    """The unit in which the stamps lie within the IMU's time, or else have a sensor's pace."""
    if not len(t := t[np.abs(t) < 1e30]):
        return "s"
    middle, steps = t[len(t) // 2], np.abs(np.diff(t[:1000]))
    step = np.median(steps[steps > 0]) if np.count_nonzero(steps) >= 10 else 0.0
    if step == 1 and steps.mean() < 0.2:  # whole seconds, each on many rows
        step = 0.0
    longest_s = (1.0, 0.25) if is_imu else (20.0, 20.0)
    likely = [unit for unit, factor in TIME_UNITS.items() if _within(t, factor, imu_t)] + [
        unit
        for unit, factor in TIME_UNITS.items()
        if step * factor < longest_s[unit != "s"] and abs(middle) * factor < _LATEST_S
    ]
    return likely[0] if likely else "s"


def _within(t: Array, factor: float, imu_t: Array | None) -> bool:
    """It must fill some of that time: any count fits an IMU that starts at zero in a tiny unit."""
    if imu_t is None or not len(imu_t := imu_t[np.abs(imu_t) < 1e30]):
        return False
    fills = factor == 1 or np.ptp(t) * factor > 0.01 * np.ptp(imu_t)
    return bool(fills and imu_t.min() <= t[len(t) // 2] * factor <= imu_t.max())


def in_radians(lat_lon: Array) -> bool:
    """Whether, as degrees, all these places lie in the open sea of the Gulf of Guinea."""
    size = np.abs(lat_lon[np.isfinite(lat_lon).all(axis=1) & lat_lon.any(axis=1)])
    at_sea = len(size) > 2 and (size <= (np.pi / 2, np.pi)).all()
    return bool(at_sea and size.max(axis=1).min() > _NULL_ISLAND_DEG)


def feels_gravity(accel: Array) -> bool:
    """In m/s² or in g. Drivers and phones also offer the acceleration with gravity taken out."""
    return bool(len(some := some_finite(accel)) and np.linalg.norm(np.median(some, axis=0)) > 0.7)


def coverage_warnings(samples: Samples) -> Iterator[str]:
    """The solution needs the IMU, and is tied to the Earth only while there are fixes."""
    kind, t = samples.table[:, 0], samples.table[:, 1]
    imu_t = t[(kind == Kind.IMU) & np.isfinite(t) & np.isfinite(samples.table[:, 2])]
    fixes = samples.of(Kind.POSITION)
    fix_t = fixes[usable_fixes(fixes), 0]
    if not len(imu_t) or not len(fix_t):
        return
    (imu_start, imu_end), (fix_start, fix_end) = _span(imu_t), _span(fix_t)
    if fix_start > imu_end or fix_end < imu_start:
        return
    if (early_s := fix_end - imu_end) > _UNUSED_S:
        yield f"the IMU ends {early_s:.0f} s before the fixes, and the solution with it"
    if (late_s := imu_start - fix_start) > _UNUSED_S:
        yield f"the IMU starts {late_s:.0f} s after the fixes, and the solution with it"
    for sensor in SENSORS.values():
        own_t = t[(kind == sensor.kind) & np.isfinite(t)] if sensor.kind != Kind.IMU else ()
        if len(own_t) and max(np.min(own_t) - imu_end, imu_start - np.max(own_t)) > _UNUSED_S:
            yield f"{sensor.name}: none of its stamps lies within the IMU's time"


def _span(t: Array) -> tuple[float, float]:
    """The median of a few, since one stamp may be a stray."""
    return float(np.median(t[:3])), float(np.median(t[-3:]))


def is_in_body_axes(velocity: Array, fixes: Array) -> bool:
    """Whether a velocity that was read as east, north, up is the track's speed along x instead."""
    fixes = fixes[usable_fixes(fixes)]
    velocity = velocity[(np.abs(velocity[:, :3]) < 1e30).all(axis=1)]
    if len(fixes) < 10 or len(velocity) < 10 or not (np.diff(fixes[:, 0]) >= 0).all():
        return False
    t = velocity[:, 0]
    velocity = velocity[(t > fixes[0, 0] + 1) & (t < fixes[-1, 0] - 1)]
    t, north, east = velocity[np.hypot(*velocity.T[1:3]) > _MOVING_M_S, :3].T
    if len(t) < 10:
        return False
    after, before = (np.interp(t + shift_s, fixes[:, 0], track_m(fixes)) for shift_s in (1, -1))
    track = (after - before) / 2
    # Its size is left aside: the direction alone tells, whatever the two clocks' rates.
    sideways = np.abs(north) / np.hypot(east, north)
    off_x = np.abs(track.real) / np.abs(track).clip(1e-9)
    misfit = np.mean(np.abs(north + 1j * east - track)) > 0.3 * np.mean(np.abs(track))
    return bool(misfit and np.percentile(sideways, 90) < 0.2 and np.mean(off_x > 0.4) > 0.25)
