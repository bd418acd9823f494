"""Random trials of `shared/trials`, each of which once showed a wrong model in the filter."""

import importlib
import logging

import pytest

SOUND = {
    "a rough tilt at the start is no fault of the accelerometers": 50161,
    "nor is it with fixes at 1 Hz": 50703,
    "a gait teaches no lag of the gyros": 50270,
    "a gait is not linear over a step of the odometry": 50844,
    "a robot that shakes as it strafes does not stand": 50557,
    "a standstill that begins again does not shrink the sigma": 50991,
}
FAULTY = {
    "a steady course with no heading keeps its velocity known": 50719,
    "a velocity that is off does not get the fixes excluded": 50521,
    "heights stay out while the fixes do": 50848,
    "a better kind of fix leaves the old place in doubt": 50072,
}


@pytest.fixture(scope="module")
def judge(shared):
    """It silences the filter's log, which other tests read."""
    log = logging.getLogger("navigation_ekf")
    level = log.level
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(shared / "trials")
        yield importlib.import_module("run").judge
    log.setLevel(level)


@pytest.mark.parametrize("story", SOUND)
def test_sound_sensors_neither_mislead_nor_raise_an_alarm(judge, story):
    result = judge(SOUND[story], False, {})
    assert (result["wrong"], result["said"]) == ([], [])


@pytest.mark.parametrize("story", FAULTY)
def test_a_faulty_sensor_is_named_and_does_not_mislead(judge, story):
    result = judge(FAULTY[story], True, {})
    assert (result["wrong"], result["named"], result["blamed"]) == ([], True, False)
