"""Noticing that the estimate has run away, or that the gyros cannot be in radians a second.

Gyros in degrees show in one of four ways: they are far noisier than the accelerometers, they
tumble, they tilt while gravity stays put, or the filter diverges while they turn. They then stay
under suspicion for a while, in which the filter claims no attitude.
"""

import math

from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf.layout import POSITION, VELOCITY, YAW
from navigation_ekf.core.geometry.algebra import add_scaled, cross, norm, put, scale, sub, take, vec
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream import timeline

WATCH = record(gyro_suspect_t="f8", phantom_s="f8", phantom_rad=3, phantom_force_frd_m_s2=3)

_SUSPICION_S = 20.0
_TUMBLING_RAD_S = 12.0
_PHANTOM_S = 2.5
_NOISIEST_GYRO_PSD = 5e-3**2  # some thirty times the density of a MEMS gyro


@kernel
def follow_phantom_turn(f: Record, dt: float) -> None:
    """Sum the tilting that the gyros report while the force stays put and as strong as gravity."""
    state, gyro, force = f.watch, take(f.noise.average, 0), take(f.noise.average, 3)
    g = STANDARD_GRAVITY_M_S2
    tilting = scale(cross(gyro, force), 1 / g)
    moved = norm(sub(force, vec(state.phantom_force_frd_m_s2)))
    steady = abs(norm(force) / g - 1) < 0.04 and moved < 0.05 * g
    # A gentle banked turn tilts too, but far less than it turns.
    if steady and norm(tilting) > max(0.4 * norm(gyro), 0.05):
        state.phantom_s += dt
        put(state.phantom_rad, add_scaled(vec(state.phantom_rad), tilting, dt))
    else:
        state.phantom_s = 0.0
        put(state.phantom_rad, (0.0, 0.0, 0.0))
        put(state.phantom_force_frd_m_s2, force)


@kernel
def _gyros_are_too_noisy(f: Record) -> bool:
    """No vibration turns all three gyros by more rad/s than it shakes by m/s²."""
    psd = f.noise.vibration_psd
    least, usual = min(psd[0], psd[1], psd[2]), max(vec(f.config.gyro_psd))
    return bool(least > max(_NOISIEST_GYRO_PSD, 25 * usual, 4 * max(psd[3], psd[4], psd[5])))


@kernel
def check(f: Record, words: Array, snapshots: Array, stamp: float) -> None:
    """Start again if the estimate has run away, or once the gyros are cleared of suspicion."""
    state, intake = f.watch, f.intake
    total = f.q[0] + f.x[0] + f.x[1] + f.x[2] + f.sigma[POSITION] + f.sigma[VELOCITY] + f.sigma[YAW]
    lost = f.lost or not math.isfinite(total) or abs(f.anchor.height_m) > 1e6
    # The filter started in free fall, and took 1 m/s² for 1 g.
    lost |= intake.accel_in_g and intake.mean_accel > 7.0
    relapse = stamp - f.timeline.restart_t[timeline.BY_DIVERGENCE] < _SUSPICION_S
    too_fast = intake.mean_gyro > (_TUMBLING_RAD_S if not lost else 0.05 if relapse else 1.5)
    phantom = state.phantom_s > _PHANTOM_S and norm(vec(state.phantom_rad)) > 1.0
    # With such gyros, gravity soon points sideways.
    sideways = norm(vec(f.slow_acceleration_ned_m_s2)) > 8.0
    still_wrong = f.gyro_suspect and (sideways or state.phantom_s > 0.5)
    if too_fast or phantom or still_wrong or _gyros_are_too_noisy(f):
        state.gyro_suspect_t = stamp
    suspect = abs(stamp - state.gyro_suspect_t) < _SUSPICION_S
    cleared, f.gyro_suspect = f.gyro_suspect and not suspect, suspect
    if lost or cleared:
        timeline.restart(f, words, snapshots, timeline.BY_DIVERGENCE, stamp)
