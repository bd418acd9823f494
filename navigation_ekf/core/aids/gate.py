"""The one way in for every measurement: innovation test, robust weight, scale of R and time-out.

An aid writes residual, H and R into `ekf.m` and calls `fuse`. Beyond the gate a sample is rejected,
and near it weighted down (Huber). A lane believes the signals that it has not excluded, so after a
time-out it reopens the states that could explain the miss, and pays for that in its cost. Whether
to exclude a signal is decided between the lanes, by those costs.
"""

import math

from navigation_ekf.core.aids.declaration import ASSUMPTION_PRICE, PRICE
from navigation_ekf.core.aids.fusion import (
    CLIMBS,
    DIRECTION,
    FIXES,
    FRESH_S,
    MOTION,
    VELOCITIES,
    Fusion,
    Health,
    is_located,
)
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import KNOWN, planar_variance, speed_m_s
from navigation_ekf.core.ekf.layout import MOVING_STATES, VELOCITY
from navigation_ekf.core.geometry.algebra import ZERO, clamp, dot, put, vec
from navigation_ekf.core.noise import consistency, measurement
from navigation_ekf.core.results import Outcome

FUSED, REJECTED, RESET = int(Outcome.FUSED), int(Outcome.REJECTED), int(Outcome.RESET)
GATE_SIGMAS = 5.0
NOTHING = 0, 0
"""No states to reopen."""

_SOFT_SIGMAS = 2.5
_PER_ROW = 0.4  # by which each further row moves the tail of the chi-squared distribution out
_WINDOW_S = 2.0
_USUAL_S = 30.0
_MOST_OUTLIERS = 8  # in that time
_BOUND_SIGMAS = 3.0  # of the windowed innovations
_AGREEMENT_S = 2.0
_SLOW_SHARE = 0.25
_CALM_S = 3.0
_NOTABLE_RISE_PER_S = 0.2
RECOVERY_PRICE = 5.0


@kernel
def conclude(on: Fusion, outcome: int) -> None:
    """Say what became of the sample. Of several parts, the worst counts."""
    said = on.conclusions[on.aid]
    if not said.pending:
        said.pending, said.t, said.aid, said.outcome = True, on.ekf.t - on.age_s, on.aid, outcome
        said.gate_ratio = said.reset_size = 0.0
        for i in range(3):
            said.innovation[i] = said.sigma[i] = math.nan
    said.outcome = max(said.outcome, outcome)


@kernel
def refuse(on: Fusion) -> None:
    """Reject a sample that cannot even be tested."""
    h = on.health[on.first_signal]
    h.interval_s, h.t = min(on.ekf.t - h.t, 1.0), on.ekf.t
    h.rejected_s, h.level = h.rejected_s + h.interval_s, 0.0
    conclude(on, REJECTED)


@kernel
def is_overdue(on: Fusion, part: int) -> bool:
    """Whether the signal has been rejected for so long that the filter should give way."""
    signal = on.first_signal + part
    h = on.health[signal]
    waited_s = h.rejected_s + min(on.ekf.t - h.t, 1.0)
    repeated = on.held_s and not (h.repeats or h.stood)
    believed = not (on.excluded >> signal & 1 or h.stale or repeated)
    return h.rejected > (h.leapt and signal < VELOCITIES) and waited_s >= h.patience_s and believed


@kernel
def may_blame_heading(on: Fusion, signal: int) -> bool:
    """Whether a sample that was not fused may have missed by a heading that is unchecked."""
    h = on.health[signal]
    return on.ekf.heading == KNOWN and not (on.heading.confirmed or h.leapt or h.stale)


@kernel
def readmit(on: Fusion, signal: int) -> None:
    """A sensor's further signals stay out for as long as its first."""
    h, before = on.health[signal], max(signal - 1, 0)
    led = signal and on.excluded >> before & on.health[before].together >> signal & 1
    if on.excluded >> signal & 1 and on.ekf.t > h.suspected_t and not led:
        on.excluded, h.readmitted_t = on.excluded & ~(1 << signal), on.ekf.t
        h.rejected, h.rejected_s = 0, 0.0


