"""The names of replay's files, and writing one solution in several formats at once."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from navigation_ekf.core.results import Records
from navigation_ekf.errors import InputError
from navigation_ekf.files import refuse_foreign
from navigation_ekf.recordings.outputs.map_frame import MapFrame
from navigation_ekf.recordings.outputs.tables import CsvWriter, TumWriter
from navigation_ekf.recordings.outputs.tracks import GeoJsonWriter, KmlWriter
from navigation_ekf.recordings.outputs.writer import Writer

SOLUTION, SMOOTHED = "solution", "smoothed"
SUMMARY, REPORT, BAG = "summary.json", "report.html", "solution_bag"

WRITERS: dict[str, type[Writer]] = {
    "csv": CsvWriter,
    "tum": TumWriter,
    "geojson": GeoJsonWriter,
    "kml": KmlWriter,
}
"""By the ending of the file."""

_NOTHING = rb"(?!)"
_SIGNATURES = {
    SUMMARY: rb'\A{\s*"format": \d+,\s*"version": "[^"]*",\s*"input": ',
    REPORT: rb"navigation-ekf</title>\n<style>",
    BAG: _NOTHING,
    f"{BAG}.mcap": rb"\A\x89MCAP.{,40}rosbags.*/gnss/filtered",
    "metadata.yaml": rf"\b{BAG}\.mcap".encode(),
}


def file_names(exports: Iterable[str], *, smooth: bool, report: bool) -> list[str]:
    """What a run writes into its folder."""
    exports = ["csv", *exports]
    stems = (SOLUTION, SMOOTHED) if smooth else (SOLUTION,)
    names = [f"{stem}.{ending}" for stem in stems for ending in WRITERS if ending in exports]
    return [*names, *[BAG] * ("bag" in exports), SUMMARY, *[REPORT] * report]


def refuse_foreign_files(folder: Path, names: Iterable[str]) -> None:
    """Raise an InputError if one of the names is taken by a file that replay did not write."""
    for name in names:
        if name == BAG and (folder / name).is_dir():
            for part in sorted((folder / name).iterdir()):
                refuse_foreign(part, _SIGNATURES.get(part.name, _NOTHING))
        else:
            writer = WRITERS.get(name.rpartition(".")[2])
            refuse_foreign(folder / name, writer.signature if writer else _SIGNATURES[name])


def left_over(folder: Path, written: Iterable[str]) -> list[str]:
    """The files of an earlier run that this one did not replace."""
    every = file_names([*WRITERS, "bag"], smooth=True, report=True)
    stale = []
    for name in every:
        if name not in written and (folder / name).exists():
            with contextlib.suppress(InputError, OSError):
                refuse_foreign_files(folder, [name])
                stale.append(name)
    return stale


@contextlib.contextmanager
def solution_files(
    folder: Path, stem: str, exports: Iterable[str], title: str
) -> Iterator[Callable[[Records, MapFrame], None]]:
    """Give a function that takes estimates and the map's frame, and adds them to each file."""
    with contextlib.ExitStack() as files:
        writers = [
            writer(files.enter_context((folder / f"{stem}.{ending}").open("wb")), title)
            for ending, writer in WRITERS.items()
            if ending in ("csv", *exports)
        ]

        def add(estimates: Records, frame: MapFrame) -> None:
            for writer in writers:
                writer.add(estimates, frame)

        yield add
        for writer in writers:
            writer.finish()
