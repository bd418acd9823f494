"""Keeping samples in the order in which they were taken, whenever they arrive.

Recent samples and a snapshot of the filter every tenth of a second are kept in rings. A late
measurement takes its place among them; the filter then goes back to the snapshot before it and
runs forward again. The result is what it would have been had the measurement come on time.
"""

import math

from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf.error_model import LONGEST_INTERVAL_S
from navigation_ekf.core.results import AID_NAMES
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.stream import step

SNAPSHOTS = 20
_SNAPSHOT_INTERVAL_S = 0.1
_IMU_SLOTS = 8192
_SLOTS = 1024
_LONGEST_CARRY_S = 0.2
SLACK_S = 0.03
"""A measurement no later than this is carried forward by its model instead of by a rewind."""

BY_REQUEST, BY_CLOCK, BY_DIVERGENCE = range(3)

ENTRY = record(due_t="f8", kind="i8", taken_t="f8", logged="?", values=6)
TIMELINE = record(
    # The counts only grow; an index into a ring is a count modulo its size.
    imu_count="i8",
    entry_count="i8",
    next_entry="i8",  # the first that is not yet due
    first_entry="i8",  # since the last restart
    snapshot_count="i8",
    rewind_to_t="f8",
    in_gaps="i8",  # measurements dropped since the IMU has no samples for their time
    restarts="i8",
    restart_t=3,  # by cause
    earlier_counts=("i8", len(AID_NAMES), 3),  # fused, rejected, resets before the last restart
    snapshot_t=SNAPSHOTS,
    snapshot_imu_count=("i8", SNAPSHOTS),
    entries=(ENTRY, _SLOTS),
    imu=(_IMU_SLOTS, 7),
)


@kernel
def _copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def _copy_entry(source: Record, target: Record) -> None:
    target.due_t, target.kind = source.due_t, source.kind
    target.taken_t, target.logged = source.taken_t, source.logged
    for i in range(6):
        target.values[i] = source.values[i]


@kernel
def _snapshot_before(line: Record, t: float) -> int:
    """The count of the newest usable snapshot that is older than t, or -1."""
    for count in range(line.snapshot_count - 1, max(line.snapshot_count - SNAPSHOTS, 0) - 1, -1):
        slot = count % SNAPSHOTS
        if line.snapshot_t[slot] < t:
            return count if line.imu_count - line.snapshot_imu_count[slot] < _IMU_SLOTS else -1
    return -1


@kernel
def insert(
    f: Record, kind: int, taken_t: float, due_t: float, first: Vector, second: Vector
) -> bool:
    """Queue a measurement for the first IMU sample at or after `due_t`. False if it cannot be."""
    line = f.timeline
    if line.entry_count - line.next_entry >= _SLOTS // 2:
        return False
    if due_t <= f.t:
        if f.t - due_t < SLACK_S or f.tape.in_order:
            # Just after the newest sample, which is at least a microsecond before the next one.
            due_t = f.t + 5e-7
        elif _snapshot_before(line, due_t) < 0:
            return False
        else:
            line.rewind_to_t = min(line.rewind_to_t, due_t)
    place, oldest = line.entry_count, max(line.first_entry, line.entry_count - _SLOTS + 1)
    while place > oldest and line.entries[(place - 1) % _SLOTS].due_t > due_t:
        _copy_entry(line.entries[(place - 1) % _SLOTS], line.entries[place % _SLOTS])
        place -= 1
    entry = line.entries[place % _SLOTS]
    entry.due_t, entry.kind, entry.taken_t, entry.logged = due_t, kind, taken_t, False
    for i in range(3):
        entry.values[i], entry.values[3 + i] = first[i], second[i]
    line.entry_count += 1
    return True