@kernel
def _suspect(on: Fusion, signal: int) -> None:
    on.misfit_t, on.suspects = on.ekf.t, on.suspects | 1 << signal
    on.suspected |= on.health[signal].measures
    if signal in (FIXES, VELOCITIES):
        on.suspected |= DIRECTION * may_blame_heading(on, signal)


@kernel
def _forget_residuals(h: Health) -> None:
    h.rejected, h.rejected_s = 0, 0.0
    put(h.windowed, ZERO)
    put(h.white.left, (math.nan, math.nan, math.nan))


@kernel
def note_recovery(on: Fusion, part: int, size: float, price: float) -> None:
    """States have been reset or reopened, so that the signal fits again."""
    h = on.health[on.first_signal + part]
    share = min((on.ekf.t - on.recovered_t) / _CALM_S, 1.0)
    on.cost += price * RECOVERY_PRICE * share
    _suspect(on, on.first_signal + part)
    if price < 1 and size and on.first_signal != FIXES:
        h.blamed_t = on.ekf.t
    if price >= 1:
        on.recovered_t = on.ekf.t
    h.recovered_t, h.level = on.ekf.t, 0.0
    _forget_residuals(h)
    conclude(on, RESET)
    on.conclusions[on.aid].reset_size = size


@kernel
def _recover(
    on: Fusion, part: int, first: int, stop: int, reopens: tuple[int, int], sigmas: float
) -> None:
    """Reopen some states by as much as explains the residual. The wider, the less likely."""
    e, m, h, (state, count) = on.ekf, on.ekf.m, on.health[on.first_signal + part], reopens
    weight = size = 0.0
    for i in range(first, stop):
        size += m.residual[i] ** 2 if m.used[i] else 0.0
        own = 0.0
        for j in range(state, state + count):
            own += m.H[i, j] ** 2
        weight = max(weight, own)
    for j in range(state, state + count * (weight > 0)):
        error = touched = 0.0
        for i in range(first, stop):
            if m.used[i]:
                error, touched = error + m.H[i, j] * m.residual[i], touched + m.H[i, j] ** 2
        if touched:
            resets.reopen(e, j, math.sqrt(error * error + touched * size / 4) / weight)
        if touched and j < VELOCITY:
            # Only a miss that grows is an error of the velocity.
            growth = (m.residual[j] - h.first_miss[j]) / max(h.rejected_s, h.patience_s)
            resets.reopen(e, VELOCITY + j, growth)
    price = 1 + math.log(sigmas / GATE_SIGMAS) / 2
    note_recovery(on, part, math.sqrt(size), min(price, 3.0) if state < MOVING_STATES else 0.25)


@kernel
def _follow_repeats(on: Fusion, h: Health, first: int, stop: int, outside: bool) -> None:
    """A repeated value is no news once the vehicle has moved on, whatever the estimate does."""
    m, h.held_s = on.ekf.m, on.held_s
    if not on.held_s:
        slow = speed_m_s(on.ekf) ** 2 < 4 * planar_variance(on.ekf, VELOCITY)
        h.stood = slow and h.measures != DIRECTION
    unmoved = h.stood and not h.stale and on.steady_s > min(on.held_s - 2, 10.0)
    # A receiver's static hold hides a creep, and only the shaking tells that from rest.
    creeps = on.may_creep and h.measures == MOTION
    stands = not (outside or h.frozen or creeps) if on.noise.at_rest else unmoved
    if not on.held_s or h.repeats or stands:
        h.stale = h.frozen = False
        put(h.held_move, ZERO)
        return
    moved = 0.0
    for i in range(first, stop):
        if m.used[i] and not math.isnan(h.white.left[i]):
            h.held_move[i] += m.residual[i] - h.white.left[i]
            moved += h.held_move[i] ** 2 / m.variance[i]
    h.stale |= creeps or outside or moved > _SOFT_SIGMAS**2
    h.frozen |= outside


