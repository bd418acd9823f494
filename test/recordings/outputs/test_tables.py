import io

import numpy as np

from navigation_ekf.recordings.outputs.tables import write_rows


def text_of(rows, decimals):
    file = io.BytesIO()
    write_rows(file, np.array(rows, dtype=float), decimals)
    return file.getvalue().decode()


def test_the_numbers_are_those_of_pythons_rounding():
    rows = np.random.default_rng(0).normal(size=(9000, 3)) * (1e6, 100, 1e-6) + (1.7e9, 0, 0)
    read = np.loadtxt(text_of(rows, (2, 9, 7)).splitlines(), delimiter=",")
    assert read.tolist() == [[round(a, 2), round(b, 9), round(c, 7)] for a, b, c in rows.tolist()]


def test_signs_whole_numbers_and_what_is_no_number():
    rows = [[np.nan, 9.9996, -0.0004, -0.0006, 20], [1, np.inf, 1, 1, np.nan], [1, 1, 1, 1, 3]]
    lines = text_of(rows, (3, 3, 3, 3, 0)).split("\n")
    assert lines == [",10.0,0.0,-0.001,20", "1.0,,1.0,1.0,", "1.0,1.0,1.0,1.0,3", ""]
