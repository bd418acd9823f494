"""Compilation of the per-sample kernels by Numba, which is imported only when one is to run."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from navigation_ekf.core.compilation import progress
from navigation_ekf.core.compilation.cache import Cache
from navigation_ekf.core.compilation.fingerprint import Fingerprint
from navigation_ekf.core.compilation.toolchain import (
    is_switched_off,
    naming_failure,
    toolchain,
)
from navigation_ekf.errors import NavigationError

_F = TypeVar("_F", bound=Callable[..., Any])
_log = logging.getLogger(__name__)

# Without Numba's runtime no array is counted, which compiles and runs faster; nor can one be made.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_SLOWER = "the filter is some 10,000 times slower"

_kernels: set[Any] = set()
_registered: set[Any] = set()
_announce: ContextVar[Callable[[Fingerprint], None] | None] = ContextVar("announce", default=None)


def kernel(function: _F) -> _F:
    """Let compiled code call a function. Called from Python, it stays plain Python.

    Compiled code neither makes nor returns arrays.
    """
    _kernels.add(function)
    return function


def entry_point(function: _F) -> _F:
    """A function that only Python calls. The first call loads its machine code, or compiles it."""
    run: Callable[..., Any] | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal run
        if run is None:
            run = _machine_code(function, arguments)
        return run(*arguments)

    return cast(_F, call)


def require_compiler() -> None:
    """For what must keep up with a vehicle. Elsewhere the kernels then run as plain Python."""
    if problem := toolchain().problem:
        raise NavigationError(f"uncompiled, {_SLOWER}: {problem}")


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Within this, an entry point that is not in the cache says so, and reports its progress."""
    if _announce.get():
        yield
        return
    said = False

    def announce(fingerprint: Fingerprint) -> None:
        nonlocal said
        if not said:
            _log.warning("compiling the filter, once: some minutes, and longer on a small computer")
        said = True
        reports.close()
        reports.enter_context(progress.reporting(fingerprint.functions))

    with contextlib.ExitStack() as reports:
        token = _announce.set(announce)
        try:
            yield
        finally:
            _announce.reset(token)


def _machine_code(function: Any, arguments: tuple[Any, ...]) -> Any:
    if problem := toolchain().problem:
        _warn_of_slowness(problem)
        return function
    import numba

    with naming_failure():
        dispatcher = _dispatcher(function)
        dispatcher.compile(tuple(map(numba.typeof, arguments)))
    return dispatcher


def _dispatcher(function: Any) -> Any:
    import numba
    from numba.extending import register_jitable

    from navigation_ekf.core.compilation.pipeline import EntryCompiler, KernelCompiler

    _, versions, cpus = toolchain()
    fingerprint = Fingerprint(function, _kernels)

    def before_compiling() -> None:
        for new in _kernels - _registered:
            register_jitable(pipeline_class=KernelCompiler, **_OPTIONS)(new)
            _registered.add(new)
        if announce := _announce.get():
            announce(fingerprint)

    key = repr((fingerprint.digest, versions, _OPTIONS))
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=EntryCompiler, **_OPTIONS)(function)
    dispatcher._cache = Cache(function.__name__.strip("_"), key, cpus, before_compiling)
    return dispatcher


@functools.cache
def _warn_of_slowness(problem: str) -> None:
    if not is_switched_off():
        _log.warning("uncompiled, %s: %s", _SLOWER, problem)
