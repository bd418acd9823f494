"""The options that several subcommands share: the recording and the settings."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from navigation_ekf.cli.terminal import progress_bar

if TYPE_CHECKING:
    from navigation_ekf.core.configuration import Settings
    from navigation_ekf.recordings import Recording

_log = logging.getLogger(__name__)


def add_input_arguments(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    """Add INPUT..., --topic, --column and the options of `add_settings_arguments`."""
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        type=Path,
        nargs="*" if optional else "+",
        help="a ROS 1 or ROS 2 bag, a PX4 or ArduPilot log, a table or a folder of tables; "
        "several make up one log",
    )
    parser.add_argument(
        "--topic",
        metavar="SENSOR=TOPIC",
        type=_topic_choice,
        action="append",
        default=[],
        help="the topic of a sensor, such as imu=/imu/data or fix=/gps/fix; SENSOR=none leaves "
        "that sensor out (default: found by type)",
    )
    parser.add_argument(
        "--column",
        metavar="NAME=HEADER[:UNIT]",
        action="append",
        default=[],
        help="which column of a table is ours, such as gx=rollrate:deg/s (default: found by name)",
    )
    add_settings_arguments(parser)


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --config, --set and --node."""
    parser.add_argument(
        "--config",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="a ROS parameter file; of several, the later wins",
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="one setting, such as lever_arm=[0.5,0,1]; wins over the files",
    )
    parser.add_argument(
        "--node",
        metavar="NAME",
        help="whose section of the files to read, such as /robot1/ekf_node (default: ekf_node)",
    )


def add_force_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace files in the way, even if they are not ours"
    )


def load_settings(args: argparse.Namespace) -> Settings:
    """The settings that the user gave."""
    from navigation_ekf.devices.settings import BaseSettings, ImuSettings, RoverSettings
    from navigation_ekf.parameters.reading import read_settings

    drivers = (ImuSettings, RoverSettings, BaseSettings)
    names = {parameter.name for driver in drivers for parameter in driver.declared}
    return read_settings(args.config, args.set, node=args.node, of_other_nodes=names)


def load_input(
    args: argparse.Namespace, given: Settings | None = None
) -> tuple[Recording, Settings]:
    """Read INPUT and print its notes. The settings are the log's own, then the user's."""
    from navigation_ekf.recordings import read_recording

    given = load_settings(args) if given is None else given
    with progress_bar("reading") as progress:
        recording = read_recording(
            args.inputs,
            topics=dict(args.topic),
            settings=given,
            progress=progress,
            columns=args.column,
        )
    for note in recording.notes:
        _log.info("%s", note)
    for warning in recording.warnings:
        _log.warning("%s", warning)
    return recording, recording.settings.updated(given)


def _topic_choice(text: str) -> tuple[str, str]:
    sensor, _, topic = text.partition("=")
    if not sensor or not topic:
        raise argparse.ArgumentTypeError(f"expected such as imu=/imu/data, not {text!r}")
    return sensor, topic
