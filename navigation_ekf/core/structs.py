"""State that compiled code can hold, declared as an annotated class.

    class Mark(Struct):
        t: float = -math.inf
        integral: Array = floats(6)

mypy and an editor see the class. What exists at run time is a NumPy record with its fields, which
kernels read and write in place. A subclass appends fields, so a kernel that is annotated with the
base class can be handed the subclass and still touch only the base's.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.uint8]

_LARGE_BYTES = 65536  # in an array of such structs, each lies alike in the cache lines
_S = TypeVar("_S", bound="Struct")


class Struct:
    """Fields are bool, int, float, complex, other structs, or arrays. They start as zero."""

    def __getitem__(self, name: str) -> Any:
        """A field by its name, as a record gives it."""
        return getattr(self, name)


class _Field(NamedTuple):
    kind: Any
    shape: tuple[int, ...]
    first: Any


def floats(*shape: int, first: float = 0.0) -> Any:
    return _Field(float, shape, first)


def several(kind: type, *shape: int) -> Any:
    """An array of structs, or of int, complex or np.uint8."""
    return _Field(kind, shape, 0)


def _fields(struct: type[Struct]) -> Iterator[tuple[str, _Field]]:
    for base in reversed(struct.__mro__):
        for name, kind in inspect.get_annotations(base).items():
            if hasattr(np.record, name):
                raise ValueError(f"outside compiled code, NumPy's `{name}` would hide that field")
            given = base.__dict__.get(name, 0)
            yield name, given if isinstance(given, _Field) else _Field(kind, (), given)


def _lay_out(struct: type[Struct]) -> "np.dtype[Any]":
    """Each field starts on a word, so that a struct can be copied as floats."""
    layout: Any = {"names": [], "formats": [], "offsets": [], "itemsize": 0}
    for name, (kind, shape, _) in _fields(struct):
        dtype = np.dtype((dtype_of(kind) if issubclass(kind, Struct) else kind, shape))
        layout["names"].append(name)
        layout["formats"].append(dtype)
        layout["offsets"].append(layout["itemsize"])
        layout["itemsize"] += -(-dtype.itemsize // 8) * 8
    if layout["itemsize"] > _LARGE_BYTES:
        layout["itemsize"] += -layout["itemsize"] % 64
    return np.dtype((np.record, np.dtype(layout, align=True)))


# Numba looks a dtype up at each call, which is slow for a large one unless it is the same object.
dtype_of: Callable[..., Any] = functools.cache(_lay_out)


def offset_of(struct: type[Struct], path: str) -> int:
    """The bytes before a field, such as "ekf.P"."""
    dtype, total = dtype_of(struct), 0
    for name in path.split("."):
        dtype, offset = dtype.base.fields[name]
        total += offset
    return total


def _initialise(struct: type[Struct], memory: NDArray[Any]) -> None:
    for name, (kind, _, first) in _fields(struct):
        if issubclass(kind, Struct):
            _initialise(kind, memory[name])
        elif first:
            memory[name] = first


def allocate(struct: type[Struct], aligned: str = "") -> NDArray[Any]:
    """An array of one new struct. The field `aligned` starts on a cache line."""
    dtype = dtype_of(struct)
    buffer = np.zeros(dtype.itemsize + 64, np.uint8)
    start = -(buffer.ctypes.data + (offset_of(struct, aligned) if aligned else 0)) % 64
    memory: NDArray[Any] = buffer[start : start + dtype.itemsize].view(dtype)
    _initialise(struct, memory)
    return memory


def new(struct: type[_S]) -> _S:
    return cast(_S, allocate(struct)[0])
