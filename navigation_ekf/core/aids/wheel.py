"""Wheel odometry: y = (1 + s) times the forward speed of the body origin.

Slipping wheels are rejected. If they stay rejected for ten seconds while fixes vouch for the
filter, the scale s is learned anew.
"""

from navigation_ekf.core.aids import body_velocity, contract
from navigation_ekf.core.aids.contract import POSITION_AID, WHEEL_AID
from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import WHEEL_SCALE
from navigation_ekf.core.geometry.algebra import unrotate, vec

TIMEOUT_S = 10.0
_LARGEST_SCALE_ERROR = 0.5


@kernel
def model(f: Record, speed_m_s: float, age_s: float) -> None:
    m, gain = f.measurement, 1 + f.x[WHEEL_SCALE]
    kalman.begin(m, 1)
    forward = body_velocity.over_ground_frd(f, vec(f.rate_frd_rad_s))[0]
    forward -= unrotate(f.c, vec(f.acceleration_ned_m_s2))[0] * age_s
    m.residual[0] = speed_m_s - gain * forward
    body_velocity.over_ground_jacobian(f, 0, (gain, 0.0, 0.0))
    m.H[0, WHEEL_SCALE] = forward


@kernel
def fuse(f: Record, speed_m_s: float, sigma_m_s: float, age_s: float) -> None:
    m = f.measurement
    aid = contract.arrive(f, WHEEL_AID)
    if not f.heading_known:
        return
    model(f, speed_m_s, age_s)
    m.variance[0] = sigma_m_s * sigma_m_s * aid.noise_ratio
    vouched = contract.fused_within(f, POSITION_AID, 1.5)
    like_scale = abs(m.residual[0]) < _LARGEST_SCALE_ERROR * abs(m.H[0, WHEEL_SCALE])
    if aid.rejected_s >= TIMEOUT_S and vouched and like_scale:
        kalman.forget(f, WHEEL_SCALE, (_LARGEST_SCALE_ERROR / 2) ** 2)
        aid.resets += 1
        aid.last_reset_size, aid.rejected_s = abs(m.residual[0]), 0.0
    contract.gate_and_update(f, WHEEL_AID, age_s)
    if vouched:
        contract.fit_noise(f, aid, 10.0, 1.0, 100.0)