@kernel
def _follow_misfit(on: Fusion, h: Health, first: int, stop: int, sigmas: float, rows: int) -> None:
    keep = 1 / (1 + h.interval_s / max(_WINDOW_S, h.lasts_s))
    # No single sample makes a misfit, nor do many that share one error.
    weight = min(GATE_SIGMAS / (sigmas + 1e-9), 1.0)
    weight *= math.sqrt((1 - keep * keep) / max(h.lasts_s / h.interval_s, 1.0))
    for i in range(first, stop):
        h.windowed[i] = keep * h.windowed[i] + weight * on.ekf.m.whitened[i]
    square = dot(vec(h.windowed), vec(h.windowed))
    h.level = square / h.usual / (_BOUND_SIGMAS + _PER_ROW * (rows - 1)) ** 2
    if h.price <= ASSUMPTION_PRICE:
        h.level = max(h.level, (sigmas / _SOFT_SIGMAS) ** 2 / rows)
    change = min(square / rows, 3 * h.usual) - h.usual
    h.usual = max(h.usual + h.interval_s / _USUAL_S * change, 1.0)


@kernel
def _is_readmitted(
    on: Fusion, signal: int, first: int, stop: int, sigmas: float, new: bool
) -> bool:
    """Agreement counts only while the test could have seen the fault, or once that has ended."""
    m, h, size, variance = on.ekf.m, on.health[signal], 0.0, 0.0
    for i in range(first, stop):
        if m.used[i]:
            size, variance = size + m.residual[i] ** 2, variance + m.S[i, i]
    agrees = sigmas < _SOFT_SIGMAS and not h.stale
    level = h.measures & MOTION and h.price > ASSUMPTION_PRICE and signal != FIXES
    of_speed = level or signal == CLIMBS
    speed = abs(on.ekf.x[VELOCITY + 2]) if signal == CLIMBS else speed_m_s(on.ekf)
    # The fixes can do without it meanwhile.
    h.too_slow = bool(of_speed and is_located(on) and speed < h.miss_speed_m_s * _SLOW_SHARE)
    if on.ekf.t <= h.suspected_t:
        h.miss, h.miss_variance, h.miss_speed_m_s = size, variance, speed
        return False
    if new or h.stepped:
        h.miss = 0.0 if sigmas < GATE_SIGMAS else size
    wide = variance > max(2 * h.miss_variance, h.miss / _BOUND_SIGMAS**2)
    blind = h.miss > 0 and wide and (h.price > ASSUMPTION_PRICE or not is_located(on))
    if agrees and not (blind or h.too_slow or h.stepped):
        h.agreed_s += h.interval_s
    else:
        h.agreed_s = 0.0 if h.stepped else max(h.agreed_s - 3 * h.interval_s, 0.0)
    return h.agreed_s >= _AGREEMENT_S or (new and agrees)


