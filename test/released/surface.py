"""The public interface as lines of text. `interface.txt` has those of version 0.1.0."""

import argparse
import dataclasses
import inspect
from pathlib import Path
from pkgutil import resolve_name

import navigation_ekf
from navigation_ekf.cli import arguments
from navigation_ekf.cli.main import COMMANDS
from navigation_ekf.nodes.catalogue import NODES

CHECKOUT = Path(navigation_ekf.__file__).parents[1]
ELSEWHERE = (
    "sim:simulate",
    "analysis.check:check_installation",
    "analysis.check:cures",
    "recordings:read_recording",
)


def api():
    named = {name: getattr(navigation_ekf, name) for name in navigation_ekf.__all__}
    for name, thing in (
        named | {n: resolve_name(f"navigation_ekf.{n}") for n in ELSEWHERE}
    ).items():
        yield f"api {name}"
        if name == "Mode":
            yield from (f"api Mode.{mode.name} = {mode.value}" for mode in thing)
        elif name == "AID_NAMES":
            yield from (f"api AID_NAMES[{index}] = {aid}" for index, aid in enumerate(thing))
        elif callable(thing) and name != "NavigationError":
            yield from _call(name, thing)
        if name in ("Navigator", "Samples"):
            for member in (member for member in dir(thing) if not member.startswith("_")):
                yield f"api {name}.{member}"
                if callable(getattr(thing, member)):
                    yield from _call(f"{name}.{member}", getattr(thing, member))


def _call(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    needed = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    yield f"api {name} needs ({', '.join(needed)})"
    for place, p in enumerate(parameters):
        if p.default is not p.empty:
            yield f"api {name} takes {p.name}" + f" at {place}" * (p.kind != p.KEYWORD_ONLY)


def results():
    from navigation_ekf.core import results as module

    for name in ("ESTIMATE", "INNOVATION"):
        kind = getattr(module, name)
        yield from (f"results {name}.{field} {kind[field].shape}" for field in kind.names)
    for name in ("Solution", "Pose", "Learned"):
        fields = getattr(module, name)._fields
        yield from (f"results {name}[{index}] {field}" for index, field in enumerate(fields))
    for name in ("Status", "AidStatus"):
        yield from (f"results {name}.{f.name}" for f in dataclasses.fields(getattr(module, name)))


def command():
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        getattr(arguments, name)(parser)
        yield from _options(name, parser)


def _options(words, parser):
    needed = [a.option_strings[0] for a in parser._actions if a.required and a.option_strings]
    yield f"command {words} needs ({', '.join(needed)})"
    for action in parser._actions:
        name = " ".join(action.option_strings) or action.metavar or action.dest
        if isinstance(action, argparse._SubParsersAction):
            for word, below in action.choices.items():
                yield from _options(f"{words} {word}", below)
        elif action.dest != "help":
            yield from (f"command {words} {name} {c}".strip() for c in action.choices or [""])


def parameter():
    for node, entry in NODES.items():
        for p in entry.settings().declared:
            start = f"parameter {node} {p.name} {p.form} [{p.unit}]"
            yield from (f"{start} {choice}".strip() for choice in p.choices or [""])


def message():
    """Whole on one line, since one more field makes another type."""
    for name in ("AidStatus", "FilterStatus", "GnssStatus"):
        lines = (CHECKOUT / f"msg/{name}.msg").read_text().splitlines()
        fields = (" ".join(line.partition("#")[0].split()) for line in lines)
        yield f"message {name}: {'; '.join(filter(None, fields))}"


def topic(graph, folder):
    """What the running nodes offer and read."""
    drivers = [name for name in NODES if name != "ekf"]
    graph.start("ekf")
    graph.start(" ".join(drivers), {"port": str(folder / "unplugged")})
    node = graph.node
    asks = {
        "publishes": node.get_publisher_names_and_types_by_node,
        "reads": node.get_subscriber_names_and_types_by_node,
        "serves": node.get_service_names_and_types_by_node,
    }

    def found():
        there = {entry.executable for entry in NODES.values()} & set(node.get_node_names())
        return {
            f"topic {name} {verb} {topic} {kind}"
            for name in there
            for verb, ask in asks.items()
            for topic, kinds in ask(name, "/")
            for kind in kinds
            if not kind.startswith(("rcl_interfaces", "type_description"))
        }

    return found
