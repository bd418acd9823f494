"""Any bytes in a bag file give samples or one of our errors."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.bags import reader  # noqa: F401 (instrumented)

FOLDER = tempfile.TemporaryDirectory()
PATH = Path(FOLDER.name) / "input.bag"


def check(data: bytes) -> None:
    PATH.write_bytes(data)
    with contextlib.suppress(InputError):
        read_recording(PATH)


def seeds() -> Iterator[bytes]:
    """Small enough for the fuzzer: without the index, and without the padding of ROS 1."""
    import sqlite3

    sys.path.append(str(Path(__file__).parents[1] / "test"))
    from recordings.bag_maker import Messages, storage_file, write_bag

    for storage, compression in (
        ("mcap", "storage"),
        ("mcap", None),
        ("ros1", "lz4"),
        ("sqlite3", None),
    ):
        m = Messages(storage == "ros1")
        tree = m.static(("base_link", "gps", (1, 2, 3), (0, 0, 0, 1)))
        messages = [*m.drive(0.02), ("/tf_static", tree), ("/base_fix", m.fix(1))]
        bag = Path(FOLDER.name, f"{storage}-{compression}")
        file = storage_file(write_bag(bag, messages, storage=storage, compression=compression))
        if storage == "sqlite3":
            with contextlib.closing(sqlite3.connect(file)) as database:
                tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
                for (name,) in set(tables) - {("topics",), ("messages",)}:
                    database.execute(f"DROP TABLE {name}")
                database.executescript("DROP INDEX timestamp_idx; PRAGMA page_size = 512; VACUUM")
        data = file.read_bytes()
        if storage == "ros1":
            end = 17 + int.from_bytes(data[13:17], "little")
            data = data[:end] + bytes(4) + data[end + 4 :].lstrip(b" ")
        yield data[:4096]
