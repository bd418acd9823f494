"""Checking samples as they arrive, and turning them into body axes and SI units."""

import math

from navigation_ekf.core.aids.contract import (
    EULER_AID,
    GRAVITY_AID,
    HEADING_AID,
    MAG_AID,
    VELOCITY_AID,
    WHEEL_AID,
)
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.configuration import HORIZON_S
from navigation_ekf.core.ekf.layout import DELAY
from navigation_ekf.core.geometry.algebra import (
    add,
    horizontal,
    norm,
    put,
    rotate,
    scale,
    sub,
    take,
    vec,
)
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.stream import timeline
from navigation_ekf.core.stream.step import (
    HEADING_KIND,
    IMU_KIND,
    MAG_KIND,
    POSITION_KIND,
    VELOCITY_KIND,
    WHEEL_KIND,
)

DROP_REASONS = ("invalid", "no_fix", "duplicate", "stray_stamp", "too_late", "ahead_of_imu")
INVALID, NO_FIX, DUPLICATE, STRAY_STAMP, TOO_LATE, AHEAD_OF_IMU = range(len(DROP_REASONS))

# Samples of a fast sensor, summed until they are worth a Kalman step.
BATCH = record(count="i8", first_t="f8", total_s="f8", total=3, sent_t="f8")
INTAKE = record(
    dropped=("i8", len(DROP_REASONS)),
    defaulted_sigmas="i8",
    received=("i8", len(Kind)),
    last_stamp=len(Kind),  # of a usable sample
    mistimed=("i8", len(Kind)),  # samples in a row that were too late or too early
    offset_s=len(Kind),  # the stamp of the last of those, less the IMU's
    last_fix_drop="i8",
    imu_samples="i8",  # since the clock last jumped
    held=8,  # an IMU sample whose stamp awaits confirmation
    holding="?",
    current=8,
    last_imu=6,
    bunching="f8",
    mean_accel="f8",  # magnitudes, as the device gives them
    mean_gyro="f8",
    accel_in_g="?",
    mag_scale="f8",
    batches=(BATCH, 2),
)

_LARGEST_STAMP_S = 4e9
_FASTEST_TURN = 5000.0  # high enough to let deg/s through, which is found out by other means
_STRONGEST_FORCE_M_S2 = 2000.0
_FASTEST_M_S = 2000.0
_HIGHEST_M = 1e5
_LARGEST_SIGMA = 1e4
_BATCH_S = 0.04
_LONGEST_BURST_S = 0.2
LONGEST_GAP_S = 2.0
LONGEST_STEP_BACK_S = 1.0


@kernel
def is_valid_imu(row: Array) -> bool:
    gyro, accel = norm(take(row, 2)), norm(take(row, 5))
    return (
        abs(row[1]) < _LARGEST_STAMP_S
        and gyro < _FASTEST_TURN
        and 0 < accel < _STRONGEST_FORCE_M_S2
    )


@kernel
def is_repeat(intake: Record, row: Array) -> bool:
    same = row[1] == intake.last_stamp[IMU_KIND]
    for i in range(6):
        same &= row[2 + i] == intake.last_imu[i]
    return bool(same)


@kernel
def sample_time(f: Record, stamp: float) -> float:
    """When the IMU sample was taken. Where stamps come in bunches, that is before most of them."""
    intake = f.intake
    step_s = stamp - intake.last_stamp[IMU_KIND]
    intake.last_stamp[IMU_KIND] = stamp
    intake.imu_samples += 1
    if intake.imu_samples == 1:
        f.imu_period_s, intake.bunching = 0.01, 0.0
        return stamp
    weight = max(1 / (intake.imu_samples - 1), 0.005)
    usual_s = min(step_s, max(3 * f.imu_period_s, _LONGEST_BURST_S))
    f.imu_period_s = max(f.imu_period_s + weight * (usual_s - f.imu_period_s), 1e-4)
    intake.bunching += 0.01 * ((step_s < 0.3 * f.imu_period_s) - intake.bunching)
    if intake.bunching < 0.1 or not f.noise.samples:
        return stamp
    # Running a little fast keeps the time up against the last stamp of each bunch.
    return min(max(f.t + 1.02 * f.imu_period_s, stamp - _LONGEST_BURST_S), stamp)


@kernel
def body_imu(f: Record, row: Array) -> tuple[Vector, Vector]:
    intake, config = f.intake, f.config
    gyro, accel = scale(take(row, 2), config.gyro_scale), scale(take(row, 5), config.accel_scale)
    for i in range(6):
        intake.last_imu[i] = row[2 + i]
    weight = max(1 / intake.imu_samples, min(f.imu_period_s, 1.0))
    intake.mean_gyro += weight * (norm(gyro) - intake.mean_gyro)
    intake.mean_accel += weight * (norm(accel) - intake.mean_accel)
    if not f.running:
        intake.accel_in_g = 0.6 < intake.mean_accel < 2.0
    if intake.accel_in_g:
        accel = scale(accel, STANDARD_GRAVITY_M_S2)
    return (
        rotate(config.c_body_imu, sub(gyro, vec(config.gyro_offset_rad_s))),
        rotate(config.c_body_imu, sub(accel, vec(config.accel_offset_m_s2))),
    )


@kernel
def _sigmas(intake: Record, given: Vector, default: Vector, count: int) -> Vector:
    """The given sigmas, with the default in place of each that is unusable."""
    usable = 0 < given[0] < math.inf, 0 < given[1] < math.inf, 0 < given[2] < math.inf
    intake.defaulted_sigmas += not (usable[0] and usable[min(1, count - 1)] and usable[count - 1])
    return (
        min(max(given[0], 1e-3), _LARGEST_SIGMA) if usable[0] else default[0],
        min(max(given[1], 1e-3), _LARGEST_SIGMA) if usable[1] else default[1],
        min(max(given[2], 1e-3), _LARGEST_SIGMA) if usable[2] else default[2],
    )


