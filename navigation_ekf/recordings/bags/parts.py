"""Finding the files that make up a bag, and handing each to the reader of its container."""

import contextlib
import re
import tempfile
from pathlib import Path

from navigation_ekf.errors import InputError, SettingsError
from navigation_ekf.parameters.yaml_file import read_yaml
from navigation_ekf.recordings.bags import mcap, ros1, sqlite
from navigation_ekf.recordings.bags.container import ZSTD_MAGIC, DamageError, LimitError, Sink, zstd
from navigation_ekf.recordings.recording import Progress
from navigation_ekf.text import refuse_pointer

METADATA = "metadata.yaml"

_SCANNERS = {mcap.MAGIC: mcap.scan, ros1.MAGIC: ros1.scan, sqlite.MAGIC: sqlite.scan}
_ENDING = r"\.(?:db3|mcap|bag)(?:\.zstd|\.active)?"
_PARTS = (
    # From Lyrical on, the number comes first and the time of day last.
    re.compile(rf"(?P<number>\d+)_(?P<stem>.*)_\d{{4}}(?:_\d\d){{2}}-\d\d(?:_\d\d){{2}}{_ENDING}"),
    re.compile(rf"(?P<stem>[^.].*?)(?:_(?P<number>\d+))?{_ENDING}", re.S | re.I),
)


def find_parts(path: Path) -> tuple[list[Path], list[str]]:
    """The files in the order of recording, and warnings on those that are missing.

    The files themselves say what they hold. `metadata.yaml` is written last and may be lost.
    """
    if not path.is_dir():
        return [path], []
    found = {file.name: _as_part(file.name) for file in sorted(path.iterdir())}
    # A recorder that was stopped while compressing leaves the whole file beside a part of it.
    doubles = {f"{name}.zstd" for name in found}
    parts = {name: match for name, match in found.items() if match and name not in doubles}
    listed = _listed_in(path / METADATA)
    if not parts:
        raise InputError(f"{path}: the bag has no .db3 or .mcap file")
    numbers = {name: int(match["number"] or 0) for name, match in parts.items()}
    # ROS 1 puts the time of day into the name of each part.
    stems = {re.sub(r"\d{4}(-\d\d){5}", "", match["stem"]) for match in parts.values()}
    if len(stems) > 1 or len(set(numbers.values())) < len(numbers):
        own = [name for name in listed if name in parts]
        if not own:
            raise InputError(
                f"{path}: holds several bags ({', '.join(parts):.200}); give one, "
                "or each of those that make up one log"
            )
        numbers = {name: number for number, name in enumerate(own)}
    there = {name.removesuffix(".zstd") for name in parts}
    missing = [name for name in listed if name.removesuffix(".zstd") not in there]
    warnings = [f"{path}: {METADATA} lists {', '.join(missing):.200}, not there"] if missing else []
    if not missing and max(numbers.values()) - min(numbers.values()) >= len(numbers):
        warnings.append(f"{path}: a file between the first and the last is missing")
    return [path / name for name in sorted(numbers, key=numbers.__getitem__)], warnings


def _as_part(name: str) -> "re.Match[str] | None":
    """Hidden files are none: macOS puts a `._NAME` beside each file that it copies."""
    return next(filter(None, (pattern.fullmatch(name) for pattern in _PARTS)), None)


def scan_part(path: Path, sink: Sink, progress: Progress) -> None:
    """Hand the messages of one file to the sink. A DamageError tells where they ended."""
    refuse_pointer(path)
    with path.open("rb") as file:
        start = file.read(16)
    if not start.startswith(ZSTD_MAGIC):
        _scan_plain(path, start, sink, progress)
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "part")
        with plain.open("w+b") as target:
            # What is missing shows in the file that comes out.
            with zstd.open(path) as source, contextlib.suppress(EOFError, zstd.ZstdError):
                while block := source.read1(1 << 20):
                    target.write(block)
            target.seek(0)
            start = target.read(16)
        _scan_plain(plain, start, sink, progress)


def _scan_plain(path: Path, start: bytes, sink: Sink, progress: Progress) -> None:
    for magic, scan in _SCANNERS.items():
        if start.startswith(magic):
            try:
                scan(path, sink, progress)
            except MemoryError:
                raise LimitError from None
            return
    raise DamageError("does not start as a bag does" if start.strip(b"\0") else "is empty")


def _listed_in(metadata: Path) -> list[str]:
    with contextlib.suppress(SettingsError):
        for keys, value, _ in read_yaml(metadata):
            if keys[-1:] == ("relative_file_paths",) and isinstance(value, list):
                return [Path(str(name)).name for name in value]
    return []
