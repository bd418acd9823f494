"""Tables under their owners' names."""

import datetime
import gzip
import shlex

import numpy as np
import pytest

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.outputs.csv_recording import write_recording

START_S = 1_715_990_398  # two seconds before midnight
T = np.arange(200) / 50
GYRO = np.column_stack([0.3 * np.sin(T), 0.1 * np.cos(T), 0.5 + T / 10])
ACCEL = np.column_stack([T / 4, -T / 8, T / 100 - 9.8])
FIX_T = T[::10]
PLACE = np.column_stack([48 + FIX_T / 1e4, 11 - FIX_T / 1e4, 500 + FIX_T])
HELD = PLACE.repeat(10, axis=0)


def table(header, *columns):
    cells = np.column_stack([np.asarray(column).astype(str) for column in columns])
    return "\n".join([header, *map(",".join, cells)]).replace("nan", "") + "\n"


def moments(t, form):
    start = datetime.datetime.fromtimestamp(START_S, datetime.timezone.utc)
    return [form.format(start + datetime.timedelta(seconds=s)) for s in t]


@pytest.fixture
def read(tmp_path):
    def read(files, encoding="utf-8", **options):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding)
        return read_recording(tmp_path, **options)

    return read


def assert_whole(recording, start_s=0):
    imu, fixes = recording.samples.of(Kind.IMU), recording.samples.of(Kind.POSITION)
    np.testing.assert_allclose(imu - [start_s, *[0] * 6], np.c_[T, GYRO, ACCEL], atol=1e-6)
    np.testing.assert_allclose(fixes[:, 0] - start_s, FIX_T, atol=1e-6)
    np.testing.assert_allclose(np.c_[np.degrees(fixes[:, 1:3]), fixes[:, 3]], PLACE, atol=1e-9)


ONE_TABLE = table(
    "Time [µs],Gyro X (°/s),Gyro Y (°/s),Gyro Z (°/s),accX_g,accY_g,accZ_g,GPS Lat,GPS Lon,alt_ft,"
    "speed,heading",
    T * 1e6, np.degrees(GYRO), ACCEL / 9.80665, HELD / (1, 1, 0.3048), T, T,
)  # fmt: skip


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ONE_TABLE, "utf-8"),
        (ONE_TABLE, "cp1252"),
        (ONE_TABLE.upper(), "utf-16"),
        (ONE_TABLE.lower().replace(",", "\t"), "utf-8-sig"),
        (ONE_TABLE.replace(",", ";").replace(".", ","), "utf-8"),
    ],
    ids=range(5),
)
def test_one_table_with_units_in_its_header(read, text, encoding):
    recording = read({"drive.csv": text, "._drive.csv": "\0\5\x16\7"}, encoding)
    assert_whole(recording)
    assert recording.sources == {"imu": "drive.csv", "fix": "drive.csv"}
    assert recording.warnings == ()


@pytest.mark.parametrize(
    ("form", "start_s"),
    [
        ("{:%Y-%m-%dT%H:%M:%S.%f}Z", START_S),
        ("{:%Y/%m/%d %H:%M:%S.%f}+02:00", START_S - 7200),
        ("{:%d.%m.%Y %H:%M:%S.%f}", START_S),
        ("{:%m/%d/%Y %I:%M:%S.%f %p}", START_S),
        ("{:%H:%M:%S.%f}", 86398),
    ],
)
def test_calendar_dates_and_times_of_day(read, form, start_s):
    files = {
        "sensors.csv": table("datetime,gx,gy,gz,ax,ay,az", moments(T, form), GYRO, ACCEL),
        "track.csv": table("lat,lon,alt,time", PLACE, moments(FIX_T, form)),
    }
    assert_whole(read(files), start_s)


def test_a_date_that_may_have_its_day_or_its_month_first_is_refused(read):
    with pytest.raises(InputError, match=r"line 2, column time: '05/06/2024 .* is ambiguous"):
        read({"track.csv": "time,lat,lon,alt\n05/06/2024 10:00:00,48,11,5\n"})


