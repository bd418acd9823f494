"""Run ROS nodes, without needing the `ros2` command."""

import argparse

from navigation_ekf.nodes import process


def run(args: argparse.Namespace) -> int:
    return process.run(args.nodes, ["--ros-args", *args.ros_args])
