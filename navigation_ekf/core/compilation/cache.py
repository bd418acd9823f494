"""Machine code on disk, in files named after all that went into them.

Numba's own cache will not do: it notices a change only in the file of the cached function, is tied
to that file's path and to one model of processor, and is not read where it cannot be written.
Each file ends in the SHA-256 of the rest, since damaged machine code may load and then run wrongly.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from navigation_ekf.files import atomic_write

INSTALLED = Path(__file__).parents[2] / "_compiled"
"""Where `navigation-ekf compile --portable` puts the code. As trusted as the source beside it."""

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_used: dict[str, bytes] = {}
_log = logging.getLogger(__name__)


class Cache:
    """Takes the place of a Numba dispatcher's cache, whose interface it has."""

    cache_path = None
    best_only = False
    """Whether to compile rather than take code for a lesser processor."""

    def __init__(
        self, name: str, key: str, cpus: Sequence[str], before_compiling: Callable[[], None]
    ) -> None:
        self._name, self._key, self._cpus = name, key, cpus
        self._before_compiling = before_compiling

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        for cpu in self._cpus[:1] if self.best_only else self._cpus:
            for folder in (INSTALLED, *_own_folders()):
                path = folder / self._file_name(signature, cpu)
                # Whatever is wrong with a file, compiling again mends it.
                with contextlib.suppress(Exception):
                    data = path.read_bytes()
                    result = CompileResult._rebuild(context, *pickle.loads(_verified(data)))
                    _used[path.name] = data
                    _trace("loaded from", path)
                    return result
        self._before_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if result.library.has_dynamic_globals:
            _log.warning("%s holds an address, as of a large array, and is not kept", self._name)
            return
        name = self._file_name(signature, self._cpus[0])
        code = dumps(result._reduce())
        _used[name] = code + hashlib.sha256(code).digest()
        for folder in _own_folders():
            with contextlib.suppress(OSError):
                _write(folder / name, _used[name])
                _trace("saved to", folder / name)
                return
        _log.warning("no writable cache folder, so each start compiles; set NUMBA_CACHE_DIR")

    def _file_name(self, signature: Any, cpu: str) -> str:
        # The name of a record's type lists its fields with their offsets.
        digest = hashlib.sha256(f"{self._key}{[str(kind) for kind in signature]}".encode())
        return f"{self._name}-{digest.hexdigest()[:20]}-{cpu}.nbc"


def install_used(cpu: str) -> None:
    """Make what this process has loaded or compiled the installation's code for that processor."""
    INSTALLED.mkdir(exist_ok=True)
    for path in INSTALLED.glob(f"*-{cpu}.nbc"):
        if path.name not in _used:
            path.unlink()
    for name, data in _used.items():
        _write(INSTALLED / name, data)


def _verified(data: bytes) -> bytes:
    code, checksum = data[:-_CHECKSUM_BYTES], data[-_CHECKSUM_BYTES:]
    if hashlib.sha256(code).digest() != checksum:
        raise ValueError("the file is damaged")
    return code


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all, also when a vehicle loses power; and for every user to read."""
    with atomic_write(path, "wb") as file:
        file.write(data)
        os.fchmod(file.fileno(), 0o644)


def _trace(verb: str, path: Path) -> None:
    if os.environ.get("NUMBA_DEBUG_CACHE"):
        print(f"[cache] data {verb} {path}")


def _own_folders() -> Iterator[Path]:
    """Those that can be trusted, up to the first that can be written."""
    variables = filter(None, map(os.environ.get, ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")))
    home = os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    folders = [Path(parent, "navigation_ekf") for parent in (*variables, home)]
    with contextlib.suppress(OSError):
        folders.append(Path(tempfile.gettempdir(), f"navigation_ekf-{os.getuid()}"))
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o755, parents=True, exist_ok=True)
            # The cache holds code, so another user's folder is not to be trusted.
            if folder.stat().st_uid in (0, os.getuid()):
                yield folder
                if os.access(folder, os.W_OK):
                    return
