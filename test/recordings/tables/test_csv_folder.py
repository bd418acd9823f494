import numpy as np
import pytest

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError, SettingsError
from navigation_ekf.recordings import read_recording

IMU = "t,gx,gy,gz,ax,ay,az\n" + "".join(f"{step / 100},0,0,0,0,0,-9.8\n" for step in range(20))
GNSS = "t,lat,lon,height,sigma_n,sigma_e,sigma_d,vn,ve,vd,sigma_v\n"
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(files, **options):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return read_recording(tmp_path, **options)

    return read


def test_a_gnss_row_gives_a_fix_a_velocity_both_or_no_fix(read):
    rows = "1,90,180,5,1,2,3,4,5,,0.5\n2,45,90,6,,,,,,,\n3,,,,,,,7,8,9,\n4,,,,,,,,,,\n"
    samples = read({"gnss.csv": GNSS + rows}).samples
    fixes = [[1, np.pi / 2, np.pi, 5, 1, 2, 3], [2, np.pi / 4, np.pi / 2, 6, *[NAN] * 3]]
    np.testing.assert_array_equal(samples.of(Kind.POSITION), [*fixes, [4, *[NAN] * 6]])
    velocities = [[1, 4, 5, NAN, 0.5, 0.5, 0.5], [3, 7, 8, 9, NAN, NAN, NAN]]
    np.testing.assert_array_equal(samples.of(Kind.VELOCITY), velocities)


def test_wheel_and_heading_files_in_any_letter_case(read):
    files = {"Wheel.CSV": "t,speed\n1,-2\n", "heading.csv": "t,heading,sigma\n1,90,180\n"}
    samples = read(files).samples
    np.testing.assert_array_equal(samples.of(Kind.WHEEL), [[1, -2, NAN]])
    np.testing.assert_array_equal(samples.of(Kind.HEADING), [[1, np.pi / 2, np.pi]])
    assert read(files, topics={"wheel": "none"}).sources == {"heading": "heading.csv"}


def test_a_misspelt_optional_column_is_told_of(read):
    assert "not used: sgima" in read({"wheel.csv": "t,speed,sgima\n1,2,3\n"}).notes[0]


def test_a_file_with_the_newest_row_first_is_turned_round(read):
    header, *rows = IMU.splitlines(keepends=True)
    samples = read({"imu.csv": header + "".join(rows[::-1])}).samples
    assert samples.of(Kind.IMU)[:, 0].tolist() == [step / 100 for step in range(20)]


@pytest.mark.parametrize(
    ("about", "expected"),
    [
        ("", {}),
        ("date: null\nlever_arm_frd: null\ngnss_delay: null\nplatform: [car]", {}),
        ("date: 2013-11-29T22:00Z", {"date": "2013-11-29"}),
        ("lever_arm_frd: [1, 2, 3]", {"lever_arm": (1, -2, -3)}),
        ("gnss_delay: {position: 0.1, velocity: null}", {"gnss.position_delay": 0.1}),
        ("gnss_delay: 0.2", {"gnss.position_delay": 0.2, "gnss.velocity_delay": 0.2}),
    ],
)
def test_about_gives_settings_in_ros_axes(read, about, expected):
    assert read({"imu.csv": IMU, "about.yaml": about}).settings.given == expected


@pytest.mark.parametrize(
    ("about", "cause"),
    [
        ("a: 1\nlever_arm_frd: [1, 2]", "line 2: lever_arm_frd: expected three numbers"),
        ("gnss_delay: {pos: 0.1}", "'gnss_delay.pos' is none of"),
        ("just words", "expected keys"),
    ],
)
def test_a_wrong_about_is_refused_in_its_own_words(read, about, cause):
    with pytest.raises(SettingsError, match=f"about.yaml, .*{cause}"):
        read({"imu.csv": IMU, "about.yaml": about})


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("lever_arm: [1, 2, 3]", "did you mean lever_arm_frd?"),
        ("gnss_dealy: {position: 0.1}", "did you mean gnss_delay?"),
        ("gps_delay: 0.1", "did you mean gnss_delay?"),
        ("dtae: 2020-01-01", "did you mean date?"),
        ("vehicle: multirotor", "give that setting with --set or --config"),
    ],
)
def test_a_key_of_about_that_sets_nothing_but_was_meant_to_is_named(read, line, cure):
    free = "data: x\nrate: 5\nupdated: 1\nplatform: car\n"
    (warning,) = read({"imu.csv": IMU, "about.yaml": free + line}).warnings
    assert "line 5" in warning and warning.endswith(cure)


@pytest.mark.parametrize(
    ("files", "lack"),
    [
        ({"gnss.csv": GNSS + "1,48,11,5\n"}, r": no IMU data; gnss.csv has t, lat"),
        ({"imu.csv": IMU}, r": no usable GNSS fix; imu.csv has t, gx"),
        ({"imu.csv": IMU, "gnss.csv": GNSS}, r": no usable GNSS fix \(gnss.csv is empty\)"),
        ({"imu.csv": IMU, "gnss.csv": GNSS + "1,0,0,0\n2,,,\n3,480,11,5\n"}, "all 3 in gnss.csv"),
        ({"imu.csv": IMU.replace("-9.8", "")}, "each of the 20 .* lacks a value.* and no usable"),
    ],
)
def test_require_names_what_is_lacking(read, files, lack):
    with pytest.raises(InputError, match=lack):
        read(files).require(Kind.IMU, Kind.POSITION)


def test_a_real_recording_gives_what_numpy_reads(shared):
    folder = shared / "data/recordings/plane_x8"
    recording = read_recording(folder / "imu.csv")
    for name, kind in (("imu.csv", Kind.IMU), ("mag.csv", Kind.MAG)):
        expected = np.genfromtxt(folder / name, delimiter=",", skip_header=1)
        np.testing.assert_array_equal(recording.samples.of(kind), expected)
    assert recording.settings["gnss.velocity_delay"] == 0.25
