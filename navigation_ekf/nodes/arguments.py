"""Preparing ROS arguments, so that a parameter file means to a node what it means to replay.

ROS's own parser refuses `[0.5, 0, 1]` for its mixed types, a matrix written as rows, and aliases.
So it is given a plain copy of each file.
"""

import json
from collections.abc import Iterator, Sequence, Set
from pathlib import Path
from typing import Any

from navigation_ekf.errors import SettingsError
from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.parameters.reading import applies_to, read_parameter_file
from navigation_ekf.parameters.yaml_file import parse_yaml


class Arguments:
    """`prepared` is the command line for rclpy; the copies are put into `folder`.

    `for_any_node` are the parameters in sections such as `/**`; `on_command_line` those of `-p`.
    """

    def __init__(self, given: Sequence[str], folder: Path) -> None:
        self._folder = folder
        self._sections: dict[str, dict[str, set[str]]] = {}
        self.originals: dict[str, str] = {}
        self.prepared: list[str] = []
        self.for_any_node: set[str] = set()
        self.on_command_line: set[str] = set()
        words = iter(given)
        for word in words:
            if word == "--params-file" and (name := next(words, None)):
                self.prepared += self._file(name)
            elif word in ("-p", "--param") and (text := next(words, None)):
                self.prepared += [word, _assignment(text)]
                self.on_command_line.add(text.partition(":=")[0])
            else:
                self.prepared.append(word)

    def missed_sections(self, full_name: str, declared: Set[str]) -> Iterator[str]:
        """A warning for each section that seems meant for this node, but that ROS passes over.

        `declared` are the names of the node's parameters.
        """
        name = full_name.rpartition("/")[2]
        ours = {name, *(entry.executable for entry in NODES.values())}
        for file, sections in self._sections.items():
            last = {section: section.rpartition("/")[2] for section in sections}
            if any(last[s] == name and applies_to(s, full_name) for s in sections):
                continue
            is_for_none = not any(word in ours or word.endswith("*") for word in last.values())
            for section, parameters in sections.items():
                fits = 2 * len(parameters & declared) > len(parameters) or is_for_none
                is_meant = last[section] == name or (fits and last[section] not in ours)
                if is_meant and not applies_to(section, full_name):
                    yield (
                        f"{file}: the section {section} does not apply to {full_name}, and is "
                        f"ignored; call it /**/{name}, which serves every namespace"
                    )
                    break

    def _file(self, name: str) -> list[str]:
        sections: dict[str, dict[str, Any]] = {}
        for section, parameter, value, place in read_parameter_file(Path(name)):
            if section.endswith("*"):
                self.for_any_node.add(parameter)
            if value is not None:
                values = sections.setdefault(section, {"ros__parameters": {}})["ros__parameters"]
                values[parameter] = _for_ros(value, f"{place}: {parameter}")
        self._sections[name] = {s: set(values["ros__parameters"]) for s, values in sections.items()}
        if not sections:
            return []
        # JSON is YAML in which no text can be mistaken for a number or a flag.
        copy = self._folder / f"{len(self.originals)}.yaml"
        copy.write_text(json.dumps(sections, ensure_ascii=False, indent=1), encoding="utf-8")
        self.originals[str(copy)] = name
        return ["--params-file", str(copy)]


def _assignment(text: str) -> str:
    name, separator, value = text.partition(":=")
    if not value.lstrip().startswith("["):
        return text
    items = _for_ros(parse_yaml(value, f"-p {name}")[0].value, f"-p {name}")
    return f"{name}{separator}{json.dumps(items, ensure_ascii=False)}"


def _for_ros(value: Any, place: str) -> Any:
    """Numbers, or rows of numbers, as one list of floats; anything else as it is."""
    if not isinstance(value, list):
        return value
    if not value:
        raise SettingsError(f"{place}: ROS takes no empty list; leave the parameter out")
    cells = [cell for row in value for cell in (row if isinstance(row, list) else [row])]
    if cells and all(type(cell) in (int, float) for cell in cells):
        return [float(cell) for cell in cells]
    return value
