"""Keeping samples in the order in which they were taken, whenever they arrive.

Recent samples are kept in rings, and each lane has half a minute of snapshots. The lanes trail the
IMU by as much as the sensors are usually late, and the output runs ahead of them on the IMU alone.
A measurement that is later still takes its place in the ring; the lanes then go back to the
snapshot before it. Either way the result is what it would have been had the measurement come on
time.
"""

import math
from collections.abc import Sequence

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import STATES
from navigation_ekf.core.integrity import screening
from navigation_ekf.core.integrity.lanes import LANES, Lane
from navigation_ekf.core.samples import ROW_WIDTH, Array
from navigation_ekf.core.structs import Integers, Struct, floats, offset_of, several

SNAPSHOTS = 32
HEAD_WORDS = offset_of(Lane, "on.ekf.P") // 8
SNAPSHOT_WORDS = HEAD_WORDS + STATES * STATES
VALUES = ROW_WIDTH - 2
_SNAPSHOT_INTERVAL_S = 1.0
_LONGEST_LAG_S, _LAG_LASTS_S = 0.6, 10.0
IMU_SLOTS = 16384
_SLOTS = 4096
SLACK_S = 0.03
"""A measurement no later than this is carried forward by its model instead of by a rewind."""


class Entry(Struct):
    due_t: float
    kind: int
    taken_t: float
    logged: bool
    held_s: float  # for how long its values have been repeated
    values: Array = floats(VALUES)


class Timeline(Struct):
    in_order: bool  # the samples are sorted by the time they were taken, and there is one lane
    # The counts only grow; an index into a ring is a count modulo its size.
    imu_count: int
    entry_count: int
    first_entry: int  # since the last restart
    lane_t: float = -math.inf  # how far the lanes have come
    lag_s: float
    lag_t: float  # when a sample last needed that
    rewind_to_t: float = math.inf
    logged_t: float = -math.inf  # the filter has been through this time at least once
    snapshot_count: Integers = several(int, LANES)
    snapshot_t: Array = floats(LANES, SNAPSHOTS)
    snapshot_imu: Integers = several(int, LANES, SNAPSHOTS)
    snapshot_width: Integers = several(int, LANES, SNAPSHOTS)
    entries: Sequence[Entry] = several(Entry, _SLOTS)
    imu: Array = floats(IMU_SLOTS, screening.ROW_WIDTH)


@kernel
def entry_at(line: Timeline, count: int) -> Entry:
    return line.entries[count % _SLOTS]


@kernel
def first_after(line: Timeline, t: float) -> int:
    """The count of the first entry that is due after t."""
    count, oldest = line.entry_count, max(line.first_entry, line.entry_count - _SLOTS + 1)
    while count > oldest and entry_at(line, count - 1).due_t > t:
        count -= 1
    return count


@kernel
def _fill(
    entry: Entry, due_t: float, kind: int, taken_t: float, held_s: float, values: Array
) -> None:
    entry.due_t, entry.kind, entry.taken_t, entry.held_s = due_t, kind, taken_t, held_s
    for i in range(VALUES):
        entry.values[i] = values[i]


@kernel
def snapshot_before(line: Timeline, lane: int, t: float, or_oldest: bool) -> int:
    """The count of a lane's newest usable snapshot that is older than t, or -1."""
    newest, found = line.snapshot_count[lane] - 1, -1
    for count in range(newest, max(newest - SNAPSHOTS, -1), -1):
        slot = count % SNAPSHOTS
        taken_t = line.snapshot_t[lane, slot]
        overwritten = line.imu_count - line.snapshot_imu[lane, slot] >= IMU_SLOTS
        if line.entry_count >= _SLOTS:
            overwritten |= entry_at(line, line.entry_count + 1).due_t > taken_t
        if overwritten or math.isnan(taken_t):
            break
        if taken_t < t:
            return count
        found = count
    return found if or_oldest else -1


