"""Loading what several subcommands are given: the recording and the settings."""

import argparse
import logging

from navigation_ekf.cli.terminal import progress_bar
from navigation_ekf.core.configuration import Settings
from navigation_ekf.devices.settings import BaseSettings, ImuSettings, RoverSettings
from navigation_ekf.parameters.reading import read_settings
from navigation_ekf.recordings import Recording, read_recording

_log = logging.getLogger(__name__)


def load_settings(args: argparse.Namespace) -> Settings:
    """The settings that the user gave."""
    drivers = (ImuSettings, RoverSettings, BaseSettings)
    names = {parameter.name for driver in drivers for parameter in driver.declared}
    return read_settings(args.config, args.set, node=args.node, of_other_nodes=names)


def load_input(
    args: argparse.Namespace, given: Settings | None = None
) -> tuple[Recording, Settings]:
    """Read INPUT and print its notes. The settings are the log's own, then the user's."""
    given = load_settings(args) if given is None else given
    with progress_bar("reading") as progress:
        recording = read_recording(
            args.inputs,
            topics=dict(args.topic),
            settings=given,
            progress=progress,
            columns=args.column,
        )
    print_notes(recording)
    return recording, recording.settings.updated(given)


def print_notes(recording: Recording) -> None:
    for note in recording.notes:
        _log.info("%s", note)
    for warning in recording.warnings:
        _log.warning("%s", warning)
