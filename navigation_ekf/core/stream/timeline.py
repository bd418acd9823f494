"""Keeping samples in the order in which they were taken, whenever they arrive.

Recent samples and snapshots of the filter are kept in rings. A late
measurement takes its place among them; the filter then goes back to the snapshot before it and
runs forward again. The result is what it would have been had the measurement come on time.

Where the receiver is always late, the filter's work from the time of its next sample on would be
undone. So that work is put off until the sample comes, and meanwhile only the IMU is integrated.
That leaves P alone, so a small bookmark is enough to come back.
"""

import math
from collections.abc import Sequence

from navigation_ekf.core.aids.contract import MOST_AIDS, Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import MOVING_WORDS
from navigation_ekf.core.geometry.algebra import take
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Integers, Struct, floats, several

SNAPSHOTS = 24
_SNAPSHOT_INTERVAL_S, _RARE_SNAPSHOT_INTERVAL_S = 0.1, 0.5  # while surprises come, and else
_SURPRISES_LAST_S = 5.0
_EARLIEST_SHARE, _LATEST_SHARE = 0.8, 1.5  # of the receiver's period
_LONGEST_WAIT_S = 0.8
_IMU_SLOTS = 8192
_SLOTS = 1024
SLACK_S = 0.03
"""A measurement no later than this is carried forward by its model instead of by a rewind."""


class Entry(Struct):
    due_t: float
    kind: int
    taken_t: float
    logged: bool
    held_s: float  # for how long its values have been repeated
    values: Array = floats(6)


class Timeline(Struct):
    in_order: bool  # the samples are sorted by the time they were taken, so nothing is rewound
    # The counts only grow; an index into a ring is a count modulo its size.
    imu_count: int
    entry_count: int
    next_entry: int  # the first that is not yet due
    first_entry: int  # since the last restart
    snapshot_count: int
    rewind_to_t: float = math.inf
    rewound_t: float = -math.inf  # for a measurement that was not expected
    put_off_from_t: float = math.inf
    put_off_until_t: float = -math.inf  # should the receiver's sample not come
    put_off: bool  # samples have been, since the bookmark
    bookmark_t: float
    bookmark_imu_count: int
    bookmark: Array = floats(MOVING_WORDS)
    logged_t: float = -math.inf  # the filter has been through this time at least once
    in_gaps: int  # measurements dropped since the IMU has no samples for their time
    earlier_counts: Integers = several(int, MOST_AIDS, 3)  # fused, rejected, resets, till a restart
    snapshot_t: Array = floats(SNAPSHOTS)
    snapshot_imu_count: Integers = several(int, SNAPSHOTS)
    entries: Sequence[Entry] = several(Entry, _SLOTS)
    imu: Array = floats(_IMU_SLOTS, 8)


@kernel
def _copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def _copy_entry(source: Entry, target: Entry) -> None:
    target.due_t, target.kind = source.due_t, source.kind
    target.taken_t, target.logged, target.held_s = source.taken_t, source.logged, source.held_s
    for i in range(6):
        target.values[i] = source.values[i]


@kernel
def _snapshot_before(line: Timeline, t: float) -> int:
    """The count of the newest usable snapshot that is older than t, or -1."""
    for count in range(line.snapshot_count - 1, max(line.snapshot_count - SNAPSHOTS, 0) - 1, -1):
        slot = count % SNAPSHOTS
        if line.snapshot_t[slot] < t:
            return count if line.imu_count - line.snapshot_imu_count[slot] < _IMU_SLOTS else -1
    return -1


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
    if line.entry_count - line.next_entry >= _SLOTS // 2:
        return False
    if due_t <= now_t:
        if (now_t - due_t < SLACK_S and not line.put_off) or line.in_order:
            # Just after the newest sample, which is at least a microsecond before the next one.
            due_t = now_t + 5e-7
        elif _snapshot_before(line, due_t) < 0:
            return False
        elif not (line.put_off and due_t > line.bookmark_t):
            line.rewind_to_t, line.rewound_t = min(line.rewind_to_t, due_t), now_t
    place, oldest = line.entry_count, max(line.first_entry, line.entry_count - _SLOTS + 1)
    while place > oldest and line.entries[(place - 1) % _SLOTS].due_t > due_t:
        _copy_entry(line.entries[(place - 1) % _SLOTS], line.entries[place % _SLOTS])
        place -= 1
    entry = line.entries[place % _SLOTS]
    entry.due_t, entry.kind, entry.taken_t, entry.logged = due_t, kind, taken_t, False
    entry.held_s = held_s
    _copy(values, entry.values, len(values))
    line.entry_count += 1
    return True


@kernel
def expect_next(line: Timeline, now_t: float, due_t: float, period_s: float) -> None:
    """A sample of the receiver's latest kind has come, and the next will be as late."""
    line.put_off_from_t = due_t + _EARLIEST_SHARE * period_s
    line.put_off_until_t = min(
        now_t + _LATEST_SHARE * period_s, line.put_off_from_t + _LONGEST_WAIT_S
    )
    if now_t - due_t < SLACK_S or line.in_order or line.put_off_until_t < now_t + period_s:
        line.put_off_from_t = math.inf
    if line.put_off:
        line.rewind_to_t = min(line.rewind_to_t, now_t + SLACK_S)


