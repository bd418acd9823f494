import os
import struct
import time

import numpy as np
import pytest
from devices.helpers import capture, says, wait_for

from navigation_ekf.core.samples import ImuSample, MagSample
from navigation_ekf.devices.framing import Framer
from navigation_ekf.devices.microstrain import gx1, mip
from navigation_ekf.devices.microstrain.driver import imu_driver
from navigation_ekf.devices.settings import ImuSettings
from navigation_ekf.sim import scenario
from navigation_ekf.sim.emulators import driver_parameters

DEVICES = [{"protocol": "gx1"}, {"protocol": "mip"}, {"protocol": "mip", "mip_series": 5}]


class Output:
    def __init__(self):
        self.imu, self.mag = [], []

    def __call__(self, sample):
        {ImuSample: self.imu, MagSample: self.mag}[type(sample)].append(sample)

    def stamps(self):
        return np.array([sample.t for sample in list(self.imu)])


@pytest.fixture
def connect(start):
    def connected(rig, **parameters):
        given = driver_parameters(rig.folder, rig.options)["imu_node"] | parameters
        output = Output()
        return start(imu_driver(ImuSettings(given), output)), output

    return connected


def listener(protocol):
    output = Output()
    return imu_driver(ImuSettings({"protocol": protocol, "configure": False}), output), output


@pytest.mark.parametrize("device", DEVICES, ids=str)
def test_samples_are_those_of_the_simulator_in_si_units(make_rig, connect, device):
    rig = make_rig(scenario="fixed-wing", **device)
    driver, out = connect(rig)
    wait_for(lambda: len(out.imu) >= 100)
    driver.stop()
    flight = scenario("fixed-wing")
    truth = flight.at(out.stamps() - rig.start_unix_s)
    # What is left are the simulated biases.
    assert np.abs(np.mean([s[1] for s in out.imu] - truth.gyro_frd_rad_s, axis=0)).max() < 0.02
    assert np.abs(np.mean([s[2] for s in out.imu] - truth.force_frd_m_s2, axis=0)).max() < 0.2
    t = np.array([sample.t for sample in out.mag]) - rig.start_unix_s
    field = flight.at(t).c_ned_frd.inv().apply(flight.field_ned_t(t))
    assert np.abs([sample.field_frd_t for sample in out.mag] - field).max() < 1e-6
    report = driver.report()
    assert (report.level, report.message, report.values["samples lost"]) == ("ok", "100 Hz", 0)
    assert rig.imu.eeprom_writes == 0


@pytest.mark.parametrize(
    "device", [{"protocol": "gx1", "imu_rate_hz": 1 / 0.0065536}, {"protocol": "mip"}], ids=str
)
def test_bursts_and_the_wrap_of_the_counter_do_not_show(make_rig, connect, device):
    rig = make_rig(**device)
    rig.ports["imu"].burst_s = 0.04
    _, out = connect(rig)
    wait_for(lambda: len(out.imu) >= 3.3 * rig.imu.rate_hz)
    assert np.abs(np.diff(out.stamps()) - 1 / rig.imu.rate_hz).max() < 0.001


@pytest.mark.parametrize("protocol", ["gx1", "mip"])
def test_a_loss_of_power_behind_the_adapter_is_mended_and_counted(
    make_rig, connect, protocol, caplog
):
    rig = make_rig(protocol=protocol)
    driver, out = connect(rig)
    wait_for(lambda: out.imu)
    rig.power_cycle("imu")
    # The driver can be back before a poll of its report has seen the error.
    wait_for(lambda: "nothing arrives" in caplog.text)
    assert {r.levelname for r in caplog.records if "nothing arrives" in r.message} == {"ERROR"}
    count = len(out.imu)
    wait_for(lambda: len(out.imu) > count + 50)
    driver.stop()
    stamps = out.stamps()
    assert 2 < np.diff(stamps).max() < 5
    missing = (stamps[-1] - stamps[0]) * 100 + 1 - len(stamps)
    assert driver.report().values["samples lost"] == pytest.approx(missing, abs=3)


@pytest.mark.parametrize(
    ("series", "fields"),
    [
        (7, (mip.ACCEL, mip.GYRO, mip.REFERENCE_TIME)),
        (5, (mip.ACCEL, mip.GYRO)),
        (7, (mip.MAG,)),
    ],
)
def test_an_imu_that_reboots_into_what_was_saved_is_configured_again(
    make_rig, connect, series, fields
):
    rig = make_rig(mip_series=series)
    driver, out = connect(rig)
    wait_for(lambda: out.imu)
    rig.imu.saved_stream = dict.fromkeys(fields, 10)
    rig.imu.saved_mounting_rad = (np.pi, 0.0, 0.0)
    rig.imu.saved_filter_stream = True
    rig.imu.boot_s = 0.3
    rig.power_cycle("imu")
    says(driver, "sensor-to-vehicle transform (180.0°, 0.0°, 0.0°) is set aside")
    says(driver, "a stream that was saved in the IMU (0x82) is stopped")
    count = len(out.imu)
    wait_for(lambda: len(out.imu) > count + 50)
    driver.stop()
    assert np.diff(out.stamps()[-50:]) == pytest.approx(0.01, abs=0.001)
    assert max(sample.accel_frd_m_s2[2] for sample in out.imu) < -9
    assert min(sample.field_frd_t[2] for sample in out.mag) > 0
    assert (rig.imu.filter_streams, rig.imu.eeprom_writes) == (False, 0)


