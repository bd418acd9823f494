"""Following one sensor, where several publish on a topic."""

import logging
import time
from collections.abc import Hashable
from math import inf

from navigation_ekf.nodes.inbox import Inbox

_SHOWN_S = 5.0
_log = logging.getLogger(__name__)


class OneSource:
    """A source is a publisher with a frame. The first is followed until it stops for `patience_s`.

    Two IMUs, or two antennas, taken in turn would look like one that leaps back and forth.
    """

    def __init__(self, inbox: Inbox, patience_s: float) -> None:
        self._inbox, self._patience_s = inbox, patience_s
        self._followed: tuple[Hashable, str] | None = None
        self._heard_ns = 0
        # The first other source since the followed one spoke, and its stamp then.
        self._waiting: tuple[tuple[Hashable, str], float] | None = None
        self._ignored = "", -inf

    def admits(self, sender: Hashable, frame: str, t: float, arrival_ns: int) -> bool:
        source = sender, frame
        if source != self._followed:
            self._waiting = self._waiting or (source, t)
            # The stamps serve where a bag is played fast; only a source's own can be compared.
            waited_s = t - self._waiting[1] if source == self._waiting[0] else 0.0
            quiet_s = max((arrival_ns - self._heard_ns) * 1e-9, waited_s)
            if self._followed and quiet_s < self._patience_s:
                self._ignored = frame, time.monotonic()
                return False
            if self._followed and frame != self._followed[1]:
                _log.warning(
                    "%s: the frame %r has stopped, so %r is followed",
                    *(self._inbox.topic, self._followed[1], frame),
                )
            self._followed, self._ignored = source, ("", -inf)
        self._heard_ns, self._waiting = arrival_ns, None
        return True

    def problem(self) -> str:
        topic, cure = self._inbox.topic, "give each sensor a topic of its own"
        frame, ignored_s = self._ignored
        if self._followed is None:
            return ""
        sender, followed = self._followed
        if time.monotonic() - ignored_s < _SHOWN_S:
            other = "a second publisher" if frame == followed else f"the frame {frame!r:.80}"
            return (
                f"{topic} has several sources: only the first, in the frame {followed!r:.80}, is "
                f"followed, and {other} is ignored; {cure}"
            )
        if not sender and self._inbox.publishers() > 1:
            return f"{topic} has several publishers, which only their frames tell apart; {cure}"
        return ""