@kernel
def _fault_of(kind: int, values: Vector) -> int:
    """The reason to drop a measurement for its values, or -1."""
    if kind == POSITION_KIND:
        lat, lon, height = values
        if math.isnan(lat) or (abs(lat) < 1e-12 and abs(lon) < 1e-12):
            return NO_FIX
        valid = abs(lat) <= math.pi / 2 and abs(lon) <= 2 * math.pi and abs(height) < _HIGHEST_M
    elif kind == VELOCITY_KIND:
        valid = horizontal(values) < _FASTEST_M_S and not abs(values[2]) >= _FASTEST_M_S
    elif kind == MAG_KIND:
        valid = 0 < norm(values) < 1e9
    else:
        valid = abs(values[0]) < _FASTEST_M_S
    return -1 if valid else INVALID


@kernel
def _tesla_per_unit(strength: float) -> float:
    """The unit in which a field of this strength could be the Earth's."""
    if strength < 1e-2:
        return 1.0
    if strength < 5:
        return 1e-4
    if strength < 150:
        return 1e-6
    return 1e-7 if strength < 3000 else 1e-9


@kernel
def _body_field(f: Record, sample: Vector) -> Vector:
    config = f.config
    f.intake.mag_scale = (
        config.mag_scale if config.mag_scale != 1 else _tesla_per_unit(norm(sample))
    )
    return rotate(
        config.mag_matrix, sub(scale(sample, f.intake.mag_scale), vec(config.mag_offset_t))
    )


@kernel
def _gather(batch: Record, stamp: float, values: Vector) -> tuple[float, Vector]:
    """Add a sample. Return the time and the values of the batch's mean, or NaN if it is not due."""
    if not batch.count or abs(stamp - batch.first_t) > 2 * _BATCH_S:
        batch.count, batch.first_t, batch.total_s = 0, stamp, 0.0
        put(batch.total, (0.0, 0.0, 0.0))
    batch.count += 1
    batch.total_s += stamp - batch.first_t
    put(batch.total, add(vec(batch.total), values))
    if abs(stamp - batch.sent_t) < _BATCH_S - 1e-3:
        return math.nan, values
    weight, batch.count, batch.sent_t = 1 / batch.count, 0, stamp
    return batch.first_t + batch.total_s * weight, scale(vec(batch.total), weight)


@kernel
def _is_wanted(enabled: Array, kind: int) -> bool:
    if kind == VELOCITY_KIND:
        return bool(enabled[VELOCITY_AID] or enabled[GRAVITY_AID])
    if kind == MAG_KIND:
        return bool(enabled[MAG_AID] or enabled[EULER_AID])
    if kind == WHEEL_KIND:
        return bool(enabled[WHEEL_AID])
    return bool(enabled[HEADING_AID]) if kind == HEADING_KIND else kind == POSITION_KIND


@kernel
def take_measurement(f: Record, row: Array) -> None:
    """Check a sample of any sensor but the IMU, and queue it."""
    intake, config = f.intake, f.config
    kind, stamp, values, sigmas = int(row[0]), row[1], take(row, 2), take(row, 5)
    if not _is_wanted(config.enabled, kind):
        return
    intake.received[kind] += 1
    fault = _fault_of(kind, values) if abs(stamp) < _LARGEST_STAMP_S else INVALID
    if fault < 0 and stamp == intake.last_stamp[kind] and kind != MAG_KIND:
        fault = DUPLICATE
    if kind == POSITION_KIND:
        intake.last_fix_drop = fault
    if fault >= 0:
        intake.dropped[fault] += 1
        return
    intake.last_stamp[kind] = stamp
    if not f.noise.samples:
        return

    taken_t, learned_delay_s = stamp, 0.0
    if kind == POSITION_KIND:
        taken_t, learned_delay_s = stamp - config.delay_s[0], f.x[DELAY]
        sigmas = _sigmas(intake, sigmas, vec(config.position_sigma_ned_m), 3)
    elif kind == VELOCITY_KIND:
        taken_t, learned_delay_s = stamp - config.delay_s[1], f.x[DELAY + 1]
        count = 2 if math.isnan(values[2]) else 3
        sigmas = _sigmas(intake, sigmas, vec(config.velocity_sigma_ned_m_s), count)
    elif kind == MAG_KIND:
        values = _body_field(f, values)
    else:
        default = config.wheel_sigma_m_s if kind == WHEEL_KIND else config.heading_sigma_rad
        values = values[0], _sigmas(intake, (values[1], 1.0, 1.0), (default, 1.0, 1.0), 1)[0], 0.0

    due_t = taken_t - min(max(learned_delay_s, -0.5), 0.5)
    if f.t - HORIZON_S <= due_t <= f.t + LONGEST_GAP_S:
        if kind in (MAG_KIND, WHEEL_KIND):
            taken_t, values = _gather(intake.batches[kind - MAG_KIND], stamp, values)
            due_t = taken_t
        if math.isnan(due_t) or timeline.insert(f, kind, taken_t, due_t, values, sigmas):
            intake.mistimed[kind] = 0
            return
        if not f.running:
            return  # from before the first IMU sample
    intake.dropped[TOO_LATE if due_t <= f.t else AHEAD_OF_IMU] += 1
    intake.mistimed[kind] += 1
    intake.offset_s[kind] = stamp - f.t
