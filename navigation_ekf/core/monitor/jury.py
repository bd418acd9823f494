"""Finding the odd one out among the sensors of motion, and undoing what it has taught.

With o a sensor's mean residual and S the directions that it sees, S_b o_a - S_a o_b is what sensors
a and b differ by, whatever the filter believes. Where that is beyond their tolerances, the one at
fault is, in this order: the one that more sensors contradict; that repeats itself; that the IMU
rejects; that has never agreed with another. Failing all of these it cannot be told. One then
yields, and the output's sigma covers both.

The IMU is outvoted in the same way, by a rejected sensor that no other contradicts.
"""

import math

from navigation_ekf.core.aids import contract, witness
from navigation_ekf.core.aids.contract import (
    CONVICTED,
    DISPUTED,
    FIXES,
    GNSS_VELOCITY,
    TRUSTED,
    WINDOWS,
    WINDOWS_S,
    YIELDS,
    Fusion,
    Testimony,
    size,
)
from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import loosen
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    POSITION,
    THESIS_STATES,
    VELOCITY,
    YAW,
)
from navigation_ekf.core.geometry.algebra import (
    add_scaled,
    dot,
    norm,
    put,
    rotate,
    scale,
    sub,
    take,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Integers, Struct, floats, several

STEP_S = 0.2
DOUBT_LASTS_S = 120.0
"""For how long a displacement that may be the fixes' own stays in the sigma, as multipath lasts."""
_AIDS = len(AIDS)
_TIMEOUTS_S = tuple(aid.outvotes_imu_after_s for aid in AIDS)
_SKEW_S = 0.05  # that two sensors may be apart in time
_SKEW_SHARE = 0.3  # and this much of the time between samples
_LEAST_M_S, _SHARE_OF_SPEED = 0.01, 0.007
_AGREEMENT_S = 3.0  # to be proven, or taken back
_AT_REST_SHARE = 0.05  # a dead sensor agrees at rest too, so that counts for little
_MOST_DOUBLINGS = 4  # of that time, one for each further offence
_GROSS = 2.0  # times the tolerance. Sound receivers come near it, so less only widens the sigma.
_REMEMBERED = 1.5  # likewise
_STRONG_LEAD = 4  # in `_suspicion`: a repeat, or more
_FROZEN_S = 1.0
_GROSS_M_S = 1.0  # an error of velocity after which no calibration can be trusted
_TILT_RAD_PER_M_S, _WORST_TILT_RAD = 1 / 15, 0.3
_RUNAWAY_M_S = 3.0


class Jury(Struct):
    t: float = -math.inf
    mean_velocity_ned_m_s: Array = floats(WINDOWS, 3)
    against: Integers = several(int, _AIDS)  # as bits, those that contradict each
    grossly: Integers = several(int, _AIDS)
    backed: Array = floats(_AIDS)  # how much an agreement counts now
    imu_outvoted_t: Array = floats(2, first=-math.inf)  # for each part


@kernel
def _difference_m_s(a: Testimony, b: Testimony, window: int) -> Vector:
    return sub(
        rotate(b.seen[window], vec(a.miss_m_s[window])),
        rotate(a.seen[window], vec(b.miss_m_s[window])),
    )


@kernel
def _tolerance_m_s(
    jury: Jury, ekf: Ekf, a: Testimony, b: Testimony, window: int, part: int
) -> float:
    change = sub(take(ekf.x, VELOCITY), vec(jury.mean_velocity_ned_m_s[window]))
    by_skew = (
        (_SKEW_S + _SKEW_SHARE * max(a.interval_s, b.interval_s))
        * size(change, part)
        / WINDOWS_S[window]
    )
    # An error of the filter shows in both means, but not alike where they sample at other times.
    mine, theirs = vec(a.miss_m_s[window]), vec(b.miss_m_s[window])
    common = mine[2] * theirs[2] if part else dot(mine, theirs) - mine[2] * theirs[2]
    own = a.tolerance_m_s[window, part] ** 2 + b.tolerance_m_s[window, part] ** 2
    least = _LEAST_M_S + _SHARE_OF_SPEED * norm(take(ekf.x, VELOCITY))
    return math.sqrt(own + by_skew**2 + max(common, 0.0) + least**2)


@kernel
def _hear(jury: Jury, on: Fusion, part: int) -> None:
    """Note who contradicts whom."""
    for a in range(_AIDS):
        jury.against[a], jury.grossly[a], jury.backed[a] = 0, 0, 0.0
    for a in range(_AIDS):
        for b in range(a):
            first, second = on.aids[a].says, on.aids[b].says
            if not (witness.is_present(first, on.ekf.t) and witness.is_present(second, on.ekf.t)):
                continue
            for window in range(WINDOWS):
                tolerance = _tolerance_m_s(jury, on.ekf, first, second, window, part)
                motion = rotate(first.seen[window], vec(jury.mean_velocity_ned_m_s[window]))
                moves = size(rotate(second.seen[window], motion), part) > 2 * tolerance
                ratio = size(_difference_m_s(first, second, window), part) / tolerance
                jury.against[a] |= (ratio > 1) << b
                jury.against[b] |= (ratio > 1) << a
                jury.grossly[a] |= (ratio > _GROSS) << b
                for each in (a, b):
                    jury.backed[each] = max(jury.backed[each], 1.0 if moves else _AT_REST_SHARE)


@kernel
def _is_proven(says: Testimony, part: int) -> bool:
    """On level ground the vertical never gets its chance."""
    return bool(says.proven[0] or says.proven[part])


@kernel
def _suspicion(jury: Jury, on: Fusion, index: int, part: int) -> int:
    """The evidence against a sensor, as digits in the order of their weight."""
    aid, contradictions, rate = on.aids[index], 0, index != FIXES
    for other in range(_AIDS):
        # Two that never agreed with the fixes may share one wrong heading, and so count as one.
        if jury.against[index] >> other & 1 and (rate or _is_proven(on.aids[other].says, part)):
            contradictions += 1
    contradictions = max(contradictions, 1)
    # A slow lie pulls the filter, until it is the fixes that are rejected; so that counts for none.
    evidence = (
        aid.says.verdict[part] == CONVICTED,
        bool(aid.held_s > _FROZEN_S),
        bool(rate and aid.says.gated_s[part] > 0),
        bool(rate and not _is_proven(aid.says, part)),
    )
    for fact in evidence:
        contradictions = 2 * contradictions + fact
    return int(contradictions)


@kernel
def reopen(on: Fusion, part: int, error_m_s: float) -> None:
    """Allow for whatever may have gone into the state with such an error of velocity."""
    ekf, share = on.ekf, min(error_m_s / _GROSS_M_S, 1.0) ** 2
    for i in range(2 * part, 2 + part):
        loosen(ekf, POSITION + i, (2 * error_m_s) ** 2)
        loosen(ekf, VELOCITY + i, (2 * error_m_s) ** 2)
        if not part:
            loosen(ekf, ATTITUDE + i, min(error_m_s * _TILT_RAD_PER_M_S, _WORST_TILT_RAD) ** 2)
    for i in range(ACCEL_BIAS, GYRO_BIAS if part else THESIS_STATES):
        loosen(ekf, i, share * ekf.tuning.prior_variance[i])
    if ekf.heading_known and not part:
        loosen(ekf, YAW, min(error_m_s * _TILT_RAD_PER_M_S, _WORST_TILT_RAD) ** 2)


@kernel
def _set_aside(on: Fusion, liar: int, winner: int, part: int) -> None:
    """How far the liar has pulled the filter shows in the winner's residual."""
    says = on.aids[winner].says
    pulled_m_s = max(size(vec(says.miss_m_s[0]), part), size(vec(says.miss_m_s[1]), part))
    if not part and liar <= GNSS_VELOCITY:
        heading.start_searches(on.heading, on.ekf)
    # One that was wrong from the start may have given the heading, however little it has pulled.
    unproven = liar != FIXES and not on.aids[liar].says.proven[0]
    gave_heading = unproven and on.ekf.heading_known and on.ekf.t >= on.heading.aided_until_t
    if not part and (pulled_m_s > _GROSS_M_S or gave_heading):
        heading.give_up(on.heading, on.ekf)
    reopen(on, part, pulled_m_s)


@kernel
def _forgive(jury: Jury, ekf: Ekf, lost: Testimony, won: Testimony, part: int) -> None:
    """Bound the slow means, so that a gross fault is remembered no longer than a slight one."""
    for window in range(1, WINDOWS):
        difference = _difference_m_s(lost, won, window)
        most_m_s = _REMEMBERED * _tolerance_m_s(jury, ekf, lost, won, window, part)
        if size(difference, part) > most_m_s:
            for i in range(2 * part, 2 + part):
                lost.miss_m_s[window, i] -= difference[i] * (1 - most_m_s / size(difference, part))


@kernel
def _cover_both(on: Fusion, lost: Testimony, won: Testimony, part: int, sign: float) -> None:
    """The position stays with the fixes, and is in doubt by as far as they have left the other."""
    dispute, newly = on.dispute, TRUSTED in (lost.verdict[part], won.verdict[part])
    gone_m = scale(_difference_m_s(lost, won, 0), STEP_S)
    for window in range(WINDOWS):
        mean = _difference_m_s(lost, won, window)
        dispute.velocity_m_s[part] = max(dispute.velocity_m_s[part], size(mean, part))
        if newly and size(mean, part) * WINDOWS_S[window] > size(gone_m, part):
            gone_m = scale(mean, WINDOWS_S[window])
    for i in range(2 * part, 2 + part):
        dispute.position_ned_m[i] += sign * gone_m[i]
    dispute.position_t[part] = on.ekf.t
    lost.verdict[part] = max(lost.verdict[part], DISPUTED)
    won.verdict[part] = max(won.verdict[part], DISPUTED)


@kernel
def _settle(jury: Jury, on: Fusion, a: int, b: int, part: int) -> None:
    """Decide between two sensors that contradict each other; `a` is the earlier in the table."""
    lead = _suspicion(jury, on, a, part) - _suspicion(jury, on, b, part)
    # The fixes can yield their speed and keep their place, so they do to the receiver's velocity.
    loser, winner = (a, b) if lead > 0 or (lead == 0 and b == GNSS_VELOCITY) else (b, a)
    lost, won = on.aids[loser].says, on.aids[winner].says
    was_aside, gross = lost.verdict[part] >= YIELDS, jury.grossly[b] >> a & 1
    convicted = abs(lead) >= _STRONG_LEAD or (gross and lead != 0)
    if not convicted:
        places = a == FIXES or not contract.has_fixes(on)
        _cover_both(on, lost, won, part, places * (-1.0 if winner == FIXES else 1.0))
    elif lost.verdict[part] in (DISPUTED, YIELDS) and loser != FIXES:
        on.dispute.position_t[part] = -math.inf  # the fixes were right
    if not (convicted or gross or was_aside):
        return
    if not was_aside:
        lost.offences[part] += 1
        _set_aside(on, loser, winner, part)
    lost.verdict[part] = CONVICTED if convicted else max(lost.verdict[part], YIELDS)
    _forgive(jury, on.ekf, lost, won, part)


@kernel
def _is_backed_against_imu(on: Fusion, index: int, part: int) -> bool:
    """Whether the other sensors, if any, are nearer to this one than to the filter."""
    says = on.aids[index].says
    for other in range(_AIDS):
        theirs = on.aids[other].says
        if (
            other != index
            and witness.is_present(theirs, on.ekf.t)
            and theirs.verdict[part] < YIELDS
        ):
            mine = rotate(theirs.seen[0], vec(says.miss_m_s[0]))
            if size(_difference_m_s(says, theirs, 0), part) > 0.6 * size(mine, part):
                return False
    return True


@kernel
def _try_imu(jury: Jury, on: Fusion, index: int, part: int) -> None:
    ekf, aid = on.ekf, on.aids[index]
    overdue = aid.says.gated_s[part] >= contract.patience_s(ekf, part, _TIMEOUTS_S[index])
    trusted = index != FIXES and aid.says.verdict[part] < YIELDS and not aid.held_s
    error_m_s = size(vec(aid.says.miss_m_s[0]), part)
    backed = _is_backed_against_imu(on, index, part)
    aid.says.opposed[part] = error_m_s > aid.says.tolerance_m_s[0, part] and not backed
    if overdue and trusted and backed:
        reopen(on, part, 2 * error_m_s)
        contract.count_reset(aid, error_m_s)
        relapse = ekf.t - jury.imu_outvoted_t[part] < contract.RELAPSE_S
        on.lost |= relapse and not part and error_m_s > _RUNAWAY_M_S
        aid.says.gated_s[part], jury.imu_outvoted_t[part] = 0.0, ekf.t


@kernel
def _take_back(jury: Jury, says: Testimony, index: int, part: int) -> None:
    if jury.against[index]:
        says.agreed_s[part] = 0.0
        return
    says.agreed_s[part] += STEP_S * (
        jury.backed[index] if says.verdict[part] in (TRUSTED, CONVICTED) else 1.0
    )
    acquitted = says.agreed_s[part] >= _AGREEMENT_S * 2 ** min(
        max(says.offences[part] - 1, 0), _MOST_DOUBLINGS
    )
    # With nobody left to contradict it, one that only yielded is better than none.
    if acquitted or (says.verdict[part] < CONVICTED and not jury.backed[index]):
        says.verdict[part] = TRUSTED
    says.proven[part] |= acquitted and jury.backed[index] == 1


@kernel
def sit(jury: Jury, on: Fusion) -> None:
    ekf = on.ekf
    if ekf.t - jury.t < STEP_S - 0.01:
        return
    for window in range(WINDOWS):
        weight = 1 - math.exp((jury.t - ekf.t) / WINDOWS_S[window])
        mean = jury.mean_velocity_ned_m_s[window]
        put(mean, add_scaled(vec(mean), sub(take(ekf.x, VELOCITY), vec(mean)), weight))
    jury.t = ekf.t
    for part in range(2):
        _hear(jury, on, part)
        on.dispute.velocity_m_s[part] *= 1 - STEP_S / WINDOWS_S[1]
        if ekf.t - on.dispute.position_t[part] > DOUBT_LASTS_S:
            for i in range(2 * part, 2 + part):
                on.dispute.position_ned_m[i] = 0.0
        for a in range(_AIDS):
            if witness.is_present(on.aids[a].says, ekf.t):
                _take_back(jury, on.aids[a].says, a, part)
                for b in range(a):
                    if jury.against[a] >> b & 1:
                        _settle(jury, on, b, a, part)
                _try_imu(jury, on, a, part)
