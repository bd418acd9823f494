"""Keeping the warnings and the sensors' health over a run; a status has only the present."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Solution
from navigation_ekf.core.samples import Samples

CHUNK_ROWS = 16384
_MAX_MESSAGES = 1000


class Raised(NamedTuple):
    """One kind of warning, in the words that it first had."""

    text: str
    first_t: float
    """The filter's time when it was first raised."""
    times: int


class Listener:
    """Runs a navigator, and hears it. With `quiet`, nobody else does."""

    def __init__(self, navigator: Navigator, *, quiet: bool = False) -> None:
        self.navigator, self._quiet = navigator, quiet
        self.messages: list[str] = []
        self.raised: dict[str, Raised] = {}
        """By the keys of `Status.warnings`."""
        self.health: dict[str, list[tuple[float, str]]] = defaultdict(list)
        """For each aid, at each `note_health` with new samples: the newest's time, and its health.

        That is "rejected" in place of "sound" if none of these samples was fused.
        """
        self._counts: dict[str, tuple[int, int]] = defaultdict(lambda: (0, 0))

    def note_health(self) -> None:
        for name, aid in self.navigator.status().aids.items():
            before, self._counts[name] = self._counts[name], (aid.fused, aid.rejected)
            if before != self._counts[name]:
                in_vain = aid.health == "sound" and aid.fused == before[0]
                self.health[name].append((aid.last_sample_t, "rejected" if in_vain else aid.health))

    def run(self, samples: Samples) -> Solution:
        logger = logging.getLogger(Navigator.__module__)
        logger.addFilter(self._hear)
        try:
            return self.navigator.run(samples)
        finally:
            logger.removeFilter(self._hear)

    def _hear(self, record: logging.LogRecord) -> bool:
        if key := getattr(record, "key", None):
            text = record.getMessage()
            self.messages += [text] * (len(self.messages) < _MAX_MESSAGES)
            first = self.raised.get(key, Raised(text, vars(record)["t"], 0))
            self.raised[key] = first._replace(times=first.times + 1)
        return not self._quiet


def chunks(samples: Samples, rows: int = CHUNK_ROWS) -> Iterator[Samples]:
    """Run on these, the filter's output never piles up."""
    return (samples[start : start + rows] for start in range(0, len(samples), rows))
