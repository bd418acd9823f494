import numpy as np
import pymap3d
import pytest

from navigation_ekf.conversions.fixes import offsets_m, track_m


@pytest.mark.parametrize("lat_deg", [0, 45, -80])
def test_metres_are_those_of_the_ellipsoid_to_a_small_share_also_across_the_date_line(lat_deg):
    north_m, east_m = np.outer([30, 40], np.arange(20.0))
    lat, lon, _ = pymap3d.ned2geodetic(north_m, east_m, 0, lat_deg, 179.998, 0)
    assert lon[0] > 0 > lon[-1]
    fixes = np.column_stack([np.arange(20), *np.radians([lat, lon])])
    for metres in offsets_m(fixes, fixes[0]), track_m(fixes):
        assert metres == pytest.approx(north_m + 1j * east_m, rel=0.006, abs=1e-6)
