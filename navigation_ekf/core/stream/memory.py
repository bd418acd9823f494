"""All that the filter remembers, as one record of fixed size. Only the loop sees it whole."""

import math

import numpy as np

from navigation_ekf.core.aids.contract import FIXES, Fusion
from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.alignment.start import Start
from navigation_ekf.core.ekf import tuning
from navigation_ekf.core.ekf.error_model import Transition
from navigation_ekf.core.ekf.layout import THESIS_STATES
from navigation_ekf.core.monitor.alerts import Alerts
from navigation_ekf.core.monitor.jury import Jury
from navigation_ekf.core.monitor.runaway import Watch
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.stream import intake, timeline
from navigation_ekf.core.stream.intake import Intake
from navigation_ekf.core.stream.odom import Odom
from navigation_ekf.core.stream.records import Log, Tape
from navigation_ekf.core.stream.timeline import SNAPSHOTS, Timeline
from navigation_ekf.core.structs import Struct, allocate, floats, offset_of, several

AidStates = type("AidStates", (Struct,), {"__annotations__": {aid.name: aid.state for aid in AIDS}})
"""A field for each aid, by its name."""


class LastPlace(Struct):
    t: float = -math.inf
    geodetic: Array = floats(3)
    sigma_m: float
    speed_m_s: float
    had_fixes: bool


class Filter(Struct):
    # Up to the scratch space of `on.ekf`, this is the estimate and whatever it depends on. A
    # snapshot copies it, and a late measurement rewinds it.
    start: Start
    sigma: Array = floats(THESIS_STATES)
    own: Struct = several(AidStates)
    jury: Jury
    on: Fusion
    transition: Transition
    first_fix: Array = floats(3, first=math.inf)
    last_place: LastPlace
    odom: Odom
    field_place_rad: Array = floats(2, first=math.inf)
    field_wanted: bool
    restart_wanted: bool
    watch: Watch
    alerts: Alerts
    intake: Intake
    tape: Tape
    timeline: Timeline
    log: Log


WORDS_BEFORE_HISTORY = offset_of(Filter, "timeline.imu") // 8
"""How much of the record a filter needs that never rewinds."""
FIRST_MOVING_WORD = offset_of(Filter, "on.ekf.x") // 8
_SNAPSHOT_WORDS = offset_of(Filter, "on.ekf.m") // 8
_MOUNTINGS = (".position", ".rotation")


class Memory:
    """A new filter, in the forms that the entry points take."""

    def __init__(self, settings: Values) -> None:
        # Rows of P that start on a cache line are a good deal faster.
        self.array = allocate(Filter, aligned="on.ekf.P")
        self.words: Array = self.array.view(np.float64)
        self.filter: Filter = self.array[0]
        self.blocks = _configure(self.filter, settings)
        # The last snapshot stays as it is now, for restarts.
        self.snapshots = np.zeros((SNAPSHOTS + 1, _SNAPSHOT_WORDS))
        self.snapshots[-1] = self.words[:_SNAPSHOT_WORDS]

    def commit(self) -> None:
        """Keep a change from outside the loop: no late measurement may go back behind it."""
        timeline.forget_snapshots(self.filter.timeline)

    def reconfigure(self, settings: Values, changed: set[str]) -> bool:
        """Take the changed settings, if all belong to aids that have had no sample."""
        f, fresh = self.filter, Memory(settings)
        idle = [
            aid
            for aid, tally in zip(AIDS, f.on.aids, strict=False)
            if math.isinf(tally.last_sample_t)
        ]
        free = {p.name for aid in idle for p in aid.parameters if p.name.endswith(_MOUNTINGS)}
        if not changed <= free | ({"lever_arm"} if AIDS[FIXES] in idle else set()):
            return False
        for aid in idle:
            if changed & {p.name for p in aid.parameters}:
                self.array["own"][aid.name] = fresh.array["own"][aid.name]
        f.on.ekf.tuning.lever_arm_frd_m[:] = fresh.filter.on.ekf.tuning.lever_arm_frd_m
        self.snapshots[-1] = fresh.snapshots[-1]
        self.commit()
        return True


def _configure(f: Filter, s: Values) -> dict[str, slice]:
    """Returns where each block of states lies."""
    priors = tuning.configure(f.on.ekf.tuning, s)
    yaw_enu = s["initial_yaw"]
    f.start.given_yaw_rad = math.nan if yaw_enu is None else math.pi / 2 - yaw_enu
    f.on.heading.given_sigma_rad = 0.0 if yaw_enu is None else s["initial_yaw_sigma"]
    intake.configure(f.intake, s)
    for index, aid in sorted(enumerate(AIDS), key=lambda pair: pair[1].rarity):
        tally = f.on.aids[index]
        aid.configure(getattr(f.own, aid.name), s, priors)
        tally.enabled = aid.name in s["aids"] or not aid.selectable
        tally.states = -(-priors.used // 4) * 4
        if not aid.rarity:
            f.on.ekf.states = tally.states
    return priors.blocks
