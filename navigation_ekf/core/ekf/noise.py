"""Process noise that follows the vehicle: its vibration, its turn rate and gaps in its data.

The settings describe an IMU on a bench. On a vehicle, aliased vibration and timing errors
dominate, and they come and go with the motors. Vibration is measured as the second difference of
the samples, which smooth motion hardly enters, and expressed as the density of white noise.
"""

import math

import numpy as np

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Estimate, tilt_variance
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    POSITION,
    STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.geometry.algebra import (
    add_scaled,
    clamp,
    dot,
    horizontal,
    norm,
    scale,
    sub,
    take,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Flags, Struct, floats, several

# Up to these densities, in rad/s/√Hz and m/s²/√Hz, what is measured may be the sensor's own noise
# and counts in full. Beyond them it is vibration, of which only a share harms.
_NOISIEST_GYRO, _NOISIEST_ACCEL = 1e-3, 0.01
_GYRO_VIBRATION_SHARE, _ACCEL_VIBRATION_SHARE = 0.05, 0.3
_GYRO_BY_RATE, _ACCEL_BY_ACCELERATION = 1e-3, 3e-3  # √s: errors of scale and timing
_VIBRATION_S = 1.0

_USUAL_SURPRISE = 2.0
_SURPRISE_S = 2.0
_BUILD_UP = 3.0  # the factor by which the filter's own error grows from one measurement to the next
_SETTLED_SURPRISE, _ALARMING_SURPRISE = 1.0, 3.5
_DISTRUST_RISE_S, _DISTRUST_FALL_S, _LASTING_MISFIT_S = 1.5, 10.0, 20.0
_QUICKEST_FALL = 3.0  # in e-folds for each _DISTRUST_FALL_S
_USUAL_DISTRUST, _MOST_DISTRUST = 3.0, 1e4
_SURPRISED_GYRO_WALK, _SURPRISED_ACCEL_WALK = 1e-4, 1e-3  # rad/s/√s, m/s²/√s

_CORRECTIONS_S = 3.0
_USUAL_CORRECTIONS, _LARGEST_CORRECTIONS = 1.5, 8.0  # their squared sum over its variance
_ALIASING_S = 6.0
_LARGEST_ALIASED_SHARE = 0.4

GYROS_CLIP, ACCELEROMETERS_CLIP, FROZEN, DEAD_BAND = 1, 2, 4, 8
"""The defects of a sample, as bits. That of a dead band is shifted by the gyro's body axis."""
_DEAD_BAND_PSD = 0.02**2 * 5  # a degree a second, for five seconds
_CREEPING_M_S = 0.15

GNSS_WANDER_S = 100.0
_LEAST_MOTION_M_S2 = 0.1
_LEAST_AIDED_MOTION_M_S2 = 0.7  # less would only add its noise to a compass's heading
_GAP_PERIODS = 2.5
_GAP_SHARE = 0.3  # of the recent variance, that the mean over a gap is off by
_LEAST_LASTING = 0.02  # of that variance, that is motion and not vibration
_GAP_SLOPE = (0.05, 0.3)  # rad/s² and m/s³ that a gap may hide
_UNKNOWN_HEADING_S = 6.0
_FADING_S = 2.0
_ROUGH_RAD = 0.08
_CALM_M_S2 = 0.3
_EXCITATION_S = 3.0


class Noise(Struct):
    samples: int
    # Six channels: the gyros, then the accelerometers.
    last: Array = floats(6)
    last_step: Array = floats(6)
    vibration_psd: Array = floats(6)
    average: Array = floats(6)
    variance: Array = floats(6)
    gap_variance: Array = floats(6)  # of angle and velocity, from missing samples, not yet in P
    clipped_s: Array = floats(2)  # for how long the gyros, and the accelerometers, have been
    clipped_t: float = -math.inf
    frozen_t: float = -math.inf
    dead_band_t: float = -math.inf
    # Recent squared GNSS innovations over their variances: horizontal, then vertical.
    surprise: Array = floats(2, first=1.0)
    distrust: Array = floats(2, first=1.0)  # the factor on Q that has brought those down
    distrusted: Array = floats(2)  # the share of the recent time
    last_mean_square: Array = floats(2)
    tilt_corrections: complex  # a fading sum of those by GNSS, and the variance that it should have
    tilt_correction_variance: float
    aliased_share: float  # of the gyros' vibration, that does not average out
    drifting: Flags = several(np.uint8, 2)  # the estimate is leaving the GNSS by degrees
    quick_velocity: complex
    slow_velocity: complex
    usual_acceleration: complex
    manoeuvre_m_s2: float  # the fading peak of horizontal acceleration
    excitation_m_s2: float  # and its mean
    quiet_s: float  # for how long the vehicle has seemed to stand
    wander_variance_m2: Array = floats(3)  # the lasting error of the fixes
    gyro_psd: Array = floats(3)
    accel_psd: Array = floats(3)
    state_psd: Array = floats(STATES)


@kernel
def listen(noise: Noise, dt: float, period_s: float, gyro: Vector, accel: Vector) -> None:
    """Take one IMU sample into the running statistics."""
    noise.samples += 1
    weight = max(min(period_s / _VIBRATION_S, 1.0), 1 / noise.samples)
    gap = is_gap(dt, period_s)
    for i in range(6):
        value = gyro[i] if i < 3 else accel[i - 3]
        step = value - noise.last[i]
        if gap:
            spread = noise.variance[i] + step * step / 4
            lasting = max(
                1 - noise.vibration_psd[i] / period_s / (noise.variance[i] + 1e-12), _LEAST_LASTING
            )
            unseen = spread * lasting * _GAP_SHARE
            noise.gap_variance[i] += (unseen + (_GAP_SLOPE[i // 3] * dt) ** 2) * dt * dt
        elif noise.samples > 2:
            bend = step - noise.last_step[i]
            noise.vibration_psd[i] += weight * (
                bend * bend * period_s * (1 / 6) - noise.vibration_psd[i]
            )
        offset = value - noise.average[i]
        noise.average[i] += weight * offset
        noise.variance[i] += weight * (offset * offset * (1 - weight) - noise.variance[i])
        noise.last[i], noise.last_step[i] = value, step


@kernel
def note_innovation(noise: Noise, part: int, mean_square: float, dt: float) -> None:
    """Innovations that stay too large mean that the IMU is worse than Q says.

    An error of the filter builds up over several measurements. One that comes as a leap is the
    receiver's, and does not count.
    """
    leap = mean_square > 60 + 8 * noise.last_mean_square[part]
    noise.drifting[part] = not leap and mean_square > 6
    if not leap:
        weight = min(dt / _SURPRISE_S, 0.3)
        counted = min(mean_square, 25.0, _BUILD_UP * (1 + noise.last_mean_square[part]))
        noise.surprise[part] += weight * (counted - noise.surprise[part])
        noise.last_mean_square[part] = mean_square
        # A burst is as likely the receiver's. What lasts is followed until the innovations fit.
        lasting = noise.distrust[part] > _USUAL_DISTRUST
        noise.distrusted[part] += min(dt / _LASTING_MISFIT_S, 1.0) * (
            lasting - noise.distrusted[part]
        )
        bearable = (
            _ALARMING_SURPRISE * (_SETTLED_SURPRISE / _ALARMING_SURPRISE) ** noise.distrusted[part]
        )
        excess = math.log(noise.surprise[part] / bearable)
        growth = math.exp(
            max(excess, -_QUICKEST_FALL)
            * dt
            / (_DISTRUST_RISE_S if excess > 0 else _DISTRUST_FALL_S)
        )
        noise.distrust[part] = clamp(noise.distrust[part] * growth, 1.0, _MOST_DISTRUST)


@kernel
def note_defects(noise: Noise, e: Estimate, dt: float, defects: int) -> None:
    """Allow for what the IMU cannot show in this sample."""
    for sensor in range(2):
        before_s = noise.clipped_s[sensor]
        noise.clipped_s[sensor] = (before_s + dt) * (defects >> sensor & 1)
        if noise.clipped_s[sensor]:
            # Beyond its range it may miss as much again as it reads, for as long as that lasts.
            reading, noise.clipped_t = norm(take(noise.last, 3 * sensor)), e.t
            for i in range(3 * sensor, 3 * sensor + 3):
                noise.gap_variance[i] += reading**2 * (2 * before_s + dt) * dt
    if defects & FROZEN:
        noise.frozen_t = e.t
    for i in range(3):
        if defects & DEAD_BAND << i and horizontal(take(e.x, VELOCITY)) > _CREEPING_M_S:
            noise.gap_variance[i] += _DEAD_BAND_PSD * dt
            noise.dead_band_t = e.t


@kernel
def without_vibration(
    noise: Noise, first: int, sample: Vector, neutral: Vector, period_s: float
) -> Vector:
    """The part of a sample that can be expected to last across a gap."""
    white = signal = 0.0
    for i in range(3):
        white += noise.vibration_psd[first + i] / period_s
        signal += noise.variance[first + i] + (noise.average[first + i] - neutral[i]) ** 2
    lasting = 1 - white / signal if signal > white else 0.0
    return add_scaled(neutral, sub(sample, neutral), lasting)


@kernel
def is_gap(dt: float, period_s: float) -> bool:
    return dt > _GAP_PERIODS * period_s


@kernel
def note_tilt_correction(noise: Noise, correction: Array, variance: float) -> None:
    """Take in the last update's correction of tilt, which should have this variance."""
    noise.tilt_corrections += complex(correction[ATTITUDE], correction[ATTITUDE + 1])
    noise.tilt_correction_variance += max(variance, 0.0)


@kernel
def learn_aliasing(noise: Noise, dt: float) -> None:
    """Corrections that keep to one side for seconds mean that the gyros drift more than Q says.

    Vibration that a sensor filters or averages does no harm. Sampled bare, it is white noise.
    """
    vibration = noise.vibration_psd[0] + noise.vibration_psd[1]
    if noise.tilt_correction_variance > 0 and vibration > 0:
        ratio = abs(noise.tilt_corrections) ** 2 / noise.tilt_correction_variance
        ratio /= noise.distrust[0]  # false acceleration drags the tilt too
        growth = (min(ratio, _LARGEST_CORRECTIONS) / _USUAL_CORRECTIONS - 1) * dt / _ALIASING_S
        change = growth * (noise.gyro_psd[0] + noise.gyro_psd[1]) / vibration
        noise.aliased_share = min(max(noise.aliased_share + change, 0.0), _LARGEST_ALIASED_SHARE)
    fade = math.exp(-dt / _CORRECTIONS_S)
    noise.tilt_corrections *= fade
    noise.tilt_correction_variance *= fade * fade


@kernel
def _adapted_psd(noise: Noise, e: Estimate, axis: int) -> tuple[float, float]:
    """Of one gyro and one accelerometer, as they are on this vehicle now."""
    vibration = noise.vibration_psd
    gyro_own, gyro_mean = vibration[axis], (vibration[0] + vibration[1] + vibration[2]) / 3
    accel_own, accel_mean = vibration[3 + axis], (vibration[3] + vibration[4] + vibration[5]) / 3
    rate = scale(vec(e.interval.rate_frd), 1 / e.interval.duration_s)
    acceleration = vec(e.slow_acceleration_ned_m_s2)

    gyro = max(e.tuning.gyro_psd[axis], min(gyro_own, _NOISIEST_GYRO**2))
    gyro += _GYRO_VIBRATION_SHARE**2 * (gyro_own + gyro_mean) + noise.aliased_share * gyro_own
    gyro += _GYRO_BY_RATE**2 * dot(rate, rate)
    accel = max(e.tuning.accel_psd[axis], min(accel_own, _NOISIEST_ACCEL**2))
    accel += _ACCEL_VIBRATION_SHARE**2 * (accel_own + accel_mean)
    accel += _ACCEL_BY_ACCELERATION**2 * dot(acceleration, acceleration)
    return gyro, accel


@kernel
def fill_densities(noise: Noise, e: Estimate, gyro_suspect: bool) -> None:
    """Write the noise densities for the interval that P is about to cross."""
    tuning, dt = e.tuning, e.interval.duration_s
    # In the order of what a walk goes with, in `tuning`.
    pace = 1.0, horizontal(take(e.x, VELOCITY)), 1.0 * (noise.quiet_s == 0)
    for i in range(e.states):
        noise.state_psd[i] = tuning.walk_psd[i] * pace[tuning.walks_with[i]]
    boost = max(noise.surprise[0] / _USUAL_SURPRISE, 1.0) ** 2
    for i in range(3):
        gyro, accel = tuning.gyro_psd[i], tuning.accel_psd[i]
        if tuning.adaptive:
            gyro, accel = _adapted_psd(noise, e, i)
            gyro, accel = (
                gyro * boost,
                accel * boost * noise.distrust[0],
            )
            noise.state_psd[ACCEL_BIAS + i] += _SURPRISED_ACCEL_WALK**2 * (boost - 1)
            noise.state_psd[GYRO_BIAS + i] += _SURPRISED_GYRO_WALK**2 * (boost - 1)
        noise.gyro_psd[i] = gyro + noise.gap_variance[i] / dt
        noise.accel_psd[i] = accel + noise.gap_variance[3 + i] / dt
        noise.gap_variance[i] = noise.gap_variance[3 + i] = 0.0
        noise.state_psd[POSITION + i] = 2 * noise.wander_variance_m2[i] / GNSS_WANDER_S
    _allow_for_rough_attitude(noise, e, gyro_suspect)
    if tuning.adaptive:
        sinking = noise.distrust[1]
        beyond = max(sinking / (boost * noise.distrust[0]) - 1, 0.0)
        noise.state_psd[VELOCITY + 2] += beyond * noise.accel_psd[2]


@kernel
def _allow_for_rough_attitude(noise: Noise, e: Estimate, gyro_suspect: bool) -> None:
    """Give the velocity the noise that covers what the linear model leaves out."""
    if not (e.heading_known or e.in_own_frame):
        # Any horizontal acceleration may truly point in any direction, and for seconds on end.
        unknown = noise.manoeuvre_m_s2**2 * _UNKNOWN_HEADING_S
    else:
        unknown = (noise.manoeuvre_m_s2 * second_order_rad2(e)) ** 2 * _UNKNOWN_HEADING_S
        unknown += (
            e.anchor.gravity_m_s2**2
            * tilt_variance(e)
            * second_order_rad2(e)
            * min(noise.manoeuvre_m_s2, 1.0)
        )
    noise.state_psd[VELOCITY] = noise.state_psd[VELOCITY + 1] = unknown
    if gyro_suspect:
        for i in range(3):
            noise.state_psd[VELOCITY + i] += e.anchor.gravity_m_s2**2 * _UNKNOWN_HEADING_S


@kernel
def is_calm(noise: Noise) -> bool:
    """Whether the vehicle has lately had too little acceleration for the heading to matter."""
    return bool(noise.manoeuvre_m_s2 < _CALM_M_S2)


@kernel
def motion_share(noise: Noise, e: Estimate, aided: bool = False) -> float:
    """The share of the horizontal force that is motion, and so can tell the heading.

    Left at 1, noise alone would make the heading of a resting vehicle look observable.
    """
    square = horizontal(vec(e.slow_acceleration_ned_m_s2)) ** 2
    floor = (
        (_LEAST_AIDED_MOTION_M_S2 if aided else _LEAST_MOTION_M_S2) ** 2
        + noise.vibration_psd[3]
        + noise.vibration_psd[4]
    )
    floor += misfit_m2_s4(noise)
    # A tilt error looks like acceleration too, but for the part that a bias cancels.
    bias_variance = (
        e.P[ACCEL_BIAS, ACCEL_BIAS]
        + e.P[ACCEL_BIAS + 1, ACCEL_BIAS + 1]
        + e.P[ACCEL_BIAS + 2, ACCEL_BIAS + 2]
    )
    floor += 4 * max(e.anchor.gravity_m_s2**2 * tilt_variance(e) - bias_variance, 0.0)
    # Soon near 1, since in a true manoeuvre the rest is an error of the Jacobian.
    return 1 - (floor / square) ** 2 if square > floor else 0.0


@kernel
def follow_manoeuvres(noise: Noise, e: Estimate) -> None:
    """Update the measures of horizontal acceleration.

    With the heading unknown, a wrong tilt can hide acceleration from the IMU; it still shows in
    the velocity, which follows the fixes.
    """
    dt = e.interval.duration_s
    velocity = complex(e.x[VELOCITY], e.x[VELOCITY + 1])
    # The IMU shows the onset at once; what it goes on showing may be no more than tilt.
    own = complex(e.slow_acceleration_ned_m_s2[0], e.slow_acceleration_ned_m_s2[1])
    noise.usual_acceleration += min(dt / _FADING_S, 1.0) * (own - noise.usual_acceleration)
    seen = abs(own) if e.heading_known else abs(own - noise.usual_acceleration)
    if e.t - e.start_t < 1.0 or e.P[VELOCITY, VELOCITY] > 25.0:
        # Nothing is known yet, so a vehicle on the move is taken to be manoeuvring.
        noise.quick_velocity = noise.slow_velocity = velocity
        speed = max(abs(velocity) - 3 * e.P[VELOCITY, VELOCITY] ** 0.5, 0.0)
        seen = max(seen, min(speed, 2.5))
    noise.quick_velocity += min(dt / 0.5, 1.0) * (velocity - noise.quick_velocity)
    noise.slow_velocity += min(dt / 1.5, 1.0) * (velocity - noise.slow_velocity)
    # Under steady acceleration the two lags differ by one second's worth.
    seen = max(seen, abs(noise.quick_velocity - noise.slow_velocity))
    swing = dot(take(noise.average, 0), take(noise.average, 0)) * horizontal(
        vec(e.tuning.lever_arm_frd_m)
    )
    noise.manoeuvre_m_s2 = max(seen, swing, noise.manoeuvre_m_s2 * (1 - min(dt / _FADING_S, 1.0)))
    noise.excitation_m_s2 += min(dt / _EXCITATION_S, 1.0) * (abs(own) - noise.excitation_m_s2)


@kernel
def second_order_rad2(e: Estimate) -> float:
    """The size of what the linear model leaves out, while the attitude is rough."""
    variance = tilt_variance(e) + e.P[YAW, YAW]
    return max(variance - _ROUGH_RAD**2, 0.0) if e.heading_known else 0.0


@kernel
def misfit_m2_s4(noise: Noise) -> float:
    """The square of the false acceleration that `distrust` stands for, which lasts for a second."""
    return float(
        (noise.accel_psd[0] + noise.accel_psd[1])
        * max(1 - _USUAL_DISTRUST / noise.distrust[0], 0.0)
    )
