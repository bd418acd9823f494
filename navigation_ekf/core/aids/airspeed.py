"""A pitot tube: y = (1 + s) √(ρ / ρ0) |v - w|, with the wind w and the standard atmosphere's ρ.

It says nothing on the ground or in a hover, so it is used only at flying speed. A reading that
steps, as when the tube clogs, reopens the scale s.
"""

import math

from navigation_ekf.core.aids import body, gate
from navigation_ekf.core.aids.declaration import (
    REJECTING,
    Aid,
    Alert,
    Refinement,
    Sensor,
    Signal,
    check_number,
    stopped,
)
from navigation_ekf.core.aids.fusion import MOTION, Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import KNOWN, Ekf
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.ekf.priors import WIND_SLOT, Priors
from navigation_ekf.core.geometry.algebra import add_scaled, norm, scale, sub, take, vec
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

_TITLE = "the airspeed"
SLOWEST_FLIGHT_M_S = 7.0
_DENSITY_HEIGHT_M = 10_400.0  # over which the air thins by e, near the ground
_SCALE_SIGMA, _SCALE_WALK = 0.1, 2e-4  # the walk per √s
_LAG_S = 0.1  # of the tubes and of the driver's filter


class Airspeed(Struct):
    slot: int
    variance_m2_s2: float


def _configure(own: Airspeed, s: Values, priors: Priors) -> None:
    own.slot = priors.declare("airspeed", _SCALE_SIGMA, walk=_SCALE_WALK, calibration=False)
    own.variance_m2_s2 = s["airspeed.sigma"] ** 2


@kernel
def model(own: Airspeed, e: Ekf, indicated_m_s: float, age_s: float) -> None:
    m, state, wind = e.m, resets.use(e, own.slot), resets.use(e, WIND_SLOT)
    kalman.begin(e)
    air = add_scaled(
        sub(take(e.x, VELOCITY), body.wind_ned(e)), vec(e.acceleration_ned_m_s2), -age_s
    )
    thinning = math.exp(-e.anchor.height_m / (2 * _DENSITY_HEIGHT_M))
    gain = (1 + e.x[state]) * thinning
    by_velocity = scale(air, gain / norm(air))
    m.residual[0], m.H[0, state] = indicated_m_s - gain * norm(air), thinning * norm(air)
    kalman.set_jacobian(m, 0, VELOCITY, by_velocity)
    m.H[0, wind], m.H[0, wind + 1] = -by_velocity[0], -by_velocity[1]


@kernel
def fuse(own: Airspeed, on: Fusion, values: Array) -> None:
    e = on.ekf
    if e.heading != KNOWN or norm(sub(take(e.x, VELOCITY), body.wind_ned(e))) < SLOWEST_FLIGHT_M_S:
        return
    if values[0] < SLOWEST_FLIGHT_M_S:
        gate.refuse(on)
        return
    model(own, e, values[0], on.age_s + _LAG_S)
    e.m.variance[0] = own.variance_m2_s2 * gate.noise_ratio(on, 0)
    if gate.fuse(on, 0, 3, (int(e.state_of[own.slot]), 1)):
        on.flying_t = e.t


_SIGMA = P("airspeed.sigma", "number", 1.0, "m/s", "Noise of the airspeed, with gusts.", 1e-2, 10)
AID = Aid(
    "airspeed",
    Airspeed,
    (Signal(MOTION, lasts_s=2.0, price=5.0),),
    _configure,
    (_SIGMA,),
    sensor=Sensor(Kind.AIRSPEED, check_number, batch_s=0.19),
    fuse=fuse,
    title=_TITLE,
    alerts=(
        stopped("airspeed", _TITLE),
        Alert(
            "airspeed_rejected",
            REJECTING,
            "the airspeed does not fit the motion; look for a blocked or leaking pitot tube",
        ),
    ),
    refines=lambda *_: [
        Refinement("airspeed.scale", "airspeed", 1.0, [[1.0]]),
        body.WIND_REFINEMENT,
    ],
)
