"""The whole chain without hardware: emulated devices, the three drivers and the filter."""

import tempfile

from launch.actions import ExecuteProcess, Shutdown

from navigation_ekf.nodes import launching
from navigation_ekf.nodes.catalogue import NODES, emulator_command
from navigation_ekf.sim.emulators import Options, driver_parameters


def generate_launch_description():
    arguments = [
        launching.argument("scenario", "A scenario of `navigation-ekf simulate`.", "multirotor"),
        launching.argument("imu_protocol", "The emulated IMU.", "mip", choices=["mip", "gx1"]),
        launching.argument("corrections", "Their route.", "topic", choices=["topic", "radio"]),
        launching.argument("ports", "Folder for the links to the ports; else a temporary one."),
        launching.rviz_argument(),
    ]
    return launching.describe(arguments, actions)


def actions(arguments):
    devices = {
        "scenario": arguments["scenario"],
        "protocol": arguments["imu_protocol"],
        "corrections": arguments["corrections"],
    }
    temporary = tempfile.TemporaryDirectory(prefix="navigation_ekf-")
    folder = arguments["ports"] or temporary.name
    parameters = driver_parameters(folder, Options(**devices))

    def clean_up(*_):
        temporary.cleanup()
        return Shutdown(reason="the emulators ended")

    emulators = ExecuteProcess(
        cmd=emulator_command(folder, **devices), name="emulators", output="screen", on_exit=clean_up
    )
    nodes = [launching.node(name, arguments, parameters[e.executable]) for name, e in NODES.items()]
    return [
        launching.once_it_says(emulators, "the devices are ready", nodes),
        emulators,
        *launching.rviz(arguments),
    ]
