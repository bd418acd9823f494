"""Keeping what the filter warns of during a run; its status has only what is still wrong."""

import contextlib
import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

from navigation_ekf.core.navigator import Navigator

_MAX_MESSAGES = 1000


class Raised(NamedTuple):
    """One kind of warning, in the words that it first had."""

    text: str
    first_t: float
    """The stamp of the newest measurement at that time; NaN if there was none."""
    times: int


class Listener:
    """Hears one navigator, for as long as `listening` lasts."""

    def __init__(self, navigator: Navigator, *, quiet: bool = False) -> None:
        self.navigator, self._quiet = navigator, quiet
        self.messages: list[str] = []
        self.raised: dict[str, Raised] = {}
        """By the keys of `Status.warnings`."""

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        logger = logging.getLogger(Navigator.__module__)
        logger.addFilter(self._hear)
        try:
            yield
        finally:
            logger.removeFilter(self._hear)

    def _hear(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            text, status = record.getMessage(), self.navigator.status()
            self.messages += [text] * (len(self.messages) < _MAX_MESSAGES)
            stamps = (aid.last_sample_t for aid in status.aids.values())
            t = max(filter(math.isfinite, stamps), default=math.nan)
            for key in (key for key, words in status.warnings.items() if words == text):
                first = self.raised.get(key, Raised(text, t, 0))
                self.raised[key] = first._replace(times=first.times + 1)
        return not self._quiet
