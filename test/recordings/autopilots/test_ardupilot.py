from pathlib import Path

import numpy as np
import pytest
from recordings.dataflash_maker import NEW, OLD, binary, new_records, old_records, text
from scipy.signal import butter, lfilter

from navigation_ekf.core.geometry.frames import c_frd_from_urdf
from navigation_ekf.core.geometry.magnetic import earth_field_ned_t
from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording

NAN = np.nan
FORMS = {
    "binary": binary,
    "text": lambda *log: ("\nArduPlane V3\n" + text(*log)).encode(),
    "no blanks": lambda *log: text(*log).replace(" ", "").replace("\n", "\r\n").encode(),
    "lower case": lambda *log: text(*log).lower().encode("utf-16"),
    "semicolons": lambda *log: text(*log).replace(",", ";").replace(".", ",").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "flight").write_bytes(content)
        return read_recording(tmp_path / "flight", **options)

    return read


def assert_last(recording, kind, expected):
    np.testing.assert_allclose(
        recording.samples.of(kind)[-1], expected, 1e-5 if kind == Kind.WHEEL else 1e-7, 1e-12
    )


@pytest.mark.parametrize("form", FORMS)
def test_an_old_log(read, form):
    recording = read(FORMS[form](OLD, list(old_records())))
    assert_last(recording, Kind.IMU, [5.4, 0.25, 0.5, 0.75, 1, 2, -9.5])
    assert_last(recording, Kind.POSITION, [5.4, np.pi / 4, -np.pi / 2, 120.5, NAN, NAN, NAN])
    assert_last(recording, Kind.VELOCITY, [5.4, 0, 2, 0.5, NAN, NAN, NAN])
    assert_last(recording, Kind.MAG, [5.4, 2e-5, -5e-6, 4e-5])
    assert_last(recording, Kind.BARO, [5.4, 100_000])
    assert_last(recording, Kind.AIRSPEED, [5.4, 20])
    assert np.isnan(recording.samples.of(Kind.POSITION)[0, 1])
    assert recording.settings["gnss.velocity_delay"] == 0.22
    assert recording.settings["date"] == "2014-07-09"  # week 1800 began on 6 July; less 18 s
    assert recording.warnings == ()


@pytest.mark.parametrize("form", FORMS)
def test_a_new_log_gives_the_receiver_in_use_with_its_own_parameters(read, form):
    recording = read(FORMS[form](NEW, list(new_records())))
    assert_last(recording, Kind.ODOMETRY, [5.35, 1, 2, 3, 0.5, 0.5, 0.5, 0.5])
    assert_last(recording, Kind.POSITION, [5.4, np.pi / 4, -np.pi / 2, 120.5, 0.02, 0.02, 0.04])
    assert_last(recording, Kind.VELOCITY, [5.4, -2, 0, NAN, 0.1, 0.1, 0.1])
    assert_last(recording, Kind.HEADING, [5.32, 1.5 * np.pi, np.radians(0.5)])
    assert_last(recording, Kind.WHEEL, [5.3, 1.5, NAN])
    assert recording.settings["lever_arm"] == (0, -0.5, 0)
    assert recording.settings["imu.position"] == (0, 0, -0.25)
    assert recording.settings["gnss.position_delay"] == 0.08


def with_parameters(records, **parameters):
    return binary(NEW, [*(("PARM", 1, *pair) for pair in parameters.items()), *records])


@pytest.mark.parametrize(
    ("parameters", "fix_s", "yaw_s"),
    [
        ({}, 0.12, 0.12),
        ({"GPS_TYPE2": 18}, 0.16, 0.36),
        ({"GPS2_TYPE": 18, "GPS2_RATE_MS": 100}, 0.16, 0.26),
    ],
)
def test_the_yaw_is_as_late_as_the_fix_and_with_a_moving_base_an_epoch_later(
    read, parameters, fix_s, yaw_s
):
    recording = read(with_parameters((r for r in new_records() if r[0] != "PARM"), **parameters))
    assert recording.settings["gnss.position_delay"] == fix_s
    assert recording.samples.of(Kind.HEADING)[-1, 0] == pytest.approx(5.4 - yaw_s)


def test_the_odometrys_mounting_and_delay(read):
    recording = read(
        with_parameters(new_records(), VISO_POS_X=0.25, VISO_POS_Z=0.5, VISO_DELAY_MS=40)
    )
    assert recording.settings["odometry.position"] == (0.25, 0, -0.5)
    assert recording.samples.of(Kind.ODOMETRY)[-1, 0] == pytest.approx(5.31)


