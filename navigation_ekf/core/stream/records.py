"""What the loop writes down: the innovations, and the steps of P for the smoother."""

from collections.abc import Sequence

from navigation_ekf.core.aids.contract import Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import noise
from navigation_ekf.core.ekf.estimate import Estimate
from navigation_ekf.core.ekf.filter import Ekf, is_settled
from navigation_ekf.core.ekf.layout import STATES
from navigation_ekf.core.geometry.algebra import put, vec
from navigation_ekf.core.results import Innovation
from navigation_ekf.core.samples import Array
from navigation_ekf.core.structs import Struct, floats, several


class Log(Struct):
    count: int
    entries: Sequence[Innovation] = several(Innovation, 2048)


class Tape(Struct):
    """What the smoother needs to know of the latest step of P."""

    on: bool
    stepped: bool
    settled: bool  # the linear model holds, and the gain is the optimal one
    origin: Array = floats(STATES, STATES)  # P as the step starts from it, which `held` may turn
    prior: Array = floats(STATES, STATES)


@kernel
def log_conclusions(log: Log, on: Fusion, wanted: bool) -> None:
    """Take down what the aids have concluded; not `wanted` in a second pass over a sample."""
    for index in range(len(on.aids)):
        aid = on.aids[index]
        if aid.unlogged and wanted and log.count < len(log.entries):
            entry = log.entries[log.count]
            entry.t, entry.aid, entry.outcome = aid.taken_t, index, aid.outcome
            entry.gate_ratio = aid.gate_ratio
            put(entry.innovation, vec(aid.innovation))
            put(entry.sigma, vec(aid.sigma))
            log.count += 1
        aid.unlogged = False


@kernel
def copy_covariance(e: Estimate, target: Array) -> None:
    for i in range(STATES):
        for j in range(STATES):
            target[i, j] = e.P[i, j]


@kernel
def tape_step(tape: Tape, ekf: Ekf) -> None:
    # The smoother cannot go back through two steps at once, as after a gap, nor through a
    # manoeuvre with the heading unknown.
    calm = noise.is_calm(ekf.noise)
    missed = tape.stepped or not (ekf.heading_known or calm)
    tape.stepped, tape.settled = True, is_settled(ekf) or (calm and not ekf.heading_known)
    for i in range(STATES):
        ekf.changes.forgotten[i] |= missed
    copy_covariance(ekf, tape.prior)
