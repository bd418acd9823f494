"""Q: the process noise of one step.

The settings describe an IMU on a bench. On a vehicle, aliased vibration and timing errors dominate,
and they come and go with the motors. So the white noise follows the vibration that is measured, by
a share that the consistency monitor learns, as it does the size of each Gauss-Markov error.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.error_model import Densities
from navigation_ekf.core.ekf.estimate import (
    COARSE_RAD,
    KNOWN,
    UNKNOWN,
    Ekf,
    attitude_variance,
    lever_arm_frd,
    planar_variance,
)
from navigation_ekf.core.ekf.layout import (
    ACCEL_SHORT,
    ATTITUDE,
    MOVING_STATES,
    POSITION,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.ekf.linearisation import Interval
from navigation_ekf.core.ekf.priors import (
    ACCEL_ERROR,
    ACCEL_WHITE,
    FIX_ERROR,
    GYRO_ERROR,
    GYRO_WHITE,
    HEIGHT_ERROR,
    VERTICAL_WHITE,
)
from navigation_ekf.core.geometry.algebra import (
    cross,
    dot,
    horizontal,
    planar,
    rotate,
    take,
    vec,
)
from navigation_ekf.core.noise import consistency, imu_fault
from navigation_ekf.core.noise.consistency import Monitor
from navigation_ekf.core.noise.imu_fault import ImuFault
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats

_GYRO_SHARE, _ACCEL_SHARE = 0.02, 0.1  # of the vibration's density, until more is known
_MANOEUVRE_S = 6.0  # for which an acceleration keeps its direction
_FADING_S = 2.0
_TIMING_S = 1e-6, 1e-5  # times the square of the rate, and of the acceleration
_CALM_M_S2 = 0.3
_EARTH_RATE_S = 100.0  # its unknown direction is an error that lasts
_UNSEEN_M_S2 = 2.5  # at the start, a vehicle on the move is taken to be manoeuvring


class Noise(Struct):
    monitor: Monitor
    q: Densities
    # Six channels: the gyros, then the accelerometers.
    vibration_psd: Array = floats(6)
    scatter_psd: Array = floats(6)  # the same, but at least the bench's
    unseen_variance: Array = floats(6)  # of angle and velocity, from samples missing or spoilt
    gyro_suspect: bool
    at_rest: bool
    fault: ImuFault
    floor_psd: float  # of the position, which keeps the fixes from being averaged without end
    coasted_t: float = -math.inf
    quick_velocity: complex
    slow_velocity: complex
    usual_acceleration: complex
    manoeuvre_m_s2: float  # the fading peak of horizontal acceleration


@kernel
def is_calm(noise: Noise) -> bool:
    """Whether the vehicle has lately had too little acceleration for the heading to matter."""
    return bool(noise.manoeuvre_m_s2 < _CALM_M_S2)


@kernel
def _follow_manoeuvres(noise: Noise, e: Ekf, span: Interval) -> None:
    """With no heading a wrong tilt can hide acceleration from the IMU, but not from the fixes."""
    dt, velocity = span.duration_s, planar(take(e.x, VELOCITY))
    fading = min(dt / _FADING_S, 1.0)
    # The IMU shows the onset at once; what it goes on showing may be no more than tilt.
    own = planar(vec(span.acceleration_ned_m_s2))
    noise.coasted_t = e.t if span.coasted else max(noise.coasted_t, e.start_t)
    # Only at first, since the noise that this adds would keep the velocity unknown.
    unknown = e.t - noise.coasted_t < _FADING_S and planar_variance(e, VELOCITY) > _UNSEEN_M_S2**2
    young = e.t - e.start_t < 1.0 or unknown
    noise.usual_acceleration += (1.0 if young else fading) * (own - noise.usual_acceleration)
    seen = abs(own - noise.usual_acceleration * (e.heading == UNKNOWN))
    if young:
        noise.quick_velocity = noise.slow_velocity = velocity
        sure_m_s = abs(velocity) - 2 * math.sqrt(planar_variance(e, VELOCITY))
        seen = max(seen, min(sure_m_s, _UNSEEN_M_S2))
    # Under steady acceleration these two lags differ by one second's worth.
    noise.quick_velocity += min(dt / 0.5, 1.0) * (velocity - noise.quick_velocity)
    noise.slow_velocity += min(dt / 1.5, 1.0) * (velocity - noise.slow_velocity)
    apart = abs(noise.quick_velocity - noise.slow_velocity)
    by_fixes = apart**2 - planar_variance(e, VELOCITY) / 4
    seen = max(seen, math.sqrt(max(by_fixes, 0.0)))
    noise.manoeuvre_m_s2 = max(seen, noise.manoeuvre_m_s2 * (1 - fading))


@kernel
def _allow_for_rough_attitude(noise: Noise, e: Ekf, span: Interval) -> None:
    """Add the noise that covers what the linear model leaves out."""
    psd, g = noise.q.state_psd, e.anchor.gravity_m_s2
    # With no heading, any horizontal motion may truly point in any direction.
    error = 1.0 if e.heading == UNKNOWN else max(attitude_variance(e) - COARSE_RAD**2, 0.0)
    swing = horizontal(rotate(e.c, cross(take(e.held.imu, 0), lever_arm_frd(e))))
    false_m2_s4 = (noise.manoeuvre_m_s2 * error) ** 2 + g * g * noise.gyro_suspect
    if e.heading != UNKNOWN:
        false_m2_s4 += span.unclear_m2_s4 * e.P[YAW, YAW] / 6
        false_m2_s4 += g * g * planar_variance(e, ATTITUDE) * error * (not is_calm(noise)) / 6
    for i in range(2):
        psd[POSITION + i] += (swing * error) ** 2 * _FADING_S
        psd[VELOCITY + i] += false_m2_s4 * _MANOEUVRE_S
        psd[ATTITUDE + i] += (
            e.anchor.earth_rate_ned_rad_s[0] ** 2 * _EARTH_RATE_S * (e.heading != KNOWN)
        )
    # Whichever way the tilt is off, less of gravity is cancelled.
    psd[VELOCITY + 2] += g * g * (noise.gyro_suspect + planar_variance(e, ATTITUDE) ** 2)


@kernel
def _fill_white(noise: Noise, e: Ekf, span: Interval) -> None:
    monitor, vibration, dt = noise.monitor, noise.vibration_psd, span.duration_s
    for i in range(6):
        bench, first = e.tuning.bench_psd[i], 3 * (i // 3)
        mean = (vibration[first] + vibration[first + 1] + vibration[first + 2]) / 3
        shaken = (vibration[i] + mean) / 2
        source = GYRO_WHITE if i < 3 else VERTICAL_WHITE if i == 5 else ACCEL_WHITE
        added = (_GYRO_SHARE if i < 3 else _ACCEL_SHARE) * shaken + _ACCEL_SHARE * bench
        motion = vec(span.rate_frd_rad_s) if i < 3 else vec(span.acceleration_ned_m_s2)
        added += _TIMING_S[i // 3] * dot(motion, motion)
        added *= monitor.scale[source] * e.tuning.adaptive
        monitor.share[source] = added / (added + bench)
        noise.q.white_psd[i] = bench + added + noise.unseen_variance[i] / dt
        noise.unseen_variance[i] = 0.0


@kernel
def fill_densities(noise: Noise, e: Ekf, span: Interval) -> None:
    """Write Q for the interval that P is about to cross."""
    monitor, q, tuning, dt = noise.monitor, noise.q, e.tuning, span.duration_s
    _follow_manoeuvres(noise, e, span)
    rough = not is_calm(noise) and (e.heading == UNKNOWN or attitude_variance(e) > COARSE_RAD**2)
    # An IMU at rest is at its best, which says nothing of how it will be under way.
    learns = tuning.adaptive and not noise.gyro_suspect
    hidden = q.state_psd[VELOCITY] > 4 * q.white_psd[3] + e.P[ACCEL_SHORT, ACCEL_SHORT]
    consistency.step(monitor, e, dt, learns, not (noise.at_rest or hidden or rough))
    _fill_white(noise, e, span)
    for j in range(MOVING_STATES):
        q.state_psd[j], q.keep[j] = noise.floor_psd * (j < VELOCITY), 1.0
    for j in range(MOVING_STATES, e.states):
        slot = e.slot_of[j]
        source, decay = tuning.source[slot], tuning.decay_per_s[slot]
        scale = monitor.scale[source]
        if source in (FIX_ERROR, HEIGHT_ERROR):
            # A receiver whose error moves less is no nearer the truth: its error lasts longer.
            decay *= min(scale, math.sqrt(scale))
        elif noise.at_rest and source in (ACCEL_ERROR, GYRO_ERROR):
            scale *= 0.1
        q.state_psd[j] = tuning.walk_psd[slot] * scale + monitor.reopening_psd[j]
        q.keep[j] = 1 / (1 + decay * dt)
    imu_fault.add_noise(noise.fault, e.t, q.state_psd)
    _allow_for_rough_attitude(noise, e, span)
