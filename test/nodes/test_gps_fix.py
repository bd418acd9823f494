import numpy as np
import pytest

from navigation_ekf.conversions import gps_msgs
from navigation_ekf.conversions.conventions import conversion
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings

TRACKS = {
    "degrees from north": lambda v: np.degrees(np.angle(v)) % 360,
    "degrees from east": lambda v: np.degrees(np.arctan2(v.real, v.imag)),
    "radians from east": lambda v: np.arctan2(v.real, v.imag),
}


@pytest.mark.parametrize("track", TRACKS)
@pytest.mark.parametrize(("speed_m_s", "noise_m", "used_by_s"), [(10, 0.02, 3), (1, 0.5, 25)])
@pytest.mark.parametrize("start_rad", [0, 0.7, 2, 4])
def test_a_track_is_read_as_the_positions_show(
    neighbours, track, speed_m_s, noise_m, used_by_s, start_rad
):
    """In a turn, with north + i east. At 0.79 rad the first two readings agree."""
    t, noise = np.arange(0, 40, 0.2), np.random.default_rng(0).normal(0, noise_m, (200, 2))
    velocity = speed_m_s * np.exp(1j * (start_rad + 0.05 * t))
    place_deg = (velocity / 0.05j + noise @ (1, 1j)) / 111_200
    convert = conversion(SENSORS["velocity"], gps_msgs.TYPES[0], Settings())
    from gps_msgs.msg import GPSFix

    fix, found = GPSFix(), []
    for v, at in zip(velocity, place_deg, strict=True):
        fix.latitude, fix.longitude = at.real, at.imag
        fix.speed, fix.track = abs(v), TRACKS[track](v)
        fix.position_covariance = np.diag([noise_m**2] * 3).ravel()
        found.append(complex(*convert(fix).velocity_ned_m_s[:2]))
    error = abs(np.array(found) - velocity) / speed_m_s
    assert np.nanmax(error) < 0.05
    assert error[t > used_by_s].max() < 1e-9
