"""Noticing that the estimate has run away, or that the gyros cannot be in radians a second.

Gyros in degrees show in one of four ways: they are far noisier than the accelerometers, they
tumble, they tilt while gravity stays put, or the filter diverges while they turn. They then stay
under suspicion for a while, in which the filter claims no attitude.
"""

import math

from navigation_ekf.core.aids.contract import Fusion, has_fixes
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import true_rate
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import POSITION, VELOCITY, YAW
from navigation_ekf.core.geometry.algebra import add_scaled, cross, norm, put, scale, sub, take, vec
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.monitor.heard import Heard
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

BY_REQUEST, BY_CLOCK, BY_DIVERGENCE = range(3)

_SUSPICION_S = 20.0
_TUMBLING_RAD_S = 12.0
_PHANTOM_S = 2.5
_NOISIEST_GYRO_PSD = 5e-3**2  # some thirty times the density of a MEMS gyro


class Watch(Struct):
    restarts: int
    restart_t: Array = floats(3, first=-math.inf)  # by cause
    gyro_suspect_t: float = -math.inf
    phantom_s: float
    phantom_rad: Array = floats(3)
    phantom_force_frd_m_s2: Array = floats(3)


@kernel
def follow_phantom_turn(watch: Watch, ekf: Ekf, dt: float) -> None:
    """Sum the tilting that the gyros report while the force stays put and as strong as gravity."""
    gyro, force = true_rate(ekf, take(ekf.noise.average, 0)), take(ekf.noise.average, 3)
    g = STANDARD_GRAVITY_M_S2
    tilting = scale(cross(gyro, force), 1 / g)
    moved = norm(sub(force, vec(watch.phantom_force_frd_m_s2)))
    steady = abs(norm(force) / g - 1) < 0.04 and moved < 0.05 * g
    # A gentle banked turn tilts too, but far less than it turns.
    if steady and norm(tilting) > max(0.4 * norm(gyro), 0.05):
        watch.phantom_s += dt
        put(watch.phantom_rad, add_scaled(vec(watch.phantom_rad), tilting, dt))
    else:
        watch.phantom_s = 0.0
        put(watch.phantom_rad, (0.0, 0.0, 0.0))
        put(watch.phantom_force_frd_m_s2, force)


@kernel
def _gyros_are_too_noisy(ekf: Ekf) -> bool:
    """No vibration turns all three gyros by more rad/s than it shakes by m/s²."""
    psd = ekf.noise.vibration_psd
    least, usual = min(psd[0], psd[1], psd[2]), max(vec(ekf.tuning.gyro_psd))
    return bool(least > max(_NOISIEST_GYRO_PSD, 25 * usual, 4 * max(psd[3], psd[4], psd[5])))


@kernel
def must_restart(watch: Watch, on: Fusion, heard: Heard, sigma: Array, stamp: float) -> bool:
    """Whether the estimate has run away, or the gyros have just been cleared of suspicion."""
    ekf = on.ekf
    total = (
        ekf.q[0] + ekf.x[0] + ekf.x[1] + ekf.x[2] + sigma[POSITION] + sigma[VELOCITY] + sigma[YAW]
    )
    lost = on.lost or not math.isfinite(total) or abs(ekf.anchor.height_m) > 1e6
    # The filter started in free fall, and took 1 m/s² for 1 g.
    lost |= heard.accel_in_g and (heard.mean_accel > 7.0 or heard.without_gravity)
    lost |= heard.clocks.ahead_s != 0
    relapse = stamp - watch.restart_t[BY_DIVERGENCE] < _SUSPICION_S
    too_fast = heard.mean_gyro > (_TUMBLING_RAD_S if not lost else 0.05 if relapse else 1.5)
    phantom = watch.phantom_s > _PHANTOM_S and norm(vec(watch.phantom_rad)) > 1.0
    # A heading that the motion bears out has tried the gyros; then it is a banked turn.
    phantom &= not (on.heading.confirmed and has_fixes(on))
    # With such gyros, gravity soon points sideways.
    sideways = norm(vec(ekf.slow_acceleration_ned_m_s2)) > 8.0
    still_wrong = ekf.gyro_suspect and (sideways or watch.phantom_s > 0.5)
    frozen = ekf.t - ekf.noise.frozen_t < 1.0
    if too_fast or frozen or phantom or still_wrong or _gyros_are_too_noisy(ekf):
        watch.gyro_suspect_t = stamp
    suspect = abs(stamp - watch.gyro_suspect_t) < _SUSPICION_S
    cleared, ekf.gyro_suspect = ekf.gyro_suspect and not suspect, suspect
    return bool(lost or cleared)
