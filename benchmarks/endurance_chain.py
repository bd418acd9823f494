"""The whole chain in flight, with the IMU at 400 Hz, while one fault follows another.

The first third of the run kills and restarts nodes as well as troubling the devices. The rest
leaves the nodes alive, so that their memory and the count of lost samples can be judged. Ends
with status 1 if a limit is broken, or if an output is ever far off by its own sigma.
"""

import argparse
import itertools
import math
import signal
import struct
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pymap3d
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import UInt8MultiArray

from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.core.geometry.frames import C_FRD_FLU, C_NED_ENU
from navigation_ekf.errors import NavigationError
from navigation_ekf.nodes.catalogue import NODES
from navigation_ekf.nodes.demo.graph import Graph, Process, private_graph
from navigation_ekf.sim import scenario
from navigation_ekf.sim.emulators import Options, Rig, driver_parameters
from navigation_ekf.sim.emulators.imu import Gx1Emulator

IMU_RATE_HZ = 400
FAULT_S = 4.0
SLOW_LINE_S, SLOW_BYTES_PER_S = 30.0, 2400
MAX_ERROR_M, MAX_ERROR_DEG, ON_TRACK_FOR_S = 0.1, 2.0, 2.0
MAX_SIGMAS = 5.0
JUDGE_EVERY_S = 0.1
MAX_REPLUG_S, MAX_RECOVERY_S, MAX_GROWTH_MB = 5.0, 60.0, 5.0
OUTPUTS = {
    "imu": (Imu, "imu/data_raw"),
    "rover": (NavSatFix, "gnss/fix"),
    "base": (UInt8MultiArray, "gnss/corrections"),
    "ekf": (Odometry, "odometry/global"),
}


class Observer:
    """Watches the topics in constant memory, and decodes no more than it needs."""

    def __init__(self, graph: Graph, rig: Rig) -> None:
        self.counts = dict.fromkeys(OUTPUTS, 0)
        self.imu_missing = self.imu_gaps = 0
        self.values: dict[str, str] = {}
        self.on_track_since_s, self.judged_s = math.inf, -math.inf
        self.worst_m = self.worst_sigmas = 0.0
        self.confidently_wrong: list[str] = []
        self._rig, self._trajectory = rig, scenario(rig.options.scenario)
        self._imu_stamps_s: deque[float] = deque(maxlen=2)
        for name, (kind, topic) in OUTPUTS.items():
            graph.node.create_subscription(kind, topic, partial(self._on, name), 4000, raw=True)
        graph.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def on_track(self) -> bool:
        return self.judged_s - self.on_track_since_s >= ON_TRACK_FOR_S

    def _on(self, name: str, data: bytes) -> None:
        self.counts[name] += 1
        if name == "imu":
            self._imu_stamps_s.append(_stamp_s(data))
            steps = round((self._imu_stamps_s[-1] - self._imu_stamps_s[0]) * IMU_RATE_HZ)
            self.imu_missing += max(0, steps - 1)
            self.imu_gaps += steps > IMU_RATE_HZ
        # By the stamp, so that the very first output after a gap is among those judged.
        elif name == "ekf" and abs(_stamp_s(data) - self.judged_s) >= JUDGE_EVERY_S:
            self._judge(deserialize_message(data, Odometry))

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for line in array.status:
            self.values |= {f"{line.name}: {value.key}": value.value for value in line.values}

    def _judge(self, odometry: Odometry) -> None:
        self.judged_s = to_seconds(odometry.header.stamp)
        true = self._trajectory.at(self.judged_s - self._rig.start_unix_s)
        place = (np.degrees(true.lat_rad[0]), np.degrees(true.lon_rad[0]), true.height_m[0])
        p, q = odometry.pose.pose.position, odometry.pose.pose.orientation
        error_m = math.dist(
            (p.x, p.y, p.z), pymap3d.geodetic2enu(*place, *self._rig.options.base_position)
        )
        c_ned_frd = C_NED_ENU @ Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix() @ C_FRD_FLU
        error_rad = (Rotation.from_matrix(c_ned_frd) * true.c_ned_frd.inv()).magnitude()[0]
        sigma_m = math.sqrt(sum(odometry.pose.covariance[[0, 7, 14]]))
        sigma_rad = math.sqrt(sum(odometry.pose.covariance[[21, 28, 35]]))
        self.worst_m = max(self.worst_m, error_m)
        self.worst_sigmas = max(self.worst_sigmas, error_m / sigma_m, error_rad / sigma_rad)
        if not (error_m < MAX_SIGMAS * sigma_m and error_rad < MAX_SIGMAS * sigma_rad):
            self.confidently_wrong.append(
                f"at {self.judged_s - self._rig.start_unix_s:.1f} s, {error_m:.2f} m with σ "
                f"{sigma_m:.2f} m and {math.degrees(error_rad):.1f}° with σ "
                f"{math.degrees(sigma_rad):.1f}°"
            )
        good = error_m < MAX_ERROR_M and math.degrees(error_rad) < MAX_ERROR_DEG
        self.on_track_since_s = min(self.on_track_since_s, self.judged_s) if good else math.inf


