"""How an aid declares itself. Settings, intake, the loop and the status follow from this."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.priors import Priors
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.settings.parameters import Parameter, Values
from navigation_ekf.core.structs import Struct

DROP_REASONS = ("invalid", "no_fix", "duplicate", "stray_stamp", "too_late", "ahead_of_imu")
INVALID, NO_FIX, DUPLICATE, STRAY_STAMP, TOO_LATE, AHEAD_OF_IMU = range(len(DROP_REASONS))
USABLE = -1
FASTEST_M_S = 2000.0

# The conditions of an aid that a warning can stand for. An aid may add its own, from OWN on.
STOPPED, REJECTING, FROZEN, IN_DISPUTE, OWN = 1, 2, 4, 8, 16

PRICE = 10.0
"""What it costs a lane to leave a sensor out; see `integrity.lanes`."""
ASSUMPTION_PRICE = 1.0


class Sensor(NamedTuple):
    """How the samples of a kind are taken in."""

    kind: Kind
    check: Callable[[Array], int]
    """A kernel that gives USABLE, or the reason to drop a sample with these values."""
    default_sigmas: Callable[[Values], ArrayLike] = lambda _: ()
    """They follow as many values, and stand in where a sample has none."""
    batch_s: float = 0.0
    """A faster sensor's samples are averaged until they are worth a Kalman step.
    Where this is negative they cannot be averaged, and one is taken in each such time."""
    starts: bool = False
    """The filter can start on it before the first fix."""
    delay: str = ""
    """The setting that says how much older a sample is than its stamp."""


class Signal(NamedTuple):
    """A part of an aid's measurement that can fail on its own. If the first does, all do."""

    measures: int
    """What it bears on, as bits. With none it is never excluded."""
    least_noise: float = 0.25
    """The floor of R, as a share of the stated variance."""
    lasts_s: float = 0.0
    """The correlation time of its noise."""
    patience_s: float = 1.0
    """For how long it is rejected before the filter gives way."""
    repeats: bool = False
    """The same value again is news, and no sign of a sensor that is stuck."""
    price: float = PRICE


class Alert(NamedTuple):
    """A warning that stands while all of `conditions` hold, and none of `unless`."""

    key: str
    conditions: int
    text: str | Callable[[Any], str]
    unless: int = 0


class Refinement(NamedTuple):
    """A setting that the filter refines: `start` + `matrix` · the states of a block."""

    key: str
    block: str
    start: ArrayLike
    matrix: ArrayLike


class Aid(NamedTuple):
    name: str
    state: type[Struct]
    signals: tuple[Signal, ...]
    configure: Callable[[Any, Values, Priors], None] = lambda *_: None
    """Writes the settings into the aid's state, and declares its error states."""
    parameters: tuple[Parameter, ...] = ()
    default: bool = True
    """Whether the setting `aids` names it by default."""
    selectable: bool = True
    """Else it is always on, and not among the choices of `aids`."""
    sensor: Sensor | None = None
    fuse: Callable[[Any, Fusion, Array], None] | None = None
    """A kernel that takes the values of a sample."""
    tick: Callable[[Any, Fusion], None] | None = None
    """A kernel that is called after each step of P, for what needs no sensor."""
    linearise: Callable[[Any, Fusion], object] | None = None
    """Writes H at the present state, for the analysis of observability."""
    title: str = ""
    """The sensor in a sentence, for the warnings that all sensors share."""
    alerts: tuple[Alert, ...] = ()
    refines: Callable[[Any, Values], list[Refinement]] = lambda *_: []


@kernel
def check_number(values: Array) -> int:
    return USABLE if abs(values[0]) < FASTEST_M_S else INVALID


def stopped(name: str, title: str) -> Alert:
    return Alert(f"{name}_stopped", STOPPED, f"{title} has stopped")
