"""The Earth's magnetic field where and when a recording was made."""

import datetime

import numpy as np

from navigation_ekf.conversions.fixes import usable_fixes
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.geometry.magnetic import earth_field_ned_t, newest_model_date
from navigation_ekf.core.samples import Array

_UNIX_STAMPS_S = (6e8, 4e9)  # outside 1989 to 2096, stamps count from something else


def place_of(settings: Settings, position: Array) -> Array | None:
    """Stamp, latitude, longitude (rad) and height: the middle fix, else the `origin` setting."""
    fixes = position[usable_fixes(position, need_height=True)]
    if len(fixes):
        return fixes[len(fixes) // 2, :4]
    origin = settings["origin"]
    return None if origin is None else np.r_[0.0, np.radians(origin[:2]), origin[2]]


def local_field_ned_t(settings: Settings, position: Array) -> Array | None:
    """The `mag.field` setting, else the model's field; None if the place is unknown."""
    if settings["mag.field"] is not None:
        return enu_ned(settings["mag.field"])
    if (place := place_of(settings, position)) is None:
        return None
    stamp, lat_rad, lon_rad, height_m = place
    date = settings["date"]
    if date is None and _UNIX_STAMPS_S[0] < stamp < _UNIX_STAMPS_S[1]:
        date = datetime.datetime.fromtimestamp(stamp, datetime.timezone.utc).date().isoformat()
    height_m = np.clip(height_m, -1e3, 1e5)
    return np.array(earth_field_ned_t(lat_rad, lon_rad, height_m, date or newest_model_date()))
