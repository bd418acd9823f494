"""Finding the files that make up a bag, and handing each to the reader of its container."""

import contextlib
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from navigation_ekf.errors import InputError, SettingsError
from navigation_ekf.parameters.yaml_file import read_yaml
from navigation_ekf.recordings.bags import mcap, ros1, sqlite
from navigation_ekf.recordings.bags.container import ZSTD_MAGIC, DamageError, zstd
from navigation_ekf.recordings.bags.topics import Collector
from navigation_ekf.recordings.recording import Progress, refuse_other_formats

METADATA = "metadata.yaml"

_MOST_EXPANSION = 1000
"""A file that would unpack to more times its size than this holds no measurements."""
_SCANNERS = {mcap.MAGIC: mcap.scan, ros1.MAGIC: ros1.scan, sqlite.MAGIC: sqlite.scan}
_ENDING = r"\.(?:db3|mcap|bag)(?:\.zstd|\.active)?"
_PARTS = (
    # From Lyrical on, the number comes first and the time of day last.
    re.compile(rf"(?P<number>\d+)_(?P<stem>.*)_\d{{4}}(?:_\d\d){{2}}-\d\d(?:_\d\d){{2}}{_ENDING}"),
    re.compile(rf"(?P<stem>[^.].*?)(?:_(?P<number>\d+))?{_ENDING}", re.S | re.I),
)


def find_parts(path: Path, warnings: list[str]) -> list[Path]:
    """The files in the order of recording. Those that are missing add a warning.

    The files themselves say what they hold. `metadata.yaml` is written last and may be lost.
    """
    if not path.is_dir():
        return [path]
    found = {file.name: _as_part(file.name) for file in sorted(path.iterdir())}
    # A recorder that was stopped while compressing leaves the whole file beside a part of it.
    doubles = {f"{name}.zstd" for name in found}
    parts = {name: match for name, match in found.items() if match and name not in doubles}
    listed = _listed_in(path / METADATA)
    if not parts:
        raise InputError(f"{path}: a ROS 2 bag, but its .db3 or .mcap file is missing")
    numbers = {name: int(match["number"] or 0) for name, match in parts.items()}
    # ROS 1 puts the time of day into the name of each part.
    stems = {re.sub(r"\d{4}(-\d\d){5}", "", match["stem"]) for match in parts.values()}
    if len(stems) > 1 or len(set(numbers.values())) < len(numbers):
        if not (own := [name for name in listed if name in parts]):
            raise InputError(
                f"{path}: holds several bags ({', '.join(parts):.200}); give one, "
                "or each of those that make up one log"
            )
        numbers = {name: number for number, name in enumerate(own)}
    there = {name.removesuffix(".zstd") for name in parts}
    if missing := [name for name in listed if name.removesuffix(".zstd") not in there]:
        warnings.append(f"{path}: {METADATA} lists {', '.join(missing):.200}, not there")
    elif max(numbers.values()) - min(numbers.values()) >= len(numbers):
        warnings.append(f"{path}: a file between the first and the last is missing")
    return [path / name for name in sorted(numbers, key=numbers.__getitem__)]


def _as_part(name: str) -> re.Match[str] | None:
    """Hidden files are none: macOS puts a `._NAME` beside each file that it copies."""
    return next(filter(None, (pattern.fullmatch(name) for pattern in _PARTS)), None)


def scan_part(path: Path, sink: Collector, progress: Progress) -> None:
    """Hand the messages of one file to the sink. A DamageError tells where they ended."""
    if not (start := refuse_other_formats(path)).startswith(ZSTD_MAGIC):
        _scanner(start)(path, sink, progress)
        return
    with tempfile.NamedTemporaryFile() as plain, zstd.open(path) as source:
        scan = None
        # What is missing shows in the file that comes out.
        with contextlib.suppress(EOFError, zstd.ZstdError):
            while block := source.read1(1 << 20):
                scan = scan or _scanner(block)
                plain.write(block)
                if plain.tell() > _MOST_EXPANSION * path.stat().st_size:
                    raise InputError(
                        f"{path}: unpacks to more than the limit of {_MOST_EXPANSION} times its "
                        "size; if it is a bag, unpack it with `zstd -d`"
                    )
        plain.flush()
        (scan or _scanner(b""))(Path(plain.name), sink, progress)


def _scanner(start: bytes) -> Callable[[Path, Collector, Progress], None]:
    for magic, scan in _SCANNERS.items():
        if start.startswith(magic):
            return scan
    raise DamageError("does not start as a bag does" if start else "is empty")


def _listed_in(metadata: Path) -> list[str]:
    with contextlib.suppress(SettingsError):
        for keys, value, _ in read_yaml(metadata):
            if keys[-1:] == ("relative_file_paths",) and isinstance(value, list):
                return [Path(str(name)).name for name in value]
    return []
