"""`navigation-ekf observability`: which states a motion and a set of aids reveal."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from navigation_ekf.cli.numbers import add_lever_arm
from navigation_ekf.cli.options import add_input_arguments, load_input, load_settings
from navigation_ekf.errors import InputError
from navigation_ekf.text import printable

if TYPE_CHECKING:
    from navigation_ekf.analysis.observability import Observability, Stretch, System
    from navigation_ekf.core.configuration import Settings

TRAJECTORY_NAMES = "hover, accelerating, weave, exponential, thesis-1 to thesis-8"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--trajectory",
        metavar="NAME",
        help=f"in place of INPUT: {TRAJECTORY_NAMES} (default: hover)",
    )
    add("--model", choices=("planar", "9", "15"), default="15", help="the states (default: 15)")
    add(
        "--aids",
        metavar="A,B",
        help="by their names in the setting `aids`, such as position,mag (default: that "
        "setting if given, else position, or for INPUT the sensors that it has)",
    )
    add_lever_arm(parser)
    add(
        "--gravity-without-bias",
        action="store_true",
        help="leave the accelerometer bias out of the gravity aid, as the thesis does",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add_input_arguments(parser, optional=True)


def run(args: argparse.Namespace) -> int:
    if args.inputs and args.trajectory:
        raise InputError("give either INPUT or --trajectory, not both")
    report = _of_recording(args) if args.inputs else _of_trajectory(args)
    print(json.dumps(report) if args.json else "\n".join(_lines(report)))
    return 0


def _of_trajectory(args: argparse.Namespace) -> dict[str, Any]:
    from navigation_ekf.analysis import observability

    settings = load_settings(args)
    system = _system(args, settings, settings.given.get("aids", ["position"]))
    name = args.trajectory or "hover"
    return _report(name, system, observability.of_trajectory(name, system))


def _of_recording(args: argparse.Namespace) -> dict[str, Any]:
    from navigation_ekf.analysis.observability import recorded
    from navigation_ekf.core.samples import Kind
    from navigation_ekf.core.smoother import smooth

    recording, settings = load_input(args)
    recording.require(Kind.IMU, Kind.POSITION)
    settings = recorded.as_recorded(recording.samples, _with_lever_arm(args, settings))
    # The forward filter's first corrections would pass for motion.
    estimates = smooth(recording.samples, settings)
    system = _system(args, recorded.with_local_field(recording.samples, settings), settings["aids"])
    try:
        stretches = recorded.of_estimates(estimates, system)
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from None
    best = min(stretches, key=_shortfall)
    return _report(str(recording.path), system, best.observability) | {
        "best_stretch": _stretch(best),
        "stretches": [_stretch(stretch) for stretch in stretches],
    }


def _shortfall(stretch: Stretch) -> tuple[int, bool]:
    return stretch.observability.nullity, not stretch.observability.heading_observable


def _with_lever_arm(args: argparse.Namespace, settings: Settings) -> Settings:
    return settings.updated({"lever_arm": args.lever_arm}) if args.lever_arm else settings


def _system(args: argparse.Namespace, settings: Settings, aids: Sequence[str]) -> System:
    from navigation_ekf.analysis.observability import AIDS, System

    return System(
        args.model,
        [aid for aid in aids if aid in AIDS] if args.aids is None else args.aids,
        _with_lever_arm(args, settings),
        gravity_without_bias=args.gravity_without_bias,
    )


def _report(motion: str, system: System, result: Observability) -> dict[str, Any]:
    return {
        "motion": motion,
        "model": system.model,
        "aids": system.aids,
        "lever_arm": system.settings["lever_arm"],
        "states": result.states,
        "nullity": result.nullity,
        "heading_observable": result.heading_observable,
        "unobservable": result.directions_in_words(),
        "observable": result.combinations_in_words(),
        "null_space": result.directions.tolist(),
        "transform": result.transform.tolist(),
        "singular_values": result.singular_values.tolist(),
        "threshold": result.threshold,
    }


def _stretch(stretch: Stretch) -> dict[str, Any]:
    return {
        "start": stretch.start_s,
        "end": stretch.end_s,
        "nullity": stretch.observability.nullity,
        "heading_observable": stretch.observability.heading_observable,
    }


def _lines(report: dict[str, Any]) -> Iterator[str]:
    lever_arm = ", ".join(f"{value:g}" for value in report["lever_arm"])
    yield (
        f"{printable(report['motion'])}: {len(report['states'])} states, aided by "
        f"{', '.join(report['aids'])}; lever arm {lever_arm} m"
    )
    if "stretches" in report:
        yield from _timeline(report["stretches"], report["best_stretch"])
    yield f"\nNullity {report['nullity']}. The heading is {_verdict(report)}."
    if report["nullity"]:
        for title in ("unobservable", "observable"):
            yield f"\n{title.capitalize()}:"
            yield from (f"  {words}" for words in report[title])


def _timeline(stretches: list[dict[str, Any]], best: dict[str, Any]) -> Iterator[str]:
    first_s = stretches[0]["start"]
    yield "\n  from s    to s  nullity  heading"
    for stretch in stretches:
        times = f"{stretch['start'] - first_s:8.0f}{stretch['end'] - first_s:8.0f}"
        yield f"{times}{stretch['nullity']:9}  {_verdict(stretch)}"
    yield f"\nWhat follows is for the best stretch, from {best['start'] - first_s:.0f} s."


def _verdict(result: dict[str, Any]) -> str:
    return "observable" if result["heading_observable"] else "not observable"
