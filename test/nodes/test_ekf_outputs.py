"""The outputs for an autopilot, the frames on the Earth, and the rates."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from nodes.bench import LATCHED, ORIGIN, START_S, Bench, parameters, part, since
from nodes.messages import rotation, seconds, xyz
from pyproj import Transformer
from rclpy.qos import qos_profile_sensor_data

from navigation_ekf.core.results import Mode, Pose
from navigation_ekf.nodes.ekf.autopilot import px4_message
from navigation_ekf.sim import Imu, simulate

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
Reset = pytest.importorskip("navigation_ekf.msg").Reset


def test_px4s_message_has_the_values_worked_out_by_hand(neighbours):
    from px4_msgs.msg import VehicleOdometry

    # Facing east, so the variance about east is that of the roll.
    half = math.sqrt(0.5)
    pose = Pose(
        *(0.0, (1.0, 2.0, -3.0), (half, 0.0, 0.0, half), (4.0, 0.5, -1.0), (0.1, 0.2, 0.3)),
        *((0.0, 0.0, 0.0), np.diag([1.0, 2, 3, 4, 5, 6]), np.diag([7.0, 8, 9, 1, 1, 1])),
        Mode.NAVIGATING,
    )
    message = px4_message(VehicleOdometry, 1_748_779_200_123_456_789, pose, True, 258)
    assert message.timestamp == message.timestamp_sample == 1_748_779_200_123_456
    assert (message.pose_frame, message.velocity_frame, message.reset_counter) == (1, 3, 2)
    assert [*message.position, *message.q] == pytest.approx([1, 2, -3, half, 0, 0, half])
    assert [*message.velocity, *message.angular_velocity] == pytest.approx(
        [4, 0.5, -1, 0.1, 0.2, 0.3]
    )
    variances = message.position_variance, message.orientation_variance, message.velocity_variance
    assert np.ravel(variances) == pytest.approx([1, 2, 3, 5, 4, 6, 7, 8, 9])
    assert px4_message(VehicleOdometry, 1000, pose, False, 0).pose_frame == 2


def moved(link, point):
    return xyz(link.transform.translation) + rotation(link.transform.rotation).apply(point)


def test_an_autopilot_waits_for_the_heading_and_is_told_of_each_jump(graph, neighbours):
    from geographic_msgs.msg import GeoPoint, GeoPose
    from px4_msgs.msg import VehicleOdometry
    from robot_localization.srv import SetDatum

    run = simulate("multirotor", 22, imu=Imu(rate_hz=50), mag=None, first_stamp_s=START_S)
    more = {"autopilot.px4": True, "output_rate": 25, "transform_time_offset": 0.1}
    more |= {"earth_frame": "earth", "utm_frame": "utm", "gnss.position_sigma": 10}
    bench = Bench(graph, graph.start("ekf", parameters(run, **more)))
    bench.lag_s = 0.03
    flown, resets = (
        bench.listen(Odometry, "odometry/autopilot"),
        bench.listen(Reset, "filter/reset"),
    )
    px4 = graph.listen(VehicleOdometry, "/fmu/in/vehicle_visual_odometry", qos_profile_sensor_data)
    trees, fixed = bench.listen(TFMessage, "/tf"), graph.listen(TFMessage, "/tf_static", LATCHED)
    bench.feed(part(run, 0, 4))
    bench.health("filter")
    bench.feed(part(run, 4, 20))
    graph.wait_for(lambda: since(flown, 19.93))
    assert bench.odometry[0].pose.covariance[35] > 1
    assert max(message.pose.covariance[35] for message in flown) < 0.5**2
    assert len(since(flown, 17)) == pytest.approx(3 * 30, abs=2)
    assert len(since(bench.odometry, 17)) == pytest.approx(3 * 25, abs=2)
    graph.wait_for(lambda: "position_sigma has no effect" in bench.process.output(), "the note")
    upper, lower = trees[-1].transforms
    assert seconds(upper) - seconds(lower) == pytest.approx(0.1, abs=1e-6)

    lat_deg, lon_deg, height_m = ORIGIN[0] + 0.001, ORIGIN[1], ORIGIN[2]
    datum = GeoPose(position=GeoPoint(latitude=lat_deg, longitude=lon_deg, altitude=height_m))
    client = graph.node.create_client(SetDatum, "datum")
    graph.wait_for(client.service_is_ready)
    graph.wait_for(client.call_async(SetDatum.Request(geo_pose=datum)).done, "the datum")
    before = flown[-1]
    bench.feed(part(run, 20, 22))
    graph.wait_for(lambda: since(flown, 21.93))
    after = next(message for message in flown if seconds(message) >= seconds(resets[-1]))
    step_m = xyz(after.pose.pose.position) - xyz(before.pose.pose.position)
    assert xyz(resets[-1].position) == pytest.approx((0, -111.1, 0), abs=0.2)
    assert xyz(resets[-1].position) == pytest.approx(step_m, abs=0.5)
    assert [reset.count for reset in resets] == list(range(1, len(resets) + 1))
    graph.wait_for(lambda: abs(px4[-1].timestamp * 1e-6 - seconds(flown[-1])) < 1e-5, "PX4's")
    east, north, up = xyz(flown[-1].pose.pose.position)
    assert px4[-1].position == pytest.approx((north, east, -up), abs=1e-4)
    assert px4[-1].reset_counter == len(resets)

    # A point 100 m along each axis of `map`, by PROJ.
    steps = "+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84"
    steps += f" +lat_0={lat_deg} +lon_0={lon_deg} +h_0={height_m}"
    in_earth = Transformer.from_pipeline(steps).transform(100, 100, 100)
    zone = (32600 if lat_deg > 0 else 32700) + int(lon_deg + 186) // 6
    in_utm = Transformer.from_crs(4978, zone).transform(*in_earth)
    graph.wait_for(lambda: len(fixed) > 1, "the frames after the datum")
    earth, utm = fixed[-1].transforms
    assert [(t.header.frame_id, t.child_frame_id) for t in (earth, utm)] == [
        ("earth", "map"),
        ("map", "utm"),
    ]
    assert moved(earth, [100, 100, 100]) == pytest.approx(in_earth, abs=1e-3)
    # UTM's scale differs from 1 by up to 0.1 %.
    assert moved(utm, in_utm) == pytest.approx([100, 100, 100], abs=0.1)
