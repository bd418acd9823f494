"""The package as `colcon build` installs it."""

import os
import runpy
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("colcon_core")

from nodes.bench import ORIGIN, SLOW_IMU, START_S, Bench, pose_errors
from nodes.messages import seconds

from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.sim import Gnss, simulate

FilterStatus = pytest.importorskip("navigation_ekf.msg").FilterStatus
TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    if not Path(sys.prefix, "share", "ament_cmake").is_dir():
        pytest.skip("builds against the ROS wheels, which `make test` installs")
    tools = runpy.run_path(str(CHECKOUT / "tools" / "build_messages.py"))
    workspace = tmp_path_factory.mktemp("colcon")
    tools["copy_checkout"](workspace / "src")
    with_lyricals_order(workspace / "src")
    return tools["colcon_build"](workspace)


def with_lyricals_order(source):
    """Its ament_cmake_python installs the messages' empty __init__.py in ament_package()."""
    late = "install(FILES late/__init__.py DESTINATION ${PYTHON_INSTALL_DIR}/navigation_ekf)"
    (source / "late").mkdir()
    (source / "late" / "__init__.py").touch()
    os.utime(source / "late" / "__init__.py", (1e9, 1e9))  # CMake skips a file of the same age
    (source / "late" / "install.cmake").write_text(late)
    hook = "set(late_DIR ${CMAKE_SOURCE_DIR}/late)\n"
    hook += "ament_register_extension(ament_package late install.cmake)\n"
    lists = source / "CMakeLists.txt"
    lists.write_text(lists.read_text().replace("file(GLOB messages", f"{hook}file(GLOB messages"))


def sourced(install, *command):
    return ["sh", "-c", f'. {install}/local_setup.sh && exec "$@"', "sh", *map(str, command)]


def test_installs_the_executables_and_the_shared_files(graph, install):
    executables = {path.name for path in (install / "lib" / "navigation_ekf").iterdir()}
    assert executables == {entry.executable for entry in NODES.values()}
    for folder in ("config", "launch", "rviz"):
        installed = install / "share" / "navigation_ekf" / folder
        assert {p.name for p in installed.iterdir()} == {
            p.name for p in (CHECKOUT / folder).glob("*.*")
        }
    code = (
        "import navigation_ekf.msg as m, navigation_ekf.resources as r;"
        "print(m.__file__, r.config_file('ekf.yaml'))"
    )
    probe = graph.spawn(sourced(install, sys.executable, "-c", code))
    version = graph.spawn(sourced(install, install / "bin" / "navigation-ekf", "--version"))
    assert (probe.wait(), version.wait()) == (0, 0)
    paths = [Path(word) for word in probe.output().split()]
    assert [path.is_relative_to(install) and path.is_file() for path in paths] == [True, True]


def test_the_installed_node_publishes_its_status_and_tf(graph, install):
    few = {"gnss": Gnss(rate_hz=2, velocity=False), "mag": None}
    run = simulate("rest", 2, imu=SLOW_IMU, first_stamp_s=START_S, **few)
    config = install / "share" / "navigation_ekf" / "config" / "ekf.yaml"
    arguments = ["--ros-args", "--params-file", config, "-p", f"origin:={ORIGIN}"]
    node = install / "lib" / "navigation_ekf" / "ekf_node"
    process = graph.spawn(sourced(install, node, *arguments))
    bench = Bench(graph, process)
    statuses = bench.listen(FilterStatus, "filter/status")
    trees = bench.listen(TFMessage, "/tf")
    bench.feed(run.samples)
    graph.wait_for(lambda: trees and statuses and seconds(statuses[-1]) > START_S + 1.9, "a status")
    assert statuses[-1].mode == FilterStatus.HEADING_UNKNOWN
    assert [link.child_frame_id for link in trees[-1].transforms] == ["odom", "base_link"]
    assert abs(pose_errors(run, bench.odometry[-1:])[0, :3]).max() < 0.3
    assert process.stop() == 0
