"""Settings from ROS parameter files and from `--set`.

A file means here what it means to the node: a section counts if its name, with the wildcards `*`
and `**`, matches the node's full name. As in ROS, sections of one name are joined across all
files, and of two sections the one that first appears later wins.
"""

import logging
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.settings.parameters import nearest
from navigation_ekf.core.settings.published_frames import FRAME_PARAMETERS
from navigation_ekf.errors import SettingsError
from navigation_ekf.parameters.yaml_file import Entry, parse_yaml, read_yaml

FILTER_NODE = "ekf_node"
MARKER = "ros__parameters"

_log = logging.getLogger(__name__)
_MAX_FILTERS = 100
_DECLARED = {parameter.name: parameter for parameter in Settings.declared}
_DISTINCTIVE = _DECLARED.keys() - {parameter.name for parameter in FRAME_PARAMETERS}
_DRIVER_NODES = ("imu_node", "novatel_base_node", "novatel_rover_node")
_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")


class Assignment(NamedTuple):
    """A parameter of a file: its section as written, its own name, and where it stands."""

    section: str
    name: str
    value: Any
    place: str


def read_settings(
    files: Iterable[str | Path] = (),
    assignments: Iterable[str] = (),
    *,
    node: str | None = None,
    of_other_nodes: Collection[str] = (),
) -> Settings:
    """The filter's settings from parameter files, then from texts such as `vehicle=multirotor`.

    `node` is the full name of the node whose settings are wanted. It can be left out unless the
    files describe several filters, or the node has another name than `ekf_node`. The names in
    `of_other_nodes` may stand in a section that all nodes share; any other unknown name is refused.
    """
    by_file = {Path(path): read_parameter_file(Path(path)) for path in files}
    everything = [assignment for found in by_file.values() for assignment in found]
    node = "/" + node.strip("/") if node else _only_filter(everything)
    for path, found in by_file.items():
        _require_section(path, found, node)
    chosen = [a for a in in_force(everything, node) if not _for_others(a, of_other_nodes)]
    chosen += [_parse_assignment(text) for text in assignments]
    values = {assignment.name: _checked(assignment) for assignment in chosen}
    try:
        return Settings(values)
    except SettingsError as error:
        blamed = [a.place for a in chosen if str(error).startswith(f"{a.name}:")]
        raise SettingsError(": ".join([*blamed[-1:], str(error)])) from None


def read_parameter_file(path: Path) -> list[Assignment]:
    """All parameters of a file, for whichever node, with dotted names."""
    return assignments_of(read_yaml(path))


def assignments_of(entries: Iterable[Entry]) -> list[Assignment]:
    """Raises a SettingsError if they are not those of a parameter file."""
    assignments = []
    for keys, value, place in entries:
        if MARKER not in keys[1:] or (keys[-1] == MARKER and value is not None):
            raise SettingsError(
                f"{place}: {'.'.join(keys) or value!r:.80} is not a parameter of a node; a ROS "
                f"parameter file has `/**:` or `{FILTER_NODE}:`, under it `{MARKER}:`, and "
                "under that lines such as `vehicle: multirotor`"
            )
        split = keys.index(MARKER, 1)
        section = section_name(keys[:split])
        if keys[split + 1 :]:
            assignments.append(Assignment(section, ".".join(keys[split + 1 :]), value, place))
    return assignments


def section_name(keys: Iterable[str]) -> str:
    """A namespace may be written as a key above the node's."""
    return "/".join(key.rstrip("/") for key in keys).replace("//", "/")


def filter_named_by(assignments: Sequence[Assignment], node: str | None, source: str) -> str:
    """The full name of the filter for which a file is to get settings."""
    if node:
        return "/" + node.strip("/")
    node = _only_filter(assignments)
    distinctive = [a for a in assignments if a.name in _DISTINCTIVE]
    _require_section(Path(source), distinctive, node, may_lack=True)
    return node


