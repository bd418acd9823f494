"""Times as tables have them: calendar dates, times of day, and counts in no stated unit."""

import datetime
import math
import re
from collections.abc import Callable

import numpy as np

from navigation_ekf.core.samples import Array

_CLOCK = r"(\d\d?):(\d\d):(\d\d)(?:[.,:](\d+))?\s*([ap]m)?\s*(?:z|utc|gmt)?([-+]\d\d(?::?\d\d)?)?"
_DATE = r"(\d{1,4})([-/.])(\d\d?)[-/.](\d{1,4})"
_MOMENT = re.compile(rf"(?:{_DATE}[t_, ]\s*)?{_CLOCK}", re.ASCII | re.IGNORECASE)
_DAY_S = 86400
_EPOCH = datetime.date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25569
_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_LATEST_S = 1e11
_SLOWEST_S = {True: (1.0, 0.25), False: (20.0, 20.0)}
"""For an IMU and for others: the longest step that is believed in seconds, and in other units."""


def is_moment(cell: str) -> bool:
    return bool(_MOMENT.fullmatch(cell))


def moment_parser(first: str) -> Callable[[str], float]:
    """For a column that starts with this cell. It gives Unix seconds, or those of the day."""
    start = _MOMENT.fullmatch(first)
    assert start
    order = _order(*start.group(1, 2, 3, 4)) if start[1] else None

    def seconds(cell: str) -> float:
        if not (cell := cell.strip()) or cell.lower() in ("nan", "nat"):
            return math.nan
        if not (match := _MOMENT.fullmatch(cell)) or bool(match[1]) != bool(start[1]):
            raise ValueError(f"{cell!r:.40} is not a time like the first, {first!r:.40}")
        hour, minute, second, fraction, half, zone = match.groups()[4:]
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        whole = hours * 3600 + int(minute) * 60 + int(second)
        if zone:
            minutes = int(zone[1:3]) * 60 + int(zone[3:].lstrip(":") or 0)
            whole -= 60 * minutes * (-1 if zone[0] == "-" else 1)
        if match[1]:
            if not order:
                raise ValueError(f"{cell!r:.40} is ambiguous; write the date as 2026-05-17")
            whole += (datetime.date(*(int(match[n]) for n in order)) - _EPOCH).days * _DAY_S
        return whole + float(f"0.{fraction or 0}")

    return seconds


def _order(first: str, mark: str, second: str, third: str) -> tuple[int, int, int] | None:
    """The groups of `_MOMENT` that hold year, month and day."""
    if len(first) == 4:
        return 1, 3, 4
    if len(third) == 4 and (mark == "." or int(first) > 12):
        return 4, 3, 1
    return (4, 1, 3) if len(third) == 4 and int(second) > 12 else None


def past_midnight(t: Array) -> Array:
    """Times of day, counted on where they start again."""
    known = np.isfinite(t)
    t = t.copy()
    t[known] = np.unwrap(t[known], period=_DAY_S)
    return t


def nanoseconds(cell: str) -> float:
    """In seconds, rounded as a ROS stamp is: a float cannot hold such a count."""
    try:
        whole, rest = divmod(int(cell), 10**9)
        return whole + rest * 1e-9
    except (ValueError, OverflowError):
        pass
    try:
        return float(cell.replace(",", ".").strip() or "nan") / 1e9
    except ValueError:
        raise ValueError(f"{cell!r:.40} is not a plain count of nanoseconds") from None


def from_spreadsheet(t: Array) -> Array | None:
    """Unix seconds, if these are days since 1900: as seconds they would be over 20 kHz."""
    some = t[:1000][np.abs(t[:1000]) < 1e30]
    if len(some) < 3 or not _SPREADSHEET_EPOCH_DAYS < np.median(some) < 1e5:
        return None
    with np.errstate(over="ignore"):
        is_days = 0 < np.ptp(some) / len(some) < 5e-5
        return (t - _SPREADSHEET_EPOCH_DAYS) * _DAY_S if is_days else None


def likely_unit(t: Array, imu_t: Array | None, *, is_imu: bool) -> tuple[str, float]:
    """The unit that puts the counts within the IMU's seconds, or else at a sensor's pace."""
    t = t[np.abs(t) < 1e30]
    if not len(t):
        return "s", 1.0
    middle = float(t[len(t) // 2])
    if imu_t is not None and len(imu_t := imu_t[np.abs(imu_t) < 1e30]):
        for name, factor in _UNITS.items():
            if imu_t.min() <= middle * factor <= imu_t.max() and _fills(t, factor, imu_t):
                return name, factor
    steps = np.abs(np.diff(t[:1000]))
    step = float(np.median(steps[steps > 0])) if np.count_nonzero(steps) >= 10 else 0.0
    for name, factor in _UNITS.items():
        if step * factor < _SLOWEST_S[is_imu][name != "s"] and abs(middle) * factor < _LATEST_S:
            return name, factor
    return "s", 1.0


def _fills(t: Array, factor: float, imu_t: Array) -> bool:
    """Any count fits an IMU that starts at zero, in a unit that is small enough."""
    return factor == 1 or bool(np.ptp(t) * factor > 0.01 * np.ptp(imu_t))
