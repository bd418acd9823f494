"""Holding a table's values against physics, where it states no unit. Each finding is told."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from navigation_ekf.conversions.fixes import track_m, usable_fixes
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.plausibility import TIME_UNITS, in_radians, some_finite, time_unit
from navigation_ekf.recordings.tables import names, units
from navigation_ekf.recordings.tables.header import table_name
from navigation_ekf.recordings.tables.plan import DAY_S, GYRO, Offer, Part

_SPREADSHEET_EPOCH_DAYS = 25569
_FASTEST_TURN_RAD_S = 8.0
"""Hardly a vehicle turns faster for a twentieth of its time."""
_UNIT_SETTINGS = {"gx": "imu.gyro_unit", "ax": "imu.accel_unit", "mx": "mag.unit"}
_OWN_UNITS = ("rad/s", "m/s^2", "T")
_FOOT_M = 0.3048
_MOST_SPEED_RATIO = 1.6
"""Of a speed to that over the ground. Wind explains less, and knots give 1.94."""


def settle_time(part: Part, offer: Offer, imu_t: Array | None) -> Iterator[str]:
    t = offer.rows[:, 0]
    if "t" in offer.stated or not len(known := t[np.abs(t) < 1e30]):
        return
    middle, steps = known[len(known) // 2], np.abs(np.diff(known[:1000]))
    # As seconds, these days since 1900 would be over 20 kHz.
    if _SPREADSHEET_EPOCH_DAYS < middle < 1e5 and len(steps) > 1 and 0 < steps.mean() < 5e-5:
        t -= _SPREADSHEET_EPOCH_DAYS
        units.scale(t, DAY_S)
        yield _told(part, offer, "t", "a spreadsheet's days")
    elif (unit := time_unit(t, imu_t, is_imu=part.sensor == "imu")) != "s":
        units.scale(t, TIME_UNITS[unit])
        yield _told(part, offer, "t", unit)


def settle_values(part: Part, offer: Offer, given: Mapping[str, Any]) -> Iterator[str]:
    """`given` are the user's settings, some of which also say a unit."""
    first, values = part.columns[0].name, offer.rows[:, 1:]
    setting = _UNIT_SETTINGS.get(first, "")
    if first in offer.stated and given.get(setting, _OWN_UNITS[0]) not in _OWN_UNITS:
        raise InputError(
            f"{offer.path}: {offer.headings[first]!r:.40} is converted by its unit, and {setting} "
            "would convert it again; leave that setting out"
        )
    some = some_finite(values[:, : len(part.needed)])
    if first in offer.stated or not len(some) or setting in given:
        return
    if part == GYRO and offer.headings[first].lower() != first:
        # A rocket spins one way about its nose, which nothing does at a few degrees a second.
        spins = abs(some[:, 0].sum()) > 0.8 * np.abs(some).sum()
        if np.percentile(np.abs(some).max(axis=1), 95) > _FASTEST_TURN_RAD_S * (5 if spins else 1):
            values *= np.pi / 180
            yield _told(part, offer, first, "deg/s")
    elif part.sensor == "fix" and in_radians(some):
        values[:, :2] = np.degrees(values[:, :2])
        yield _told(part, offer, first, "radians")
    elif part.columns[0].unit == "Pa" and 300 < np.median(some[:, 0]) < 1100:
        units.scale(values[:, 0], 100)
        yield _told(part, offer, first, "hPa")


def settle_by_motion(streams: dict[str, Array], offers: Mapping[Part, Offer]) -> Iterator[str]:
    """Heights in feet are converted. A speed in an unknown unit is taken out of `streams`."""
    fixes = streams.get("fix", np.zeros((0, 4)))
    fixes = fixes[(np.abs(fixes[:, :3]) < 1e30).all(axis=1) & usable_fixes(fixes)]
    if len(fixes) < 10 or not 5 < np.ptp(fixes[:, 0]) < 10 * len(fixes):
        return
    t = np.arange(fixes[:, 0].min(), fixes[:, 0].max())
    track = np.interp(t, fixes[:, 0], track_m(fixes))
    for part, offer in offers.items():
        name = part.columns[2 if part.sensor == "fix" else 0].name
        if not _is_open(part, offer, name):
            continue
        if part.sensor == "fix" and "imu" in streams:
            if _in_feet(t, track, np.interp(t, fixes[:, 0], fixes[:, 3]), streams["imu"]):
                streams["fix"][:, 3] *= _FOOT_M
                yield f"{_told(part, offer, name, 'feet')}; as metres they do not fit the motion"
        elif part.sensor in ("airspeed", "wheel") and len(own := some_finite(offer.rows[:, :2])):
            ground = np.interp(own[:, 0], t[1:] - 0.5, np.abs(np.diff(track)), 0, 0)
            fast = ground > (10 if part.sensor == "airspeed" else 1)
            if fast.any() and (ratio := np.median(own[fast, 1] / ground[fast])) > _MOST_SPEED_RATIO:
                del streams[part.sensor]
                yield (
                    f"{offer.path}: {offer.headings[name]:.40} is left out: as m/s it does not fit "
                    f"the motion, being {ratio:.1f} times the speed over the ground; give its "
                    f"unit, as in {_wish(part, offer, name, 'knots' if ratio < 2.7 else 'km/h')}"
                )


def _in_feet(t: Array, track: Array, height: Array, imu: Array) -> bool:
    """The size of the specific force needs no attitude, and with the track it gives the climb's."""
    imu = imu[(np.abs(imu) < 1e30).all(axis=1)]
    if len(imu) < len(t) or not (np.abs(height) < 1e30).all():
        return False
    force = np.linalg.norm(imu[:, 4:], axis=1)
    # Integrated twice, its second difference is weighted in time as the fixes' is.
    steps_s = np.gradient(imu[:, 0])
    path = np.interp(t, imu[:, 0], np.cumsum(np.cumsum(force * steps_s) * steps_s))
    upward = np.diff(path, 2) ** 2 - np.abs(np.diff(track, 2)) ** 2
    felt = np.sqrt(upward.clip(0)) - STANDARD_GRAVITY_M_S2
    # A gentle climb shows above the fixes' noise only in a mean over some seconds.
    for window in np.ones(1), np.hanning(9):
        means = [np.convolve(values, window, "valid") for values in (felt, np.diff(height, 2))]
        if len(felt) > 3 * len(window):
            (felt_var, both), (_, seen_var) = np.cov(means)
            if both**2 > 0.8 * felt_var * seen_var and 0.7 < both * _FOOT_M / felt_var < 1.3:
                return True
    return False


def _is_open(part: Part, offer: Offer, name: str) -> bool:
    """Under our names for it and its file a column has our unit, and the filter says if not."""
    is_ours = table_name(offer.path).name == SENSORS[part.sensor].table.file
    heading = offer.headings.get(name, "").lower()
    return bool(heading) and name not in offer.stated and not (is_ours and heading == name)


def _wish(part: Part, offer: Offer, name: str, unit: str) -> str:
    return names.advice(part.sensor, name, f"{offer.headings[name]}:{unit}")


def _told(part: Part, offer: Offer, name: str, unit: str) -> str:
    alike = [c.name for c in part.needed if c.unit == part.columns[0].unit]
    headings = ", ".join(offer.headings[own] for own in (alike if name in alike else [name]))
    return (
        f"{offer.path}: {headings:.120}: taken to be in {unit}, by the values; "
        f"{_wish(part, offer, name, 'UNIT')} settles it"
    )
