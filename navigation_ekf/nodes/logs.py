"""The package's log goes to ROS, under the name of the node that is at work."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Any


class _Handler(logging.Handler):
    """The code that logs knows no nodes, so the thread tells whose line it is."""

    def __init__(self) -> None:
        super().__init__()
        self.current: Any = None
        self.by_thread: dict[threading.Thread, Any] = {}

    def emit(self, record: logging.LogRecord) -> None:
        logger = self.by_thread.get(threading.current_thread(), self.current)
        # rclpy ties a severity to each calling line.
        if record.levelno >= logging.ERROR:
            logger.error(record.getMessage())
        elif record.levelno >= logging.WARNING:
            logger.warning(record.getMessage())
        else:
            logger.info(record.getMessage())


_handler = _Handler()


def speak_as(node: Any) -> None:
    """From now on the lines are this node's, but for those of other nodes' threads."""
    _handler.current = node.get_logger()


@contextlib.contextmanager
def adopting_threads() -> Iterator[None]:
    """The threads that start within this belong to the node that speaks at its end."""
    before = set(threading.enumerate())
    yield
    _handler.by_thread |= dict.fromkeys(set(threading.enumerate()) - before, _handler.current)


@contextlib.contextmanager
def through_ros(first_logger: Any) -> Iterator[None]:
    package = logging.getLogger("navigation_ekf")
    before = package.handlers, package.propagate
    _handler.current = first_logger
    package.handlers, package.propagate = [_handler], False
    package.setLevel(logging.INFO)
    try:
        yield
    finally:
        package.handlers, package.propagate = before
