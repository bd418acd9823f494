import json

import numpy as np
import pymap3d
import pytest
from devices.helpers import capture, log_frame, position, says

from navigation_ekf.devices.novatel.base import BaseDriver
from navigation_ekf.devices.settings import BaseSettings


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


def test_a_survey_is_saved_reused_and_found_out_when_the_antenna_has_moved(
    make_rig, connect, tmp_path
):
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

    saved = json.loads((tmp_path / "saved.json").read_text())
    saved["latitude_deg"] += 0.001
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    driver, _ = connect()
    assert f"delete {tmp_path}/saved.json" in says(driver, "the antenna has moved").message
    driver.stop()
    assert json.loads((tmp_path / "saved.json").read_text()) == saved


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
