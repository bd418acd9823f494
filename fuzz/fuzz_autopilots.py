"""Any bytes in a log of ArduPilot or PX4 give samples or one of our errors."""

import contextlib
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.autopilots import ardupilot, ulog  # noqa: F401 (instrumented)

FOLDER = tempfile.TemporaryDirectory()
PATH = Path(FOLDER.name) / "input.log"


def check(data: bytes) -> None:
    warnings.simplefilter("error", RuntimeWarning)
    PATH.write_bytes(data)
    with contextlib.suppress(InputError):
        read_recording(PATH).require(Kind.IMU, Kind.POSITION)


def seeds() -> Iterator[bytes]:
    sys.path.append(str(Path(__file__).parents[1] / "test"))
    from recordings import dataflash_maker as maker
    from recordings.autopilots.test_ulog import STAMPS, log_of

    for formats, records in (maker.OLD, maker.old_records), (maker.NEW, maker.new_records):
        yield maker.binary(formats, records())
        yield maker.text(formats, records()).encode()
    fix = "lat lon alt eph epv fix_type heading heading_offset time_utc_usec device_id"
    topics = {
        "vehicle_gps_position": STAMPS | dict.fromkeys(fix.split(), 3),
        "sensor_baro": STAMPS | {"pressure": 1000},
        "airspeed": STAMPS | {"indicated_airspeed_m_s": 20},
    }
    yield log_of(PATH, topics, SENS_GPS0_DELAY=100, EKF2_GPS_YAW_OFF=90).read_bytes()
