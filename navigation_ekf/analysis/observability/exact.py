"""The rank test on a motion that is known in closed form."""

import numpy as np
from scipy.linalg import expm

from navigation_ekf.analysis.observability.subspace import Observability, null_space
from navigation_ekf.analysis.observability.system import Nominal, System
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import nearest
from navigation_ekf.errors import InputError
from navigation_ekf.sim.thesis import HOVER, MANOEUVRES, Manoeuvre
from navigation_ekf.sim.trajectory import differentiate, evaluate, rotation_of, turning

TRAJECTORIES = {"hover": HOVER, **MANOEUVRES}
THRESHOLD = 1e-9
"""Of the largest singular value. In the thesis's cases each is below 1e-15 or above 1e-5."""

_DURATION_S, _STEPS, _STEPS_PER_ROW = 6.0, 600, 10
_ROUNDING = 1e-11


def of_trajectory(name: str, system: System, threshold: float = THRESHOLD) -> Observability:
    """The rank test on one of `TRAJECTORIES`."""
    if name not in TRAJECTORIES:
        raise InputError(f"unknown trajectory {name!r:.80}{nearest(name, TRAJECTORIES)}")
    return of_manoeuvre(TRAJECTORIES[name], system, threshold)


def of_manoeuvre(
    manoeuvre: Manoeuvre, system: System, threshold: float = THRESHOLD
) -> Observability:
    """The rank test on the rows H(t) Φ(t, 0) of the first 6 s."""
    t = np.linspace(0, _DURATION_S, _STEPS + 1)
    phi = transitions(manoeuvre, system, t)[::_STEPS_PER_ROW]
    jacobians = system.jacobians(nominal(manoeuvre, t[::_STEPS_PER_ROW]))
    # Neither the unit of an aid nor that of a state may sway the rank.
    rows = np.concatenate([h @ phi / (np.abs(h).max() or 1) for h in jacobians.values()], axis=1)
    rows = rows.reshape(-1, len(system.states))
    norms = np.linalg.norm(rows, axis=0)
    # A column of mere rounding must not be scaled up into information.
    scale = 1 / np.where(norms > _ROUNDING * norms.max(), norms, norms.max() or 1)
    rows /= np.linalg.norm(rows * scale, 2) or 1
    return null_space(system.states, rows, scale, threshold, negligible=1e-4)


def transitions(manoeuvre: Manoeuvre, system: System, t: Array) -> Array:
    """Φ(t, t[0]) at each of the times, by Magnus steps of the fourth order between them."""
    step = np.diff(t)
    early, late = (
        system.dynamics(nominal(manoeuvre, t[:-1] + step * (0.5 + side * np.sqrt(3) / 6)))
        * step[:, None, None]
        for side in (-1, 1)
    )
    phi = [np.eye(len(system.states))]
    for exponent in (early + late) / 2 + np.sqrt(3) / 12 * (late @ early - early @ late):
        phi.append(expm(exponent) @ phi[-1])
    return np.array(phi)


def nominal(manoeuvre: Manoeuvre, t: Array) -> Nominal:
    """The manoeuvre at those times, over a flat Earth that stands still."""
    rpy, rate = turning(manoeuvre.attitude, t)
    velocity = differentiate(manoeuvre.path, t)[1]
    return Nominal(rotation_of(rpy), velocity, evaluate(manoeuvre.acceleration, t), rate)
