"""Checking IMU samples and their clock, and turning them into body axes and SI units."""

import math

from navigation_ekf.core.aids.declaration import DUPLICATE, INVALID, STRAY_STAMP
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import norm, rotate, scale, sub, take, vec
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.integrity import imu_health
from navigation_ekf.core.integrity.heard import Heard
from navigation_ekf.core.integrity.imu_health import ImuHealth
from navigation_ekf.core.samples import ROW_WIDTH, Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Integers, Struct, floats

IMU_KIND = int(Kind.IMU)
LARGEST_STAMP_S = 4e9
LONGEST_GAP_S = 3.5  # after more, a manoeuvring vehicle is found sooner by starting again
_PAUSE_S = 2.0
_LONGEST_STEP_BACK_S = 1.0
_SURE_STEP_S = 0.25
_LONGEST_BURST_S = 0.2
_FASTEST_TURN = 5000.0  # high enough to let deg/s through, which is found out by other means
_STRONGEST_FORCE_M_S2 = 2000.0
_WEIGHTLESS_M_S2, _WEIGHTLESS_S = 0.4, 2.0  # too little in either unit; longer than a drop
_BUNCHED_STEP, _BUNCHED_SHARE = 0.3, 0.1  # of the period; of the samples


class ImuIntake(Struct):
    c_body_imu: Array = floats(3, 3)
    gyro_scale: float
    accel_scale: float
    gyro_offset_rad_s: Array = floats(3)
    accel_offset_m_s2: Array = floats(3)
    samples: int  # since the clock last jumped
    held: Array = floats(ROW_WIDTH)  # a sample whose stamp awaits confirmation
    holding: bool
    last: Array = floats(6)
    period_s: float = 0.01
    bunching: float
    silent_from_t: float = math.inf  # by the wheels' stamps
    bridged_t: float = -math.inf
    health: ImuHealth


def configure(imu: ImuIntake, s: Values) -> None:
    imu.c_body_imu[:] = c_frd_from_urdf(s["imu.rotation"])
    imu.gyro_scale = math.radians(1) if s["imu.gyro_unit"] == "deg/s" else 1.0
    imu.accel_scale = STANDARD_GRAVITY_M_S2 if s["imu.accel_unit"] == "g" else 1.0
    imu.gyro_offset_rad_s[:] = flip(s["imu.gyro_bias"])
    imu.accel_offset_m_s2[:] = flip(s["imu.accel_bias"])


@kernel
def admit(imu: ImuIntake, heard: Heard, dropped: Integers, row: Array) -> int:
    """How many samples to go on with: none, this one, or the held one and this one.

    A stamp out of line is held until the next one shows whether it strayed or the clock moved.
    If the clock has jumped, `samples` is zero.
    """
    heard.received[IMU_KIND] += 1
    stamp, last = row[1], heard.last_stamp[IMU_KIND]
    gyro, accel = norm(take(row, 2)), norm(take(row, 5))
    if not (
        abs(stamp) < LARGEST_STAMP_S and gyro < _FASTEST_TURN and 0 < accel < _STRONGEST_FORCE_M_S2
    ):
        dropped[INVALID] += 1
        heard.invalid_imu += 1
        return 0
    heard.invalid_imu = 0
    if stamp == last and take(row, 2) == take(imu.last, 0) and take(row, 5) == take(imu.last, 3):
        dropped[DUPLICATE] += 1
        return 0
    if not imu.samples or 0 <= stamp - last <= max(_SURE_STEP_S, 3 * imu.period_s):
        imu.holding = False
        return 1
    jump_s = imu.held[1] - (
        last if imu.held[1] < last else min(max(last, imu.bridged_t), imu.held[1] - 1e-6)
    )
    follows = imu.holding and 0 <= stamp - imu.held[1] <= _PAUSE_S
    if follows and not -_LONGEST_STEP_BACK_S < jump_s < 0:
        imu.holding = False
        dropped[STRAY_STAMP] -= 1
        if not 0 < jump_s <= LONGEST_GAP_S:
            imu.samples, imu.bridged_t = 0, -math.inf
            for kind in range(len(heard.mistimed)):
                heard.mistimed[kind] = 0
        elif jump_s > _PAUSE_S:
            heard.paused_t = stamp
        return 2
    for i in range(len(row)):
        imu.held[i] = row[i]
    imu.holding = True
    dropped[STRAY_STAMP] += 1
    return 0


@kernel
def _sample_time(imu: ImuIntake, last_t: float, stamp: float, step_s: float) -> float:
    """When the sample was taken. Where stamps come in bunches, that is before most of them."""
    imu.samples += 1
    if imu.samples == 1:
        imu.period_s, imu.bunching = 0.01, 0.0
        return stamp
    weight = max(1 / (imu.samples - 1), 0.005)
    usual_s = min(step_s, max(3 * imu.period_s, _LONGEST_BURST_S))
    imu.period_s = max(imu.period_s + weight * (usual_s - imu.period_s), 1e-4)
    imu.bunching += 0.01 * ((step_s < _BUNCHED_STEP * imu.period_s) - imu.bunching)
    if imu.bunching < _BUNCHED_SHARE:
        return stamp
    # Running a little fast keeps the time up against the last stamp of each bunch.
    return min(max(last_t + 1.02 * imu.period_s, stamp - _LONGEST_BURST_S), stamp)


@kernel
def _judge_gravity(imu: ImuIntake, heard: Heard, running: bool) -> None:
    """Before the start, decide whether the accelerometer reads in g, or has gravity removed."""
    if running and not heard.accel_in_g:
        return
    if heard.mean_accel < _WEIGHTLESS_M_S2:
        heard.weightless_s = min(heard.weightless_s + imu.period_s, 2 * _WEIGHTLESS_S)
    elif abs(heard.mean_accel / STANDARD_GRAVITY_M_S2 - 1) < 0.1:
        heard.weightless_s = max(heard.weightless_s - imu.period_s, 0.0)
    heard.without_gravity = heard.weightless_s > _WEIGHTLESS_S
    if not running:
        heard.accel_in_g = 0.6 < heard.mean_accel < 2.0 and not heard.without_gravity


@kernel
def take_sample(
    imu: ImuIntake, heard: Heard, running: bool, last_t: float, row: Array, the_held_one: bool
) -> tuple[float, float, Vector, Vector, int]:
    """The stamp, the time, rate and force in body axes, and the defects of the sample."""
    stamp = imu.held[1] if the_held_one else row[1]
    for i in range(6):
        imu.last[i] = imu.held[2 + i] if the_held_one else row[2 + i]
    t = _sample_time(imu, last_t, stamp, stamp - heard.last_stamp[IMU_KIND])
    heard.last_stamp[IMU_KIND] = stamp
    gyro = scale(take(imu.last, 0), imu.gyro_scale)
    accel = scale(take(imu.last, 3), imu.accel_scale)
    weight = max(1 / imu.samples, min(imu.period_s, 1.0))
    heard.mean_gyro += weight * (norm(gyro) - heard.mean_gyro)
    heard.mean_accel += weight * (norm(accel) - heard.mean_accel)
    _judge_gravity(imu, heard, running)
    if heard.accel_in_g:
        accel = scale(accel, STANDARD_GRAVITY_M_S2)
    return (
        stamp,
        t,
        rotate(imu.c_body_imu, sub(gyro, vec(imu.gyro_offset_rad_s))),
        rotate(imu.c_body_imu, sub(accel, vec(imu.accel_offset_m_s2))),
        imu_health.defects(imu.health, imu.c_body_imu, gyro, accel, imu.period_s),
    )
