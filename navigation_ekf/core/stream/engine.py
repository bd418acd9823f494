"""The compiled entry points: the loop over samples, and the watch on the IMU's clock."""

import math
from typing import Any

from numpy.typing import NDArray

from navigation_ekf.core.compiled import Record, entry_point, kernel
from navigation_ekf.core.monitor import alerts
from navigation_ekf.core.monitor import runaway as watch
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream import intake, output, timeline
from navigation_ekf.core.stream.step import IMU_KIND, MAG_KIND

_FIELD_REACH_RAD = 3e-4  # 2 km, over which the field changes by some 10 nT
_ALERT_INTERVAL_S = 0.25
_SURE_STEP_S = 0.25


@kernel
def _needs_field(f: Record) -> bool:
    if not (f.running and f.intake.received[MAG_KIND]):
        return False
    north, east = f.anchor.lat_rad - f.field_place_rad[0], f.anchor.lon_rad - f.field_place_rad[1]
    moved = max(abs(north), abs(east) * f.anchor.east_m_per_rad * (1 / 6.4e6)) > _FIELD_REACH_RAD
    return bool(moved)


@kernel
def _admit_imu(f: Record, words: Array, snapshots: Array, row: Array) -> int:
    """How many IMU samples to go on with: none, this one, or the held one and this one.

    A stamp out of line is held until the next one shows whether it strayed or the clock moved.
    """
    state = f.intake
    state.received[IMU_KIND] += 1
    if not intake.is_valid_imu(row):
        state.dropped[intake.INVALID] += 1
        return 0
    if intake.is_repeat(state, row):
        state.dropped[intake.DUPLICATE] += 1
        return 0
    stamp, last = row[1], state.last_stamp[IMU_KIND]
    sure_s = max(_SURE_STEP_S, 3 * f.imu_period_s)
    if not state.imu_samples or 0 <= stamp - last <= sure_s:
        state.holding = False
        return 1
    jump_s = state.held[1] - last
    follows = state.holding and 0 <= stamp - state.held[1] <= intake.LONGEST_GAP_S
    if follows and not -intake.LONGEST_STEP_BACK_S < jump_s < 0:
        state.holding = False
        state.dropped[intake.STRAY_STAMP] -= 1
        if not 0 < jump_s <= intake.LONGEST_GAP_S:
            state.imu_samples = 0
            for kind in range(len(state.mistimed)):
                state.mistimed[kind] = 0
            if f.running:
                timeline.restart(f, words, snapshots, timeline.BY_CLOCK, state.held[1])
            else:
                timeline.clear(f, words, snapshots)
        return 2
    for i in range(len(row)):
        state.held[i] = row[i]
    state.holding = True
    state.dropped[intake.STRAY_STAMP] += 1
    return 0


@entry_point
def feed(
    memory: NDArray[Any],
    words: Array,
    snapshots: Array,
    table: Array,
    first: int,
    out: Array,
    written: int,
) -> tuple[int, int, bool]:
    """Take the rows of `table` from `first` on, and add a row to `out` for each estimate.

    Returns the next row, the rows written so far, and whether it stopped for the caller: for the
    field at a new place, a change of alerts, a full log, or a step for the smoother.
    """
    f = memory[0]
    if f.restart_wanted:
        timeline.restart(f, words, snapshots, timeline.BY_REQUEST, f.t)
        f.restart_wanted, f.gyro_suspect, f.watch.gyro_suspect_t = False, False, -math.inf
    for index in range(first, len(table)):
        row = table[index]
        if row[0] != IMU_KIND:
            if 0 <= row[0] < IMU_KIND:
                intake.take_measurement(f, row)
            else:
                f.intake.dropped[intake.INVALID] += 1
            continue
        for remaining in range(_admit_imu(f, words, snapshots, row), 0, -1):
            for i in range(len(row)):
                f.intake.current[i] = f.intake.held[i] if remaining == 2 else row[i]
            stamp = f.intake.current[1]
            t = intake.sample_time(f, stamp)
            gyro, accel = intake.body_imu(f, f.intake.current)
            timeline.advance(f, words, snapshots, t, gyro, accel)
            if f.running:
                watch.check(f, words, snapshots, stamp)
            # The check may have restarted the filter.
            if f.running:
                output.write_estimate(f, stamp, out, written)
                written += 1
        f.field_wanted = _needs_field(f)
        attention = f.tape.stepped or 2 * f.log.count > len(f.log.entries) or f.field_wanted
        if abs(f.t - f.alerts_t) >= _ALERT_INTERVAL_S:
            watch.follow_phantom_turn(f, _ALERT_INTERVAL_S)
            before, f.alerts, f.alerts_t = f.alerts, alerts.raised(f), f.t
            attention |= f.alerts != before
        if attention:
            return index + 1, written, True
    return len(table), written, False


@entry_point
def write_pose(memory: NDArray[Any], values: Array, covariances: Array) -> float:
    """See `output.write_pose`. Returns the stamp."""
    f = memory[0]
    stamp = f.intake.last_stamp[IMU_KIND]
    if f.running:
        output.write_pose(f, stamp, values, covariances)
    return float(stamp)
