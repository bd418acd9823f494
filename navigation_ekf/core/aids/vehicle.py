"""What a kind of vehicle cannot do, as two equations that should be zero.

With u the body velocity (over the ground, or through the air at speed V), f the specific force,
ω the rate, and c0 to c3 coefficients that the filter learns:

    wheeled      u_y - c0 u_x - c2 ω_z          no side-slip; c0, c1 are the mounting angles,
                 u_z - (c1 + c3 f_x) u_x        c2 the distance to the fixed axle, c3 the squat
    fixed wing   u_y - c0 V - c2 f_y / V        side-slip and angle of attack follow the
                 u_z - c1 V - c3 f_z / V        forces that they cause
    multirotor   f_x + c2 u_x - c0              rotor drag
                 f_y + c3 u_y - c1

The constraint is on probation until it has fitted for three seconds while fixes were fused, and
goes back on probation after a second of rejection. Its noise follows its innovations, so one that
fits badly counts for little.
"""

import numpy as np

from navigation_ekf.core.aids import contract, motion
from navigation_ekf.core.aids.contract import Fusion, Mark, Tally
from navigation_ekf.core.aids.declaration import REJECTING, Aid, Alert, Refinement
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import forget, true_force, true_rate
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, VELOCITY, WIND, YAW
from navigation_ekf.core.ekf.tuning import Priors
from navigation_ekf.core.geometry.algebra import (
    add_scaled,
    dot,
    horizontal,
    norm,
    take,
    unit,
    unrotate,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

VEHICLES = ("any", "wheeled", "fixed_wing", "multirotor")
ANY, WHEELED, FIXED_WING, MULTIROTOR = range(len(VEHICLES))

WINDOW_S = 0.2
_MISFIT_S = 2.0
_NOISE_FIT_S = 10.0
_PROBATION_S = 3.0
_PATIENCE_S = 1.0
_TIMEOUT_S = 15.0
_SLOWEST_FLIGHT_M_S, _SLOWEST_OVER_GROUND_M_S = 7.0, 3.0
_ROUGHEST_YAW_RAD = 0.2
_ROLLING_LASTS_S = 5.0
_WIND_SIGMA_M_S = 5.0
_WIND_WALK_M_S = 0.1  # per √s

# For each vehicle: the mean, sigma and walk (per √s) of its coefficients, and its rows' sigmas.
_ROLLS = ((0, 0, 0, 0), (0.1, 0.1, 1.0, 0.005), (1e-4, 1e-4, 0, 0), (0.1, 0.1))
_MODELS = {
    ANY: _ROLLS,
    WHEELED: _ROLLS,
    FIXED_WING: ((0, 0, 0, -2.0), (0.05, 0.15, 20.0, 5.0), (1e-4, 1e-3, 0, 0), (1.0, 1.0)),
    MULTIROTOR: ((0, 0, 0.3, 0.3), (0.3, 0.3, 0.2, 0.2), (1e-3, 1e-3, 1e-3, 1e-3), (0.15, 0.15)),
}


class Vehicle(Struct):
    kind: int
    coefficients: int  # the first of their states
    variance: Array = floats(2)
    mark: Mark
    fitted_s: float


def _configure(own: Vehicle, s: Values, priors: Priors) -> None:
    own.kind = VEHICLES.index(s["vehicle"])
    mean, sigma, walk, noise = _MODELS[own.kind]
    own.coefficients = priors.declare("vehicle", sigma, mean=mean, walk=walk)
    own.variance[:] = np.square(noise)
    if own.kind in (FIXED_WING, MULTIROTOR):
        priors.declare("wind", _WIND_SIGMA_M_S, walk=_WIND_WALK_M_S)


@kernel
def _wheeled_model(ekf: Ekf, c: int, rate: Vector, force: Vector) -> None:
    m, u = ekf.m, motion.over_ground_frd(ekf, rate)
    c0, c1, c2, c3 = ekf.x[c], ekf.x[c + 1], ekf.x[c + 2], ekf.x[c + 3]
    sideways, down = (-c0, 1.0, 0.0), (-c1 - c3 * force[0], 0.0, 1.0)
    m.residual[0], m.residual[1] = c2 * rate[2] - dot(sideways, u), -dot(down, u)
    motion.over_ground_jacobian(ekf, 0, sideways)
    motion.over_ground_jacobian(ekf, 1, down)
    m.H[0, c], m.H[0, c + 2] = -u[0], -rate[2]
    m.H[1, c + 1], m.H[1, c + 3] = -u[0], -force[0] * u[0]


@kernel
def _fixed_wing_model(ekf: Ekf, c: int, force: Vector) -> None:
    m, u = ekf.m, unrotate(ekf.c, motion.through_air_ned(ekf))
    speed = norm(u)
    for i in range(2):
        trim, by_force = ekf.x[c + i], ekf.x[c + 2 + i] * force[1 + i] / speed
        m.residual[i] = trim * speed + by_force - u[1 + i]
        direction = add_scaled(unit(1 + i), u, (by_force / speed - trim) / speed)
        motion.through_air_jacobian(ekf, i, direction)
        m.H[i, c + i], m.H[i, c + 2 + i] = -speed, -force[1 + i] / speed
        m.H[i, ACCEL_BIAS + 1 + i] = ekf.x[c + 2 + i] / speed


@kernel
def _multirotor_model(ekf: Ekf, c: int, force: Vector) -> None:
    m, u = ekf.m, unrotate(ekf.c, motion.through_air_ned(ekf))
    for i in range(2):
        drag = ekf.x[c + 2 + i]
        m.residual[i] = ekf.x[c + i] - force[i] - drag * u[i]
        motion.through_air_jacobian(ekf, i, add_scaled((0.0, 0.0, 0.0), unit(i), drag))
        m.H[i, c + i], m.H[i, c + 2 + i] = -1.0, u[i]
        m.H[i, ACCEL_BIAS + i] = -1.0


@kernel
def model(own: Vehicle, ekf: Ekf, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    kalman.begin(ekf.m, 2)
    force = true_force(ekf, accel_frd_m_s2)
    if own.kind == FIXED_WING:
        _fixed_wing_model(ekf, own.coefficients, force)
    elif own.kind == MULTIROTOR:
        _multirotor_model(ekf, own.coefficients, force)
    else:
        _wheeled_model(ekf, own.coefficients, true_rate(ekf, gyro_frd_rad_s), force)


@kernel
def _is_under_way(own: Vehicle, ekf: Ekf) -> bool:
    if own.kind == FIXED_WING:
        return (
            norm(motion.through_air_ned(ekf)) > _SLOWEST_FLIGHT_M_S
            and horizontal(take(ekf.x, VELOCITY)) > _SLOWEST_OVER_GROUND_M_S
        )
    return not contract.at_rest(ekf)


@kernel
def _tick(own: Vehicle, aid: Tally, on: Fusion) -> None:
    ekf, m, c = on.ekf, on.ekf.m, own.coefficients
    if contract.since_s(ekf, own.mark) < WINDOW_S - 0.01:
        return
    gyro, accel = contract.means_since(ekf, own.mark)
    applies = own.kind != ANY or ekf.t - on.rolling_t < _ROLLING_LASTS_S
    pointed = ekf.heading_known and ekf.P[YAW, YAW] < _ROUGHEST_YAW_RAD**2
    if not (applies and pointed and _is_under_way(own, ekf)):
        return
    contract.arrive(aid, ekf.t)
    vouched = contract.has_fixes(on)
    if aid.rejected_s >= _TIMEOUT_S and vouched:
        for i in (WIND, WIND + 1, c, c + 1, c + 2, c + 3):
            ekf.x[i] = ekf.tuning.prior_mean[i]
            forget(ekf, i, ekf.tuning.prior_variance[i])
        contract.count_reset(aid, 0.0)
    model(own, ekf, gyro, accel)
    for i in range(2):
        m.variance[i] = own.variance[i] * aid.noise_ratio
    kalman.predict(ekf.P, ekf.m)
    fits = contract.test(aid, ekf.m, 0, 2) <= 1
    if vouched:
        contract.fit_noise(aid, ekf, _NOISE_FIT_S, 0.5, 25.0)
    if fits and vouched:
        own.fitted_s += aid.interval_s
    elif not fits and (aid.rejected_s >= _PATIENCE_S or own.fitted_s < _PROBATION_S):
        own.fitted_s = 0.0
    if fits and own.fitted_s >= _PROBATION_S:
        # The misfit of such a model lasts for seconds, so each sample brings little that is new.
        for i in range(2):
            m.S[i, i] += m.variance[i] * (_MISFIT_S / WINDOW_S - 1)
        contract.update(on)
        contract.conclude(aid, ekf.t, contract.FUSED, 0.0)
    elif not fits:
        contract.conclude(aid, ekf.t, contract.REJECTED, 0.0)


# fmt: off
_PARAMETERS = (
    P("vehicle", "text", "any", "",
      "Adds that vehicle's motion constraint, which lets go when the data contradict it.",
      choices=VEHICLES),
)
# fmt: on

AID = Aid(
    "vehicle",
    Vehicle,
    _configure,
    _PARAMETERS,
    selectable=False,
    tick=_tick,
    rejecting_after_s=10.0,
    alerts=(
        Alert(
            "vehicle_rejected",
            REJECTING,
            "the motion does not fit the kind of vehicle, so its constraint is not "
            "used; check vehicle and imu.rotation",
        ),
    ),
    refines=lambda *_: [Refinement("wind", "wind", 0.0, np.eye(2)[::-1])],
)
