"""Every setting of the filter. Vectors are in ROS axes (forward, left, up)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.settings.conventions import CONVENTION_PARAMETERS
from navigation_ekf.core.settings.general import GENERAL_PARAMETERS, IMU_PARAMETERS
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.settings.published_frames import FRAME_PARAMETERS
from navigation_ekf.errors import SettingsError

_SELECTABLE = [aid for aid in AIDS if aid.selectable]
_AIDS = P(
    "aids",
    "names",
    tuple(aid.name for aid in _SELECTABLE if aid.default),
    "",
    "What corrects the IMU. An aid whose sensor is absent does nothing.",
    choices=tuple(aid.name for aid in _SELECTABLE),
)
_OF_AIDS = tuple(parameter for aid in AIDS for parameter in aid.parameters)


class Settings(Values):
    """The filter's settings, by the names of the parameter reference.

    >>> Settings({"lever_arm": [0.5, 0, 1]})["lever_arm"]
    (0.5, 0.0, 1.0)
    """

    declared = (
        _AIDS,
        *GENERAL_PARAMETERS,
        *IMU_PARAMETERS,
        *_OF_AIDS,
        *CONVENTION_PARAMETERS,
        *FRAME_PARAMETERS,
    )

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        super().__init__(values)
        origin, field = self["origin"], self["mag.field"]
        if origin is not None and not (abs(origin[0]) <= 90 and abs(origin[1]) <= 360):
            raise SettingsError(f"origin: {origin[:2]} is not a latitude and longitude in degrees")
        if {"mag", "euler"} <= set(self["aids"]):
            raise SettingsError("aids: mag and euler would both fuse the magnetometer; choose one")
        if abs(np.linalg.det(np.reshape(self["mag.soft_iron"], (3, 3)))) < 1e-6:
            raise SettingsError("mag.soft_iron: the matrix is singular")
        if field is not None and np.linalg.norm(field) < 1e-6:
            raise SettingsError("mag.field: the Earth's field is 2.2e-5 to 6.7e-5 T")
        for name in ("imu.accel_bias_tau", "imu.gyro_bias_tau"):
            if any(0 < tau < 1 for tau in self[name]):
                raise SettingsError(f"{name}: expected 0, or at least 1 s")
