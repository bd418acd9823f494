"""The filter's state of health, in words and counts."""

import numpy as np

from navigation_ekf.core.aids.declaration import DUPLICATE, INVALID, NO_FIX
from navigation_ekf.core.aids.fusion import FRESH_S, is_located
from navigation_ekf.core.aids.gate import REJECTED
from navigation_ekf.core.aids.table import AIDS, FIRST_SIGNALS, is_enabled
from navigation_ekf.core.alignment.start import LEAST_FORCE_G, MOST_FORCE_G
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.integrity import clocks
from navigation_ekf.core.integrity.heard import MISTIMED_SAMPLES, mistimed_words
from navigation_ekf.core.integrity.lanes import Lane
from navigation_ekf.core.noise import process
from navigation_ekf.core.results import AidStatus, Learned
from navigation_ekf.core.samples import Kind
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.stream.memory import Filter, Memory


def waiting_for(f: Filter) -> str:
    heard = f.intake.heard
    if f.output.running:
        return ""
    if not heard.received[Kind.IMU]:
        return "IMU samples" if heard.received[Kind.POSITION] else "IMU samples and a GNSS fix"
    if not f.intake.imu.samples:
        return (
            "a valid IMU sample: those so far had NaN, no acceleration at all, or an absurd stamp"
        )
    force = heard.mean_accel * (STANDARD_GRAVITY_M_S2 if heard.accel_in_g else 1.0)
    if heard.without_gravity or not LEAST_FORCE_G < force / STANDARD_GRAVITY_M_S2 < MOST_FORCE_G:
        return (
            f"an accelerometer that feels gravity: it reads {heard.mean_accel:.3g}, not about 9.8 "
            "m/s^2; check its unit, and take the raw topic of a driver that removes gravity"
        )
    if heard.received[Kind.POSITION] and f.intake.last_fix_drop == NO_FIX:
        return "a GNSS fix: the receiver reports none"
    if heard.received[Kind.POSITION] and f.intake.last_fix_drop == INVALID:
        return "a valid GNSS fix: the last had a NaN or an impossible value"
    if heard.received[Kind.POSITION] and f.intake.last_fix_drop == DUPLICATE:
        return "a new GNSS fix: the stamps repeat"
    if heard.clocks.ahead_s:
        return f"a GNSS fix on the IMU's clock: {clocks.words(heard.clocks)}"
    if heard.mistimed[Kind.POSITION] >= MISTIMED_SAMPLES:
        return f"a GNSS fix on the IMU's clock: {mistimed_words(heard)}"
    return "a GNSS fix"


def _healths(memory: Memory) -> list[str]:
    """Of each aid, by its first signal."""
    book, excluded = memory.filter.book, memory.lanes["on"]["excluded"]
    believed = int(np.bitwise_or.reduce(~excluded[: len(book.live)][book.live > 0]))
    disputed = int(book.disputed)
    convicted = int(book.convicted)
    left_out = int(excluded[book.primary])

    def health(bit: int) -> str:
        if convicted & bit:
            return "probation" if believed & bit else "excluded"
        return "suspect" if (disputed | left_out) & bit else "sound"

    return [health(1 << first) for first in FIRST_SIGNALS]


def aid_statuses(memory: Memory, settings: Values) -> dict[str, AidStatus]:
    """Of the aids that are switched on. One that always is shows once it has something to do."""
    statuses, now_t = {}, float(memory.filter.screen.t)
    tallies = memory.array["log"]["tallies"][0].tolist()
    for aid, tally, health in zip(AIDS, tallies, _healths(memory), strict=False):
        *_, outcome, innovation, sigma, ratio, fused, rejected, resets, sampled_t, fused_t, size = (
            tally
        )
        asked_for = any(settings[p.name] != p.default for p in aid.parameters)
        if is_enabled(aid, settings) and (aid.selectable or asked_for or fused or rejected):
            known = 1.0 if fused or rejected else np.nan
            statuses[aid.name] = AidStatus(
                active=abs(now_t - fused_t) < FRESH_S,
                fused=fused,
                rejected=rejected,
                resets=resets,
                last_sample_t=sampled_t,
                last_fused_t=fused_t,
                innovation=tuple((innovation * known).tolist()),
                sigma=tuple((sigma * known).tolist()),
                gate_ratio=ratio * known,
                last_reset_size=size,
                health="suspect" if health == "sound" and outcome == REJECTED else health,
            )
    return statuses


def heading_observable(lane: Lane) -> bool:
    on = lane.on
    if not on.ekf.running:
        return False
    by_motion = is_located(on) and not process.is_calm(on.noise)
    return bool(by_motion or on.ekf.t - on.heading.aided_t < FRESH_S)


def learned(memory: Memory, settings: Values, aids: dict[str, AidStatus]) -> dict[str, Learned]:
    """What the aids that have been fused refine, where its states are switched on."""
    lane, found = memory.primary, {}
    e = lane.on.ekf
    x, covariance, state_of, prior = e.x, e.P, e.state_of, e.tuning.variance
    for aid in AIDS:
        if e.running and aid.name in aids and aids[aid.name].fused:
            for key, names, start, rows in aid.refines(lane.own[aid.name], settings):
                matrix = np.asarray(rows)
                blocks = [memory.blocks[name] for name in names.split()]
                slots = [i for block in blocks for i in range(block.start, block.stop)]
                slots = slots[: matrix.shape[1]]
                states = state_of[slots]
                if states.all() and (np.abs(matrix) @ prior[slots]).any():
                    value = np.asarray(start) + matrix @ x[states]
                    variance = (matrix @ covariance[states][:, states] * matrix).sum(axis=1)
                    found[key] = Learned(
                        tuple(value.tolist()), tuple(np.sqrt(np.abs(variance)).tolist())
                    )
    return found
