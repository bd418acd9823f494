"""YAML within limits, read as ROS reads it.

ROS's parser differs from PyYAML's: a key may come twice and both count, `1e-3` is a number, and
`1:30` or a date is text. So PyYAML gives the structure here, and the values are typed below.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from navigation_ekf.errors import SettingsError
from navigation_ekf.text import open_text

MAX_CHARACTERS = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 100_000

LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_FLAGS = {
    spelling: flag
    for flag, words in ((True, "y yes true on"), (False, "n no false off"))
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
}
_SLIPS = {
    "\t": "YAML is indented with spaces, not tabs",
    "\xa0": "a no-break space, as web pages have them, stands here or in the line above",
    "```": "remove the lines of backticks",
}
_NULLS = ("", "~", "null", "Null", "NULL")
_INTEGERS = (
    (re.compile(r"[-+]?0[xX][0-9a-fA-F]{1,16}"), 16),
    (re.compile(r"[-+]?0[0-7]{0,21}"), 8),
    (re.compile(r"[-+]?[1-9][0-9]{0,18}"), 10),
)
_REAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


class Entry(NamedTuple):
    """A value that is not a mapping, the keys that lead to it, and where it stands."""

    keys: tuple[str, ...]
    value: Any
    place: str


def read_yaml(path: Path) -> list[Entry]:
    """The entries of a file, in its order."""
    return parse_yaml(read_yaml_text(path), str(path))


def read_yaml_text(path: Path) -> str:
    """No more of the file than `parse_yaml` needs to see that it is over the limit."""
    try:
        with open_text(path) as file:
            text = file.read(MAX_CHARACTERS + 1)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    # Two bytes of a legacy code page can pass for UTF-8 of a control character, which YAML bars.
    return re.sub("[\x80-\x9f]", "\ufffd", text)


def parse_yaml(text: str, source: str) -> list[Entry]:
    """The entries of a text. `source` names it in messages."""
    if len(text) > MAX_CHARACTERS:
        raise SettingsError(f"{source}: larger than the limit of 1 MiB for YAML")
    try:
        _check_size(text, source)
        documents = list(yaml.compose_all(text, LOADER))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        nearby = "".join(text.split("\n")[max(line - 1, 0) : line + 1])
        causes = (cause for slip, cause in _SLIPS.items() if slip in nearby)
        cause = next(causes, error.problem)
        raise SettingsError(f"{source}, line {line + 1}: not valid YAML: {cause}") from None
    except (yaml.YAMLError, UnicodeError):
        raise SettingsError(f"{source}: not YAML: it holds control characters") from None
    entries = (entry for document in documents for entry in _entries(document, (), source))
    return [entry for entry in entries if entry.keys or entry.value is not None]


def _check_size(text: str, source: str) -> None:
    """Refuse deep nesting and aliases that multiply, before any tree is built."""
    anchors: dict[str | None, tuple[int, int]] = {}  # the number of values, and their depth
    unclosed: list[tuple[str | None, int, int]] = []  # anchor, `count` and `deepest` before it
    count = deepest = 0
    for event in yaml.parse(text, LOADER):
        place = f"{source}, line {event.start_mark.line + 1 if event.start_mark else 1}"
        if isinstance(event, yaml.CollectionStartEvent):
            anchors.pop(event.anchor, None)
            unclosed.append((event.anchor, count, deepest))
            count, deepest = count + 1, len(unclosed)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before, deepest_before = unclosed.pop()
            anchors[anchor] = (count - count_before, deepest - len(unclosed))
            deepest = max(deepest, deepest_before)
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = (1 + len(event.value) // 100, 0)
            count += anchors[event.anchor][0]
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise SettingsError(f"{place}: *{event.anchor:.40} refers to no finished value")
            size, depth = anchors[event.anchor]
            count, deepest = count + size, max(deepest, len(unclosed) + depth)
        if deepest > MAX_DEPTH:
            raise SettingsError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels")
        if count > MAX_VALUES:
            raise SettingsError(f"{place}: more than the limit of {MAX_VALUES} values")


def _entries(node: yaml.Node, keys: tuple[str, ...], source: str, line: int = 1) -> Iterator[Entry]:
    if not isinstance(node, yaml.MappingNode):
        yield Entry(keys, _value(node), f"{source}, line {line}")
        return
    # What `<<` merges in comes first, so that the mapping's own keys win.
    for key, value in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise SettingsError(f"{source}, line {line}: a key must be a name")
        yield from _entries(value, keys if key.value == "<<" else (*keys, key.value), source, line)


def _value(node: yaml.Node) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_value(item) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return {str(_value(key)): _value(value) for key, value in node.value}
    text: str = node.value
    if getattr(node, "style", None):
        return text
    if text in _NULLS:
        return None
    for pattern, base in _INTEGERS:
        if pattern.fullmatch(text):
            return int(text, base)
    return float(text) if _REAL.fullmatch(text) else _FLAGS.get(text, text)
