"""The magnetometer against the Earth's field (thesis 5.56): y = Cᵀ (h + δh) + b.

It starts once `compass` finds a sample fit. A field that changes while the
gyros see no turn is a disturbance and is rejected. After ten seconds of that there are two ways
back: the heading is reset if the field is clean and nothing better vouches for the heading; else
the offset is learned anew, if it is small enough to be hard iron.
"""

import math

import numpy as np

from navigation_ekf.core.aids import compass, contract
from navigation_ekf.core.aids.compass import WithCompass
from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.aids.declaration import WAS_RESET, Aid, Alert, Refinement
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, noise
from navigation_ekf.core.ekf.estimate import forget
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, YAW
from navigation_ekf.core.ekf.tuning import DISTANCE, SETTLED, TIME_IN_MOTION, Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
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
)
from navigation_ekf.core.geometry.frames import C_FRD_FLU
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import floats

_SIGNAL_STEP_T = 4e-6
_SETTLING_S = 4.0
_LITTLE_TURN_RAD = 0.5
_DISTURBANCE_S, _LONG_DISTURBANCE_S, _ROUGH_YAW_RAD = 0.2, 2.0, 0.08
_STAMP_JITTER_S = 0.01
_NOISE_FIT_S, _NOISIEST = 10.0, 100.0
_CLEAN_SHARE = 0.05  # of the field's strength, that a clean sample may be off in strength and dip
_MATRIX_SIGMA = 0.02
_LAG_SIGMA_S = 0.03
_BIAS_WALK_T = 2e-8  # per √s; what changes a vehicle's own field changes as it moves
_FIELD_SIGMA_T = 5e-7
_FIELD_WALK_T = 1e-8  # per √m of travel


class Mag(WithCompass):
    # The first states of its blocks.
    bias: int  # hard iron, FRD, T
    matrix: int  # soft iron and misalignment, row by row
    lag: int  # s
    field: int  # the local field less the model's, NED, T
    started: bool
    second_start_t: float
    heading_faults: int  # the filter's count when this aid started
    first_frd_t: Array = floats(3)
    signal_frd_t: Array = floats(3)  # the predicted field, held while only noise moves it
    mean_residual: Array = floats(3)  # in sigmas
    misfit_at_start_t: float
    turned_since_start_rad: float
    clean_s: float  # for how long the field has been the Earth's with no offset
    turned_rad: float  # by the gyros, while samples were rejected


def _configure(own: Mag, s: Values, priors: Priors) -> None:
    compass.configure(own.compass, s)
    on = np.full(9, s["mag.bias_sigma"] > 0)
    own.bias = priors.declare(
        "mag_bias",
        on[:3] * s["mag.bias_sigma"],
        walk=on[0] * _BIAS_WALK_T,
        walks_with=TIME_IN_MOTION,
        in_body=True,
    )
    own.matrix = priors.declare("mag_matrix", on * _MATRIX_SIGMA, learns_when=SETTLED)
    own.lag = priors.declare("mag_lag", on[0] * _LAG_SIGMA_S, learns_when=SETTLED)
    own.field = priors.declare(
        "field", on[:3] * _FIELD_SIGMA_T, walk=on[0] * _FIELD_WALK_T, walks_with=DISTANCE
    )


def _refines(own: Mag, s: Values) -> list[Refinement]:
    to_sensor = C_FRD_FLU @ np.linalg.inv(own.compass.matrix)
    return [Refinement("mag.hard_iron", "mag_bias", s["mag.hard_iron"], to_sensor)]


@kernel
def model(own: Mag, ekf: Ekf, field_frd_t: Vector, age_s: float) -> None:
    m = ekf.m
    kalman.begin(m, 3)
    field_ned = add(vec(ekf.field_ned_t), take(ekf.x, own.field))
    lag = scale(vec(ekf.rate_frd_rad_s), age_s + ekf.x[own.lag])
    field = turned(unrotate(ekf.c, field_ned), lag)
    by_lag = cross(take(ekf.held.imu, 0), field)
    # The matrix acts on the change since the start, so that the offset is the whole error there.
    if norm(sub(field, vec(own.signal_frd_t))) > _SIGNAL_STEP_T:
        put(own.signal_frd_t, field)
    change, first = sub(field, vec(own.first_frd_t)), vec(own.first_frd_t)
    for i in range(3):
        distortion = dot(take(ekf.x, own.matrix + 3 * i), change)
        m.residual[i] = field_frd_t[i] - field[i] - ekf.x[own.bias + i] - distortion
        m.H[i, own.bias + i], m.H[i, own.lag] = 1.0, by_lag[i]
        kalman.set_jacobian(m, i, ATTITUDE, cross(column(ekf.held.c, i), vec(ekf.field_ned_t)))
        kalman.set_jacobian(m, i, own.field, column(ekf.held.c, i))
        kalman.set_jacobian(m, i, own.matrix + 3 * i, sub(vec(own.signal_frd_t), first))


