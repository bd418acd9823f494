"""The Rauch-Tung-Striebel smoother: each estimate improved by all the later measurements.

With e the smoothed error of the filtered estimate, d the filter's correction, and P⁻ and P⁺ its
covariance before and after the measurements of step k:

    A = P⁺[k-1] Φᵀ (P⁻[k])⁻¹,   e[k-1] = A (e[k] + d[k]),   P[k-1] = P⁺[k-1] + A (P[k] - P⁻[k]) Aᵀ

The covariances of a long log would not fit in memory. So one pass keeps a copy of the filter now
and then, and each stretch is run again from its copy, the last one first. The smoother has one
lane, so it leaves out the samples that the published lane of a forward run excluded.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from navigation_ekf.core.aids.table import AIDS, FIRST_SIGNALS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf.estimate import UNKNOWN, is_settled
from navigation_ekf.core.ekf.layout import (
    ACCEL_SHORT,
    DELAY,
    FIXED_STATES,
    GYRO_MATRIX,
    LEVER_ARM,
    STATES,
    THESIS_STATES,
)
from navigation_ekf.core.geometry.earth import ECCENTRICITY_SQUARED, RADIUS_M
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import ESTIMATE, UNKNOWN_YAW_SIGMA_RAD, Records
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.core.stream.memory import Filter
from navigation_ekf.core.structs import offset_of

_SAMPLES_PER_STRETCH = 5000
_RECENT = 512  # samples in each ring, which the filter may not have taken yet
_SIGMAS = [name for name in ESTIMATE.names or () if name.startswith("sigma_")]
_ROUGHEST_FIRST_YAW_RAD = 0.5
_SAVED_WORDS = np.r_[
    offset_of(Filter, "book") // 8 : offset_of(Filter, "log") // 8,
    offset_of(Filter, "timeline") // 8 : offset_of(Filter, "timeline.entries") // 8,
]


class _Step(NamedTuple):
    """One propagation of P, and the measurements after it."""

    row: int  # of the stretch's estimates
    origin: Array  # P⁺ of the step before
    cross: Array  # Φ times that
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
    def first_turn_rad(self) -> float:
        return float(self._memory.primary.on.heading.first_turn_rad)

    def exclusions(self) -> dict[tuple[Kind, float], float]:
        """The last of each sensor in the published lane: until when, by its kind and its start."""
        healths = (self._memory.primary.on.health[first] for first in FIRST_SIGNALS)
        return {
            (aid.sensor.kind, float(h.excluded_t)): float(h.readmitted_t)
            for aid, h in zip(AIDS, healths, strict=False)
            if aid.sensor and math.isfinite(h.excluded_t)
        }

    def _recent_rows(self) -> list[tuple[Any, Any]]:
        line: Any = self._f.timeline
        rings = (line.imu, line.imu_count), (line.entries, line.entry_count)
        return [(ring, np.arange(count - _RECENT, count) % len(ring)) for ring, count in rings]

    def save(self) -> list[Any]:
        recent = [ring[rows] for ring, rows in self._recent_rows()]
        return [self._memory.words[0].copy(), self._arrays[1][_SAVED_WORDS], *recent]

    def steps(self, saved: list[Any], samples: Samples) -> tuple[Records, list[_Step]]:
        self._memory.words[0], self._arrays[1][_SAVED_WORDS], *recent = saved
        for (ring, rows), values in zip(self._recent_rows(), recent, strict=True):
            ring[rows] = values
        tape, on = self._f.tape, self._f.lanes[0].on
        e, keep = on.ekf, on.noise.q.keep
        covariance, corrected, forgotten = e.P, e.corrected, e.forgotten
        origin, cross, prior = tape.origin, tape.cross, tape.prior
        out = np.empty((len(samples) + 1, ESTIMATE.itemsize // 8))
        steps, written, before = [], 0, int(e.states)
        tape.on, tape.stepped, corrected[:] = True, False, 0
        for written in self._feed(samples.table, out):
            if tape.stepped and written:
                n = int(e.states)
                kept = np.flatnonzero(((forgotten == 0) & (prior.diagonal() > 0))[: min(before, n)])
                steps.append(
                    _Step(
                        written - 1,
                        origin[:before, :before].copy(),
                        keep[kept, None] * cross[kept, :before],
                        prior[kept][:, kept],
                        covariance[:n, :n].copy(),
                        corrected[kept],
                        kept,
                        is_settled(e) or e.heading == UNKNOWN,
                    )
                )
                corrected[:], forgotten[:], before = 0, 0, n
            tape.stepped = False
        return out[:written].reshape(-1).view(ESTIMATE).view(np.recarray), steps

    def skim(self, samples: Samples) -> int:
        """Run as `steps` would, and count the estimates."""
        self._f.timeline.in_order = True
        count = len(self.run(samples).estimates)
        self._f.lanes[0].on.ekf.forgotten[:] = 0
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
    backward = _BackwardPass(smoothed, hindsight)
    for saved, stretch, first_row in reversed(stretches):
        estimates, steps = navigator.steps(saved, stretch)
        smoothed[first_row : first_row + len(estimates)] = estimates
        backward.take([step._replace(row=first_row + step.row) for step in reversed(steps)])
    return smoothed


def _with_hindsight(samples: Samples, settings: Settings) -> tuple[Samples, Settings]:
    """Use what a forward run finds: the samples' true order, the faulty ones, and the first yaw."""
    navigator = _TapedNavigator(settings)
    first: Any = None
    found: dict[str, float] = {}
    exclusions: dict[tuple[Kind, float], float] = {}
    searching = settings["initial_yaw"] is None
    for start in range(0, len(samples), _SAMPLES_PER_STRETCH):
        estimates = navigator.run(samples[start : start + _SAMPLES_PER_STRETCH]).estimates
        # An exclusion that is no longer the published lane's has been taken back.
        exclusions = {key: t for key, t in exclusions.items() if t < math.inf}
        exclusions |= navigator.exclusions()
        if searching and len(estimates):
            first = estimates[0] if first is None else first
            known = np.flatnonzero(estimates.sigma_attitude_ned_rad[:, 2] < UNKNOWN_YAW_SIGMA_RAD)
            if len(known):
                searching = False
                turn_rad = navigator.first_turn_rad - settings["map_yaw"]
                found = _first_yaw(first, estimates[known[0]], turn_rad)
    status = navigator.status()
    # After a restart the vehicle may face anywhere.
    changes: dict[str, Any] = {} if status.restarts else dict(found)
    streams = {kind: samples.of(kind) for kind in Kind}
    for (kind, start_t), stop_t in exclusions.items():
        t = streams[kind][:, 0]
        streams[kind] = streams[kind][~((t > start_t) & (t < stop_t))]
    for kind in (Kind.POSITION, Kind.VELOCITY):
        key = f"gnss.{kind.name.lower()}_delay"
        streams[kind][:, 0] -= (
            status.learned[key].value[0] if key in status.learned else settings[key]
        )
        changes[key] = 0.0
    merged = Samples.merge(**{kind.name.lower(): rows for kind, rows in streams.items()})
    return merged, settings.updated(changes)


