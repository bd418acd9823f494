"""The direction between two GNSS antennas: y = atan2(east, north) of C times the baseline.

It sets the heading at once. After five seconds of rejection the heading is reset to it, unless
motion has confirmed the filter's own.
"""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.aids.declaration import (
    REJECTING,
    STOPPED,
    Aid,
    Alert,
    Sensor,
    check_number,
)
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE
from navigation_ekf.core.ekf.tuning import Priors
from navigation_ekf.core.geometry.algebra import horizontal, rotate, scale, turned, vec, wrap
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

TIMEOUT_S = 5.0
_LEAST_HORIZONTAL = 0.3
_ROUGH_SIGMA_RAD = 0.6  # of a heading that is taken, before the update refines it
_NOISE_FIT_S, _NOISIEST = 10.0, 100.0
_LASTS_S = 2.0


class Antennas(Struct):
    baseline_frd: Array = floats(3)


def _configure(own: Antennas, s: Values, _: Priors) -> None:
    yaw_rad = s["heading.baseline_yaw"]
    own.baseline_frd[:] = math.cos(yaw_rad), -math.sin(yaw_rad), 0.0


@kernel
def model(own: Antennas, ekf: Ekf, heading_rad: float, age_s: float) -> None:
    m = ekf.m
    kalman.begin(m, 1)
    then = turned(vec(own.baseline_frd), scale(vec(ekf.rate_frd_rad_s), -age_s))
    north, east, down = rotate(ekf.c, then)
    m.residual[0] = wrap(heading_rad - math.atan2(east, north))
    slope = down / (north * north + east * east)
    kalman.set_jacobian(m, 0, ATTITUDE, (-north * slope, -east * slope, 1.0))


@kernel
def fuse(own: Antennas, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf, heading_rad, sigma_rad = on.ekf, values[0], values[1]
    if sigma_rad > _ROUGH_SIGMA_RAD:
        return  # how drivers say that the baseline is not solved
    contract.arrive(aid, ekf.t)
    if ekf.gyro_suspect or horizontal(rotate(ekf.c, vec(own.baseline_frd))) < _LEAST_HORIZONTAL:
        return
    model(own, ekf, heading_rad, age_s)
    miss_rad = ekf.m.residual[0]
    overdue = aid.rejected_s >= TIMEOUT_S and not on.heading.confirmed
    if (overdue or not ekf.heading_known) and not aid.frozen_s:
        if ekf.heading_known:
            contract.count_reset(aid, abs(miss_rad))
        aid.rejected_s = 0.0
        heading.set_heading(on.heading, ekf, miss_rad, _ROUGH_SIGMA_RAD)
        model(own, ekf, heading_rad, age_s)
    elif not ekf.heading_known:
        return
    ekf.m.variance[0] = sigma_rad * sigma_rad * aid.noise_ratio
    if contract.gate_and_update(aid, on, age_s):
        contract.fit_noise(aid, ekf, _NOISE_FIT_S, 1.0, _NOISIEST)
        heading.note_aid(on.heading, ekf.t + _LASTS_S)


# fmt: off
_PARAMETERS = (
    P("heading.sigma", "number", 0.01, "rad",
      "For dual-antenna headings that come without a sigma.", 1e-5, 1),
    P("heading.baseline_yaw", "number", 0.0, "rad",
      "Direction from the first to the second antenna in `base_link`, anticlockwise from "
      "forward.", -7, 7),
)
# fmt: on

AID = Aid(
    "heading",
    Antennas,
    _configure,
    _PARAMETERS,
    sensor=Sensor(Kind.HEADING, check_number, lambda s: [s["heading.sigma"]]),
    fuse=fuse,
    linearise=lambda own, ekf: model(own, ekf, 0.0, 0.0),
    rejecting_after_s=3.0,
    title="the dual-antenna heading",
    alerts=(
        Alert("heading_stopped", STOPPED, "the dual-antenna heading has stopped"),
        Alert(
            "heading_rejected",
            REJECTING,
            "the dual-antenna heading does not fit; check heading.baseline_yaw and "
            "heading.convention",
        ),
    ),
)
