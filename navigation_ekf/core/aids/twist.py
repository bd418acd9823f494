"""A velocity over the ground in a sensor's own axes: from a DVL, optical flow or omni wheels."""

import math

from navigation_ekf.core.aids import contract, mounted
from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.aids.declaration import FASTEST_M_S, INVALID, USABLE, Aid, Sensor
from navigation_ekf.core.aids.mounted import Mounting
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import take, vec
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.structs import Struct

_TITLE = "the external twist"


class Twist(Struct):
    mounting: Mounting


@kernel
def _check(velocity_m_s: Vector) -> int:
    measured = 0
    for value in velocity_m_s:
        if abs(value) >= FASTEST_M_S:
            return INVALID
        measured += not math.isnan(value)
    return USABLE if measured else INVALID


@kernel
def fuse(own: Twist, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf = on.ekf
    contract.arrive(aid, ekf.t)
    rate, acceleration = vec(ekf.rate_frd_rad_s), vec(ekf.acceleration_ned_m_s2)
    mounted.fuse(own.mounting, aid, on, take(values, 0), take(values, 3), rate, acceleration, age_s)


_SIGMA = P("twist.sigma", "axes", 0.05, "m/s", "For twists that come without a sigma.", 1e-4, 10)
AID = Aid(
    "twist",
    Twist,
    lambda own, s, priors: mounted.configure(own.mounting, "twist", s, priors),
    (_SIGMA, *mounted.parameters("twist", "the twist's sensor")),
    rarity=2,
    sensor=Sensor(Kind.TWIST, _check, lambda s: s["twist.sigma"], averaged=True, needs_no_sky=True),
    fuse=fuse,
    rejecting_after_s=5.0,
    outvotes_imu_after_s=mounted.TIMEOUT_S,
    title=_TITLE,
    alerts=mounted.alerts("twist", _TITLE),
)
