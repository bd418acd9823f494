"""Whether the motion can show the receiver's delays.

A delay shows as the acceleration times that delay. But the accelerometers' noise is both in that
Jacobian and in the residual, so it passes for a delay of about q / a², with q its density and a the
acceleration. Only vibration that outlasts averaging does that: the rumble.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import Estimate
from navigation_ekf.core.ekf.layout import DELAY
from navigation_ekf.core.ekf.noise import Noise
from navigation_ekf.core.geometry.algebra import norm, planar, take, vec
from navigation_ekf.core.structs import Struct

_BLOCK_S = 0.09  # longer than a motor's period, shorter than a manoeuvre
_MEMORY_S = 2.0
_LEAST_M_S2 = 0.3  # at a steadier speed, only errors of the tilt tell of a delay
_FALSE_DELAY_FACTOR = 2.0  # the tilt takes up much of an acceleration


class Rumble(Struct):
    # Of the forward and right accelerometers together, at the end of the last block.
    t: float = -math.inf
    integral_m_s: complex
    mean_m_s2: complex
    step_m_s2: complex
    psd: float


@kernel
def follow(rumble: Rumble, e: Estimate, noise: Noise) -> None:
    """Measure it as `noise` does vibration, but in the means of blocks of samples."""
    span_s = e.t - max(rumble.t, e.start_t)
    if span_s < _BLOCK_S:
        return
    integral = planar(take(e.imu_integral, 3))
    mean = (integral - rumble.integral_m_s) * (1 / span_s)
    bend = mean - rumble.mean_m_s2 - rumble.step_m_s2
    psd = (bend.real**2 + bend.imag**2) * span_s / 6
    rumble.psd += min(span_s / _MEMORY_S, 1.0) * (psd - rumble.psd)
    # What is beyond the vibration is motion.
    rumble.psd = min(rumble.psd, noise.vibration_psd[3] + noise.vibration_psd[4])
    rumble.step_m_s2 = mean - rumble.mean_m_s2
    rumble.t, rumble.integral_m_s, rumble.mean_m_s2 = e.t, integral, mean


@kernel
def shows_delay(rumble: Rumble, e: Estimate, noise: Noise) -> bool:
    """Whether the false delay is less than what is still unknown of the true one."""
    # Right after a manoeuvre, the Jacobian is all error.
    a_m_s2 = min(noise.excitation_m_s2, norm(vec(e.slow_acceleration_ned_m_s2)))
    sigma_s = math.sqrt(max(e.P[DELAY, DELAY], 0.0))
    return a_m_s2 >= _LEAST_M_S2 and _FALSE_DELAY_FACTOR * rumble.psd <= sigma_s * a_m_s2**2
