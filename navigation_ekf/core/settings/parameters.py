"""Declaring a parameter once, and checking the values that users give for it."""

import datetime
import difflib
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np

from navigation_ekf.errors import SettingsError

Form = Literal["number", "integer", "flag", "text", "date", "names", "axes", "vector", "matrix"]
"""`axes` is one number or three; `vector` three; `matrix` nine, row by row."""

_Self = TypeVar("_Self", bound="Values")


@dataclass(frozen=True)
class Parameter:
    """One setting. A default of None means "unset"; the description says what happens then."""

    name: str
    form: Form
    default: Any
    unit: str
    description: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()

    def checked(self, value: Any) -> Any:
        """The value in its one canonical type (sequences as tuples), or a SettingsError."""
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if self.form == "flag":
            if not isinstance(value, bool):
                raise self._error("true or false", value)
            return value
        if self.form == "text":
            return self._text(value)
        if self.form == "date":
            return self._date(value)
        if self.form == "names":
            if isinstance(value, str):
                value = [name.strip() for name in value.split(",") if name.strip()]
            if not isinstance(value, list | tuple):
                raise self._error("a list of names", value)
            return tuple(dict.fromkeys(self._text(name) for name in value))
        if self.form == "number":
            return self._number(value)
        if self.form == "integer":
            if not self._number(value).is_integer():
                raise self._error("a whole number", value)
            return int(self._number(value))
        return self._numbers(value)

    def _numbers(self, value: Any) -> tuple[float, ...]:
        items = list(value) if isinstance(value, list | tuple) else [value]
        if self.form == "matrix" and all(isinstance(row, list | tuple) for row in items):
            items = [item for row in items for item in row]
        if self.form == "axes" and len(items) == 1:
            items *= 3
        if len(items) != (9 if self.form == "matrix" else 3):
            count = {"axes": "one number or three", "matrix": "nine numbers"}
            raise self._error(count.get(self.form, "three numbers"), value)
        return tuple(self._number(item) for item in items)

    def _number(self, value: Any) -> float:
        # YAML 1.1 reads 1e-3 as text, so text that spells a number counts as one.
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise self._error("a number", value)
        try:
            number = float(value)
        except (ValueError, OverflowError):
            raise self._error("a number", value) from None
        if not math.isfinite(number):
            raise self._error("a finite number", value)
        if not self.low <= number <= self.high:
            raise self._error(f"{self.low:g} to {self.high:g} {self.unit}".strip(), value)
        return number

    def _text(self, value: Any) -> str:
        if not isinstance(value, str):
            raise self._error("text", value)
        if self.choices and value not in self.choices:
            hint = nearest(value, self.choices)
            raise self._error(f"one of {', '.join(self.choices)}", value, hint)
        return value

    def _date(self, value: Any) -> str:
        """An ISO date, from a year, a month, a day or a time of day."""
        text = str(value).strip() if isinstance(value, str | int | datetime.date) else ""
        day = {4: f"{text}-07-01", 7: f"{text}-15"}.get(len(text), text[:10])
        try:
            return datetime.date.fromisoformat(day).isoformat()
        except ValueError:
            raise self._error("a date such as 2026-05-17", value) from None

    def _error(self, expected: str, value: Any, hint: str = "") -> SettingsError:
        return SettingsError(f"{self.name}: expected {expected}, not {value!r:.80}{hint}")


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint that names the known word most like `name`, to append to a message."""
    known = list(known)
    same_end = [word for word in known if word.rpartition(".")[2] == name.rpartition(".")[2]]
    same_start = [word for word in known if word.startswith(name) or name.startswith(word)]
    likely = same_end or same_start or known
    matches = difflib.get_close_matches(name[:80].lower(), likely, n=1, cutoff=0.0)
    return f"; did you mean {matches[0]}?" if matches else ""


def flatten(nested: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Turn {"imu": {"position": x}} into {"imu.position": x}."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


class Values(Mapping[str, Any]):
    """Checked, read-only values for the parameters that a subclass lists in `declared`."""

    declared: tuple[Parameter, ...] = ()

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        """Take dotted or nested names. None leaves a parameter at its default."""
        by_name = {parameter.name: parameter for parameter in self.declared}
        self.given: dict[str, Any] = {}
        for name, value in flatten(
            values.given if isinstance(values, Values) else values or {}
        ).items():
            if name not in by_name:
                raise SettingsError(f"unknown setting {name!r:.80}{nearest(name, by_name)}")
            if value is not None:
                self.given[name] = by_name[name].checked(value)
        self._values = {
            name: None if parameter.default is None else parameter.checked(parameter.default)
            for name, parameter in by_name.items()
        } | self.given

    def updated(self: _Self, values: Mapping[str, Any]) -> _Self:
        """A copy in which `values` win; of other `Values`, only those that were given."""
        return type(self)(
            self.given | flatten(values.given if isinstance(values, Values) else values)
        )

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.given!r})"