@kernel
def _judge(on: Fusion, part: int, first: int, stop: int) -> bool:
    """Test a range of rows, and leave them out of the update unless they are to be fused."""
    e, m, signal, rows = on.ekf, on.ekf.m, on.first_signal + part, 0
    h, share = on.health[signal], 0.0
    for i in range(first, stop):
        rows, share = rows + int(m.used[i]), share + m.used[i] * m.variance[i] / m.S[i, i]
    if not rows:
        return False
    new, allowance = e.t - h.t > FRESH_S, _PER_ROW * (rows - 1)
    h.interval_s, h.t = clamp(e.t - h.t, 0.01, 1.0), e.t
    if new:
        _forget_residuals(h)
    sigmas = math.sqrt(kalman.distance_squared(m, first, stop))
    sigmas = sigmas if sigmas < 1e9 else 1e9
    outside = sigmas > GATE_SIGMAS + allowance
    step, bend = measurement.step_squared(h.white, e, first, stop)
    h.stepped = min(step, bend) > (GATE_SIGMAS - 1 + allowance) ** 2
    h.moved = step > (GATE_SIGMAS - 1 + allowance) ** 2
    if h.stepped:
        h.stepped_t = e.t
    _follow_repeats(on, h, first, stop, outside)
    excluded = on.excluded >> signal & 1
    if excluded and _is_readmitted(on, signal, first, stop, sigmas - allowance, new):
        readmit(on, signal)
    believed = not on.excluded >> signal & 1
    # A lone outlier does no harm, and says nothing of the others.
    lone = h.stepped and outside and not h.rejected
    h.outliers += lone - h.outliers * h.interval_s / _USUAL_S
    if lone and h.outliers > _MOST_OUTLIERS:
        h.blamed_t = e.t
    if believed and not lone:
        _follow_misfit(on, h, first, stop, sigmas, rows)
        if e.tuning.adaptive and step and not (on.held_s or (h.rejected == 1 and h.leapt)):
            measurement.learn(h.white, step / rows, share / rows)
    fused = believed and not (outside or h.stale)
    if fused:
        h.fused_t, h.rejected, h.rejected_s = e.t, 0, 0.0
    else:
        if not h.rejected:
            h.leapt = h.stepped or new
            put(h.first_miss, vec(m.residual))
        h.rejected, h.rejected_s = h.rejected + 1, h.rejected_s + h.interval_s * (h.rejected > 0)

    conclude(on, FUSED if fused else REJECTED)
    said = on.conclusions[on.aid]
    said.gate_ratio = max(said.gate_ratio, sigmas / (GATE_SIGMAS + allowance))
    for i in range(first, stop):
        if m.used[i] and math.isnan(said.sigma[i]):
            said.innovation[i], said.sigma[i] = m.residual[i], math.sqrt(m.S[i, i])
    if fused:
        # An error that lasts teaches once, and not with every sample.
        factor = max(sigmas / (_SOFT_SIGMAS + allowance), 1.0)
        factor *= max(h.lasts_s / h.interval_s, 1.0) if e.tuning.adaptive else 1.0
        for i in range(first, stop):
            m.S[i, i] += m.variance[i] * (factor - 1)
            m.variance[i] *= factor
    measurement.remember(h.white, e, first, stop, fused)
    if not fused:
        kalman.leave_out(e, first, stop)
    return fused


@kernel
def noise_ratio(on: Fusion, part: int) -> float:
    """Of the white noise that a signal shows to the variance that is stated for it."""
    return on.health[on.first_signal + part].white.ratio


@kernel
def fuse(on: Fusion, part: int, split: int, reopens: tuple[int, int]) -> int:
    """The whole step. The rows from `split` on are the next signal's. Gives those fused, as bits.

    `reopens` is the first and the number of the states that a lasting rejection is blamed on.
    """
    e, fused = on.ekf, 0
    kalman.predict(e)
    for n in range(1 + (split < 3)):
        first, stop = n * split, 3 if n else split
        overdue = reopens[1] > 0 and is_overdue(on, part + n)
        sigmas = math.sqrt(kalman.distance_squared(e.m, first, stop)) if overdue else 0.0
        if sigmas > GATE_SIGMAS:
            _recover(on, part + n, first, stop, reopens, sigmas)
            kalman.predict(e)
    for n in range(1 + (split < 3)):
        if _judge(on, part + n, n * split, 3 if n else split):
            fused |= 1 << n
    if fused:
        h = on.health[on.first_signal + part]
        kalman.update(e)
        # A sensor that is easily disturbed is a judge of the IMU only while it fits.
        if h.price >= PRICE or (h.price > ASSUMPTION_PRICE and h.level * h.usual < 1):
            consistency.note_update(on.noise.monitor, e)
    return fused


@kernel
def charge(on: Fusion, dt: float) -> None:
    """Add the worst misfit of an interval to the lane's cost."""
    level, t = 1.0, on.ekf.t
    for signal in range(len(on.health)):
        h = on.health[signal]
        misfits = h.level > 1 or (h.rejected > 0 and h.t > on.onset_t)
        if misfits and h.measures and t - h.t < FRESH_S and not on.excluded >> signal & 1:
            # An assumption is given up sooner than a sensor.
            level = max(level, h.level ** (1 if on.sensors >> signal & 1 else 3))
            _suspect(on, signal)
    # Noise that has to be raised fast is a sign of the IMU alone, since no signal misfits then.
    if on.noise.monitor.rise > _NOTABLE_RISE_PER_S * dt:
        on.misfit_t, on.noise_cost = t, on.noise_cost + on.noise.monitor.rise
    on.cost += math.log(level) * dt
    if t - on.misfit_t > _CALM_S:
        on.onset_t, on.onset_cost, on.noise_cost = t, on.cost, 0.0
        on.suspects = on.suspected = 0
