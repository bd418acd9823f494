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
    assert recording.notes[-1] == "heights are above the WGS 84 ellipsoid"
    assert np.degrees(fix[:2]) == pytest.approx(place[:2], abs=0.002)
    assert fix[2] == pytest.approx(place[2], abs=15)
    assert np.median(recording.samples.of(Kind.IMU)[:200, 6]) == pytest.approx(-9.8, abs=0.3)
    field_t = np.median(np.linalg.norm(recording.samples.of(Kind.MAG)[:, 1:], axis=1))
    assert field_t == pytest.approx(np.linalg.norm(earth_field_ned_t(*fix, date)), rel=0.2)


@pytest.mark.parametrize("topic", ["vehicle_air_data", "sensor_baro"])
def test_a_real_barometer_in_pascals_or_millibars_and_a_real_airspeed(shared, topic):
    samples = read_recording(
        shared / "data/logs/px4_cubeorange_6s.ulg", topics={"baro": topic}
    ).samples
    assert samples.of(Kind.BARO)[:, 1] == pytest.approx(100_296, abs=20)
    assert samples.of(Kind.AIRSPEED)[:, 1] == pytest.approx(np.zeros(595), abs=6)  # at rest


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


def test_a_simulators_unix_stamps_give_its_date(shared):
    recording = read_recording(shared / "data/logs/px4_sitl_unix_stamps.ulg")
    assert recording.settings["date"] == "2024-03-18"


def log_of(path, topics, nested=(), **parameters):
    """Each topic has two samples of these values, the second a second later."""

    def fields(values):
        return "".join(f"{'uint64_t' if 'stamp' in n else 'double'} {n};" for n in values)

    parts = [b"ULog\x01\x12\x35\x00" + bytes(8)]
    for name, values in {**dict(nested), **topics}.items():
        inner = "sensor_gnss receiver;double[3] antenna_offset;" * (name == "vehicle_gnss")
        parts.append(message(b"F", f"{name}:{fields(values)}{inner}".encode()))
    parts += [parameter(name, value) for name, value in parameters.items()]
    for number, (name, values) in enumerate(topics.items()):
        parts.append(message(b"A", struct.pack("<BH", 0, number) + name.encode()))
        pairs = [*values.items()]
        if name == "vehicle_gnss":
            pairs += [*dict(nested)["sensor_gnss"].items(), *zip("xyz", (1, 2, 3), strict=True)]
        for us in (0, 10**6):
            cells = (
                struct.pack("<Q", v and v + us) if "stamp" in n else struct.pack("<d", v)
                for n, v in pairs
            )
            parts.append(message(b"D", struct.pack("<H", number) + b"".join(cells)))
    path.write_bytes(b"".join(parts))
    return path


STAMPS = {"timestamp": 5_000_000, "timestamp_sample": 4_850_000}
QUALITY = {"eph": 1, "epv": 2, "fix_type": 3, "vel_ned_valid": 1}
RECEIVER = {
    "latitude_deg": 45,
    "longitude_deg": 90,
    "altitude_msl_m": 5,
    "altitude_ellipsoid_m": 50,
}


def test_px4_1_18_has_the_delay_in_one_topics_stamps_and_the_lever_arm_by_receiver(tmp_path):
    offset = {f"antenna_offset_{axis}": x for axis, x in zip("xyz", (1, 2, 3), strict=True)}
    raw = STAMPS | RECEIVER | QUALITY | dict.fromkeys(offset, 0) | {"timestamp_sample": 0}
    topics = {"vehicle_gps_position": raw | STAMPS | offset, "sensor_gps": raw | {"device_id": 7}}
    given = {"SENS_GPS0_OFFX": 9, "SENS_GPS1_ID": 7, "SENS_GPS1_OFFY": 2, "SENS_GPS1_DELAY": 150}
    path = log_of(tmp_path / "a.ulg", topics, SENS_GPS0_DELAY=150, **given)
    chosen, second = read_recording(path), read_recording(path, topics={"fix": "sensor_gps"})
    assert chosen.samples.of(Kind.POSITION)[0, 0] == 4.85
    assert chosen.settings.given == {"lever_arm": (1, -2, -3)}
    assert second.samples.of(Kind.POSITION)[0, 0] == 5
    assert second.settings["lever_arm"] == (0, -2, 0)
    assert second.settings["gnss.position_delay"] == 0.15