def test_the_delay_of_the_imus_low_pass_is_taken_out(read):
    t = 5 + np.arange(1200) / 400
    gyro, accel = (lfilter(*butter(2, hz, fs=400), np.sin(3 * t)) for hz in (4, 10))
    rows = zip((t * 1e6).round().astype(int), gyro, accel, strict=True)
    records = [("IMU", us, 0, rate, 0, 0, force, 0, -9.8) for us, rate, force in rows]
    log = with_parameters(records, INS_GYRO_FILTER=4, INS_ACCEL_FILTER=10)
    t, gyro, accel = read(log).samples.of(Kind.IMU)[400:-1, [0, 1, 4]].T
    # As logged, they are 0.17 and 0.07 off.
    np.testing.assert_allclose([gyro, accel], [np.sin(3 * t)] * 2, atol=0.003)


def test_heights_are_above_sea_level_and_the_note_leads_to_the_ellipsoid(read):
    log = binary(NEW, new_records())
    assert "above sea level; --set gnss.geoid_height=-33.50 puts" in read(log).notes[-1]
    recording = read(log, settings={"gnss.geoid_height": -33.5})
    assert recording.samples.of(Kind.POSITION)[-1, 3] == 87
    assert "above the WGS 84 ellipsoid" in recording.notes[-1]


def test_another_imu_is_taken_on_request(read):
    recording = read(binary(OLD, old_records()), topics={"imu": "IMU:1"})
    assert_last(recording, Kind.IMU, [5.4, *[9] * 6])


def test_damage_costs_only_the_records_that_it_touches(read):
    data = binary(OLD, old_records())
    second = data.index(b"\xa3\x95\x83", data.index(b"\xa3\x95\x83") + 1)
    no_length = b"\xa3\x95\x80\xf0" + bytes(85) + b"\xa3\x95\xf0"
    recording = read(data[: second + 9] + no_length + b"\xa3\x95\xf1" + data[second + 20 : -3])
    assert recording.samples.of(Kind.IMU).tolist() == [
        [t, 0.25, 0.5, 0.75, 1, 2, -9.5] for t in (5, 5.4)
    ]
    assert "damaged bytes" in recording.warnings[0]
    assert "cut off" in recording.warnings[1]


def test_a_log_without_the_imu_says_what_it_has(read):
    recording = read(binary(NEW, (record for record in new_records() if record[0] != "IMU")))
    with pytest.raises(InputError, match=r"no IMU data; LOG_BITMASK .* GPA, GPS, PARM"):
        recording.require(Kind.IMU)


def test_a_plain_install_brings_the_library_that_reads_them():
    project = (Path(__file__).parents[3] / "pyproject.toml").read_text()
    assert "pymavlink" in project.partition("[project.optional-dependencies]")[0]


def test_a_real_log(shared):
    recording = read_recording(shared / "data/logs/ardupilot.bin")
    imu, fixes, mag = map(recording.samples.of, (Kind.IMU, Kind.POSITION, Kind.MAG))
    assert (len(imu), len(fixes), len(mag)) == (12_353, 160, 411)
    assert imu[[0, -1], 0] == pytest.approx((417.56, 459.06), abs=0.35)
    first = fixes[np.isfinite(fixes[:, 1])][0]
    assert (*np.degrees(first[1:3]), first[3]) == pytest.approx((5.5573671, 95.3763295, 14.59))
    field_t = earth_field_ned_t(*first[1:4], recording.settings["date"])
    assert np.linalg.norm(mag[0, 1:]) == pytest.approx(np.linalg.norm(field_t), rel=0.15)
    assert recording.warnings == ()
    assert "gnss.geoid_height=-38." in recording.notes[-1]  # its first AEl is -23.68 m


def test_the_boards_trim_brings_gravity_to_the_attitude_that_the_autopilot_logged(shared):
    recording = read_recording(shared / "data/logs/ardupilot.bin")
    imu, attitudes = recording.samples.of(Kind.IMU), recording.own_estimate.attitudes
    # The board is pitched by 7°. The vehicle is moved about gently for the first 20 s.
    end_t = imu[0, 0] + 20
    force = imu[imu[:, 0] < end_t, 4:].mean(axis=0)
    forward, right, down = c_frd_from_urdf(recording.settings["imu.rotation"]) @ force
    tilt_rad = np.arctan2(-right, -down), np.arctan2(forward, np.hypot(right, down))
    logged_rad = attitudes[attitudes[:, 0] < end_t, 1:3].mean(axis=0)
    np.testing.assert_allclose(tilt_rad, logged_rad, atol=np.radians(1))
