import datetime
import math
import time

import numpy as np
import pymap3d
import pytest
from devices.helpers import capture, chunks, log_frame, position, says, wait_for
from pynmeagps import NMEAReader

from navigation_ekf.devices import driver as any_driver
from navigation_ekf.devices.novatel import frames, logs, rover
from navigation_ekf.devices.novatel.base import BaseDriver
from navigation_ekf.devices.novatel.codes import Quality
from navigation_ekf.devices.novatel.gga import gga_sentence
from navigation_ekf.devices.novatel.messages import Decoder
from navigation_ekf.devices.novatel.rover import Fix, Heading, RoverDriver, Velocity
from navigation_ekf.devices.settings import BaseSettings, RoverSettings
from navigation_ekf.sim import scenario
from navigation_ekf.sim.emulators import driver_parameters


class Output(dict):
    def __init__(self):
        super().__init__({Fix: [], Velocity: [], Heading: []})

    def __call__(self, measurement):
        self[type(measurement)].append(measurement)


@pytest.fixture
def connect(start):
    def connected(rig, base=None, **parameters):
        nodes, output = driver_parameters(rig.folder, rig.options), Output()
        if base is not None:
            start(BaseDriver(BaseSettings(nodes["novatel_base_node"] | base), print, print))
        return start(
            RoverDriver(RoverSettings(nodes["novatel_rover_node"] | parameters), output)
        ), output

    return connected


def heard(*pieces):
    output = Output()
    driver = RoverDriver(RoverSettings({"configure": False}), output)
    for piece in pieces:
        driver.receive(piece, time.monotonic())
    return output


def truth(rig, measurements):
    t = np.array([measurement.stamp_s for measurement in measurements]) - rig.start_unix_s
    return scenario(rig.options.scenario).at(t, rig.options.lever_arm_frd_m)


def errors_ned_m(rig, fixes):
    true = truth(rig, fixes)
    site = (np.degrees(true.lat_rad), np.degrees(true.lon_rad), true.height_m)
    return np.transpose(pymap3d.geodetic2ned(*np.transpose([f.place[:3] for f in fixes]), *site))


def fixed(output):
    return [fix for fix in list(output[Fix]) if fix.quality == Quality.RTK_FIXED]


def test_at_20_m_s_all_agrees_with_truth_at_its_stamp_while_corrections_last(make_rig, connect):
    rig = make_rig(scenario="fixed-wing", heading=True)
    driver, out = connect(rig, base={})
    wait_for(lambda: len(fixed(out)) >= 20)
    rig.radio_works = False
    says(driver, "SINGLE")
    driver.stop()

    # The logs come 25 ms late, which would be half a metre.
    assert np.linalg.norm(errors_ned_m(rig, fixed(out)).mean(axis=0)) < 0.05
    assert np.diff([fix.stamp_s for fix in fixed(out)]) == pytest.approx(0.1, abs=0.005)
    east, north, up = np.transpose([velocity.velocity_enu_m_s for velocity in out[Velocity]])
    residual = np.column_stack([north, east, -up]) - truth(rig, out[Velocity]).velocity_ned_m_s
    assert np.sqrt(np.mean(residual**2)) < 0.04
    turn = [heading.heading_rad for heading in out[Heading]] - truth(rig, out[Heading]).rpy_rad[
        :, 2
    ]
    assert np.abs(np.angle(np.exp(1j * turn))).max() < 0.025
    steps = [
        a.quality for a, b in zip(out[Fix], out[Fix][1:], strict=False) if a.quality != b.quality
    ]
    assert steps[-2:] == [Quality.RTK_FLOAT, Quality.RTK_FIXED]
    assert fixed(out)[-1].correction_age_s > 4
    assert math.isnan(out[Fix][-1].correction_age_s)
    assert float(driver.report().values["host clock minus UTC (s)"]) == pytest.approx(
        3.217, abs=0.003
    )


def test_an_oem4_with_rtca_and_a_rolled_over_week_gets_a_fix(make_rig, connect):
    rig = make_rig(generation="oem4", host_clock_error_s=0.1)
    rtca = {"corrections.format": "rtca"}
    _, out = connect(rig, base=rtca, time_source="gps", **rtca)
    fix = wait_for(lambda: fixed(out))[0]
    assert fix.gps_time.week == (fix.stamp_s + 18 - 315964800) // 604800
    assert fix.stamp_s == fix.gps_time.unix_s()
    assert "com COM2 57600 n 8 1 n off off" in rig.rover.commands