@pytest.mark.parametrize("start_s", [0, 12_000, START_S])
@pytest.mark.parametrize(("unit", "per_s"), [("ms", 1e3), ("µs", 1e6), ("ns", 1e9)])
def test_counts_in_no_stated_unit_are_read_by_their_pace_and_told_of(read, unit, per_s, start_s):
    files = {
        "imu.csv": table("timestamps,t,gx,gy,gz,ax,ay,az", T, (start_s + T) * per_s, GYRO, ACCEL),
        "gnss.csv": table("t,lat,lon,height", start_s + FIX_T, PLACE),
    }
    recording = read(files)
    assert_whole(recording, start_s)
    assert [f"imu.csv: t: taken to be in {unit}" in text for text in recording.warnings] == [True]


def test_a_spreadsheets_days_and_its_empty_rows(read):
    days = 45429 + (86398 + T) / 86400  # 45429 is 17 May 2024
    text = table("time,gx,gy,gz,ax,ay,az,lat,lon,alt", days, GYRO, ACCEL, HELD)
    recording = read({"drive.csv": text + ",,,,,,,,,\n" * 3})
    assert_whole(recording, START_S)
    assert "a spreadsheet's days" in recording.warnings[0]


def test_a_phones_file_for_each_sensor(read):
    accel_t = np.arange(-1, 500) / 100 + 0.003
    accel = np.column_stack([accel_t / 4, -accel_t / 8, accel_t / 100 - 9.8])
    files = {
        "Gyroscope.csv": table("seconds_elapsed,z,y,x", T, GYRO[:, ::-1]),
        "Accelerometer.csv": table("seconds_elapsed,x,y,z", accel_t, accel - (0, 0, -9.8)),
        "TotalAcceleration.csv": table("seconds_elapsed,x,y,z", accel_t, accel),
        "Location.csv": table(
            "Time (s),Latitude (°),Longitude (°),Height (m),Horizontal Accuracy (m)",
            FIX_T, PLACE, np.full(20, 4),
        ),
        "Orientation.csv": table("seconds_elapsed,x,y,z", T, GYRO),
        "readme.txt": "Recorded on Monday.",
    }  # fmt: skip
    recording = read(files)
    assert_whole(recording)
    assert (recording.samples.of(Kind.POSITION)[:, 4:6] == 4).all()


def test_of_a_phones_two_accelerations_in_one_table_the_whole_one_is_taken(read):
    sensors = ("LINEAR ACCELERATION {} (m/s²)", "ACCELEROMETER {} (m/s²)", "GYROSCOPE {} (rad/s)")
    header = ",".join(["time", *(s.format(axis) for s in sensors for axis in "XYZ"), "lat,lon,alt"])
    assert_whole(read({"a.csv": table(header, T, ACCEL * (1, 1, 0), ACCEL, GYRO, HELD)}))


@pytest.mark.parametrize(
    "header",
    ["gps1_lat,gps1_lon,gps2_lat,gps2_lon", "a/lat,a/lon,b/lat,b/lon", "lat1,lon1,lat2,lon2"],
)
def test_two_receivers_in_one_table_are_both_listed(read, header):
    ways = "--column lat={} --column lon={} or --column lat={} --column lon={}"
    with pytest.raises(InputError, match=ways.format(*header.split(","))):
        read({"a.csv": table(f"t,{header}", FIX_T, PLACE[:, :2], PLACE[:, :2])})


def test_sensors_that_leave_their_cells_empty_in_each_others_rows(read):
    rows = np.full((220, 10), np.nan)
    rows[:200, :7], rows[200:, [0, 7, 8, 9]] = np.c_[T, GYRO, ACCEL], np.c_[FIX_T, PLACE]
    assert_whole(
        read({"a.csv": table("t,gx,gy,gz,ax,ay,az,lat,lon,alt", rows[rows[:, 0].argsort()])})
    )


def test_files_that_follow_each_other_are_joined_in_the_order_of_their_times(read):
    header, *rows = ONE_TABLE.splitlines(keepends=True)
    assert_whole(
        read({"10.csv": header + "".join(rows[90:]), "9.csv": header + "".join(rows[:95])})
    )


