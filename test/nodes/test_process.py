"""The life of a node's process: bad arguments, signals, and a sparse environment."""

import re
import signal
import sys

import pytest

pytest.importorskip("rclpy")

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from nodes.bench import SLOW_IMU, START_S, Bench, assert_on_track, parameters
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock

from navigation_ekf.sim import simulate

OFFLINE_LIBRARIES = ("matplotlib", "pandas", "pyulog", "rosbags", "tqdm")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-p lever_arn:=[1,0,0]", "unknown setting 'lever_arn'; did you mean lever_arm?"),
        ("-p gyro_noise_density:=1", "did you mean imu.gyro_noise_density?"),
        ("-p tf_rate:=-1", "tf_rate: expected 0 to 1000 Hz"),
        ("-p odom_frame:=map", "expected three names"),
        ("-r odometry/filtered:=odom -r wheel/odometry:=odom", "take its own estimate"),
        ("--params-file missing.yaml", "missing.yaml: No such file"),
        ("--verbose", "unknown arguments ['--verbose']"),
    ],
)
def test_bad_arguments_end_with_status_2_and_one_line(graph, arguments, message):
    process = graph.start("ekf", ros_arguments=arguments.split())
    assert process.wait() == 2
    (line,) = process.output().splitlines()
    assert message in line


def test_takes_the_files_that_replay_takes(graph, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(
        """
/**:
  ros__parameters: {port: /dev/ttyUSB0, tf_rate: 20, date: 2024-02-29, origin: }
/**/ekf_node:
  ros__parameters:
    lever_arm: &arm [1, 0.5, 0]
    imu: {position: *arm, gyro_noise_density: 1e-3}
    mag.soft_iron: [[1, 0, 0], [0, 1.5, 0], [0, 0, 1]]
    map_frame: "1e3"
"""
    )
    (tmp_path / "plain.yaml").write_text("ekf_node: {ros__parameters: {vehicle: wheeled}}")
    files = [f"--params-file {tmp_path / name}" for name in ("robot.yaml", "plain.yaml")]
    arguments = " ".join([*files, "-r __ns:=/a -p mag.rotation:=[0,0,1.5]"])
    process = graph.start("ekf", ros_arguments=arguments.split())
    client = graph.node.create_client(GetParameters, "/a/ekf_node/get_parameters")
    graph.wait_for(lambda: "waiting" in process.output() and client.service_is_ready(), "the node")
    names = ["imu.position", "imu.gyro_noise_density", "mag.soft_iron", "mag.rotation"]
    names += ["tf_rate", "date", "map_frame"]
    response = client.call_async(GetParameters.Request(names=names))
    graph.wait_for(response.done, "the parameters")
    got = response.result().values
    assert [list(value.double_array_value) for value in got[:4]] == [
        [1, 0.5, 0],
        [1e-3] * 3,
        [1, 0, 0, 0, 1.5, 0, 0, 0, 1],
        [0, 0, 1.5],
    ]
    assert (got[4].double_value, got[5].string_value, got[6].string_value) == (
        20,
        "2024-02-29",
        "1e3",
    )
    assert "plain.yaml: the section ekf_node does not apply to /a/ekf_node" in process.output()


def test_nodes_that_start_at_once_end_cleanly_on_either_signal(graph):
    signals = (signal.SIGINT, signal.SIGTERM)
    processes = [graph.start("ekf", ros_arguments=["-r", f"__ns:=/{s.name}"]) for s in signals]
    graph.wait_for(lambda: all("ready" in p.output() for p in processes), "the nodes")
    assert [process.stop(s) for process, s in zip(processes, signals, strict=True)] == [0, 0]
    assert not any("Traceback" in process.output() for process in processes)


def test_nodes_in_one_process_log_under_their_own_names(graph, tmp_path):
    arguments = ["-r", "__ns:=/a", "-p", f"port:={tmp_path}/unplugged"]
    process = graph.start("imu ekf rover", ros_arguments=arguments)

    def speakers(words):
        return set(re.findall(rf"\[([\w.]+)\]: .*{words}", process.output()))

    graph.wait_for(lambda: speakers("waiting for") and len(speakers("unplugged")) > 1, "the logs")
    assert speakers("unplugged") == {"a.imu_node", "a.novatel_rover_node"}
    assert speakers("ready for samples") == speakers("waiting for") == {"a.ekf_node"}


def test_diagnostics_carry_the_simulated_time(graph):
    clock = graph.node.create_publisher(Clock, "/clock", 1)
    diagnostics = graph.listen(DiagnosticArray, "/diagnostics")
    graph.start("ekf", {"use_sim_time": True})
    graph.wait_for(lambda: diagnostics and clock.get_subscription_count(), "the node")
    for second in (41, 42, 43):
        clock.publish(Clock(clock=Time(sec=second)))
    assert graph.wait_for(lambda: diagnostics[-1].header.stamp.sec == 43, "that time", 10)


def test_says_that_it_compiles_and_can_be_ended_meanwhile(graph, tmp_path):
    command = [sys.executable, "-m", "navigation_ekf", "run", "ekf"]
    process = graph.spawn(command, {"NUMBA_CACHE_DIR": str(tmp_path)})
    graph.wait_for(lambda: "compiling" in process.output(), "the announcement")
    assert process.stop(signal.SIGTERM, patience_s=280) == 0


def test_runs_without_built_messages_offline_libraries_or_a_disk_to_write(graph, tmp_path):
    run = simulate("rest", 6, imu=SLOW_IMU, first_stamp_s=START_S)
    missing = ("navigation_ekf.msg", "tf2_msgs", *OFFLINE_LIBRARIES)
    arguments = ["run", "ekf", "--ros-args", "-p", f"origin:={parameters(run)['origin']}"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({missing}));"
        f"from navigation_ekf.cli.main import main; sys.exit(main({arguments}))"
    )
    # No folder can be made below a file, even by root.
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(("ROS_LOG_DIR", "ROS_HOME"), str(tmp_path / "file/ros"))
    process = graph.spawn([sys.executable, "-c", code], nowhere)
    bench = Bench(graph, process)
    bench.feed(run.samples)
    assert_on_track(run, bench.odometry[-1:], degrees=3)
    assert process.stop() == 0
    assert process.output().count("are not built") == 1
    assert process.output().count("will not outlast this node") == 1