def test_an_error_in_the_base_position_passes_into_the_fixes(make_rig, connect):
    rig = make_rig()
    msm = {"corrections.format": "rtcm3_msm"}
    lat_deg, lon_deg, height_m = rig.options.base_position
    _, out = connect(rig, base=msm | {"position": [lat_deg, lon_deg, height_m + 2]}, **msm)
    assert errors_ned_m(rig, wait_for(lambda: fixed(out)))[0] == pytest.approx([0, 0, -2], abs=0.12)


def test_no_solution_is_no_fix_and_a_listener_writes_nothing(make_rig, connect):
    rig = make_rig()
    rig.rover.satellites = 3
    driver, out = connect(rig)
    assert says(driver, "no fix (INSUFFICIENT_OBS, 3 satellites").level == "warning"
    driver.stop()
    assert {(fix.place, fix.quality) for fix in out[Fix]} == {(None, Quality.NO_FIX)}
    assert out[Velocity] == []

    rig.rover.satellites = 9
    _, out = connect(rig, configure=False)
    wait_for(lambda: out[Fix])
    written = rig.ports["rover"].received_bytes
    wait_for(lambda: len(out[Velocity]) > 12)
    assert rig.ports["rover"].received_bytes == written


def test_behind_a_slow_line_the_stamps_stay_true_and_the_queue_is_named_and_drained(
    make_rig, connect, monkeypatch
):
    monkeypatch.setattr(rover, "_CLOCK_WINDOW_S", 1.0)
    monkeypatch.setattr(any_driver, "_QUEUE_DRAINED_S", 5.0)
    rig = make_rig(scenario="fixed-wing")
    driver, out = connect(rig)
    wait_for(lambda: len(out[Fix]) > 5)
    rig.ports["rover"].bytes_per_s = 2000
    assert says(driver, "the line is too slow").level == "warning"
    wait_for(lambda: driver.connections > 1)
    assert time.time() - out[Fix][-1].stamp_s > 1
    rig.ports["rover"].bytes_per_s = math.inf
    count = len(out[Fix])
    wait_for(lambda: len(out[Fix]) > count + 5)
    errors_s = [fix.stamp_s - fix.gps_time.unix_s() - 3.217 for fix in list(out[Fix])]
    assert np.abs(errors_s).max() < 0.02


@pytest.mark.parametrize("generation", ["oem7", "oem4"])
def test_an_outage_of_a_span_receiver_is_no_fix(make_rig, connect, generation):
    rig = make_rig(generation=generation)
    rig.rover.span = True
    driver, out = connect(rig)
    wait_for(lambda: len(out[Velocity]) > 2)
    assert {fix.position_type for fix in list(out[Fix])} == {"SINGLE"}
    rig.rover.satellites = 0
    says(driver, "no fix")
    fixes, velocities = len(out[Fix]), len(out[Velocity])
    wait_for(lambda: len(out[Fix]) > fixes + 3)
    assert {fix.place for fix in out[Fix][fixes:]} == {None}
    assert len(out[Velocity]) == velocities


def test_a_listener_takes_neither_inertial_nor_propagated_positions_for_fixes():
    out = Output()
    driver = RoverDriver(RoverSettings({"configure": False}), out)
    driver._configured = True
    driver.receive(log_frame("BESTPOS", position(type=56)), 0.0)
    assert "log BESTGNSSPOS" in driver.report().message
    driver.receive(log_frame("BESTGNSSPOS", position()), 0.0)
    driver.receive(log_frame("BESTGNSSPOS", position(type=19), 1100), 0.1)
    assert [fix.quality for fix in out[Fix]] == [Quality.RTK_FIXED, Quality.NO_FIX]
    assert driver.report().message == "no fix (PROPAGATED, 9 satellites tracked)"


