"""Starting the filter, levelled by the mean specific force."""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import resets
from navigation_ekf.core.ekf.estimate import Ekf
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    cross,
    from_euler,
    horizontal,
    norm,
    put,
    sub,
    take,
    tilt_of,
    vec,
)
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_LEVELLING_S = 0.2
_LONGEST_STEP_S = 2.0  # between two fixes that give a speed
_FASTEST_M_S = 100.0
_TURNING_RAD_S = 0.05
_TILT_SIGMA_RAD = 0.1
LEAST_FORCE_G, MOST_FORCE_G = 0.4, 2.5


class Start(Struct):
    heard_s: float
    samples: int
    average: Array = floats(6)  # of the IMU's last second
    speed_m_s: float = math.nan
    earlier_fix_t: float = -math.inf
    earlier_fix: Array = floats(3)


@kernel
def listen(s: Start, dt: float, gyro: Vector, accel: Vector) -> None:
    dt = min(dt, 1.0) if s.samples else 0.0
    s.samples, s.heard_s = s.samples + 1, s.heard_s + dt
    weight = max(dt, 1 / s.samples)
    for i in range(3):
        s.average[i] += weight * (gyro[i] - s.average[i])
        s.average[3 + i] += weight * (accel[i] - s.average[3 + i])


@kernel
def is_level(s: Start, waited_s: float) -> bool:
    """Whether the IMU has been heard for long enough, and feels gravity."""
    force_g = norm(take(s.average, 3)) / STANDARD_GRAVITY_M_S2
    return s.heard_s >= max(_LEVELLING_S, waited_s) and LEAST_FORCE_G < force_g < MOST_FORCE_G


@kernel
def takes_fix(s: Start, e: Ekf, taken_t: float, geodetic: Vector) -> bool:
    """Whether to start at this fix. In a turn that takes the speed, which the next sample gives."""
    since_s = taken_t - s.earlier_fix_t
    if math.isnan(s.speed_m_s) and 0 < since_s < _LONGEST_STEP_S:
        earth.place_anchor(e.anchor, vec(s.earlier_fix))
        s.speed_m_s = min(horizontal(earth.to_ned(e.anchor, geodetic)) / since_s, _FASTEST_M_S)
    turning = norm(vec(s.average)) > _TURNING_RAD_S
    waits = turning and math.isnan(s.speed_m_s) and math.isinf(since_s)
    s.earlier_fix_t = taken_t
    put(s.earlier_fix, geodetic)
    return is_level(s, 0.0) and not waits


@kernel
def begin(s: Start, e: Ekf, geodetic: Vector, variance_m2: float, yaw_rad: float) -> None:
    force, g = take(s.average, 3), STANDARD_GRAVITY_M_S2
    # In a turn the force leans away from the vertical. Most vehicles travel along their nose, and
    # for those it comes nearer to gravity's strength once the centripetal part is taken off.
    centripetal = cross(vec(s.average), (0.0 if math.isnan(s.speed_m_s) else s.speed_m_s, 0.0, 0.0))
    along_nose = abs(norm(sub(force, centripetal)) - g) < abs(norm(force) - g)
    roll, pitch = tilt_of(sub(force, centripetal) if along_nose else force)
    tilt_sigma = min(_TILT_SIGMA_RAD + norm(centripetal) / g + abs(norm(force) / g - 1), 0.5)
    variances = variance_m2, variance_m2, tilt_sigma * tilt_sigma
    resets.start(e, geodetic, from_euler(roll, pitch, yaw_rad), force, variances)
