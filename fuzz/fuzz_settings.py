"""A parameter file, an about.yaml or a --set gives settings or one of our errors."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

from navigation_ekf.core.configuration import Settings
from navigation_ekf.errors import SettingsError
from navigation_ekf.parameters.reading import read_settings
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.tables import reader  # noqa: F401 (instrumented)

FOLDER = tempfile.TemporaryDirectory()
PATH = Path(FOLDER.name) / "about.yaml"
PATH.with_name("wheel.csv").write_text("t,speed\n")
logging.disable()


def check(data: bytes) -> None:
    PATH.write_bytes(data)
    readers = (
        lambda: read_settings([PATH]),
        lambda: read_settings([], [data.decode(errors="surrogateescape")]),
        lambda: read_recording(PATH).settings,
    )
    for read in readers:
        with contextlib.suppress(SettingsError):
            given = read().given
            assert Settings(given).given == given


def seeds() -> Iterator[bytes]:
    yield from (
        path.read_bytes() for path in sorted(Path(__file__).parents[1].glob("config/*.yaml"))
    )
    yield b"/**: &a\n  ros__parameters: {date: 2025-03, imu: {rotation: [0x1, 010, 1e-3]}}\n"
    yield b"r:\n  ekf_node:\n    ros__parameters: &a\n      aids: [position]\n/*/b: {<<: *a}\n"
    yield b"date: 2013-11-29T22:00Z\nlever_arm_frd:\n- 0\n- 1\n- 2\ngnss_delay:\n  position: 0.2\n"
    yield from (b"mag.soft_iron=[[1,0,0],[0,1,0],[0,0,1]]", b"origin=1,2,3", b"date=2014")
