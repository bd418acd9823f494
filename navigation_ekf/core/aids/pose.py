"""An absolute pose of the body origin in `map`, as from AMCL, NDT, tags, UWB or motion capture.

Its place, height and yaw are three signals, and any may be missing; the IMU knows the tilt better.
A localiser's error lasts, since it leans on the same wheels: most of its sigma is a Gauss-Markov
state. It leaps when it finds itself again, and is followed at once unless fixes say otherwise.

A pose that the user gives goes the same way into the estimate, but yields to the first sensor.
"""

import math

import numpy as np

from navigation_ekf.core.aids import body, gate
from navigation_ekf.core.aids.declaration import (
    INVALID,
    REJECTING,
    USABLE,
    Aid,
    Alert,
    Sensor,
    Signal,
)
from navigation_ekf.core.aids.fusion import DIRECTION, FIXES, FRESH_S, MOTION, VERTICAL, Fusion
from navigation_ekf.core.alignment import heading, search
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import KNOWN, attitude_before, planar_variance, yaw_rad
from navigation_ekf.core.ekf.layout import POSITION, YAW
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    Quaternion,
    add,
    conjugate,
    horizontal,
    product,
    put,
    rotate,
    scale,
    spun,
    sub,
    take,
    twist_rad,
    unit,
    unpacked,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

ANYWHERE = (math.radians(45), 0.0, 0.0)
"""Stands in for a place that is not known. Its gravity is within 0.3 % of any other's."""
_TITLE = "the external pose"
_LASTING_SHARE, _LASTS_S = 0.7, 10.0  # of the stated sigma
_FARTHEST_M = 1e6


class Pose(Struct):
    slot: int  # of the lasting errors: north, east, down and yaw


def _configure(own: Pose, s: Values, priors: Priors) -> None:
    sigma = np.full(4, _LASTING_SHARE * s["adaptive"])
    own.slot = priors.declare("pose_error", sigma, lasts_s=_LASTS_S, calibration=False)


@kernel
def _check(values: Array) -> int:
    placed, pointed = horizontal(vec(values)) < _FARTHEST_M, horizontal(take(values, 3)) < 2
    far = abs(values[2]) >= _FARTHEST_M or horizontal(vec(values)) >= _FARTHEST_M
    return USABLE if (placed or pointed) and not far else INVALID


@kernel
def _miss(on: Fusion, position_m: Vector, age_s: float) -> tuple[Vector, Quaternion]:
    """From the estimate to a place in `map`, in local axes; and the turn from those to `map`."""
    e = on.ekf
    here = earth.to_geodetic(e.anchor, body.place_ned(e, age_s))
    ours, q_map_local = earth.in_map(vec(on.origin), on.map_yaw_rad, here)
    down_m = position_m[2] - ours[2]
    apart = position_m[0] - ours[0], position_m[1] - ours[1], 0.0 if math.isnan(down_m) else down_m
    return spun(apart, conjugate(q_map_local)), q_map_local


@kernel
def _go_to(on: Fusion, position_m: Vector, variance_m2: float, reason: int) -> None:
    e = on.ekf
    if not on.placed:
        here = earth.to_ned(e.anchor, vec(on.origin))
        resets.position(e, sub(here, body.place_ned(e, 0.0)), ZERO, reason)
    keeps_height = on.placed and math.isnan(position_m[2])
    variances = variance_m2, variance_m2, variance_m2 * (not keeps_height)
    # Twice, since far from the origin the Earth has curved away.
    for _ in range(2):
        resets.position(e, _miss(on, position_m, 0.0)[0], variances, reason)
    on.heading.blind_way_m, on.placed = 0j, True
    heading.start_searches(on.heading, e)


@kernel
def _need_origin(on: Fusion) -> None:
    if math.isnan(on.origin[0]):
        put(on.origin, ANYWHERE)


@kernel
def take_given(on: Fusion) -> None:
    """Take a heading, or a pose, that the user has given."""
    e, given, given.t = on.ekf, on.given, math.inf
    if not math.isnan(given.yaw_rad):
        turn_rad = given.yaw_rad - yaw_rad(e)
        heading.set_heading(on.heading, e, turn_rad, given.sigma_rad, resets.GIVEN)
    if not math.isnan(given.position_m[0]):
        _need_origin(on)
        _go_to(on, vec(given.position_m), given.sigma_m**2, resets.GIVEN)
        on.tentative, on.located_t, on.since_pose_m = True, -math.inf, math.inf