def test_the_refusal_has_the_headers_and_the_command_that_reads_them(read):
    text = table("Zeit,p,q,r,ax,ay,az,Breite,Länge,alt", T, GYRO * (1, -1, 1), ACCEL, HELD)
    with pytest.raises(InputError, match=r"my log\.csv has Zeit, p, q, r, ax") as error:
        read({"my log.csv": text}).require(Kind.IMU, Kind.POSITION)
    words = shlex.split(str(error.value).partition("into: ")[2])
    names = [word.removesuffix("=HEADER") for word in words if word.endswith("=HEADER")]
    assert names == ["t", "gx", "gy", "gz", "lat", "lon"]
    own = ("zeit:s", "p", "-q:rad/s", "r", "Breite", "Länge")
    assert_whole(read({}, columns=[f"{a}={b}" for a, b in zip(names, own, strict=True)]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": ["gx=nothing"]}, "no such header; a.csv has Time"),
        ({"columns": ["gyro=speed"]}, "our columns are t, gx"),
        ({"columns": ["gx=speed:m"]}, "none of rad/s, mrad/s, deg/s"),
        ({"topics": {"imu": "b.csv"}}, "files with that sensor: a.csv"),
        ({"settings": {"imu.gyro_unit": "deg/s"}}, "would convert it again"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read({"a.csv": ONE_TABLE}, **options)


def test_a_bare_speed_is_the_wheels_only_on_request(read):
    samples = read({"a.csv": ONE_TABLE}, columns=["speed=speed:km/h"]).samples
    np.testing.assert_allclose(samples.of(Kind.WHEEL)[:, 1], T / 3.6)


def test_the_gyros_yaw_rate_is_not_also_the_wheels(read):
    text = table("t,roll_rate,pitch_rate,yaw_rate,ax,ay,az,speed", T, GYRO, ACCEL, T)
    assert read({"a.csv": text}, columns=["speed=speed"]).samples.of(Kind.WHEEL).shape == (200, 3)


def test_columns_that_are_named_for_the_odometry_are_not_also_a_pose(read):
    names = ["x", "y", "z", "qx", "qy", "qz", "qw"]
    files = {"a.csv": "t,a,b,c,d,e,f,g\n1,1,2,3,0,0,0,1\n"}
    columns = [f"{ours}={own}" for ours, own in zip(names, "abcdefg", strict=True)]
    assert read(files, columns=columns).sources == {"odometry": "a.csv"}
    assert read(files, columns=["pose.x=a", "pose.y=b"]).sources == {"pose": "a.csv"}


def test_coordinates_in_radians_are_read_so_unless_their_unit_is_stated(read):
    place = np.c_[np.radians(PLACE[:, :2]), PLACE[:, 2]]
    files = {
        "imu.csv": table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL),
        "gnss.csv": table("t,lat,lon,height", FIX_T, place),
    }
    recording = read(files)
    assert_whole(recording)
    assert "taken to be in radians" in recording.warnings[0]
    at_sea = read(files, columns=["lat=lat:deg"]).samples.of(Kind.POSITION)
    np.testing.assert_allclose(np.degrees(at_sea[:, 1:3]), place[:, :2])


def test_a_cars_real_table(shared):
    path = shared / "data/logs/car_one_table.csv"
    recording, theirs = read_recording(path), np.genfromtxt(path, delimiter=",", names=True)
    imu = recording.samples.of(Kind.IMU)
    assert (len(imu), round(np.ptp(imu[:, 0]))) == (10_800, 216)
    np.testing.assert_allclose(imu[:, 0], theirs["millis"] / 1e3, rtol=1e-15)
    np.testing.assert_allclose(imu[:, 3], np.radians(theirs["yawrate"]))
    assert recording.count(Kind.POSITION) == 2117
    assert recording.sources.keys() == {"imu", "fix"}
    stated = [
        f"g{a}={name}rate:deg/s" for a, name in zip("xyz", ("roll", "pitch", "yaw"), strict=True)
    ]
    assert read_recording(path, columns=stated).warnings == ()


def test_the_files_of_the_further_sensors_are_read_and_written_back(tmp_path):
    files = {
        "baro.csv": ("t,pressure\n1,95000\n", Kind.BARO, (95_000,)),
        "airspeed.csv": ("t,airspeed\n1,20\n", Kind.AIRSPEED, (20,)),
        "twist.csv": ("t,vx,vy,vz\n1,1,2,\n", Kind.TWIST, (1, 2, *[np.nan] * 4)),
        "odometry.csv": (
            "t,x,y,z,qx,qy,qz,qw\n1,1,2,3,0.1,0.5,0.5,0.7\n",
            Kind.ODOMETRY,
            (1, -2, -3, 0.7, 0.1, -0.5, -0.5),
        ),
        "wheel.csv": (
            "t,speed,yaw_rate,speed_right\n1,2,0.5,0.25\n",
            Kind.WHEEL,
            (2, np.nan, 0.5, 0.25),
        ),
        "orientation.csv": (
            "t,roll,pitch,yaw\n1,0,45,90\n",
            Kind.ORIENTATION,
            (0, np.pi / 4, np.pi / 2),
        ),
        "pose.csv": (
            "t,x,y,sigma_x\n1,1,2,0.5\n",
            Kind.POSE,
            (2, 1, *[np.nan] * 6, 0.5, *[np.nan] * 4),
        ),
    }
    for name, (text, _, _) in files.items():
        (tmp_path / name).write_text(text)
    samples = read_recording(tmp_path).samples
    write_recording(tmp_path / "copy", samples)
    for read in (samples, read_recording(tmp_path / "copy").samples):
        for _, kind, values in files.values():
            np.testing.assert_allclose(read.of(kind), [(1, *values)])


@pytest.mark.parametrize("row", [0, 7])
@pytest.mark.parametrize("time", [T, moments(T, "{:%Y-%m-%d %H:%M:%S.%f}")], ids=["count", "date"])
def test_a_bad_cell_in_the_time_does_not_make_another_column_the_time(read, time, row):
    cells = [*map(str, time)]
    cells[row] = "#VALUE!"
    text = table("time,gps_time,gx,gy,gz,ax,ay,az", cells, 500 + T // 0.2, GYRO, ACCEL)
    recording = read({"a.csv": text})
    t = recording.samples.of(Kind.IMU)[:, 0]
    np.testing.assert_allclose(t - t[-1], np.where(T[row] == T, np.nan, T - T[-1]), atol=1e-6)
    assert f"line {row + 2}, column time: '#VALUE!'" in recording.warnings[0]


def test_a_packed_table_that_is_cut_off_is_read_as_far_as_it_goes(tmp_path):
    data = gzip.compress(ONE_TABLE.encode())
    (tmp_path / "a.csv.gz").write_bytes(data[: len(data) * 4 // 5])
    recording = read_recording(tmp_path / "a.csv.gz")
    imu = recording.samples.of(Kind.IMU)
    assert len(imu) > 100
    np.testing.assert_allclose(imu[:, 1:4], GYRO[: len(imu)])
    assert "cut off" in recording.warnings[0]


IMU_TABLE = table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL)
FIX_TABLE = table("t,lat,lon,height", FIX_T, PLACE)


@pytest.mark.parametrize(
    "header",
    [
        "t,gx (m),gy (m),gz (m),ax,ay,az,lat,lon,alt",
        "t,gx,gy,gz,ax,ay,az,lat (m),lon (m),alt (°)",
        "Time (ticks),gx,gy,gz,ax,ay,az,lat,lon,alt",
    ],
)
def test_following_the_advice_on_wrong_units_once_is_enough(read, header):
    with pytest.raises(InputError, match="give its true unit") as error:
        read({"a.csv": table(header, T, GYRO, ACCEL, HELD)})
    assert_whole(read({}, columns=shlex.split(str(error.value).partition("as in ")[2])[1::2]))


@pytest.mark.parametrize(
    "header",
    [
        "Time (in ms),gx (radians/second),gy,gz,ax,ay,az,lat_gps,lon_gps,Altitude MSL (m)",
        "time (millisec),gx,gy,gz,ax,ay,az,GPS[0].Lat,GPS[0].Lng,GPS[0].Alt",
    ],
)
def test_further_spellings_of_names_and_units(read, header):
    recording = read({"a.csv": table(header, T * 1e3, GYRO, ACCEL, HELD)})
    assert_whole(recording)
    assert recording.warnings == ()


def test_a_plain_altitude_wins_over_one_with_a_datum(read):
    text = table("t,latitude,longitude,altitude,alt_msl", FIX_T, PLACE, FIX_T)
    assert_whole(read({"imu.csv": IMU_TABLE, "gnss.csv": text}))


@pytest.mark.parametrize("name", ["imu.csv", "LinearAccelerometer.csv", "user_acceleration.csv"])
def test_gravity_in_a_file_of_its_own_is_added(read, name):
    gravity = np.tile((0, 0, -9.8), (len(T), 1))
    files = {"gnss.csv": FIX_TABLE, "Gravity.csv": table("t,x,y,z", T, gravity)}
    if name == "imu.csv":
        files[name] = table("t,gx,gy,gz,ax,ay,az", T, GYRO, ACCEL - gravity)
    else:
        files |= {name: table("t,x,y,z", T, ACCEL - gravity), "gyro.csv": table("t,x,y,z", T, GYRO)}
    assert_whole(read(files))


def test_a_folder_of_packed_text_files(tmp_path):
    for name, text in ("imu.txt.gz", IMU_TABLE), ("gps.txt.gz", FIX_TABLE):
        (tmp_path / name).write_bytes(gzip.compress(text.encode()))
    assert_whole(read_recording(tmp_path))


def imu_export(stamp_header, *stamps):
    """As bagpy writes it, in ROS's axes."""
    values = (f"{name}.{a}" for name in ("angular_velocity", "linear_acceleration") for a in "xyz")
    header = ",".join(["Time", stamp_header, *values])
    return table(header, START_S + T, *stamps, GYRO * (1, -1, -1), ACCEL * (1, -1, -1))


SECS = "header.stamp.secs,header.stamp.nsecs"
MS = START_S * 1000 + np.arange(200) * 20
IMU_EXPORT = imu_export(SECS, MS // 1000, MS % 1000 * 10**6)


@pytest.mark.parametrize(
    ("header", "stamps", "words"),
    [
        (SECS, np.c_[MS, 0 * MS], "are taken to be in ms"),
        ("header.stamp", MS[:, None], "are taken to be in ms"),
        ("header.stamp", MS[:, None] * 1000, "are taken to be in µs"),
        (SECS, np.c_[MS // 1000, MS % 1000], "have only whole seconds"),
        (SECS, np.c_[MS // 1000, 0 * MS], "have only whole seconds"),
    ],
)
def test_an_export_whose_stamps_are_in_another_unit(read, header, stamps, words):
    fixes = table(
        f"Time,{header},latitude,longitude,altitude", START_S + FIX_T, stamps[::10], PLACE
    )
    recording = read({"imu.csv": imu_export(header, stamps), "fix.csv": fixes})
    assert_whole(recording, START_S)
    assert [words in warning for warning in recording.warnings] == [True, True]


def test_a_slow_receivers_stamps_on_another_clock_are_still_seconds(read):
    t = np.arange(20) * 30
    fixes = table(f"Time,{SECS},latitude,longitude,altitude", START_S + t, t + 1, 0 * t, PLACE)
    recording = read({"imu.csv": IMU_EXPORT, "fix.csv": fixes})
    np.testing.assert_allclose(np.diff(recording.samples.of(Kind.POSITION)[1:, 0]), 30)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("time,lat,lon,alt", {}),
        ("time,lat,lon,alt", {"topics": {"fix": "gps.csv"}}),
        ("Time,a,b,c", {"columns": ["t=Time", "lat=a", "lon=b", "height=c"]}),
    ],
)
def test_an_export_keeps_its_axes_beside_a_plain_table(read, header, options):
    files = {"imu.csv": IMU_EXPORT, "gps.csv": table(header, START_S + FIX_T, PLACE)}
    assert_whole(read(files, **options), START_S)


def test_whole_seconds_on_many_rows_are_not_taken_for_milliseconds(read):
    t = START_S + np.arange(200) // 10
    recording = read({"imu.csv": table("t,gx,gy,gz,ax,ay,az", t, GYRO, ACCEL)})
    np.testing.assert_array_equal(recording.samples.of(Kind.IMU)[:, 0], t)
