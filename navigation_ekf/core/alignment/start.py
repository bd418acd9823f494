"""Starting the filter at a fix, levelled by the mean specific force."""

import math

from navigation_ekf.core.alignment.heading import Heading, restore_priors, start_searches
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import held
from navigation_ekf.core.ekf.estimate import forget, set_attitude
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, POSITION, VELOCITY, YAW
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    cross,
    horizontal,
    norm,
    product,
    put,
    quaternion_of,
    sub,
    take,
    tilt_of,
    vec,
)
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

WIDE_POSITION_VARIANCE_M2 = 100.0**2
_WIDE_VELOCITY_VARIANCE = 50.0**2
_LEVELLING_S = 0.2
_LONGEST_STEP_S = 2.0  # between two fixes that give a speed
_FASTEST_M_S = 100.0
_TURNING_RAD_S = 0.05
_TILT_SIGMA_RAD, _WORST_TILT_SIGMA_RAD = 0.1, 0.5
LEAST_FORCE_G, MOST_FORCE_G = 0.4, 2.5


class Start(Struct):
    given_yaw_rad: float  # NaN if the user has given none
    speed_m_s: float = math.nan
    earlier_fix_t: float = -math.inf
    earlier_fix: Array = floats(3)


@kernel
def is_level(ekf: Ekf, waited_s: float) -> bool:
    """Whether the IMU has been heard for long enough, and feels gravity."""
    force_g = norm(take(ekf.noise.average, 3)) / STANDARD_GRAVITY_M_S2
    return (
        ekf.t - ekf.start_t >= max(_LEVELLING_S, waited_s)
        and LEAST_FORCE_G < force_g < MOST_FORCE_G
    )


@kernel
def offer_fix(s: Start, h: Heading, ekf: Ekf, taken_t: float, geodetic: Vector) -> None:
    """Start here if possible. In a turn that takes the speed, which the next sample will give."""
    since_s = taken_t - s.earlier_fix_t
    if math.isnan(s.speed_m_s) and 0 < since_s < _LONGEST_STEP_S:
        earth.place_anchor(ekf.anchor, vec(s.earlier_fix))
        s.speed_m_s = min(horizontal(earth.to_ned(ekf.anchor, geodetic)) / since_s, _FASTEST_M_S)
    turning = norm(take(ekf.noise.average, 0)) > _TURNING_RAD_S
    waits = turning and math.isnan(s.speed_m_s) and math.isinf(since_s)
    s.earlier_fix_t = taken_t
    put(s.earlier_fix, geodetic)
    if is_level(ekf, 0.0) and not waits:
        begin(s, h, ekf, geodetic, WIDE_POSITION_VARIANCE_M2)


@kernel
def begin(s: Start, h: Heading, ekf: Ekf, geodetic: Vector, variance_m2: float) -> None:
    earth.place_anchor(ekf.anchor, geodetic)
    force, rate = take(ekf.noise.average, 3), take(ekf.noise.average, 0)
    # In a turn the force leans away from the vertical. Most vehicles travel along their nose, and
    # for those it comes nearer to gravity's strength once the centripetal part is taken off.
    centripetal = cross(rate, (0.0 if math.isnan(s.speed_m_s) else s.speed_m_s, 0.0, 0.0))
    g = ekf.anchor.gravity_m_s2
    along_nose = abs(norm(sub(force, centripetal)) - g) < abs(norm(force) - g)
    roll, pitch = tilt_of(sub(force, centripetal) if along_nose else force)
    put(ekf.first_force_frd_m_s2, force)
    ekf.heading_known = not math.isnan(s.given_yaw_rad)
    yaw = s.given_yaw_rad if ekf.heading_known else 0.0
    q = product(quaternion_of((0.0, pitch, 0.0)), quaternion_of((roll, 0.0, 0.0)))
    set_attitude(ekf, product(quaternion_of((0.0, 0.0, yaw)), q))
    restore_priors(h, ekf)
    tilt_sigma = _TILT_SIGMA_RAD + norm(centripetal) / g + abs(norm(force) / g - 1)
    for i in range(3):
        forget(ekf, POSITION + i, variance_m2)
        forget(ekf, VELOCITY + i, _WIDE_VELOCITY_VARIANCE)
        forget(ekf, ATTITUDE + i, min(tilt_sigma, _WORST_TILT_SIGMA_RAD) ** 2)
    forget(ekf, YAW, h.given_sigma_rad**2)
    start_searches(h, ekf)
    held.start(ekf.held, ekf, force)
    ekf.running, ekf.start_t = True, ekf.t
