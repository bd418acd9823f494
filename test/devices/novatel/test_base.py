import numpy as np
import pymap3d
import pytest
from devices.helpers import capture, log_frame, position, save_base, says, wait_for

from navigation_ekf.devices.novatel.base import BaseDriver
from navigation_ekf.devices.novatel.rover import Fix, RoverDriver
from navigation_ekf.devices.settings import BaseSettings, RoverSettings


@pytest.fixture
def connect(start, tmp_path):
    def connected(**parameters):
        given = {"port": str(tmp_path / "base"), "position_file": str(tmp_path / "saved.json")}
        places = []
        settings = BaseSettings(given | {"survey.duration": 1} | parameters)
        return start(BaseDriver(settings, places.append, print)), places

    return connected


def fix_commands(rig):
    commands = [command.split() for command in rig.base.commands]
    return [[float(word) for word in words[2:]] for words in commands if words[1] == "position"]


def test_a_survey_is_saved_and_used_again_after_a_brief_check(make_rig, connect):
    rig = make_rig()
    rig.base.satellites = 5
    driver, places = connect()
    says(driver, "waiting for 6 satellites; 5 are in use")
    assert places == []
    rig.base.satellites = 6
    says(driver, "of 1 s, 6 satellites")
    says(driver, "sending rtcm3 on COM2")
    driver.stop()
    (surveyed,) = places
    assert np.linalg.norm(surveyed.ecef_m - pymap3d.geodetic2ecef(*rig.options.base_position)) < 5

    driver, places = connect(**{"survey.duration": 3600})
    assert says(driver, "sending").level == "ok"
    driver.stop()
    assert places[0][:3] == surveyed[:3]
    assert fix_commands(rig)[1] == fix_commands(rig)[0]
    assert "log COM2 rtcm1230 ontime 10" in rig.base.commands

    rig.base.satellites = 0
    driver, _ = connect()
    says(driver, "waiting for 6 satellites; 0 are in use")
    rig.base.satellites = 9
    says(driver, "sending")
    rig.base.satellites = 0
    assert says(driver, "tracking 0 satellites").level == "warning"
    rig.base.satellites = 9
    says(driver, "sending")


def test_a_saved_position_within_5_m_stays_with_a_sigma_that_covers_the_doubt(
    make_rig, connect, tmp_path
):
    rig = make_rig()
    rig.base.single_error_enu_m = (1.2, 1.2, 2.5)
    text = save_base(tmp_path / "saved.json", rig, (-2.8, 1.2, 2.5))
    driver, places = connect(**{"survey.duration": 3})
    says(driver, "as the fixes are 4 m from the base position")
    assert places == []
    says(driver, "sending")
    assert np.sqrt(np.diag(places[0].covariance_enu_m2)) == pytest.approx([4, 1, 1], abs=0.2)
    assert (tmp_path / "saved.json").read_text() == text

    rig.power_cycle("base")
    wait_for(lambda: len(fix_commands(rig)) == 2)
    says(driver, "sending")
    assert len(places) == 1


def test_a_given_position_10_m_off_is_used_with_a_warning_and_that_sigma(make_rig, connect):
    rig = make_rig()
    rig.base.single_error_enu_m = (0, 0, 2.5)
    driver, places = connect(position=[40, -105.25, 1612.5])
    says(driver, "`position` is 10 m from the mean")
    wait_for(lambda: fix_commands(rig))
    assert places[-1].height_m == 1612.5
    assert places[-1].covariance_enu_m2[2, 2] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("shown_by", ["velocity", "fixes"])
def test_a_moving_antenna_is_not_surveyed_until_it_stands(make_rig, connect, tmp_path, shown_by):
    rig = make_rig()
    rig.base_velocity_enu_m_s[0] = 0.5 * (shown_by == "velocity")
    driver, places = connect(**{"survey.duration": 3})
    if shown_by == "fixes":
        says(driver, "surveying: 2 of")
        rig.base_ecef_m[0] += 30
    says(driver, "the antenna is moving")
    assert (places, fix_commands(rig), (tmp_path / "saved.json").exists()) == ([], [], False)
    rig.base_velocity_enu_m_s[0] = 0
    says(driver, "sending")
    assert np.linalg.norm(places[0].ecef_m - rig.base_ecef_m) < 3


def test_a_users_undulation_does_not_put_an_oem4_off_by_the_geoid(make_rig, connect, start):
    rig = make_rig(generation="oem4")
    rig.base.saved = ["undulation user 0"]
    rig.base.span = True
    rig.power_cycle("base")
    driver, _ = connect(position=[40, -105.25, 1600])
    says(driver, "UNDULATION USER 0 is set aside")
    out = []
    start(RoverDriver(RoverSettings({"port": str(rig.folder / "rover")}), out.append))
    fixes = wait_for(lambda: [m for m in out if isinstance(m, Fix) and m.quality >= 5])
    assert fixes[0].place.height_m == pytest.approx(1600.4, abs=1.5)
    assert "saveconfig" not in rig.base.commands


def test_a_given_height_is_turned_into_one_above_sea_level(make_rig, connect, tmp_path):
    rig = make_rig()
    driver, places = connect(position=[40, -105.25, 1600])
    assert places[0][:3] == (40, -105.25, 1600)
    says(driver, "sending")
    assert fix_commands(rig) == [[40, -105.25, 1617.25]]
    assert not (tmp_path / "saved.json").exists()


def test_a_position_that_cannot_be_saved_is_still_used(make_rig, connect, tmp_path):
    make_rig()
    (tmp_path / "file").touch()
    driver, places = connect(position_file=str(tmp_path / "file" / "saved.json"))
    assert says(driver, "only until a restart").level == "warning"
    assert len(places) == 1


def test_a_format_that_the_model_lacks_is_named(make_rig, connect):
    make_rig(generation="oem7")
    driver, _ = connect(position=[40, -105.25, 1600], **{"corrections.format": "rtca"})
    assert says(driver, "refused `log COM2 rtcaobs ontime 1`").level == "error"


@pytest.mark.parametrize(("status", "word"), [(13, "INTEGRITY_WARNING"), (19, "INVALID_FIX")])
def test_a_receiver_that_doubts_its_position_is_said_to_send_no_corrections(status, word):
    driver = BaseDriver(BaseSettings({"configure": False}), print, print)
    driver._configured = True
    driver.receive(log_frame("BESTPOS", position(status=status, type=1)), 0.0)
    assert f"sends no corrections ({word})" in driver.report().message


def test_a_listener_publishes_the_fixed_position_and_real_corrections(shared):
    places, corrections = [], []
    driver = BaseDriver(BaseSettings({"configure": False}), places.append, corrections.append)
    for body in (position(lat_deg=41), position(lat_deg=42), position(type=1), position(type=1)):
        driver.receive(log_frame("BESTPOS", body), 0.0)
    assert [place[:3] for place in places] == [(41, -105.25, 1600), (40, -105.25, 1600)]
    data, expected = capture(shared, "rtcm3_gps_glonass.rtcm3")
    driver.receive(data, 0.0)
    assert b"".join(corrections) == data[-expected["bytes_in_frames"] :]