@kernel
def stop_waiting(line: Timeline, now_t: float) -> None:
    line.put_off_from_t = math.inf
    if line.put_off:
        line.rewind_to_t = min(line.rewind_to_t, now_t + SLACK_S)


@kernel
def amend(line: Timeline, now_t: float, kind: int, taken_t: float, values: Array) -> None:
    """Replace the values of a measurement that is already queued."""
    for count in range(
        line.entry_count - 1, max(line.first_entry, line.entry_count - _SLOTS) - 1, -1
    ):
        entry = line.entries[count % _SLOTS]
        if entry.kind == kind and entry.taken_t == taken_t:
            _copy(values, entry.values, len(values))
            if entry.due_t <= now_t and not line.in_order:
                line.rewind_to_t = min(line.rewind_to_t, entry.due_t)
            return


@kernel
def put_off(line: Timeline, moving: Array, t: float, next_imu: int) -> None:
    """`moving` is the part of the memory that the strapdown step changes."""
    _copy(moving, line.bookmark, MOVING_WORDS)
    line.put_off, line.bookmark_t, line.bookmark_imu_count = True, t, next_imu


@kernel
def rewind(line: Timeline, words: Array, moving: Array, snapshots: Array) -> int:
    """Go back to before a late measurement, and return the count of the next IMU sample."""
    if line.rewind_to_t == math.inf:
        return line.imu_count
    target_t, was_put_off = line.rewind_to_t, line.put_off
    line.rewind_to_t, line.put_off = math.inf, False
    if was_put_off and line.bookmark_t < target_t:
        _copy(line.bookmark, moving, MOVING_WORDS)
        return line.bookmark_imu_count
    count = _snapshot_before(line, target_t)
    if count < 0:
        return line.imu_count
    _copy(snapshots[count % SNAPSHOTS], words, snapshots.shape[1])
    # The later snapshots are void, and the slots of older ones may have been reused by them.
    for void in range(count + 1, line.snapshot_count):
        line.snapshot_t[void % SNAPSHOTS] = math.inf
    line.snapshot_count = count + 1
    oldest = max(line.first_entry, line.entry_count - _SLOTS)
    line.next_entry = line.entry_count
    t = line.snapshot_t[count % SNAPSHOTS]
    while line.next_entry > oldest and line.entries[(line.next_entry - 1) % _SLOTS].due_t > t:
        line.next_entry -= 1
    return int(line.snapshot_imu_count[count % SNAPSHOTS])


@kernel
def is_due(line: Timeline, t: float) -> bool:
    return line.next_entry < line.entry_count and line.entries[line.next_entry % _SLOTS].due_t <= t


@kernel
def pop(line: Timeline) -> Entry:
    line.next_entry += 1
    return line.entries[(line.next_entry - 1) % _SLOTS]


@kernel
def keep_imu(line: Timeline, t: float, gyro: Vector, accel: Vector, defects: int) -> None:
    slot = line.imu_count % _IMU_SLOTS
    line.imu[slot, 0], line.imu[slot, 7] = t, defects
    for i in range(3):
        line.imu[slot, 1 + i], line.imu[slot, 4 + i] = gyro[i], accel[i]
    line.imu_count += 1


@kernel
def kept_imu(line: Timeline, count: int) -> tuple[float, Vector, Vector, int]:
    sample = line.imu[count % _IMU_SLOTS]
    return sample[0], take(sample, 1), take(sample, 4), int(sample[7])


@kernel
def wants_snapshot(line: Timeline, t: float) -> bool:
    newest = (line.snapshot_count - 1) % SNAPSHOTS
    surprised = t - line.rewound_t < _SURPRISES_LAST_S
    interval_s = _SNAPSHOT_INTERVAL_S if surprised else _RARE_SNAPSHOT_INTERVAL_S
    return not line.snapshot_count or t - line.snapshot_t[newest] >= interval_s - 1e-6


@kernel
def keep_snapshot(line: Timeline, words: Array, snapshots: Array, t: float, next_imu: int) -> None:
    slot = line.snapshot_count % SNAPSHOTS
    _copy(words, snapshots[slot], snapshots.shape[1])
    line.snapshot_t[slot], line.snapshot_imu_count[slot] = t, next_imu
    line.snapshot_count += 1


@kernel
def forget_snapshots(line: Timeline) -> None:
    line.snapshot_count, line.rewind_to_t, line.put_off = 0, math.inf, False
    line.put_off_from_t, line.logged_t = math.inf, -math.inf


@kernel
def clear(line: Timeline, on: Fusion, words: Array, snapshots: Array) -> None:
    """Go back to the new filter, and keep only the aids' counts."""
    for i in range(len(on.aids)):
        line.earlier_counts[i, 0] += on.aids[i].fused
        line.earlier_counts[i, 1] += on.aids[i].rejected
        line.earlier_counts[i, 2] += on.aids[i].resets
    _copy(snapshots[SNAPSHOTS], words, snapshots.shape[1])
    line.first_entry = line.next_entry = line.entry_count
    forget_snapshots(line)
