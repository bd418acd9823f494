"""The names of replay's files, and writing one solution in several formats at once."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from navigation_ekf.conversions.map_frame import MapFrame
from navigation_ekf.core.results import Records
from navigation_ekf.errors import InputError
from navigation_ekf.files import refuse_foreign
from navigation_ekf.recordings.outputs.tables import CSV_HEADER, write_csv, write_tum
from navigation_ekf.recordings.outputs.tracks import ThinnedTrack

SOLUTION, SMOOTHED = "solution", "smoothed"
SUMMARY, REPORT, BAG = "summary.json", "report.html", "solution_bag"


_NOTHING = rb"(?!)"
_FORMATS = {
    "csv": rb"\A" + CSV_HEADER.partition(b",mode")[0],  # later versions may add columns
    "tum": rb"\A-?\d+\.\d{6}( -?\d+\.\d{4}){3}( -?[01]\.\d{8}){4}\n",
    "geojson": rb'\A{"type":"FeatureCollection","name":.*"features":\[(]|.*"start_t":.*"stroke":)',
    "kml": rb"<Document>\n<name>[^<]*</name>\n(</Doc|<Placemark>[^\n]*\n<description>t = )",
}
"""The endings of a solution's files, with the patterns that tell ours from a user's own."""
_SIGNATURES = {
    SUMMARY: rb'\A{\s*"format": \d+,\s*"version": "[^"]*",\s*"input": ',
    REPORT: rb"navigation-ekf</title>\n<style>",
    f"{BAG}.mcap": rb"\A\x89MCAP.{,40}rosbags.*/gnss/filtered",
    "metadata.yaml": rf"\b{BAG}\.mcap".encode(),
} | {f"{stem}.{end}": _FORMATS[end] for stem in (SOLUTION, SMOOTHED) for end in _FORMATS}


def file_names(exports: Iterable[str], *, smooth: bool, report: bool) -> list[str]:
    """What a run writes into its folder."""
    exports = ["csv", *exports]
    stems = (SOLUTION, SMOOTHED) if smooth else (SOLUTION,)
    names = [f"{stem}.{ending}" for stem in stems for ending in _FORMATS if ending in exports]
    return [*names, *[BAG] * ("bag" in exports), SUMMARY, *[REPORT] * report]


def refuse_foreign_files(folder: Path, names: Iterable[str]) -> None:
    """Raise an InputError if one of the names is taken by a file that replay did not write."""
    for name in names:
        path = folder / name
        for part in sorted(path.iterdir()) if name == BAG and path.is_dir() else [path]:
            refuse_foreign(part, _SIGNATURES.get(part.name, _NOTHING))


def left_over(folder: Path, written: Iterable[str]) -> Iterator[str]:
    """The files of an earlier run that this one did not replace."""
    for name in file_names([*_FORMATS, "bag"], smooth=True, report=True):
        if name not in written and (folder / name).exists():
            with contextlib.suppress(InputError, OSError):
                refuse_foreign_files(folder, [name])
                yield name


@contextlib.contextmanager
def solution_files(
    folder: Path, stem: str, exports: Iterable[str], title: str
) -> Iterator[Callable[[Records, MapFrame], None]]:
    """Give a function that takes estimates and the map's frame, and adds them to each file."""
    track = ThinnedTrack(title)
    with contextlib.ExitStack() as stack:
        paths = {ending: folder / f"{stem}.{ending}" for ending in {"csv", *exports} - {"bag"}}
        files = {ending: stack.enter_context(path.open("wb")) for ending, path in paths.items()}
        files["csv"].write(CSV_HEADER)

        def add(estimates: Records, frame: MapFrame) -> None:
            write_csv(files["csv"], estimates)
            if "tum" in files:
                write_tum(files["tum"], estimates, frame)
            if "geojson" in files or "kml" in files:
                track.add(estimates)

        yield add
        for ending, text in ("geojson", track.geojson), ("kml", track.kml):
            if ending in files:
                files[ending].write(text().encode())
