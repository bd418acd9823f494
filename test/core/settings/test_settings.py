import re

import pytest

from navigation_ekf.core.configuration import Settings
from navigation_ekf.errors import SettingsError


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("leverarm", "lever_arm"),
        ("LEVER_ARM", "lever_arm"),
        ("imu.gyro_noise", "imu.gyro_noise_density"),
        ("hard_iron", "mag.hard_iron"),
        ("gps.position_delay", "gnss.position_delay"),
    ],
)
def test_an_unknown_name_gets_the_nearest(given, meant):
    with pytest.raises(SettingsError, match=re.escape(f"{given!r}; did you mean {meant}?")):
        Settings({given: 1})


def test_noise_takes_one_number_or_three_and_1_is_as_good_as_1_0():
    for noise in ("imu.accel_noise_density", "imu.accel_bias_walk", "gnss.position_sigma"):
        assert Settings({noise: 1})[noise] == Settings({noise: [1.0, 1, 1.0]})[noise] == (1, 1, 1)


def test_each_number_has_a_range_that_is_enforced_and_each_setting_a_description():
    for parameter in Settings.declared:
        assert parameter.description.endswith(".")
        count = {"number": 1, "axes": 1, "vector": 3, "matrix": 9}.get(parameter.form)
        for beyond in (parameter.low - 1, parameter.high + 1) if count else ():
            with pytest.raises(SettingsError, match=rf"^{parameter.name}: expected \S+ to "):
                Settings({parameter.name: beyond if count == 1 else [beyond] * count})


def test_the_defaults_can_be_given_back():
    assert Settings(dict(Settings())) == Settings()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"origin": [120, 45, 0]}, "not a latitude and longitude"),
        ({"aids": ["position", "mag", "euler"]}, "choose one"),
        ({"aids": ["position", "magnetometer"]}, "did you mean mag"),
        ({"vehicle": "fixed-wing"}, "did you mean fixed_wing"),
        ({"mag.soft_iron": [1] * 9}, "singular"),
        ({"mag.field": [0, 0, 0]}, "the Earth's field is"),
        ({"imu.gyro_bias_tau": 0.01}, "0, or at least 1 s"),
    ],
)
def test_settings_that_cannot_work_are_refused(values, message):
    with pytest.raises(SettingsError, match=message):
        Settings(values)
