import numpy as np
import pytest

from navigation_ekf.errors import InputError
from navigation_ekf.sim import SCENARIOS, Site, scenario, scenarios
from navigation_ekf.sim.thesis import MANOEUVRES
from navigation_ekf.sim.trajectory import differentiate, evaluate

T = np.arange(0, 60, 0.05)


def velocity_frd(motion, wind=0.0):
    return motion.c_ned_frd.inv().apply(motion.velocity_ned_m_s - wind)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_is_smooth_and_takes_a_site(name):
    motion = scenario(name, Site(-33, 151, 20)).at(np.arange(0, 7, 0.005))
    assert np.degrees(motion.lat_rad[0]) == pytest.approx(-33, abs=1e-3)
    for sensed in (motion.force_frd_m_s2, motion.gyro_frd_rad_s):
        assert np.abs(np.diff(sensed, 2, axis=0)).max() < 0.01


@pytest.mark.parametrize("name", ["rest", "spin", "car", "straight", "multirotor"])
def test_these_start_at_rest(name):
    motion = scenario(name).at(np.arange(0, 4.9, 0.1))
    assert np.abs(motion.velocity_ned_m_s).max() < 1e-9
    assert np.abs(motion.rate_frd_rad_s).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "direction"),
    [("car", (1, 0, 0)), ("car-backwards", (-1, 0, 0)), ("car-sideways", (0, -1, 0))],
)
def test_a_car_rolls_along_one_axis_however_far_it_goes(name, direction):
    velocity = velocity_frd(scenario(name).at(T + 20_000))
    assert np.abs(np.cross(velocity, direction)).max() < 1e-4
    assert (velocity @ direction).min() > 2


def test_a_multirotor_feels_only_drag_across_its_thrust():
    wind = np.array([3.0, -1.0, 0.0])
    motion = scenarios.multirotor(drag_per_s=0.4, wind_ned_m_s=wind).at(T + 10)
    drag = -0.4 * velocity_frd(motion, wind)
    assert motion.force_frd_m_s2[:, :2] == pytest.approx(drag[:, :2], abs=0.005)


def test_the_helicopter_hovers_for_a_minute_and_lands_where_it_took_off():
    flight = scenario("helicopter")
    assert np.abs(flight.at(T + 15).velocity_ned_m_s).max() < 0.15
    assert np.abs(flight.at(T + 60).velocity_ned_m_s).max() > 3
    before, after = flight.at(9.0), flight.at(109.0)
    assert after.height_m == pytest.approx(before.height_m, abs=1e-6)
    assert after.lat_rad == pytest.approx(before.lat_rad, abs=1e-12)
    assert np.abs(after.velocity_ned_m_s).max() < 1e-6


def test_a_fixed_wing_flies_coordinated_through_the_wind():
    wind = np.array([3.0, -4.0, 0.0])
    motion = scenarios.fixed_wing(wind_ned_m_s=wind).at(T)
    assert np.abs(velocity_frd(motion, wind) - (20, 0, 0)).max() < 0.2
    assert np.abs(motion.force_frd_m_s2[:, 1]).max() < 0.01
    assert np.degrees(motion.rpy_rad[:, 0]).max() > 20


@pytest.mark.parametrize("name", MANOEUVRES)
def test_the_accelerations_of_the_thesis_belong_to_their_paths(name):
    manoeuvre, t = MANOEUVRES[name], T[:120]
    numerical = differentiate(manoeuvre.path, t)[2]
    assert evaluate(manoeuvre.acceleration, t) == pytest.approx(numerical, abs=1e-4)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean fixed-wing"):
        scenario("fixed_wing")
