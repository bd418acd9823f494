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
from navigation_ekf.core.aids.table import AIDS, SENSORS, kinds_used
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Motion
from navigation_ekf.core.ekf.layout import DELAY
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import clamp, scale, sub, vec
from navigation_ekf.core.integrity import clocks
from navigation_ekf.core.integrity.heard import Heard
from navigation_ekf.core.integrity.screening import Screen
from navigation_ekf.core.samples import HORIZON_S, Array, Kind
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.stream import dispatch, imu_intake, timeline
from navigation_ekf.core.stream.imu_intake import LARGEST_STAMP_S, LONGEST_GAP_S, ImuIntake
from navigation_ekf.core.stream.timeline import VALUES, Timeline
from navigation_ekf.core.structs import Integers, Struct, floats, several

_LEAST_SIGMA, _LARGEST_SIGMA = 1e-3, 1e4
_REPEAT_S = 1.05  # longer than a fix at 1 Hz is repeated in a faster table
_SLOW_SENSOR_S = 0.5
_MODELLED_DELAY_S, _LONGEST_LEARNED_DELAY_S = 0.06, 0.5
_POSITION_KIND, _VELOCITY_KIND = int(Kind.POSITION), int(Kind.VELOCITY)


class Inlet(Struct):
    """What a `Sensor` declares, and the batch of a sensor that is averaged."""

    wanted: bool
    repeats: bool
    sigmas: int
    default_sigmas: Array = floats(6)
    sigma_scale: float = 1.0  # zero: the sensor's own are ignored
    delay_s: float
    batch_s: float
    averaged: bool
    count: int
    first_t: float
    total_s: float
    total: Array = floats(6)
    sent_t: float
    last: Array = floats(6, first=math.inf)
    news_t: float  # when the values last changed
    passed_t: float


class Rounding(Struct):
    """The finest second difference of the fixes' north and east, which is their resolution."""

    step_m: Array = floats(2)
    finest_m: Array = floats(2, first=math.inf)
    repeated: Integers = several(int, 2)  # how often it stood still while the other moved


class Intake(Struct):
    heard: Heard
    imu: ImuIntake
    inlets: Sequence[Inlet] = several(Inlet, len(Kind))
    rounding: Rounding
    magnetic: bool  # the IMU's own yaw is from magnetic north
    dropped: Integers = several(int, len(DROP_REASONS))
    defaulted_sigmas: int
    last_fix_drop: int
    values: Array = floats(VALUES)  # of the sample in hand


def configure(intake: Intake, s: Values) -> None:
    imu_intake.configure(intake.imu, s)
    intake.magnetic, used = s["imu.orientation"] == "magnetic", kinds_used(s)
    for kind, sensor in SENSORS.items():
        inlet, sigmas = intake.inlets[kind], np.asarray(sensor.default_sigmas(s))
        inlet.wanted = kind in used
        inlet.sigmas = len(sigmas)
        inlet.default_sigmas[: len(sigmas)] = sigmas
        inlet.batch_s, inlet.averaged = abs(sensor.batch_s), sensor.batch_s > 0
        inlet.repeats = any(aid.signals[0].repeats for aid in AIDS if aid.sensor is sensor)
        inlet.delay_s = s[sensor.delay] if sensor.delay else 0.0
        if kind in (Kind.POSITION, Kind.VELOCITY):
            inlet.sigma_scale = s["gnss.sigma_scale"] * (s["gnss.covariance"] != "ignore")


@kernel
def _mend_sigmas(inlet: Inlet, values: Array) -> bool:
    """Put the default in place of each sigma that is unusable, and say if a value needed one."""
    defaulted = False
    for i in range(inlet.sigmas):
        sigma = values[inlet.sigmas + i] * inlet.sigma_scale
        if 0 < sigma < math.inf:
            values[inlet.sigmas + i] = clamp(sigma, _LEAST_SIGMA, _LARGEST_SIGMA)
        else:
            values[inlet.sigmas + i] = inlet.default_sigmas[i]
            defaulted |= inlet.sigma_scale > 0 and not math.isnan(values[i])
    return defaulted


@kernel
def _gather(batch: Inlet, stamp: float, values: Array) -> float:
    """Add a sample. If the batch is due, put its mean in place and return its time; else NaN."""
    if not (batch.count and batch.averaged) or abs(stamp - batch.first_t) > 2 * batch.batch_s:
        batch.count, batch.first_t, batch.total_s = 0, stamp, 0.0
    batch.count += 1
    batch.total_s += stamp - batch.first_t
    for i in range(len(batch.total)):
        batch.total[i] = values[i] + (batch.total[i] if batch.count > 1 else 0.0)
    if abs(stamp - batch.sent_t) < batch.batch_s:
        return math.nan
    weight, batch.count, batch.sent_t = 1 / batch.count, 0, stamp
    for i in range(len(batch.total)):
        values[i] = batch.total[i] * weight
    return batch.first_t + batch.total_s * weight


