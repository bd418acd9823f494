import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from navigation_ekf.conversions import cdr, odometry
from navigation_ekf.conversions.poses import flattened
from navigation_ekf.core.results import Mode, Pose

nav = pytest.importorskip("nav_msgs.msg")
sensor = pytest.importorskip("sensor_msgs.msg")
deserialize = pytest.importorskip("rclpy.serialization").deserialize_message

ENU_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_FRD = np.diag([1, -1, -1])
ATTITUDE = Rotation.from_euler("ZYX", [2.0, -0.4, 0.7])
ROOT = np.random.default_rng(1).normal(size=(6, 6))
COVARIANCE = ROOT @ ROOT.T
POSE = Pose(
    0.0,
    (1.0, 2.0, 3.0),
    tuple(np.roll(ATTITUDE.as_quat(), 1)),
    (4.0, 5.0, 6.0),
    (0.1, 0.2, 0.3),
    (np.pi / 4, -np.pi / 2, 100.0),
    COVARIANCE,
    2 * COVARIANCE,
    Mode.NAVIGATING,
)


def xyz(v):
    return v.x, v.y, v.z


def turned(covariance, turn):
    return (block_diag(turn, turn) @ covariance @ block_diag(turn, turn).T).ravel()


def test_odometry_is_in_enu_and_flu_with_its_covariances():
    data = cdr.pack("Odometry", ("map", "base_link"), 0, odometry.odometry_numbers(POSE))
    message = deserialize(data, nav.Odometry)
    q = message.pose.pose.orientation
    assert xyz(message.pose.pose.position) == (2, 1, -3)
    np.testing.assert_allclose(
        Rotation.from_quat([*xyz(q), q.w]).as_matrix(), ENU_NED @ ATTITUDE.as_matrix() @ FLU_FRD
    )
    assert xyz(message.twist.twist.linear) == (4, -5, -6)
    assert xyz(message.twist.twist.angular) == (0.1, -0.2, -0.3)
    np.testing.assert_allclose(message.pose.covariance, turned(COVARIANCE, ENU_NED))
    np.testing.assert_allclose(message.twist.covariance, turned(2 * COVARIANCE, FLU_FRD))


def test_fix_is_in_degrees_with_an_enu_covariance():
    data = cdr.pack("NavSatFix", ("base_link",), 0, odometry.fix_numbers(POSE))
    fix = deserialize(data, sensor.NavSatFix)
    assert (fix.latitude, fix.longitude, fix.altitude) == (45, -90, 100)
    expected = ENU_NED @ COVARIANCE[:3, :3] @ ENU_NED.T
    np.testing.assert_allclose(fix.position_covariance, expected.ravel())
    assert fix.position_covariance_type == fix.COVARIANCE_TYPE_KNOWN


def test_a_flat_pose_keeps_the_yaw_and_the_motion_over_the_ground():
    flat = flattened(POSE)
    level = Rotation.from_quat(np.roll(flat.quaternion_ned_frd, -1))
    assert level.as_euler("ZYX") == pytest.approx([2.0, 0, 0])
    north, east, _ = ATTITUDE.apply(POSE.velocity_frd_m_s)
    assert level.apply(flat.velocity_frd_m_s) == pytest.approx([north, east, 0])
    later = ATTITUDE * Rotation.from_rotvec(np.multiply(POSE.rate_frd_rad_s, 1e-6))
    assert flat.rate_frd_rad_s == pytest.approx(
        [0, 0, (later.as_euler("ZYX")[0] - 2) / 1e-6], rel=1e-4
    )
    assert np.linalg.eigvalsh(flat.pose_covariance).min() > 0
