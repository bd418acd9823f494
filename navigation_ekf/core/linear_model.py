"""The filter's own F and H at any state of motion, for analysis."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navigation_ekf.core.aids import table
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf import error_model
from navigation_ekf.core.ekf.layout import BLOCKS, MOVING_STATES, THESIS_STATES
from navigation_ekf.core.geometry.earth import ROTATION_RAD_S, STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream.memory import Memory
from navigation_ekf.errors import SettingsError

_AIDS = {aid.name: aid.linearise for aid in table.AIDS if aid.linearise}
AIDS = tuple(_AIDS)
"""Those that have a linear model."""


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
        self._f = Memory(Settings(settings)).filter
        ekf = self._ekf = self._f.on.ekf
        ekf.heading_known = True  # else the aids leave out the terms that depend on it
        ekf.field_ned_t[:] = field_ned_t
        if earth_rate:
            ekf.anchor.gravity_m_s2 = STANDARD_GRAVITY_M_S2
            axis = np.array([math.cos(lat_rad), 0.0, -math.sin(lat_rad)])
            ekf.anchor.earth_rate_ned_rad_s[:] = ROTATION_RAD_S * axis
        self.move_to(np.eye(3), (0, 0, 0), (0, 0, -STANDARD_GRAVITY_M_S2), (0, 0, 0))

    def move_to(
        self,
        c_ned_frd: ArrayLike,
        velocity_ned_m_s: ArrayLike,
        force_frd_m_s2: ArrayLike,
        rate_frd_rad_s: ArrayLike,
    ) -> None:
        ekf, interval = self._ekf, self._ekf.interval
        ekf.c[:] = ekf.held.c[:] = interval.c[:] = c_ned_frd
        ekf.x[BLOCKS["velocity"]] = velocity_ned_m_s
        ekf.rate_frd_rad_s[:] = ekf.held.imu[:3] = rate_frd_rad_s
        ekf.held.imu[3:] = force_frd_m_s2
        interval.duration_s, interval.force_ned[:] = 1.0, ekf.c @ ekf.held.imu[3:]

    def dynamics(self) -> Array:
        """F, of shape (15, 15)."""
        error_model.fill_dynamics(self._f.transition, self._ekf, self._ekf.held, 1.0)
        dynamics = np.diag(-self._ekf.tuning.decay_per_s[:THESIS_STATES])
        dynamics[:MOVING_STATES] = self._f.transition.f_dt[:, :THESIS_STATES]
        return dynamics

    def jacobian(self, aid: str) -> Array:
        """H of one aid, of shape (rows, 15)."""
        if aid not in _AIDS:
            raise SettingsError(f"no linear model of {aid!r}; there is {', '.join(_AIDS)}")
        _AIDS[aid](self._f.own[aid], self._ekf)
        jacobian: Array = self._ekf.m.H[: self._ekf.m.rows, :THESIS_STATES].copy()
        return jacobian
