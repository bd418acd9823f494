import numpy as np
import pytest

from navigation_ekf.analysis.observability.exact import (
    THRESHOLD,
    TRAJECTORIES,
    nominal,
    of_trajectory,
    transitions,
)
from navigation_ekf.analysis.observability.system import System
from navigation_ekf.errors import InputError, SettingsError
from navigation_ekf.sim.thesis import FIELD_NED_T

AFT = {"lever_arm": (-0.7, 0, 0)}
G = 9.8

NULLITIES = [
    ("hover", {"model": "planar"}, 2),
    ("accelerating", {"model": "planar"}, 1),
    ("weave", {"model": "planar"}, 0),
    ("hover", {"model": "9"}, 1),
    ("hover", {}, 4),
    ("exponential", {}, 2),
    ("thesis-1", {}, 2),
    *((f"thesis-{number}", {}, 0) for number in (2, 4, 6, 7, 8)),
    ("thesis-3", {}, 3),
    ("thesis-5", {}, 1),
    ("thesis-5", {"settings": None}, 2),
    ("hover", {"aids": "position,mag"}, 1),
    ("hover", {"aids": "position,mag,gravity", "gravity_without_bias": True}, 0),
    ("hover", {"aids": "position,mag,gravity"}, 1),
]


@pytest.mark.parametrize(("name", "options", "nullity"), NULLITIES)
def test_the_nullity_holds_for_thresholds_ten_times_apart(name, options, nullity):
    system = System(**{"settings": AFT} | options)
    for factor in (0.1, 1, 10):
        assert of_trajectory(name, system, factor * THRESHOLD).nullity == nullity


@pytest.mark.parametrize("name", TRAJECTORIES)
def test_velocity_reveals_nothing_that_positions_do_not(name):
    alone, both = (System(aids=aids, settings=AFT) for aids in ("position", "position,velocity"))
    assert of_trajectory(name, both).nullity == of_trajectory(name, alone).nullity


def test_the_nine_state_null_space_is_that_of_equation_4_6():
    lever_arm_ned, force_ned = np.array([-0.7, -0.2, -0.4]), np.array([1, 0, -G])
    result = of_trajectory("accelerating", System("9", settings={"lever_arm": (-0.7, 0.2, 0.4)}))
    expected = np.concatenate([np.cross(lever_arm_ned, force_ned), np.zeros(3), force_ned]) / -G
    assert result.directions[0] == pytest.approx(expected, abs=1e-9)


def test_a_magnetometer_leaves_the_turn_about_the_field():
    result = of_trajectory("hover", System(aids="position,mag"))
    assert result.directions[0, 6:9] == pytest.approx(np.divide(FIELD_NED_T, FIELD_NED_T[2]))


def test_two_antennas_give_the_heading_but_leave_the_tilt():
    result = of_trajectory("hover", System(aids="position,heading"))
    assert result.heading_observable
    assert [result.states[lead] for lead in result.leads] == ["tilt about north", "tilt about east"]


def test_the_words_at_hover():
    result = of_trajectory("hover", System(settings=AFT))
    assert not result.heading_observable
    assert result.directions_in_words() == [
        "heading, together with position east",
        "gyro bias down, together with velocity east",
        "tilt about north, together with accelerometer bias right",
        "tilt about east, together with position down and accelerometer bias forward",
    ]
    assert "position east - 0.7 × heading" in result.combinations_in_words()
    assert "accelerometer bias down" in result.combinations_in_words()


def test_the_decomposition_hides_the_unobservable_part_from_the_rest():
    system = System(settings={"lever_arm": (-0.7, 0, 0.3)})
    point = nominal(TRAJECTORIES["hover"], np.zeros(1))
    transform = of_trajectory("hover", system).transform
    back = np.linalg.inv(transform)
    f = transform @ system.dynamics(point)[0] @ back
    h = system.jacobians(point)["position"][0] @ back
    assert np.abs(f[:11, 11:]).max() < 1e-8
    assert np.abs(h[:, 11:]).max() < 1e-8
    rows = [h[:, :11] @ np.linalg.matrix_power(f[:11, :11], power) for power in range(4)]
    assert np.linalg.matrix_rank(np.vstack(rows), 1e-6) == 11


def test_a_heading_error_bends_a_circle_as_geometry_says():
    """Turning the thrust by ψ moves the vehicle by ψ × (its way beyond the straight line)."""
    t = np.linspace(0, 6, 601)
    phi = transitions(TRAJECTORIES["thesis-3"], System(), t)[-1]
    north, east = 6 * (np.cos(4.8) - 1), 6 * (np.sin(4.8) - 4.8)
    assert phi[:3, 8] == pytest.approx([-east, north, 0], abs=1e-9)


def test_unknown_names_get_the_nearest():
    with pytest.raises(InputError, match="did you mean thesis-3"):
        of_trajectory("thesis3", System())
    with pytest.raises(SettingsError, match="did you mean gravity"):
        System(aids="position,gravty")
    with pytest.raises(SettingsError, match="at least one"):
        System(aids="")
