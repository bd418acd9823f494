import csv

import pytest
from matplotlib.image import imread

from navigation_ekf.analysis.studies import STUDIES
from navigation_ekf.cli.arguments import STUDY_NAMES
from navigation_ekf.cli.main import main


def study(out, name, *words):
    """The rows of the table, once the plots have proved to be pictures."""
    assert main(["study", name, *map(str, words), "--out", str(out)]) == 0
    assert (out / f"{name}.png").exists()
    assert all(imread(path)[..., :3].std() > 0.05 for path in out.glob("*.png"))
    with (out / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_planar(tmp_path, capsys):
    rows = study(tmp_path, "planar")
    assert column(rows, "nullity") == [2, 2, 1, 1, 0, 0]
    assert [error < 1 for error in column(rows, "heading_deg")] == [False] * 4 + [True] * 2
    assert "constant acceleration" in capsys.readouterr().out


def test_error_growth(tmp_path):
    rows = study(tmp_path, "error-growth")
    assert max(column(rows, "antenna_m")) < 1e-6
    drifting = next(row for row in rows if row["direction"] == "gyro bias down")
    # 0.002 rad/s for 120 s, on an arm of 0.7 m.
    assert float(drifting["last_heading_deg"]) == pytest.approx(13.75, abs=0.1)
    assert float(drifting["body_m"]) == pytest.approx(0.168, abs=0.001)


def test_hover(tmp_path):
    rows = study(tmp_path, "hover")
    assert [error < 1 for error in column(rows, "heading_deg")] == [False] * 2 + [True] * 4


def test_comparison_in_simulation(tmp_path):
    rows = study(tmp_path, "comparison")
    assert [error < 3 for error in column(rows, "heading_standing_deg")] == [False] + [True] * 3
    assert max(column(rows, "heading_moving_deg")) < 3
    assert all(0.03 < drift < 5 for drift in column(rows, "drift_m"))


def test_comparison_on_a_recording(shared, tmp_path):
    rows = study(tmp_path, "comparison", shared / "data/recordings/quad_hover")
    assert len(rows) == 4
    assert min(column(rows, "outages")) > 20
    assert rows[-1]["filter"] == "default"
    assert 1 < column(rows, "drift_m")[-1] < 6


def test_a_short_recording_without_a_magnetometer_still_compares_what_it_can(tmp_path, capsys):
    main(["simulate", "car", "--duration", "20", "--sensors", "none", "--out", str(tmp_path)])
    rows = study(tmp_path / "out", "comparison", tmp_path)
    assert [(row["filter"], row["drift_m"]) for row in rows] == [("GPS alone", ""), ("default", "")]
    assert "no magnetometer" in capsys.readouterr().err
    assert study(tmp_path / "out", "comparison", tmp_path) == rows


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("hover somewhere", "only comparison takes a recording"),
        ("hover --set vehicle=wheeled", "apply to a recording"),
        ("comparison nowhere", "nowhere"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, capsys, words, cause):
    assert main(["study", *words.split(), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["hover.csv", "hover.png", "hover-states.png"])
def test_a_users_file_is_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert main(["study", "hover", "--out", str(tmp_path)]) == 2
    assert (tmp_path / name).read_text() == "mine"


def test_the_help_names_every_study():
    assert list(STUDY_NAMES) == list(STUDIES)
