"""What the report keeps of a solution: enough to draw it, and no more for a longer log."""

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.analysis.check.log import jumps, period_s, strays, usable
from navigation_ekf.core.aids.table import AID_NAMES
from navigation_ekf.core.results import ESTIMATE, INNOVATION, Outcome, Records, Solution
from navigation_ekf.core.samples import Array, Kind, Samples

POSITION_AID = AID_NAMES.index("position")

_MOST_ESTIMATES = 10_000
_MOST_OTHER_ROWS = 3_000
_INNOVATION_BINS = 2_500
_SHORTEST_OUTAGE_S = 2.0
_SLACK_S = 3.0


class Clock:
    """The log's own time, counted on through the jumps of its stamps."""

    def __init__(self, imu_t: Array) -> None:
        t = imu_t[np.isfinite(imu_t)]
        t = t[~strays(t)] if len(t) else np.zeros(1)
        ends = np.flatnonzero(jumps(t))
        self._first, self._last = t[np.r_[0, ends + 1]], t[np.r_[ends, -1]]
        lengths_s = np.maximum(self._last - self._first, 0)
        self.starts_t = t[0] + np.cumsum(lengths_s) - lengths_s
        """Where each run of the clock begins."""
        self.duration_s = max(float(lengths_s.sum()), 1e-3)
        self.span_t = float(t[0]), float(t[0]) + self.duration_s
        self._places: dict[int | str, tuple[int, float]] = {}

    def holds(self, t: Array) -> NDArray[np.bool_]:
        inside: NDArray[np.bool_] = (t >= self._first.min()) & (t <= self._last.max())
        return inside

    def shown_t(self, stream: int | str, t: Array) -> Array:
        """Each stream gives its stamps in order, which tells the runs of a looping clock apart."""
        if not len(t):
            return t
        run, before = self._places.get(stream, (0, t[0]))
        breaks = jumps(np.r_[before, t])
        shown = np.empty(len(t))
        starts = np.union1d(0, np.flatnonzero(breaks))
        for start, end in zip(starts, [*starts[1:], len(t)], strict=True):
            holds = (self._first - _SLACK_S <= t[start]) & (t[start] <= self._last + _SLACK_S)
            holds[: run + breaks[start]] = False
            run = int(np.argmax(holds)) if holds.any() else run
            shown[start:end] = t[start:end] - self._first[run] + self.starts_t[run]
        self._places[stream] = (run, t[-1])
        return np.clip(shown, *self.span_t)


class History:
    """In its records, `t` is the time that the clock shows."""

    def __init__(self, samples: Samples, position_delay_s: float) -> None:
        imu_t = samples.table[samples.table[:, 0] == Kind.IMU, 1]
        self.clock = Clock(imu_t)
        self.imu_period_s = period_s(imu_t[np.isfinite(imu_t)])
        self.stride = len(imu_t) // _MOST_ESTIMATES + 1
        fixes = samples.of(Kind.POSITION)
        sigma_m = np.where(usable(fixes, Kind.POSITION), np.fmax(*fixes[:, 4:6].T), np.inf)
        self.fix_sigmas = self.thin("fixes", np.c_[fixes[:, 0], sigma_m], most=len(fixes) + 1)
        """The time and the larger horizontal sigma: NaN if there is none, infinite with no fix."""
        self.velocities = self.thin("velocities", samples.of(Kind.VELOCITY)[:, :4])
        self.smoothed: Records | None = None
        fixes = fixes[usable(fixes, Kind.POSITION), :4]
        fixes[~(np.abs(fixes[:, 3]) < 1e5), 3] = 0.0  # on the map, it needs no height
        self.fixes = fixes[np.argsort(fixes[:, 0], kind="stable")]
        """Stamp, latitude, longitude and height."""
        self.fix_rejected = np.zeros(len(fixes), bool)
        self._fixes_taken_t = self.fixes[:, 0] - position_delay_s
        self.outage_s = max(_SHORTEST_OUTAGE_S, 2.5 * period_s(self.fixes[:, 0]))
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
            kept["t"] = self.clock.shown_t("solution", estimates["t"])[chosen]
            self._estimates.append(kept)
            self._count += len(estimates)
        for aid in np.unique(solution.innovations["aid"]):
            records = np.array(solution.innovations[solution.innovations["aid"] == aid])
            if aid == POSITION_AID:
                self._mark_rejected(records["t"][records["outcome"] == Outcome.REJECTED])
            records["t"] = self.clock.shown_t(int(aid), records["t"])
            if aid == POSITION_AID:
                self._note_outages(records["t"][records["outcome"] != Outcome.REJECTED])
            self._innovations.append(self._thinned(records))

    def add_smoothed(self, estimates: Records) -> None:
        """All of them at once."""
        if len(estimates):
            self.smoothed = estimates[:: self.stride].copy().view(np.recarray)
            self.smoothed["t"] = self.clock.shown_t("smoothed", estimates["t"])[:: self.stride]

    def thin(self, stream: str, rows: Array, most: int = _MOST_OTHER_ROWS) -> Array:
        """Some of the rows that start with a stamp within the log, with the time that it shows."""
        rows = rows[self.clock.holds(rows[:, 0])]
        rows[:, 0] = self.clock.shown_t(stream, rows[:, 0])
        return rows[:: len(rows) // most + 1]

    def breaks(self, t: Array) -> NDArray[np.intp]:
        """The rows that follow a pause or a new start of the clock."""
        runs = np.searchsorted(self.clock.starts_t, t, side="right")
        return np.flatnonzero((np.diff(t) > max(1.0, 5 * period_s(t))) | (np.diff(runs) > 0)) + 1

    def broken(self, t: Array, *values: Array) -> list[Array]:
        """The arrays with NaN at the breaks, so that no line is drawn across them."""
        breaks = self.breaks(t)
        return [np.insert(array, breaks, np.nan, axis=0) for array in (t, *values)]

    def estimates(self) -> Records:
        return np.concatenate(self._estimates).view(np.recarray)

    def innovations(self) -> Records:
        """Of each aid, outcome and short span of time: the first, and the one furthest out."""
        return self._thinned(np.concatenate(self._innovations)).view(np.recarray)

    def outages_s(self) -> Array:
        """Start and end of the times in which no fix was fused, from the first fix on."""
        to_the_end = np.array([[self._last_fix_s, self.clock.span_t[1]]])
        return np.vstack([*self._outages_s, to_the_end[np.diff(to_the_end)[:, 0] > self.outage_s]])

    def _thinned(self, records: NDArray[np.void]) -> NDArray[np.void]:
        bins = np.floor(
            (records["t"] - self.clock.span_t[0]) / self.clock.duration_s * _INNOVATION_BINS
        )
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
        starts = np.flatnonzero(np.diff(t) > self.outage_s)
        self._outages_s.append(np.column_stack([t[starts], t[starts + 1]]))
        self._last_fix_s = t[-1]