def test_the_gnss_topics_that_follow_px4_1_18(tmp_path):
    place = {"latitude": 45, "longitude": 90, "altitude_msl": 5, "altitude_ellipsoid": 50}
    motion = {"vel_north": 7, "vel_east": 8, "vel_down": 9, "speed_accuracy": 0.5}
    receiver = {"timestamp": 4_990_000, "timestamp_sample": 0} | place | motion | QUALITY
    heading = STAMPS | {"heading": 1.5, "heading_accuracy": 0.01, "heading_offset": 1}
    topics = {"vehicle_gnss": STAMPS, "vehicle_gnss_heading": heading}
    recording = read_recording(log_of(tmp_path / "a.ulg", topics, {"sensor_gnss": receiver}))
    rows = [
        recording.samples.of(k)[0].tolist() for k in (Kind.POSITION, Kind.VELOCITY, Kind.HEADING)
    ]
    assert rows[0] == [4.85, np.pi / 4, np.pi / 2, 50, 1, 1, 2]
    assert rows[1:] == [[4.85, 7, 8, 9, 0.5, 0.5, 0.5], [4.85, 1.5, 0.01]]
    assert recording.settings.given == {"lever_arm": (1, -2, -3)}


@pytest.mark.parametrize(("offset", "baseline_yaw"), [(np.nan, -np.pi / 2), (np.pi / 2, 0)])
def test_a_heading_that_still_holds_the_antennas_mounting(tmp_path, offset, baseline_yaw):
    gps = STAMPS | RECEIVER | QUALITY | {"heading": 1.5, "heading_offset": offset}
    path = log_of(tmp_path / "a.ulg", {"vehicle_gps_position": gps}, EKF2_GPS_YAW_OFF=90)
    assert read_recording(path).settings["heading.baseline_yaw"] == baseline_yaw


def test_the_receivers_parameters_under_their_newest_names(tmp_path):
    gps = STAMPS | RECEIVER | QUALITY | {"timestamp_sample": 0}
    path = log_of(tmp_path / "a.ulg", {"sensor_gps": gps}, SENS_GNSS0_OFFX=2, SENS_GNSS0_DELAY=150)
    recording = read_recording(path)
    assert recording.settings["lever_arm"] == (2, 0, 0)
    assert recording.settings["gnss.position_delay"] == 0.15


def test_an_airspeed_that_the_logger_has_thinned_out_gives_way(shared):
    recording = read_recording(shared / "data/misread/slow_logger.ulg")
    assert recording.sources["airspeed"] == "airspeed_validated"


def test_an_airspeed_that_the_autopilot_made_up_is_no_measurement(tmp_path):
    made_up = STAMPS | {"indicated_airspeed_m_s": 20, "selected_airspeed_index": 0}
    assert not read_recording(log_of(tmp_path / "a.ulg", {"airspeed_validated": made_up})).sources


def test_a_definition_that_reaches_beyond_the_end_is_damage_and_no_endless_loop(tmp_path):
    path = tmp_path / "endless.ulg"
    path.write_bytes(b"ULog\1\x125\0\0\0\0\0FMT, \0\x00129, 0, PARM, Nf,  Status,\0\0\xd4\0\x9c")
    recording = read_recording(path)
    assert not len(recording.samples)
    assert "has damaged parts" in recording.warnings[0]


@pytest.mark.parametrize(("ellipsoid_m", "expected_m"), [(50, 52), (0, 7)])
def test_the_autopilots_own_height_is_in_the_datum_of_the_fixes(tmp_path, ellipsoid_m, expected_m):
    topics = {
        "vehicle_gps_position": STAMPS | RECEIVER | QUALITY | {"altitude_ellipsoid_m": ellipsoid_m},
        "vehicle_global_position": STAMPS | {"lat": 45, "lon": 90, "alt": 7},
    }
    estimate = read_recording(log_of(tmp_path / "a.ulg", topics)).own_estimate
    assert estimate.positions[:, 3].tolist() == [expected_m] * 2
