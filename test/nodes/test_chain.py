"""Emulators, the three drivers and the filter, each a process, in real time."""

import re
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")


def test_the_demo_is_within_10_cm_and_2_degrees_once_aligned(graph, tmp_path):
    """Two chains run side by side, as each mostly waits. The helicopter has MIP with the radio."""
    demos = {}
    for protocol, route, scenario in (("gx1", "radio", "hover"), ("mip", "topic", "multirotor")):
        options = f"--scenario {scenario} --protocol {protocol} --corrections {route} --duration 16"
        command = ["-m", "navigation_ekf", "demo", *options.split(), "--out", tmp_path / protocol]
        demos[protocol] = graph.spawn([sys.executable, *map(str, command)])
    for protocol, demo in demos.items():
        assert demo.wait() == 0
        largest = dict(re.findall(r"(\w+) \[\w+\] +\S+ +(\S+)", demo.output()))
        assert 0 < float(largest["position"]) < 10
        assert 0 < np.hypot(float(largest["tilt"]), float(largest["heading"])) < 2
        assert (tmp_path / protocol / "demo.png").read_bytes().startswith(b"\x89PNG")
