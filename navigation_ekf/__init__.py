"""Position, velocity and attitude from an IMU, GNSS and a magnetometer.

Conventions of the Python API: north-east-down (NED) and forward-right-down (FRD) axes, SI units,
radians. Yaw is clockwise from true north. A rotation `c_a_b` turns a vector from frame b into
frame a. Measured = true + bias, and white noise is given as a density. Settings alone are in ROS
axes (east-north-up, forward-left-up), since one file serves the nodes too.

The names in `__all__` are the public API; the modules behind them may change.
"""

import sys
from importlib import import_module
from pathlib import Path
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from navigation_ekf.core.aids.table import AID_NAMES
    from navigation_ekf.core.navigator import Navigator
    from navigation_ekf.core.results import Mode
    from navigation_ekf.core.samples import (
        AirspeedSample,
        BaroSample,
        HeadingSample,
        ImuSample,
        MagSample,
        OdometrySample,
        OrientationSample,
        PoseSample,
        PositionSample,
        Samples,
        TwistSample,
        VelocitySample,
        WheelSample,
    )
    from navigation_ekf.core.smoother import smooth
    from navigation_ekf.errors import NavigationError

__all__ = [
    "AID_NAMES",
    "AirspeedSample",
    "BaroSample",
    "HeadingSample",
    "ImuSample",
    "MagSample",
    "Mode",
    "NavigationError",
    "Navigator",
    "OdometrySample",
    "OrientationSample",
    "PoseSample",
    "PositionSample",
    "Samples",
    "TwistSample",
    "VelocitySample",
    "WheelSample",
    "smooth",
]

# colcon generates `navigation_ekf.msg` in another folder than the sources.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

# What the system lacks, or has too old, `colcon build` has put here for this package alone.
_SITE = "_libraries/lib/python{}.{}/site-packages".format(*sys.version_info)
sys.path[:0] = [str(site) for home in __path__ for site in Path(home).glob(_SITE)]

# The cheapest import first.
_HOMES = (
    "errors",
    "core.samples",
    "core.results",
    "core.aids.table",
    "core.navigator",
    "core.smoother",
)


def __getattr__(name: str) -> Any:
    """Import on first use, since NumPy and Numba would slow down every `--help`."""
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
