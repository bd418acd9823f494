"""Telling a topic that is stamped on another clock from one whose messages come late.

A message's lag is its arrival, read off the IMU's clock, less its stamp. An unusual lag that stays
suggests an offset between two clocks. But a slow link, to the sensor or to the IMU, gives the same
lag with exact stamps. So the suggestion is taken at once only where lateness cannot explain it.
Otherwise the motion decides for the receiver, and the topics that share its lag go with it.

A sensor's latency is hidden in a suggested offset, and the mapped stamps are late by that much.
"""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from math import nan
from statistics import median
from typing import NamedTuple

from navigation_ekf.conversions.motion_match import CONVINCING, WORST_SCORE
from navigation_ekf.core.samples import HORIZON_S

USUAL_LAGS_S = (-0.3, 0.5)
"""A message seems early by as much as the IMU's own messages are late."""
SPACING_S = 0.15
"""A topic's lag is looked at no more often than this."""
LEAST_STEP_S = 0.3
STEP_HISTORY = 20
LONGEST_IMU_GAP_S = 0.5

_SAME_LAG_S = 0.5
_LONGEST_LATENCY_S, _LONGEST_BACKLOG_S = 60.0, 600.0
_FASTEST_DRIFT = 0.01
_STEADY_S, _STEADY_MESSAGES = 1.0, 3
_LAGS_KEPT = 100
_DOUBTFUL = 0.8 * WORST_SCORE  # one window in which the IMU moves and the fixes do not


class Verdict(NamedTuple):
    """What the motion says of a suggested offset."""

    evidence: float = 0.0
    """As `MotionMatch.evidence` gives it."""
    is_harmless: bool = False
    """Whether the suggestion costs little if it is wrong, as it does at rest."""


Judge = Callable[[float, float, float], Verdict]
"""Takes the stamp since which the lag has been unusual, the old offset and the suggested one."""


class Seen(NamedTuple):
    """One message, as its clock is judged by it."""

    stamp: float
    lag_s: float
    stepped_s: float
    """What all the steps of the two clocks have added to the lag so far."""


