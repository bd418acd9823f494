"""Putting a sensor that stamps on a clock of its own onto the IMU's, by the times of arrival.

A message's lag is its arrival, read off the IMU's clock, less its stamp. On a shared clock that
is the sensor's latency. A lag that no latency explains is the offset between two clocks; the
latency is then hidden in it, and the mapped stamps are late by that much.
"""

from collections import deque
from math import inf, nan

import numpy as np

from navigation_ekf.core.monitor.heard import HORIZON_S
from navigation_ekf.core.samples import Array

_EARLIEST_S = -0.3
"""A message seems early by as much as the IMU's own messages are late."""
_USUAL_LAGS_S = (-0.1, 0.5)
_SURE_AFTER_S, _SURE_AFTER_MESSAGES = 1.0, 3
_WINDOW, _SPACING_S = 100, 0.15
_LONGEST_IMU_GAP_S = 0.5
_IMU_MESSAGES_KEPT = 512


class ImuClock:
    """Reads the IMU's clock at a time of arrival, whatever clock that is on and however fast."""

    def __init__(self) -> None:
        self.arrivals: deque[float] = deque(maxlen=_IMU_MESSAGES_KEPT)
        self.stamps: deque[float] = deque(maxlen=_IMU_MESSAGES_KEPT)

    def at(self, arrival: float) -> float:
        """NaN where the IMU's messages have a gap. After the newest, that one's stamp."""
        after = None
        for earlier, stamp in zip(reversed(self.arrivals), reversed(self.stamps), strict=True):
            if earlier <= arrival:
                if after is None:
                    return stamp
                step_s = after[1] - stamp
                share = (arrival - earlier) / (after[0] - earlier)
                return stamp + share * step_s if abs(step_s) < _LONGEST_IMU_GAP_S else nan
            after = earlier, stamp
        return nan


class TopicClock:
    """One topic's clock. `choice` is as the setting `gnss.clock`."""

    def __init__(self, topic: str, choice: str = "auto") -> None:
        self.offset_s = 0.0
        self._topic, self._choice = topic, choice
        self._has_stamps = self._stamped_on_arrival = False
        self._observed_t = -inf
        self._lags_s: deque[float] = deque(maxlen=_WINDOW)
        # Stamp and arrival of the latest messages in a row that the offset does not explain.
        self._misfits: deque[tuple[float, float]] = deque(maxlen=_WINDOW)

    def mapped(self, stamp: float, arrival: float) -> float:
        """The stamp on the IMU's clock. `arrival` is on that clock too, or NaN if not known."""
        if stamp == 0 and not self._has_stamps:
            self._stamped_on_arrival = True
            return arrival
        self._has_stamps, self._stamped_on_arrival = True, False
        if self._choice != "shared" and abs(arrival - self._observed_t) >= _SPACING_S:
            self._observed_t = arrival
            self._observe(stamp, arrival)
        return stamp + self.offset_s

    def warning(self) -> str:
        """A sentence if the stamps are not taken as they are, or perhaps should not be."""
        if self._stamped_on_arrival:
            return f"{self._topic} has no stamps, so its times of arrival stand in"
        if self._choice != "auto":
            return ""
        if self.offset_s:
            side = "behind" if self.offset_s > 0 else "ahead of"
            return (
                f"{self._topic} is stamped on another clock, {abs(self.offset_s):.1f} s {side} the "
                "IMU's, and is mapped onto it by its times of arrival; synchronise the clocks to "
                "be rid of its latency, or set gnss.clock: shared if they are"
            )
        if len(self._lags_s) >= _WINDOW // 10 and (lag_s := self._quick_lag_s()) > _USUAL_LAGS_S[1]:
            return (
                f"{self._topic} arrives {lag_s:.1f} s after its stamps; if that is a receiver's "
                "own clock and no latency, set gnss.clock: own"
            )
        return ""

    def _observe(self, stamp: float, arrival: float) -> None:
        first_of_own = self._choice == "own" and not self._lags_s
        if first_of_own or _EARLIEST_S <= arrival - stamp - self.offset_s <= HORIZON_S:
            self._misfits.clear()
            self._lags_s.append(arrival - stamp)
            if self.offset_s or self._choice == "own":
                self._follow()
            return
        self._misfits.append((stamp, arrival))
        # A stall on either side, or the burst after it, does not keep the pace of the other clock.
        stamped_s, arrived_s = stamp - self._misfits[0][0], arrival - self._misfits[0][1]
        if len(self._misfits) < _SURE_AFTER_MESSAGES or abs(arrived_s) < _SURE_AFTER_S:
            return
        if abs(stamped_s - arrived_s) < arrived_s / 2:
            self._lags_s.clear()
            self._lags_s.extend(arrival - stamp for stamp, arrival in self._misfits)
            self._misfits.clear()
            self._follow()
        else:
            self._misfits.popleft()

    def _follow(self) -> None:
        lag_s = self._quick_lag_s()
        shared = self._choice == "auto" and _USUAL_LAGS_S[0] <= lag_s <= _USUAL_LAGS_S[1]
        self.offset_s = 0.0 if shared else lag_s

    def _quick_lag_s(self) -> float:
        """The lower quartile: not the least, since a late IMU message makes a lag look short."""
        return sorted(self._lags_s)[len(self._lags_s) // 4]


def onto_imu_clock(
    topic: str,
    stamps: Array,
    arrivals: Array,
    imu_stamps: Array,
    imu_arrivals: Array,
    choice: str = "auto",
) -> tuple[Array, str]:
    """A whole topic's stamps as the node would map them, and its warning or an empty text.

    The arrivals are on any one clock, such as a recorder's. An unmapped stamp becomes NaN.
    """
    order = np.argsort(imu_arrivals, kind="stable")
    order = order[np.isfinite(imu_stamps[order])]
    if not len(order):
        return stamps, ""
    imu_arrivals, imu_stamps = imu_arrivals[order], imu_stamps[order]
    on_imu_clock = np.interp(arrivals, imu_arrivals, imu_stamps, nan, nan)
    steps_s = np.abs(np.diff(imu_stamps, prepend=imu_stamps[0], append=imu_stamps[-1]))
    on_imu_clock[steps_s[np.searchsorted(imu_arrivals, arrivals)] >= _LONGEST_IMU_GAP_S] = nan
    clock, warning, mapped = TopicClock(topic, choice), "", np.empty(len(stamps))
    is_other = False
    for i, (stamp, arrival) in enumerate(zip(stamps.tolist(), on_imu_clock.tolist(), strict=True)):
        mapped[i] = clock.mapped(stamp, arrival)
        if clock.offset_s and not is_other:
            is_other, warning = True, clock.warning()
    if is_other:
        # The node's filter drops what came before the offset was known. Sorted by those stamps,
        # it would land in another part of the log.
        lags_s = on_imu_clock - mapped
        mapped[~((lags_s >= _EARLIEST_S) & (lags_s <= HORIZON_S))] = nan
    return mapped, warning or clock.warning()
