"""Putting settings into a parameter file that exists, so that all its other lines stay.

PyYAML tells where each value stands, and only those places are edited. A library that writes the
whole file anew would refuse the repeated keys that ROS allows, and change the layout.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from navigation_ekf.core.configuration import Settings
from navigation_ekf.errors import InputError, SettingsError
from navigation_ekf.files import atomic_write, in_the_way, is_stream
from navigation_ekf.parameters import reading
from navigation_ekf.parameters.writing import comment_lines, parameter_file, value_text
from navigation_ekf.parameters.yaml_file import LOADER, parse_yaml, read_yaml_text


class _Section(NamedTuple):
    name: str
    key: yaml.Node
    parameters: yaml.Node


class ParameterFile:
    """Where a command's settings go. Create it before the work: it refuses any other file.

    With `force`, a file that the settings cannot be merged into is replaced whole.
    """

    def __init__(self, path: Path, node: str | None = None, *, force: bool = False) -> None:
        self._path, self._node, self._force = path, node, force
        if path.is_dir():
            raise InputError(f"{path}: is a folder; --out takes the name of a parameter file")
        self._merged({}, "")

    def save(self, settings: Mapping[str, Any], comments: Sequence[str]) -> None:
        """A new file gets all the comments, and one that exists only the first."""
        text = parameter_file(settings, comments, self._node)
        text = self._merged(settings, comments[0]) or text
        with atomic_write(self._path, "wb") as file:
            file.write(text.encode())

    def _merged(self, settings: Mapping[str, Any], comment: str) -> str:
        """Empty if there is nothing to merge into."""
        if not self._path.exists() or is_stream(self._path):
            return ""
        try:
            if not (text := read_yaml_text(self._path)).strip():
                return ""
            text = merged(text, str(self._path), settings, comment, self._node)
        except (SettingsError, yaml.YAMLError) as error:
            if self._force:
                return ""
            raise in_the_way(self._path, f"settings cannot be merged into it ({error})") from None
        return text.replace("\n", "\r\n") if b"\r" in self._path.read_bytes() else text


def merged(
    text: str, source: str, settings: Mapping[str, Any], comment: str, node: str | None = None
) -> str:
    """The text with those settings in force for the filter. Raises a SettingsError if it cannot."""
    before = reading.assignments_of(parse_yaml(text, source))
    full_name = reading.filter_named_by(before, node, source)
    text = text.removesuffix("\n") + "\n"
    missing = {}
    for name, value in settings.items():
        sections = _sections_for(text, full_name)
        if node:  # the sections before the node's own may serve other filters too
            own = [n for n, s in enumerate(sections) if "*" not in s.name]
            sections = sections[max(own, default=0) :]
        leaves = (leaf for section in sections for leaf in _leaves(section.parameters))
        if found := [(key, old) for dotted, key, old in leaves if dotted == name]:
            text = _replaced(text, *found[-1], value_text(value))
        else:
            missing[name] = value
    if missing:
        text = _added(text, full_name, missing, comment, node)

    # Anchors and other rare forms of YAML could carry an edit further than it was meant.
    after = reading.assignments_of(parse_yaml(text, source))
    wanted = {name: parse_yaml(value_text(v), source)[0].value for name, v in settings.items()}
    values = {a.name: a.value for a in reading.in_force(after, full_name)}
    others = [[a[:3] for a in found if a.name not in settings] for found in (before, after)]
    if others[0] != others[1] or any(values.get(name) != wanted[name] for name in wanted):
        raise SettingsError(f"{source}: an alias or a later section ties them to other lines")
    return text


def _leaves(
    mapping: yaml.Node, keys: tuple[str, ...] = ()
) -> Iterator[tuple[str, yaml.Node, yaml.Node]]:
    """The dotted name, the key and the value of each parameter."""
    for key, value in mapping.value if isinstance(mapping, yaml.MappingNode) else ():
        if isinstance(value, yaml.MappingNode):
            yield from _leaves(value, (*keys, key.value))
        else:
            yield ".".join((*keys, key.value)), key, value


def _sections(mapping: yaml.Node, keys: tuple[str, ...] = ()) -> Iterator[_Section]:
    for key, value in mapping.value if isinstance(mapping, yaml.MappingNode) else ():
        if key.value == reading.MARKER and keys:
            yield _Section(reading.section_name(keys), key, value)
        else:
            yield from _sections(value, (*keys, key.value))


def _sections_for(text: str, full_name: str) -> list[_Section]:
    """Ordered so that the later wins."""
    found = [s for document in yaml.compose_all(text, LOADER) for s in _sections(document)]
    names = [section.name for section in found]
    found.sort(key=lambda section: names.index(section.name))
    return [section for section in found if reading.applies_to(section.name, full_name)]


def _offset(text: str, mark: Any) -> int:
    # A mark's own index counts bytes in some versions of libyaml, and characters in others.
    lines = itertools.islice(text.splitlines(keepends=True), mark.line)
    return sum(map(len, lines)) + int(mark.column)


def _replaced(text: str, key: yaml.Node, old: yaml.Node, new: str) -> str:
    start, end = _offset(text, old.start_mark), _offset(text, old.end_mark)
    if start < _offset(text, key.end_mark):  # an alias: its value stands elsewhere, and stays
        start = text.index("*", _offset(text, key.end_mark))
        end = start + len(text[start:].split(maxsplit=1)[0].rstrip(",}"))
    elif isinstance(old, yaml.SequenceNode) and not old.flow_style:
        end = _offset(text, old.value[-1].end_mark)
    comments = [line[line.index(" #") :] for line in text[start:end].split("\n") if " #" in line]
    if comments:
        new += "".join(comments) + "\n" + " " * (key.start_mark.column + 2)
    if old.start_mark.line > key.start_mark.line and old.start_mark.column <= key.start_mark.column:
        new = f"  {new}"  # only a list of dashes may stand as far left as its key
    return f"{text[:start]}{' ' * (not text[start - 1].isspace())}{new}{text[end:]}"


def _added(
    text: str, full_name: str, settings: Mapping[str, Any], comment: str, node: str | None
) -> str:
    sections = _sections_for(text, full_name)
    # A section for all nodes serves only if the filter's settings already stand there.
    sections = [s for s in sections if not s.name.endswith("*")] or [
        s for s in sections if any(leaf[0] in Settings() for leaf in _leaves(s.parameters))
    ]
    if not sections:
        return f"{text}\n{parameter_file(settings, [comment], node)}"
    _, key, parameters = sections[-1]
    pairs = [f"{name}: {value_text(value)}" for name, value in settings.items()]
    start = _offset(text, parameters.start_mark)
    if parameters.value and text[start] == "{":
        return f"{text[: start + 1]}{', '.join(pairs)}, {text[start + 1 :]}"
    column = parameters.value[0][0].start_mark.column if parameters.value else 0
    if not parameters.value:  # blank, or {}
        text = text[:start] + text[_offset(text, parameters.end_mark) :]
    # Above the others, so that no comment is parted from the line that it is about.
    place = text.index("\n", _offset(text, key.end_mark)) + 1
    indent = " " * (column or key.start_mark.column + 2)
    lines = "".join(f"{indent}{line}\n" for line in [*comment_lines([comment]), *pairs])
    return f"{text[:place]}{lines}\n{text[place:]}"
