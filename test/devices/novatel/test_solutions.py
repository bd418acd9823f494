import math

import numpy as np
import pytest
from devices.helpers import capture, position

from navigation_ekf.devices.novatel import codes, frames, logs, solutions
from navigation_ekf.devices.novatel.messages import Decoder, Log


def bodies(data):
    found = map(Decoder().decode, frames.framer().feed(data))
    return {(log.name, log.header.milliseconds): log.body for log in found if isinstance(log, Log)}


def test_ellipsoidal_height_meets_the_receivers_own_ecef(shared):
    found = bodies(capture(shared, "oem6_bestpos_bestxyz.gps")[0])
    epochs = [ms for name, ms in found if name == "BESTXYZ" and ("BESTPOS", ms) in found]
    assert len(epochs) > 300
    for ms in epochs:
        geodetic, cartesian = (
            solutions.measured_place(found[n, ms]) for n in ("BESTPOS", "BESTXYZ")
        )
        assert geodetic.ecef_m == pytest.approx(found["BESTXYZ", ms][2:5], abs=1e-3)
        assert cartesian.height_m == pytest.approx(geodetic.height_m, abs=1e-3)
        traces = [np.trace(place.covariance_enu_m2) for place in (geodetic, cartesian)]
        assert traces[0] == pytest.approx(traces[1], rel=1e-3)


def test_covariance_is_east_north_up():
    covariance = solutions.measured_place(position()).covariance_enu_m2
    assert covariance == pytest.approx(np.diag([0.02, 0.01, 0.03]) ** 2)


def test_track_is_clockwise_from_north():
    motion = solutions.motion(logs.Velocity(0, 50, 0.25, 0, 2.0, 120.0, 0.5))
    assert motion.velocity_enu_m_s == pytest.approx([math.sqrt(3), -1, 0.5])
    assert (motion.latency_s, motion.covariance_enu_m2_s2.any()) == (0.25, False)


def test_ecef_velocity_is_turned_into_east_north_up():
    on_equator_at_90_east = (0, 50, 0, 6378137, 0, 1, 1, 1)
    log = logs.Cartesian(*on_equator_at_90_east, 0, 50, 1, 2, 3, 0.1, 0.2, 0.3, "", 0, 0, 0, 9, 9)
    motion = solutions.motion(log)
    assert motion.velocity_enu_m_s == pytest.approx([-1, 3, 2])
    assert np.diag(motion.covariance_enu_m2_s2) == pytest.approx([0.01, 0.09, 0.04])


@pytest.mark.parametrize(
    "fields",
    [
        {"status": 1},
        {"type": 0},
        {"type": 1},
        {"datum": 63},
        {"lat_deg": math.nan},
        {"lon_deg": 400},
        {"height_msl_m": -6378053.7},
        {"sigma_up_m": math.inf},
    ],
    ids=str,
)
def test_what_is_no_measurement_gives_no_place(fields):
    assert solutions.measured_place(position(**fields)) is None


def test_heading_needs_carrier_phase():
    fixed = logs.Baseline(0, 50, -1, 90.0, 0, 0, 0.5, 1)
    assert solutions.heading(fixed) == pytest.approx((math.pi / 2, math.radians(0.5)))
    assert solutions.heading(fixed._replace(type=16)) is None
    assert solutions.heading(fixed._replace(status=1)) is None


def test_the_position_types_of_oem7_have_novatels_words_and_their_kind():
    enums = pytest.importorskip("novatel_edie.oem.enums")
    for number in (*range(68, 75), *range(77, 81)):
        assert codes.SOLUTION_TYPE.word(number) == enums.SolType(number).name
    kinds = [codes.quality(0, number).name for number in range(77, 81)]
    assert kinds == ["PPP", "PPP", "NO_FIX", "NO_FIX"]  # The last two are inertial.
    assert {codes.quality(0, number) for number in range(70, 73)} == {codes.Quality.SINGLE}
