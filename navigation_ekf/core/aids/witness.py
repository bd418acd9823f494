"""How a sensor of motion gives evidence, which `monitor.jury` weighs.

A gate judges against a state that a lying sensor has already pulled. But the difference between
two sensors' mean residuals does not depend on the state. So each keeps such means, of velocity in
NED, whether its samples are fused or not.
"""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import WINDOWS, WINDOWS_S, Fusion, Tally, Testimony
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.kalman import Measurement
from navigation_ekf.core.ekf.layout import VELOCITY
from navigation_ekf.core.geometry.algebra import dot, norm, scale, take
from navigation_ekf.core.samples import Vector

SILENT_S = 2.5
_LASTS_S = 8.0  # a sensor's own error
_LASTING_SIGMAS, _WHITE_SIGMAS, _STATE_SIGMAS = 1.6, 2.0, 3.0


@kernel
def is_present(says: Testimony, t: float) -> bool:
    return t - says.t < SILENT_S


@kernel
def fade(says: Testimony, t: float) -> None:
    """Bring the means up to now, and set a new sample's weight in each. A silence clears them."""
    interval_s, says.t = t - says.t, t
    present = interval_s < SILENT_S
    says.interval_s = min(interval_s, SILENT_S)
    for window in range(WINDOWS):
        keep = present / (1 + interval_s / WINDOWS_S[window])
        says.weight[window] = present - keep
        for i in range(3):
            says.miss_m_s[window, i] *= keep
            for j in range(3):
                says.seen[window, i, j] *= keep
        for part in range(2):
            says.tolerance_m_s[window, part] *= keep


@kernel
def add_row(says: Testimony, axis_ned: Vector, miss_m_s: float) -> None:
    for window in range(WINDOWS):
        for i in range(3):
            says.miss_m_s[window, i] += says.weight[window] * axis_ned[i] * miss_m_s
            for j in range(3):
                says.seen[window, i, j] += says.weight[window] * axis_ned[i] * axis_ned[j]


@kernel
def testify(aid: Tally, ekf: Ekf, sigma_m_s: Vector, predicted: bool) -> None:
    """Take in the rows of a measurement of velocity. After `kalman.predict`, the tolerance allows
    for the other states in its model, such as a scale."""
    says, m = aid.says, ekf.m
    sigma, by_states = 0j, 0j
    fade(says, ekf.t)
    for i in range(m.rows):
        h = take(m.H[i], VELOCITY)
        if norm(h) > 0:
            axis = scale(h, 1 / norm(h))
            add_row(says, axis, m.residual[i] / norm(h))
            variance = m.S[i, i] - m.variance[i] - 2 * dot(h, take(m.HP[i], VELOCITY))
            for j in range(3):
                variance += h[j] * dot(h, take(ekf.P[VELOCITY + j], VELOCITY))
            # Horizontal in the real part, vertical in the imaginary.
            shares = complex(1 - axis[2] ** 2, axis[2] ** 2)
            sigma, by_states = (
                sigma + shares * sigma_m_s[i] ** 2,
                by_states + shares * abs(variance) * predicted,
            )
    for window in range(WINDOWS):
        lasting = _LASTING_SIGMAS * math.sqrt(_LASTS_S / (_LASTS_S + WINDOWS_S[window]))
        sigmas = lasting + _WHITE_SIGMAS * math.sqrt(aid.interval_s / WINDOWS_S[window])
        square = sigmas**2 * sigma + _STATE_SIGMAS**2 * by_states
        says.tolerance_m_s[window, 0] += says.weight[window] * math.sqrt(square.real)
        says.tolerance_m_s[window, 1] += says.weight[window] * math.sqrt(square.imag)


@kernel
def admit(aid: Tally, m: Measurement, part: int, first: int, stop: int, width: float) -> bool:
    """Gate the rows of a part, and leave them out also while the sensor is set aside."""
    inside = contract.test(aid, m, first, stop, width) <= 1
    aid.says.gated_s[part] = 0.0 if inside else aid.says.gated_s[part] + aid.interval_s
    if contract.is_set_aside(aid, part):
        kalman.leave_out(m, first, stop)
        return False
    return inside


@kernel
def fuse_in_body_axes(aid: Tally, on: Fusion, sigma_m_s: Vector, age_s: float) -> bool:
    """The whole step for a sensor whose rows stand or fall together."""
    ekf = on.ekf
    kalman.predict(ekf.P, ekf.m)
    testify(aid, ekf, sigma_m_s, True)
    accepted = admit(aid, ekf.m, 0, 0, ekf.m.rows, 1.0) and not contract.is_set_aside(aid, 1)
    if accepted:
        contract.update(on)
    contract.conclude(aid, ekf.t, contract.FUSED if accepted else contract.REJECTED, age_s)
    return accepted
