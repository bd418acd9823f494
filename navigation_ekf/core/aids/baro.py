"""A barometer: y = h + b + s (h - h0) + k q, with y the height of the standard atmosphere.

The offset b drifts with the weather; the scale s is that of the air's temperature; k is the share
of the dynamic pressure q that reaches the port. A step in pressure, as from a door or a rotor's
wash, goes into b: always while fixes vouch for the height, and without them if it comes faster than
the IMU could have erred.
"""

import math

from navigation_ekf.core.aids import contract, motion
from navigation_ekf.core.aids.contract import FUSED, REJECTED, RESET, Fusion, Tally
from navigation_ekf.core.aids.declaration import INVALID, STOPPED, USABLE, Aid, Alert, Sensor
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import forget, loosen
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import POSITION, VELOCITY
from navigation_ekf.core.ekf.tuning import ALWAYS, SETTLED, Priors
from navigation_ekf.core.geometry.algebra import norm
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

_SEA_LEVEL_PA, _LAPSE_M, _EXPONENT = 101325.0, 44330.8, 0.190263  # the standard atmosphere
_LEAST_PA, _MOST_PA = 5e3, 1.2e5
_OFFSET_WALK_M = 0.03  # per √s: a hectopascal in an hour is 8 m
_SCALE_SIGMA = 0.05  # 15 K from the standard temperature
_PORT_SIGMA, _DYNAMIC_SHARE = 0.2, 0.05  # of the dynamic pressure: steadily, and as noise
_GUST_S = 0.5  # for how long an error of pressure lasts
_STEP_SIGMAS = 3.0
_UNKNOWN_OFFSET_M = 100.0
_NOISE_FIT_S, _QUIETEST, _NOISIEST = 10.0, 0.1, 100.0


class Baro(Struct):
    offset: int  # its states
    scale: int
    port: int
    variance_m2: float
    first_height_m: float = math.nan
    usual_residual_m: float


def _configure(own: Baro, s: Values, priors: Priors) -> None:
    own.offset = priors.declare(
        "baro_offset", _UNKNOWN_OFFSET_M, walk=_OFFSET_WALK_M, learns_when=ALWAYS
    )
    own.scale = priors.declare("baro_scale", _SCALE_SIGMA, learns_when=SETTLED)
    own.port = priors.declare("baro_port", _PORT_SIGMA, learns_when=SETTLED)
    own.variance_m2 = s["baro.sigma"] ** 2


@kernel
def _check(values: Vector) -> int:
    return USABLE if _LEAST_PA < values[0] < _MOST_PA else INVALID


@kernel
def _dynamic_m(ekf: Ekf) -> float:
    """The dynamic pressure, as a height."""
    return norm(motion.through_air_ned(ekf)) ** 2 / (2 * STANDARD_GRAVITY_M_S2)


@kernel
def model(own: Baro, ekf: Ekf, pressure_height_m: float, age_s: float) -> None:
    m, gain = ekf.m, 1 + ekf.x[own.scale]
    kalman.begin(m, 1)
    height_m = ekf.anchor.height_m - ekf.x[POSITION + 2] + ekf.x[VELOCITY + 2] * age_s
    if math.isnan(own.first_height_m):
        own.first_height_m = height_m
    climb_m = height_m - own.first_height_m
    m.residual[0] = pressure_height_m - height_m - ekf.x[own.offset] - ekf.x[own.scale] * climb_m
    m.H[0, own.port] = _dynamic_m(ekf)
    m.residual[0] -= ekf.x[own.port] * m.H[0, own.port]
    m.H[0, POSITION + 2], m.H[0, VELOCITY + 2] = -gain, gain * age_s
    m.H[0, own.offset], m.H[0, own.scale] = 1.0, climb_m


@kernel
def fuse(own: Baro, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf, m = on.ekf, on.ekf.m
    contract.arrive(aid, ekf.t)
    model(own, ekf, _LAPSE_M * (1 - (values[0] / _SEA_LEVEL_PA) ** _EXPONENT), age_s)
    m.variance[0] = own.variance_m2 * aid.noise_ratio + (_DYNAMIC_SHARE * _dynamic_m(ekf)) ** 2
    if contract.has_fixes(on):
        # The height follows the wandering of the fixes, and the pressure does not.
        loosen(ekf, own.offset, ekf.noise.state_psd[POSITION + 2] * aid.interval_s)
    kalman.predict(ekf.P, m)
    miss_m, bound_m2 = m.residual[0], _STEP_SIGMAS**2 * m.S[0, 0]
    leaps = (miss_m - own.usual_residual_m) ** 2 > bound_m2
    strays = contract.has_fixes(on) and miss_m**2 > bound_m2
    inside = contract.test(aid, m, 0, 1) <= 1
    contract.fit_noise(aid, ekf, _NOISE_FIT_S, _QUIETEST, _NOISIEST)
    if leaps or strays or not aid.fused:
        # The next sample ties the offset to the height again.
        ekf.x[own.offset] += miss_m
        forget(ekf, own.offset, _UNKNOWN_OFFSET_M**2)
        own.usual_residual_m, aid.last_reset_size = 0.0, abs(miss_m) * (aid.fused > 0)
        contract.conclude(aid, ekf.t, RESET if aid.fused else FUSED, age_s)
        return
    own.usual_residual_m += min(aid.interval_s / _GUST_S, 1.0) * (miss_m - own.usual_residual_m)
    if inside:
        m.S[0, 0] += m.variance[0] * (max(_GUST_S / max(aid.interval_s, 0.01), 1.0) - 1)
        contract.update(on)
    contract.conclude(aid, ekf.t, FUSED if inside else REJECTED, age_s)


_SIGMA = P("baro.sigma", "number", 0.3, "m", "Noise of one barometer sample, as height.", 1e-3, 100)
AID = Aid(
    "baro",
    Baro,
    _configure,
    (_SIGMA,),
    rarity=2,
    sensor=Sensor(Kind.BARO, _check, averaged=True),
    fuse=fuse,
    title="the barometer",
    alerts=(Alert("baro_stopped", STOPPED, "the barometer has stopped"),),
)
