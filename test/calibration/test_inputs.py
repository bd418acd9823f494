import numpy as np
import pytest
from recordings import dataflash_maker as dataflash

from navigation_ekf.calibration.inputs import read_imu_file, read_mag_file
from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,-3\n4,5.25,6\n",
        "x\ty\tz\r\n1.5\t2\t-3\r\n4\t5.25\t6\r\n",
        "  1.5   2  -3\n\n  4  5.25   6",
        "\ufeffTumble 2\nX (µT);Y (µT);Z (µT)\n1,5;2;-3\n4;5,25;6\n",
        "z,note,X,y\n-3,start,1.5,2\n6,,4,5.25\n",
        "100 1.5 2 -3\n200 4 5.25 6\n",
        "millis, x, y, z\n100, 1.5, 2, -3\n200, 4, 5.25, 6\n",
    ],
)
@pytest.mark.parametrize("name", ["tumble.txt", "mag.csv"])
def test_bare_columns_are_in_ros_axes_unless_told(tmp_path, text, name):
    path = tmp_path / name
    path.write_text(text, encoding="utf-8")
    assert read_mag_file(path).samples.of(Kind.MAG)[:, 1:].tolist() == [
        [1.5, -2, 3],
        [4, -5.25, -6],
    ]
    assert read_mag_file(path, bare_is_frd=True).samples.of(Kind.MAG)[0, 1:].tolist() == [
        1.5,
        2,
        -3,
    ]


@pytest.mark.parametrize("first", ["1\xa0280,5;2;3", "1 280,5;2;3", "１２８０.５,2,3"])
def test_a_first_row_with_unusual_numbers_is_not_taken_for_a_header(tmp_path, first):
    path = tmp_path / "tumble.txt"
    path.write_text(f"{first}\n" + ("4,5;5;6\n" if ";" in first else "4.5,5,6\n"), "utf-8")
    assert read_mag_file(path).samples.of(Kind.MAG)[:, 1].tolist() == [1280.5, 4.5]


def test_the_columns_of_a_recording_keep_its_axes(tmp_path):
    (tmp_path / "turn.csv").write_text("mz,t,mx,my\n3,0.1,1,2\n")
    assert read_mag_file(tmp_path / "turn.csv") is None
    assert read_recording(tmp_path / "turn.csv").samples.of(Kind.MAG).tolist() == [[0.1, 1, 2, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,x,6\n7,x,9\n1,2,3\n1,2,3\n", "line 2"),
        ("5,2,3,4\n1,2,3,4\n", "not a time"),
        ("1,2\n", "3 numbers"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_mag_file(tmp_path / "a.csv")


def test_an_npz_in_si_units(tmp_path):
    np.savez(tmp_path / "a.npz", gyro=[[1, 2, 3]] * 2, accel=[[4, 5, 6]] * 2, rate_hz=50)
    assert read_imu_file(tmp_path / "a.npz").samples.of(Kind.IMU)[1].tolist() == [
        0.02,
        *range(1, 7),
    ]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"accel": np.ones((5, 3))}, "neither `gyro`"),
        ({"gyro": np.ones((5, 3)), "accel": np.ones((4, 3))}, "shapes"),
        ({"gyro": np.ones((5, 3)), "accel": np.ones((5, 3)), "rate_hz": 0}, "rate_hz"),
        ({"gyro": np.array([{}], dtype=object)}, "pickle"),
    ],
)
def test_a_bad_npz_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_imu_file(tmp_path / "a.npz")


def test_an_autopilots_log_in_text_is_no_table_of_bare_columns(tmp_path):
    (tmp_path / "flight.log").write_text(
        dataflash.text(dataflash.OLD, list(dataflash.old_records()))
    )
    assert read_mag_file(tmp_path / "flight.log") is None
    assert read_recording(tmp_path / "flight.log").count(Kind.MAG)
