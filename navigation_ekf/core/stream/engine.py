"""The compiled entry points: the loop over samples, and the pose."""

import math

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.core.aids.declaration import USABLE
from navigation_ekf.core.compiled import entry_point, kernel
from navigation_ekf.core.ekf import resets, strapdown
from navigation_ekf.core.ekf.estimate import Motion, attitude
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import horizontal, put, take, vec
from navigation_ekf.core.integrity import alerts, clocks, runaway, screening
from navigation_ekf.core.integrity.heard import INVALID_SAMPLES
from navigation_ekf.core.integrity.lanes import LANES, Lane
from navigation_ekf.core.integrity.runaway import BY_CLOCK, BY_DIVERGENCE, BY_REQUEST
from navigation_ekf.core.integrity.screening import READINGS, SUSPECT
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.stream import (
    bridging,
    forking,
    imu_intake,
    intake,
    odom,
    output,
    starting,
    timeline,
)
from navigation_ekf.core.stream.imu_intake import IMU_KIND
from navigation_ekf.core.stream.memory import BLANK, Filter
from navigation_ekf.core.stream.step import LONGEST_INTERVAL_S
from navigation_ekf.core.structs import dtype_of, offset_of

_FIELD_REACH_RAD = 3e-4  # 2 km, over which the field changes by some 10 nT
_ALERT_INTERVAL_S = 0.25
_GAP_STEP_S = 0.05
_CREEPING_M_S = 0.15
_MAG_KIND, _ORIENTATION_KIND = int(Kind.MAG), int(Kind.ORIENTATION)
_MOTION_WORD, _MOTION_WORDS = offset_of(Lane, "on.ekf") // 8, dtype_of(Motion).itemsize // 8
_NOW_WORD = offset_of(Filter, "output.now") // 8


@kernel
def _needs_field(f: Filter) -> bool:
    anchor, received = f.output.now.anchor, f.intake.heard.received
    samples = received[_MAG_KIND] + f.intake.magnetic * received[_ORIENTATION_KIND]
    if not (samples and f.output.placed and f.output.on_earth):
        return False
    north, east = anchor.lat_rad - f.field_place_rad[0], anchor.lon_rad - f.field_place_rad[1]
    return bool(max(abs(north), abs(east) * anchor.east_m_per_rad / 6.4e6) > _FIELD_REACH_RAD)


@kernel
def _restart(f: Filter, words: Array, cause: int, t: float) -> None:
    """Forget the estimate and the samples, but not the counts and the origin."""
    book, line, old, blank = f.book, f.timeline, f.lanes[f.book.primary].on, f.lanes[BLANK].on
    if old.ekf.running or cause == BY_REQUEST:
        f.watch.restarts += 1
        f.watch.restart_t[cause] = t
    put(blank.origin, vec(old.origin))
    put(blank.given.position_m, vec(old.given.position_m))
    # A pose that has been taken is not taken again.
    blank.origin_sigma_m = old.origin_sigma_m
    blank.given.t = -math.inf if old.given.t < math.inf else math.inf
    timeline.copy_lane(words[BLANK], words[book.primary], 0)
    for k in range(LANES):
        book.live[k], book.burden[k], line.snapshot_count[k] = k == book.primary, 0.0, 0
    book.convicted, book.forked_t, f.lanes[book.primary].next_imu = 0, -math.inf, line.imu_count
    book.cost = book.trouble = 0.0
    line.first_entry, line.rewind_to_t, line.lag_s = line.entry_count, math.inf, 0.0
    line.lane_t = line.logged_t = f.output.stamp = -math.inf
    f.output.running, f.output.placed, f.output.mode, f.output.resets = False, False, 0, 0
    if cause == BY_CLOCK:
        f.screen.samples, f.screen.t = 0, -math.inf


@kernel
def _is_due(f: Filter, horizon_t: float) -> bool:
    """Whether the lanes have work. While they trail, they go in bursts, to run ahead less often."""
    line, on = f.timeline, f.lanes[f.book.primary].on
    behind_s, last = horizon_t - line.lane_t, timeline.first_after(line, horizon_t) - 1
    if line.in_order or min(line.rewind_to_t, on.given.t) < math.inf:
        return True
    if horizon_t - on.span.mark.t >= LONGEST_INTERVAL_S:
        return True
    if last < line.first_entry or timeline.entry_at(line, last).due_t <= line.lane_t:
        return False
    return behind_s >= line.lag_s / 2 or timeline.entry_at(line, last).kind <= 1


@kernel
def _run_ahead(f: Filter, first: int) -> None:
    for count in range(first, f.timeline.imu_count):
        sample = f.timeline.imu[count % timeline.IMU_SLOTS]
        strapdown.advance(
            f.output.now, sample[0], take(sample, READINGS), take(sample, READINGS + 3)
        )


