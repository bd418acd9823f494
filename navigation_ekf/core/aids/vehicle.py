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

from navigation_ekf.core.aids import body_velocity, contract, standstill
from navigation_ekf.core.aids.contract import POSITION_AID, VEHICLE_AID, WHEEL_AID
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.configuration import VEHICLES
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, VEHICLE, VELOCITY, WIND, YAW
from navigation_ekf.core.ekf.strapdown import true_force, true_rate
from navigation_ekf.core.geometry.algebra import (
    add_scaled,
    dot,
    horizontal,
    norm,
    take,
    unit,
    unrotate,
)
from navigation_ekf.core.samples import Vector

ANY, WHEELED, FIXED_WING, MULTIROTOR = (
    VEHICLES.index(name) for name in ("any", "wheeled", "fixed_wing", "multirotor")
)

VEHICLE_STATE = record(mark=contract.MARK, fitted_s="f8")

WINDOW_S = 0.2
_MISFIT_S = 2.0
_NOISE_FIT_S = 10.0
_PROBATION_S = 3.0
_PATIENCE_S = 1.0
_TIMEOUT_S = 15.0
_SLOWEST_FLIGHT_M_S = 7.0


@kernel
def _wheeled_model(f: Record, rate: Vector, force: Vector) -> None:
    m, u = f.measurement, body_velocity.over_ground_frd(f, rate)
    c0, c1, c2, c3 = f.x[VEHICLE], f.x[VEHICLE + 1], f.x[VEHICLE + 2], f.x[VEHICLE + 3]
    sideways, down = (-c0, 1.0, 0.0), (-c1 - c3 * force[0], 0.0, 1.0)
    m.residual[0], m.residual[1] = c2 * rate[2] - dot(sideways, u), -dot(down, u)
    body_velocity.over_ground_jacobian(f, 0, sideways)
    body_velocity.over_ground_jacobian(f, 1, down)
    m.H[0, VEHICLE], m.H[0, VEHICLE + 2] = -u[0], -rate[2]
    m.H[1, VEHICLE + 1], m.H[1, VEHICLE + 3] = -u[0], -force[0] * u[0]


@kernel
def _fixed_wing_model(f: Record, force: Vector) -> None:
    m, u = f.measurement, unrotate(f.c, body_velocity.through_air_ned(f))
    speed = norm(u)
    for i in range(2):
        trim, by_force = f.x[VEHICLE + i], f.x[VEHICLE + 2 + i] * force[1 + i] / speed
        m.residual[i] = trim * speed + by_force - u[1 + i]
        direction = add_scaled(unit(1 + i), u, (by_force / speed - trim) / speed)
        body_velocity.through_air_jacobian(f, i, direction)
        m.H[i, VEHICLE + i], m.H[i, VEHICLE + 2 + i] = -speed, -force[1 + i] / speed
        m.H[i, ACCEL_BIAS + 1 + i] = f.x[VEHICLE + 2 + i] / speed


@kernel
def _multirotor_model(f: Record, force: Vector) -> None:
    m, u = f.measurement, unrotate(f.c, body_velocity.through_air_ned(f))
    for i in range(2):
        drag = f.x[VEHICLE + 2 + i]
        m.residual[i] = f.x[VEHICLE + i] - force[i] - drag * u[i]
        body_velocity.through_air_jacobian(f, i, add_scaled((0.0, 0.0, 0.0), unit(i), drag))
        m.H[i, VEHICLE + i], m.H[i, VEHICLE + 2 + i] = -1.0, u[i]
        m.H[i, ACCEL_BIAS + i] = -1.0


@kernel
def model(f: Record, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    kalman.begin(f.measurement, 2)
    force = true_force(f, accel_frd_m_s2)
    if f.config.vehicle == FIXED_WING:
        _fixed_wing_model(f, force)
    elif f.config.vehicle == MULTIROTOR:
        _multirotor_model(f, force)
    else:
        _wheeled_model(f, true_rate(f, gyro_frd_rad_s), force)


@kernel
def applies(f: Record) -> bool:
    """A vehicle with wheel odometry is taken for wheeled."""
    return f.config.vehicle != ANY or contract.fused_within(f, WHEEL_AID, 5.0)


@kernel
def _is_under_way(f: Record) -> bool:
    if f.config.vehicle == FIXED_WING:
        return (
            norm(body_velocity.through_air_ned(f)) > _SLOWEST_FLIGHT_M_S
            and horizontal(take(f.x, VELOCITY)) > 3.0
        )
    return not standstill.at_rest(f)


@kernel
def fuse(f: Record) -> None:
    state, m = f.vehicle, f.measurement
    gyro, accel = contract.means_since(f, state.mark)
    if not (f.heading_known and f.P[YAW, YAW] < 0.2**2 and _is_under_way(f)):
        return
    aid = contract.arrive(f, VEHICLE_AID)
    vouched = contract.fused_within(f, POSITION_AID, 1.5)
    if aid.rejected_s >= _TIMEOUT_S and vouched:
        for i in range(WIND, VEHICLE + 4):
            f.x[i] = f.config.prior_mean[i]
            kalman.forget(f, i, f.config.prior_variance[i])
        aid.resets += 1
        aid.rejected_s = 0.0
    model(f, gyro, accel)
    for i in range(2):
        m.variance[i] = f.config.vehicle_variance[i] * aid.noise_ratio
    kalman.predict(f)
    fits = contract.test(f, aid, 0, 2) <= 1
    if vouched:
        contract.fit_noise(f, aid, _NOISE_FIT_S, 0.5, 25.0)
    if fits and vouched:
        state.fitted_s += aid.interval_s
    elif not fits and (aid.rejected_s >= _PATIENCE_S or state.fitted_s < _PROBATION_S):
        state.fitted_s = 0.0
    if fits and state.fitted_s >= _PROBATION_S:
        # The misfit of such a model lasts for seconds, so each sample brings little that is new.
        for i in range(2):
            m.S[i, i] += m.variance[i] * (_MISFIT_S / WINDOW_S - 1)
        kalman.update(f)
        contract.conclude(f, VEHICLE_AID, contract.FUSED, 0.0)
    elif not fits:
        contract.conclude(f, VEHICLE_AID, contract.REJECTED, 0.0)
