"""Message and service types of packages that may not be installed."""

import functools
import importlib
from typing import Any


@functools.cache
def installed(type_name: str) -> Any:
    """The class for a name such as `gps_msgs/msg/GPSFix`, or None."""
    package, kind, name = type_name.split("/")
    try:
        interface = getattr(importlib.import_module(f"{package}.{kind}"), name)
        type(interface).__import_type_support__()
    except Exception:  # rosidl has an exception of its own for a half-installed package
        return None
    return interface


def name_of(message_type: Any) -> str:
    return f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"
