"""The command behind the launch argument `record`. Importable without ROS."""

import posixpath
import re
import time
from collections.abc import Mapping
from pathlib import Path

from navigation_ekf.conversions.sensors import SENSORS

_BESIDE_THE_SENSORS = ("/tf_static", "base/fix", "odometry/global", "filter/status", "filter/reset")


def record_command(
    folder: Path, namespace: str, remappings: Mapping[str, str], use_sim_time: bool
) -> list[str]:
    """Records all that `replay` reads, and the filter's own answer to compare with.

    rosbag2 refuses a folder that exists, and the vehicle would drive unrecorded. So a later run
    goes beside the first, with the time in its name.
    """
    if folder.exists():
        folder = folder.resolve()
        folder = folder.with_name(folder.name + time.strftime("_%Y-%m-%d_%H-%M-%S"))
    names = [*(topic for sensor in SENSORS.values() for topic in sensor.topics)]
    topics = [
        posixpath.join("/", namespace, remappings.get(name, name))
        for name in (*names, *_BESIDE_THE_SENSORS)
    ]
    # A pattern is the one way to name topics that every version of rosbag2 takes.
    pattern = f"^({'|'.join(map(re.escape, dict.fromkeys(topics)))})$"
    clock = ["--use-sim-time"] if use_sim_time else []
    return ["ros2", "bag", "record", f"--output={folder}", "--regex", pattern, *clock]
