"""All that the filter remembers, as one record of fixed size. Only the loop sees it whole."""

import math
from collections.abc import Sequence

import numpy as np

from navigation_ekf.core.aids.declaration import ASSUMPTION_PRICE
from navigation_ekf.core.aids.table import AIDS, FIRST_SIGNALS, is_enabled
from navigation_ekf.core.ekf import priors
from navigation_ekf.core.ekf.error_model import Tape
from navigation_ekf.core.integrity.alerts import Alerts
from navigation_ekf.core.integrity.lanes import LANES, Book, Lane
from navigation_ekf.core.integrity.runaway import Watch
from navigation_ekf.core.integrity.screening import Screen
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.stream import intake
from navigation_ekf.core.stream.intake import Intake
from navigation_ekf.core.stream.odom import Odom
from navigation_ekf.core.stream.output import Output
from navigation_ekf.core.stream.records import Log
from navigation_ekf.core.stream.timeline import SNAPSHOT_WORDS, SNAPSHOTS, Timeline
from navigation_ekf.core.structs import Struct, allocate, dtype_of, floats, several

BLANK = LANES
"""The lane after the last never runs. It has the settings, and a restart copies it."""


class LastPlace(Struct):
    t: float = -math.inf
    geodetic: Array = floats(3)
    sigma_m: float
    speed_m_s: float
    had_fixes: bool


class Filter(Struct):
    lanes: Sequence[Lane] = several(Lane, LANES + 1)
    book: Book
    screen: Screen
    output: Output
    odom: Odom
    last_place: LastPlace
    field_place_rad: Array = floats(2, first=math.inf)
    field_ned_t: Array = floats(3)  # the Earth's there
    field_wanted: bool
    restart_wanted: bool
    watch: Watch
    alerts: Alerts
    intake: Intake
    log: Log
    tape: Tape
    timeline: Timeline


class Memory:
    """A new filter, in the forms that the entry points take."""

    def __init__(self, settings: Values) -> None:
        # Rows of P that start on a cache line are a good deal faster.
        self.array = allocate(Filter, aligned="lanes.on.ekf.P")
        self.filter: Filter = self.array[0]
        self.lanes = self.array["lanes"][0]
        """Indexed by field, this sets a value in every lane at once."""
        width = dtype_of(Lane).itemsize // 8
        self.words: Array = self.array.view(np.float64)[: (LANES + 1) * width].reshape(-1, width)
        self.snapshots = np.zeros((LANES, SNAPSHOTS, SNAPSHOT_WORDS))
        # Each view of a struct takes NumPy some tens of microseconds.
        self._lanes, self._book = list(self.filter.lanes), self.filter.book
        self._book.live[0] = True
        self.configure(settings, (BLANK,))
        self.words[0] = self.words[BLANK]

    @property
    def primary(self) -> Lane:
        return self._lanes[self._book.primary]

    def configure(self, settings: Values, lanes: Sequence[int] = range(LANES + 1)) -> None:
        intake.configure(self.filter.intake, settings)
        for k in lanes:
            self.blocks = _configure(self.filter.lanes[k], settings)
        self.commit()

    def commit(self) -> None:
        """Keep a change from outside the loop: nothing may go back behind it."""
        self.filter.timeline.snapshot_count[:] = 0


def _configure(lane: Lane, s: Values) -> dict[str, slice]:
    """Returns the slots of each block of states."""
    on, declared = lane.on, priors.configure(lane.on.ekf.tuning, s)
    on.enabled = sum(is_enabled(aid, s) << index for index, aid in enumerate(AIDS))
    on.map_yaw_rad = s["map_yaw"]
    for aid, first in zip(AIDS, FIRST_SIGNALS, strict=False):
        aid.configure(lane.own[aid.name], s, declared)
        for part, signal in enumerate(aid.signals):
            h = on.health[first + part]
            h.measures = signal.measures
            h.price = signal.price
            h.repeats = signal.repeats
            h.together = (
                1 if part or signal.price <= ASSUMPTION_PRICE else 2 ** len(aid.signals) - 1
            ) << first + part
            on.sensors |= (signal.price > ASSUMPTION_PRICE) << first + part
            h.lasts_s, h.patience_s = signal.lasts_s, signal.patience_s
            h.white.least_ratio = signal.least_noise
            h.white.ratio = h.white.ratio if s["adaptive"] else 1.0
    return declared.blocks
