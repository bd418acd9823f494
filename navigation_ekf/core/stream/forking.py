"""Running all the lanes, going back for late measurements, and forking at a suspicion."""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.integrity import lanes
from navigation_ekf.core.integrity.lanes import LANES
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream import step, timeline
from navigation_ekf.core.stream.memory import Filter

_MOST_SAVED = 3.0  # by a story of the IMU that needs less process noise; it is never free


@kernel
def _free_lane(f: Filter) -> int:
    """Open a lane with the primary's burden."""
    book, k = f.book, 0
    while book.live[k]:
        k += 1
    book.probation_t[k] = -math.inf
    book.live[k], book.burden[k], book.tenure_s[k] = True, book.burden[book.primary], 0.0
    return k


@kernel
def _next_fork(f: Filter, index: int, words: Array, snapshots: Array) -> tuple[int, float]:
    """Set up the lane of one candidate at the onset, and give it and its price; or -1."""
    book, line, on = f.book, f.timeline, f.lanes[f.book.primary].on
    signals, price = lanes.candidate(book, f.lanes, index, f.screen.leapt_t)
    saving = on.cost - on.onset_cost + on.noise_cost * (not signals)
    worth = saving > 1.5 and 0 < price < saving + lanes.MARGIN - 1
    # A sensor that fits, and whose absence did not help before, is not tried again.
    worth &= not (book.futile >> index & 1 and signals and not signals & on.suspects)
    count = timeline.snapshot_before(line, book.primary, lanes.onset_t(on), True) if worth else -1
    if count < 0:
        return -1, 0.0
    k = _free_lane(f)
    timeline.restore(line, book.primary, count, k, words, snapshots)
    blames_heading = on.suspects & lanes.RECEIVER > 0
    lanes.begin_story(f.lanes[k].on, index, signals, price, on.ekf.t, blames_heading)
    return k, price


@kernel
def advance(f: Filter, words: Array, snapshots: Array, until_t: float) -> None:
    """Bring all lanes to a time, and let them compete."""
    book, line, on = f.book, f.timeline, f.lanes[f.book.primary].on
    forks = False
    # One loop for the lanes and the forks, so that the filter is compiled into it only once.
    for index in range(LANES + lanes.STORIES):
        k, price = index, 0.0
        if index == LANES:
            # With Q as it was given, a misfit says nothing of which sensor is wrong.
            may_fork = on.ekf.running and on.ekf.tuning.adaptive and not line.in_order
            forks = may_fork and lanes.wants_forks(book, on)
            if not forks:
                break
        if forks:
            k, price = _next_fork(f, index - LANES, words, snapshots)
        elif book.live[k] and line.rewind_to_t < math.inf:
            count = timeline.snapshot_before(line, k, line.rewind_to_t, False)
            if count >= 0:
                timeline.restore(line, k, count, k, words, snapshots)
        if k >= 0 and book.live[k]:
            step.run(f, k, words, snapshots, max(until_t, line.lane_t))
            if forks and index > LANES + len(on.health):
                f.lanes[k].on.cost -= min(on.noise_cost - f.lanes[k].on.noise_cost, _MOST_SAVED)
            # A story that explains nothing is not worth a lane.
            book.live[k] = not forks or f.lanes[k].on.cost - price < on.cost - 1
            book.futile |= int(not book.live[k]) << max(index - LANES, 0)
            lanes.prune(book, f.lanes)
    line.lane_t, line.rewind_to_t = on.ekf.t, math.inf
    lanes.settle(book, f.lanes)
    signals = lanes.on_probation(book, f.lanes)
    if signals:
        k, book.forked_t = _free_lane(f), on.ekf.t
        timeline.copy_lane(words[book.primary], words[k], f.lanes[book.primary].on.ekf.width)
        line.snapshot_count[k] = 0
        lanes.pardon(f.lanes[k].on, signals)
        book.probation_t[k] = on.ekf.t
        lanes.prune(book, f.lanes)
