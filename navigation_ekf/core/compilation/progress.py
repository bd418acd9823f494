"""Telling the user how far a compilation has come."""

import contextlib
import logging
import threading
import time
from collections.abc import Collection, Iterator
from typing import Any

_INTERVAL_S = 10.0
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def reporting(functions: Collection[Any]) -> Iterator[None]:
    """A line now and then. It comes from a thread, since the optimiser is silent for long."""
    from numba.core import event

    done: set[Any] = set()
    ended, start_s = threading.Event(), time.monotonic()

    class Counter(event.Listener):
        def on_start(self, _: Any) -> None:
            pass

        def on_end(self, compiled: Any) -> None:
            if (function := compiled.data["dispatcher"].py_func) in functions:
                done.add(function)

    def report() -> None:
        while not ended.wait(_INTERVAL_S):
            counts = len(done), len(functions), time.monotonic() - start_s
            _log.info("compiled %d of %d functions in %.0f s", *counts)

    threading.Thread(target=report, daemon=True).start()
    try:
        with event.install_listener("numba:compile", Counter()):
            yield
    finally:
        ended.set()
