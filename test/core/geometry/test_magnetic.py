import numpy as np
import pytest

from navigation_ekf.core.geometry.magnetic import date_warning, earth_field_ned_t, newest_model_date
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.sim import simulate


def field_nt(lat_deg, lon_deg, height_m, date):
    return np.array(earth_field_ned_t(*np.radians([lat_deg, lon_deg]), height_m, date)) * 1e9


@pytest.mark.parametrize(
    ("date", "place", "published_nt"),
    [
        ("2025-01-01", (80, 0, 0), (6521.6, 145.9, 54791.5)),
        ("2025-01-01", (0, 120, 0), (39677.8, -109.6, -10580.2)),
        ("2025-01-01", (-80, 240, 1e5), (5907.6, 14780.3, -49540.7)),
        ("2027-07-02", (80, 0, 1e5), (6196.7, 233.8, 52670.5)),
        ("2027-07-02", (-80, -120, 0), (6200.7, 15730.3, -51783.7)),
    ],
)
def test_noaas_test_values_of_wmm2025(date, place, published_nt):
    assert field_nt(*place, date) == pytest.approx(published_nt, abs=0.3)


@pytest.mark.parametrize(("place", "published_deg"), [((80, 0, 0), -1.28), ((-80, 240, 0), 69.36)])
def test_noaas_declinations_of_wmm2020(place, published_deg):
    north, east, _ = field_nt(*place, "2020-01-01")
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(published_deg, abs=0.006)


def test_the_field_of_the_thesis_in_2008():
    assert field_nt(53.53, -113.53, 670, "2008-02-15") == pytest.approx(
        (13885, 4076, 56231), abs=200
    )


@pytest.mark.parametrize("year", [2010, 2015, 2020, 2025])
def test_one_model_takes_over_from_another_without_a_leap(year):
    before, after = (field_nt(48, 11, 500, day) for day in (f"{year - 1}-12-31", f"{year}-01-01"))
    assert after == pytest.approx(before, abs=200)


@pytest.mark.parametrize("lat_deg", [90, -90])
def test_the_poles_have_a_field(lat_deg):
    assert 5e4 < np.linalg.norm(field_nt(lat_deg, 0, 0, "2025-06-01")) < 6e4


@pytest.mark.parametrize("date", ["1975-01-01", "2012-03-04", "2029-12-31", newest_model_date()])
def test_a_date_within_range_gives_no_warning(date):
    assert date_warning(date) == ""


@pytest.mark.parametrize("date", ["2099-01-01", "9999-12-31", "1800-01-01"])
def test_a_date_beyond_the_range_gives_a_warning_and_a_plausible_field(date):
    assert f"{date} is outside" in date_warning(date)
    assert field_nt(48, 11, 500, date) == pytest.approx(
        field_nt(48, 11, 500, "2020-01-01"), abs=3e3
    )


def test_the_filter_warns_of_such_a_date_once_and_goes_on(caplog):
    run = simulate("rest", 10)
    solution = Navigator(run.settings.updated({"date": "2099-01-01"})).run(run.samples)
    assert sum("2099-01-01 is outside" in message for message in caplog.messages) == 1
    assert run.errors(solution.estimates).distance_m[-1] < 0.1
