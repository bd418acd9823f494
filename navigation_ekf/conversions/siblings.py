"""What one topic of a driver reveals about its sibling.

mavros goes on publishing a velocity, of zero, while its fix says that there is none. From some
versions of PX4 it publishes both pressures 100 times too large, which only the static one shows.
"""

from collections.abc import Mapping
from math import isnan, nan

import numpy as np

from navigation_ekf.core import samples

_HUNDREDFOLD_PA = 1e6
"""Ten times the air's pressure at sea level, and 100 times that at a height of 16 km."""


class Siblings:
    """Corrects samples as they come, in the order of their stamps."""

    def __init__(self) -> None:
        self._has_no_fix = self._is_hundredfold = False

    def corrected(self, sample: samples.Sample) -> samples.Sample:
        match sample:
            case samples.PositionSample():
                self._has_no_fix = isnan(sample.lat_rad)
            case samples.VelocitySample() if self._has_no_fix:
                return samples.VelocitySample(sample.t, (nan, nan, nan))
            case samples.BaroSample(t, pressure_pa):
                self._is_hundredfold = pressure_pa > _HUNDREDFOLD_PA
                return samples.BaroSample(t, pressure_pa / 100) if self._is_hundredfold else sample
            case samples.AirspeedSample(t, indicated_m_s) if self._is_hundredfold:
                return samples.AirspeedSample(t, indicated_m_s / 10)
        return sample


def correct_siblings(streams: Mapping[str, samples.Array]) -> None:
    """The same for whole topics, in place. They are keyed by the names of `SENSORS`."""
    if (fixes := streams.get("fix")) is not None and "velocity" in streams:
        has_no_fix = _latest(np.isnan(fixes[:, 1]), fixes[:, 0], streams["velocity"][:, 0])
        streams["velocity"][has_no_fix, 1:] = nan
    if (baro := streams.get("baro")) is not None:
        is_hundredfold = baro[:, 1] > _HUNDREDFOLD_PA
        baro[is_hundredfold, 1] /= 100
        if (airspeed := streams.get("airspeed")) is not None:
            airspeed[_latest(is_hundredfold, baro[:, 0], airspeed[:, 0]), 1] /= 10


def _latest(flags: np.ndarray, flag_t: samples.Array, t: samples.Array) -> np.ndarray:
    """The flag that holds at each of the times `t`."""
    order = np.argsort(flag_t, kind="stable")
    return flags[order][np.maximum(np.searchsorted(flag_t[order], t, "right") - 1, 0)]
