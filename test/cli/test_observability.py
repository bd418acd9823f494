import json

import pytest

from navigation_ekf.analysis.observability.exact import TRAJECTORIES
from navigation_ekf.cli.arguments import TRAJECTORY_NAMES
from navigation_ekf.cli.main import main
from navigation_ekf.resources import config_file


def report(capsys, *words):
    capsys.readouterr()
    assert main(["observability", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("words", "nullity"),
    [
        ("", 4),
        ("--model planar --trajectory accelerating", 1),
        ("--trajectory thesis-5", 2),
        ("--trajectory thesis-5 --lever-arm -0.7 0 0", 1),
        ("--trajectory thesis-5 --set lever_arm=[-0.7,0,0]", 1),
        ("--aids position,mag,gravity --gravity-without-bias", 0),
    ],
)
def test_the_options_reach_the_rank_test(capsys, words, nullity):
    result = report(capsys, *words.split())
    assert result["nullity"] == len(result["unobservable"]) == len(result["null_space"]) == nullity
    assert len(result["observable"]) == len(result["states"]) - nullity


def test_a_preset_gives_the_aids(capsys):
    result = report(capsys, "--config", config_file("thesis_full.yaml"))
    assert (result["aids"], result["nullity"]) == (["position", "gravity", "mag"], 1)


def test_the_text_names_the_directions(capsys):
    assert main(["observability", "--lever-arm", "-0.7", "0", "0"]) == 0
    text = capsys.readouterr().out
    assert "Nullity 4. The heading is not observable." in text
    assert "  heading, together with position east\n" in text


def test_a_recording_is_judged_with_its_own_sensors_unless_told_otherwise(tmp_path, capsys):
    main(["simulate", "rest", "--duration", "60", "--out", str(tmp_path)])
    own, fixes_alone = report(capsys, tmp_path), report(capsys, tmp_path, "--aids", "position")
    assert (own["aids"], own["nullity"]) == (["position", "velocity", "mag"], 1)
    assert [stretch["nullity"] for stretch in fixes_alone["stretches"]] == [4, 4]
    assert main(["observability", str(tmp_path)]) == 0
    assert "best stretch" in capsys.readouterr().out


def test_a_real_aeroplane_shows_its_heading_in_flight_and_not_on_the_ground(shared, capsys):
    result = report(capsys, shared / "data/recordings/plane_thor")
    stretches = result["stretches"]
    assert not stretches[0]["heading_observable"]
    flying = [part["heading_observable"] for part in stretches if 240 < part["start"] < 500]
    # Its square is so small that a stretch can come close to a circle, which hides the heading.
    assert sum(flying) >= 0.75 * len(flying) > 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--trajectory circle", "unknown trajectory"),
        ("--aids gps", "expected one of position"),
        ("somewhere --trajectory hover", "not both"),
    ],
)
def test_bad_input_is_refused(capsys, words, cause):
    assert main(["observability", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_the_help_names_every_trajectory():
    numbered = ", ".join(f"thesis-{number}" for number in range(1, 9))
    listed = TRAJECTORY_NAMES.replace("thesis-1 to thesis-8", numbered)
    assert listed.split(", ") == list(TRAJECTORIES)
