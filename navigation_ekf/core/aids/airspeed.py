"""A pitot tube: y = (1 + s) √(ρ / ρ0) |v - w|, with the wind w and the standard atmosphere's ρ.

It says nothing on the ground or in a hover, so it is used only at flying speed. After ten seconds
of rejection while fixes vouch for the filter, the wind and the scale s are learned anew.
"""

import math

from navigation_ekf.core.aids import contract, motion
from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.aids.declaration import (
    REJECTING,
    STOPPED,
    Aid,
    Alert,
    Refinement,
    Sensor,
    check_number,
)
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import forget
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import VELOCITY, WIND
from navigation_ekf.core.ekf.tuning import Priors
from navigation_ekf.core.geometry.algebra import add_scaled, norm, scale, vec
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

_SLOWEST_M_S = 7.0
_DENSITY_HEIGHT_M = 10_400.0  # over which the air thins by e, near the ground
_SCALE_SIGMA, _SCALE_WALK = 0.1, 2e-4  # the walk per √s
_GUST_S = 2.0  # for how long an error lasts
_LAG_S = 0.1  # of the tubes and of the driver's filter
_TIMEOUT_S = 10.0
_NOISE_FIT_S, _QUIETEST, _NOISIEST = 10.0, 0.25, 10.0


class Airspeed(Struct):
    scale: int  # its state
    variance_m2_s2: float


def _configure(own: Airspeed, s: Values, priors: Priors) -> None:
    own.scale = priors.declare("airspeed_scale", _SCALE_SIGMA, walk=_SCALE_WALK)
    own.variance_m2_s2 = s["airspeed.sigma"] ** 2


@kernel
def model(own: Airspeed, ekf: Ekf, indicated_m_s: float, age_s: float) -> None:
    m = ekf.m
    kalman.begin(m, 1)
    air = add_scaled(motion.through_air_ned(ekf), vec(ekf.acceleration_ned_m_s2), -age_s)
    thinning = math.exp(-ekf.anchor.height_m / (2 * _DENSITY_HEIGHT_M))
    gain = (1 + ekf.x[own.scale]) * thinning
    m.residual[0] = indicated_m_s - gain * norm(air)
    by_velocity = scale(air, gain / norm(air))
    kalman.set_jacobian(m, 0, VELOCITY, by_velocity)
    m.H[0, WIND], m.H[0, WIND + 1] = -by_velocity[0], -by_velocity[1]
    m.H[0, own.scale] = thinning * norm(air)


@kernel
def fuse(own: Airspeed, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf, m, vouched = on.ekf, on.ekf.m, contract.has_fixes(on)
    if not (ekf.heading_known and norm(motion.through_air_ned(ekf)) > _SLOWEST_M_S):
        return
    contract.arrive(aid, ekf.t)
    if values[0] < _SLOWEST_M_S:
        contract.conclude(aid, ekf.t, contract.REJECTED, age_s)
        return
    if aid.rejected_s >= _TIMEOUT_S and vouched:
        for state in (WIND, WIND + 1, own.scale):
            ekf.x[state] = 0.0
            forget(ekf, state, ekf.tuning.prior_variance[state])
        contract.count_reset(aid, 0.0)
    model(own, ekf, values[0], age_s + _LAG_S)
    m.variance[0] = own.variance_m2_s2 * aid.noise_ratio
    kalman.predict(ekf.P, m)
    inside = contract.test(aid, m, 0, 1) <= 1
    if vouched:
        contract.fit_noise(aid, ekf, _NOISE_FIT_S, _QUIETEST, _NOISIEST)
    if inside:
        m.S[0, 0] += m.variance[0] * (max(_GUST_S / max(aid.interval_s, 0.01), 1.0) - 1)
        contract.update(on)
    contract.conclude(aid, ekf.t, contract.FUSED if inside else contract.REJECTED, age_s)


_SIGMA = P("airspeed.sigma", "number", 1.0, "m/s", "Noise of the airspeed, with gusts.", 1e-2, 10)
AID = Aid(
    "airspeed",
    Airspeed,
    _configure,
    (_SIGMA,),
    rarity=2,
    sensor=Sensor(Kind.AIRSPEED, check_number, averaged=True),
    fuse=fuse,
    rejecting_after_s=8.0,
    title="the airspeed",
    alerts=(
        Alert("airspeed_stopped", STOPPED, "the airspeed has stopped"),
        Alert(
            "airspeed_rejected",
            REJECTING,
            "the airspeed does not fit the motion; look for a blocked or leaking pitot tube",
        ),
    ),
    refines=lambda *_: [
        Refinement("airspeed.scale", "airspeed_scale", 1.0, [[1.0]]),
        motion.WIND_REFINEMENT,
    ],
)
