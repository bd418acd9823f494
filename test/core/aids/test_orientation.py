"""The yaw of the IMU's own filter."""

import numpy as np
import pytest
from core.robots import wandering_robot

WRONG_RAD = np.radians(40)


@pytest.mark.parametrize("use", ["hint", "enu"])
def test_at_rest_the_yaw_is_the_imus_own_and_driving_corrects_it(use, seed, caplog):
    day = wandering_robot(70, "rtk", seed)
    day.add_orientation(WRONG_RAD)
    errors = day.errors(day.navigator({"imu.orientation": use}))
    assert errors.degrees[(errors.t > 2) & (errors.t < 6)] == pytest.approx(40, abs=2)
    assert errors.degrees[-1] < 5
    assert errors.yaw_sigmas[-1] < 4
    if use == "hint":
        assert errors.yaw_sigmas.max() < 4
        assert not caplog.messages
    else:
        assert "the IMU's own orientation is" in caplog.text


def test_one_that_is_vouched_for_gives_the_heading_at_rest():
    day = wandering_robot(5, "plain", 0)
    day.add_orientation()
    navigator = day.navigator({"imu.orientation": "enu"})
    assert day.errors(navigator).degrees[-1] < 1
    assert navigator.heading_known
