"""A barometer: y = h + b + s (h - h0) + k q, with y the height of the standard atmosphere.

The offset b drifts with the weather, and faster in fast flight; the scale s is that of the air's
temperature; k is the share of the dynamic pressure q that reaches the port. A step in pressure, as
from a door or a rotor's wash, reopens b.
"""

import math

from navigation_ekf.core.aids import body, gate
from navigation_ekf.core.aids.declaration import INVALID, USABLE, Aid, Sensor, Signal, stopped
from navigation_ekf.core.aids.fusion import VERTICAL, Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import norm, sub, vec
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

_TITLE = "the barometer"
_OFFSET, _SCALE, _PORT = range(3)  # within its block
_SEA_LEVEL_PA, _LAPSE_M, _EXPONENT = 101325.0, 44330.8, 0.190263  # the standard atmosphere
_LEAST_PA, _MOST_PA = 5e3, 1.2e5
_OFFSET_SIGMA_M, _OFFSET_WALK_M = 1000.0, 0.07  # the walk per √s: a hectopascal is 8 m
_SCALE_SIGMA = 0.05  # 15 K from the standard temperature
_PORT_SIGMA, _DYNAMIC_SHARE = 0.2, 0.03  # of the dynamic pressure: steadily, and as noise


class Baro(Struct):
    slot: int
    variance_m2: float
    first_height_m: float = math.nan


def _configure(own: Baro, s: Values, priors: Priors) -> None:
    own.slot = priors.declare(
        "baro",
        (_OFFSET_SIGMA_M, _SCALE_SIGMA, _PORT_SIGMA),
        walk=(_OFFSET_WALK_M, 0.0, 0.0),
        calibration=(False, True, True),
    )
    own.variance_m2 = s["baro.sigma"] ** 2


@kernel
def _check(values: Array) -> int:
    return USABLE if _LEAST_PA < values[0] < _MOST_PA else INVALID


@kernel
def model(own: Baro, e: Ekf, pressure_height_m: float, age_s: float) -> None:
    m, state = e.m, resets.use(e, own.slot)
    kalman.begin(e)
    height_m = e.anchor.height_m - body.place_ned(e, age_s)[2]
    if math.isnan(own.first_height_m):
        own.first_height_m = height_m
    climb_m = height_m - own.first_height_m
    air = sub(vec(e.held.velocity_ned_m_s), body.wind_ned(e))
    dynamic_m = norm(air) ** 2 / (2 * STANDARD_GRAVITY_M_S2)
    m.residual[0] = pressure_height_m - height_m - e.x[state + _OFFSET]
    m.residual[0] -= e.x[state + _SCALE] * climb_m + e.x[state + _PORT] * dynamic_m
    body.place_jacobian(e, 0, (0.0, 0.0, -1 - e.x[state + _SCALE]), age_s)
    kalman.set_jacobian(m, 0, state, (1.0, climb_m, dynamic_m))


@kernel
def fuse(own: Baro, on: Fusion, values: Array) -> None:
    e, m = on.ekf, on.ekf.m
    model(own, e, _LAPSE_M * (1 - (values[0] / _SEA_LEVEL_PA) ** _EXPONENT), on.age_s)
    state = int(e.state_of[own.slot])
    by_wind = (_DYNAMIC_SHARE * m.H[0, state + _PORT]) ** 2
    # The port's error changes with the angle of attack, and so lasts through a manoeuvre.
    e.tuning.walk_psd[own.slot] = _OFFSET_WALK_M**2 + 4 * by_wind
    m.variance[0] = own.variance_m2 * gate.noise_ratio(on, 0) + by_wind
    gate.fuse(on, 0, 3, (state + _OFFSET, 1))


_SIGMA = P("baro.sigma", "number", 0.3, "m", "Noise of one barometer sample, as height.", 1e-3, 100)
AID = Aid(
    "baro",
    Baro,
    (Signal(VERTICAL, lasts_s=0.4, patience_s=0.3, price=5.0),),
    _configure,
    (_SIGMA,),
    sensor=Sensor(Kind.BARO, _check, batch_s=0.19),
    fuse=fuse,
    title=_TITLE,
    alerts=(stopped("baro", _TITLE),),
)
