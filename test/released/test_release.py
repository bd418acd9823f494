"""What was written against version 0.1.0 keeps working, and what it stored still opens.

That version wrote the other files in this folder, from simulated data. They are never regenerated.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from released import surface

from navigation_ekf.cli.main import main
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Kind
from navigation_ekf.devices.novatel.survey import load_position
from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.parameters.reading import read_parameter_file, read_settings
from navigation_ekf.recordings import read_recording

HERE = Path(__file__).parent
TOPICS = "imu_topic fix_topic velocity_topic mag_topic heading_topic wheel_topic"
LAUNCH_ARGUMENTS = {
    "vehicle": "imu_port imu_baud imu_protocol rover_port rover_baud corrections_port",
    "base": "port baud corrections_port",
    "ekf": f"use_sim_time {TOPICS}",
    "bag": f"bag rate {TOPICS}",
    "simulation": "scenario imu_protocol corrections ports",
}


def released(part):
    lines = (HERE / "interface.txt").read_text(encoding="utf-8").splitlines()
    lines = {line for line in lines if line.startswith(f"{part} ")}
    assert lines
    return lines


@pytest.mark.parametrize("part", ["api", "results", "command", "parameter", "message"])
def test_each_released_name_is_there(part):
    assert released(part) - set(getattr(surface, part)()) == set()


def test_the_nodes_keep_their_topics_and_services(tmp_path):
    pytest.importorskip("rclpy")
    from navigation_ekf.nodes.demo.graph import private_graph

    with private_graph() as graph:
        found = surface.topic(graph, tmp_path)
        try:
            graph.wait_for(lambda: released("topic") <= found(), "the released topics", 300)
        finally:
            print("missing:", *released("topic") - found(), sep="\n")


@pytest.mark.parametrize("name", LAUNCH_ARGUMENTS)
def test_the_launch_files_keep_their_arguments(name):
    """Read from the source, since `launch` comes only with ROS itself."""
    text = (surface.CHECKOUT / f"launch/{name}.launch.py").read_text()
    shared = (surface.CHECKOUT / "navigation_ekf/nodes/launching.py").read_text()
    declared = set(re.findall(r'(?:argument|flag)\(\s*"(\w+)"', text + shared))
    if "topic_arguments()" in text:
        declared |= {f"{sensor}_topic" for sensor in SENSORS}
    assert {"config", "namespace", "rviz", *LAUNCH_ARGUMENTS[name].split()} <= declared


@pytest.mark.parametrize(
    ("node", "file"),
    [
        *((node, NODES[node].config_name) for node in ("ekf", "imu", "rover", "base")),
        ("ekf", "static.yaml"),
        ("ekf", "mag.yaml"),
    ],
)
def test_parameter_and_calibration_files_open_whole(node, file):
    written = {a.name: a.value for a in read_parameter_file(HERE / file)}
    settings = read_settings([HERE / file]) if node == "ekf" else NODES[node].settings()(written)
    assert written and settings.given.keys() == written.keys()
    for name, value in written.items():
        assert np.all(np.ravel(settings[name]) == np.ravel(value))


def test_the_base_position_opens():
    place = load_position(HERE / "base_position.json")
    assert (place.lat_deg, place.lon_deg, place.height_m) == pytest.approx((40.5, -105.25, 1600))
    assert np.diag(place.covariance_enu_m2) == pytest.approx([1, 4, 9])


def test_a_recording_opens_whole():
    recording = read_recording(HERE / "drive")
    for file, kind, columns, in_degrees in (
        ("imu", Kind.IMU, range(7), []),
        ("gnss", Kind.POSITION, range(7), [1, 2]),
        ("gnss", Kind.VELOCITY, [0, 7, 8, 9, 10, 10, 10], []),
        ("mag", Kind.MAG, range(4), []),
        ("wheel", Kind.WHEEL, range(3), []),
        ("heading", Kind.HEADING, range(3), [1, 2]),
    ):
        rows = np.genfromtxt(HERE / f"drive/{file}.csv", delimiter=",", skip_header=1)[:, columns]
        rows[:, in_degrees] = np.radians(rows[:, in_degrees])
        np.testing.assert_array_equal(recording.samples.of(kind), rows)
    assert recording.settings["lever_arm"] == (0.5, 0.25, 1)
    assert recording.settings["gnss.velocity_delay"] == 0.05
    assert recording.warnings == ()


def test_the_outputs_keep_their_columns_and_keys(tmp_path):
    assert main(["replay", str(HERE / "drive"), "--out", str(tmp_path), "--no-report"]) == 0
    then, now = ((folder / "solution.csv").read_text().split() for folder in (HERE, tmp_path))
    assert f"{now[0]},".startswith(f"{then[0]},")
    t_lat_lon = [[float(cell) for cell in rows[-1].split(",")[:3]] for rows in (then, now)]
    assert t_lat_lon[1] == pytest.approx(t_lat_lon[0], abs=1e-5)
    then, now = (json.loads((folder / "summary.json").read_text()) for folder in (HERE, tmp_path))
    # What has been learned, and why samples were dropped, depends on the run.
    del then["learned"], then["dropped_by_reason"]
    assert {"learned", "dropped_by_reason"} <= now.keys()
    assert now["format"] == then["format"]
    assert set(keys(then)) - set(keys(now)) == set()


def keys(content, above=()):
    for key, value in content.items():
        yield (*above, key, type(value))
        if isinstance(value, dict):
            yield from keys(value, (*above, key))
