"""Settings as the text of a ROS parameter file."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array

_DIGITS = 6


def parameter_lines(settings: Mapping[str, Any]) -> list[str]:
    """A line for each setting, to stand under `ros__parameters`."""
    return [f"{name}: {_text(value)}" for name, value in settings.items()]


def parameter_file(settings: Mapping[str, Any], comments: Iterable[str] = ()) -> str:
    """A whole file for `ekf_node` in any namespace. Raises if the filter would refuse it."""
    Settings(settings)
    plain = ("".join(c if c.isprintable() else "?" for c in comment) for comment in comments)
    header = [f"# {line}" for comment in plain for line in textwrap.wrap(comment, 98)]
    body = [f"    {line}" for line in parameter_lines(settings)]
    marker = "  ros__parameters:" if body else "  ros__parameters: {}"  # ROS refuses a blank one
    return "\n".join([*header, "/**/ekf_node:", marker, *body, ""])


def within_range(name: str, values: Array) -> list[float]:
    """The values, brought into the range that the setting allows."""
    parameter = next(parameter for parameter in Settings.declared if parameter.name == name)
    return [float(value) for value in np.clip(values, parameter.low, parameter.high)]


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    if np.ndim(value):
        return f"[{', '.join(_text(item) for item in np.ravel(value))}]"
    # ROS refuses a list that mixes 1 with 1.0, and YAML 1.1 takes 1e-05 for text.
    mantissa, e, exponent = f"{value + 0.0:.{_DIGITS}g}".partition("e")
    return f"{mantissa if '.' in mantissa else mantissa + '.0'}{e}{exponent}"
