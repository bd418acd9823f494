"""Writing files so that each appears whole or not at all, and never in place of a user's own."""

import contextlib
import errno
import fcntl
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from navigation_ekf.errors import InputError, WriteError

PICTURE_MARK = "Drawn by navigation-ekf"
"""In a picture's metadata, it tells a later run that the file may be replaced."""

_SIGNED_BYTES = 1 << 16
_UNFINISHED = ".navigation_ekf-unfinished-"


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise an InputError if an output is one of the inputs, by any name, or holds one."""
    existing = [path for path in outputs if path.exists()]
    for source in (path.resolve() for path in inputs if path.exists()):
        for output in existing:
            if any(output.samefile(place) for place in (source, *source.parents)):
                raise InputError(f"{output}: would overwrite the input; choose another --out")


def refuse_foreign(path: Path, signature: bytes) -> None:
    """Raise an InputError if something is at `path` that the regular expression does not know.

    The expression is searched for in the start and the end of the file.
    """
    if not os.path.lexists(path) or is_stream(path):
        return
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(_SIGNED_BYTES)
            file.seek(max(path.stat().st_size - _SIGNED_BYTES, file.tell()))
            if re.search(signature, start + file.read(), re.DOTALL):
                return
    raise in_the_way(path)


def in_the_way(path: Path, reason: str = "it is not from an earlier run") -> InputError:
    return InputError(f"{path} is in the way: {reason}; choose another name, or give --force")


@contextmanager
def atomic_write(path: str | Path, mode: str = "w") -> Iterator[IO[Any]]:
    """Open a file ("w" for UTF-8 text, or "wb") that takes the place of `path` once complete.

    This is `staged` for one file. A link is written through.
    """
    path = Path(path)
    encoding = None if "b" in mode else "utf-8"
    if is_stream(path):
        with path.open(mode, encoding=encoding) as file:
            yield file
        return
    path = path.resolve() if path.is_symlink() else path
    with staged(path.parent) as stage, (stage / path.name).open(mode, encoding=encoding) as file:
        yield file


def is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, such as /dev/stdout: written to, and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


@contextmanager
def staged(folder: str | Path) -> Iterator[Path]:
    """Give an empty folder whose files move into `folder` when the block ends without error.

    Each is whole even after a power cut, and keeps the permissions of the file that it replaces.
    After an error `folder` is as it was; if it was created for this, it is gone again. Any OSError
    becomes a WriteError.
    """
    folder = Path(folder)
    created = []
    try:
        created = [place for place in (folder, *folder.parents) if not place.exists()]
        if folder.exists() and not folder.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, "is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(folder)
        with _stage(folder) as stage:
            yield stage
            _move_files(stage, folder)
        created = []
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(folder)) from None
    finally:
        for place in created:
            with contextlib.suppress(OSError):
                place.rmdir()


@contextmanager
def _stage(folder: Path) -> Iterator[Path]:
    """A hidden folder that is locked while in use. The lock ends with the process."""
    stage = Path(tempfile.mkdtemp(prefix=".new-", dir=folder))
    try:
        with _descriptor(stage) as descriptor:
            # Only a locked stage gets the name that `_clear_abandoned` looks for.
            with contextlib.suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                stage = stage.rename(folder / f"{_UNFINISHED}{os.urandom(8).hex()}")
            yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _clear_abandoned(folder: Path) -> None:
    for stage in folder.glob(f"{_UNFINISHED}*"):
        with contextlib.suppress(OSError), _descriptor(stage) as descriptor:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(stage)


def _move_files(stage: Path, folder: Path) -> None:
    sources = sorted(path for path in stage.rglob("*") if path.is_file())
    moves = [(source, folder / source.relative_to(stage)) for source in sources]
    # Whatever can fail is tried before the first file is replaced.
    for source, target in moves:
        if target.is_dir():
            raise IsADirectoryError(errno.EISDIR, f"{target.name} is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        with _descriptor(source) as descriptor:
            os.fsync(descriptor)
        if target.is_file():
            shutil.copymode(target, source)
    for source, target in moves:
        source.replace(target)
    # Not every file system can flush a folder.
    with contextlib.suppress(OSError), _descriptor(folder) as descriptor:
        os.fsync(descriptor)


@contextmanager
def _descriptor(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
