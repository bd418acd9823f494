"""What the loop writes down of the published lane: the innovations, and each aid's counts."""

import math
from collections.abc import Sequence

from navigation_ekf.core.aids.fusion import MOST_AIDS, Conclusion, Fusion
from navigation_ekf.core.aids.gate import REJECTED, RESET
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import put, vec
from navigation_ekf.core.results import Innovation
from navigation_ekf.core.structs import Struct, several


class Tally(Innovation):
    """An aid's last innovation, and its counts."""

    fused: int
    rejected: int
    resets: int
    sampled_t: float = math.nan
    fused_t: float = math.nan
    reset_size: float


class Log(Struct):
    tallies: Sequence[Tally] = several(Tally, MOST_AIDS)
    count: int
    entries: Sequence[Innovation] = several(Innovation, 2048)


@kernel
def _copy(said: Conclusion, entry: Innovation) -> None:
    entry.t, entry.aid, entry.outcome = said.t, said.aid, said.outcome
    entry.gate_ratio = said.gate_ratio
    put(entry.innovation, vec(said.innovation))
    put(entry.sigma, vec(said.sigma))


@kernel
def log_conclusions(log: Log, on: Fusion, wanted: bool) -> None:
    """Take down what the aids have concluded; not `wanted` in a second pass over a sample."""
    for index in range(MOST_AIDS):
        said, tally = on.conclusions[index], log.tallies[index]
        if said.pending and wanted:
            _copy(said, tally)
            tally.sampled_t = on.ekf.t
            if said.outcome == REJECTED:
                tally.rejected += 1
            else:
                tally.fused, tally.fused_t = tally.fused + 1, on.ekf.t
            if said.outcome == RESET:
                tally.resets, tally.reset_size = tally.resets + 1, said.reset_size
            if log.count < len(log.entries):
                _copy(said, log.entries[log.count])
                log.count += 1
        said.pending = False