def _first_yaw(first: Any, found: Any, turn_rad: float) -> dict[str, float]:
    """The filter starts facing east, so it was off by all that it has since been turned."""
    drift_rad = max(found.sigma_gyro_bias_frd_rad_s) * (found.t - first.t)
    sigma_rad = 0.2 + found.sigma_attitude_ned_rad[2] / 2 + drift_rad
    if not (sigma_rad <= _ROUGHEST_FIRST_YAW_RAD and math.isfinite(turn_rad)):
        return {}
    return {"initial_yaw": math.remainder(-turn_rad, math.tau), "initial_yaw_sigma": sigma_rad}


class _BackwardPass:
    """Takes the steps from the last to the first, and corrects the rows that they cover."""

    def __init__(self, estimates: Records, settings: Settings) -> None:
        self._estimates, self._lever_arm_frd_m = estimates, flip(settings["lever_arm"])
        self._at_antenna = settings["lever_arm_sigma"] is None and not any(settings["lever_arm"])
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
        later, error, covariance = self._later, np.zeros(len(step.posterior)), step.posterior
        at_end, before = error, covariance.diagonal()
        if later is not None and len(later.kept) and len(later.origin) == len(error):
            kept, covariance = later.kept, later.origin
            ahead, before = self._error[kept] + later.correction, covariance.diagonal()
            try:
                factor = cho_factor(later.prior, check_finite=False)
                gain = cho_solve(factor, later.cross, check_finite=False).T
            except (LinAlgError, ValueError):
                gain = np.zeros((len(error), len(kept)))
            error = gain @ ahead
            if later.settled:
                covariance = (
                    covariance + gain @ (self._covariance[kept][:, kept] - later.prior) @ gain.T
                )
            at_end = error.copy()
            at_end[kept] = ahead
        self._later, self._error, self._covariance = step, error, covariance
        variance = covariance.diagonal()
        return np.array([error, at_end, before - variance, variance])[:, :FIXED_STATES]

    def _apply(self, rows: NDArray[np.intp], spans: Array) -> None:
        """Correct the rows from `rows[i]` up to `rows[i + 1]` by `spans[i]`, for each i."""
        e: Any = self._estimates[rows[0] : rows[-1]]
        index = np.repeat(np.arange(len(spans)), np.diff(rows))
        share = (np.arange(rows[0], rows[-1]) - rows[index]) / np.diff(rows)[index]
        start, end, fall, rest = spans[index].transpose(1, 0, 2)
        error = start + share[:, None] * (end - start)
        position, velocity, turn, accel_bias, gyro_bias = np.split(error[:, :THESIS_STATES], 5, 1)
        accel_short, gyro_short = np.split(error[:, ACCEL_SHORT:GYRO_MATRIX], 2, 1)

        # From the antenna, as late as the fixes are, to the body origin.
        attitude = Rotation.from_euler("xyz", e.rpy_rad)
        position = position - np.cross(turn, attitude.apply(self._lever_arm_frd_m))
        position += e.velocity_ned_m_s * error[:, DELAY, None]
        position -= attitude.apply(error[:, LEVER_ARM:DELAY].copy()) * (not self._at_antenna)
        w = np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(e.lat_rad) ** 2)
        lon = e.lon_rad + position[:, 1] / ((RADIUS_M / w + e.height_m) * np.cos(e.lat_rad))
        e.lon_rad = (lon + np.pi) % math.tau - np.pi
        e.lat_rad += position[:, 0] / (RADIUS_M * (1 - ECCENTRICITY_SQUARED) / w**3 + e.height_m)
        e.height_m -= position[:, 2]
        e.velocity_ned_m_s += velocity
        e.rpy_rad = (Rotation.from_rotvec(turn.copy()) * attitude).as_euler("xyz")
        e.accel_bias_frd_m_s2 += accel_bias + accel_short
        e.gyro_bias_frd_rad_s += gyro_bias + gyro_short
        # The filter's sigmas hold more than P, and that part stays.
        falls, rests = (np.split(part[:, :THESIS_STATES], 5, 1) for part in (fall, rest))
        for name, less, least in zip(_SIGMAS, falls, rests, strict=True):
            smoothed = np.sqrt(np.maximum(e[name] ** 2 - less, np.abs(least)))
            e[name] = np.minimum(smoothed, e[name])
