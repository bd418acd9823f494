import struct

import numpy as np
import pytest
from pyulog import ULog

from navigation_ekf.core.geometry.magnetic import earth_field_ned_t
from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording

GPS = (
    "vehicle_gps_position:uint64_t timestamp;int32_t lat;int32_t lon;int32_t alt;float eph;"
    "float epv;float s_variance_m_s;float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;float heading;"
    "uint8_t fix_type;bool vel_ned_valid;"
)
COMBINED = (
    "sensor_combined:uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;"
    "int32_t magnetometer_timestamp_relative;float[3] magnetometer_ga;"
)


def message(kind, body):
    return struct.pack("<H", len(body)) + kind + body


def parameter(name, value):
    key = f"float {name}".encode()
    return message(b"P", bytes([len(key)]) + key + struct.pack("<f", value))


@pytest.fixture
def old_log(tmp_path):
    """As PX4 wrote them when the magnetometer was a part of `sensor_combined`."""
    parts = [
        b"ULog\x01\x12\x35\x00" + bytes(8),
        message(b"F", GPS.encode()),
        message(b"F", COMBINED.encode()),
    ]
    values = {"GPS_POS_Y": 0.5, "GPS_POS_Z": -1, "GPS_DELAY": 125, "IMU_POS_X": 1e6}
    parts += [parameter(f"EKF2_{name}", value) for name, value in values.items()]
    parts += [message(b"A", b"\0\0\0vehicle_gps_position"), message(b"A", b"\0\1\0sensor_combined")]
    for step in range(4):
        t_us, age_us = 1_000_000 + 4000 * step, -4000 * (step % 2)
        imu = struct.pack("<HQ6fi3f", 1, t_us, 1, 2, 3, 4, 5, 6, age_us, 0.25, 0, 0.5)
        place, fix_type = (450_000_000, 900_000_000, 12_500), 3 if step else 2
        heading = 1.5 if step == 3 else np.nan
        gps = struct.pack(
            "<HQ3i7fB?", 0, t_us, *place, 1, 2, 0.5, 7, 8, 9, heading, fix_type, step > 1
        )
        parts += [message(b"D", imu), message(b"D", gps)]
    (tmp_path / "old.ulg").write_bytes(b"".join(parts))
    return tmp_path / "old.ulg"


def test_units_validity_and_parameters(old_log):
    recording = read_recording(old_log)
    samples = recording.samples
    assert samples.of(Kind.IMU)[0].tolist() == [1, 1, 2, 3, 4, 5, 6]
    assert np.isnan(samples.of(Kind.POSITION)[0, 1])
    assert samples.of(Kind.POSITION)[1].tolist() == [1.004, np.pi / 4, np.pi / 2, 12.5, 1, 1, 2]
    assert samples.of(Kind.VELOCITY).tolist() == [
        [t, 7, 8, 9, 0.5, 0.5, 0.5] for t in (1.008, 1.012)
    ]
    assert samples.of(Kind.MAG).tolist() == [[t, 2.5e-5, 0, 5e-5] for t in (1, 1.008)]
    assert samples.of(Kind.HEADING)[:, :2].tolist() == [[1.012, 1.5]]
    assert recording.settings["lever_arm"] == (0, -0.5, 1)
    assert recording.settings["gnss.position_delay"] == 0.125
    assert ["not taken from the log: imu.position" in text for text in recording.warnings] == [True]


def test_a_topic_that_lacks_the_sensor_is_refused(old_log):
    with pytest.raises(InputError, match="no fix in 'sensor_gps'; topics with it: vehicle_gps"):
        read_recording(old_log, topics={"fix": "sensor_gps"})


@pytest.mark.parametrize(
    ("name", "date", "place"),
    [
        ("px4_cubeorange_6s.ulg", "2021-04-21", (63.417, 10.408, 104)),
        ("px4_quad_flight.ulg", "2025-02-10", (53.716, 9.820, 60)),
    ],
)
def test_real_logs_agree_with_gravity_and_the_field_model(shared, name, date, place):
    recording = read_recording(shared / "data/logs" / name)
    fix = recording.samples.of(Kind.POSITION)[0, 1:4]
    assert recording.settings["date"] == date
    assert np.degrees(fix[:2]) == pytest.approx(place[:2], abs=0.002)
    assert fix[2] == pytest.approx(place[2], abs=15)
    assert np.median(recording.samples.of(Kind.IMU)[:200, 6]) == pytest.approx(-9.8, abs=0.3)
    field_t = np.median(np.linalg.norm(recording.samples.of(Kind.MAG)[:, 1:], axis=1))
    assert field_t == pytest.approx(np.linalg.norm(earth_field_ned_t(*fix, date)), rel=0.2)


def test_a_cut_off_log_is_read_as_far_as_it_goes(shared, tmp_path, capsys):
    source = shared / "data/logs/px4_quad_flight.ulg"
    data = source.read_bytes()
    (tmp_path / "cut.ulg").write_bytes(data[: len(data) // 2])
    recording = read_recording(tmp_path / "cut.ulg")
    assert capsys.readouterr().out == ""
    t = recording.samples.of(Kind.IMU)[:, 0]
    stamps_us = ULog(str(source), ["sensor_combined"]).data_list[0].data["timestamp"]
    assert 0.4 < len(t) / len(stamps_us) < 0.55
    np.testing.assert_array_equal(t, stamps_us[: len(t)] / 1e6)
    assert "cut off" in recording.warnings[0]
