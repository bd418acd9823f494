"""Checking the samples of the aids' sensors as they arrive, and queueing them."""

import math
from collections.abc import Sequence

import numpy as np

from navigation_ekf.core.aids.declaration import (
    AHEAD_OF_IMU,
    DROP_REASONS,
    DUPLICATE,
    INVALID,
    TOO_LATE,
    USABLE,
)
from navigation_ekf.core.aids.table import SENSORS, kinds_used
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import ZERO, add, clamp, put, scale, sub, take, vec
from navigation_ekf.core.monitor import clocks
from navigation_ekf.core.monitor.heard import HORIZON_S, Heard
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.stream import dispatch, imu_intake, timeline
from navigation_ekf.core.stream.imu_intake import LARGEST_STAMP_S, LONGEST_GAP_S, ImuIntake
from navigation_ekf.core.stream.timeline import Timeline
from navigation_ekf.core.structs import Integers, Struct, floats, several

_LEAST_SIGMA, _LARGEST_SIGMA = 1e-3, 1e4
_BATCH_S = 0.04
_REPEAT_S = 1.05  # longer than a fix at 1 Hz is repeated in a faster table
_SLOW_SENSOR_S = 0.5
_LONGEST_LEARNED_DELAY_S = 0.5
_POSITION_KIND, _VELOCITY_KIND = int(Kind.POSITION), int(Kind.VELOCITY)


class Inlet(Struct):
    """What a `Sensor` declares, and the batch of a sensor that is averaged."""

    wanted: bool
    sigmas: int
    default_sigmas: Array = floats(3)
    delay_s: float
    delay_state: int  # or 0
    averaged: bool
    count: int
    first_t: float
    total_s: float
    total: Array = floats(3)
    sent_t: float
    last: Array = floats(6, first=math.inf)
    news_t: float  # when the values last changed
    passed_t: float
    late_s: float


class Intake(Struct):
    heard: Heard
    imu: ImuIntake
    inlets: Sequence[Inlet] = several(Inlet, len(Kind))
    dropped: Integers = several(int, len(DROP_REASONS))
    defaulted_sigmas: int
    last_fix_drop: int
    values: Array = floats(6)  # of the sample in hand


def configure(intake: Intake, s: Values) -> None:
    imu_intake.configure(intake.imu, s)
    for kind in kinds_used(s):
        inlet, sensor = intake.inlets[kind], SENSORS[kind]
        sigmas = np.asarray(sensor.default_sigmas(s))
        inlet.wanted, inlet.averaged, inlet.sigmas = True, sensor.averaged, len(sigmas)
        inlet.default_sigmas[: len(sigmas)] = sigmas
        if sensor.delay:
            inlet.delay_s, inlet.delay_state = s[sensor.delay[0]], sensor.delay[1]


@kernel
def _mend_sigmas(inlet: Inlet, values: Array) -> bool:
    """Put the default in place of each sigma that is unusable, and say if a value needed one."""
    defaulted = False
    for i in range(inlet.sigmas):
        sigma = values[inlet.sigmas + i]
        if 0 < sigma < math.inf:
            values[inlet.sigmas + i] = clamp(sigma, _LEAST_SIGMA, _LARGEST_SIGMA)
        else:
            values[inlet.sigmas + i] = inlet.default_sigmas[i]
            defaulted |= not math.isnan(values[i])
    return defaulted


@kernel
def _gather(batch: Inlet, stamp: float, values: Array) -> float:
    """Add a sample. If the batch is due, put its mean in place and return its time; else NaN."""
    if not batch.count or abs(stamp - batch.first_t) > 2 * _BATCH_S:
        batch.count, batch.first_t, batch.total_s = 0, stamp, 0.0
        put(batch.total, ZERO)
    batch.count += 1
    batch.total_s += stamp - batch.first_t
    put(batch.total, add(vec(batch.total), vec(values)))
    if abs(stamp - batch.sent_t) < _BATCH_S - 1e-3:
        return math.nan
    weight, batch.count, batch.sent_t = 1 / batch.count, 0, stamp
    put(values, scale(vec(batch.total), weight))
    return batch.first_t + batch.total_s * weight


@kernel
def _held_s(inlet: Inlet, stamp: float, values: Array) -> float:
    """For how long the sensor has given these very values."""
    same = stamp > inlet.news_t
    for i in range(inlet.sigmas or len(values)):
        same &= values[i] == inlet.last[i] or (math.isnan(values[i]) and math.isnan(inlet.last[i]))
        inlet.last[i] = values[i]
    if not same:
        inlet.news_t = stamp
    return stamp - inlet.news_t


