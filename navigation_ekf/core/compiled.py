"""Compilation of the per-sample kernels by Numba, with a cache on disk.

Numba notices a change only in the file of a cached function, not in the files that it calls into.
So the cache folder is named after a digest of all kernel sources beside and below that file.
"""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

Record = Any
"""One element of an array made from `record`. Kernels read and write its fields in place."""

_F = TypeVar("_F", bound=Callable[..., Any])
_log = logging.getLogger(__name__)

try:
    import numba
    from numba.core import event
    from numba.extending import register_jitable
except ImportError:
    HAVE_NUMBA = False
    _log.warning("Numba is not installed: the filter runs several hundred times slower")
else:
    HAVE_NUMBA = True


def record(**fields: Any) -> "np.dtype[Any]":
    """A structure for kernels. A field is a dtype, a shape of floats, or (dtype, *shape)."""
    described: list[Any] = []
    for name, form in fields.items():
        if hasattr(np.record, name):
            raise ValueError(f"without Numba, NumPy's own `{name}` would hide that field")
        shape = form if isinstance(form, tuple) else (form,)
        kind, shape = ("f8", shape) if isinstance(shape[0], int) else (shape[0], shape[1:])
        described.append((name, kind, shape))
    return np.dtype((np.record, np.dtype(described, align=True)))


def kernel(function: _F) -> _F:
    """Let compiled code call a function. Called from Python, it stays plain Python."""
    if not HAVE_NUMBA:
        return function
    return cast(_F, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def entry_point(function: _F) -> _F:
    """Compile a function that Python calls, and keep the result on disk."""
    if not HAVE_NUMBA:
        return function
    home, core = Path(function.__code__.co_filename).parent, Path(__file__).parent
    folder = _cache_folder(core if core in home.parents else home)
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        compiler = numba.njit(error_model="numpy", nogil=True, cache=folder is not None)
        return cast(_F, compiler(function))
    finally:
        config.CACHE_DIR = before


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Within this, a kernel that is not in the cache says that it is being compiled."""
    if not HAVE_NUMBA:
        yield
        return

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                _log.warning(
                    "compiling the filter, which takes about a minute, once; "
                    "`navigation-ekf compile` does it ahead of time"
                )

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@functools.cache
def _cache_folder(sources: Path) -> Path | None:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(sources.rglob("*.py")):
        source = path.read_bytes()
        if b"core.compiled import" in source:
            digest.update(source)
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so another user's folder is not to be trusted.
            if root.stat().st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    _log.warning("no writable cache folder, so each start compiles; set NUMBA_CACHE_DIR")
    return None


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "navigation_ekf")
    yield Path(os.path.expanduser("~"), ".cache", "navigation_ekf")  # noqa: PTH111 (never raises)
    yield Path(tempfile.gettempdir(), f"navigation_ekf-{os.getuid()}")
