import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nodes.drivers import ERROR, OK, diagnosis, start
from sensor_msgs.msg import Imu, MagneticField

from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.sim import scenario
from navigation_ekf.sim.emulators import Options, Rig


def mean(messages, field):
    return np.mean([[getattr(getattr(m, field), axis) for axis in "xyz"] for m in messages], axis=0)


def test_the_node_waits_for_its_device_and_publishes_si_units_in_flu(graph, tmp_path):
    options = Options(scenario="fixed-wing", protocol="gx1")
    imu, mag = graph.listen(Imu, "imu/data_raw"), graph.listen(MagneticField, "imu/mag")
    node = start(graph, "imu", tmp_path, options, frame_id="box", gyro_noise_density=0.002)
    diagnosis(graph, "imu_node: IMU", ERROR, "does not exist")
    with Rig(tmp_path, options) as rig:
        rig.ports["imu"].burst_s = 0.04
        graph.wait_for(lambda: min(len(imu), len(mag)) > 150, "samples")
        diagnosis(graph, "IMU", OK, "100 Hz")
        assert node.stop(signal.SIGTERM) == 0

    flight, flu = scenario("fixed-wing"), np.array([1, -1, -1])
    t = np.array([to_seconds(m.header.stamp) for m in imu]) - rig.start_unix_s
    assert np.abs(np.diff(t) - 0.01).max() < 0.001
    truth = flight.at(t)
    assert mean(imu, "angular_velocity") == pytest.approx(
        truth.gyro_frd_rad_s.mean(0) * flu, abs=0.02
    )
    assert mean(imu, "linear_acceleration") == pytest.approx(
        truth.force_frd_m_s2.mean(0) * flu, abs=0.2
    )
    t = np.array([to_seconds(m.header.stamp) for m in mag]) - rig.start_unix_s
    field_frd_t = flight.at(t).c_ned_frd.inv().apply(flight.field_ned_t(t))
    assert mean(mag, "magnetic_field") == pytest.approx(field_frd_t.mean(0) * flu, abs=2e-7)
    assert (imu[-1].header.frame_id, imu[-1].orientation_covariance[0]) == ("box", -1)
    assert imu[-1].angular_velocity_covariance == pytest.approx(np.eye(3).ravel() * 0.002**2 * 100)
    assert imu[-1].linear_acceleration_covariance == pytest.approx(np.eye(3).ravel() * 0.034**2)
    assert mag[-1].magnetic_field_covariance[8] > 0