@kernel
def _open_offset(own: Mag, ekf: Ekf, offset_t: float) -> None:
    """Allow for hard iron of at least the size that is in evidence."""
    prior = ekf.tuning.prior_variance[own.bias]
    for i in range(3):
        forget(ekf, own.bias + i, max(prior, offset_t * offset_t) if prior > 0 else 0.0)


@kernel
def _start(own: Mag, on: Fusion, sets_heading: bool) -> None:
    ekf = on.ekf
    off_heading_t = abs(own.compass.disagreement_rad) * horizontal(vec(ekf.field_ned_t))
    if sets_heading:
        compass.take_heading(own.compass, on)
    _open_offset(own, ekf, max(own.compass.misfit_t, 0.0 if sets_heading else off_heading_t))
    put(own.mean_residual, (0.0, 0.0, 0.0))
    put(own.first_frd_t, unrotate(ekf.c, vec(ekf.field_ned_t)))
    put(own.signal_frd_t, vec(own.first_frd_t))
    own.second_start_t = ekf.t + _SETTLING_S if sets_heading else math.inf
    own.started, own.heading_faults = True, on.heading.faults
    own.misfit_at_start_t, own.turned_rad, own.turned_since_start_rad = (
        own.compass.misfit_t,
        0.0,
        0.0,
    )


@kernel
def _start_again(own: Mag, on: Fusion) -> None:
    """Drop what the first updates, far from linear, put into the offset and the heading."""
    ekf, own.second_start_t = on.ekf, math.inf
    offset = take(ekf.x, own.bias)
    if ekf.P[own.bias, own.bias] > 0 and noise.is_calm(ekf.noise):
        heading.shift(on.heading, ekf, own.bias, scale(offset, -1.0))
        heading.shift(on.heading, ekf, own.field, scale(take(ekf.x, own.field), -1.0))
        for i in range(3):
            forget(ekf, own.field + i, ekf.tuning.prior_variance[own.field + i])
        forget(ekf, YAW, 0.5**2)
        _open_offset(own, ekf, norm(offset))


@kernel
def _crept_at_rest(own: Mag, ekf: Ekf, aid: Tally) -> bool:
    """A magnet that comes slowly stays inside the gate, but at rest shows in the mean residual."""
    mean, weight = own.mean_residual, min(aid.interval_s / compass.STEADY_S, 0.3)
    for i in range(3):
        mean[i] += weight * (min(max(aid.innovation[i] / aid.sigma[i], -3.0), 3.0) - mean[i])
    # Five sigmas of such a mean, for white noise.
    crept = contract.at_rest(ekf) and norm(vec(mean)) > 5 * math.sqrt(weight / 2) + 0.2
    if crept:
        aid.gate_ratio = max(aid.gate_ratio, contract.JUST_OUTSIDE)
    return crept


@kernel
def _has_left_a_disturbance(own: Mag, aid: Tally, on: Fusion, field_frd_t: Vector) -> bool:
    """Whether a misfit that was taken for hard iron has gone, with no turn that could hide it."""
    ekf = on.ekf
    clean_t = _CLEAN_SHARE * norm(vec(ekf.field_ned_t))
    clean = compass.misfit_t(ekf, field_frd_t) < min(clean_t, own.misfit_at_start_t / 4)
    own.clean_s = (own.clean_s + aid.interval_s) * clean
    own.turned_since_start_rad += abs(rotate(ekf.c, take(ekf.held.imu, 0))[2]) * aid.interval_s
    disturbed = own.started and own.misfit_at_start_t > clean_t and not on.heading.confirmed
    return disturbed and own.clean_s > _SETTLING_S and own.turned_since_start_rad < _LITTLE_TURN_RAD


