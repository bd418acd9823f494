"""The small files that outlast the node: versioned JSON, written whole, off the filter's thread."""

import contextlib
import json
import logging
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from rclpy.node import Node

from navigation_ekf.errors import NavigationError
from navigation_ekf.files import atomic_write

_T = TypeVar("_T")
_VERSION = 1
_MAX_BYTES = 1 << 20
_log = logging.getLogger(__name__)


class Store:
    """One file. A failure to read it or to write it costs one warning, which names `content`."""

    def __init__(self, path: str, content: str) -> None:
        self._path, self._content = Path(os.path.expanduser(path)), content  # noqa: PTH111 (never raises)
        self._writer = ThreadPoolExecutor(1)
        self._queued: Future[None] | None = None
        self._has_failed = False

    def read(self, use: Callable[[Any], _T]) -> _T | None:
        """What `use` makes of the content. A file that it refuses is set aside."""
        try:
            if not self._path.is_file():
                return None
            with self._path.open("rb") as file:
                content = json.loads(file.read(_MAX_BYTES))
            if content["version"] != _VERSION:
                raise NavigationError(f"it has version {content['version']!r:.20}")
            return use(content)
        except (NavigationError, OSError) as error:
            reason = str(error)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            reason = "it is damaged"
        self.set_aside(reason)
        return None

    def set_aside(self, reason: str) -> None:
        """Say why the file is not used, and keep it from being written over."""
        with contextlib.suppress(OSError):
            aside = self._path.replace(f"{self._path}.unused")
            reason += f"; it is now {aside.name}"
        _log.warning("%s in %s is not used: %s", self._content, self._path, reason)

    def write(self, content: Mapping[str, Any]) -> None:
        """Returns at once, since a memory card can take a second."""
        if self._queued:
            self._queued.cancel()
        text = json.dumps({"version": _VERSION, **content})
        self._queued = self._writer.submit(self._write, text)

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, text: str) -> None:
        try:
            with atomic_write(self._path) as file:
                file.write(text)
        except OSError as error:
            if not self._has_failed:
                _log.warning("%s will not outlast this node: %s", self._content, error)
            self._has_failed = True


def path_in_ros_home(node: Node) -> str:
    """A file for this node's name and ROS domain."""
    home, domain = os.environ.get("ROS_HOME") or "~/.ros", os.environ.get("ROS_DOMAIN_ID") or "0"
    name = node.get_fully_qualified_name().replace("/", ".")
    return f"{home}/navigation_ekf/origin.{domain}{name}.json"
