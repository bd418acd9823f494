"""The Earth's magnetic field: the World Magnetic Model from 2010 on, and IGRF before that."""

import datetime
import functools
import importlib.util
import math
from typing import Any

from navigation_ekf.core.samples import Vector
from navigation_ekf.errors import NavigationError

_FIRST_IGRF_YEAR, _FIRST_WMM_YEAR, _WMM_LIFE_YEARS = 1900, 2010, 5
_MAX_EXTRAPOLATION_YEARS = 10


def earth_field_ned_t(lat_rad: float, lon_rad: float, height_m: float, iso_date: str) -> Vector:
    """The field in local north, east, down. `date_warning` tells if the date is out of range."""
    day = datetime.datetime.fromisoformat(iso_date[:10])
    # Both models divide by the cosine of latitude.
    lat_deg, lon_deg = min(max(math.degrees(lat_rad), -89.99), 89.99), math.degrees(lon_rad)
    if _uses_igrf(day.year):
        import ppigrf

        east, north, up = (v.item() for v in ppigrf.igrf(lon_deg, lat_deg, height_m / 1e3, day))
        return north * 1e-9, east * 1e-9, -up * 1e-9
    model = _wmm(day.year)
    first, last = model.life_span
    year = day.year + (day.timetuple().tm_yday - 1) / 365.25
    year = min(max(year, first - _MAX_EXTRAPOLATION_YEARS), last + _MAX_EXTRAPOLATION_YEARS)
    field = model.calculate(
        lat_deg, lon_deg, height_m / 1e3, year, allow_date_outside_lifespan=True
    )
    return field.x * 1e-9, field.y * 1e-9, field.z * 1e-9


def date_warning(iso_date: str) -> str:
    """Why the field is less sure on this date; empty where a model covers it."""
    year = int(iso_date[:4])
    first, last = _wmm(year).life_span
    if _uses_igrf(year) or first <= year < last:
        return ""
    cure = "upgrade pygeomag" if year >= last else "install ppigrf"
    return (
        f"the date {iso_date} is outside the magnetic model's range ({first:.0f} to {last:.0f}), "
        f"so the field is extrapolated; check the clock, {cure}, or set date or mag.field"
    )


def newest_model_date() -> str:
    """The middle of the newest model's life: the best guess where no date is known."""
    return f"{_wmm(datetime.MAXYEAR).life_span[0] + 2:.0f}-07-01"


def _uses_igrf(year: int) -> bool:
    in_range = _FIRST_IGRF_YEAR <= year < _FIRST_WMM_YEAR
    return in_range and importlib.util.find_spec("ppigrf") is not None


@functools.cache
def _wmm(year: int) -> Any:
    try:
        from pygeomag import GeoMag
    except ImportError:
        raise NavigationError(
            "pygeomag is not installed, so there is no magnetic model; install it or set mag.field"
        ) from None
    newest = GeoMag()
    if year >= newest.life_span[0]:
        return newest
    epoch = max(_FIRST_WMM_YEAR, year - year % _WMM_LIFE_YEARS)
    # The first release of the 2015 model was withdrawn for its error near the pole.
    return GeoMag(coefficients_file=f"wmm/WMM_{epoch}{'v2' if epoch == 2015 else ''}.COF")