@kernel
def _held_s(inlet: Inlet, stamp: float, values: Array) -> float:
    """For how long the sensor has given these very values."""
    same = stamp > inlet.news_t
    for i in range(inlet.sigmas or len(inlet.last)):
        same &= values[i] == inlet.last[i] or (math.isnan(values[i]) and math.isnan(inlet.last[i]))
        inlet.last[i] = values[i]
    if not same:
        inlet.news_t = stamp
    return stamp - inlet.news_t


@kernel
def _follow_fixes(intake: Intake, now: Motion, stamp: float, step_s: float) -> None:
    """Look at the step from the last fix: for its rounding, and in place of a velocity."""
    rounding, last = intake.rounding, vec(intake.inlets[_POSITION_KIND].last)
    step_m = sub(earth.to_ned(now.anchor, vec(intake.values)), earth.to_ned(now.anchor, last))
    if not intake.heard.received[_VELOCITY_KIND]:
        clocks.take_velocity(intake.heard.clocks, stamp - step_s / 2, scale(step_m, 1 / step_s))
    for i in range(2):
        bend_m, rounding.step_m[i] = abs(step_m[i] - rounding.step_m[i]), step_m[i]
        rounding.repeated[i] += bend_m < _LEAST_SIGMA / 10
        if bend_m > _LEAST_SIGMA / 10:
            rounding.finest_m[i] = min(rounding.finest_m[i], bend_m)


@kernel
def take_measurement(
    intake: Intake, line: Timeline, now: Motion, screen: Screen, row: Array
) -> bool:
    """Check a sample of any sensor but the IMU, and queue it. False if it is of no use."""
    if not 0 <= row[0] < len(intake.inlets):
        intake.dropped[INVALID] += 1
        return False
    kind, stamp, heard, values = int(row[0]), row[1], intake.heard, intake.values
    inlet = intake.inlets[kind]
    if not inlet.wanted:
        return False
    heard.received[kind] += 1
    for i in range(VALUES):
        values[i] = row[2 + i]
    fault = dispatch.check(kind, values) if abs(stamp) < LARGEST_STAMP_S else INVALID
    # A sensor with no sigmas, read in bursts, may well give several samples on one stamp.
    if fault == USABLE and stamp == heard.last_stamp[kind] and inlet.sigmas:
        fault = DUPLICATE
        if math.isnan(inlet.last[2]) and not math.isnan(values[2]):
            _mend_sigmas(inlet, values)
            timeline.amend(line, kind, stamp - inlet.delay_s, values)
    if kind == _POSITION_KIND:
        intake.last_fix_drop = fault
    if fault != USABLE:
        intake.dropped[fault] += 1
        return False
    step_s, heard.last_stamp[kind] = stamp - heard.last_stamp[kind], stamp
    if not screen.samples:
        return False

    if 0 < step_s < _REPEAT_S + _SLOW_SENSOR_S and vec(values) != vec(inlet.last):
        if kind == _VELOCITY_KIND:
            clocks.take_velocity(heard.clocks, stamp, vec(values))
        elif kind == _POSITION_KIND:
            _follow_fixes(intake, now, stamp, step_s)
    # A repeat is no news. One a second is let through, to say that nothing has changed.
    held_s = _held_s(inlet, stamp, values)
    waits = stamp - inlet.passed_t < _REPEAT_S and step_s < _SLOW_SENSOR_S
    if held_s and waits and math.isfinite(now.t) and not (inlet.count or inlet.repeats):
        return True
    inlet.passed_t, held_s = stamp, held_s * (held_s > inlet.batch_s)
    intake.defaulted_sigmas += _mend_sigmas(inlet, values)
    due_t = taken_t = stamp - inlet.delay_s
    if kind <= _VELOCITY_KIND:
        learned_s = clamp(now.x[DELAY], -_LONGEST_LEARNED_DELAY_S, _LONGEST_LEARNED_DELAY_S)
        due_t -= learned_s * (abs(learned_s) > _MODELLED_DELAY_S)
    if kind == _POSITION_KIND and min(intake.rounding.repeated[0], intake.rounding.repeated[1]) > 1:
        for i in range(2):
            if intake.rounding.finest_m[i] < math.inf:
                values[3 + i] = math.hypot(values[3 + i], intake.rounding.finest_m[i] / 2)
    if screen.t - HORIZON_S <= due_t <= screen.t + LONGEST_GAP_S:
        if inlet.batch_s:
            due_t = taken_t = _gather(inlet, stamp, values)
        if math.isnan(due_t) or timeline.insert(
            line, screen.t, kind, taken_t, due_t, values, held_s
        ):
            heard.mistimed[kind] = 0
            return True
    intake.dropped[TOO_LATE if due_t <= screen.t else AHEAD_OF_IMU] += 1
    heard.mistimed[kind] += 1
    heard.offset_s[kind] = stamp - screen.t
    return False
