import datetime

import numpy as np
import pytest
from pynmeagps import NMEAReader

from navigation_ekf.devices.novatel.codes import Quality
from navigation_ekf.devices.novatel.gga import gga_sentence
from navigation_ekf.devices.novatel.gps_time import GpsTime
from navigation_ekf.devices.novatel.rover import Fix
from navigation_ekf.devices.novatel.solutions import Place


@pytest.mark.parametrize(
    "place", [(47.123456789, 8.5, 450.0), (-33.99999999999, -179.25, -31.5), (-0.5, -0.01, 18000.0)]
)
def test_another_library_reads_the_sentence(place):
    an_hour_into_the_week = GpsTime(2369, 3600.25)
    fix = Fix(
        0.0,
        Place(*place, np.eye(3)),
        Quality.RTK_FLOAT,
        "",
        "",
        14,
        9,
        1.0,
        "",
        an_hour_into_the_week,
    )
    sentence = gga_sentence(fix)
    read = NMEAReader.parse(sentence)
    assert (read.lat, read.lon) == pytest.approx(place[:2], abs=1e-7)
    assert (read.alt + read.sep, read.quality, read.numSV) == (place[2], 5, 9)
    assert read.time == datetime.time(0, 59, 42, 250_000)
    assert len(sentence) <= 82
    assert sentence.endswith("\r\n")
    assert "60.0" not in sentence
