"""`navigation-ekf observability`: which states a motion and a set of aids reveal."""

import argparse
import json
from collections.abc import Iterator, Sequence
from typing import Any

from navigation_ekf.analysis.observability import exact, recorded
from navigation_ekf.analysis.observability.subspace import Observability
from navigation_ekf.analysis.observability.system import AIDS, System
from navigation_ekf.cli.options import load_input, load_settings
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind
from navigation_ekf.core.smoother import smooth
from navigation_ekf.errors import InputError
from navigation_ekf.text import printable


def run(args: argparse.Namespace) -> int:
    if args.inputs and args.trajectory:
        raise InputError("give either INPUT or --trajectory, not both")
    report = _of_recording(args) if args.inputs else _of_trajectory(args)
    print(json.dumps(report) if args.json else "\n".join(_lines(report)))
    return 0


def _of_trajectory(args: argparse.Namespace) -> dict[str, Any]:
    settings = load_settings(args)
    system = _system(args, settings, settings.given.get("aids", ["position"]))
    name = args.trajectory or "hover"
    return _report(name, system, exact.of_trajectory(name, system))


def _of_recording(args: argparse.Namespace) -> dict[str, Any]:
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


def _shortfall(stretch: recorded.Stretch) -> tuple[int, bool]:
    return stretch.observability.nullity, not stretch.observability.heading_observable


def _with_lever_arm(args: argparse.Namespace, settings: Settings) -> Settings:
    return settings.updated({"lever_arm": args.lever_arm}) if args.lever_arm else settings


def _system(args: argparse.Namespace, settings: Settings, aids: Sequence[str]) -> System:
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


def _stretch(stretch: recorded.Stretch) -> dict[str, Any]:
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
