"""What the files in `launch/` share. Only they import this, as only they need `launch`."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_path, get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessIO
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.nodes.recorder import record_command
from navigation_ekf.resources import config_file

Arguments = Mapping[str, str]

_PACKAGE = "navigation_ekf"
_TOPICS = {f"{name}_topic": sensor.topic for name, sensor in SENSORS.items() if sensor.topic}


def argument(name: str, description: str, default: str | None = "", **options: Any) -> Action:
    """An empty value leaves the choice to the configuration; a default of None requires one."""
    return DeclareLaunchArgument(name, default_value=default, description=description, **options)


def flag(name: str, description: str) -> Action:
    return argument(name, description, "false", choices=["true", "false", "True", "False"])


def is_set(arguments: Arguments, name: str) -> bool:
    return arguments[name].lower() == "true"


def rviz_argument() -> Action:
    return flag("rviz", "Also start RViz.")


def topic_arguments() -> list[Action]:
    return [argument(name, f"Topic to read as {own}.", own) for name, own in _TOPICS.items()]


def topic_remappings(arguments: Arguments) -> list[tuple[str, str]]:
    return [(own, arguments[name]) for name, own in _TOPICS.items() if arguments[name] != own]


def describe(
    arguments: Sequence[Action], actions: Callable[[Arguments], Sequence[Action]]
) -> LaunchDescription:
    """A launch file with `config`, `namespace` and these arguments, for `actions` to read."""

    def start(context: LaunchContext) -> list[Action]:
        return list(actions(context.launch_configurations))

    return LaunchDescription(
        [
            argument("config", "Parameter files, separated by commas; the later one wins."),
            argument("namespace", "Namespace of the nodes and their topics."),
            *arguments,
            OpaqueFunction(function=start),
        ]
    )


def node(
    name: str, arguments: Arguments, parameters: Mapping[str, Any] | None = None, **options: Any
) -> Action:
    """A node of the catalogue: its shipped file, then `config`, then `parameters` that are set."""
    entry = NODES[name]
    files = [config_file(entry.config_name)]
    files += [Path(part).expanduser() for part in arguments["config"].split(",") if part]
    for file in files:
        # launch_ros would only warn, and start the node with other settings than were meant.
        if not file.is_file():
            raise FileNotFoundError(f"config: no such file: {file}")
    given = {key: value for key, value in (parameters or {}).items() if value != ""}
    return Node(
        package=_PACKAGE,
        executable=entry.executable,
        name=entry.executable,
        namespace=arguments["namespace"],
        parameters=[*files, given] if given else files,
        output="screen",
        on_exit=_end_on_bad_input,
        **options,
    )


def rviz(arguments: Arguments, use_sim_time: bool = False) -> list[Action]:
    """RViz if it was asked for. Its topics are relative, so they follow the namespace."""
    if not is_set(arguments, "rviz"):
        return []
    # A failure later, when launch looks for it, would leave the other nodes behind.
    if "rviz2" not in get_packages_with_prefixes():
        distribution = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
        raise FileNotFoundError(
            f"rviz:=true needs rviz2: sudo apt install ros-{distribution}-rviz2"
        )
    view = get_package_share_path(_PACKAGE) / "rviz" / "navigation.rviz"
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=arguments["namespace"],
            arguments=["--display-config", str(view)],
            parameters=[{"use_sim_time": use_sim_time}],
        )
    ]


def record_argument() -> Action:
    return argument("record", "Folder in which to record a bag for `navigation-ekf replay`.")


def recorder(
    arguments: Arguments, remappings: Sequence[tuple[str, str]] = (), use_sim_time: bool = False
) -> list[Action]:
    """`ros2 bag record`, if it was asked for."""
    if not arguments["record"]:
        return []
    folder = Path(arguments["record"]).expanduser()
    command = record_command(folder, arguments["namespace"], dict(remappings), use_sim_time)
    # Closing a bag on a memory card takes longer than the 5 s that launch would wait.
    return [ExecuteProcess(cmd=command, output="screen", sigterm_timeout="30")]


def once_it_says(process: Any, words: str, actions: Sequence[Action]) -> Action:
    """Start `actions` when `process`, which must come after this, has printed these words."""
    unstarted = [list(actions)]

    def heard(event: Any) -> list[Action] | None:
        return unstarted.pop() if unstarted and words.encode() in event.text else None

    return RegisterEventHandler(
        OnProcessIO(target_action=process, on_stdout=heard, on_stderr=heard)
    )


def _end_on_bad_input(event: Any, _: LaunchContext) -> list[Action]:
    """Else the one line that explains it would scroll away among the other nodes' output."""
    return [Shutdown(reason="a node refused its settings")] if event.returncode == 2 else []
