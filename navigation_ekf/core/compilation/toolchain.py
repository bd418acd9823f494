"""Loading Numba, set for a class of processors rather than for this one."""

import contextlib
import functools
import hashlib
import os
import platform
import sys
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any, NamedTuple

import numpy as np

from navigation_ekf.errors import NavigationError

ANY_CPU = "generic"
_AVX2_CPU = "x86-64-v3"
_AVX2_FEATURES = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_OLDEST_NUMBA = (0, 57)
_OPTIONS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CURE = "run `colcon build` again, or `pip install` the package into a new virtual environment"


class Toolchain(NamedTuple):
    problem: str = ""
    """One line on why nothing can be compiled, and what cures it; else empty."""
    versions: str = ""
    """What decides the machine code, besides the source and the processor."""
    cpus: tuple[str, ...] = ()
    """What code may have been compiled for to run here. This process compiles for the first."""


def is_switched_off() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


@functools.cache
def toolchain() -> Toolchain:
    """The first call imports Numba, which takes some tenths of a second."""
    if is_switched_off():
        return Toolchain("NUMBA_DISABLE_JIT is set; unset it")
    try:
        return _load()
    except Exception as error:  # Beside the wrong NumPy or llvmlite, it fails in many ways.
        if getattr(error, "name", None) in ("numba", "llvmlite") or not str(error):
            return Toolchain(f"Numba is not installed; {_CURE}")
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return Toolchain(f"Numba fails on import ({cause}); {_CURE}")


@contextlib.contextmanager
def naming_failure() -> Iterator[None]:
    """The cache and the pipeline use Numba's internals, which any release of it may change."""
    import numba

    try:
        yield
    except Exception as error:
        if os.environ.get("NUMBA_FULL_TRACEBACKS"):
            raise
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise NavigationError(
            f"Numba {numba.__version__} cannot compile the filter ({cause}); {_CURE}. "
            "NUMBA_FULL_TRACEBACKS=1 shows the details"
        ) from error


def _load() -> Toolchain:
    import llvmlite.binding

    chosen = os.environ.get("NUMBA_CPU_NAME")
    cpus = [ANY_CPU]
    if not chosen and platform.machine() == "x86_64":
        features = llvmlite.binding.get_host_cpu_features()
        if all(features.get(name) for name in _AVX2_FEATURES):
            cpus.insert(0, _AVX2_CPU)
    # Numba settles on a processor once, and a program that uses it too may have been first.
    ours = "numba" not in sys.modules and chosen in (None, ANY_CPU)
    target = {"NUMBA_CPU_NAME": cpus[0], "NUMBA_CPU_FEATURES": ""} if ours else {}
    # Numba fails beside Ubuntu 24.04's coverage, and does well without it.
    with _replaced(os.environ, target), _replaced(sys.modules, {"coverage": None}):
        import numba

        if tuple(map(int, numba.__version__.split(".")[:2])) < _OLDEST_NUMBA:
            oldest = ".".join(map(str, _OLDEST_NUMBA))
            return Toolchain(f"Numba {numba.__version__} is older than {oldest}; {_CURE}")
        from numba.core.registry import cpu_target

        codegen = cpu_target.target_context.codegen()
    if not ours:
        cpus.insert(0, hashlib.sha256(repr(codegen.magic_tuple()).encode()).hexdigest()[:8])
    versions = numba.__version__, llvmlite.__version__, np.__version__.split(".")[:2]
    options = [getattr(numba.config, name) for name in _OPTIONS]
    system = platform.machine(), sys.implementation.cache_tag
    return Toolchain("", repr((versions, options, system)), tuple(cpus))


@contextlib.contextmanager
def _replaced(mapping: MutableMapping[str, Any], entries: Mapping[str, Any]) -> Iterator[None]:
    before = {name: mapping[name] for name in entries if name in mapping}
    mapping.update(entries)
    try:
        yield
    finally:
        for name in entries:
            del mapping[name]
        mapping.update(before)