@kernel
def _compare_clocks(intake: Intake, ekf: Ekf, kind: int, stamp: float, step_s: float) -> None:
    """Hand on the receiver's velocity, or else that between this fix and the last."""
    heard, values = intake.heard, vec(intake.values)
    if kind == _VELOCITY_KIND:
        clocks.take_velocity(heard.clocks, stamp, values)
    elif kind == _POSITION_KIND and not heard.received[_VELOCITY_KIND]:
        last = vec(intake.inlets[kind].last)
        step_m = sub(earth.to_ned(ekf.anchor, values), earth.to_ned(ekf.anchor, last))
        clocks.take_velocity(heard.clocks, stamp - step_s / 2, scale(step_m, 1 / step_s))


@kernel
def _expect_next(
    intake: Intake, line: Timeline, now_t: float, kind: int, due_t: float, step_s: float
) -> None:
    """Of the receiver's position and velocity, the one that comes later sets the pace."""
    inlet, other = intake.inlets[kind], intake.inlets[_POSITION_KIND + _VELOCITY_KIND - kind]
    inlet.late_s = now_t - due_t
    if inlet.late_s >= other.late_s or now_t - other.passed_t > HORIZON_S:
        timeline.expect_next(line, now_t, due_t, step_s)


@kernel
def take_measurement(intake: Intake, line: Timeline, ekf: Ekf, row: Array) -> None:
    """Check a sample of any sensor but the IMU, and queue it."""
    if not 0 <= row[0] < len(intake.inlets):
        intake.dropped[INVALID] += 1
        return
    kind, stamp, heard, values = int(row[0]), row[1], intake.heard, intake.values
    inlet = intake.inlets[kind]
    if not inlet.wanted:
        return
    heard.received[kind] += 1
    fault = dispatch.check(kind, take(row, 2)) if abs(stamp) < LARGEST_STAMP_S else INVALID
    # A sensor with no sigmas, read in bursts, may well give several samples on one stamp.
    for i in range(len(values)):
        values[i] = row[2 + i]
    if fault == USABLE and stamp == heard.last_stamp[kind] and inlet.sigmas:
        fault = DUPLICATE
        if math.isnan(inlet.last[2]) and not math.isnan(values[2]):
            _mend_sigmas(inlet, values)
            timeline.amend(line, ekf.t, kind, stamp - inlet.delay_s, values)
    if kind == _POSITION_KIND:
        intake.last_fix_drop = fault
    if fault != USABLE:
        intake.dropped[fault] += 1
        return
    step_s, heard.last_stamp[kind] = stamp - heard.last_stamp[kind], stamp
    if not ekf.noise.samples:
        return

    if 0 < step_s < _REPEAT_S + _SLOW_SENSOR_S and vec(values) != vec(inlet.last):
        _compare_clocks(intake, ekf, kind, stamp, step_s)
    # A repeat is no news. One a second is let through, to say that nothing has changed.
    held_s = _held_s(inlet, stamp, values)
    waits = stamp - inlet.passed_t < _REPEAT_S and step_s < _SLOW_SENSOR_S
    if held_s and waits and ekf.running and not inlet.count:
        return
    step_s = stamp - inlet.passed_t
    inlet.passed_t, held_s = stamp, held_s * (held_s > 2 * _BATCH_S)
    intake.defaulted_sigmas += _mend_sigmas(inlet, values)
    due_t = taken_t = stamp - inlet.delay_s
    if inlet.delay_state:
        due_t -= clamp(
            ekf.x[inlet.delay_state], -_LONGEST_LEARNED_DELAY_S, _LONGEST_LEARNED_DELAY_S
        )
    if ekf.t - HORIZON_S <= due_t <= ekf.t + LONGEST_GAP_S:
        if inlet.averaged:
            due_t = taken_t = _gather(inlet, stamp, values)
        if math.isnan(due_t) or timeline.insert(line, ekf.t, kind, taken_t, due_t, values, held_s):
            heard.mistimed[kind] = 0
            if inlet.delay_state:
                _expect_next(intake, line, ekf.t, kind, due_t, step_s)
            return
        if not ekf.running:
            return  # from before the first IMU sample
    intake.dropped[TOO_LATE if due_t <= ekf.t else AHEAD_OF_IMU] += 1
    heard.mistimed[kind] += 1
    heard.offset_s[kind] = stamp - ekf.t