@kernel
def fuse(own: Mag, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf, m = on.ekf, on.ekf.m
    if not norm(vec(ekf.field_ned_t)) > 0:
        return
    field_frd_t = compass.body_field_t(own.compass, aid, ekf, vec(values))
    contract.arrive(aid, ekf.t)
    if _has_left_a_disturbance(own, aid, on, field_frd_t):
        heading.give_up(on.heading, ekf)
        contract.count_reset(aid, abs(own.compass.disagreement_rad))
        aid.reset_t = ekf.t
    fit = compass.inspect(own.compass, ekf, sub(field_frd_t, take(ekf.x, own.bias)))
    own.started &= ekf.heading_known and own.heading_faults == on.heading.faults
    allowed = compass.LARGEST_DISAGREEMENT_RAD + 3 * math.sqrt(ekf.P[YAW, YAW])
    agrees = ekf.heading_known and abs(own.compass.disagreement_rad) < allowed
    clean = own.compass.misfit_t < _CLEAN_SHARE * norm(vec(ekf.field_ned_t))
    cleaner = own.compass.misfit_t < 0.5 * own.misfit_at_start_t
    outcome = contract.FUSED
    if fit and not own.started:
        if agrees or not ekf.heading_known:
            _start(own, on, not ekf.heading_known)
    elif fit and aid.rejected_s >= compass.TIMEOUT_S:
        suspect_heading = not on.heading.confirmed and clean and (cleaner or own.turned_rad > 1)
        if suspect_heading or agrees:
            aid.last_reset_size = abs(own.compass.disagreement_rad) if suspect_heading else 0.0
            _start(own, on, suspect_heading)
            outcome = contract.RESET
    elif own.started and ekf.t >= own.second_start_t:
        _start_again(own, on)
    compass.diagnose(own.compass, aid, on.heading.confirmed and not own.started)
    if not own.started:
        # A field of the wrong strength is wrong at any tilt.
        judged = (
            compass.is_level(ekf)
            or abs(own.compass.strength_ratio - 1) > compass.STRENGTH_TOLERANCE
        )
        if judged and (ekf.heading_known or ekf.t - ekf.start_t > compass.TIMEOUT_S):
            contract.conclude(aid, ekf.t, contract.REJECTED, age_s)
        return

    model(own, ekf, field_frd_t, age_s)
    # Disturbances last for a while, so more samples a second do not bring more information.
    # The slow ones count while the heading is rough: they are as large as what tells it from iron.
    roughness = 1.0 if contract.at_rest(ekf) else max(ekf.P[YAW, YAW] / _ROUGH_YAW_RAD**2, 1.0)
    lasts_s = min(_DISTURBANCE_S * roughness, _LONG_DISTURBANCE_S)
    repeats = max(lasts_s / max(aid.interval_s, 0.01), 1.0) if ekf.tuning.adaptive else 1.0
    lag = (_STAMP_JITTER_S * norm(vec(ekf.field_ned_t)) * norm(vec(ekf.rate_frd_rad_s))) ** 2
    for i in range(3):
        m.variance[i] = own.compass.variance_t2[i] * aid.noise_ratio + lag * ekf.tuning.adaptive
        m.variance[i] += (norm(vec(ekf.field_ned_t)) * noise.second_order_rad2(ekf) / 2) ** 2
    kalman.predict(ekf.P, ekf.m)
    inside = contract.test(aid, ekf.m, 0, 3) <= 1
    if not _crept_at_rest(own, ekf, aid) and inside:
        contract.fit_noise(aid, ekf, _NOISE_FIT_S, 1.0, _NOISIEST)
        for i in range(3):
            m.S[i, i] += m.variance[i] * (repeats * math.sqrt(aid.noise_ratio) - 1)
        contract.update(on)
        heading.note_aid(on.heading, ekf.t + compass.STEADY_S)
        own.turned_rad = on.heading.doubt_rad = 0.0
    else:
        outcome = contract.REJECTED
        own.turned_rad += norm(take(ekf.noise.average, 0)) * aid.interval_s
        # A clean field that points elsewhere may be right.
        doubtful = clean and not on.heading.confirmed
        on.heading.doubt_rad = abs(own.compass.disagreement_rad) / 2 if doubtful else 0.0
    contract.conclude(aid, ekf.t, outcome, age_s)


# fmt: off
_PARAMETERS = (
    P("mag.sigma", "axes", 5e-7, "T", "Noise of one magnetometer sample.", 1e-10, 1e-3),
    P("mag.hard_iron", "vector", ZERO, "T",
      "Calibrated offset in the magnetometer's axes.", -1e-2, 1e-2),
    P("mag.soft_iron", "matrix", (1, 0, 0, 0, 1, 0, 0, 0, 1), "",
      "Row by row: field = soft_iron · (sample - hard_iron).", -100, 100),
    P("mag.bias_sigma", "number", 1.5e-6, "T",
      "Hard iron that may remain. Above zero, the filter estimates it and the local field.",
      0, 1e-4),
    P("mag.rotation", "vector", None, "rad",
      "Roll, pitch and yaw of the magnetometer in `base_link`. Unset: from `/tf_static`, else "
      "as the IMU.", -7, 7),
    P("mag.unit", "text", "T", "", "Unit of the magnetometer samples.",
      choices=("T", "G", "mG", "uT", "nT")),
    P("mag.field", "vector", None, "T",
      "The Earth's field: east, north, up. Unset: from the model, for the place and date.",
      -1e-4, 1e-4),
)
# fmt: on

AID = Aid(
    "mag",
    Mag,
    _configure,
    _PARAMETERS,
    rarity=1,
    sensor=compass.SENSOR,
    fuse=fuse,
    linearise=lambda own, ekf: model(own, ekf, ZERO, 0.0),
    rejecting_after_s=2.0,
    title="the magnetometer",
    alerts=(
        *compass.ALERTS,
        Alert(
            "mag_reset",
            WAS_RESET,
            "the magnetometer was disturbed where it started, as by steel in the ground, so the "
            "heading was taken anew",
        ),
    ),
    refines=_refines,
)
