"""What an emulated receiver computes: single, float, fixed or no solution, and its logs."""

import math
from typing import NamedTuple

import numpy as np
import pymap3d

from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.devices.novatel import logs
from navigation_ekf.devices.novatel.codes import DATUM, SOLUTION_STATUS, SOLUTION_TYPE
from navigation_ekf.devices.novatel.solutions import c_enu_ecef
from navigation_ekf.sim.emulators.corrections import Correction

UNDULATION_M = -17.25
VELOCITY_LATENCY_S = 0.05
VELOCITY_SIGMA_M_S = 0.03
HEADING_SIGMA_RAD = 0.005
SIGMAS_ENU_M = {
    "SINGLE": (1.2, 1.2, 2.5),
    "NARROW_FLOAT": (0.25, 0.25, 0.4),
    "NARROW_INT": (0.015, 0.015, 0.025),
    "FIXEDPOS": (0.0, 0.0, 0.0),
    "INS_PSRSP": (0.5, 0.5, 0.8),
}
# Far shorter than a real receiver's, to keep demonstrations and tests short.
TIME_TO_FIX_S = 1.5
CORRECTION_TIMEOUT_S = 5.0
_INTEGRITY_LIMIT_M = 35.0


class Epoch(NamedTuple):
    """The simulator's antenna at one time. Position is exact; velocity and heading have noise."""

    t: float
    ecef_m: Array
    velocity_enu_m_s: Array
    heading_rad: float | None = None


class Solution(NamedTuple):
    """The receiver's answer for an epoch."""

    epoch: Epoch
    type: str
    ecef_m: Array
    correction_age_s: float
    satellites: int
    status: str = "SOL_COMPUTED"

    def body(self, log: str, undulation_m: float) -> logs.Body:
        """The body of a position, velocity or heading log."""
        solved = self.type != "NONE" and (self.type != "SINGLE" or not log.startswith("RTK"))
        kind = self.type if solved else "NONE"
        state = (
            SOLUTION_STATUS.number(self.status if solved else "INSUFFICIENT_OBS"),
            SOLUTION_TYPE.number(kind),
        )
        sigmas_m = SIGMAS_ENU_M.get(kind, (0.0, 0.0, 0.0))
        base_id = "0" if kind.startswith("NARROW") else ""
        ages_and_counts = (self.correction_age_s, 0.0, self.satellites, self.satellites * solved)
        east, north, up = self.epoch.velocity_enu_m_s
        if log.endswith("VEL"):
            track_deg = math.degrees(math.atan2(east, north)) % 360
            motion = (math.hypot(east, north), track_deg, up)
            return logs.Velocity(*state, VELOCITY_LATENCY_S, self.correction_age_s, *motion)
        lat_deg, lon_deg, height_m = pymap3d.ecef2geodetic(*self.ecef_m) if solved else (0, 0, 0)
        if log.endswith("POS"):
            place = (lat_deg, lon_deg, height_m - undulation_m, undulation_m, DATUM.number("WGS84"))
            sigmas_neu_m = (sigmas_m[1], sigmas_m[0], sigmas_m[2])
            return logs.Position._make((*state, *place, *sigmas_neu_m, base_id, *ages_and_counts))
        rotation = c_enu_ecef(lat_deg, lon_deg)
        position = (*self.ecef_m * solved, *np.sqrt(np.square(sigmas_m) @ rotation**2))
        velocity = (*self.epoch.velocity_enu_m_s @ rotation, *[VELOCITY_SIGMA_M_S] * 3)
        rest = (base_id, VELOCITY_LATENCY_S, *ages_and_counts)
        return logs.Cartesian._make((*state, *position, *state, *velocity, *rest))


def baseline(heading_rad: float) -> logs.Baseline:
    """The body of HEADING2. Its length is -1, as real receivers give it."""
    state = (SOLUTION_STATUS.number("SOL_COMPUTED"), SOLUTION_TYPE.number("NARROW_INT"))
    sigma_deg = math.degrees(HEADING_SIGMA_RAD)
    return logs.Baseline(*state, -1.0, math.degrees(heading_rad), 0.0, 0.0, sigma_deg, 90.0)


class Solver:
    """RTK needs the base's position and fresh observations, and inherits the base's error."""

    def __init__(self, true_base_ecef_m: Array, random: np.random.Generator) -> None:
        self.fixed_ecef_m: Array | None = None
        self._true_base_ecef_m = true_base_ecef_m
        self._random = random
        self._base_ecef_m: Array | None = None
        self._corrected_since_s = self._corrected_s = -math.inf

    def correct(self, correction: Correction, t: float) -> None:
        """Take a correction that arrives at time `t`."""
        if correction.base_ecef_m is not None:
            self._base_ecef_m = correction.base_ecef_m
        if correction.has_observations and self._base_ecef_m is not None:
            if t - self._corrected_s > CORRECTION_TIMEOUT_S:
                self._corrected_since_s = t
            self._corrected_s = t

    def solve(self, epoch: Epoch, satellites: int, single_error_enu_m: Vector) -> Solution:
        """The solution with that many satellites in view.

        Without corrections it has that lasting error, and white noise for the rest of its sigmas.
        """
        if self.fixed_ecef_m is not None:
            far = np.linalg.norm(self.fixed_ecef_m - epoch.ecef_m) > _INTEGRITY_LIMIT_M
            status = "PENDING" if satellites < 3 else "INTEGRITY_WARNING" if far else "SOL_COMPUTED"
            return Solution(epoch, "FIXEDPOS", self.fixed_ecef_m, 0.0, satellites, status)
        if satellites < 4:
            return Solution(epoch, "NONE", np.zeros(3), 0.0, satellites)
        kind, ecef_m, age_s = "SINGLE", epoch.ecef_m, max(0.0, epoch.t - self._corrected_s)
        if self._base_ecef_m is not None and age_s <= CORRECTION_TIMEOUT_S:
            settled = self._corrected_s - self._corrected_since_s >= TIME_TO_FIX_S
            kind = "NARROW_INT" if settled else "NARROW_FLOAT"
            ecef_m = ecef_m + self._base_ecef_m - self._true_base_ecef_m
        lat_deg, lon_deg, _ = pymap3d.ecef2geodetic(*ecef_m)
        lasting_m = np.multiply(single_error_enu_m, kind == "SINGLE")
        variances_m2 = np.square(SIGMAS_ENU_M[kind])
        white_m = np.sqrt(np.maximum(variances_m2 - lasting_m**2, variances_m2 / 100))
        noise_m = self._random.normal(lasting_m, white_m) @ c_enu_ecef(lat_deg, lon_deg)
        return Solution(
            epoch, kind, ecef_m + noise_m, 0.0 if kind == "SINGLE" else age_s, satellites
        )
