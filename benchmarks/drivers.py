"""The driver nodes on the emulators: their stamps, their CPU, and their return after unplugging.

The host's clock is seconds away from the receivers' time, the IMU's crystal is 50 ppm fast, and
the rover's logs come 25 ms after their epochs.
"""

import tempfile
import time

import numpy as np
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import UInt8MultiArray

from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.nodes.demo.graph import Graph, Process, private_graph
from navigation_ekf.sim.emulators import Options, Rig, driver_parameters
from navigation_ekf.sim.emulators.rig import IMU_CLOCK_ERROR

IMU_PERIOD_S = 0.01 / (1 + IMU_CLOCK_ERROR)
FIX_PERIOD_S = 0.1


def cpu_percent(graph: Graph, nodes: dict[str, Process], duration_s: float) -> str:
    before_s = {name: node.cpu_s() for name, node in nodes.items()}
    graph.spin(duration_s)
    shares = {name: (node.cpu_s() - before_s[name]) / duration_s for name, node in nodes.items()}
    return ", ".join(f"{name} {share:.1%}" for name, share in shares.items())


def main(graph: Graph, rig: Rig) -> None:
    data = {
        "imu": graph.listen(Imu, "imu/data_raw"),
        "rover": graph.listen(NavSatFix, "gnss/fix"),
        "base": graph.listen(UInt8MultiArray, "gnss/corrections"),
    }

    def stamps_s(name: str) -> np.ndarray:
        return np.array([to_seconds(m.header.stamp) for m in data[name]]) - rig.start_unix_s

    def plug_in() -> str:
        for messages in data.values():
            messages.clear()
        for port in rig.ports.values():
            port.plug()
        start_s, back_s = time.monotonic(), {}
        while waiting := data.keys() - back_s.keys():
            graph.wait_for(lambda: any(data[name] for name in waiting), "data")
            back_s |= {name: time.monotonic() - start_s for name in waiting if data[name]}
        return ", ".join(f"{name} {back_s[name]:.1f} s" for name in data)

    parameters = driver_parameters(rig.folder, rig.options)
    nodes = {name: graph.start(name, parameters[NODES[name].executable]) for name in data}
    graph.wait_for(lambda: all(data.values()), "the drivers")
    print(f"CPU at 100 Hz and 10 fixes a second: {cpu_percent(graph, nodes, 30)}")
    for name, period_s in (("imu", IMU_PERIOD_S), ("rover", FIX_PERIOD_S)):
        errors_s = (stamps_s(name) + period_s / 2) % period_s - period_s / 2
        print(f"largest error of a stamp, {name}: {np.abs(errors_s).max() * 1e3:.2f} ms")

    for port in rig.ports.values():
        port.unplug()
    print(f"CPU while unplugged: {cpu_percent(graph, nodes, 10)}")
    rig.ports["imu"].burst_s = 0.04
    print(f"data after plugging in: {plug_in()}")
    graph.spin(20)
    errors_s = np.diff(stamps_s("imu")) - IMU_PERIOD_S
    print(f"largest error of an IMU interval, 40 ms bursts: {np.abs(errors_s).max() * 1e3:.2f} ms")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(folder, Options(scenario="hover")) as rig,
        private_graph() as graph,
    ):
        main(graph, rig)
