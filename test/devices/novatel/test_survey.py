import json

import numpy as np
import pymap3d
import pytest

from navigation_ekf.devices.novatel import survey
from navigation_ekf.devices.novatel.solutions import Place
from navigation_ekf.errors import InputError

VERSION_1 = {
    "version": 1,
    "latitude_deg": 40.5,
    "longitude_deg": -105.25,
    "ellipsoidal_height_m": 1600.0,
    "sigma_east_north_up_m": [1.0, 2.0, 3.0],
}


def place(east_m, north_m, up_m, sigma_m=1.0):
    return Place(*pymap3d.enu2geodetic(east_m, north_m, up_m, -17, 180, 30), np.eye(3) * sigma_m**2)


def test_the_mean_holds_on_the_date_line_and_claims_no_more_than_one_fix():
    mean = survey.Survey()
    for time_s, east_m in zip((0, 1, 2, 50), (-4, 4, -4, 4), strict=True):
        mean.add(time_s, place(east_m, 0, 0))
    assert mean.result().ecef_m == pytest.approx(place(0, 0, 0).ecef_m, abs=1e-3)
    assert np.diag(mean.result().covariance_enu_m2) == pytest.approx([16, 1, 1], rel=1e-3)
    assert mean.duration_s == 2


@pytest.mark.parametrize(
    ("step_m", "strays"), [((2, 2, 2), False), ((6, 8, 0), True), ((0, 0, -5), True)]
)
def test_only_fixes_that_leave_the_mean_by_more_than_their_errors_stray(step_m, strays):
    mean = survey.Survey()
    for time_s in range(100):
        mean.add(time_s, place(*np.multiply(step_m, time_s >= 90)))
    assert mean.strays() == strays


def test_a_saved_position_comes_back_exactly(tmp_path):
    mean, path = survey.Survey(), tmp_path / "new" / "base.json"
    mean.add(0, place(1, 2, 3))
    assert survey.load_position(path) is None
    survey.save_position(path, mean)
    assert survey.load_position(path)[:3] == mean.result()[:3]
    assert list(path.parent.iterdir()) == [path]


def test_version_1_stays_readable_with_keys_added(tmp_path):
    (tmp_path / "base.json").write_text(json.dumps(VERSION_1 | {"note": "roof"}))
    loaded = survey.load_position(tmp_path / "base.json")
    assert (*loaded[:3], *np.diag(loaded.covariance_enu_m2)) == (40.5, -105.25, 1600, 1, 4, 9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(VERSION_1 | {"version": 2}), "version 2; this release reads 1"),
        (json.dumps(VERSION_1 | {"latitude_deg": float("nan")}), "out of range"),
        (json.dumps({"version": 1}), "'latitude_deg' is missing"),
        (json.dumps(VERSION_1)[:40], "line 1"),
        ("[]", "JSON object"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "base.json").write_text(text)
    with pytest.raises(InputError, match=rf"base.json: .*{cause}.*delete it"):
        survey.load_position(tmp_path / "base.json")


def test_the_default_file_is_in_the_ros_home(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    assert survey.position_path("") == tmp_path / "navigation_ekf" / "base_position.json"
