"""Settings as the text of a ROS parameter file."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Array
from navigation_ekf.text import printable

_DIGITS = 6


def parameter_lines(settings: Mapping[str, Any]) -> list[str]:
    """A line for each setting, to stand under `ros__parameters`."""
    return [f"{name}: {value_text(value)}" for name, value in settings.items()]


def parameter_file(
    settings: Mapping[str, Any], comments: Iterable[str] = (), node: str | None = None
) -> str:
    """A whole file for that node, or `ekf_node` in any namespace. Raises if a value is wrong."""
    Settings(settings)
    body = [f"    {line}" for line in parameter_lines(settings)]
    marker = "  ros__parameters:" if body else "  ros__parameters: {}"  # ROS refuses a blank one
    section = f"/{node.strip('/')}:" if node else "/**/ekf_node:"
    return "\n".join([*comment_lines(comments), section, marker, *body, ""])


def comment_lines(comments: Iterable[str]) -> list[str]:
    return [f"# {line}" for comment in comments for line in textwrap.wrap(printable(comment), 94)]


def within_range(name: str, values: Array) -> list[float]:
    """The values, brought into the range that the setting allows."""
    parameter = next(parameter for parameter in Settings.declared if parameter.name == name)
    return [float(value) for value in np.clip(values, parameter.low, parameter.high)]


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    if np.ndim(value):
        return f"[{', '.join(value_text(item) for item in np.ravel(value))}]"
    # ROS refuses a list that mixes 1 with 1.0, and YAML 1.1 takes 1e-05 for text.
    mantissa, e, exponent = f"{value + 0.0:.{_DIGITS}g}".partition("e")
    return f"{mantissa if '.' in mantissa else mantissa + '.0'}{e}{exponent}"
