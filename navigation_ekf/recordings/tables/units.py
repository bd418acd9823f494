"""The units in which people write each quantity, by the unit that our own columns have."""

import math
import re

import numpy as np

from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.tables import cells

_DEG = math.pi / 180
_FACTORS = {
    "s": {
        "s sec secs second seconds": 1,
        "ms msec millis millisec millisecs millisecond milliseconds": 1e-3,
        "us usec micros microsec microsecs microsecond microseconds": 1e-6,
        "ns nsec nanos nanosec nanosecs nanosecond nanoseconds": 1e-9,
    },
    "m": {"m metres meters metre meter": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft feet": 0.3048},
    "m/s": {
        "m/s mps": 1,
        "cm/s": 1e-2,
        "mm/s": 1e-3,
        "km/h kmh kph": 1 / 3.6,
        "kn kt kts knot knots": 1852 / 3600,
        "mph": 0.44704,
        "ft/s": 0.3048,
    },
    "degrees": {"deg degree degrees": 1, "rad radian radians": 1 / _DEG, "dege7 e7 1e7": 1e-7},
    "rad/s": {"rad/s radps": 1, "mrad/s": 1e-3, "deg/s degrees/s dps": _DEG, "mdps": _DEG / 1e3},
    "m/s²": {
        "m/s2 m/s/s mps2": 1,
        "g": STANDARD_GRAVITY_M_S2,
        "mg": STANDARD_GRAVITY_M_S2 / 1e3,
        "ft/s2": 0.3048,
    },
    "tesla": {
        "tesla t": 1,
        "mt": 1e-3,
        "ut microtesla": 1e-6,
        "nt": 1e-9,
        "gauss g ga": 1e-4,
        "mg mgauss milligauss": 1e-7,
    },
    "Pa": {"pa pascal": 1, "hpa mbar millibar": 1e2, "kpa": 1e3, "bar": 1e5, "inhg": 3386.389},
}
SPELLINGS = {
    own: {word: float(factor) for words, factor in factors.items() for word in words.split()}
    for own, factors in _FACTORS.items()
}
_NO_UNITS = {"", "-", "utc", "unix", "epoch", "wgs84", "msl"}


def states_unit(text: str) -> bool:
    return _spelling(text) not in _NO_UNITS


def is_unit(text: str) -> bool:
    return any(factor(own, text) for own in SPELLINGS)


def factor(own: str, text: str) -> float | None:
    """What turns a value in the unit `text` into our `own`; None if it is no such unit."""
    known = SPELLINGS.get(own, {own: 1.0})
    # The signs for degree, square and micro differ between code pages, and only one fits.
    forms = (re.sub("[\x80-\u2fff\ufffd]+", sign, text) for sign in ("deg", "2", "u"))
    return next(filter(None, (known.get(_spelling(form)) for form in (text, *forms))), None)


def _spelling(text: str) -> str:
    """`[m/s^2]` and `m/s²` are both `m/s2`."""
    unit = re.sub(r"^in |[\s^*()\[\]]", "", cells.plain(text))
    return re.sub("/sec(ond)?|s-1", "/s", unit).replace("s-2", "/s2").replace("radians/", "rad/")


def choices(own: str) -> list[str]:
    return [words.split()[0] for words in _FACTORS.get(own, [own])]


def scale(values: Array, by: float) -> None:
    """In place. Dividing by a power of ten is exact where multiplying by its inverse is not."""
    with np.errstate(over="ignore"):
        if abs(by) in (1e-2, 1e-3, 1e-6, 1e-7, 1e-9):
            values /= round(1 / by)
        elif by != 1:
            values *= by