def test_a_saved_heading_offset_is_set_aside_and_gga_has_the_receivers_leap_seconds(
    make_rig, connect
):
    rig = make_rig(heading=True)
    rig.rover.saved = ["headingoffset 90 0", "log heading2b onnew"]
    rig.rover.leap_seconds = 19
    rig.power_cycle("rover")
    driver, out = connect(rig)
    says(driver, "HEADINGOFFSET of 90° is set aside for this run: add 1.5708 to")
    wait_for(lambda: len(out[Heading]) > 2)
    driver.stop()
    assert [heading.heading_rad for heading in out[Heading]] == pytest.approx(
        [1.0] * len(out[Heading]), abs=0.025
    )
    assert "saveconfig" not in rig.rover.commands
    fix = out[Fix][-1]
    utc = datetime.datetime(1980, 1, 6) + datetime.timedelta(
        weeks=fix.gps_time.week, seconds=fix.gps_time.seconds - 19
    )
    assert NMEAReader.parse(gga_sentence(fix)).time == utc.time()


@pytest.mark.parametrize(
    ("generation", "parameters", "words"),
    [
        ("oem7", {"rate": 7}, "refused `log bestposb ontime 0.1429`: Requested rate is invalid"),
        ("oem4", {"dual_antenna": True}, "refused `log heading2b onnew`"),
        ("oem7", {"corrections.receiver_port": "COM1"}, "would stop taking commands"),
        (
            "oem7",
            {"baud": 57600},
            "baud rate (`baud` is 57600; from the factory the device has 9600",
        ),
        ("oem7", {"time_source": "gps"}, "the host's clock is +3.2"),
    ],
)
def test_trouble_is_put_into_words(make_rig, connect, generation, parameters, words):
    driver, _ = connect(make_rig(generation=generation), **parameters)
    assert says(driver, words).level != "ok"


def test_a_rate_that_the_wire_cannot_carry_is_refused():
    driver = RoverDriver(RoverSettings({"baud": 9600}), print)
    driver.byte_time_s = 10 / 9600
    with pytest.raises(Exception, match=r"9600 baud cannot carry .* lower `rate`"):
        driver._configure()


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("oem6_bestpos_bestxyz.gps", 0),
        ("bestxyz_static.gps", 0),
        ("ascii_nmea_bestpos.asc", 0),
        ("oemv_binary_responses.gps", 0),
        ("oemv_mixed_one_each.gps", 0),
        ("oem7_heading2.gps", 12),
    ],
)
def test_a_capture_gives_one_fix_for_each_epoch(shared, name, headings):
    data, _ = capture(shared, name)
    found = [Decoder().decode(frame) for frame in frames.framer().feed(data)]
    epochs = {log.header[2:4] for log in found if log and log[0] in ("BESTPOS", "BESTXYZ")}
    out = heard(*chunks(data, "random"))
    assert (len(out[Fix]), len(out[Heading])) == (len(epochs), headings)
    assert all(fix.quality == Quality.SINGLE for fix in out[Fix])


def test_a_real_cold_start_goes_from_no_fix_to_sbas(shared):
    fixes = heard(capture(shared, "oemv_cold_start.gps")[0])[Fix]
    assert [fix.quality for fix in fixes] == [Quality.NO_FIX] * 3 + [Quality.SBAS] * 46
    assert (fixes[0].place, fixes[0].gps_time) == (None, None)
    assert fixes[-3].place.height_m == pytest.approx(964.3094 + 39.2503, abs=1e-3)


def test_velocity_is_stamped_for_its_latency():
    velocity = logs.Velocity(0, 50, 0.25, 1, 1, 0, 0)
    out = heard(log_frame("RTKPOS", position()) + log_frame("RTKVEL", velocity))
    assert out[Fix][0].stamp_s - out[Velocity][0].stamp_s == pytest.approx(0.25, abs=1e-3)


def test_an_empty_rtk_log_does_not_hide_the_best_position():
    single, none = position(type=16), position(status=1, type=0)
    pairs = (("BESTPOS", single, 0), ("RTKPOS", none, 100), ("BESTPOS", single, 100))
    out = heard(*(log_frame(*pair) for pair in pairs))
    assert [fix.quality for fix in out[Fix]] == [Quality.SINGLE] * 2


def test_a_receiver_left_fixed_as_a_base_gives_no_fix():
    assert heard(log_frame("BESTPOS", position(type=1)))[Fix][0].place is None


def test_an_endless_correction_age_is_unknown():
    """Found by fuzzing."""
    (fix,) = heard(log_frame("BESTPOS", position(correction_age_s=math.inf)))[Fix]
    assert math.isnan(fix.correction_age_s)
