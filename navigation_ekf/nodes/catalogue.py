"""The nodes that there are, by their name in `navigation-ekf run`. Importable without ROS."""

import sys
from pkgutil import resolve_name
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """Classes are named rather than imported, so that a node loads only its own code."""

    executable: str
    node_class: str
    settings_class: str
    config_name: str

    def node(self) -> Any:
        return resolve_name(f"navigation_ekf.nodes.{self.node_class}")

    def settings(self) -> Any:
        return resolve_name(f"navigation_ekf.{self.settings_class}")


NODES = {
    "ekf": Entry("ekf_node", "ekf.node:EkfNode", "core.configuration:Settings", "ekf.yaml"),
    "imu": Entry("imu_node", "drivers.imu:ImuNode", "devices.settings:ImuSettings", "imu.yaml"),
    "rover": Entry(
        "novatel_rover_node",
        "drivers.novatel_rover:RoverNode",
        "devices.settings:RoverSettings",
        "novatel_rover.yaml",
    ),
    "base": Entry(
        "novatel_base_node",
        "drivers.novatel_base:BaseStationNode",
        "devices.settings:BaseSettings",
        "novatel_base.yaml",
    ),
}


def emulator_command(folder: str, scenario: str, protocol: str, corrections: str) -> list[str]:
    """The process that stands in for the devices, with its ports linked from `folder`."""
    options = ["--scenario", scenario, "--protocol", protocol, "--corrections", corrections]
    return [sys.executable, "-m", "navigation_ekf.sim.emulators", folder, *options]
