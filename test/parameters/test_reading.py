import json
import os
import subprocess
import sys

import pytest

from navigation_ekf.errors import SettingsError
from navigation_ekf.parameters.reading import in_force, read_parameter_file, read_settings


def section(name, **values):
    lines = "".join(f"    {key}: {value}\n" for key, value in values.items())
    return f"{name}:\n  ros__parameters:\n{lines}"


@pytest.fixture
def files(tmp_path):
    def files(*texts):
        paths = [tmp_path / f"{number}.yaml" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return paths

    return files


ASK_ROS = """
import json, sys, rclpy
rclpy.init(args=["--ros-args", *(w for f in sys.argv[1:] for w in ("--params-file", f))])
options = dict(automatically_declare_parameters_from_overrides=True)
for namespace in ("/", "/robot", "/a/b"):
    node = rclpy.create_node("ekf_node", namespace=namespace, **options)
    values = {name: p.value for name, p in node.get_parameters_by_prefix("").items()}
    print(json.dumps([node.get_fully_qualified_name(), values]))
"""


def test_files_mean_what_they_mean_to_ros(files):
    pytest.importorskip("rclpy")
    scalars = {"e": "1e-3", "o": "010", "d": "2014-12-01", "s": "1:30", "yes": "y", "q": '"1"'}
    paths = files(
        section("ekf_node", a="own", group="{inner: [1.5, 2.0]}", **scalars)
        + section("/**", a="all", b="all", c="all")
        + section("/**/ekf_node", b="any namespace")
        + section("/*", f="top level")
        + section("/ekf_node", c="slash", g="slash")
        + "robot:\n  ekf_node:\n    ros__parameters: {h: nested}\n"
        + section("/robot/*", i="in robot")
        + section("/*/*/ekf_node", j="two deep")
        + section("imu_node", k="driver")
        + section("/**", c="again"),
        section("/**", g="second file", h="second file"),
    )
    local = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOCALHOST_ONLY": "1",
        "ROS_DOMAIN_ID": "77",
    }
    command = [sys.executable, "-c", ASK_ROS, *paths]
    answer = subprocess.run(
        command, env=os.environ | local, capture_output=True, check=True, timeout=120
    )
    assignments = [assignment for path in paths for assignment in read_parameter_file(path)]
    nodes = dict(map(json.loads, answer.stdout.splitlines()))
    assert len(nodes) == 3
    for node, theirs in nodes.items():
        for name in ("use_sim_time", "start_type_description_service"):
            theirs.pop(name, None)
        assert {a.name: a.value for a in in_force(assignments, node)} == theirs


def test_the_later_file_wins_and_set_wins_over_both(files):
    first = section("/**", vehicle="wheeled", lever_arm=[1, 0, 0.5], imu="{scale_sigma: 0}")
    paths = files(first, section("/**", vehicle="multirotor", adaptive="true", lever_arm=""))
    assert read_settings(paths, ["adaptive=false"]).given == {
        "vehicle": "multirotor",
        "lever_arm": (1, 0, 0.5),
        "imu.scale_sigma": 0,
        "adaptive": False,
    }


def test_a_later_value_that_loses_by_the_rules_of_ros_is_told_of(files, caplog):
    first = section("/**", adaptive="true") + section("ekf_node", vehicle="wheeled")
    assert read_settings(files(first, section("/**", vehicle="any")))["vehicle"] == "wheeled"
    assert "1.yaml, line 3: vehicle yields to" in caplog.text


@pytest.mark.parametrize(
    "name",
    ["/**", "/*", "ekf_node", "/ekf_node", "/**/ekf_node", "/r/ekf_node", "/*/ekf_node", "/r/**"],
)
def test_the_only_filter_of_a_file_is_found_in_any_namespace(files, name):
    text = section("/**", adaptive="false") + section(name, vehicle="wheeled")
    settings = read_settings(files(text + section("/r/imu_node", port="/dev/imu")))
    assert settings.given == {"adaptive": False, "vehicle": "wheeled"}


def test_of_several_filters_one_must_be_chosen(files):
    paths = files(section("/a/ekf_node", vehicle="wheeled") + section("/b/ekf_node", vehicle="any"))
    with pytest.raises(SettingsError, match=r"several filters \(/a/ekf_node, /b/ekf_node\)"):
        read_settings(paths)
    assert read_settings(paths, node="a/ekf_node")["vehicle"] == "wheeled"


def test_a_filter_of_another_name_is_not_passed_over_in_silence(files):
    paths = files(section("/**", use_sim_time="true") + section("my_filter", vehicle="wheeled"))
    with pytest.raises(SettingsError, match=r"my_filter.*--node"):
        read_settings(paths)
    assert read_settings(paths, node="my_filter")["vehicle"] == "wheeled"


def test_a_drivers_parameter_may_stand_only_where_it_reaches_the_driver(files):
    values = {"port": "/dev/imu", "use_sim_time": "true"}
    assert read_settings(files(section("/**", **values)), of_other_nodes={"port"}).given == {}
    with pytest.raises(SettingsError, match="unknown setting 'port'"):
        read_settings(files(section("ekf_node", **values)), of_other_nodes={"port"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (section("/**", leverarm=1), "line 3: unknown setting 'leverarm'; did you mean lever_arm"),
        (section("/**", lever_arm=[1, 2, 300]), "line 3: lever_arm: expected -100 to 100 m"),
        (section("/**", aids="[mag, euler]"), "line 3: aids: .*choose one"),
        ("vehicle: wheeled", "line 1: 'vehicle' is not a parameter of a node.*ros__parameters"),
        ("ekf_node:\n  ros_parameters:\n    vehicle: any", "line 3: .*ros__parameters"),
    ],
)
def test_a_wrong_file_is_refused_with_its_place(files, text, cause):
    with pytest.raises(SettingsError, match=f"0.yaml, {cause}"):
        read_settings(files(text))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("lever_arm=[1, 0, 2.5]", (1, 0, 2.5)),
        ("lever_arm=1,0,2.5", (1, 0, 2.5)),
        ("mag.sigma:=1e-6", (1e-6,) * 3),
        ("aids=position,mag", ("position", "mag")),
        ("date=2014-12", "2014-12-15"),
        ("publish_tf=False", False),
    ],
)
def test_forms_of_set(text, value):
    assert list(read_settings([], [text]).given.values()) == [value]


@pytest.mark.parametrize(
    "text", ["vehicle", "vehicle=", "=1", "lever_arm=[1,2", "gravity.sigma=0,5", "vehicle=a: b"]
)
def test_a_wrong_set_is_refused(text):
    with pytest.raises(SettingsError, match=r"^--set "):
        read_settings([], [text])
