"""Write docs/parameters.md from the tables in which the parameters are declared."""

import math
from itertools import groupby
from pathlib import Path

from navigation_ekf.core.settings.parameters import Parameter
from navigation_ekf.core.settings.published_frames import FRAME_PARAMETERS
from navigation_ekf.nodes.catalogue import NODES

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"

INTRODUCTION = """\
# Parameters

<!-- Written by `make docs` from the declarations in the source. Edit those. -->

One YAML file in ROS's format serves the nodes and `replay --config`:

```yaml
/**/ekf_node:
  ros__parameters:
    vehicle: wheeled
    lever_arm: [0.4, 0, 1.2]
    imu.gyro_noise_density: 2e-4
```

Vectors are in ROS axes: forward, left, up on the vehicle, and east, north, up on the Earth. `1` is
as good as `1.0`. An unknown name or a value out of range is refused. A node reads its parameters
once, at its start.
"""
FORMS = {
    "number": "number",
    "integer": "whole number",
    "flag": "true or false",
    "text": "text",
    "date": "date",
    "names": "list",
    "axes": "1 or 3 numbers",
    "vector": "3 numbers",
    "matrix": "9 numbers",
}
GROUPS = {"": "General", "imu": "IMU", "gnss": "GNSS", "mag": "Magnetometer"}


def page() -> str:
    lines = [INTRODUCTION]
    seen: list[Parameter] = []
    for name, entry in NODES.items():
        lines.append(f"## `{entry.executable}`\n")
        declared = entry.settings().declared
        if name != "ekf":
            if shared := [f"`{p.name}`" for p in declared if p in seen]:
                lines.append(f"As above: {', '.join(shared)}.\n")
            lines.append(table([p for p in declared if p not in seen]))
            seen += declared
            continue
        for heading, parameters in groupby(sorted(declared, key=place), group):
            lines += [f"### {heading}\n", table(list(parameters))]
    return "\n".join(lines)


def place(parameter: Parameter) -> int:
    return [*GROUPS.values(), "Other aids", "Frames"].index(group(parameter))


def group(parameter: Parameter) -> str:
    if parameter in FRAME_PARAMETERS:
        return "Frames"
    return GROUPS.get(parameter.name.rpartition(".")[0], "Other aids")


def table(parameters: list[Parameter]) -> str:
    rows = [(f"`{p.name}`", shown(p.default), values(p), p.description) for p in parameters]
    cells = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    body = "".join(f"| {' | '.join(row)} |\n" for row in cells)
    return f"| Name | Default | Values | Meaning |\n|---|---|---|---|\n{body}"


def shown(default: object) -> str:
    return "unset" if default is None else f"`{as_yaml(default)}`"


def as_yaml(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value) or '""'


def values(parameter: Parameter) -> str:
    if parameter.choices:
        choices = ", ".join(f"`{choice}`" for choice in parameter.choices)
        return f"any of {choices}" if parameter.form == "names" else choices
    if math.isinf(parameter.low) and math.isinf(parameter.high):
        return f"{FORMS[parameter.form]} {parameter.unit}".strip()
    limits = f"{parameter.low:.10g} to {parameter.high:.10g} {parameter.unit}".strip()
    return limits if parameter.form == "number" else f"{FORMS[parameter.form]}, {limits}"


if __name__ == "__main__":
    PAGE.parent.mkdir(exist_ok=True)
    PAGE.write_text(page(), encoding="utf-8")
