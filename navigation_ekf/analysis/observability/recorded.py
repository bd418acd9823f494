"""Observability of a recorded motion.

Noise gives every real motion full rank, so the question here is a practical one: in which
directions would a stretch of aiding fail to halve an ordinary initial error? A Kalman filter that
starts certain whitens the rows H Φ for the noise of IMU and aids. With the states in units of
that initial error, a singular value s then shrinks it by √(1 + s²).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation, Slerp

from navigation_ekf.analysis.observability.subspace import Observability, null_space
from navigation_ekf.analysis.observability.system import Nominal, System
from navigation_ekf.calibration.local_field import local_field_ned_t
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.results import Records
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError
from navigation_ekf.sim.thesis import GRAVITY_M_S2
from navigation_ekf.sim.trajectory import rotation_of

STRETCH_S = 30.0

_SHORTEST_S, _GAP_S, _STEP_S = 5.0, 1.0, 0.2
_HALVED = np.sqrt(3)
# For position, velocity, attitude, accelerometer bias and gyro bias, in SI units.
_INITIAL_SIGMA = np.repeat([10.0, 1.0, 0.1, 0.3, 0.005], 3)
_NOISE_DENSITY = np.repeat([0.0, 0.04, 1.5e-3, 3e-4, 3e-5], 3)  # a MEMS IMU on a vehicle
_HORIZONTAL_FIELD_T = 2e-5
_CORRECTION_RAD = 0.01
_SENSOR_OF = {kind.name.lower(): kind for kind in Kind} | {"euler": Kind.MAG}


class Stretch(NamedTuple):
    """A part of a recording, between two of its stamps."""

    start_s: float
    end_s: float
    observability: Observability


def as_recorded(samples: Samples, settings: Settings) -> Settings:
    """The settings with the receiver's own sigmas, and with only the aids that have data."""
    present = {Kind(kind) for kind in np.unique(samples.table[:, 0]).astype(int)}
    values: dict[str, Any] = {
        "aids": [aid for aid in settings["aids"] if _SENSOR_OF.get(aid, Kind.IMU) in present]
    }
    for aid in ("position", "velocity"):
        sigmas = samples.of(_SENSOR_OF[aid])[:, 4:7]
        sigmas = sigmas[((sigmas > 1e-4) & (sigmas < 100)).all(axis=1)]
        if len(sigmas):
            values[f"gnss.{aid}_sigma"] = np.abs(enu_ned(np.median(sigmas, axis=0)))
    return settings.updated(values)


def with_local_field(samples: Samples, settings: Settings) -> Settings:
    """The settings with `mag.field`, if it is unset, as it was where the samples were taken."""
    field = local_field_ned_t(settings, samples.of(Kind.POSITION))
    return settings if field is None else settings.updated({"mag.field": enu_ned(field)})


def of_estimates(estimates: Records, system: System) -> list[Stretch]:
    """The result for each stretch of about 30 s of the motion in the filter's `ESTIMATE` records.

    The aids are taken to come five times a second, with the sigmas of the system's settings.
    """
    stretches = [
        Stretch(float(part.t[0]), float(part.t[-1]), _of_motion(_nominal(part), system))
        for part in _parts(estimates)
    ]
    if not stretches:
        raise InputError(f"the filter has no {_SHORTEST_S:g} s of unbroken solution to judge")
    return stretches


def _parts(estimates: Records) -> Iterator[Records]:
    intervals = np.diff(estimates.t)
    for unbroken in np.split(estimates, np.flatnonzero((intervals < 0) | (intervals > _GAP_S)) + 1):
        if len(unbroken) and (span_s := np.ptp(unbroken["t"])) >= _SHORTEST_S:
            for part in np.array_split(unbroken, max(round(span_s / STRETCH_S), 1)):
                yield part.view(np.recarray)


def _nominal(estimates: Records) -> Nominal:
    """The motion in the middle of each step."""
    t = estimates.t - estimates.t[0]
    attitude = _without_heading_corrections(rotation_of(estimates.rpy_rad))
    ends = np.arange(0, t[-1], _STEP_S)
    velocity = np.column_stack([np.interp(ends, t, axis) for axis in estimates.velocity_ned_m_s.T])
    rising, first = np.unique(t, return_index=True)
    at = Slerp(rising, attitude[first])
    return Nominal(
        at(ends[1:] - _STEP_S / 2),
        (velocity[1:] + velocity[:-1]) / 2,
        np.diff(velocity, axis=0) / _STEP_S,
        (at(ends[:-1]).inv() * at(ends[1:])).as_rotvec() / _STEP_S,
    )


def _without_heading_corrections(attitude: Rotation) -> Rotation:
    """A jump of the estimate is no turn of the vehicle, so apply it to all that went before."""
    turns = (attitude[1:] * attitude[:-1].inv()).as_rotvec()[:, 2]
    jumps = turns - median_filter(turns, 5, mode="mirror")
    jumps[np.abs(jumps) < _CORRECTION_RAD] = 0
    still_to_come = np.append(np.cumsum(jumps[::-1])[::-1], 0.0)
    return Rotation.from_rotvec(np.outer(still_to_come, (0, 0, 1))) * attitude


def _of_motion(nominal: Nominal, system: System) -> Observability:
    """For the error at whichever of three moments has the best heading, as in a turn."""
    f, jacobians = system.dynamics(nominal), system.jacobians(nominal)
    phi = np.array([expm(exponent) for exponent in (f[:-1] + f[1:]) / 2 * _STEP_S])
    h = np.hstack([h / _sigma(aid, system)[: h.shape[1], None] for aid, h in jacobians.items()])
    q = np.diag(_NOISE_DENSITY[system.kept] ** 2 * _STEP_S)
    scale, heading = _INITIAL_SIGMA[system.kept], system.states.index("heading")

    def rows_about(k: int) -> Array:
        # Given the error at one moment, what comes before and after it is independent.
        after = _whitened(phi[k:], h[k + 1 :], q)
        before = _whitened(np.linalg.inv(phi[:k])[::-1], h[:k][::-1], q)
        return np.vstack([h[k], *after, *before])

    def heading_variance(rows: Array) -> float:
        return float(np.linalg.inv(rows.T @ rows + np.diag(scale**-2))[heading, heading])

    best = min((rows_about(len(h) * sixths // 6) for sixths in (1, 3, 5)), key=heading_variance)
    return null_space(system.states, best, scale, _HALVED, negligible=0.2)


def _whitened(transitions: Array, jacobians: Array, q: Array) -> Iterator[Array]:
    """How each innovation, in its sigmas, depends on the error before the first step."""
    sensitivity, p = np.eye(len(q)), np.zeros_like(q)
    for phi, h in zip(transitions, jacobians, strict=True):
        sensitivity, p = phi @ sensitivity, phi @ p @ phi.T + q
        h_white = np.linalg.solve(np.linalg.cholesky(h @ p @ h.T + np.eye(len(h))), h)
        rows, gain = h_white @ sensitivity, p @ h_white.T
        sensitivity, p = sensitivity - gain @ rows, p - gain @ gain.T
        yield rows


def _sigma(aid: str, system: System) -> Array:
    """The noise of an aid's rows."""
    settings = system.settings
    if aid in ("position", "velocity"):
        return np.abs(enu_ned(settings[f"gnss.{aid}_sigma"]))
    if aid == "euler":
        tilt = max(settings["gravity.sigma"]) / GRAVITY_M_S2
        return np.array([tilt, tilt, max(settings["mag.sigma"]) / _HORIZONTAL_FIELD_T])
    return np.broadcast_to(settings[f"{aid}.sigma"], 3)