def test_behind_a_slow_line_the_intervals_stay_true_and_the_queue_is_named(make_rig, connect):
    rig = make_rig()
    driver, out = connect(rig)
    wait_for(lambda: out.imu)
    rig.ports["imu"].bytes_per_s = 3000
    says(driver, "the line is too slow")
    assert np.diff(out.stamps()) == pytest.approx(0.01, abs=0.001)


@pytest.mark.parametrize("protocol", ["gx1", "mip"])
def test_corrupted_frames_are_left_out_and_counted(make_rig, connect, protocol):
    rig = make_rig(protocol=protocol)
    driver, out = connect(rig)
    wait_for(lambda: out.imu)
    rig.ports["imu"].corruption = 0.005
    wait_for(lambda: driver.report().values["samples lost"] >= 15)
    driver.stop()
    assert "corrupted" in driver.report().message
    missing = np.sum(np.round(np.diff(out.stamps()) * 100) - 1)
    assert driver.report().values["samples lost"] == missing
    assert np.ptp([sample.accel_frd_m_s2 for sample in out.imu], axis=0).max() < 0.5


def test_a_gx1_that_already_streams_is_taken_over_and_can_be_listened_to(make_rig, connect):
    rig = make_rig(protocol="gx1")
    for parameters in ({}, {}, {"configure": False}):
        written = rig.ports["imu"].received_bytes
        driver, out = connect(rig, gx1={"gains": [10000, 8500, 1800], "tick": 0.01}, **parameters)
        wait_for(lambda: out.imu)  # noqa: B023
        driver.stop()
        assert np.linalg.norm(out.imu[0].accel_frd_m_s2) == pytest.approx(9.8, abs=0.3)
    assert rig.ports["imu"].received_bytes == written

    driver, _ = connect(rig, baud=19200)
    says(driver, "is not 3DM-GX1, so the baud rate is wrong (`baud` is 19200")


@pytest.mark.parametrize("parameters", [{"baud": 9600}, {"protocol": "gx1"}], ids=str)
def test_a_device_that_does_not_answer_is_explained(make_rig, connect, parameters):
    driver, _ = connect(make_rig(), **parameters)
    assert "check power, cable and baud rate" in says(driver, "no answer").message


def test_gains_that_cannot_be_right_are_not_used(make_rig, connect):
    rig = make_rig(protocol="gx1")
    rig.imu.eeprom[230] = 0
    driver, out = connect(rig)
    says(driver, "cannot be right")
    assert out.imu == []


def test_a_model_without_a_magnetometer_works_at_a_lower_rate(make_rig, connect):
    rig = make_rig()
    rig.imu.fields.remove(mip.MAG)
    driver, out = connect(rig, **{"mip.rate": 45})
    wait_for(lambda: out.imu)
    says(driver, "50 Hz")
    assert out.mag == []


@pytest.mark.parametrize("series", [5, 7])
def test_a_refused_command_is_named(make_rig, connect, series):
    rig = make_rig(mip_series=series)
    rig.imu.fields.remove(mip.GYRO)
    says(connect(rig)[0], "refused the command `message format`: bad parameter")


def test_the_real_capture_in_bursts_keeps_its_8_ms(shared):
    data, expected = capture(shared, "mip_imu_125hz.bin")
    decoder, bursts, burst = mip.Decoder(), {}, 0
    for frame in Framer(mip.FORMATS).feed(data):
        for _, reading in decoder.readings(frame):
            burst = int(reading.device_s / 0.04) + 1 if reading.device_s else burst
        bursts[burst] = bursts.get(burst, b"") + frame.data
    driver, out = listener("mip")
    for burst, chunk in bursts.items():
        driver.receive(chunk, burst * 0.04)
    assert len(out.imu) == expected["messages"]["accel_gyro"]["count"]
    assert len(out.mag) == expected["messages"]["mag"]["count"]
    assert np.abs(np.diff(out.stamps()) - 0.008).max() < 0.001


def test_the_time_on_the_wire_is_taken_off():
    driver, out = listener("gx1")
    driver.byte_time_s = 10 / 38400
    start_s, start_unix_s = time.monotonic(), time.time()
    for ticks in range(100):
        frame = gx1.encode_reply(gx1.VECTORS, [*range(9), ticks])
        driver.receive(frame, start_s + ticks * 0.0065536 + 0.006)
    unix_offset_s = min(-time.monotonic() + time.time() for _ in range(5))
    assert out.imu[0].t == pytest.approx(start_s + unix_offset_s, abs=0.001)
    assert out.imu[0].t < start_unix_s + 0.001


def test_a_few_frames_are_not_held_back_for_more(start, cleanup):
    device, host = os.openpty()
    cleanup.callback(os.close, device)
    cleanup.callback(os.close, host)
    out = Output()
    settings = ImuSettings({"port": os.ttyname(host), "protocol": "gx1", "configure": False})
    driver = start(imu_driver(settings, out))
    wait_for(lambda: driver.connections)
    os.write(device, b"".join(gx1.encode_reply(gx1.VECTORS, [*range(9), k]) for k in range(3)))
    wait_for(lambda: len(out.imu) == 3)
    assert "set `gx1.gains`" in driver.report().message


def test_untimed_packets_of_one_read_get_rising_stamps():
    """Found by fuzzing."""
    vector = struct.pack(">3f", 0, 0, -1)
    driver, out = listener("mip")
    driver.receive(mip.Packet(0x80, ((mip.ACCEL, vector), (mip.GYRO, vector))).encode() * 3, 5.0)
    assert len(out.imu) == 3
    assert np.all(np.diff(out.stamps()) > 0)
