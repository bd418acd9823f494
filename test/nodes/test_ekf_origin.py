"""`map` stays on the ground: under a base that comes late or is surveyed again, and a restart."""

import signal
from pathlib import Path

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy")

from nodes.bench import LATCHED, ORIGIN, START_S, Bench, parameters, part, pose_errors, true_state
from nodes.messages import fix, seconds, xyz
from sensor_msgs.msg import NavSatFix

from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.sim import Imu, simulate


def base_at(east_m, north_m, sigma_m=0.0):
    lat_deg, lon_deg, height_m = pymap3d.enu2geodetic(east_m, north_m, 0, *ORIGIN)
    return fix(*np.radians([lat_deg, lon_deg]), height_m, (sigma_m,) * 3)


def shifted(samples, north_m=0.0, later_s=0.0):
    table = samples.table.copy()
    table[table[:, 0] == Kind.POSITION, 2] += north_m / 6.366e6
    table[:, 1] += later_s
    return Samples(table)


def test_map_stays_on_the_ground(graph):
    run = simulate("car", 82, imu=Imu(rate_hz=25), first_stamp_s=START_S)
    settings = parameters(run, origin=None)
    bench = Bench(graph, graph.start("ekf", settings))
    on_earth = bench.listen(NavSatFix, "gnss/filtered")

    def ground_m():
        """Where `map` has the place at which the drive began."""
        return pose_errors(run, bench.odometry[-1:])[0, :3]

    def announce(base):
        bench.publisher(NavSatFix, "base/fix", LATCHED).publish(base)
        for _ in range(2):
            bench.health("frames")

    bench.feed(part(run, 0, 18))
    first_m = ground_m()
    announce(base_at(200, 0, sigma_m=1.5))
    bench.feed(part(run, 18, 20))
    assert ground_m() == pytest.approx(first_m, abs=0.2)
    own_m2 = bench.odometry[-1].pose.covariance[0]
    assert on_earth[-1].position_covariance[0] == pytest.approx(1.5**2 + own_m2, abs=0.01)

    announce(base_at(200, 3))
    bench.feed(shifted(part(run, 20, 38), north_m=3))
    assert ground_m() == pytest.approx(first_m, abs=0.2)
    announce(base_at(-300, 3))
    bench.feed(shifted(part(run, 38, 40), north_m=3))
    assert ground_m() == pytest.approx(first_m, abs=0.2)

    bench.restart(signal.SIGKILL)
    bench.feed(shifted(part(run, 70, 76), north_m=3))
    assert ground_m() == pytest.approx(first_m, abs=1.0)

    # After over a minute it is a new run, whose origin is the base.
    bench.restart(signal.SIGINT)
    bench.feed(shifted(part(run, 76, 82), north_m=3, later_s=65))
    position_m = xyz(bench.odometry[-1].pose.pose.position)
    true_m = true_state(run, [seconds(bench.odometry[-1]) - 65])[0][0]
    assert position_m - true_m == pytest.approx((300, 0, 0), abs=1.0)
    assert len(list(Path(graph.environment["ROS_HOME"], "navigation_ekf").iterdir())) == 1
