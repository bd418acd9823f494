"""The filter's own F and H at any state of motion, for analysis."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from navigation_ekf.core.aids import euler, gravity, heading, mag, position, velocity, wheel
from navigation_ekf.core.compiled import entry_point
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf import error_model
from navigation_ekf.core.ekf.layout import MOVING_STATES, THESIS_STATES, block
from navigation_ekf.core.geometry.algebra import vec
from navigation_ekf.core.geometry.earth import ROTATION_RAD_S, STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream.memory import allocate
from navigation_ekf.errors import SettingsError

MEASUREMENTS = ("position", "velocity", "mag", "gravity", "euler", "wheel", "heading")


@entry_point
def _evaluate(memory: NDArray[Any], which: int) -> None:
    """Write F (for `which` = -1) or the H of one of MEASUREMENTS."""
    f = memory[0]
    zero = (0.0, 0.0, 0.0)
    if which < 0:
        error_model.clear_interval(f.interval)
        error_model.extend_interval(f, 1.0)
        error_model.fill_dynamics(f, 1.0)
    elif which == 0:
        position.model(f, zero, 0.0)
    elif which == 1:
        velocity.model(f, zero, 0.0)
    elif which == 2:
        mag.model(f, zero, 0.0)
    elif which == 3:
        gravity.model(f, zero, vec(f.step_force_frd_m_s2), zero)
    elif which == 4:
        euler.model(f, zero)
    elif which == 5:
        wheel.model(f, 0.0, 0.0)
    else:
        heading.model(f, 0.0, 0.0)


AIDS = ("position", "velocity", "mag", "gravity", "euler", "wheel", "heading")
"""Those that the model has rows for."""


class LinearModel:
    """The 15-state error model, in the order and with the signs of `layout`."""

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        earth_rate: bool = False,
        field_ned_t: ArrayLike = (2e-5, 0.0, 4.5e-5),
        lat_rad: float = math.pi / 4,
    ) -> None:
        """Without `earth_rate` the Earth is flat and still, and gravity has no gradient."""
        self._memory, _ = allocate(Settings(settings))
        f = self._f = self._memory[0]
        f.heading_known = True  # else the aids leave out the terms that depend on it
        f.field_ned_t[:] = field_ned_t
        if earth_rate:
            f.anchor.gravity_m_s2 = STANDARD_GRAVITY_M_S2
            axis = np.array([math.cos(lat_rad), 0.0, -math.sin(lat_rad)])
            f.anchor.earth_rate_ned_rad_s[:] = ROTATION_RAD_S * axis
        self.move_to(np.eye(3), (0, 0, 0), (0, 0, -STANDARD_GRAVITY_M_S2), (0, 0, 0))

    def move_to(
        self,
        c_ned_frd: ArrayLike,
        velocity_ned_m_s: ArrayLike,
        force_frd_m_s2: ArrayLike,
        rate_frd_rad_s: ArrayLike,
    ) -> None:
        f = self._f
        f.c[:] = f.held.c[:] = c_ned_frd
        f.x[block("velocity")] = velocity_ned_m_s
        f.rate_frd_rad_s[:] = f.step_rate_frd_rad_s[:] = rate_frd_rad_s
        f.step_force_frd_m_s2[:] = force_frd_m_s2
        f.held.imu[:] = *f.rate_frd_rad_s, *f.step_force_frd_m_s2
        f.step_force_ned_m_s2[:] = f.c @ f.step_force_frd_m_s2

    def dynamics(self) -> Array:
        """F, of shape (15, 15)."""
        _evaluate(self._memory, -1)
        dynamics = np.diag(-self._f.config.decay_per_s[:THESIS_STATES])
        dynamics[:MOVING_STATES] = self._f.transition.f_dt[:, :THESIS_STATES]
        return dynamics

    def jacobian(self, aid: str) -> Array:
        """H of one aid, of shape (rows, 15)."""
        if aid not in MEASUREMENTS:
            raise SettingsError(f"no linear model of {aid!r}; there is {', '.join(MEASUREMENTS)}")
        _evaluate(self._memory, MEASUREMENTS.index(aid))
        measurement = self._f.measurement
        jacobian: Array = measurement.H[: measurement.rows, :THESIS_STATES].copy()
        return jacobian
