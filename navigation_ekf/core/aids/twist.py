"""A velocity over the ground in a sensor's own axes: from a DVL, optical flow or omni wheels."""

import math

from navigation_ekf.core.aids import body, mounted
from navigation_ekf.core.aids.declaration import FASTEST_M_S, INVALID, USABLE, Aid, Sensor
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.aids.mounted import Mounting
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import take, vec
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.structs import Struct

_TITLE = "the external twist"


class Twist(Struct):
    mounting: Mounting


@kernel
def _check(values: Array) -> int:
    measured = 0
    for i in range(3):
        if abs(values[i]) >= FASTEST_M_S:
            return INVALID
        measured += not math.isnan(values[i])
    return USABLE if measured else INVALID


@kernel
def fuse(own: Twist, on: Fusion, values: Array) -> None:
    e, position = on.ekf, vec(own.mounting.position_frd_m)
    predicted = body.velocity_frd(e, position, vec(e.rate_frd_rad_s), on.age_s)
    mounted.fuse(own.mounting, on, take(values, 0), take(values, 3), predicted)


_SIGMA = P("twist.sigma", "axes", 0.05, "m/s", "For twists that come without a sigma.", 1e-4, 10)
AID = Aid(
    "twist",
    Twist,
    (mounted.SIGNAL,),
    lambda own, s, priors: mounted.configure(own.mounting, "twist", s, priors),
    (_SIGMA, *mounted.parameters("twist", "the twist's sensor")),
    sensor=Sensor(Kind.TWIST, _check, lambda s: s["twist.sigma"], 0.09, starts=True),
    fuse=fuse,
    title=_TITLE,
    alerts=mounted.alerts("twist", _TITLE),
)
