"""What the step from one fix to the next says: of the velocity, and of a receiver that is stuck."""

import math

from navigation_ekf.core.aids import contract, witness
from navigation_ekf.core.aids.contract import WINDOWS, WINDOWS_S, Tally, size
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import lever_arm_frd, planar_variance
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import DELAY, VELOCITY
from navigation_ekf.core.ekf.noise import GNSS_WANDER_S
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    horizontal,
    put,
    rotate,
    row,
    scale,
    sub,
    take,
    unit,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_TOLERANCE_SIGMAS = 3.0
_WANDER_SIGMAS = 10.0  # real receivers wander in bursts
_STAMP_JITTER_S = 0.005


class Steps(Struct):
    last_geodetic: Array = floats(3)
    last_travel_m: Array = floats(3)  # of the IMU, by the filter's velocity
    last_velocity_m_s: Array = floats(3)
    last_c: Array = floats(3, 3)
    last_slide_m_s: Array = floats(3)
    sigma_m: Array = floats(WINDOWS, 2)  # the fading peak of the noise, by part
    stated_m: Array = floats(2)
    finest_m: Array = floats(2, first=math.inf)  # step seen, north and east


@kernel
def is_stale(steps: Steps, aid: Tally, ekf: Ekf, sigma_ned_m: Vector) -> bool:
    """Whether the fix repeats though the vehicle has moved by more than its resolution."""
    sure_m_s = horizontal(take(ekf.x, VELOCITY)) - 3 * math.sqrt(planar_variance(ekf, VELOCITY))
    resolution_m = min(
        max(steps.finest_m[0], steps.finest_m[1]), max(sigma_ned_m[0], sigma_ned_m[1])
    )
    moved = sure_m_s * aid.held_s > 2 * resolution_m
    return aid.stale or (moved and not contract.at_rest(ekf))


@kernel
def testify(
    steps: Steps,
    aid: Tally,
    ekf: Ekf,
    geodetic: Vector,
    sigma_ned_m: Vector,
    white_m2: Vector,
    age_s: float,
) -> None:
    """A leap is one step, where a wrong velocity is in all; so it widens the tolerance."""
    says, velocity = aid.says, take(ekf.x, VELOCITY)
    interval_s = max(ekf.t - says.t, ekf.imu_period_s)
    step = sub(
        earth.to_ned(ekf.anchor, geodetic), earth.to_ned(ekf.anchor, vec(steps.last_geodetic))
    )
    # Both ends with the present lever arm and delay, since learning those is no motion.
    lever, delay_s = lever_arm_frd(ekf), ekf.x[DELAY]
    travel = add_scaled(vec(ekf.travel_ned_m), velocity, delay_s - age_s)
    way = add_scaled(
        sub(travel, vec(steps.last_travel_m)), sub(velocity, vec(steps.last_velocity_m_s)), -delay_s
    )
    way = add(way, sub(rotate(ekf.c, lever), rotate(steps.last_c, lever)))
    slide_m_s = scale(sub(step, way), 1 / interval_s)
    bend_m = scale(sub(slide_m_s, vec(steps.last_slide_m_s)), interval_s)
    weight = says.weight
    witness.fade(says, ekf.t)
    for part in range(2):
        white_m = math.sqrt(white_m2[2 * part]) + _STAMP_JITTER_S * size(velocity, part)
        leap_m = size(bend_m, part) if weight[0] and size(bend_m, part) < math.inf else 0.0
        stated_m = sigma_ned_m[2] if part else max(sigma_ned_m[0], sigma_ned_m[1])
        # A better kind of fix comes with a jump.
        leap_m += max(steps.stated_m[part] - stated_m, 0.0)
        steps.stated_m[part] = stated_m
        for window in range(WINDOWS):
            peak_m = max(steps.sigma_m[window, part] * (1 - weight[window]), white_m, leap_m / 2)
            steps.sigma_m[window, part] = peak_m
            wander_m = _WANDER_SIGMAS * stated_m * math.sqrt(WINDOWS_S[window] / GNSS_WANDER_S)
            says.tolerance_m_s[window, part] = (
                math.hypot(_TOLERANCE_SIGMAS * peak_m, wander_m) / WINDOWS_S[window]
            )
        if size(step, part) < math.inf and weight[0]:
            for i in range(2 * part, 2 + part):
                witness.add_row(says, unit(i), slide_m_s[i])
    for i in range(2):
        if step[i] and weight[0]:
            steps.finest_m[i] = min(steps.finest_m[i], abs(step[i]))
    put(steps.last_geodetic, geodetic)
    put(steps.last_travel_m, travel)
    put(steps.last_velocity_m_s, velocity)
    for i in range(3):
        put(steps.last_c[i], row(ekf.c, i))
        steps.last_slide_m_s[i] = slide_m_s[i] if weight[0] and math.isfinite(slide_m_s[i]) else 0.0
