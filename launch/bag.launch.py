"""The filter on a bag, which `ros2 bag play` plays with simulated time."""

from pathlib import Path

from launch.actions import ExecuteProcess, Shutdown

from navigation_ekf.nodes import launching


def generate_launch_description():
    arguments = [
        launching.argument("bag", "The bag's folder or file.", default=None),
        launching.argument("rate", "Speed of playback; 1 is real time.", default="1"),
        launching.rviz_argument(),
        *launching.topic_arguments(),
    ]
    return launching.describe(arguments, actions)


def actions(arguments):
    bag = Path(arguments["bag"]).expanduser()
    if not bag.exists():
        raise FileNotFoundError(f"bag: no such file or folder: {bag}")
    remappings = launching.topic_remappings(arguments)
    ekf = launching.node("ekf", arguments, {"use_sim_time": True}, remappings=remappings)
    # The delay lets the player's publishers and the filter find each other.
    options = ["--rate", arguments["rate"], "--delay", "2", "--clock"]
    player = ExecuteProcess(
        cmd=["ros2", "bag", "play", str(bag), *options],
        output="screen",
        on_exit=None if launching.is_set(arguments, "rviz") else Shutdown(),
    )
    return [
        launching.once_it_says(ekf, "ready for samples", [player]),
        ekf,
        *launching.rviz(arguments, use_sim_time=True),
    ]