class TopicClock:
    """One topic's clock. `choice` is as the setting `gnss.clock`.

    The clock of the fixes has a `judge`, and is the `receiver` of the other topics' clocks.
    """

    def __init__(
        self,
        topic: str,
        choice: str = "auto",
        judge: Judge | None = None,
        receiver: "TopicClock | None" = None,
    ) -> None:
        self.offset_s = 0.0
        """To be added to the stamps."""
        self.lag_s = nan
        self.first_misfit: Seen | None = None
        """While the offset is in question, the message with which that began."""
        self.topic, self.choice = topic, choice
        self._judge, self._receiver = judge, receiver
        self._settled_s = 0.0  # the offset, where that is not on trial
        self._told_s = 0.0
        self._last_fit: Seen | None = None
        self._follows_receiver = self._is_late = False
        self._lags_s: deque[float] = deque(maxlen=_LAGS_KEPT)
        self._misfits: deque[Seen] = deque(maxlen=_LAGS_KEPT)

    def observe(self, seen: Seen) -> None:
        self.lag_s = seen.lag_s
        if self.choice == "own" and not self._last_fit:
            self._settle(seen, [seen.lag_s])
        elif is_usual(seen.lag_s - self._settled_s):
            self._settle(seen, [*self._lags_s, seen.lag_s], mapped=bool(self._settled_s))
        elif self._is_steady(seen):
            self._weigh(seen, [misfit.lag_s for misfit in self._misfits])

    def warning(self) -> str:
        """A sentence if the stamps are not taken as they are, or perhaps should not be."""
        if self.choice != "auto":
            return ""
        if self.offset_s:
            side = "behind" if self.offset_s > 0 else "ahead of"
            return (
                f"{self.topic} is stamped on another clock, {abs(self.offset_s):.1f} s {side} the "
                "IMU's, and is mapped onto it by its times of arrival; synchronise the clocks to "
                "be rid of its latency, or set gnss.clock: shared if they are"
            )
        if len(self._misfits) < _LAGS_KEPT // 10 or self._follows_receiver:
            return ""
        lag_s = _quick([misfit.lag_s for misfit in self._misfits])
        # A new sentence is logged anew, so the figure does not follow a backlog that grows.
        if abs(self._told_s - lag_s) > abs(lag_s) / 2:
            self._told_s = lag_s
        late, other = (self.topic, "the IMU") if lag_s > 0 else ("the IMU", self.topic)
        cure = "set gnss.clock: own" if self._judge else "synchronise the clocks"
        return (
            f"{late} arrives {abs(self._told_s):.1f} s later than {other}, by their stamps, which "
            f"are kept; if that is another clock and no latency, {cure}"
        )

    def _is_steady(self, seen: Seen) -> bool:
        """A stall on either side, or the burst after it, does not keep the other clock's pace."""
        if self._misfits and abs(seen.stepped_s - self._misfits[-1].stepped_s) > LEAST_STEP_S:
            self._misfits.clear()
            self.first_misfit, self._is_late = None, False
        self._misfits.append(seen)
        self.first_misfit, oldest = self.first_misfit or seen, self._misfits[0]
        grown_s = seen.lag_s - oldest.lag_s
        arrived_s = seen.stamp - oldest.stamp + grown_s
        if len(self._misfits) < _STEADY_MESSAGES or abs(arrived_s) < _STEADY_S:
            return False
        if abs(grown_s) < arrived_s / 2:
            return True
        self._misfits.popleft()
        return False

    def _weigh(self, seen: Seen, lags_s: list[float]) -> None:
        suggested_s = _quick(lags_s)
        change_s, fit = suggested_s - self._settled_s, self._last_fit
        self._is_late |= fit is not None and _is_sudden(fit, seen)
        if receiver := self._receiver:
            # Two topics are not late by the same minute, nor do they step by the same.
            is_own_step = fit is not None and _steps_explain(fit, seen, change_s)
            is_alike = abs(seen.lag_s - receiver.lag_s) < _SAME_LAG_S
            self._follows_receiver = is_alike or (self._follows_receiver and not is_own_step)
            if self._follows_receiver:
                self.offset_s, self._last_fit = receiver.offset_s, seen
                return
        if (
            (fit and _steps_explain(fit, seen, change_s))
            or abs(change_s) > (_LONGEST_BACKLOG_S if self._is_late else _LONGEST_LATENCY_S)
            or (is_usual(suggested_s) and abs(self._settled_s) > HORIZON_S)
        ):
            self._settle(seen, lags_s)
        elif self._judge and self.first_misfit:
            verdict = self._judge(self.first_misfit.stamp, self._settled_s, suggested_s)
            self._is_late |= verdict.evidence <= -CONVINCING
            if verdict.evidence >= CONVINCING:
                self._settle(seen, lags_s)
            elif self._is_late or abs(change_s) <= HORIZON_S or verdict.evidence < _DOUBTFUL:
                self.offset_s = self._settled_s
            # The filter can use no such fix, so until the motion tells, the offset is on trial.
            # No vehicle can steer by an IMU that is this late, so that is the less likely cause.
            elif verdict.is_harmless or change_s < 0:
                self.offset_s = suggested_s
        elif not self._is_late and not self._earliest_s() <= change_s <= HORIZON_S:
            self._settle(seen, lags_s)

    def _earliest_s(self) -> float:
        """The least lag that a late IMU explains, given that the fixes would show it too."""
        receiver = self._receiver
        of_fixes_s = min(0.0, receiver.lag_s - receiver.offset_s) if receiver else 0.0
        return of_fixes_s + USUAL_LAGS_S[0] - USUAL_LAGS_S[1]

    def _settle(self, seen: Seen, lags_s: list[float], mapped: bool = True) -> None:
        self._lags_s = deque(lags_s, _LAGS_KEPT)
        lag_s = _quick(lags_s) if mapped else 0.0
        # Between the usual lags and the bounds of these, a drifting clock stays mapped.
        is_shared = self.choice == "auto" and -0.1 <= lag_s <= USUAL_LAGS_S[1]
        self.offset_s = self._settled_s = 0.0 if is_shared else lag_s
        self._last_fit, self.first_misfit = seen, None
        self._follows_receiver = self._is_late = False
        self._misfits.clear()


def is_usual(lag_s: float) -> bool:
    return USUAL_LAGS_S[0] <= lag_s <= USUAL_LAGS_S[1]


def clock_step_s(stamps: Sequence[float], arrivals: Sequence[float]) -> float:
    """How far the clock was set between the last two of some messages, or 0.

    Lateness never makes stamps go back, and lost messages leave a gap in the arrivals too. These
    may be on any clock, and at any speed.
    """
    if len(stamps) < 3 or not arrivals[-2] > arrivals[0]:
        return 0.0
    *earlier_s, last_s = (after - before for before, after in pairwise(stamps))
    usual_s = median(earlier_s)
    turns = (arrivals[-1] - arrivals[-2]) / (arrivals[-2] - arrivals[0]) * len(earlier_s)
    waited_s = usual_s * max(turns, 1.0)
    if last_s < -LEAST_STEP_S:
        return last_s - usual_s
    return last_s - waited_s if last_s > 2 * waited_s + LEAST_STEP_S else 0.0


def _steps_explain(fit: Seen, seen: Seen, change_s: float) -> bool:
    stepped_s = seen.stepped_s - fit.stepped_s
    is_near = abs(change_s - stepped_s) < _SAME_LAG_S + 0.1 * abs(stepped_s)
    return is_near and abs(stepped_s) > LEAST_STEP_S


def _is_sudden(fit: Seen, seen: Seen) -> bool:
    """Whether the lag has changed faster than any clock drifts."""
    return abs(seen.lag_s - fit.lag_s) > LEAST_STEP_S + _FASTEST_DRIFT * (seen.stamp - fit.stamp)


def _quick(lags_s: list[float]) -> float:
    """The lower quartile: not the least, since a late IMU message makes a lag look short."""
    return sorted(lags_s)[len(lags_s) // 4]
