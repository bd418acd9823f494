"""The Rauch-Tung-Striebel smoother: each estimate improved by all the later measurements.

With e the smoothed error of the filtered estimate, d the filter's correction, and P⁻ and P⁺ its
covariance before and after the measurements of step k:

    A = P⁺[k-1] Φᵀ (P⁻[k])⁻¹,   e[k-1] = A (e[k] + d[k]),   P[k-1] = P⁺[k-1] + A (P[k] - P⁻[k]) Aᵀ

The covariances of a long log would not fit in memory. So one pass keeps a copy of the filter now
and then, and each stretch is run again from its copy, the last one first.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf.layout import (
    CLOCK_DRIFT,
    DELAY,
    INERTIAL_STATES,
    MOVING_STATES,
    STATES,
    THESIS_STATES,
)
from navigation_ekf.core.geometry.earth import ECCENTRICITY_SQUARED, RADIUS_M
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import ESTIMATE, UNKNOWN_YAW_SIGMA_RAD, Records
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.core.stream.memory import WORDS_BEFORE_HISTORY

_SAMPLES_PER_STRETCH = 5000
_SIGMAS = [name for name in ESTIMATE.names or () if name.startswith("sigma_")]
_ROUGHEST_FIRST_YAW_RAD = 0.5


class _Step(NamedTuple):
    """One propagation of P, and the measurements after it."""

    row: int  # of the stretch's estimates
    phi: Array  # its upper rows
    decay: Array
    drift_s: float
    origin: Array  # P⁺ of the step before
    prior: Array
    posterior: Array
    correction: Array
    kept: NDArray[np.intp]  # the states that were not reset, and so tell of the past
    settled: bool  # else the correction is used, but the sigmas claim nothing for it


class _TapedNavigator(Navigator):
    """A filter that can be set back, and shows each of its steps. It repeats no warning."""

    def _report(self) -> None:
        pass

    @property
    def at_antenna(self) -> bool:
        return bool(self._ekf.tuning.at_antenna)

    @property
    def first_turn_rad(self) -> float:
        return float(self._f.on.heading.first_turn_rad)

    def save(self) -> Array:
        return self._memory.words[:WORDS_BEFORE_HISTORY].copy()

    def steps(self, saved: Array, samples: Samples) -> tuple[Records, list[_Step]]:
        self._memory.words[:WORDS_BEFORE_HISTORY] = saved
        f, tape = self._f, self._f.tape
        phi, decay, covariance = f.transition.phi, f.transition.decay, self._ekf.P
        origin, prior, changes = tape.origin, tape.prior, self._ekf.changes
        correction, loosened, forgotten = changes.correction, changes.loosened, changes.forgotten
        out = np.empty((len(samples) + 1, ESTIMATE.itemsize // 8))
        steps, written = [], 0
        tape.on = True
        correction[:] = loosened[:] = 0
        for written in self._feed(samples.table, out):
            if tape.stepped and written:
                kept = np.flatnonzero((forgotten == 0) & (prior.diagonal() > 0))
                moved = (
                    phi.copy(),
                    decay.copy(),
                    float(f.transition.drift_s),
                    origin.copy(),
                    prior + np.diag(loosened),
                )
                updated = covariance.copy(), correction.copy()
                steps.append(_Step(written - 1, *moved, *updated, kept, tape.settled))
                correction[:] = loosened[:] = forgotten[:] = 0
            tape.stepped = False
        return out[:written].reshape(-1).view(ESTIMATE).view(np.recarray), steps

    def skim(self, samples: Samples) -> int:
        """Run as `steps` would, and count the estimates."""
        self._f.timeline.in_order = True
        count = len(self.run(samples).estimates)
        self._ekf.changes.forgotten[:] = 0
        return count


def smooth(samples: Samples, settings: Mapping[str, Any] | None = None) -> Records:
    """The estimates of a whole log, each from the samples before and after it."""
    samples, hindsight = _with_hindsight(samples, Settings(settings))
    navigator = _TapedNavigator(hindsight)
    navigator.skim(samples[:0])
    stretches, total = [], 0
    for start in range(0, len(samples), _SAMPLES_PER_STRETCH):
        stretch = samples[start : start + _SAMPLES_PER_STRETCH]
        stretches.append((navigator.save(), stretch, total))
        total += navigator.skim(stretch)

    smoothed = np.recarray(total, ESTIMATE)
    backward = _BackwardPass(smoothed, flip(hindsight["imu.position"]))
    for saved, stretch, first_row in reversed(stretches):
        estimates, steps = navigator.steps(saved, stretch)
        smoothed[first_row : first_row + len(estimates)] = estimates
        backward.take([step._replace(row=first_row + step.row) for step in reversed(steps)])
    return smoothed


def _with_hindsight(samples: Samples, settings: Settings) -> tuple[Samples, Settings]:
    """Use what a forward run finds: put the samples in their true order, and know the first yaw."""
    navigator = _TapedNavigator(settings)
    first: Any = None
    found: dict[str, float] = {}
    searching = settings["initial_yaw"] is None
    for start in range(0, len(samples), _SAMPLES_PER_STRETCH):
        estimates = navigator.run(samples[start : start + _SAMPLES_PER_STRETCH]).estimates
        if searching and len(estimates):
            first = estimates[0] if first is None else first
            known = np.flatnonzero(estimates.sigma_attitude_ned_rad[:, 2] < UNKNOWN_YAW_SIGMA_RAD)
            if len(known):
                searching = False
                found = _first_yaw(first, estimates[known[0]], navigator.first_turn_rad)
    status = navigator.status()
    # After a restart the vehicle may face anywhere.
    changes: dict[str, Any] = {} if status.restarts else dict(found)
    if navigator.at_antenna and "lever_arm" in status.learned:
        # The same geometry, with the antenna as the body origin and nothing left to learn.
        imu_m = np.subtract(settings["imu.position"], status.learned["lever_arm"].value)
        changes |= {"imu.position": imu_m.tolist(), "lever_arm_sigma": 0.0}
    streams = {kind.name.lower(): samples.of(kind) for kind in Kind}
    for name in ("position", "velocity"):
        key = f"gnss.{name}_delay"
        streams[name][:, 0] -= (
            status.learned[key].value[0] if key in status.learned else settings[key]
        )
        changes[key] = 0.0
    return Samples.merge(**streams), settings.updated(changes)


def _first_yaw(first: Any, found: Any, yaw_ned: float) -> dict[str, float]:
    """The filter starts with a yaw of zero, so it was off by all that it has since been turned."""
    drift_rad = max(found.sigma_gyro_bias_frd_rad_s) * (found.t - first.t)
    sigma_rad = 0.2 + found.sigma_attitude_ned_rad[2] / 2 + drift_rad
    if sigma_rad > _ROUGHEST_FIRST_YAW_RAD:
        return {}
    return {
        "initial_yaw": math.remainder(math.pi / 2 - yaw_ned, math.tau),
        "initial_yaw_sigma": sigma_rad,
    }


def _attitudes(rpy_rad: Array) -> Rotation:
    return Rotation.from_euler("xyz", rpy_rad)


class _BackwardPass:
    """Takes the steps from the last to the first, and corrects the rows that they cover."""

    def __init__(self, estimates: Records, imu_position_frd_m: Array) -> None:
        self._estimates, self._imu_position_frd_m = estimates, imu_position_frd_m
        self._later: _Step | None = None
        self._error, self._covariance = np.zeros(STATES), np.zeros((STATES, STATES))

    def take(self, steps: list[_Step]) -> None:
        if not steps:
            return
        stop = self._later.row if self._later else len(self._estimates)
        spans = np.array([self._step_back(step) for step in steps])[::-1]
        rows = np.array([*(step.row for step in reversed(steps)), stop])
        self._apply(rows, spans)

    def _step_back(self, step: _Step) -> Array:
        """The error at the step and just before the next, and the fall and rest of the variance."""
        later, error, covariance = self._later, np.zeros(STATES), step.posterior
        at_end = error
        if later is not None and len(later.kept):
            kept, covariance = later.kept, later.origin
            cross = later.decay[:, None] * covariance
            cross[:MOVING_STATES] = later.phi @ covariance[:INERTIAL_STATES]
            cross[DELAY : DELAY + 2] += later.drift_s * covariance[CLOCK_DRIFT]
            prior = later.prior[kept][:, kept]
            ahead = (self._error + later.correction)[kept]
            try:
                factor = cho_factor(prior, check_finite=False)
                gain = cho_solve(factor, cross[kept], check_finite=False).T
            except (LinAlgError, ValueError):
                gain = np.zeros((STATES, len(kept)))
            error = gain @ ahead
            if later.settled:
                covariance = covariance + gain @ (self._covariance[kept][:, kept] - prior) @ gain.T
            at_end = error.copy()
            at_end[kept] = ahead
        self._later, self._error, self._covariance = step, error, covariance
        variance = covariance.diagonal()
        return np.array([error, at_end, step.posterior.diagonal() - variance, variance])[
            :, :THESIS_STATES
        ]

    def _apply(self, rows: NDArray[np.intp], spans: Array) -> None:
        """Correct the rows from `rows[i]` up to `rows[i + 1]` by `spans[i]`, for each i."""
        e: Any = self._estimates[rows[0] : rows[-1]]
        index = np.repeat(np.arange(len(spans)), np.diff(rows))
        share = (np.arange(rows[0], rows[-1]) - rows[index]) / np.diff(rows)[index]
        start, end, fall, rest = spans[index].transpose(1, 0, 2)
        position, velocity, turn, accel_bias, gyro_bias = np.split(
            start + share[:, None] * (end - start), 5, 1
        )

        attitude = _attitudes(e.rpy_rad)
        position = position - np.cross(turn, attitude.apply(self._imu_position_frd_m))
        w = np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(e.lat_rad) ** 2)
        lon = e.lon_rad + position[:, 1] / ((RADIUS_M / w + e.height_m) * np.cos(e.lat_rad))
        e.lon_rad = (lon + np.pi) % math.tau - np.pi
        e.lat_rad += position[:, 0] / (RADIUS_M * (1 - ECCENTRICITY_SQUARED) / w**3 + e.height_m)
        e.height_m -= position[:, 2]
        e.velocity_ned_m_s += velocity
        e.rpy_rad = (Rotation.from_rotvec(turn) * attitude).as_euler("xyz")
        e.accel_bias_frd_m_s2 += accel_bias
        e.gyro_bias_frd_rad_s += gyro_bias
        # The filter's sigmas hold more than P, and that part stays.
        for name, less, least in zip(
            _SIGMAS, np.split(fall, 5, 1), np.split(rest, 5, 1), strict=True
        ):
            e[name] = np.sqrt(np.maximum(e[name] ** 2 - less, np.abs(least)))