@kernel
def _fuse_place(own: Pose, on: Fusion, values: Array, follows: bool) -> None:
    e, m, state, sigma_m = on.ekf, on.ekf.m, resets.use(on.ekf, own.slot), take(values, 6)
    miss = _miss(on, vec(values), on.age_s)[0]
    spread_m = math.sqrt(planar_variance(e, POSITION) + sigma_m[0] ** 2)
    leapt = follows and gate.is_overdue(on, 0) and horizontal(miss) > gate.GATE_SIGMAS * spread_m
    if leapt:
        gate.note_recovery(on, 0, 0.0, 0.0)
    if body.gives_up_place(on, horizontal(miss), sigma_m[0]) or leapt:
        _go_to(on, vec(values), resets.WIDE_POSITION_VARIANCE_M2, resets.TO_POSITION)
        miss = _miss(on, vec(values), on.age_s)[0]
    on.tentative = False
    kalman.begin(e)
    for i in range(3):
        body.place_jacobian(e, i, unit(i), on.age_s)
        m.residual[i], m.H[i, state + i] = miss[i] - sigma_m[i] * e.x[state + i], sigma_m[i]
        m.variance[i] = sigma_m[i] ** 2 * gate.noise_ratio(on, i // 2)
    if math.isnan(values[2]):
        m.residual[2] = math.nan
    place, variance = add(body.place_ned(e, on.age_s), miss), m.variance[0] + m.variance[1]
    if gate.fuse(on, 0, 2, (POSITION, 3)) & 1:
        on.located_t, on.since_pose_m = e.t, 0j
        if follows:
            on.heading.wander_psd = sigma_m[0] ** 2 * e.tuning.walk_psd[own.slot]
            offset = rotate(e.c, scale(body.imu_offset_frd(e), -1.0))
            sample = place[0], place[1], variance
            heading.observe(on.heading, e, on.span, search.PLACE, sample, offset, on.age_s)


@kernel
def _fuse_yaw(own: Pose, on: Fusion, values: Array, follows: bool) -> None:
    e, m, h, state = on.ekf, on.ekf.m, on.heading, resets.use(on.ekf, own.slot) + 3
    ours = attitude_before(e, on.age_s)
    ours = product(_miss(on, ZERO, 0.0)[1], ours)
    miss_rad, sigma_rad = twist_rad(product(unpacked(take(values, 3)), conjugate(ours))), values[11]
    if sigma_rad > heading.ROUGH_SIGMA_RAD or on.noise.gyro_suspect:
        return
    far = miss_rad**2 > gate.GATE_SIGMAS**2 * (e.P[YAW, YAW] + sigma_rad**2)
    if e.heading != KNOWN or (far and (h.given or (follows and gate.is_overdue(on, 2)))):
        if h.given:
            on.moved_t = e.t
        elif e.heading == KNOWN:
            gate.note_recovery(on, 2, 0.0, 0.0)
        heading.set_heading(h, e, miss_rad, heading.ROUGH_SIGMA_RAD, resets.TO_HEADING)
        miss_rad = 0.0
    kalman.begin(e)
    m.residual[0] = wrap(miss_rad - sigma_rad * e.x[state])
    m.H[0, YAW] = 1.0
    m.H[0, state] = sigma_rad
    m.variance[0] = sigma_rad**2 * gate.noise_ratio(on, 2)
    if gate.fuse(on, 2, 3, (YAW, 1)):
        h.aided_t, h.given = e.t, False


@kernel
def fuse(own: Pose, on: Fusion, values: Array) -> None:
    e, placed = on.ekf, not math.isnan(values[0] + values[1])
    follows = e.t - on.health[FIXES].fused_t > FRESH_S
    _need_origin(on)
    if not math.isnan(values[3] + values[4] + values[5]) and e.heading != KNOWN and on.placed:
        _fuse_yaw(own, on, values, follows)
    if placed:
        heading.meet_receiver(on.heading, e)
        _fuse_place(own, on, values, follows)
    done = on.health[on.first_signal + 2].t >= e.t
    if on.placed and not (done or math.isnan(values[3] + values[4] + values[5])):
        _fuse_yaw(own, on, values, follows)


# fmt: off
_PARAMETERS = (
    P("pose.position_sigma", "number", 0.1, "m",
      "For external poses that come without a sigma.", 1e-4, 100),
    P("pose.yaw_sigma", "number", 0.05, "rad", "Likewise.", 1e-4, 0.5),
    P("map_yaw", "number", 0.0, "rad",
      "The direction of `map`'s x axis, anticlockwise from east, for a map that is not aligned "
      "with it.", -7, 7),
)
# fmt: on

AID = Aid(
    "pose",
    Pose,
    (
        Signal(MOTION, 0.05, patience_s=0.4),
        Signal(VERTICAL, 0.05, patience_s=0.4),
        Signal(DIRECTION, 0.05, patience_s=0.4),
    ),
    _configure,
    _PARAMETERS,
    sensor=Sensor(
        Kind.POSE,
        _check,
        lambda s: [s["pose.position_sigma"]] * 3 + [s["pose.yaw_sigma"]] * 3,
        batch_s=-0.09,
        starts=True,
    ),
    fuse=fuse,
    title=_TITLE,
    alerts=(
        Alert(
            "pose_rejected",
            REJECTING,
            f"{_TITLE} does not fit the other sensors; check that its `map` has this origin and "
            "map_yaw",
        ),
    ),
)
