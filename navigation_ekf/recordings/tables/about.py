"""The settings in the `about.yaml` of a CSV recording."""

import difflib
from pathlib import Path
from typing import Any

from navigation_ekf.core.configuration import Settings
from navigation_ekf.errors import SettingsError
from navigation_ekf.parameters.yaml_file import read_yaml

ABOUT = "about.yaml"

_DELAYS = ("gnss.position_delay", "gnss.velocity_delay")
_SETTINGS_OF_KEY = {
    "date": ("date",),
    "lever_arm_frd": ("lever_arm",),
    "gnss_delay": _DELAYS,
    "gnss_delay.position": _DELAYS[:1],
    "gnss_delay.velocity": _DELAYS[1:],
}


def read_about(path: Path, warnings: list[str]) -> dict[str, Any]:
    """Other keys are free, but one that looks as if it were meant to set something is named."""
    values: dict[str, Any] = {}
    for keys, value, place in read_yaml(path):
        key = ".".join(keys).lower()
        if not keys:
            raise SettingsError(f"{place}: expected keys such as `date: 2026-05-17`")
        if key not in _SETTINGS_OF_KEY:
            if keys[0].lower() in _SETTINGS_OF_KEY:
                known = ", ".join(_SETTINGS_OF_KEY)
                raise SettingsError(f"{place}: {key!r:.80} is none of {known}")
            if value is not None and (cure := _cure(keys[0].lower(), key)):
                warnings.append(f"{place}: {'.'.join(keys)!r:.80} is not read; {cure}")
            continue
        try:
            values |= Settings(dict.fromkeys(_SETTINGS_OF_KEY[key], value)).given
        except SettingsError as error:
            raise SettingsError(f"{place}: {key}: {str(error).partition(': ')[2]}") from None
    if "lever_arm" in values:
        forward, right, down = values["lever_arm"]
        values["lever_arm"] = (forward, 0.0 - right, 0.0 - down)
    return values


def _cure(top: str, key: str) -> str:
    own = [name for name in _SETTINGS_OF_KEY if "." not in name]
    for near in difflib.get_close_matches(top[:80], own, 1, cutoff=0.7):
        if near != "date" or (len(top) <= 5 and top not in ("data", "rate")):
            return f"did you mean {near}?"
    return "give that setting with --set or --config" if key in Settings() else ""
