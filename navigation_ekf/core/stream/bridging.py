"""Wheels with a yaw rate stand in for an IMU that has fallen silent, so that the output goes on."""

import math

from navigation_ekf.core.aids.table import AID_NAMES, FIRST_SIGNALS
from navigation_ekf.core.aids.wheel import TURN_SCALE
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, GYRO_BIAS
from navigation_ekf.core.geometry.algebra import add, cross, take, unrotate
from navigation_ekf.core.integrity.screening import READINGS, UNSEEN, VIBRATION
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.stream.imu_intake import LONGEST_GAP_S
from navigation_ekf.core.stream.memory import Filter

_WHEEL_KIND, _WHEELS = int(Kind.WHEEL), FIRST_SIGNALS[AID_NAMES.index("wheel")]
_SILENCE_S, _SILENCE_PERIODS = 0.2, 5.0
_GYRO_PSD, _ACCEL_PSD = 1e-4, 1.0
_TURN_LASTS_S = 3.0  # for which the error of the wheels' turn keeps to one side


@kernel
def is_needed(f: Filter, row: Array) -> bool:
    """Whether this is a sample of sound wheels, which have gone on for a while without the IMU."""
    imu = f.intake.imu
    if row[0] != _WHEEL_KIND or not (abs(row[4]) < 20 and f.output.running):
        return False
    # By the wheels' own stamps, since an IMU may always come later than they do.
    imu.silent_from_t = min(imu.silent_from_t, row[1])
    silent = row[1] - imu.silent_from_t > max(_SILENCE_S, _SILENCE_PERIODS * imu.period_s)
    sound = not f.lanes[f.book.primary].on.excluded >> _WHEELS & 1
    return bool(silent and sound and 0 < row[1] - f.screen.t < LONGEST_GAP_S)


@kernel
def fill(f: Filter, sample: Array, row: Array) -> None:
    """Write what the IMU would read on level ground."""
    now, lane, dt = f.output.now, f.lanes[f.book.primary], row[1] - f.screen.t
    e, slot = lane.on.ekf, lane.own["wheel"].slot
    state = int(e.state_of[slot + TURN_SCALE])
    rate = 0.0, 0.0, row[4] / max(1 + e.x[state], 0.2)
    force = add(
        unrotate(now.c, (0.0, 0.0, -now.anchor.gravity_m_s2)), cross(rate, (row[2], 0.0, 0.0))
    )
    gyro, accel = add(rate, take(now.x, GYRO_BIAS)), add(force, take(now.x, ACCEL_BIAS))
    turn_psd = rate[2] ** 2 * (e.P[state, state] + 0.01) * _TURN_LASTS_S
    for i in range(3):
        sample[READINGS + i], sample[READINGS + 3 + i] = gyro[i], accel[i]
        sample[VIBRATION + i] = sample[VIBRATION + 3 + i] = 0.0
        sample[UNSEEN + i] = (_GYRO_PSD + turn_psd * (i == 2)) * dt
        sample[UNSEEN + 3 + i] = _ACCEL_PSD * dt
    sample[0] = f.screen.t = f.intake.heard.paused_t = f.intake.imu.bridged_t = row[1]


@kernel
def hands_back(f: Filter, t: float) -> bool:
    """Whether the IMU, which is heard again, has caught up with what the wheels bridged."""
    f.intake.imu.silent_from_t = math.inf
    return t > f.intake.imu.bridged_t
