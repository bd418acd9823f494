import datetime

import numpy as np
import pytest

from navigation_ekf.core.settings.parameters import Parameter, Values
from navigation_ekf.errors import SettingsError


def checked(form, value):
    return Parameter("name", form, None, "m", "", -10, 10, ("left", "right")).checked(value)


class Example(Values):
    declared = (
        Parameter("wheel.radius", "number", 1, "m", ""),
        Parameter("wheel.count", "integer", 4, "", ""),
        Parameter("origin", "vector", None, "m", ""),
    )


@pytest.mark.parametrize(
    ("form", "given", "expected"),
    [
        ("number", 1, 1.0),
        ("number", "1e-3", 0.001),
        ("number", np.float32(0.5), 0.5),
        ("number", -10, -10.0),
        ("integer", 3.0, 3),
        ("flag", False, False),
        ("text", "left", "left"),
        ("names", "right, left,right", ("right", "left")),
        ("names", [], ()),
        ("axes", 2, (2.0, 2.0, 2.0)),
        ("axes", [2], (2.0, 2.0, 2.0)),
        ("axes", [1, 2.0, "3"], (1.0, 2.0, 3.0)),
        ("vector", np.arange(3), (0.0, 1.0, 2.0)),
        ("matrix", np.arange(9).reshape(3, 3), tuple(map(float, range(9)))),
        ("date", 2026, "2026-07-01"),
        ("date", "2026-05", "2026-05-15"),
        ("date", datetime.datetime(2026, 5, 17, 12, 30), "2026-05-17"),
    ],
)
def test_each_way_to_write_a_value_gives_the_one_type(form, given, expected):
    assert repr(checked(form, given)) == repr(expected)


@pytest.mark.parametrize(
    ("form", "given", "expected"),
    [
        ("number", 10.001, "-10 to 10 m, not 10.001"),
        ("number", True, "a number"),
        ("number", "fast", "a number"),
        ("number", 10**400, "a number"),
        ("number", float("nan"), "a finite number"),
        ("integer", 2.5, "a whole number"),
        ("flag", 1, "true or false"),
        ("text", "rihgt", "one of left, right, not 'rihgt'; did you mean right"),
        ("names", 3, "a list of names"),
        ("axes", [1, 2], "one number or three"),
        ("axes", [1, 2, -11], "-10 to 10 m"),
        ("vector", 1, "three numbers"),
        ("matrix", [1, 2, 3], "nine numbers"),
        ("date", "2026-02-30", "a date such as"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_value_is_refused_with_what_was_expected(form, given, expected):
    with pytest.raises(SettingsError, match=f"^name: expected {expected}"):
        checked(form, given)


def test_nested_and_dotted_names_are_the_same_and_none_is_the_default():
    expected = {"wheel.radius": 2.0, "wheel.count": 4, "origin": None}
    assert dict(Example({"wheel": {"radius": 2, "count": None}})) == expected
    assert dict(Example({"wheel.radius": 2})) == expected


def test_only_what_was_given_wins_in_an_update_and_the_original_stays():
    first = Example({"wheel.radius": 2, "wheel.count": 6})
    second = first.updated(Example({"wheel.count": 3}))
    assert second.given == {"wheel.radius": 2.0, "wheel.count": 3}
    assert first["wheel.count"] == 6
