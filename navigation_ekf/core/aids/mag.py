"""The magnetometer against the Earth's field (thesis 5.56): y = Cᵀ (h + δh) + b.

It starts once `compass` finds a sample fit. A field that steps while the gyros see no turn reopens
the hard iron b, so the heading holds. If the new field looks like the Earth's, the gyros may as
well be wrong, and the heading is reopened a little too.
"""

import math

import numpy as np

from navigation_ekf.core.aids import compass, fusion, gate
from navigation_ekf.core.aids.compass import WithCompass
from navigation_ekf.core.aids.declaration import PRICE, Aid, Alert, Refinement, Signal
from navigation_ekf.core.aids.fusion import DIRECTION, Fusion
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import (
    COARSE_RAD,
    KNOWN,
    Ekf,
    attitude_variance,
    planar_variance,
    speed_m_s,
)
from navigation_ekf.core.ekf.layout import ATTITUDE, YAW
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    column,
    cross,
    dot,
    norm,
    put,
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

_BIAS, _FIELD, _MATRIX, _LAG, _STATES = 0, 3, 6, 15, 16  # within its block
_SIGNAL_STEP_T = 4e-6
_SETTLING_S = 4.0
_STAMP_JITTER_S = 0.01
_CLEAN_SHARE = 0.05  # of the field's strength, that a clean sample may be off in strength and dip
_MATRIX_SIGMA = 0.04
_LAG_SIGMA_S = 0.03
_FIELD_SIGMA_T = 5e-7
_WALK_T = 1.5e-8  # per √s, of hard iron and the local field


class Mag(WithCompass):
    slot: int
    started_t: float = -math.inf
    first_frd_t: Array = floats(3)
    signal_frd_t: Array = floats(3)  # the predicted field, held while only noise moves it
    misfit_at_start_t: float
    clean_s: float  # for how long the field has been the Earth's with no offset


def _configure(own: Mag, s: Values, priors: Priors) -> None:
    compass.configure(own.compass, s)
    sizes, on = (3, 3, 9, 1), s["mag.bias_sigma"] > 0
    sigmas = s["mag.bias_sigma"], _FIELD_SIGMA_T, _MATRIX_SIGMA, _LAG_SIGMA_S
    own.slot = priors.declare(
        "mag",
        on * np.repeat(sigmas, sizes),
        walk=on * np.repeat((_WALK_T, _WALK_T, 0, 0), sizes),
        calibration=np.repeat((False, False, True, True), sizes),
        in_body=True,
    )


def _refines(own: Mag, s: Values) -> list[Refinement]:
    to_sensor = C_FRD_FLU @ np.linalg.inv(own.compass.matrix)
    return [Refinement("mag.hard_iron", "mag", s["mag.hard_iron"], to_sensor)]


@kernel
def model(own: Mag, e: Ekf, field_frd_t: Vector, age_s: float) -> None:
    m, state = e.m, resets.use(e, own.slot)
    kalman.begin(e)
    field_ned = add(vec(e.field_ned_t), take(e.x, state + _FIELD))
    lag = scale(vec(e.rate_frd_rad_s), age_s + e.x[state + _LAG])
    field = turned(unrotate(e.c, field_ned), lag)
    by_lag = cross(vec(e.held.rate_frd_rad_s), field)
    # The matrix acts on the change since the start, so that the offset is the whole error there.
    if norm(sub(field, vec(own.signal_frd_t))) > _SIGNAL_STEP_T and take(e.held.imu, 0) != ZERO:
        put(own.signal_frd_t, field)
    change, first = sub(field, vec(own.first_frd_t)), vec(own.first_frd_t)
    for i in range(3):
        distortion = dot(take(e.x, state + _MATRIX + 3 * i), change)
        m.residual[i] = field_frd_t[i] - field[i] - e.x[state + _BIAS + i] - distortion
        m.H[i, state + _BIAS + i], m.H[i, state + _LAG] = 1.0, by_lag[i]
        kalman.set_jacobian(m, i, ATTITUDE, cross(column(e.held.c, i), vec(e.field_ned_t)))
        kalman.set_jacobian(m, i, state + _FIELD, column(e.held.c, i))
        kalman.set_jacobian(m, i, state + _MATRIX + 3 * i, sub(vec(own.signal_frd_t), first))


