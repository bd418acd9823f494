"""Which of a log's GNSS receivers are on the vehicle, and not a base station or another vehicle."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from navigation_ekf.conversions.fixes import offsets_m, usable_fixes
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.recording import give_topics

_BASE = re.compile(r"(?<![a-z])base(?!_?(?:link|footprint))")
_WANDER_M = 5.0
"""How far the fixes of a receiver stray if it states no sigma, and the size of a vehicle."""
_STILL = 0.02
"""An IMU at rest turns slower than this in rad/s, and its force changes by a smaller share."""


def on_the_vehicle(path: Path, fixes: Mapping[str, Array], imu: Array) -> list[str]:
    """The names of those that move as the IMU does. Refuses to choose between distant ones.

    `fixes` and `imu` are rows of `Samples.of`, with the times of the fixes on one clock.
    """
    if len(fixes) < 2:
        return list(fixes)
    good = {name: rows[usable_fixes(rows)] for name, rows in fixes.items()}
    names = [name for name in good if len(good[name])]
    moving = [name for name in names if _travels(good[name])]
    if moving and _moves(imu):
        names = moving
    rovers = [name for name in names if not _BASE.search(name.lower())]
    names = rovers or [name for name in names if name in moving]
    if apart_m := max((_apart_m(good[names[0]], good[name]) for name in names[1:]), default=0.0):
        raise InputError(
            f"{path}: has receivers {apart_m:.0f} m apart, and the IMU does not tell which is the "
            f"vehicle's; {give_topics('fix', names)}"
        )
    return names + [name for name in good if not len(good[name])]


def _moves(imu: Array) -> bool:
    """Means over a second hold no vibration, and their spread no bias."""
    imu = imu[(np.abs(imu) < 1e30).all(axis=1)]
    if len(imu) < 2:
        return False
    _, second, counts = np.unique(np.floor(imu[:, 0]), return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(second, axis) / counts for axis in imu[:, 1:].T])
    spread = np.ptp(means[2 * counts > counts.max()], axis=0)
    gravity = np.linalg.norm(np.median(means[:, 3:], axis=0))
    return bool(spread[:3].max() > _STILL or spread[3:].max() > _STILL * gravity)


def _travels(fixes: Array) -> bool:
    track = offsets_m(fixes, fixes[len(fixes) // 2])
    return bool(np.percentile(np.abs(track), 95) > _wander_m(fixes))


def _apart_m(a: Array, b: Array) -> float:
    """Zero if their errors, the vehicle's size and a second of latency explain the distance."""
    a, b = (rows[np.argsort(rows[:, 0])] for rows in (a, b))
    track_a, track_b = offsets_m(a, a[0]), offsets_m(b, a[0])
    now, earlier = (np.interp(b[:, 0] - ago_s, a[:, 0], track_a) for ago_s in (0, 1))
    both = (b[:, 0] >= a[0, 0]) & (b[:, 0] <= a[-1, 0])
    distance_m = np.median((np.abs(track_b - now) - np.abs(now - earlier))[both | ~both.any()])
    return float(distance_m) * (distance_m > _WANDER_M + _wander_m(a) + _wander_m(b))


def _wander_m(fixes: Array) -> float:
    sigmas = fixes[fixes[:, 4] > 0, 4]
    return max(3 * float(np.median(sigmas)), 0.5) if len(sigmas) else _WANDER_M
