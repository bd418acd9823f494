"""Noticing that the estimate has run away, or that the gyros cannot be believed at all.

Gyros in degrees are far noisier than the accelerometers, or tumble, or make the filter diverge
while they turn. They then stay under suspicion for a while, in which the filter claims no attitude.
"""

import math

from navigation_ekf.core.aids.fusion import FIXES, FRESH_S, Fusion
from navigation_ekf.core.alignment.start import LEAST_FORCE_G
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import DELAY, GYRO_LAG, GYRO_MATRIX, LEVER_ARM, VELOCITY, YAW
from navigation_ekf.core.ekf.priors import GYRO_ERROR
from navigation_ekf.core.geometry.algebra import norm, take, vec
from navigation_ekf.core.integrity.heard import Heard
from navigation_ekf.core.integrity.screening import Screen
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

BY_REQUEST, BY_CLOCK, BY_DIVERGENCE = range(3)

_SUSPICION_S = 20.0
_TUMBLING_RAD_S = 12.0
_NOISIEST_GYRO_PSD = 5e-3**2  # some thirty times the density of a MEMS gyro
_MOST_TROUBLE = 35.0  # of the lanes' cost in a minute: more than any one fault explains
_MOST_GAINED_M_S = 30.0
_ABSURD_SIGMAS = 12.0
_ABSURD_SCALE = 250.0  # of the variance of the gyros' short-term errors


class Watch(Struct):
    restarts: int
    restart_t: Array = floats(3, first=-math.inf)  # by cause
    gyro_suspect_t: float = -math.inf
    gyro_suspect: bool


@kernel
def is_absurd(on: Fusion) -> bool:
    """Whether it has learned an IMU or a lever arm that cannot be."""
    e, absurd = on.ekf, on.noise.monitor.scale[GYRO_ERROR] > _ABSURD_SCALE
    for i in range(GYRO_MATRIX, DELAY):
        least = 1.0 if i >= LEVER_ARM else 0.1
        bound = _ABSURD_SIGMAS**2 * e.tuning.variance[i] + least**2
        absurd |= i != GYRO_LAG and e.x[i] ** 2 > bound
    return bool(absurd)


@kernel
def _outruns_the_fixes(on: Fusion) -> bool:
    """Nothing refutes a lane that leaves out the fixes, but a speed that no vehicle would gain."""
    e, fixes = on.ekf, on.health[FIXES]
    refused = on.excluded >> FIXES & 1 and e.t - fixes.t < FRESH_S
    return bool(refused and norm(take(e.x, VELOCITY)) > fixes.miss_speed_m_s + _MOST_GAINED_M_S)


@kernel
def must_restart(
    watch: Watch, on: Fusion, trouble: float, heard: Heard, screen: Screen, stamp: float
) -> bool:
    """Whether the estimate has run away, or the gyros have just been cleared of suspicion."""
    e, psd = on.ekf, screen.vibration_psd
    total = e.q[0] + e.x[0] + e.x[1] + e.x[2] + e.P[0, 0] + e.P[VELOCITY, VELOCITY] + e.P[YAW, YAW]
    lost = not math.isfinite(total) or abs(e.anchor.height_m) > 1e6
    lost |= trouble > _MOST_TROUBLE or _outruns_the_fixes(on)
    # The filter started in free fall, and took 1 m/s² for 1 g.
    lost |= heard.accel_in_g and (heard.mean_accel > 7.0 or heard.without_gravity)
    lost |= heard.clocks.ahead_s != 0
    too_fast = heard.mean_gyro > (1.5 if lost else _TUMBLING_RAD_S)
    # A body in free fall may well spin.
    too_fast &= (
        heard.accel_in_g or norm(take(screen.last, 3)) > LEAST_FORCE_G * e.anchor.gravity_m_s2
    )
    # No vibration turns all three gyros by more rad/s than it shakes by m/s².
    quiet = max(_NOISIEST_GYRO_PSD, 25 * max(vec(e.tuning.bench_psd)), 4 * max(take(psd, 3)))
    # With such gyros, gravity soon points sideways.
    still_wrong = watch.gyro_suspect and norm(vec(on.span.acceleration_ned_m_s2)) > 8.0
    if too_fast or min(vec(psd)) > quiet or still_wrong or screen.t - screen.frozen_t < 1.0:
        watch.gyro_suspect_t = stamp
    suspect = abs(stamp - watch.gyro_suspect_t) < _SUSPICION_S
    cleared, watch.gyro_suspect = watch.gyro_suspect and not suspect, suspect
    return bool(lost or cleared)
