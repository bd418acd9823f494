import numpy as np
import pymap3d
import pytest

from navigation_ekf.core.geometry.map_frame import MapFrame


@pytest.mark.parametrize("origin_deg", [(53.5, -113.5), (-0.1, 179.9), (-89.5, 10)])
def test_a_position_is_the_same_from_any_anchor(origin_deg):
    origin, offset_m = (*np.radians(origin_deg), 700.0), np.array([30.0, -40.0, 5.0])
    frame = MapFrame(origin)
    for travel_m in [(0, 0, 0), (8e4, 6e4, 900), (8e4, 6e4, 900), (-50, 20, 0)]:
        anchor = pymap3d.ned2geodetic(*travel_m, *origin, deg=False)
        place = pymap3d.ned2geodetic(*offset_m, *anchor, deg=False)
        expected = pymap3d.geodetic2ned(*place, *origin, deg=False)
        assert frame.position_ned_m(anchor, offset_m) == pytest.approx(expected, abs=1e-5)


def test_the_earth_falls_away_from_the_plane():
    along_equator_rad, radius_m = 0.01, 6378137.0
    expected = 0, radius_m * np.sin(along_equator_rad), radius_m * (1 - np.cos(along_equator_rad))
    position = MapFrame((0, 0, 0)).position_ned_m((0, along_equator_rad, 0), np.zeros(3))
    assert position == pytest.approx(expected, abs=1e-6)
