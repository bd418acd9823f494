import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navigation_ekf.recordings.outputs.rows import write_rows


def text_of(rows, decimals):
    file = io.BytesIO()
    write_rows(file, np.array(rows, dtype=float), decimals)
    return file.getvalue().decode()


def test_the_text_is_that_of_python():
    rows = np.random.default_rng(0).normal(size=(9000, 3)) * (1e9, 100, 1) + (0, 0, 10)
    assert text_of(rows, (4, 9, 1)) == "".join(f"{a:.4f},{b:.9f},{c:.1f}\n" for a, b, c in rows)


def test_carries_signs_and_what_is_no_number():
    row = [9.9996, -0.0004, -0.0006, np.nan, -np.inf, 2.0]
    assert text_of([row], (3, 3, 3, 3, 3, 0)) == "10.000,0.000,-0.001,,-inf,2\n"


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.floats(-1e308, 1e308), st.integers(0, 15))
def test_any_size_is_read_back_to_its_last_decimal(value, decimals):
    text = text_of([[value]], [decimals])
    assert float(text) == pytest.approx(value, abs=0.7 * 10.0**-decimals, rel=1e-13)
    assert len(text) <= 24 + decimals


def test_decimals_that_do_not_fit_the_rows_are_refused():
    with pytest.raises(ValueError, match="decimals"):
        text_of([[1, 2]], [3])