@kernel
def _start(own: Mag, on: Fusion, sets_heading: bool) -> None:
    e, state = on.ekf, resets.use(on.ekf, own.slot)
    if sets_heading:
        compass.take_heading(own.compass, on)
    resets.to_prior(e, state, _STATES)
    # Allow for hard iron of the size that is in evidence, beyond what a wrong tilt explains.
    by_tilt_t = norm(vec(e.field_ned_t)) * math.sqrt(planar_variance(e, ATTITUDE))
    own.started_t, own.misfit_at_start_t = e.t, max(own.compass.misfit_t - by_tilt_t, 0.0)
    for i in range(3 * (e.tuning.variance[own.slot] > 0)):
        resets.reopen(e, state + i, own.misfit_at_start_t)
    put(own.first_frd_t, unrotate(e.c, vec(e.field_ned_t)))
    put(own.signal_frd_t, vec(own.first_frd_t))


@kernel
def _has_left_a_disturbance(own: Mag, on: Fusion, field_frd_t: Vector, offset_t: float) -> bool:
    """Whether the field that it started in was not the Earth's, and the present one is."""
    clean_t = _CLEAN_SHARE * norm(vec(on.ekf.field_ned_t))
    clean = compass.misfit_t(on.ekf, field_frd_t) < min(clean_t, own.misfit_at_start_t / 4)
    own.clean_s = (own.clean_s + on.health[on.first_signal].interval_s) * clean
    changed = on.health[on.first_signal].recovered_t > own.started_t and offset_t > clean_t
    return own.clean_s > _SETTLING_S and changed and not on.heading.confirmed


@kernel
def fuse(own: Mag, on: Fusion, values: Array) -> None:
    e, m, h, strength_t = on.ekf, on.ekf.m, on.heading, norm(vec(on.ekf.field_ned_t))
    if not strength_t > 0:
        return
    field_frd_t, state = compass.body_field_t(own.compass, on, vec(values)), resets.use(e, own.slot)
    started = e.heading == KNOWN and own.started_t >= e.heading_t
    offset_t = scale(take(e.x, state + _BIAS), 1.0 * started)
    if started and _has_left_a_disturbance(own, on, field_frd_t, norm(offset_t)):
        heading.give_up(h, e)
        fusion.remark(on, compass.RETAKEN, True)
        started, offset_t = False, ZERO
    fit = compass.inspect(own.compass, on, sub(field_frd_t, offset_t))
    turn_rad, yaw_sigma_rad = abs(own.compass.disagreement_rad), math.sqrt(e.P[YAW, YAW])
    if fit and not started and not (on.held_s and e.heading_t > e.start_t + 30):
        agrees = turn_rad < compass.LARGEST_DISAGREEMENT_RAD + 3 * yaw_sigma_rad
        takes = e.heading != KNOWN or (h.given and not agrees)
        takes |= not h.confirmed and COARSE_RAD < turn_rad < 3 * yaw_sigma_rad
        if h.given and not agrees:
            on.moved_t = e.t
        if takes or agrees:
            _start(own, on, takes)
            started = True
    if not started:
        # A field of the wrong strength is wrong at any tilt.
        wrong = abs(own.compass.strength_ratio - 1) > compass.STRENGTH_TOLERANCE
        if wrong or (compass.is_level(on) and e.t - max(e.start_t, e.heading_t) > _SETTLING_S):
            gate.refuse(on)
        return

    if gate.is_overdue(on, 0) and own.compass.misfit_t < _CLEAN_SHARE * strength_t:
        resets.reopen(e, YAW, turn_rad / (4 if e.tuning.variance[own.slot] else 1))
    model(own, e, field_frd_t, on.age_s)
    jitter = (_STAMP_JITTER_S * strength_t * norm(vec(e.rate_frd_rad_s))) ** 2 * e.tuning.adaptive
    unsettled = e.t - own.started_t < _SETTLING_S or speed_m_s(e) > 1
    second_order = (strength_t * attitude_variance(e) / 2) ** 2 * unsettled * 0.1
    for i in range(3):
        m.variance[i] = own.compass.variance_t2[i] * gate.noise_ratio(on, 0) + jitter + second_order
    if gate.fuse(on, 0, 3, (state + _BIAS, 3 * (e.tuning.variance[own.slot] > 0))):
        h.aided_t, h.given = e.t, False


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
    (Signal(DIRECTION, 0.25, patience_s=0.4, price=0.7 * PRICE),),
    _configure,
    _PARAMETERS,
    sensor=compass.SENSOR,
    fuse=fuse,
    linearise=lambda own, on: model(own, on.ekf, ZERO, 0.0),
    title="the magnetometer",
    alerts=(
        *compass.ALERTS,
        Alert(
            "mag_reset",
            compass.RETAKEN,
            "the magnetometer was disturbed where it started, as by steel in the ground, so the "
            "heading was taken anew",
        ),
    ),
    refines=_refines,
)
