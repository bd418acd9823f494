"""`navigation-ekf study`: one of the thesis's studies, as plots and a table."""

import argparse
import logging
from pathlib import Path

from navigation_ekf.analysis.studies import STUDIES, comparison
from navigation_ekf.cli.options import load_input
from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.files import PICTURE_MARK, in_the_way, refuse_foreign, staged

_SECOND_FIGURES = {"error-growth": "error-growth-filter", "hover": "hover-states"}

_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    if args.inputs and args.name != "comparison":
        raise InputError(f"{args.name} is a simulation; only comparison takes a recording")
    if not args.inputs and (args.config or args.set or args.topic or args.column):
        raise InputError(
            "--config, --set, --topic and --column apply to a recording, and none is given"
        )

    if not args.force:
        _refuse_foreign_files(args.out, args.name)
    with staged(args.out) as stage:
        if args.inputs:
            recording, settings = load_input(args)
            recording.require(Kind.IMU, Kind.POSITION)
            if not recording.count(Kind.MAG):
                _log.warning("there is no magnetometer, so the two aided filters are left out")
            study = comparison.on_recording(recording.samples, settings)
        else:
            study = STUDIES[args.name]()
        study.write(stage, args.name)
    print(study.table_text())
    files = [*(f"{stem}.png" for stem in study.figures), f"{args.name}.csv"]
    _log.info("wrote %s in %s", ", ".join(files), args.out)
    return 0


def _refuse_foreign_files(folder: Path, name: str) -> None:
    for stem in name, _SECOND_FIGURES.get(name, name):
        refuse_foreign(folder / f"{stem}.png", PICTURE_MARK.encode())
    # A table bears no mark, so it counts as ours only with its headings and beside our picture.
    refuse_foreign(
        table := folder / f"{name}.csv", rb"\A(filter|direction|motion),[a-z0-9_%,]+\r\n"
    )
    if table.exists() and not (folder / f"{name}.png").exists():
        raise in_the_way(table)
