"""NovAtel and RTCM bytes through rover and base: nothing raises, and all that comes out is sane."""

import contextlib
import math
import time
from collections.abc import Iterator

import numpy as np
from _streams import check_framer, drive, piece, pieces

from navigation_ekf.devices import rtcm
from navigation_ekf.devices.novatel import commands, frames, logs
from navigation_ekf.devices.novatel.base import BaseDriver
from navigation_ekf.devices.novatel.codes import MESSAGE_ID
from navigation_ekf.devices.novatel.rover import Fix, Heading, RoverDriver, Velocity
from navigation_ekf.devices.novatel.solutions import Place
from navigation_ekf.devices.settings import BaseSettings, RoverSettings

RAW, BINARY, ASCII, RTCM = range(4)
ROVER = RoverSettings({"configure": False, "time_source": "gps"})
BASE = BaseSettings({"configure": False})
UNIX_AT_ZERO_S = time.time() - time.monotonic()


def framed(kind: int, content: bytes) -> bytes:
    if kind % 4 == BINARY:
        header = content[:24].ljust(24, b"\0")
        size = len(content[24:]).to_bytes(2, "little")
        frame = b"\xaa\x44\x12\x1c" + header[:4] + size + header[6:] + content[24:]
        return frame + frames.crc(frame).to_bytes(4, "little")
    if kind % 4 == ASCII:
        return b"#%s*%08x\r\n" % (content, frames.crc(content))
    return rtcm.encode(content) if kind % 4 == RTCM else content


def check_place(place: Place) -> None:
    assert abs(place.lat_deg) <= 90 and abs(place.lon_deg) <= 180 and math.isfinite(place.height_m)
    assert np.isfinite(place.covariance_enu_m2).all()


def check_measurement(measurement: Fix | Velocity | Heading) -> None:
    assert abs(measurement.stamp_s - UNIX_AT_ZERO_S - 1000) < 100
    if not isinstance(measurement, Fix):
        assert all(np.isfinite(value).all() for value in measurement)
        return
    assert (measurement.place is None) == (measurement.quality == 0)
    assert not math.isinf(measurement.correction_age_s)
    assert measurement.base_id.isprintable()
    assert measurement.gps_time is None or 0 <= measurement.gps_time.week <= 0xFFFF
    if measurement.place:
        check_place(measurement.place)


def check(data: bytes) -> None:
    step = 16 + len(data) % 200
    stream = b"".join(framed(*part) for part in pieces(data))
    check_framer(frames.framer(), stream, step)
    drive(lambda: RoverDriver(ROVER, check_measurement), stream, step)
    drive(lambda: BaseDriver(BASE, check_place, lambda _: None), stream, step)
    with contextlib.suppress(ValueError):
        commands.decode_binary(int.from_bytes(data[:2], "little"), data[2:])


def seeds() -> Iterator[bytes]:
    solved, counts = "SOL_COMPUTED,NARROW_INT", "9,8,8,8,0,0,0,0"
    texts = {
        "BESTPOS": f'{solved},40.1,-105.2,1600,-17,WGS84,0.1,0.1,0.2,"A",1,0,{counts}',
        "RTKVEL": f"{solved},0.05,1,3.5,120,-0.4,0",
        "BESTXYZ": f'{solved},-1.3e6,-4.7e6,4.1e6,1,1,1,{solved},1,2,3,1,1,1,"A",0,1,0,{counts}',
        "HEADING2": f'{solved},-1,200,1,0,0.3,0.5,"A","B",{counts}',
        "BESTGNSSVEL": "SOL_COMPUTED,INS_PSRSP,0.05,1,3.5,120,-0.4,0",
        "UNDULATION": "USER,-5.6",
        "HEADINGOFFSET": "2,-1",
        "TIME": "VALID,0,0,-18,2025,6,1,12,0,0,VALID",
    }
    for name, text in texts.items():
        head = "COM1,0,50,FINESTEERING,2369,43218.0,0,0,0"
        yield piece(ASCII, f"{name}A,{head};{text}".encode())
        yield piece(RAW, f"<{name} {head}\r\n< {text}\r\n".replace(",", " ").encode())
        layout = logs.LAYOUTS[name]
        body = layout.pack(layout.parse(text.replace('"', "").split(",")))
        header = frames.Header(MESSAGE_ID.number(name), 180, 2369, 43218000)
        yield piece(BINARY, frames.encode_binary(header, body)[4:-4]) * 2
    answer = frames.encode_binary(frames.Header(1, 180, 2369, 5, 0, True), b"\1\0\0\0OK")
    yield piece(BINARY, answer[4:-4]) + piece(RTCM, b"\x3e\xc0")
    yield piece(RAW, b"\r\n<OK\r\n[COM1]<ERROR:no\r\n$GPTXT,1*52\r\n")
