"""Wheel odometry: y = (1 + s) times the forward speed of the body origin.

Wheels that slip, or stand while the vehicle is carried, are set aside by `monitor.jury`. If they
have never fitted for ten seconds on end, and a scale would explain it, s is learned anew.
"""

import math

from navigation_ekf.core.aids import contract, motion, witness
from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.aids.declaration import (
    REJECTING,
    STOPPED,
    Aid,
    Alert,
    Refinement,
    Sensor,
    check_number,
)
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.estimate import forget, planar_variance
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import ATTITUDE, GYRO_BIAS, VELOCITY
from navigation_ekf.core.ekf.tuning import SETTLED, Priors
from navigation_ekf.core.geometry.algebra import ZERO, cross, scale, take, unrotate, vec
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter as P
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.structs import Struct

TIMEOUT_S = 10.0
_LARGEST_SCALE_ERROR = 0.5
_SCALE_SIGMA, _SCALE_WALK = 0.05, 1e-4  # the walk per √s
_NOISE_FIT_S, _NOISIEST = 10.0, 100.0
_CLEAR_SIGMAS = 3.0


class Wheel(Struct):
    scale: int  # its states
    delay: int


def _configure(own: Wheel, _: Values, priors: Priors) -> None:
    own.scale = priors.declare("wheel_scale", _SCALE_SIGMA, walk=_SCALE_WALK, bounded=True)
    own.delay = priors.declare("wheel_delay", motion.DELAY_SIGMA_S, learns_when=SETTLED)


@kernel
def model(own: Wheel, ekf: Ekf, speed_m_s: float, age_s: float) -> None:
    m, gain = ekf.m, 1 + ekf.x[own.scale]
    kalman.begin(m, 1)
    rate, lag_s = vec(ekf.rate_frd_rad_s), age_s + ekf.x[own.delay]
    velocity = unrotate(ekf.c, take(ekf.x, VELOCITY))
    change = unrotate(ekf.c, vec(ekf.acceleration_ned_m_s2))[0] - cross(rate, velocity)[0]
    forward = motion.over_ground_frd(ekf, rate)[0] - change * lag_s
    m.residual[0] = speed_m_s - gain * forward
    motion.over_ground_jacobian(ekf, 0, (gain, -gain * lag_s * rate[2], gain * lag_s * rate[1]))
    # The attitude shows only in motion across the nose. Noise there would seem to give the heading.
    across_m2_s2 = velocity[1] ** 2 + velocity[2] ** 2
    noise_m2_s2 = _CLEAR_SIGMAS**2 * planar_variance(ekf, VELOCITY)
    share = 1 - noise_m2_s2 / across_m2_s2 if across_m2_s2 > noise_m2_s2 else 0.0
    kalman.set_jacobian(m, 0, ATTITUDE, scale(take(m.H[0], ATTITUDE), share))
    m.H[0, GYRO_BIAS + 1] -= gain * lag_s * velocity[2]
    m.H[0, GYRO_BIAS + 2] += gain * lag_s * velocity[1]
    m.H[0, own.scale] = forward
    m.H[0, own.delay] = -gain * motion.speeding_up_frd(ekf)[0]


@kernel
def fuse(own: Wheel, aid: Tally, on: Fusion, values: Array, age_s: float) -> None:
    ekf, m, speed_m_s, sigma_m_s = on.ekf, on.ekf.m, values[0], values[1]
    contract.arrive(aid, ekf.t)
    if not motion.report(aid, on, (speed_m_s / (1 + ekf.x[own.scale]), 0.0, 0.0), ZERO):
        return
    model(own, ekf, speed_m_s, age_s)
    m.variance[0] = sigma_m_s * sigma_m_s * aid.noise_ratio
    vouched = contract.has_fixes(on)
    like_scale = abs(m.residual[0]) < _LARGEST_SCALE_ERROR * abs(m.H[0, own.scale])
    if aid.rejected_s >= TIMEOUT_S and vouched and like_scale and not aid.says.proven[0]:
        forget(ekf, own.scale, (_LARGEST_SCALE_ERROR / 2) ** 2)
        contract.count_reset(aid, abs(m.residual[0]))
    if witness.fuse_in_body_axes(aid, on, (math.sqrt(m.variance[0]), 0.0, 0.0), age_s):
        on.rolling_t = ekf.t
        if vouched:
            contract.fit_noise(aid, ekf, _NOISE_FIT_S, 1.0, _NOISIEST)


# fmt: off
_PARAMETERS = (
    P("wheel.sigma", "number", 0.05, "m/s",
      "For wheel speeds that come without a sigma.", 1e-4, 10),
)
# fmt: on

AID = Aid(
    "wheel",
    Wheel,
    _configure,
    _PARAMETERS,
    sensor=Sensor(
        Kind.WHEEL, check_number, lambda s: [s["wheel.sigma"]], averaged=True, needs_no_sky=True
    ),
    fuse=fuse,
    linearise=lambda own, ekf: model(own, ekf, 0.0, 0.0),
    rejecting_after_s=5.0,
    outvotes_imu_after_s=TIMEOUT_S,
    title="wheel odometry",
    alerts=(
        Alert("wheel_stopped", STOPPED, "wheel odometry has stopped"),
        Alert(
            "wheel_rejected",
            REJECTING,
            "wheel odometry does not fit the motion; the wheels slip, or its sign or "
            "imu.rotation is wrong",
        ),
    ),
    refines=lambda *_: [Refinement("wheel.scale", "wheel_scale", 1.0, [[1.0]])],
)
