"""The messages of a ROS 2 bag in SQLite."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from navigation_ekf.recordings.bags.container import DamageError
from navigation_ekf.recordings.bags.sqlite_pages import Pages
from navigation_ekf.recordings.bags.topics import Collector, Receiver
from navigation_ekf.recordings.recording import Progress

MAGIC = b"SQLite format 3\0"

_JOURNALS = ("-wal", "-journal")
_MAX_TOPICS = 10_000
# SQLite meets a damaged length by trying to allocate it.
_DAMAGE = (sqlite3.Error, UnicodeError, MemoryError)


def scan(path: Path, sink: Collector, progress: Progress) -> None:
    """Hand each wanted message to the sink, in the order of recording."""
    reader = _Reader(sink, progress)
    beside = (Path(f"{path}{end}") for end in _JOURNALS)
    journals = [journal for journal in beside if journal.is_file() and journal.stat().st_size]
    with path.open("rb") as file:
        pages = Pages(file)
        if journals or not pages.cut_off:
            with contextlib.suppress(*_DAMAGE), _opened(path, journals) as database:
                reader.query(database)
                return
        reader.salvage(pages)
    raise DamageError("is cut off" if pages.cut_off else "is damaged")


class _Reader:
    def __init__(self, sink: Collector, progress: Progress) -> None:
        self._sink, self._progress = sink, progress
        self._receivers: dict[int, Receiver] = {}
        self._definitions: dict[object, object] = {}
        self._last_row = 0

    def query(self, database: sqlite3.Connection) -> None:
        with contextlib.suppress(sqlite3.OperationalError):  # only from Iron on
            defined = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            self._definitions.update(database.execute(defined))
        for topic in database.execute("SELECT id, name, type, serialization_format FROM topics"):
            self._announce(*topic)
        (last,) = database.execute("SELECT max(rowid) FROM messages").fetchone()
        # Topics are tested here and not in Python, so that images are never fetched.
        wanted = f"topic_id IN ({','.join('?' * len(self._receivers))})"
        query = f"SELECT rowid, topic_id, timestamp, data FROM messages WHERE {wanted} ORDER BY 1"
        for count, row in enumerate(database.execute(query, list(self._receivers))):
            self._take(*row)
            if count % 4096 == 0:
                self._progress(self._last_row / max(last, 1))

    def salvage(self, pages: Pages) -> None:
        """Take the rows after the last that was taken. Their tables show by their values' types."""
        leaves, taken = pages.leaves(), self._last_row
        firsts = [row for first, leaf in leaves if first <= _MAX_TOPICS for row in pages.rows(leaf)]
        firsts = [(row, v) for row, v in firsts if len(v) >= 4 and isinstance(v[2], str)]
        self._definitions.update((v[1], v[3]) for _, v in firsts if v[2] == "ros2msg")
        for row, values in firsts:
            if "/" in values[2]:
                self._announce(row, *values[1:4])
        for done, (_, leaf) in enumerate(leaves):
            for row, values in pages.rows(leaf):
                if len(values) == 4 and row > taken:
                    self._take(row, *values[1:])
            self._progress(done / len(leaves))

    def _announce(self, number: int, name: object, message_type: object, encoding: object) -> None:
        described = name, message_type, encoding, self._definitions.get(message_type, "")
        if receiver := self._sink.receiver(*map(str, described)):
            self._receivers[number] = receiver

    def _take(self, row: int, topic: int, recorded_ns: object, data: object) -> None:
        receiver = self._receivers.get(topic)
        if receiver and isinstance(recorded_ns, int) and isinstance(data, bytes):
            receiver(recorded_ns, data)
            self._last_row = row


@contextlib.contextmanager
def _opened(path: Path, journals: list[Path]) -> Iterator[sqlite3.Connection]:
    """Open the database without changing anything in its folder."""
    with contextlib.ExitStack() as stack:
        address = f"{path.resolve().as_uri()}?immutable=1"
        # SQLite writes when it applies a journal.
        if journals:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for file in path, *journals:
                shutil.copyfile(file, folder / file.name)
            address = (folder / path.name).as_uri()
        yield stack.enter_context(contextlib.closing(sqlite3.connect(address, uri=True)))
