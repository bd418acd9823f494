import difflib

import pytest

from navigation_ekf.errors import InputError
from navigation_ekf.parameters.merging import ParameterFile
from navigation_ekf.parameters.reading import read_settings

NEW = {"imu.gyro_bias": (0.01, 1e-5, -0.25), "gnss.position_delay": 0.2}
HEAD = "# Größe: 5 µT\n/**:\n  ros__parameters:\n"
FILES = {
    "other keys": f"{HEAD}    vehicle: wheeled  # mine\n    adaptive: off\n    mag.sigma: 1e-6",
    "dotted": f"{HEAD}    imu.gyro_bias: [0, 0, 0]  # mine\n    gnss.position_delay: 0.5\n",
    "nested": f"{HEAD}    imu:\n      gyro_bias: [0, 0, 0] # mine\n      scale_sigma: 0.0\n",
    "dashes": f"{HEAD}    imu.gyro_bias:\n    - 0.0 # mine\n    - 0.0\n    - 0.0\n    # below\n",
    "indented dashes": f"{HEAD}    imu.gyro_bias: # mine\n      - 0\n      - 0\n      - 0 # z\n",
    "no value": f"{HEAD}    gnss.position_delay:  # mine\n    vehicle: any\n",
    "alias": f"{HEAD}    gnss.velocity_delay: &d 0.1\n    gnss.position_delay: *d # mine\n",
    "twice": f"{HEAD}    gnss.position_delay: 0.1\n{HEAD}    gnss.position_delay: 0.3\n",
    "braces": "ekf_node: {ros__parameters: {vehicle: any, gnss.position_delay: 0.5}} # mine\n",
    "empty braces": "/**/ekf_node:\n  ros__parameters: {} # mine\n",
    "blank": "ekf_node:\n    ros__parameters:\nimu_node:\n  ros__parameters:\n    baud: 9600\n",
    "namespace": "robot:\n ekf_node:\n  ros__parameters:\n   vehicle: any\n",
    "later section": "ekf_node:\n  ros__parameters:\n    gnss.position_delay: 0.1\n"
    f"{HEAD}    gnss.position_delay: 0.3\n",
    "other nodes": f"{HEAD}    use_sim_time: true\namcl:\n  ros__parameters:\n    alpha1: 0.2\n",
    "comments alone": "# to do\n",
}


def merge(path, node=None):
    ParameterFile(path, node).save(NEW, ["From a test."])


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_the_settings_come_into_force_and_all_else_stays(tmp_path, text):
    path = tmp_path / "my.yaml"
    path.write_text(text, "utf-8")
    before = read_settings([path]).given if "amcl" not in text else {}
    merge(path)
    assert read_settings([path]).given == before | NEW
    after = path.read_text("utf-8")
    assert all(line[line.index("#") :] in after for line in text.splitlines() if "#" in line)
    changed = [d for d in difflib.ndiff(text.splitlines(), after.splitlines()) if d[0] == "-"]
    assert all(any(word in d for word in ("_bias", "position_delay", "- 0", "{}")) for d in changed)
    merge(path)
    assert path.read_text("utf-8") == after


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_windows_keeps_its_words_and_line_ends(tmp_path, encoding):
    path = tmp_path / "my.yaml"
    path.write_text(FILES["nested"], encoding, newline="\r\n")
    merge(path)
    assert path.read_bytes().startswith(HEAD.replace("\n", "\r\n").encode())
    assert read_settings([path]).given == NEW | {"imu.scale_sigma": 0}


def test_one_robots_result_leaves_the_other_robot_alone(tmp_path):
    path = tmp_path / "fleet.yaml"
    robots = "".join(f"/{r}/ekf_node:\n  ros__parameters:\n    vehicle: any\n" for r in "ab")
    path.write_text(FILES["dotted"] + robots, "utf-8")
    with pytest.raises(InputError, match="choose one with --node"):
        ParameterFile(path)
    merge(path, "/a/ekf_node")
    delays = [read_settings([path], node=f"/{r}/ekf_node")["gnss.position_delay"] for r in "ab"]
    assert delays == [0.2, 0.5]


@pytest.mark.parametrize(
    "text",
    [
        "t,gx\n0,1\n",
        "date: 2025-07-08\n",
        "ekf_node:\n\tros__parameters:\n",
        "my_filter:\n  ros__parameters:\n    vehicle: any\n",
        f"{HEAD}    gnss.position_delay: &d 0.1\n    gnss.velocity_delay: *d\n",
    ],
)
def test_any_other_file_is_kept_unless_forced(tmp_path, text):
    path = tmp_path / "my.yaml"
    path.write_text(text, "utf-8")
    with pytest.raises(InputError, match="is in the way"):
        merge(path)
    assert path.read_text("utf-8") == text
    ParameterFile(path, force=True).save(NEW, ["From a test."])
    assert read_settings([path]).given == NEW
