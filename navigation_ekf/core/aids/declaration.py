"""How an aid declares itself. Settings, intake, the loop and the status follow from this."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from navigation_ekf.core.aids.contract import Fusion, Tally
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.tuning import Priors
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.settings.parameters import Parameter, Values
from navigation_ekf.core.structs import Struct

DROP_REASONS = ("invalid", "no_fix", "duplicate", "stray_stamp", "too_late", "ahead_of_imu")
INVALID, NO_FIX, DUPLICATE, STRAY_STAMP, TOO_LATE, AHEAD_OF_IMU = range(len(DROP_REASONS))
USABLE = -1
FASTEST_M_S = 2000.0

# The conditions of an aid that a warning can stand for. An aid may add its own, from OWN on.
STOPPED, REJECTING, WAS_RESET, FROZEN, IN_DISPUTE, OWN = 1, 2, 4, 8, 16, 32


class Sensor(NamedTuple):
    """How the samples of a kind are taken in."""

    kind: Kind
    check: Callable[[Vector], int]
    """A kernel that gives USABLE, or the reason to drop a sample with these values."""
    default_sigmas: Callable[[Values], ArrayLike] = lambda _: ()
    """They follow as many values, and stand in where a sample has none."""
    averaged: bool = False
    """A fast sensor's samples are averaged until they are worth a Kalman step."""
    needs_no_sky: bool = False
    """It gives the velocity in body axes, so the filter can start on it before the first fix."""
    delay: tuple[str, int] | None = None
    """The setting and the state that say how much older a sample is than its stamp."""


class Alert(NamedTuple):
    """A warning that stands while all of `conditions` hold, and none of `unless`."""

    key: str
    conditions: int
    text: str | Callable[[Any, Tally], str]
    unless: int = 0


class Refinement(NamedTuple):
    """A setting that the filter refines: its value is `start` + `matrix` · the block's states."""

    key: str
    block: str
    start: ArrayLike
    matrix: ArrayLike


class Aid(NamedTuple):
    name: str
    state: type[Struct]
    configure: Callable[[Any, Values, Priors], None] = lambda *_: None
    """Fills the aid's state from the settings, and declares its error states."""
    parameters: tuple[Parameter, ...] = ()
    default: bool = True
    """Whether the setting `aids` names it by default."""
    selectable: bool = True
    """Else it is always on, and not among the choices of `aids`."""
    rarity: int = 0
    """The states of rarer sensors lie further back, where they cost nothing until they are used."""
    sensor: Sensor | None = None
    fuse: Callable[[Any, Tally, Fusion, Array, float], None] | None = None
    """A kernel that takes the values of a sample, and its age in seconds."""
    tick: Callable[[Any, Tally, Fusion], None] | None = None
    """A kernel that is called after each step of P, for what needs no sensor."""
    linearise: Callable[[Any, Ekf], None] | None = None
    """Writes H at the present state, for the analysis of observability."""
    rejecting_after_s: float = math.inf
    """How long samples must be rejected before the condition REJECTING holds."""
    outvotes_imu_after_s: float = math.inf
    """How long a sensor of motion must be rejected before the filter is taken to be wrong."""
    title: str = ""
    """The sensor in a sentence, for the warnings that all sensors share."""
    alerts: tuple[Alert, ...] = ()
    refines: Callable[[Any, Values], list[Refinement]] = lambda *_: []


@kernel
def check_number(values: Vector) -> int:
    return USABLE if abs(values[0]) < FASTEST_M_S else INVALID
