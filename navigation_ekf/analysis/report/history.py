"""What the report keeps of a solution: enough to draw it, and no more for a longer log."""

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.analysis.check.log import jumps, period_s, strays, usable
from navigation_ekf.core.aids.table import AID_NAMES
from navigation_ekf.core.results import ESTIMATE, INNOVATION, Outcome, Records, Solution
from navigation_ekf.core.samples import Array, Kind, Samples

POSITION_AID = AID_NAMES.index("position")

_MOST_ESTIMATES = 12_000
_INNOVATION_BINS = 2_500
_SHORTEST_OUTAGE_S = 2.0
_SLACK_S = 3.0


class Clock:
    """Seconds into the log, counted on through the jumps of its stamps."""

    def __init__(self, imu_t: Array) -> None:
        t = imu_t[np.isfinite(imu_t)]
        t = t[~strays(t)] if len(t) else np.zeros(1)
        ends = np.flatnonzero(jumps(t))
        self._first, self._last = t[np.r_[0, ends + 1]], t[np.r_[ends, -1]]
        lengths_s = np.maximum(self._last - self._first, 0)
        self.starts_s = np.cumsum(lengths_s) - lengths_s
        """Where each run of the clock begins."""
        self.duration_s = max(float(lengths_s.sum()), 1e-3)
        self._places: dict[int, tuple[int, float]] = {}

    def elapsed_s(self, stream: int, t: Array) -> Array:
        """Each stream gives its stamps in order, which tells the runs of a looping clock apart."""
        run, before = self._places.get(stream, (0, t[0]))
        breaks = jumps(np.r_[before, t])
        elapsed = np.empty(len(t))
        starts = np.union1d(0, np.flatnonzero(breaks))
        for start, end in zip(starts, [*starts[1:], len(t)], strict=True):
            holds = (self._first - _SLACK_S <= t[start]) & (t[start] <= self._last + _SLACK_S)
            holds[: run + breaks[start]] = False
            run = int(np.argmax(holds)) if holds.any() else run
            elapsed[start:end] = t[start:end] - self._first[run] + self.starts_s[run]
        self._places[stream] = (run, t[-1])
        return np.clip(elapsed, 0, self.duration_s)


class History:
    """In its records, `t` is seconds into the log."""

    def __init__(self, samples: Samples, position_delay_s: float) -> None:
        imu_t = samples.table[samples.table[:, 0] == Kind.IMU, 1]
        self.clock = Clock(imu_t)
        self.imu_period_s = period_s(imu_t[np.isfinite(imu_t)])
        self.stride = len(imu_t) // _MOST_ESTIMATES + 1
        fixes = samples.of(Kind.POSITION)
        fixes = fixes[usable(fixes, Kind.POSITION), :4]
        fixes[~(np.abs(fixes[:, 3]) < 1e5), 3] = 0.0  # on the map, it needs no height
        self.fixes = fixes[np.argsort(fixes[:, 0], kind="stable")]
        """Stamp, latitude, longitude and height."""
        self.fix_rejected = np.zeros(len(fixes), bool)
        self._fixes_taken_t = self.fixes[:, 0] - position_delay_s
        self._outage_s = max(_SHORTEST_OUTAGE_S, 2.5 * period_s(self.fixes[:, 0]))
        self._count = 0
        self._estimates = [np.empty(0, ESTIMATE)]
        self._innovations = [np.empty(0, INNOVATION)]
        self._outages_s = [np.empty((0, 2))]
        self._last_fix_s = np.nan

    def add(self, solution: Solution) -> None:
        if len(estimates := solution.estimates):
            # Every stamp goes through the clock, or thinning could hide a jump.
            chosen = slice(-self._count % self.stride, None, self.stride)
            kept = np.array(estimates[chosen])
            kept["t"] = self.clock.elapsed_s(-1, estimates["t"])[chosen]
            self._estimates.append(kept)
            self._count += len(estimates)
        for aid in np.unique(solution.innovations["aid"]):
            records = np.array(solution.innovations[solution.innovations["aid"] == aid])
            if aid == POSITION_AID:
                self._mark_rejected(records["t"][records["outcome"] == Outcome.REJECTED])
            records["t"] = self.clock.elapsed_s(int(aid), records["t"])
            if aid == POSITION_AID:
                self._note_outages(records["t"][records["outcome"] != Outcome.REJECTED])
            self._innovations.append(self._thinned(records))

    def estimates(self) -> Records:
        return np.concatenate(self._estimates).view(np.recarray)

    def innovations(self) -> Records:
        """Of each aid, outcome and short span of time: the first, and the one furthest out."""
        return self._thinned(np.concatenate(self._innovations)).view(np.recarray)

    def outages_s(self) -> Array:
        """Start and end of the times in which no fix was fused, from the first fix on."""
        to_the_end = np.array([[self._last_fix_s, self.clock.duration_s]])
        return np.vstack([*self._outages_s, to_the_end[np.diff(to_the_end)[:, 0] > self._outage_s]])

    def _thinned(self, records: NDArray[np.void]) -> NDArray[np.void]:
        bins = np.floor(records["t"] / self.clock.duration_s * _INNOVATION_BINS)
        keys = (bins * len(AID_NAMES) + records["aid"]) * len(Outcome) + records["outcome"]
        worst_first = np.argsort(-records["gate_ratio"], kind="stable")
        firsts = np.unique(keys, return_index=True)[1]
        worsts = worst_first[np.unique(keys[worst_first], return_index=True)[1]]
        return records[np.union1d(firsts, worsts)]

    def _mark_rejected(self, taken_t: Array) -> None:
        if len(taken_t) and len(self.fixes):
            places = np.interp(taken_t, self._fixes_taken_t, np.arange(len(self.fixes)))
            self.fix_rejected[np.round(places).astype(int)] = True

    def _note_outages(self, fused_s: Array) -> None:
        t = np.r_[self._last_fix_s, fused_s]
        starts = np.flatnonzero(np.diff(t) > self._outage_s)
        self._outages_s.append(np.column_stack([t[starts], t[starts + 1]]))
        self._last_fix_s = t[-1]
