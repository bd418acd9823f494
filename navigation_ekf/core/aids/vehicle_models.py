"""What a kind of vehicle cannot do, as two equations that should be zero.

With u the body velocity (over the ground, or through the air at speed V), f the specific force,
ω the rate, and c0 to c3 coefficients that the filter learns:

    wheeled      u_y - c0 u_x - c2 ω_z          no side-slip; c0, c1 are the mounting angles,
                 u_z - (c1 + c3 f_x) u_x        c2 the distance to the fixed axle, c3 the squat
    fixed wing   u_y - c0 V - c2 f_y / V        side-slip and angle of attack follow the
                 u_z - c1 V - c3 f_z / V        forces that they cause
    multirotor   f_x + c2 u_x - c0              rotor drag
                 f_y + c3 u_y - c1
"""

from navigation_ekf.core.aids import contract, motion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import true_force, true_rate
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, VELOCITY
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

VEHICLES = ("any", "wheeled", "fixed_wing", "multirotor", "auto")
ANY, WHEELED, FIXED_WING, MULTIROTOR, AUTO = range(len(VEHICLES))

WINDOW_S = 0.2
MISFIT_S = 2.0
"""For how long the misfit of such a model lasts, so that each sample brings little that is new."""
_SLOWEST_FLIGHT_M_S, _SLOWEST_OVER_GROUND_M_S = 7.0, 3.0

# For each kind up to AUTO: the mean, sigma and walk (per √s) of c0 to c3, and its rows' sigmas.
MEANS = ((0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, -2.0), (0.0, 0.0, 0.3, 0.3))
SIGMAS = (
    (0.0, 0.0, 0.0, 0.0),
    (0.05, 0.1, 1.0, 0.005),
    (0.05, 0.15, 20.0, 5.0),
    (0.3, 0.3, 0.2, 0.2),
)
WALKS = (
    (0.0, 0.0, 0.0, 0.0),
    (1e-4, 1e-4, 0.0, 0.0),
    (1e-4, 1e-3, 0.0, 0.0),
    (1e-3, 1e-3, 1e-3, 1e-3),
)
ROW_SIGMAS = (1.0, 0.1, 1.0, 0.15)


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
def model(kind: int, c: int, ekf: Ekf, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    """`c` is the first state of the coefficients."""
    kalman.begin(ekf.m, 2)
    force = true_force(ekf, accel_frd_m_s2)
    if kind == FIXED_WING:
        _fixed_wing_model(ekf, c, force)
    elif kind == MULTIROTOR:
        _multirotor_model(ekf, c, force)
    else:
        _wheeled_model(ekf, c, true_rate(ekf, gyro_frd_rad_s), force)


@kernel
def is_under_way(kind: int, ekf: Ekf) -> bool:
    if kind == FIXED_WING:
        return (
            norm(motion.through_air_ned(ekf)) > _SLOWEST_FLIGHT_M_S
            and horizontal(take(ekf.x, VELOCITY)) > _SLOWEST_OVER_GROUND_M_S
        )
    return not contract.at_rest(ekf)
