"""The magnetometer against the Earth's field (thesis 5.56): y = Cᵀ (h + δh) + b.

It starts once the field has a plausible strength and dip, and has held still in the navigation
frame for a second, which shows that gyros and magnetometer agree. A field that changes while the
gyros see no turn is a disturbance and is rejected. After ten seconds of that there are two ways
back: the heading is reset if the field is clean and nothing better vouches for the heading; else
the offset is learned anew, if it is small enough to be hard iron.
"""

import math

from navigation_ekf.core.aids import contract, standstill
from navigation_ekf.core.aids.contract import MAG_AID
from navigation_ekf.core.alignment import heading as alignment
from navigation_ekf.core.alignment import search as heading_search
from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.ekf.layout import ATTITUDE, FIELD, MAG_BIAS, MAG_LAG, MAG_MATRIX, YAW
from navigation_ekf.core.geometry.algebra import (
    add,
    column,
    cross,
    dot,
    horizontal,
    norm,
    put,
    rotate,
    scale,
    sub,
    take,
    turned,
    unrotate,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Vector

MAG_STATE = record(
    started="?",
    second_start_t="f8",
    heading_faults="i8",  # the filter's count when this aid started
    first_frd_t=3,
    signal_frd_t=3,  # the predicted field, held while it moves no more than noise moves it
    mean_residual=3,  # in sigmas
    steady_ned_t=3,
    steady_since_t="f8",
    strength_ratio="f8",  # to the model
    misfit_t="f8",  # the least offset that explains the strength and the dip
    misfit_at_start_t="f8",
    disagreement_rad="f8",  # its heading less the filter's
    turned_rad="f8",  # by the gyros, while samples were rejected
)

TIMEOUT_S = 10.0
STRENGTH_TOLERANCE = 0.3
LARGEST_DISAGREEMENT_RAD = 0.5
_SIGNAL_STEP_T = 4e-6
_SETTLING_S = 4.0
_DISTURBANCE_S = 0.2
_STAMP_JITTER_S = 0.01
_NOISE_FIT_S = 10.0
_STEADY_S = 1.0
_STEADY_RAD = 0.1
_LEVEL_RAD = 0.1
_WEAKEST_HORIZONTAL_T = 2e-6


@kernel
def model(f: Record, field_frd_t: Vector, age_s: float) -> None:
    m = f.measurement
    kalman.begin(m, 3)
    field_ned = add(vec(f.field_ned_t), take(f.x, FIELD))
    lag = scale(vec(f.rate_frd_rad_s), age_s + f.x[MAG_LAG])
    field = turned(unrotate(f.c, field_ned), lag)
    by_lag = cross(take(f.held.imu, 0), field)
    # The matrix acts on the change since the start, so that the offset is the whole error there.
    if norm(sub(field, vec(f.mag.signal_frd_t))) > _SIGNAL_STEP_T:
        put(f.mag.signal_frd_t, field)
    change, first = sub(field, vec(f.mag.first_frd_t)), vec(f.mag.first_frd_t)
    for i in range(3):
        distortion = dot(take(f.x, MAG_MATRIX + 3 * i), change)
        m.residual[i] = field_frd_t[i] - field[i] - f.x[MAG_BIAS + i] - distortion
        m.H[i, MAG_BIAS + i], m.H[i, MAG_LAG] = 1.0, by_lag[i]
        kalman.set_jacobian(m, i, ATTITUDE, cross(column(f.held.c, i), vec(f.field_ned_t)))
        kalman.set_jacobian(m, i, FIELD, column(f.held.c, i))
        kalman.set_jacobian(m, i, MAG_MATRIX + 3 * i, sub(vec(f.mag.signal_frd_t), first))


@kernel
def _is_level(f: Record) -> bool:
    """Whether the tilt is known well enough to judge the field by it."""
    return bool(noise.tilt_variance(f) < _LEVEL_RAD**2 and not f.gyro_suspect)


@kernel
def inspect(f: Record, field_frd_t: Vector) -> bool:
    """Compare the sample with the model, and say whether it is fit to take a heading from."""
    state, expected = f.mag, vec(f.field_ned_t)
    seen = rotate(f.c, sub(field_frd_t, take(f.x, MAG_BIAS)))
    strength = norm(expected)
    if not norm(sub(seen, vec(state.steady_ned_t))) < _STEADY_RAD * strength:
        put(state.steady_ned_t, seen)
        state.steady_since_t = f.t
    state.strength_ratio = norm(seen) / strength
    state.misfit_t = math.hypot(horizontal(seen) - horizontal(expected), seen[2] - expected[2])
    turn = math.atan2(seen[1], seen[0]) - math.atan2(expected[1], expected[0])
    state.disagreement_rad = wrap(-turn)
    return (
        state.misfit_t < STRENGTH_TOLERANCE * strength
        and horizontal(expected) > _WEAKEST_HORIZONTAL_T
        and f.t - state.steady_since_t >= _STEADY_S
        and _is_level(f)
    )


@kernel
def _open_offset(f: Record, offset_t: float) -> None:
    """Allow for hard iron of at least the size that is in evidence."""
    prior = f.config.prior_variance[MAG_BIAS]
    for i in range(3):
        kalman.forget(f, MAG_BIAS + i, max(prior, offset_t * offset_t) if prior > 0 else 0.0)


@kernel
def take_heading(f: Record) -> None:
    """Set the heading to the magnetometer's, as of the last `inspect`."""
    alignment.set_heading(f, f.mag.disagreement_rad, 0.6)
    if not noise.is_calm(f):
        # What the search gathered under a rough tilt must not overrule this.
        heading_search.start(f)
    f.mag.steady_since_t = f.t


@kernel
def _start(f: Record, sets_heading: bool) -> None:
    state = f.mag
    off_heading_t = abs(state.disagreement_rad) * horizontal(vec(f.field_ned_t))
    if sets_heading:
        take_heading(f)
    _open_offset(f, max(state.misfit_t, 0.0 if sets_heading else off_heading_t))
    put(state.mean_residual, (0.0, 0.0, 0.0))
    put(state.first_frd_t, unrotate(f.c, vec(f.field_ned_t)))
    put(state.signal_frd_t, vec(state.first_frd_t))
    state.second_start_t = f.t + _SETTLING_S if sets_heading else math.inf
    state.started, state.heading_faults = True, f.heading_faults
    state.misfit_at_start_t, state.turned_rad = state.misfit_t, 0.0


@kernel
def _start_again(f: Record) -> None:
    """Drop what the first updates, far from linear, put into the offset and the heading."""
    f.mag.second_start_t = math.inf
    offset = take(f.x, MAG_BIAS)
    if f.P[MAG_BIAS, MAG_BIAS] > 0 and noise.is_calm(f):
        kalman.shift(f, MAG_BIAS, scale(offset, -1.0))
        kalman.shift(f, FIELD, scale(take(f.x, FIELD), -1.0))
        for i in range(3):
            kalman.forget(f, FIELD + i, f.config.prior_variance[FIELD + i])
        kalman.forget(f, YAW, 0.5**2)
        _open_offset(f, norm(offset))


@kernel
def _crept_at_rest(f: Record, aid: Record) -> bool:
    """A magnet that comes slowly stays inside the gate, but at rest shows in the mean residual."""
    mean, weight = f.mag.mean_residual, min(aid.interval_s / _STEADY_S, 0.3)
    for i in range(3):
        mean[i] += weight * (min(max(aid.innovation[i] / aid.sigma[i], -3.0), 3.0) - mean[i])
    # Five sigmas of such a mean, for white noise.
    crept = standstill.at_rest(f) and norm(vec(mean)) > 5 * math.sqrt(weight / 2) + 0.2
    if crept:
        aid.gate_ratio = max(aid.gate_ratio, 1.01)
    return crept


@kernel
def fuse(f: Record, field_frd_t: Vector, age_s: float) -> None:
    state, m = f.mag, f.measurement
    aid = contract.arrive(f, MAG_AID)
    fit = inspect(f, field_frd_t)
    state.started &= f.heading_known and state.heading_faults == f.heading_faults
    allowed = LARGEST_DISAGREEMENT_RAD + 3 * math.sqrt(f.P[YAW, YAW])
    agrees = f.heading_known and abs(state.disagreement_rad) < allowed
    clean = state.misfit_t < 0.05 * norm(vec(f.field_ned_t))
    cleaner = state.misfit_t < 0.5 * state.misfit_at_start_t
    outcome = contract.FUSED
    if fit and not state.started:
        if agrees or not f.heading_known:
            _start(f, not f.heading_known)
    elif fit and aid.rejected_s >= TIMEOUT_S:
        suspect_heading = not f.heading_confirmed and clean and (cleaner or state.turned_rad > 1)
        if suspect_heading or agrees:
            aid.last_reset_size = abs(state.disagreement_rad) if suspect_heading else 0.0
            _start(f, suspect_heading)
            outcome = contract.RESET
    elif state.started and f.t >= state.second_start_t:
        _start_again(f)
    if not state.started:
        # A field of the wrong strength is wrong at any tilt.
        judged = _is_level(f) or abs(state.strength_ratio - 1) > STRENGTH_TOLERANCE
        if judged and (f.heading_known or f.t - f.start_t > TIMEOUT_S):
            contract.conclude(f, MAG_AID, contract.REJECTED, age_s)
        return

    model(f, field_frd_t, age_s)
    # Disturbances last for a while, so more samples a second do not bring more information.
    repeats = max(_DISTURBANCE_S / max(aid.interval_s, 0.01), 1.0) if f.config.adaptive else 1.0
    lag = (_STAMP_JITTER_S * norm(vec(f.field_ned_t)) * norm(vec(f.rate_frd_rad_s))) ** 2
    for i in range(3):
        m.variance[i] = f.config.mag_variance_t2[i] * aid.noise_ratio + lag * f.config.adaptive
        m.variance[i] += (norm(vec(f.field_ned_t)) * noise.second_order_rad2(f) / 2) ** 2
    kalman.predict(f)
    inside = contract.test(f, aid, 0, 3) <= 1
    if not _crept_at_rest(f, aid) and inside:
        contract.fit_noise(f, aid, _NOISE_FIT_S, 1.0, 100.0)
        for i in range(3):
            m.S[i, i] += m.variance[i] * (repeats * math.sqrt(aid.noise_ratio) - 1)
        kalman.update(f)
        state.turned_rad = f.yaw_doubt_rad = 0.0
    else:
        outcome = contract.REJECTED
        state.turned_rad += norm(take(f.noise.average, 0)) * aid.interval_s
        # A clean field that points elsewhere may be right.
        doubtful = clean and not f.heading_confirmed
        f.yaw_doubt_rad = abs(state.disagreement_rad) / 2 if doubtful else 0.0
    contract.conclude(f, MAG_AID, outcome, age_s)
