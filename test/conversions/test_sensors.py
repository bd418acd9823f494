from math import cos, isnan, nan, radians, sin

import numpy as np
import pytest

from navigation_ekf.conversions import sensors

msg = pytest.importorskip("sensor_msgs.msg")
geometry = pytest.importorskip("geometry_msgs.msg")
nav = pytest.importorskip("nav_msgs.msg")


def vector(x, y, z):
    return geometry.Vector3(x=float(x), y=float(y), z=float(z))


def test_imu_turns_flu_into_frd_and_marks_an_absent_sensor():
    imu = msg.Imu(angular_velocity=vector(1, 2, 3), linear_acceleration=vector(0, 0, 9.8))
    imu.header.stamp.sec, imu.header.stamp.nanosec = 12, 250_000_000
    assert sensors.imu_sample(imu) == (12.25, (1, -2, -3), (0, 0, -9.8))
    imu.linear_acceleration_covariance[0] = -1
    assert np.isnan(sensors.imu_sample(imu).accel_frd_m_s2).all()


@pytest.mark.parametrize(("status", "usable"), [(-2, True), (-1, False), (0, True), (2, True)])
def test_only_no_fix_voids_a_position(status, usable):
    fix = msg.NavSatFix(latitude=45.0, longitude=-90.0, altitude=7.0)
    fix.status.status = status
    assert sensors.on_earth(sensors.position_sample(fix)) is usable


@pytest.mark.parametrize("place", [(0.0, 0.0, 0.0), (91.0, 1.0, 0.0), (1.0, 1.0, nan)])
def test_zero_and_impossible_fixes_are_no_place(place):
    fix = msg.NavSatFix(latitude=place[0], longitude=place[1], altitude=place[2])
    assert not sensors.on_earth(sensors.position_sample(fix))


def test_fix_sigmas_are_north_east_down_and_nan_where_not_given():
    fix = msg.NavSatFix(latitude=45.0, position_covariance=np.diag([4.0, 9.0, 0.0]).ravel())
    np.testing.assert_equal(sensors.position_sample(fix).sigma_ned_m, (3, 2, nan))


@pytest.mark.parametrize(
    ("up", "variance", "down"), [(3, 0, -3), (0, 0.1, 0), (0, 0, nan), (3, -1, nan), (nan, 1, nan)]
)
def test_velocity_may_be_horizontal_only(up, variance, down):
    twist = geometry.TwistWithCovarianceStamped()
    twist.twist.twist.linear = vector(1, 2, up)
    twist.twist.covariance[[0, 7, 14]] = 4, 9, variance
    sample = sensors.velocity_sample(twist)
    np.testing.assert_equal(np.add(sample.velocity_ned_m_s, 0.0), (2, 1, down))
    assert sample.sigma_ned_m_s[:2] == (3, 2)


def test_wheel_speed_from_odometry_and_from_a_bare_twist():
    odometry, twist = nav.Odometry(), geometry.TwistStamped()
    odometry.twist.twist.linear = twist.twist.linear = vector(-1.5, 0, 0)
    odometry.twist.covariance[0] = 0.25
    assert sensors.wheel_sample(odometry)[:3] == (0, -1.5, 0.5)
    np.testing.assert_equal(sensors.wheel_sample(twist)[:3], (0, -1.5, nan))


@pytest.mark.parametrize(("yaw_deg", "heading_deg"), [(0, 90), (60, 30), (180, 270), (-90, 180)])
def test_heading_is_clockwise_from_north(yaw_deg, heading_deg):
    half = radians(yaw_deg) / 2
    imu = msg.Imu(orientation=geometry.Quaternion(w=cos(half), z=sin(half)))
    imu.orientation_covariance[8] = 1e-4
    assert sensors.heading_sample(imu)[1:] == pytest.approx((radians(heading_deg), 0.01))


def test_a_zero_quaternion_is_no_heading():
    assert isnan(sensors.heading_sample(msg.Imu(orientation=geometry.Quaternion(w=0.0)))[1])


def test_a_fixs_correlations_are_north_east_down():
    covariance = [4.0, 3.0, 1.0, 3.0, 9.0, -6.0, 1.0, -6.0, 25.0]
    sample = sensors.position_sample(msg.NavSatFix(latitude=45.0, position_covariance=covariance))
    assert sample.correlation_ne_nd_ed == pytest.approx((0.5, 0.4, -0.1))


def test_the_wheels_turn_and_strafe_unless_marked_as_unknown():
    odometry = nav.Odometry()
    odometry.twist.twist.linear, odometry.twist.twist.angular = vector(1, 0.5, 0), vector(0, 0, 0.2)
    assert sensors.wheel_sample(odometry)[3:] == (-0.2, -0.5)
    odometry.twist.covariance[[7, 35]] = 1e6, -1
    assert np.isnan(sensors.wheel_sample(odometry)[3:]).all()


def test_amcls_pose_has_no_height_and_a_beacons_no_orientation():
    amcl, beacon = geometry.PoseWithCovarianceStamped(), geometry.PoseStamped()
    amcl.pose.pose.position = geometry.Point(x=1.0, y=2.0)
    amcl.pose.pose.orientation = geometry.Quaternion(w=0.5**0.5, z=0.5**0.5)  # north
    amcl.pose.covariance[[0, 7, 35]] = 4, 9, 0.01
    expected = 0, 2, 1, nan, 1, 0, 0, 0, 3, 2, nan, nan, nan, 0.1
    np.testing.assert_allclose(np.hstack(sensors.pose_sample(amcl)), expected)
    beacon.pose.position = geometry.Point(x=1.0, y=2.0, z=3.0)
    np.testing.assert_equal(np.hstack(sensors.pose_sample(beacon)), (0, 2, 1, -3, *[nan] * 10))


def test_pose_csv_is_in_ros_axes():
    table = sensors.SENSORS["pose"].table
    row = np.array([[7.0, 1, 2, 3, 0, 0, 0.5**0.5, 0.5**0.5, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]])
    expected = [7, 2, 1, -3, 1, 0, 0, 0, 0.2, 0.1, 0.3, 0.5, 0.4, 0.6]
    assert table.to_samples(row)[0] == pytest.approx(expected)
    assert table.from_samples(table.to_samples(row)) == pytest.approx(row)
