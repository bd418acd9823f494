"""The direction between two GNSS antennas: y = atan2(east, north) of C times the baseline.

It sets the heading at once. The baseline's yaw and pitch and the sample's age are refined. A
lasting miss reopens the heading or, once motion has overruled the antennas, the baseline's yaw.
"""

import math

import numpy as np

from navigation_ekf.core.aids import fusion, gate
from navigation_ekf.core.aids.declaration import (
    OWN,
    REJECTING,
    Aid,
    Alert,
    Refinement,
    Sensor,
    Signal,
    check_number,
    stopped,
)
from navigation_ekf.core.aids.fusion import DIRECTION, Fusion
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import KNOWN, Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, YAW
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import (
    cross,
    dot,
    horizontal,
    rotate,
    scale,
    turned,
    unrotate,
    vec,
    wrap,
)
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

_TITLE = "the dual-antenna heading"
_LEAST_HORIZONTAL = 0.3
_YAW_SIGMA_RAD, _PITCH_SIGMA_RAD, _DELAY_SIGMA_S = 0.003, 0.1, 0.05
_CROOKED_RAD = 0.05
_CROOKED = OWN


class Antennas(Struct):
    slot: int  # of the baseline's yaw and pitch, then the delay
    yaw_rad: float
    pitch_rad: float
    overruled: int


def _configure(own: Antennas, s: Values, priors: Priors) -> None:
    own.yaw_rad, own.pitch_rad = -s["heading.baseline_yaw"], s["heading.baseline_pitch"]
    sigmas = np.multiply((_YAW_SIGMA_RAD, _PITCH_SIGMA_RAD, _DELAY_SIGMA_S), s["adaptive"])
    own.slot = priors.declare("antennas", sigmas, calibration=(False, True, True))


@kernel
def _baseline_frd(own: Antennas, e: Ekf) -> Vector:
    state = resets.use(e, own.slot)
    yaw, pitch = own.yaw_rad + e.x[state], own.pitch_rad + e.x[state + 1]
    return math.cos(yaw) * math.cos(pitch), math.sin(yaw) * math.cos(pitch), -math.sin(pitch)


@kernel
def model(own: Antennas, e: Ekf, heading_rad: float, age_s: float) -> None:
    m, baseline, state = e.m, _baseline_frd(own, e), resets.use(e, own.slot)
    kalman.begin(e)
    back = scale(vec(e.rate_frd_rad_s), -age_s - e.x[state + 2])
    north, east, down = rotate(e.c, turned(baseline, back))
    m.residual[0] = wrap(heading_rad - math.atan2(east, north))
    slope = down / (north * north + east * east)
    by_turn = -north * slope, -east * slope, 1.0
    kalman.set_jacobian(m, 0, ATTITUDE, by_turn)
    # Its own errors are turns too: about the body's down, across the baseline, and at the rate.
    in_body = unrotate(e.held.c, by_turn)
    across = cross((0.0, 0.0, 1 / horizontal(baseline)), baseline)
    by_own = in_body[2], dot(in_body, across), -dot(in_body, vec(e.held.rate_frd_rad_s))
    kalman.set_jacobian(m, 0, state, by_own)


@kernel
def fuse(own: Antennas, on: Fusion, values: Array) -> None:
    e, h, heading_rad, sigma_rad = on.ekf, on.heading, values[0], values[1]
    # A wide sigma is how drivers say that the baseline is not solved.
    if sigma_rad > heading.ROUGH_SIGMA_RAD or on.noise.gyro_suspect:
        return
    if horizontal(rotate(e.c, _baseline_frd(own, e))) < _LEAST_HORIZONTAL:
        return
    model(own, e, heading_rad, on.age_s)
    miss_rad, state = e.m.residual[0], resets.use(e, own.slot)
    if h.overruled > own.overruled:
        own.overruled = h.overruled
        resets.reopen(e, state, heading.ROUGH_SIGMA_RAD + abs(miss_rad))
    sets = e.heading != KNOWN or h.given
    overdue = gate.is_overdue(on, 0) and not h.overruled and abs(miss_rad) > heading.ROUGH_SIGMA_RAD
    if (sets and not (on.health[on.first_signal].stale or fusion.is_excluded(on, 0))) or overdue:
        if overdue:
            gate.note_recovery(on, 0, abs(miss_rad), 1.0)
        elif h.given and miss_rad**2 > gate.GATE_SIGMAS**2 * (e.P[YAW, YAW] + sigma_rad**2):
            on.moved_t = e.t
        heading.set_heading(h, e, miss_rad, heading.ROUGH_SIGMA_RAD, resets.TO_HEADING)
        model(own, e, heading_rad, on.age_s)
    elif e.heading != KNOWN:
        return
    e.m.variance[0] = sigma_rad * sigma_rad * gate.noise_ratio(on, 0)
    if gate.fuse(on, 0, 3, (state if h.overruled else YAW, 1)):
        h.aided_t = e.t
    fusion.remark(on, _CROOKED, abs(e.x[state]) > _CROOKED_RAD)


def _refines(_: Antennas, s: Values) -> list[Refinement]:
    rows = {"baseline_yaw": (-1, 0, 0), "baseline_pitch": (0, 1, 0), "delay": (0, 0, 1)}
    return [
        Refinement(f"heading.{n}", "antennas", s[f"heading.{n}"], [row]) for n, row in rows.items()
    ]


_MISFIT = f"{_TITLE} does not fit; check heading.baseline_yaw and heading.convention"
# fmt: off
_PARAMETERS = (
    P("heading.sigma", "number", 0.01, "rad",
      "For dual-antenna headings that come without a sigma.", 1e-5, 1),
    P("heading.baseline_yaw", "number", 0.0, "rad",
      "Direction from the first to the second antenna in `base_link`, anticlockwise from "
      "forward. The filter refines it.", -7, 7),
    P("heading.baseline_pitch", "number", 0.0, "rad",
      "Slope of that baseline, positive where the second antenna is higher. The filter refines it.",
      -1.2, 1.2),
    P("heading.delay", "number", 0.0, "s",
      "How much older a heading is than its stamp. The filter refines it.", -1, 1),
)
# fmt: on

AID = Aid(
    "heading",
    Antennas,
    (Signal(DIRECTION),),
    _configure,
    _PARAMETERS,
    sensor=Sensor(
        Kind.HEADING, check_number, lambda s: [s["heading.sigma"]], delay="heading.delay"
    ),
    fuse=fuse,
    linearise=lambda own, on: model(own, on.ekf, 0.0, 0.0),
    title=_TITLE,
    alerts=(
        stopped("heading", _TITLE),
        Alert("heading_rejected", REJECTING, _MISFIT),
        Alert("heading_rejected", _CROOKED, _MISFIT),
    ),
    refines=_refines,
)
