"""What a kind of vehicle cannot do, as two equations that should be zero.

With u the body velocity (over the ground, or through the air at speed V), f the specific force,
ω the rate, and c0 to c3 coefficients that the filter learns:

    wheeled      u_y - c0 u_x - c2 ω_z          the non-holonomic constraint, with the crab and
                 u_z - (c1 + c3 f_x) u_x        mounting angles, the way to the axle, and squat
    fixed wing   u_y - c0 V - c2 f_y / V        side-slip and angle of attack follow the
                 u_z - c1 V - c3 f_z / V        forces that they cause
    multirotor   f_x + c2 u_x - c0              rotor drag
                 f_y + c3 u_y - c1
"""

from navigation_ekf.core.aids import body
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add_scaled,
    dot,
    norm,
    put,
    rotate,
    scale,
    sub,
    take,
    unit,
    unrotate,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

VEHICLES = ("any", "wheeled", "fixed_wing", "multirotor", "auto")
ANY, WHEELED, FIXED_WING, MULTIROTOR, AUTO = range(len(VEHICLES))
SIZE = 6
"""A model's own states: c0 to c3, then the wind."""

WINDOW_S = 0.2
MISFIT_S = 2.0
"""For how long the misfit of such a model lasts, so that each sample brings little that is new."""

# For each kind but `any`: the mean, sigma and walk (per √s) of c0 to c3, and its rows' sigma.
MEANS = ((0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, -2.0), (0.0, 0.0, 0.3, 0.3))
SIGMAS = ((0.05, 0.1, 1.0, 0.005), (0.05, 0.15, 20.0, 5.0), (0.3, 0.3, 0.2, 0.2))
WALKS = ((1e-4, 1e-4, 0.0, 0.0), (1e-4, 1e-3, 0.0, 0.0), (1e-3, 1e-3, 1e-3, 1e-3))
ROW_SIGMAS = (0.07, 1.0, 0.15)


class Rows(Struct):
    """The two equations, linearised."""

    residual: Array = floats(2)
    by_velocity: Array = floats(2, 3)  # in body axes
    by_force: Array = floats(2)  # along the row's own axis
    by_own: Array = floats(2, SIZE)
    speed_m_s: float  # through the medium


@kernel
def linearise(rows: Rows, kind: int, own: Array, e: Ekf, rate: Vector, force: Vector) -> None:
    """`own` holds the model's states, and `rate` and `force` are the IMU's means over a window."""
    h, wind = rows.by_own, (own[4], own[5], 0.0)
    u = unrotate(e.c, sub(take(e.x, VELOCITY), wind))
    if kind == WHEELED:
        u = body.velocity_frd(e, ZERO, rate, 0.0)
    speed = rows.speed_m_s = norm(u)
    for i in range(2):
        for j in range(SIZE):
            h[i, j] = 0.0
        if kind == WHEELED:
            by_velocity = (-own[0], 1.0, 0.0) if i == 0 else (-own[1] - own[3] * force[0], 0.0, 1.0)
            rows.residual[i] = own[2] * rate[2] * (i == 0) - dot(by_velocity, u)
            rows.by_force[i] = 0.0
            ahead = dot(vec(e.held.velocity_ned_m_s), rotate(e.c, unit(0)))
            h[i, i], h[i, 2 + i] = -ahead, -e.held.imu[2] if i == 0 else -e.held.imu[3] * ahead
        elif kind == FIXED_WING:
            trim, by_force = own[i], own[2 + i] * force[1 + i] / speed
            rows.residual[i] = trim * speed + by_force - u[1 + i]
            by_velocity = add_scaled(unit(1 + i), u, (by_force / speed - trim) / speed)
            h[i, i] = -speed
            h[i, 2 + i] = -force[1 + i] / speed
            rows.by_force[i] = -own[2 + i] / speed
        else:
            rows.residual[i] = own[i] - force[i] - own[2 + i] * u[i]
            by_velocity = scale(unit(i), own[2 + i])
            h[i, i], h[i, 2 + i], rows.by_force[i] = -1.0, u[i], 1.0
        put(rows.by_velocity[i], by_velocity)
        if kind != WHEELED:
            north, east, _ = rotate(e.c, by_velocity)
            h[i, 4], h[i, 5] = -north, -east
