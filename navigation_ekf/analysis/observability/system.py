"""The filter's F and H along a motion, cut down to the states of a model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.frames import enu_ned
from navigation_ekf.core.linear_model import AIDS, LinearModel
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import Parameter
from navigation_ekf.errors import SettingsError
from navigation_ekf.sim.thesis import FIELD_NED_T, GRAVITY_M_S2

_NED, _FRD = ("north", "east", "down"), ("forward", "right", "down")
STATES = (
    *(f"position {axis}" for axis in _NED),
    *(f"velocity {axis}" for axis in _NED),
    "tilt about north",
    "tilt about east",
    "heading",
    *(f"accelerometer bias {axis}" for axis in _FRD),
    *(f"gyro bias {axis}" for axis in _FRD),
)
MODELS = {"planar": (0, 1, 3, 4, 8, 9, 10, 14), "9": tuple(range(9)), "15": tuple(range(15))}
"""The states that each model keeps; it takes the others as known."""

_ACCEL_BIAS = slice(9, 12)


class Nominal(NamedTuple):
    """The motion to linearise about, at n times. Vectors have shape (n, 3)."""

    c_ned_frd: Rotation
    velocity_ned_m_s: Array
    acceleration_ned_m_s2: Array
    rate_frd_rad_s: Array

    def flattened(self) -> "Nominal":
        """The same seen from above: level, and at a constant height."""
        nose = self.c_ned_frd.apply([1.0, 0.0, 0.0])
        yaw = np.arctan2(nose[:, 1], nose[:, 0])
        down = np.array([0.0, 0.0, 1.0])
        return Nominal(
            Rotation.from_rotvec(np.outer(yaw, down)),
            self.velocity_ned_m_s * (1 - down),
            self.acceleration_ned_m_s2 * (1 - down),
            self.c_ned_frd.apply(self.rate_frd_rad_s) * down,
        )


class System:
    """A model, its aids and an installation."""

    def __init__(
        self,
        model: str = "15",
        aids: Sequence[str] | str = ("position",),
        settings: Settings | None = None,
        *,
        gravity_without_bias: bool = False,
    ) -> None:
        """The field is the setting `mag.field`, else that of the thesis.

        `gravity_without_bias` gives the thesis's (5.59), which trusts the accelerometer.
        """
        self.model = Parameter("model", "text", None, "", "", choices=tuple(MODELS)).checked(model)
        self.aids = Parameter("aids", "names", None, "", "", choices=AIDS).checked(aids)
        if not self.aids:
            raise SettingsError(f"aids: expected at least one of {', '.join(AIDS)}")
        self.settings = Settings(settings)
        field = self.settings["mag.field"]
        field_ned_t = FIELD_NED_T if field is None else tuple(enu_ned(field))
        self.kept = np.array(MODELS[self.model])
        self.states = tuple(STATES[index] for index in self.kept)
        self._gravity_without_bias = gravity_without_bias
        self._linear = LinearModel(self.settings, earth_rate=False, field_ned_t=field_ned_t)

    def dynamics(self, nominal: Nominal) -> Array:
        """F at each time, shape (n, states, states)."""
        f = np.array([self._linear.dynamics() for _ in self._visit(nominal)])
        return f[:, self.kept[:, None], self.kept]

    def jacobians(self, nominal: Nominal) -> dict[str, Array]:
        """Each aid's H at each time, shape (n, rows, states)."""
        at_times = [[self._linear.jacobian(aid) for aid in self.aids] for _ in self._visit(nominal)]
        h = dict(zip(self.aids, map(np.array, zip(*at_times, strict=True)), strict=True))
        if self._gravity_without_bias and "gravity" in h:
            h["gravity"][..., _ACCEL_BIAS] = 0
        return {aid: rows[..., self.kept] for aid, rows in h.items()}

    def _visit(self, nominal: Nominal) -> Iterator[None]:
        """Move the linear model to each time in turn."""
        if self.model == "planar":
            nominal = nominal.flattened()
        force_ned = nominal.acceleration_ned_m_s2 - (0.0, 0.0, GRAVITY_M_S2)
        force_frd = nominal.c_ned_frd.inv().apply(force_ned)
        attitude, velocity = nominal.c_ned_frd.as_matrix(), nominal.velocity_ned_m_s
        for point in zip(attitude, velocity, force_frd, nominal.rate_frd_rad_s, strict=True):
            self._linear.move_to(*point)
            yield