@kernel
def insert(
    line: Timeline,
    now_t: float,
    kind: int,
    taken_t: float,
    due_t: float,
    values: Array,
    held_s: float,
) -> bool:
    """Queue a measurement for the first IMU sample at or after `due_t`. False if it cannot be."""
    ahead = line.entry_count - _SLOTS // 8
    if ahead >= line.first_entry and entry_at(line, ahead).due_t > now_t:
        return False
    late_s = now_t - due_t
    if due_t <= line.lane_t and (line.in_order or (late_s < SLACK_S and not line.lag_s)):
        # Just after the newest sample, which is at least a microsecond before the next one.
        due_t = line.lane_t + 5e-7
    elif late_s >= SLACK_S and not line.in_order:
        if due_t <= line.lane_t:
            line.rewind_to_t = min(line.rewind_to_t, due_t)
        # Beyond the longest lag it is cheaper to go back now and then.
        if late_s < _LONGEST_LAG_S and late_s > line.lag_s / 2:
            line.lag_s, line.lag_t = max(line.lag_s, late_s + SLACK_S / 2), now_t
    elif due_t <= line.lane_t:
        line.rewind_to_t = min(line.rewind_to_t, due_t)
    place = first_after(line, due_t)
    for count in range(line.entry_count, place, -1):
        moved, target = entry_at(line, count - 1), entry_at(line, count)
        _fill(target, moved.due_t, moved.kind, moved.taken_t, moved.held_s, moved.values)
        target.logged = moved.logged
    _fill(entry_at(line, place), due_t, kind, taken_t, held_s, values)
    entry_at(line, place).logged = False
    line.entry_count += 1
    return True


@kernel
def amend(line: Timeline, kind: int, taken_t: float, values: Array) -> None:
    """Replace the values of a measurement that is already queued."""
    for count in range(first_after(line, taken_t - 1.0), line.entry_count):
        entry = entry_at(line, count)
        if entry.kind == kind and entry.taken_t == taken_t:
            _fill(entry, entry.due_t, kind, taken_t, entry.held_s, values)
            if entry.due_t <= line.lane_t and not line.in_order:
                line.rewind_to_t = min(line.rewind_to_t, entry.due_t)


@kernel
def horizon_t(line: Timeline, now_t: float) -> float:
    """How far the lanes may go."""
    if now_t - line.lag_t > _LAG_LASTS_S:
        line.lag_s = 0.0
    return now_t - line.lag_s


@kernel
def copy_lane(source: Array, target: Array, width: int) -> None:
    """Both are the words of a lane, or of a snapshot."""
    for i in range(HEAD_WORDS):
        target[i] = source[i]
    for row in range(width):
        first = HEAD_WORDS + row * STATES
        source_row, target_row = source[first:], target[first:]
        for i in range(width):
            target_row[i] = source_row[i]


@kernel
def keep_snapshot(line: Timeline, k: int, lane: Lane, words: Array, snapshots: Array) -> None:
    """Take one of lane k, if it is time."""
    count, t, width = line.snapshot_count[k], lane.on.ekf.t, lane.on.ekf.width
    if not count or t - line.snapshot_t[k, (count - 1) % SNAPSHOTS] >= _SNAPSHOT_INTERVAL_S:
        slot = count % SNAPSHOTS
        copy_lane(words[k], snapshots[k, slot], width)
        line.snapshot_t[k, slot], line.snapshot_imu[k, slot] = t, lane.next_imu
        line.snapshot_width[k, slot], line.snapshot_count[k] = width, count + 1


@kernel
def restore(
    line: Timeline, source: int, count: int, target: int, words: Array, snapshots: Array
) -> None:
    """Set lane `target` to a snapshot of lane `source`."""
    slot = count % SNAPSHOTS
    copy_lane(snapshots[source, slot], words[target], line.snapshot_width[source, slot])
    if source == target:
        # The later snapshots are void, and have taken the slots of the oldest.
        for void in range(count + 1, line.snapshot_count[source]):
            line.snapshot_t[source, void % SNAPSHOTS] = math.nan
    line.snapshot_count[target] = (count + 1) * (source == target)
