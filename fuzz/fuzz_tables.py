"""Tables under any names, and the exports of other tools, give samples or one of our errors.

Form feeds part the input: the options `--column`, a line each, and then up to three files.
"""

import contextlib
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.tables import reader, ros_export  # noqa: F401 (instrumented)

FOLDER = tempfile.TemporaryDirectory()
PATHS = [Path(FOLDER.name, name) for name in ("a.csv", "gyro.csv", "log_sensor_baro_0.csv")]


def check(data: bytes) -> None:
    warnings.simplefilter("error", RuntimeWarning)
    options, *files = data.split(b"\f")
    for path, content in zip(PATHS, files, strict=False):
        path.write_bytes(content)
    with contextlib.suppress(InputError):
        columns = options.decode(errors="replace").splitlines()
        read_recording(PATHS[: len(files)], columns=columns).require(Kind.IMU, Kind.POSITION)


def seeds() -> Iterator[bytes]:
    sys.path.append(str(Path(__file__).parents[1] / "test"))
    from recordings.bag_maker import Messages
    from recordings.tables.test_exports_of_tools import plotjuggler, rostopic

    head = "time (ms);ax [g];ay [g];az [g];rollrate;pitchrate;yawrate;lat;lon;alt;pressure;ias\n"
    rows = "".join(f"{20 * n};0;0,1;-1;{n};2;3;48;11,{n // 3};500;950;3\n" for n in range(12))
    yield f"\f{head}{rows}".encode()
    yield f"gx=-rollrate:deg/s\nfix.t=time\f{head}{rows}".encode()
    yield (
        b"\fdate,ax,ay,az\n17/05/2026 23:59:59.9+02:00,0,0,9.8\n18/05/2026 00:00:00+02:00,0,0,9\n"
        b"\ftime,x,y,z\n23:59:59.95,1,2,3\n0:00:00.05,1,2,3\n"
    )
    climb = ((n / 2, 9.8 + n % 3, 11 + n / 5e3, 900 + n**2) for n in range(30))
    rows = "".join(f"{t},0,0,0,0,0,-{force},48,{lon},{alt},60\n" for t, force, lon, alt in climb)
    yield f"\ft,gx,gy,gz,ax,ay,az,lat,lon,alt,ias\n{rows}\ft,lat,lon\n1,48,11\n9,48,11\n".encode()
    yield b"t=1\nlat=2\nlon=3\f1,48,11\n2,48,11\n"
    yield b'\f.header.stamp.secs,a.latitude,a.longitude,a.position_covariance\n1,48,11,"(1, 0)"\n'
    pose = ",".join(f"odometry_{name}" for name in ["x", "y", "z", "qx", "qy", "qz", "qw"])
    yield f"\ft,{pose}\n1,1,2,3,0,0,0,1\n".encode()
    yield b"\f__time,sensor_baro.00/pressure\n1,1000\n\fx\n\ftimestamp,pressure\n1000,950\n"
    m = Messages()
    imu, fix = ([(n, make(n)) for n in (1, 2)] for make in (m.imu, m.fix))
    yield f"\f{rostopic(imu)}\f{rostopic(fix)}".encode()
    yield f"\f{plotjuggler([('/fix', m.fix(1)), ('/dvl', m.twist(2))])}".encode()
