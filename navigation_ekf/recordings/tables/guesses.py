"""Units that a table does not state, where its values leave no doubt. Each guess is told."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.plausibility import in_radians
from navigation_ekf.recordings.tables import times, units
from navigation_ekf.recordings.tables.offers import ACCEL, GYRO, Offer, Part

_FASTEST_TURN_RAD_S = 8.0
"""Hardly a vehicle turns faster for a twentieth of its time."""
_UNIT_SETTINGS = {"gx": "imu.gyro_unit", "ax": "imu.accel_unit", "mx": "mag.unit"}
_OWN_UNITS = ("rad/s", "m/s^2", "T")


def settle_time(offer: Offer, imu_t: Array | None, *, is_imu: bool) -> Iterator[str]:
    if not offer.t_is_stated and (t := times.from_spreadsheet(offer.t)) is not None:
        offer.t = t
        yield _told(offer, offer.t_heading, "a spreadsheet's days", f"t={offer.t_heading}")
    elif not offer.t_is_stated:
        unit, factor = times.likely_unit(offer.t, imu_t, is_imu=is_imu)
        if factor != 1:
            offer.t = offer.t.copy()
            units.scale(offer.t, factor)
            yield _told(offer, offer.t_heading, unit, f"t={offer.t_heading}")


def settle_values(part: Part, offer: Offer, given: Mapping[str, Any]) -> Iterator[str]:
    """`given` are the user's settings, some of which also say a unit."""
    first = part.columns[0].name
    heading, setting = offer.headings[first], _UNIT_SETTINGS.get(first, "")
    if first in offer.stated:
        if given.get(setting, _OWN_UNITS[0]) not in _OWN_UNITS:
            raise InputError(
                f"{offer.path}: {heading!r:.40} is converted by its unit, and {setting} would "
                "convert it again; leave that setting out"
            )
        return
    some = offer.values[:: len(offer.values) // 10_000 + 1]
    some = some[(np.abs(some[:, : len(part.needed)]) < 1e30).all(axis=1)]
    if not len(some) or setting in given:
        return
    # Under our own name a column has our unit, and the filter says so if it has not.
    foreign = heading.lower() != first
    if part == GYRO and foreign:
        if np.percentile(np.abs(some).max(axis=1), 95) > _FASTEST_TURN_RAD_S:
            units.scale(offer.values, np.pi / 180)
            yield _told(offer, ", ".join(offer.headings.values()), "deg/s", f"gx={heading}")
    elif part == ACCEL and foreign and _points_up(np.median(some, axis=0)):
        yield (
            f"{offer.path}: z points up, but a table's axes are forward, right, down; if yours "
            "are forward, left, up, give --set imu.rotation=3.14159,0,0"
        )
    elif part.sensor == "fix" and in_radians(some[:, :2]):
        offer.values[:, :2] = np.degrees(offer.values[:, :2])
        yield _told(offer, f"{heading}, {offer.headings['lon']}", "radians", f"lat={heading}")
    elif part.columns[0].unit == "Pa" and 300 < np.median(some[:, 0]) < 1100:
        offer.values[:, 0] *= 100
        yield _told(offer, heading, "hPa", f"{first}={heading}")


def _points_up(accel: Array) -> bool:
    return bool(accel[2] > np.hypot(*accel[:2]))


def _told(offer: Offer, headings: str, unit: str, wish: str) -> str:
    return (
        f"{offer.path}: {headings:.120}: taken to be in {unit}, by the values; "
        f"--column {wish:.60}:UNIT settles it"
    )
