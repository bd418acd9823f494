"""The parts of the filter together: when a state may learn, and how a correction is applied."""

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, lessons, noise, rumble
from navigation_ekf.core.ekf.estimate import Estimate, loosen, tilt_variance, turn_attitude
from navigation_ekf.core.ekf.held import Held
from navigation_ekf.core.ekf.kalman import Measurement
from navigation_ekf.core.ekf.layout import (
    ATTITUDE,
    DELAY,
    LEVER_ARM,
    MOVING_STATES,
    POSITION,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.ekf.noise import Noise
from navigation_ekf.core.ekf.restless import Restless
from navigation_ekf.core.ekf.rumble import Rumble
from navigation_ekf.core.ekf.tuning import POINTED
from navigation_ekf.core.geometry.algebra import cross, norm, take, unit
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import floats

_SETTLED_TILT_RAD = 0.05
_SETTLED_YAW_RAD = 0.1
_ARM_SHOWS_RAD_S = 0.03
_DISTRUSTED = 5.0
_SETTLING_S = 3.0


class Ekf(Estimate):
    held: Held
    noise: Noise
    restless: Restless
    rumble: Rumble
    distrusted: bool  # at the last review
    # From here on nothing goes back with a late measurement.
    m: Measurement
    imu_period_s: float
    gyro_suspect: bool
    field_ned_t: Array = floats(3)  # the Earth's; zero until it is known


@kernel
def is_settled(ekf: Ekf) -> bool:
    """While the attitude is rough, so is the linear model, and more so in a manoeuvre."""
    level = ekf.heading_known and tilt_variance(ekf) < _SETTLED_TILT_RAD**2
    pointed = ekf.P[YAW, YAW] < _SETTLED_YAW_RAD**2 and ekf.t - ekf.heading_set_t > _SETTLING_S
    return bool(level and pointed)


@kernel
def is_distrusted(ekf: Ekf) -> bool:
    """Whether the IMU shows motion that is not there."""
    return bool(ekf.noise.distrust[0] > _DISTRUSTED)


@kernel
def take_back_lessons(ekf: Ekf) -> bool:
    """Once the IMU is found out, write the correction that undoes what it has taught until then."""
    newly, ekf.distrusted = is_distrusted(ekf) and not ekf.distrusted, is_distrusted(ekf)
    if newly:
        for j in range(ekf.states):
            ekf.m.correction[j] = 0.0
            if ekf.tuning.learns_when[j] >= POINTED:
                ekf.m.correction[j] = -ekf.taught.corrections[j]
                loosen(ekf, j, ekf.taught.variance[j])
                lessons.clear(ekf.taught, j)
    return newly


@kernel
def weigh(ekf: Ekf) -> None:
    """Take the measurement into P, after `kalman.predict`, and leave `m.correction` to apply."""
    m, settled, calm = ekf.m, is_settled(ekf), noise.is_calm(ekf.noise)
    excited = settled and rumble.shows_delay(ekf.rumble, ekf, ekf.noise)
    calm, pointed = calm or ekf.in_own_frame, ekf.heading_known
    if is_distrusted(ekf):
        # The false motion is in the Jacobians too, and would seem to show every calibration.
        calm = pointed = settled = excited = False
    # In the order of the conditions in `tuning`.
    met = True, calm or settled, pointed, settled, excited
    kalman.fill_gain(m)
    gain = m.gain
    # What would have gone into the delay or the arm goes into the position, to stay with the fixes.
    for axis in range(3):
        # A part of the arm shows only in a turn about another axis. Else noise would walk it off.
        swings = pointed and norm(cross(take(ekf.held.imu, 0), unit(axis))) > _ARM_SHOWS_RAD_S
        for i in range(3):
            if not excited:
                gain[i, POSITION + axis] -= gain[i, DELAY] * ekf.x[VELOCITY + axis]
            if not swings:
                for j in range(3):
                    gain[i, POSITION + j] += ekf.held.c[j, axis] * gain[i, LEVER_ARM + axis]
                gain[i, LEVER_ARM + axis] = 0.0
    if not excited:
        for j in range(ekf.states):
            if not met[ekf.tuning.learns_when[j]]:
                gain[0, j] = gain[1, j] = gain[2, j] = 0.0
    kalman.update(ekf.P, m)
    lessons.add(ekf.restless.recent, m.correction, m.removed, ekf.states)
    lessons.add(ekf.taught, m.correction, m.removed, ekf.states)
    # A delay leaves the position open along the velocity; keep that so when the velocity moves.
    # Else a correction of the velocity would pass for an acceleration, and seem to show the delay.
    if ekf.P[DELAY, DELAY] > 0:
        for i in range(3):
            kalman.shear(ekf.P, POSITION + i, DELAY, m.correction[VELOCITY + i], m.states)


@kernel
def apply_correction(ekf: Ekf, correction: Array) -> None:
    """Move the estimate; its attitude multiplicatively."""
    x, noted, g = ekf.x, ekf.changes.correction, ekf.anchor.gravity_m_s2
    turn_attitude(ekf, take(correction, ATTITUDE))
    # A change of tilt is no change of acceleration.
    north, east = -correction[ATTITUDE + 1] * g, correction[ATTITUDE] * g
    ekf.slow_acceleration_ned_m_s2[0] += north
    ekf.slow_acceleration_ned_m_s2[1] += east
    ekf.noise.usual_acceleration += complex(north, east)
    for i in range(ekf.states):
        if not ATTITUDE <= i < MOVING_STATES:
            x[i] += correction[i]
        noted[i] += correction[i]
