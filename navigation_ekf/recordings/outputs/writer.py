"""What the writers of estimates have in common."""

from abc import ABC, abstractmethod
from typing import IO

from navigation_ekf.core.results import Records
from navigation_ekf.recordings.outputs.map_frame import MapFrame


class Writer(ABC):
    """Writes one format into an open file."""

    signature: bytes
    """A regular expression that tells a file of this writer from a user's own."""

    def __init__(self, file: IO[bytes], title: str) -> None:
        self._file, self._title = file, title

    @abstractmethod
    def add(self, estimates: Records, frame: MapFrame) -> None:
        """Take the next estimates."""

    def finish(self) -> None:  # noqa: B027 (most formats have no ending)
        """Write what follows the last estimate."""