@kernel
def _rewind(f: Record, words: Array, snapshots: Array) -> int:
    """Go back to before the late measurement, and return the count of the next IMU sample."""
    line = f.timeline
    count = _snapshot_before(line, line.rewind_to_t)
    line.rewind_to_t = math.inf
    if count < 0:
        return line.imu_count
    _copy(snapshots[count % SNAPSHOTS], words, snapshots.shape[1])
    # The later snapshots are void, and the slots of older ones may have been reused by them.
    for void in range(count + 1, line.snapshot_count):
        line.snapshot_t[void % SNAPSHOTS] = math.inf
    line.snapshot_count = count + 1
    oldest = max(line.first_entry, line.entry_count - _SLOTS)
    line.next_entry = line.entry_count
    while line.next_entry > oldest and line.entries[(line.next_entry - 1) % _SLOTS].due_t > f.t:
        line.next_entry -= 1
    return int(line.snapshot_imu_count[count % SNAPSHOTS])


@kernel
def advance(
    f: Record, words: Array, snapshots: Array, t: float, gyro: Vector, accel: Vector
) -> None:
    """Bring the filter to a new IMU sample. `words` is the memory of `f`, seen as floats."""
    line = f.timeline
    first = _rewind(f, words, snapshots) if line.rewind_to_t < math.inf else line.imu_count
    slot = line.imu_count % _IMU_SLOTS
    line.imu[slot, 0] = t
    for i in range(3):
        line.imu[slot, 1 + i], line.imu[slot, 4 + i] = gyro[i], accel[i]
    line.imu_count += 1
    for count in range(first, line.imu_count):
        slot = count % _IMU_SLOTS
        gyro = line.imu[slot, 1], line.imu[slot, 2], line.imu[slot, 3]
        accel = line.imu[slot, 4], line.imu[slot, 5], line.imu[slot, 6]
        step.integrate(f, line.imu[slot, 0], gyro, accel)
        due = (
            line.next_entry < line.entry_count
            and line.entries[line.next_entry % _SLOTS].due_t <= f.t
        )
        if due or f.interval.duration_s >= LONGEST_INTERVAL_S - 1e-6:
            _aid(f, count == line.imu_count - 1)
        newest = (line.snapshot_count - 1) % SNAPSHOTS
        if not line.snapshot_count or f.t - line.snapshot_t[newest] >= _SNAPSHOT_INTERVAL_S - 1e-6:
            slot = line.snapshot_count % SNAPSHOTS
            _copy(words, snapshots[slot], snapshots.shape[1])
            line.snapshot_t[slot], line.snapshot_imu_count[slot] = f.t, count + 1
            line.snapshot_count += 1


@kernel
def _aid(f: Record, first_pass: bool) -> None:
    """Fuse all that is due."""
    line = f.timeline
    step.catch_up(f)
    while line.next_entry < line.entry_count:
        entry = line.entries[line.next_entry % _SLOTS]
        if entry.due_t > f.t:
            break
        f.log.open, entry.logged = not entry.logged, True
        if f.t - entry.due_t < max(_LONGEST_CARRY_S, 2 * f.imu_period_s):
            step.fuse(f, entry.kind, entry.taken_t, entry.values)
        else:
            line.in_gaps += f.log.open
        line.next_entry += 1
    if f.running:
        f.log.open = first_pass
        step.finish(f)


@kernel
def clear(f: Record, words: Array, snapshots: Array) -> None:
    """Forget the estimate and the samples, but not the counts."""
    line = f.timeline
    for i in range(len(f.aids)):
        line.earlier_counts[i, 0] += f.aids[i].fused
        line.earlier_counts[i, 1] += f.aids[i].rejected
        line.earlier_counts[i, 2] += f.aids[i].resets
    _copy(snapshots[SNAPSHOTS], words, snapshots.shape[1])
    line.first_entry = line.next_entry = line.entry_count
    line.snapshot_count, line.rewind_to_t = 0, math.inf


@kernel
def restart(f: Record, words: Array, snapshots: Array, cause: int, t: float) -> None:
    clear(f, words, snapshots)
    f.timeline.restarts += 1
    f.timeline.restart_t[cause] = t
