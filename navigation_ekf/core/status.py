"""The filter's state of health, in words and counts."""

import math

import numpy as np

from navigation_ekf.core.aids.declaration import DUPLICATE, INVALID, NO_FIX
from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.alignment.start import LEAST_FORCE_G, MOST_FORCE_G
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.monitor import alerts, clocks
from navigation_ekf.core.monitor.heard import MISTIMED_SAMPLES, mistimed_words
from navigation_ekf.core.results import AidStatus, Learned
from navigation_ekf.core.samples import Kind
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.stream.memory import Filter, Memory

_ACTIVE_S = 2.5
_EXCITED_M_S2 = 0.2


def warnings(f: Filter) -> dict[str, str]:
    return alerts.warnings(f.alerts, f.own, f.on, f.intake.heard)


def waiting_for(f: Filter) -> str:
    heard = f.intake.heard
    if f.on.placed:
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


def aid_statuses(f: Filter, settings: Values) -> dict[str, AidStatus]:
    """Of the aids that are switched on. One that always is shows once it has something to do."""
    statuses = {}
    for aid, tally, earlier in zip(
        AIDS, f.on.aids, f.timeline.earlier_counts.tolist(), strict=False
    ):
        sampled_t, fused_t = float(tally.last_sample_t), float(tally.last_fused_t)
        asked_for = any(settings[p.name] != p.default for p in aid.parameters)
        if tally.enabled if aid.selectable else asked_for or math.isfinite(sampled_t):
            statuses[aid.name] = AidStatus(
                active=float(f.on.ekf.t) - fused_t < _ACTIVE_S,
                fused=earlier[0] + int(tally.fused),
                rejected=earlier[1] + int(tally.rejected),
                resets=earlier[2] + int(tally.resets),
                last_sample_t=sampled_t if math.isfinite(sampled_t) else math.nan,
                last_fused_t=fused_t if math.isfinite(fused_t) else math.nan,
                innovation=tuple(tally.innovation.tolist()),
                sigma=tuple(tally.sigma.tolist()),
                gate_ratio=float(tally.gate_ratio),
                last_reset_size=float(tally.last_reset_size),
            )
    return statuses


def heading_observable(f: Filter, aids: dict[str, AidStatus]) -> bool:
    ekf = f.on.ekf
    by_motion = aids["position"].active and ekf.noise.excitation_m_s2 > _EXCITED_M_S2
    return bool(by_motion or ekf.t < f.on.heading.aided_until_t)


def learned(memory: Memory, settings: Values, aids: dict[str, AidStatus]) -> dict[str, Learned]:
    """What the aids that have been fused refine, where its states are switched on."""
    f, ekf, found = memory.filter, memory.filter.on.ekf, {}
    for aid in AIDS:
        if ekf.running and aid.name in aids and aids[aid.name].fused:
            for key, name, start, rows in aid.refines(f.own[aid.name], settings):
                block, matrix = memory.blocks[name], np.asarray(rows)
                if ekf.tuning.prior_variance[block].any():
                    value = np.asarray(start) + matrix @ ekf.x[block]
                    sigma = np.sqrt(np.abs(np.diag(matrix @ ekf.P[block, block] @ matrix.T)))
                    found[key] = Learned(tuple(value.tolist()), tuple(sigma.tolist()))
    return found
