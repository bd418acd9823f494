"""The faults of `shared/field`, whose simulator shares no code with ours, and their relatives."""

import importlib
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

pytestmark = pytest.mark.filterwarnings("ignore:Gimbal lock")
ANY_ERROR = dict.fromkeys(("position", "velocity", "yaw", "tilt"), np.inf)


@pytest.fixture(scope="module")
def field(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(shared / "field")
        modules = [importlib.import_module(name) for name in ("cases", "judge", "vehicles")]
        importlib.import_module("more_cases")
    return SimpleNamespace(**{k: v for module in modules for k, v in vars(module).items()})


def assert_passes(field, recording, start=60, **limits):
    faults, figures = field.judge(field.Case(recording, start, **limits))
    assert not faults, figures


BEYOND_THEIR_LIMITS = {
    "control_car_pulling_away",
    "multipath_small_sigma",
    "velocity_up_down_reversed",
    "carried_on_trailer",
    "rotor_aliasing",
    "hover_with_a_motor_field",
    "motors_shift_the_bias",
    "yaw_gyro_reversed",
    "gyros_zeroed_in_a_turn",
    "gyros_filtered",
}
"""The cases that do not pass yet."""


def test_every_other_case_passes(field):
    results = {name: field.judge(make()) for name, make in field.CASES.items()}
    failed = {name: result for name, result in results.items() if result[0]}
    assert {name: failed[name] for name in failed.keys() - BEYOND_THEIR_LIMITS} == {}


def test_crooked_antennas_stay_in_doubt_until_motion_overrules_them(field):
    assert_passes(field, field.CASES["antennas_crooked"]().recording, 70, yaw=3, honest_from=16)


def town_car(field):
    """RTK and wheels, but no compass."""
    speed = field.steps([(12, 10), (40, 4), (50, 13), (75, 0), (85, 8), (110, 4), (120, 14)], 1.5)
    turns = field.steps([(42, 15), (48, 0), (90, -9), (100, 0), (112, 14), (118, 0)], 0.7)
    r = field.simulate(field.ground(speed, turns), 160, lever=(0.5, 0.1, -1.0))
    r.mag = None
    field.shake(r, field.steps([(5, 1)]), 0.2, 0.005)
    field.wheels(r, speed)
    return r


def aeroplane(field):
    speed = field.steps([(20, 20)], 1.5)
    bank = field.steps([(45, 0.45), (62, 0), (75, -0.45), (92, 0), (105, 0.4), (125, 0)], 1)
    yaw = 1 + field.integral(field.G * np.tan(bank) / 20)
    place = field.integral(speed[:, None] * np.c_[np.cos(yaw), np.sin(yaw), 0 * yaw])
    motion = CubicSpline(field.GRID, place), CubicSpline(field.GRID, np.c_[yaw, 0 * yaw, bank])
    return field.plain_gnss(field.simulate(motion, 150, lever=(0.1, 0, -0.1)))


def test_a_copter_with_rtk_learns_no_delay_that_is_not_there(field):
    assert_passes(field, field.quad(), never="stamps")


def test_nor_does_one_whose_vibration_is_sampled_bare(field, request):
    r = field.quad()
    noise = field.random(9).normal(0, np.repeat([0.05, 2.0], 3), (len(r.imu), 6))
    r.imu[:, 1:] += noise * field.during(r.imu, 18)[:, None]
    assert_passes(field, r, **ANY_ERROR, never="stamps")
    request.applymarker(pytest.mark.xfail(reason="the error reaches 23 cm"))
    assert_passes(field, r, **ANY_ERROR | {"position": 0.2})


def test_a_delay_far_beyond_its_prior_is_learned_in_two_manoeuvres(field):
    r = field.quad()
    r.gnss[:, 0] += 0.5
    assert_passes(field, r, position=0.3, says="stamps", honest_from=47)


def test_a_frozen_velocity_is_not_taken_back_when_the_swell_brings_the_boat_to_it(field):
    r = field.boat(True).recording
    frozen = field.during(r.gnss, 88, 108)
    r.gnss[frozen, 1:] = r.gnss[frozen][0, 1:]
    assert_passes(field, r, position=5, velocity=0.8, says="frozen")


def test_fixes_that_slide_upwards_on_level_ground_do_not_convict_the_velocity(field):
    r = town_car(field)
    t = r.gnss[:, :1]
    field.displace(r.gnss, np.clip((t - 70) / 20, 0, 1) * (t < 110) * [0, 0, -25])
    assert_passes(field, r, **ANY_ERROR | {"velocity": 0.5}, says="fix")


def test_a_velocity_in_body_axes_and_the_wheels_do_not_outvote_the_fixes(field):
    r = town_car(field)
    at = np.searchsorted(r.truth[:-1, 0], r.gnss[:, 0])
    c_ned_frd = Rotation.from_euler("ZYX", r.truth[at, 4:], degrees=True)
    r.gnss[:, 7:10] = c_ned_frd.inv().apply(r.gnss[:, 7:10])[:, [1, 0, 2]] * [-1, 1, 1]
    assert_passes(field, r, says="body axes")


def test_reversed_wheels_give_no_heading(field):
    r = field.no_velocity(field.plain_gnss(town_car(field), 10))
    r.wheel[:, 1] *= -1
    assert_passes(field, r, position=5, velocity=1, yaw=6, tilt=1.5, says="wheel")


@pytest.mark.xfail(reason="it passes for a bias of the IMU for the first 7 s")
def test_the_sigma_covers_a_velocity_in_knots_until_the_fixes_have_convicted_it(field):
    r = field.plain_gnss(field.quad())
    r.gnss[:, 7:10] *= 1.944
    assert_passes(field, r, position=5, velocity=0.5, yaw=6, tilt=1.5, says="GNSS velocity")


def test_a_banked_turn_with_a_biased_accelerometer_is_not_blamed_on_the_gyros(field):
    r = aeroplane(field)
    r.imu[:, 4:] += [0.4, -0.5, 0.8]
    assert_passes(field, r, position=5, velocity=0.5, tilt=4, never="degrees a second")


def test_wheels_alone_do_not_show_the_heading_better_than_their_mounting_allows(field):
    estimates, _, _ = field.run(field.no_velocity(field.mower(0.5)))
    first_stripe = estimates[(estimates["t"] > 12) & (estimates["t"] < 35)]
    assert first_stripe["sigma_attitude_ned_rad"][:, 2].min() > 0.05
