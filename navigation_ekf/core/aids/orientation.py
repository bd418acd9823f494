"""The yaw of the IMU's own filter: y = ψ + b.

As a hint it only replaces the arbitrary yaw while the heading is unknown. Where the user vouches
for it, it gives the heading; once motion has overruled that, a lasting miss reopens its offset b.
"""

import math

from transforms3d.quaternions import mat2quat

from navigation_ekf.core.aids import fusion, gate
from navigation_ekf.core.aids.declaration import INVALID, OWN, USABLE, Aid, Alert, Sensor, Signal
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.alignment import heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman, resets
from navigation_ekf.core.ekf.estimate import COARSE_RAD, KNOWN, attitude_before
from navigation_ekf.core.ekf.layout import YAW
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.geometry.algebra import (
    conjugate,
    from_euler,
    norm,
    product,
    twist_rad,
    vec,
    wrap,
)
from navigation_ekf.core.geometry.frames import c_frd_from_urdf
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct, floats

_USES = ("hint", "enu", "magnetic", "unused")
_HINT, _ENU, _MAGNETIC = range(3)
_SIGMA_RAD = 0.02
_OFFSET_SIGMA_RAD, _OFFSET_WALK_RAD = 0.15, 0.003  # the walk per √s
_NOTABLE_RAD = 0.3
_ASKEW = OWN


class Orientation(Struct):
    slot: int
    use: int
    q_imu_body: Array = floats(4)
    offset_rad: float
    hinted: bool


def _configure(own: Orientation, s: Values, priors: Priors) -> None:
    own.slot = priors.declare(
        "orientation", _OFFSET_SIGMA_RAD, walk=_OFFSET_WALK_RAD, calibration=False
    )
    own.use = _USES.index(s["imu.orientation"])
    own.q_imu_body[:] = mat2quat(c_frd_from_urdf(s["imu.rotation"]).T)


@kernel
def _check(values: Array) -> int:
    return USABLE if norm(vec(values)) < 4 * math.pi else INVALID


@kernel
def fuse(own: Orientation, on: Fusion, values: Array) -> None:
    e, h, m, q = on.ekf, on.heading, on.ekf.m, own.q_imu_body
    theirs = product(from_euler(values[0], values[1], values[2]), (q[0], q[1], q[2], q[3]))
    ours = attitude_before(e, on.age_s)
    miss_rad = twist_rad(product(theirs, conjugate(ours)))
    if own.use == _HINT:
        # Its yaw counts from wherever it was switched on, so it is as good as a guess gets.
        if e.heading != KNOWN and not (own.hinted or h.guessed):
            heading.guess(h, e, miss_rad)
        own.hinted = True
        return
    if own.use == _MAGNETIC:
        if not norm(vec(e.field_ned_t)) > 0:
            return
        miss_rad += math.atan2(e.field_ned_t[1], e.field_ned_t[0])
    state = resets.use(e, own.slot)
    miss_rad = wrap(miss_rad - e.x[state])
    if e.heading != KNOWN and not on.noise.gyro_suspect:
        heading.set_heading(h, e, miss_rad, math.pi, resets.TO_HEADING)
        miss_rad = 0.0
    elif h.confirmed or h.overruled or (fusion.is_located(on) and heading.is_aided(h, e.t)):
        # The heading is known by now, and its yaw is from the same gyros as ours.
        own.offset_rad += (wrap(miss_rad + e.x[state]) - own.offset_rad) / 4
        fusion.remark(on, _ASKEW, abs(own.offset_rad) > _NOTABLE_RAD)
        if e.P[YAW, YAW] < COARSE_RAD**2 or abs(own.offset_rad) > _NOTABLE_RAD:
            return
    kalman.begin(e)
    m.residual[0], m.H[0, YAW], m.H[0, state] = miss_rad, 1.0, 1.0
    m.variance[0] = _SIGMA_RAD**2 * gate.noise_ratio(on, 0)
    gate.fuse(on, 0, 3, (state, 1))


def _words(own: Orientation) -> str:
    return (
        f"the IMU's own orientation is {abs(math.degrees(own.offset_rad)):.0f}° from the heading "
        "that the motion shows, and is not used; check it, or set imu.orientation: hint"
    )


_USE = P(
    "imu.orientation",
    "text",
    "hint",
    "",
    "What the yaw in the IMU's messages is worth. `hint` replaces the arbitrary yaw while the "
    "heading is unknown. `enu` and `magnetic` give the heading, until motion shows their offset.",
    choices=_USES,
)
AID = Aid(
    "orientation",
    Orientation,
    (Signal(0, 1.0, lasts_s=2.0, repeats=True),),
    _configure,
    (_USE,),
    selectable=False,
    sensor=Sensor(Kind.ORIENTATION, _check, batch_s=-0.5),
    fuse=fuse,
    title="the IMU's orientation",
    alerts=(Alert("orientation_rejected", _ASKEW, _words),),
)
