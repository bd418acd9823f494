import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navigation_ekf.errors import InputError
from navigation_ekf.recordings.tables.columns import COLUMNS
from navigation_ekf.recordings.tables.lines import MAX_LINE_CHARACTERS
from navigation_ekf.recordings.tables.table import read_bare_table, read_table

CLEAN = "t,lat,lon,height,vn\n0.25,48.5,-11.125,1601.474,2e-06\n1.125,48.75,-11.5,1602.5,\n"
EXPECTED = [[0.25, 48.5, -11.125, 1601.474, 2e-6], [1.125, 48.75, -11.5, 1602.5, np.nan]]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_row(change, text=CLEAN, separator=","):
    return "".join(",".join(change(line.split(separator))) + "\n" for line in text.splitlines())


VARIANTS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Flug über Köln\n" + CLEAN.replace("lat", "lat [°]")).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",\n", ",nan\n").replace(",", "   "),
    "decimal commas": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": each_row(lambda row: [f'"{c}"' for c in row], EUROPEAN, ";"),
    "marks mixed": EUROPEAN.replace("48,", "48."),
    "two code pages' degrees": CLEAN.replace("lat", "lat [°]").encode("mac_roman"),
    "a title in Japanese": ("飛行記録\n" + CLEAN.replace("lat", "lat (°)")).encode("cp932"),
    "thousands": EUROPEAN.replace("1601", "1.601").replace("1602", "1\u202f602"),
    "typographic minus": CLEAN.replace(",-", ",\u2212"),
    "upper case": CLEAN.upper(),
    "other names": CLEAN.replace(HEADER, "Time (s),Latitude,Longitude,Altitude [m],vn\n"),
    "reordered": each_row(lambda row: row[::-1]),
    "more columns": each_row(lambda row: ['"a, b"', *row, "c"]),
    "text column": each_row(lambda row: ["note", *row]),
    "title": "Flight 7, height test,,\n\n# t is in seconds\n" + CLEAN,
    "header as comment": "# " + CLEAN,
    "other units": CLEAN.replace("t,", "t [ms],", 1).replace("0.25", "250").replace("\n1.", "\n1"),
    "row of units": HEADER + "s,deg,deg,m,m/s\n" + "".join(ROWS),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n \n"),
    "files joined": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1],
    "separator at the end": CLEAN.replace("\n", ",\n"),
    "no last line end": CLEAN[:-1],
    "not available": CLEAN.replace(",\n", ",#N/A\n"),
    "zeros after a power loss": CLEAN + "\0" * 1_000_000,
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "gnss.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        rows = read_table(path, COLUMNS["gnss.csv"], warnings := [])
        return rows[:, [0, 1, 2, 3, 7]], warnings

    return read


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it_gives_the_same_numbers(read, name):
    rows, warnings = read(VARIANTS[name])
    np.testing.assert_array_equal(rows, EXPECTED)
    assert warnings == []


@pytest.mark.parametrize(
    "end", ["2", "2.0,48.", "2.0,48,11,16", "2.0,48\n", "2,48,11,9,1e-", "2,48,11,9,-9.", "2,4\0\0"]
)
def test_a_last_row_that_is_cut_short_is_left_out_with_a_warning(read, end):
    rows, warnings = read(CLEAN + end)
    np.testing.assert_array_equal(rows, EXPECTED)
    assert re.search("line 4: (the last row is cut short|2 cells, where 5).*left out", warnings[0])


@pytest.mark.parametrize(
    ("row", "fault", "kept"),
    [
        (
            "0.5,48.7x,-11,9,1",
            "line 3, column lat: '48.7x' is not a number",
            [0.5, np.nan, -11, 9, 1],
        ),
        ("0.5,48,-11,9,#VALUE!", "line 3, column vn: '#VALUE!'", [0.5, 48, -11, 9, np.nan]),
        ("0.5,48,-11,16", "line 3: 4 cells, where 5 belong; left out", None),
        ("0.5,48,-10.75,48,-11,9,1", "line 3: 7 cells, where 5 belong; left out", None),
    ],
)
def test_one_bad_cell_or_torn_row_is_named_and_costs_only_itself(read, row, fault, kept):
    rows, (warning,) = read(f"{HEADER}{ROWS[0]}{row}\n{ROWS[1]}")
    np.testing.assert_array_equal(rows, [EXPECTED[0], *[kept] * bool(kept), EXPECTED[1]])
    assert fault in warning


REFUSED = {
    "the file is empty": "",
    "no column t; gnss.csv has no header": "".join(ROWS),
    "line 1: no column lon; gnss.csv has t, lat, x": CLEAN.replace("lon", "x"),
    "line 1: 2 columns could be lat": CLEAN.replace("vn", "LAT"),
    "'height (yd)' is in 'yd', which is none of m, ": CLEAN.replace("height", "height (yd)"),
    "'height' is in 'yd'": HEADER + "s,deg,deg,yd,m/s\n" + "".join(ROWS),
    "line 2, column lat: 'N48.5' is not a number; 2 rows": CLEAN.replace("48", "N48"),
    "line 2: 9 cells, where 5 belong; with decimal commas": CLEAN.replace(".", ","),
    "line 2, column height: '1.601' is ambiguous": EUROPEAN.replace("1601,474", "1.601"),
    "a spreadsheet or an archive": "PK\x03\x04...",
    "line 4: longer than the limit": CLEAN + "1" * (MAX_LINE_CHARACTERS + 1),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_with_file_place_and_cause(read, cause):
    with pytest.raises(InputError, match=rf"gnss\.csv.*{re.escape(cause)}"):
        read(REFUSED[cause])


def test_rows_and_line_numbers_hold_across_blocks(read):
    lines = [f"{step},48.5,11.5,{step % 7}.5,1" for step in range(40_000)]
    lines[20_000:20_000] = ["", "# a pause"]
    rows, _ = read(HEADER + "\n".join(lines))
    assert rows[:, 0].tolist() == list(range(40_000))
    lines[39_000] = "x,1,1,1,1"
    assert "line 39002, column t" in read(HEADER + "\n".join(lines))[1][0]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(*[st.floats()] * 3), min_size=1), st.sampled_from(",;\t "), st.booleans())
def test_each_float_is_read_back_exactly(tmp_path_factory, rows, separator, quoted):
    path = tmp_path_factory.getbasetemp() / "wheel.csv"
    cell = '"{}"' if quoted else "{}"
    lines = [("t", "speed", "sigma"), *rows]
    path.write_text("".join(separator.join(map(cell.format, line)) + "\n" for line in lines))
    np.testing.assert_array_equal(read_table(path, COLUMNS["wheel.csv"][:3], []), rows)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,3e2\n4,5,6\n",
        "Mag X, Mag Y, Mag Z\n1.5, -2, 3e2\n4, 5, 6",
        "  1.5   -2  300\n  4  5  6\n",
        "run 1 of 3\nx\ty\tz\n1,5\t-2\t300\n4\t5\t6\n",
        "1,5;-2;300;\n4;5;6;\n",
    ],
)
def test_three_bare_columns(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert read_bare_table(tmp_path / "a.txt", 3, []).tolist() == [[1.5, -2, 300], [4, 5, 6]]


def test_four_columns_are_not_taken_for_three(tmp_path):
    (tmp_path / "a.txt").write_text("1,2,3,4\n5,6,7,8\n")
    with pytest.raises(InputError, match="no rows of 3 numbers"):
        read_bare_table(tmp_path / "a.txt", 3, [])