def in_force(assignments: Sequence[Assignment], node: str) -> list[Assignment]:
    """The assignments for the node with that full name, ordered so that the later wins."""
    sections = dict.fromkeys(assignment.section for assignment in assignments)
    rank = {section: n for n, section in enumerate(sections) if applies_to(section, node)}
    written = [assignment for assignment in assignments if assignment.section in rank]
    # A key with no value says nothing, so it takes back no earlier value.
    written = [assignment for assignment in written if assignment.value is not None]
    ranked = sorted(written, key=lambda assignment: rank[assignment.section])
    winners = {assignment.name: assignment for assignment in ranked}
    for name, last in {assignment.name: assignment for assignment in written}.items():
        if (winner := winners[name]) is not last and winner.value != last.value:
            _log.warning("%s: %s yields to %s, as it does in ROS", last.place, name, winner.place)
    return ranked


def applies_to(section: str, node: str) -> bool:
    """Whether a section, such as `/**/ekf_node`, is for the node with that full name."""
    names = node.strip("/").split("/")
    reached = {0}  # how many of the names the section's parts so far can have covered
    for part in section.strip("/").split("/"):
        if part == "**":
            reached = set(range(min(reached, default=len(names) + 1), len(names) + 1))
        else:
            reached = {n + 1 for n in reached if n < len(names) and part in ("*", names[n])}
    return len(names) in reached


def _only_filter(assignments: Sequence[Assignment]) -> str:
    """The full name of the filter that the files are about."""
    sections = {"/" + a.section.lstrip("/") for a in assignments if a.name in _DECLARED}
    sections = {s for s in sections if s.rpartition("/")[2] in (FILTER_NODE, "*", "**")}
    # The shortest name that each section matches; the wanted one is matched by all of them.
    names = {s.removesuffix("*").removesuffix("*").removesuffix(FILTER_NODE) for s in sections}
    names = {name.replace("/**", "") + FILTER_NODE for name in names} or {f"/{FILTER_NODE}"}
    for name in sorted(names, key=lambda name: (len(name), name))[:_MAX_FILTERS]:
        if all(applies_to(section, name) for section in sections):
            return name
    raise SettingsError(
        f"the parameter files describe several filters ({', '.join(sorted(names)):.200}); "
        "choose one with --node"
    )


def _require_section(
    path: Path, assignments: Sequence[Assignment], node: str, *, may_lack: bool = False
) -> None:
    sections = {assignment.section for assignment in assignments}
    own = [a for a in assignments if applies_to(a.section, node)]
    if any(a.name in _DECLARED for a in own):
        return
    # Beside a shared section, a foreign node matters only if it has settings of the filter.
    if own:
        sections = {a.section for a in assignments if a.name in _DISTINCTIVE}
    others = sorted(s for s in sections if s.rpartition("/")[2] not in _DRIVER_NODES)
    if others:
        raise SettingsError(
            f"{path}: no settings for {node}, only for {', '.join(others):.200}; if the filter "
            "runs under such a name, give it with --node"
        )
    if not own and not may_lack:
        _log.warning("%s has no settings for the filter", path)


def _for_others(assignment: Assignment, of_other_nodes: Collection[str]) -> bool:
    """Whether the parameter is ROS's own, or another node's in a section that all nodes share."""
    section, name, _, place = assignment
    if section.endswith("*") and name in of_other_nodes and name not in _DECLARED:
        _log.info("%s: %s is for a driver, not for the filter", place, name)
        return True
    return name.partition(".")[0] in _ROS_PARAMETERS


def _parse_assignment(text: str) -> Assignment:
    name, equals, value = text.partition("=")
    name, place = name.strip().removesuffix(":"), f"--set {text:.80}"
    if not equals or not name or not value.strip():
        raise SettingsError(f"{place}: expected KEY=VALUE, such as vehicle=multirotor")
    form = _DECLARED[name].form if name in _DECLARED else "text"
    if form in ("vector", "matrix", "names") and "," in value and "[" not in value:
        value = f"[{value}]"
    if form == "axes" and value.count(",") == 2 and "[" not in value:
        value = f"[{value}]"
    entries = parse_yaml(value, place)
    if any(entry.keys for entry in entries) or len(entries) > 1:
        raise SettingsError(f"{place}: expected a number, a word or a list in brackets")
    return Assignment("", name, entries[0].value if entries else None, place)


def _checked(assignment: Assignment) -> Any:
    _, name, value, place = assignment
    if name not in _DECLARED:
        raise SettingsError(f"{place}: unknown setting {name!r:.80}{nearest(name, _DECLARED)}")
    try:
        return None if value is None else _DECLARED[name].checked(value)
    except SettingsError as error:
        raise SettingsError(f"{place}: {error}") from None
