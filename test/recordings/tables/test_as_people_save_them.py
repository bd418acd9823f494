"""Tables that were made after real people's files, and the advice that the reader gives on them."""

import re
import shlex

import numpy as np
import pytest

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.sim import Gnss, simulate


def advice_in(text):
    """The values of `--column`, as a shell would pass them."""
    return [shlex.split(word)[0] for word in re.findall(r"--column ('[^']*'|[^\s;]+)", text)]


def assert_is_the_drive(shared, recording, heights=True):
    imu, fixes = (
        np.loadtxt(shared / "data/tables/clean" / name, delimiter=",", skiprows=1)
        for name in ("imu.csv", "gnss.csv")
    )
    own_imu, own_fixes = map(recording.samples.of, (Kind.IMU, Kind.POSITION))
    start_s = own_imu[0, 0]
    np.testing.assert_allclose(own_imu - [start_s, *[0] * 6], imu, atol=1e-6)
    # In one table with the IMU, a fix has the time of the row in which it first stands.
    np.testing.assert_allclose(own_fixes[:, 0] - start_s, fixes[:, 0], atol=0.06)
    np.testing.assert_allclose(np.degrees(own_fixes[:, 1:3]), fixes[:, 1:3], rtol=0, atol=1e-8)
    np.testing.assert_array_equal(own_fixes[:, 3], fixes[:, 3] if heights else np.nan)


@pytest.mark.parametrize(
    "name",
    [
        *("spaces_in_headers", "bagpy_wrapped", "rosbag_to_csv", "gravity_apart"),
        *("wrong_unit", "no_height", "compressed"),
    ],
)
def test_each_tools_form_gives_the_same_drive(shared, name):
    assert_is_the_drive(shared, read_recording(shared / "data/tables" / name), name != "no_height")


def test_blanks_within_the_cells_of_a_table_with_tabs(shared, tmp_path):
    text = (shared / "data/tables/spaces_in_headers/drive.csv").read_text("utf-8")
    (tmp_path / "drive.txt").write_text(text.replace(",", "\t"), "utf-16")
    assert_is_the_drive(shared, read_recording(tmp_path))


def test_a_covariance_in_one_cell_gives_the_sigmas(shared, tmp_path):
    text = (shared / "data/tables/rosbag_to_csv/run-fix.csv").read_text()
    matrix = "(1.0, 0.0, 0.0, 0.0, 4.0, 0.0, 0.0, 0.0, 9e0)"
    (tmp_path / "fix.csv").write_text(re.sub(r"\(.*\)", matrix, text))
    assert (read_recording(tmp_path).samples.of(Kind.POSITION)[:, 4:] == (2, 1, 3)).all()


def test_the_advice_on_a_wrong_unit_works(shared):
    path = shared / "data/tables/wrong_unit"
    recording = read_recording(path, columns=advice_in(read_recording(path).warnings[0]))
    assert (recording.samples.of(Kind.POSITION)[:, 4:] == (1.5, 1.5, 3)).all()
    assert recording.warnings == ()


def test_two_positions_are_listed_and_either_advice_works(shared):
    path = shared / "data/misread/two_positions"
    with pytest.raises(InputError, match=r"RX1::Pos::latitude.* or .*NAV::Pos::latitude") as error:
        read_recording(path)
    for way in str(error.value).split(" or "):
        assert_is_the_drive(shared, read_recording(path, columns=advice_in(way)))


def test_a_table_with_no_header_has_its_columns_named_by_number(shared):
    path = shared / "data/misread/no_header"
    with pytest.raises(InputError, match="its columns are 1 to 10") as error:
        read_recording(path).require(Kind.IMU)
    columns = [
        text.replace("HEADER", str(n)) for n, text in enumerate(advice_in(str(error.value)), 1)
    ]
    assert_is_the_drive(shared, read_recording(path, columns=columns))


def test_the_unit_of_one_gyro_is_that_of_all_three(shared):
    path = shared / "data/misread/one_gyro_unit/log.csv"
    (wish,) = advice_in(read_recording(path).warnings[0])
    recording = read_recording(path, columns=[wish.replace("UNIT", "deg/s")])
    rates = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:4]
    np.testing.assert_allclose(recording.samples.of(Kind.IMU)[:, 1:4], np.radians(rates))
    assert recording.warnings == ()


def test_feet_and_knots_do_not_fit_the_motion(shared):
    path = shared / "data/misread/feet_and_knots"
    truth = np.genfromtxt(shared / "data/misread/plane_truth.csv", delimiter=",", names=True)
    recording = read_recording(path)
    np.testing.assert_allclose(recording.samples.of(Kind.POSITION)[:, 3], truth["height"])
    assert recording.count(Kind.AIRSPEED) == 0
    assert ["not fit the motion" in warning for warning in recording.warnings] == [True, True]
    columns = advice_in(" ".join(recording.warnings).replace("UNIT", "ft"))
    recording = read_recording(path, columns=columns)
    assert recording.samples.of(Kind.AIRSPEED)[0, 1] == pytest.approx(35.215, abs=1e-3)
    assert recording.warnings == ()


@pytest.mark.parametrize("name", ["recordings/plane_x8", "troubled/quad_bangalore"])
def test_real_heights_in_metres_are_not_taken_for_feet(shared, tmp_path, name):
    folder = shared / "data" / name
    (tmp_path / "gnss.csv").write_text((folder / "gnss.csv").read_text().replace("height", "alt"))
    assert read_recording([folder / "imu.csv", tmp_path / "gnss.csv"]).warnings == ()


@pytest.mark.parametrize("heading", ["Altitude", "Height"])
@pytest.mark.parametrize("metres_per_unit", [1, 0.3048])
def test_a_gentle_climb_tells_feet_from_metres(tmp_path, heading, metres_per_unit):
    samples = simulate("fixed-wing", 60, gnss=Gnss(rate_hz=1, position_sigma_m=0.1)).samples
    fixes = samples.of(Kind.POSITION)[:, :4]
    written = np.c_[fixes[:, 0], np.degrees(fixes[:, 1:3]), fixes[:, 3] / metres_per_unit]
    np.savetxt(tmp_path / "track.csv", written, delimiter=",", header=f"t,lat,lon,{heading}")
    imu = samples.of(Kind.IMU)
    np.savetxt(tmp_path / "imu.csv", imu, delimiter=",", header="t,gx,gy,gz,ax,ay,az")
    np.testing.assert_allclose(read_recording(tmp_path).samples.of(Kind.POSITION)[:, :4], fixes)


def test_a_rockets_spin_is_not_taken_for_degrees(tmp_path):
    rows = "".join(f"{step / 50},15,0.2,-0.1,0,0,0\n" for step in range(100))
    (tmp_path / "a.csv").write_text(f"t,roll_rate,pitch_rate,yaw_rate,ax,ay,az\n{rows}")
    recording = read_recording(tmp_path)
    assert (recording.samples.of(Kind.IMU)[:, 1] == 15).all()
    assert recording.warnings == ()
