"""The filter's own F and H at any state of motion, for analysis."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navigation_ekf.core.aids import table
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.ekf import error_model, resets
from navigation_ekf.core.ekf.estimate import KNOWN
from navigation_ekf.core.ekf.layout import ATTITUDE, MOVING_STATES, THESIS_STATES, VELOCITY
from navigation_ekf.core.geometry.algebra import ZERO
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream.memory import Memory
from navigation_ekf.errors import SettingsError

_AIDS = {aid.name: aid.linearise for aid in table.AIDS if aid.linearise}
AIDS = tuple(_AIDS)
"""Those that have a linear model."""


class LinearModel:
    """The 15-state error model, in the order and with the signs of `layout`.

    As in the thesis, its position is the IMU's.
    """

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        earth_rate: bool = False,
        field_ned_t: ArrayLike = (2e-5, 0.0, 4.5e-5),
        lat_rad: float = math.pi / 4,
    ) -> None:
        """Without `earth_rate` the Earth is flat and still, and gravity has no gradient."""
        self._lane = Memory(Settings(settings)).primary
        e = self._ekf = self._lane.on.ekf
        resets.start(e, (lat_rad, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0), ZERO, ZERO)
        e.heading = KNOWN  # else the aids leave out the terms that depend on it
        e.field_ned_t[:] = field_ned_t
        e.anchor.gravity_m_s2 = STANDARD_GRAVITY_M_S2 * earth_rate
        e.anchor.earth_rate_ned_rad_s[:] *= earth_rate
        self.move_to(np.eye(3), (0, 0, 0), (0, 0, -STANDARD_GRAVITY_M_S2), (0, 0, 0))

    def move_to(
        self,
        c_ned_frd: ArrayLike,
        velocity_ned_m_s: ArrayLike,
        force_frd_m_s2: ArrayLike,
        rate_frd_rad_s: ArrayLike,
    ) -> None:
        e = self._ekf
        e.c[:] = e.held.c[:] = self._lane.on.span.c[:] = c_ned_frd
        e.x[VELOCITY:ATTITUDE] = e.held.velocity_ned_m_s[:] = velocity_ned_m_s
        e.rate_frd_rad_s[:] = e.held.rate_frd_rad_s[:] = e.held.imu[:3] = rate_frd_rad_s
        e.held.imu[3:] = force_frd_m_s2

    def _transition(self, dt: float) -> Array:
        e, span, states = self._ekf, self._lane.on.span, slice(THESIS_STATES)
        acceleration = e.c @ e.held.imu[3:] + (0.0, 0.0, e.anchor.gravity_m_s2)
        span.duration_s, span.velocity_change_ned_m_s[:] = dt, acceleration * dt
        e.P[:, states] = np.eye(len(e.P), THESIS_STATES)
        error_model.transform(e, span, [states])
        return e.P[states, states].copy()

    def dynamics(self) -> Array:
        """F, of shape (15, 15)."""
        # The filter's Φ is a cubic in the step, so these differences give its slope exactly.
        near, far = (self._transition(dt) - self._transition(-dt) for dt in (1.0, 2.0))
        return (8 * near - far) / 12 - np.diag(self._ekf.tuning.decay_per_s[:THESIS_STATES])

    def jacobian(self, aid: str) -> Array:
        """H of one aid, of shape (rows, 15)."""
        if aid not in _AIDS:
            raise SettingsError(f"no linear model of {aid!r}; there is {', '.join(_AIDS)}")
        e = self._ekf
        _AIDS[aid](self._lane.own[aid], self._lane.on)
        jacobian: Array = e.m.H[~np.isnan(e.m.residual), :THESIS_STATES]
        arm_ned_m = e.c @ e.tuning.lever_arm_frd_m
        jacobian[:, ATTITUDE:MOVING_STATES] += np.cross(arm_ned_m, jacobian[:, :VELOCITY])
        return jacobian
