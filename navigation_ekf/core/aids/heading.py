"""The direction between two GNSS antennas: y = atan2(east, north) of C times the baseline.

It sets the heading at once. After five seconds of rejection the heading is reset to it, unless
motion has confirmed the filter's own.
"""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import HEADING_AID
from navigation_ekf.core.alignment import heading as alignment
from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.ekf.layout import ATTITUDE
from navigation_ekf.core.geometry.algebra import horizontal, rotate, scale, turned, vec, wrap

TIMEOUT_S = 5.0
_LEAST_HORIZONTAL = 0.3


@kernel
def model(f: Record, heading_rad: float, age_s: float) -> None:
    m = f.measurement
    kalman.begin(m, 1)
    then = turned(vec(f.config.baseline_frd), scale(vec(f.rate_frd_rad_s), -age_s))
    north, east, down = rotate(f.c, then)
    m.residual[0] = wrap(heading_rad - math.atan2(east, north))
    slope = down / (north * north + east * east)
    kalman.set_jacobian(m, 0, ATTITUDE, (-north * slope, -east * slope, 1.0))


@kernel
def fuse(f: Record, heading_rad: float, sigma_rad: float, age_s: float) -> None:
    aid = contract.arrive(f, HEADING_AID)
    if f.gyro_suspect or horizontal(rotate(f.c, vec(f.config.baseline_frd))) < _LEAST_HORIZONTAL:
        return
    model(f, heading_rad, age_s)
    miss_rad = f.measurement.residual[0]
    overdue = aid.rejected_s >= TIMEOUT_S and not f.heading_confirmed
    if overdue or not f.heading_known:
        aid.resets += f.heading_known
        aid.last_reset_size, aid.rejected_s = abs(miss_rad) * f.heading_known, 0.0
        alignment.set_heading(f, miss_rad, 0.6)
        model(f, heading_rad, age_s)
    f.measurement.variance[0] = sigma_rad * sigma_rad * aid.noise_ratio
    if contract.gate_and_update(f, HEADING_AID, age_s):
        contract.fit_noise(f, aid, 10.0, 1.0, 100.0)