@kernel
def _take_row(
    f: Filter, all_words: Array, words: Array, snapshots: Array, stamp: float, urgent: bool
) -> None:
    """Bring the output to the screened sample that has just been written."""
    line, out, book = f.timeline, f.output, f.book
    row = line.imu[line.imu_count % timeline.IMU_SLOTS]
    row[SUSPECT], out.stamp = f.watch.gyro_suspect, stamp
    line.imu_count += 1
    if out.running:
        _run_ahead(f, line.imu_count - 1)
    # The sigmas must not wait for what a gap or a defect adds to them.
    horizon_t = row[0] if urgent else timeline.horizon_t(line, row[0])
    if _is_due(f, horizon_t):
        position, velocity = output.origin_ned(out)
        before = earth.to_geodetic(out.now.anchor, position), velocity, attitude(out.now)
        forking.advance(f, words, snapshots, horizon_t)
        lane = f.lanes[book.primary]
        on, source, target = lane.on, words[book.primary, _MOTION_WORD:], all_words[_NOW_WORD:]
        # With Q as it was given, a lasting misfit is no sign of divergence.
        if on.ekf.running and runaway.must_restart(
            f.watch, on, book.trouble * on.ekf.tuning.adaptive, f.intake.heard, f.screen, stamp
        ):
            _restart(f, words, BY_DIVERGENCE, stamp)
        output.refresh(out, on, book.cover, line.in_order)
        if out.running:
            for i in range(_MOTION_WORDS):
                target[i] = source[i]
            _run_ahead(f, lane.next_imu)
            odom.review(f.odom, out, on)
            reason = on.ekf.reset_reason if out.resets != on.ekf.resets else -1
            output.note_jump(out, before, reason if out.lane == book.primary else resets.LANE)
        out.lane, out.resets = book.primary, on.ekf.resets
    if out.running:
        odom.follow(f.odom, out, f.lanes[BLANK].on.map_yaw_rad)


@entry_point
def feed(
    memory: NDArray[np.void],
    all_words: Array,
    words: Array,
    snapshots: Array,
    table: Array,
    first: int,
    out: Array,
    written: int,
) -> tuple[int, int, bool]:
    """Take the rows of `table` from `first` on, and add a row to `out` for each estimate.

    `all_words` is the memory as floats, and `words` its lanes. Returns the next row, the rows
    written so far, and whether it stopped for the caller: for the field at a new place, a change of
    alerts, a full log, or a step for the smoother.
    """
    f: Filter = memory[0]
    imu, heard, line, screen = f.intake.imu, f.intake.heard, f.timeline, f.screen
    if f.restart_wanted:
        _restart(f, words, BY_REQUEST, screen.t)
        f.restart_wanted, f.watch.gyro_suspect, f.watch.gyro_suspect_t = False, False, -math.inf
        f.intake.last_fix_drop, f.last_place.t = USABLE, -math.inf
    for index in range(first, len(table)):
        row, real = table[index], table[index, 0] == IMU_KIND
        if real:
            count = imu_intake.admit(imu, heard, f.intake.dropped, row)
            if count == 2 and not imu.samples:
                _restart(f, words, BY_CLOCK, imu.held[1])
        else:
            count = intake.take_measurement(f.intake, line, f.output.now, screen, row)
            count = count and bridging.is_needed(f, row)
        for remaining in range(count, 0, -1):
            stamp, t, defects, period_s = row[1], row[1], 0, imu.period_s
            if real:
                stamp, t, gyro, accel, defects = imu_intake.take_sample(
                    imu, heard, f.output.running, screen.t, row, remaining == 2
                )
                misfits = f.lanes[f.book.primary].on.misfit_t > t - 1
                in_trouble = misfits or alerts.concern_the_motion(f.alerts)
                clocks.take_imu(heard.clocks, stamp, imu.period_s, gyro, accel, in_trouble)
                screening.offer(screen, gyro, accel)
                if not bridging.hands_back(f, t):
                    continue
            gap_s = t - screen.t
            steps = 1
            if real and screening.is_gap(screen, t, period_s):
                steps = math.ceil(gap_s / min(max(_GAP_STEP_S, period_s), gap_s / 2))
            for k in range(1, steps + 1):
                slot = line.imu[line.imu_count % timeline.IMU_SLOTS]
                between_t = t - gap_s * (1 - k / steps)
                if k < steps:
                    screening.fill_gap(screen, slot, between_t, t, gap_s / (steps - 1), period_s)
                elif real:
                    moving = horizontal(take(f.output.now.x, VELOCITY)) > _CREEPING_M_S
                    screening.screen(screen, slot, t, period_s, defects, moving)
                else:
                    bridging.fill(f, slot, row)
                urgent = gap_s > LONGEST_INTERVAL_S or defects > 0
                _take_row(f, all_words, words, snapshots, between_t if k < steps else stamp, urgent)
            if f.output.placed:
                output.write_estimate(f.output, out[written])
                written += 1
        if count or real:
            f.field_wanted = _needs_field(f)
            attention = f.tape.stepped or 2 * f.log.count > len(f.log.entries) or f.field_wanted
            due = abs(screen.t - f.alerts.t) >= _ALERT_INTERVAL_S
            if due or heard.invalid_imu == INVALID_SAMPLES:
                on = f.lanes[f.book.primary].on
                starting.remember_place(f.last_place, on, f.output.variance)
                attention |= alerts.refresh(f.alerts, on, f.book, heard, f.watch, screen)
            if attention:
                return index + 1, written, True
    return len(table), written, False


@entry_point
def write_pose(memory: NDArray[np.void], values: Array, covariances: Array, in_odom: bool) -> float:
    """See `output.write_pose` and `odom.move_into`. Returns the stamp."""
    f: Filter = memory[0]
    if f.output.running:
        on = f.lanes[f.book.primary].on
        output.write_pose(f.output, on, f.intake.imu.period_s, values, covariances)
        if in_odom:
            odom.move_into(f.odom, f.output, values, covariances)
    return float(f.output.stamp)