def _stamp_s(serialized: bytes) -> float:
    """Of a message that starts with a header."""
    seconds, nanoseconds = struct.unpack_from("<iI", serialized, 4)
    return seconds + nanoseconds * 1e-9


class Chain:
    """The four nodes on the emulators, and the faults that can befall them."""

    def __init__(self, graph: Graph, rig: Rig, limit_s: float) -> None:
        self.failures: list[str] = []
        self.faults = 0
        self.observer = Observer(graph, rig)
        self._graph, self._rig, self._limit_s = graph, rig, limit_s
        self.nodes = {name: self._start(name) for name in OUTPUTS}
        graph.wait_for(self.observer.on_track, "the first alignment", 300)
        devices = ("imu", "rover", "base")
        self.restarts = [(name, self._restart) for name in OUTPUTS]
        self.device_faults = [
            (name, fault)
            for fault in (self._unplug, self._corrupt, self._cut_power)
            for name in devices
        ] + [("rover", self._slow_line), ("imu", self._reboot)]

    def suffer(self, name: str, fault: Callable[[str], None]) -> None:
        """Cause and mend a fault, then wait for data and for the estimate to be right."""
        observer, label = self.observer, f"{fault.__name__.strip('_').replace('_', ' ')} {name}"
        observer.worst_m = observer.worst_sigmas = 0.0
        fault(name)
        mended_s, count = time.monotonic(), observer.counts[name]
        self._graph.wait_for(lambda: observer.counts[name] > count, f"data after: {label}", 60)
        data_s = time.monotonic() - mended_s
        observer.on_track_since_s = math.inf
        self._graph.wait_for(observer.on_track, f"recovery after: {label}", MAX_RECOVERY_S)
        track_s = max(data_s, time.monotonic() - mended_s - ON_TRACK_FOR_S)
        self.faults += 1
        print(
            f"{self._rig.time_s():6.0f} s  {label:16} data after {data_s:4.1f} s, on track after "
            f"{track_s:4.1f} s; worst {observer.worst_m:6.2f} m, {observer.worst_sigmas:5.1f} σ",
            flush=True,
        )
        if fault == self._unplug and data_s > MAX_REPLUG_S:
            self.failures.append(f"{label}: data only after {data_s:.1f} s")

    def memory_mb(self) -> dict[str, float]:
        processes = {name: psutil.Process(node.popen.pid) for name, node in self.nodes.items()}
        return {name: process.memory_info().rss / 1e6 for name, process in processes.items()}

    def losses(self) -> np.ndarray:
        """IMU samples that the driver counts as lost, that are missing here, and the long gaps."""
        self._graph.spin(1.5)  # for fresh diagnostics
        counted = int(self.observer.values["imu_node: IMU: samples lost"])
        return np.array([counted, self.observer.imu_missing, self.observer.imu_gaps])

    def _start(self, name: str) -> Process:
        parameters = driver_parameters(self._rig.folder, self._rig.options)[NODES[name].executable]
        return self._graph.start(name, parameters, limit_s=self._limit_s)

    def _ports(self, name: str) -> list:
        return [port for key, port in self._rig.ports.items() if key.startswith(name)]

    def _restart(self, name: str) -> None:
        self.nodes[name].stop(signal.SIGKILL)
        self._graph.spin(1.0)
        self.nodes[name] = self._start(name)

    def _unplug(self, name: str) -> None:
        for port in self._ports(name):
            port.unplug()
        self._graph.spin(FAULT_S)
        for port in self._ports(name):
            port.plug()

    def _corrupt(self, name: str) -> None:
        for chance, duration_s in ((0.005, FAULT_S), (0.0, 0.0)):
            for port in self._ports(name):
                port.corruption = chance
            self._graph.spin(duration_s)

    def _cut_power(self, name: str) -> None:
        self._rig.power_cycle(name)
        self._graph.spin(0.5)

    def _slow_line(self, name: str) -> None:
        for bytes_per_s, duration_s in ((SLOW_BYTES_PER_S, SLOW_LINE_S), (math.inf, 0.0)):
            self._rig.ports[name].bytes_per_s = bytes_per_s
            self._graph.spin(duration_s)

    def _reboot(self, name: str) -> None:
        """The IMU comes back streaming; over MIP at 10 Hz, with its axes turned."""
        imu = self._rig.imu
        if isinstance(imu, Gx1Emulator):
            saved = {"streams_at_power_on": True}
        else:
            stream = dict.fromkeys(imu.fields, IMU_RATE_HZ // 10)
            saved = {"saved_stream": stream, "saved_mounting_rad": (0.0, 0.0, math.pi / 2)}
        with mock.patch.multiple(imu, **saved):
            self._cut_power(name)


def run(chain: Chain, duration_s: float) -> None:
    start_s = time.monotonic()
    # Every fault comes at least once, however short the run.
    while not chain.faults or time.monotonic() - start_s < duration_s / 3:
        for fault in chain.restarts + chain.device_faults:
            chain.suffer(*fault)
    judged_from_s, before_mb, before = time.monotonic(), chain.memory_mb(), chain.losses()
    for fault in itertools.cycle(chain.device_faults):
        chain.suffer(*fault)
        if time.monotonic() - start_s >= duration_s:
            break
    counted, missing, gaps = chain.losses() - before
    print(
        f"recovered from {chain.faults} faults in {(time.monotonic() - start_s) / 60:.1f} minutes"
    )
    print(f"in the last {(time.monotonic() - judged_from_s) / 60:.1f} minutes:")
    print(f"  IMU samples missing from the topic: {missing}; counted by the driver: {counted}")
    # Across a reconnection both counts rest on rounded stamps.
    if abs(counted - missing) > gaps:
        chain.failures.append("the count of lost samples is wrong")
    if wrong := chain.observer.confidently_wrong:
        chain.failures.append(f"{len(wrong)} outputs over {MAX_SIGMAS:g} σ off, first {wrong[0]}")
    for name, after_mb in chain.memory_mb().items():
        print(f"  memory of {name}: {before_mb[name]:.1f} MB, then {after_mb:.1f} MB")
        if after_mb - before_mb[name] > MAX_GROWTH_MB:
            chain.failures.append(f"the memory of {name} grows")
    for key, value in chain.observer.values.items():
        if any(word in key for word in ("lost", "dropped", "restarts")):
            print(f"{key}: {value}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20.0)
    parser.add_argument("--protocol", choices=("mip", "gx1"), default="mip")
    args = parser.parse_args()
    options = Options(protocol=args.protocol, imu_rate_hz=IMU_RATE_HZ)
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(Path(folder), options) as rig,
        private_graph() as graph,
    ):
        try:
            chain = Chain(graph, rig, limit_s=args.minutes * 60 + 1200)
            run(chain, args.minutes * 60)
        except NavigationError as error:
            print(*(process.output()[-2000:] for process in graph.processes), sep="\n")
            print(f"FAILED: {error}")
            return 1
    print("\n".join(f"FAILED: {failure}" for failure in chain.failures) or "all limits held")
    return 1 if chain.failures else 0


if __name__ == "__main__":
    sys.exit(main())
