import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from navigation_ekf.core.geometry import earth
from navigation_ekf.core.structs import new

SITES_DEG = [(0, 0, 0), (53.5, -113.5, 670), (-34, 151, 9000), (10, 179.9999, 0), (85, 40, -50)]
each_site = pytest.mark.parametrize(
    "site", [(*np.radians([lat, lon]), height) for lat, lon, height in SITES_DEG]
)


def anchor_at(site):
    anchor = new(earth.Anchor)
    earth.place_anchor(anchor, site)
    return anchor


def at_the_edge(site):
    """The anchor, and a point as far from it as a vehicle gets: as an offset and as a place."""
    anchor = anchor_at(site)
    offset = anchor.reach_m * np.array([0.6, 0.64, -0.48])
    return anchor, offset, pymap3d.ned2geodetic(*offset, *site, deg=False)


def c_ned_ecef(place):
    return np.array(pymap3d.ecef2nedv(*np.eye(3), *place[:2], deg=False))


@each_site
def test_positions_agree_with_pymap3d_to_half_a_millimetre(site):
    anchor, offset, place = at_the_edge(site)
    assert earth.to_ned(anchor, place) == pytest.approx(offset, abs=5e-4)
    ours = earth.to_geodetic(anchor, offset)
    assert abs(ours[1]) <= np.pi
    assert pymap3d.geodetic2ned(*ours, *place, deg=False) == pytest.approx((0, 0, 0), abs=5e-4)


@each_site
def test_the_frame_turns_as_the_local_axes_do(site):
    anchor, offset, place = at_the_edge(site)
    turn = Rotation.from_matrix(c_ned_ecef(site) @ c_ned_ecef(place).T).as_rotvec()
    assert earth.frame_turn_ned(anchor, offset) == pytest.approx(turn, abs=1e-10)


@each_site
def test_gravity_points_along_the_vehicles_own_vertical(site):
    anchor, offset, place = at_the_edge(site)
    expected = c_ned_ecef(site) @ c_ned_ecef(place)[2] * anchor_at(place).gravity_m_s2
    assert earth.gravity_ned(anchor, offset) == pytest.approx(expected, abs=1e-6)


@each_site
def test_the_earth_turns_about_its_axis_once_in_a_sidereal_day(site):
    expected = c_ned_ecef(site) @ (0, 0, 2 * np.pi / 86164.1)
    assert anchor_at(site).earth_rate_ned_rad_s == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("lat_deg", "wgs84_m_s2"), [(0, 9.7803253359), (90, 9.8321849378)])
def test_normal_gravity_at_the_equator_and_the_pole(lat_deg, wgs84_m_s2):
    gravity_m_s2 = anchor_at((np.radians(lat_deg), 0, 0)).gravity_m_s2
    assert gravity_m_s2 == pytest.approx(wgs84_m_s2, abs=1e-8)


def test_gravity_falls_by_the_free_air_gradient():
    low, high = (anchor_at((np.pi / 4, 0, height)).gravity_m_s2 for height in (0, 1000))
    assert low - high == pytest.approx(3.086e-3, rel=1e-3)


def test_the_pole_gives_finite_numbers():
    anchor = anchor_at((np.pi / 2, 0, 0))
    assert np.isfinite(
        [earth.to_geodetic(anchor, (1, 1, 1)), earth.to_ned(anchor, (1, 1, 1))]
    ).all()
