"""A digest of all that goes into a function's machine code.

Numba reads a function's bytecode, freezes the globals that it names, and does the same with each
function that it calls. So does this. A constant counts by its value, wherever that came from;
comments, texts that no kernel uses, and the place of the installation do not count.
"""

import enum
import hashlib
from collections.abc import Container, Iterable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


class Fingerprint:
    """`digest` stands for `function`; `functions` are it and those of `kernels` that it reaches."""

    def __init__(self, function: Any, kernels: Container[Any]) -> None:
        self._kernels = kernels
        self.functions: dict[Any, int] = {}
        self.digest = hashlib.sha256(repr(self._function(function)).encode()).hexdigest()

    def _function(self, function: FunctionType) -> Any:
        if function in self.functions:
            return "function", self.functions[function]
        self.functions[function] = len(self.functions)
        names = sorted(set(_names(function.__code__)))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return (
            function.__module__,
            function.__qualname__,
            _code(function.__code__, function.__doc__),
            self._members(function.__globals__, names, ()),
            self._value((cells, function.__defaults__, function.__kwdefaults__), names, ()),
        )

    def _members(self, space: Mapping[str, Any], names: list[str], within: tuple[Any, ...]) -> Any:
        """The bytecode's names are globals and attributes alike, so each is tried as either."""
        return [(name, self._value(space[name], names, within)) for name in names if name in space]

    def _value(self, value: Any, names: list[str], within: tuple[Any, ...]) -> Any:
        def each(values: Iterable[Any]) -> list[Any]:
            return [self._value(item, names, within) for item in values]

        if isinstance(value, FunctionType) and value in self._kernels:
            return self._function(value)
        if isinstance(value, ModuleType):
            # A library's version stands for its contents, some of which appear only on first use.
            if value in within or value is np or value.__name__.startswith("numba"):
                return value.__name__
            return value.__name__, self._members(vars(value), names, (*within, value))
        if isinstance(value, enum.EnumMeta):
            return repr(value.__members__)
        if isinstance(value, type) and issubclass(value, tuple):
            fields = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
            return value.__qualname__, each(fields)
        if isinstance(value, np.ndarray | np.generic):
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, tuple | list):
            return type(value).__qualname__, getattr(value, "_fields", None), each(value)
        if isinstance(value, dict):
            return each(value.items())
        if callable(value) and hasattr(value, "__name__"):
            return getattr(value, "__module__", None), value.__name__
        return repr(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _code(code: CodeType, docstring: str | None = None) -> Any:
    def plain(constant: Any) -> Any:
        if isinstance(constant, CodeType):
            return _code(constant)
        if isinstance(constant, frozenset):
            return sorted(map(repr, constant))
        return None if constant is docstring else constant

    arguments = code.co_argcount, code.co_varnames, code.co_freevars
    return code.co_code, code.co_names, arguments, [plain(item) for item in code.co_consts]
