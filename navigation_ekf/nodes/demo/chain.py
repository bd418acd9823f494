"""The whole chain on emulated devices, each part a process, and its errors against the truth."""

import logging
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import NavSatFix

from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.core.geometry.frames import C_FRD_FLU, C_NED_ENU
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import NavigationError
from navigation_ekf.nodes.catalogue import NODES, emulator_command
from navigation_ekf.nodes.demo.graph import Graph
from navigation_ekf.sim.emulators import Options, driver_parameters, truth_at
from navigation_ekf.sim.trajectory import rotation_of

ALIGNMENT_S = 10.0
"""How long after the first RTK fix the filter counts as aligned."""

_RTK_SIGMA_M = 0.05
_START_LIMIT_S = 300.0  # The first start compiles the filter.
_log = logging.getLogger(__name__)


class Flight(NamedTuple):
    """One row for each message on `odometry/global`. Vectors are east, north, up."""

    t: Array
    """Seconds since the first RTK fix."""
    position_m: Array
    true_position_m: Array
    attitude_error_rad: Array
    sigma_position_m: Array
    sigma_attitude_rad: Array

    @property
    def position_error_m(self) -> Array:
        return self.position_m - self.true_position_m

    def since(self, t: float) -> "Flight":
        return Flight(*(values[self.t >= t] for values in self))


def fly(
    graph: Graph,
    scenario: str,
    protocol: str,
    corrections: str,
    duration_s: float,
    progress: Callable[[float], None] = lambda _: None,
) -> Flight:
    """Run until `duration_s` after the first RTK fix, in real time."""
    options = Options(scenario=scenario, protocol=protocol, corrections=corrections)
    limit_s = _START_LIMIT_S + 2 * duration_s + 120
    odometry = graph.listen(Odometry, "odometry/global")
    fixes = graph.listen(NavSatFix, "gnss/fix")
    with tempfile.TemporaryDirectory(prefix="navigation_ekf-") as folder:
        start_nodes(graph, driver_parameters(folder, options), limit_s)
        _log.info("plugging in the emulated IMU (%s), base and rover", protocol)
        graph.spawn(emulator_command(folder, scenario, protocol, corrections), limit_s=limit_s)
        graph.wait_for(lambda: fixes and is_rtk(fixes[-1]), "an RTK fix")
        start_s = to_seconds(fixes[-1].header.stamp)
        _log.info("RTK fixed, with corrections by %s; running for %g s", corrections, duration_s)

        def done() -> bool:
            elapsed_s = to_seconds(odometry[-1].header.stamp) - start_s if odometry else 0.0
            progress(min(max(elapsed_s / duration_s, 0.0), 1.0))
            return elapsed_s >= duration_s

        graph.wait_for(done, "the filter's output", duration_s + 60)
        for process in graph.processes:
            if status := process.stop():
                raise NavigationError(f"a node ended with status {status}:\n{process.output()}")
        return compared(odometry, start_s, folder, options)


def start_nodes(graph: Graph, parameters: dict[str, dict[str, Any]], limit_s: float) -> None:
    _log.info("starting the three drivers and the filter")
    diagnostics = graph.listen(DiagnosticArray, "/diagnostics")
    for name, entry in NODES.items():
        graph.start(name, parameters[entry.executable], limit_s=limit_s)

    def speaking() -> set[str]:
        return {status.name.partition(":")[0] for array in diagnostics for status in array.status}

    graph.wait_for(lambda: len(speaking()) == len(NODES), "the nodes", _START_LIMIT_S)


def is_rtk(fix: NavSatFix) -> bool:
    return bool(fix.status.status >= 0 and 0 < fix.position_covariance[0] < _RTK_SIGMA_M**2)


def compared(odometry: list[Odometry], start_s: float, folder: str, options: Options) -> Flight:
    stamps = np.array([to_seconds(message.header.stamp) for message in odometry])
    poses = [message.pose.pose for message in odometry]
    position_m = np.array([(p.position.x, p.position.y, p.position.z) for p in poses])
    attitude = Rotation.from_quat([(q.x, q.y, q.z, q.w) for q in (p.orientation for p in poses)])
    sigmas = np.sqrt([message.pose.covariance[::7] for message in odometry])

    truth = truth_at(folder, stamps)
    place = np.degrees(truth.lat_rad), np.degrees(truth.lon_rad), truth.height_m
    true_position_m = np.column_stack(pymap3d.geodetic2enu(*place, *options.base_position))
    c_enu_flu = C_NED_ENU.T @ rotation_of(truth.rpy_rad).as_matrix() @ C_FRD_FLU
    turn = (attitude * Rotation.from_matrix(c_enu_flu).inv()).as_rotvec()
    return Flight(stamps - start_s, position_m, true_position_m, turn, sigmas[:, :3], sigmas[:, 3:])
