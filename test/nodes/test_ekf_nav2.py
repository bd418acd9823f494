"""The node under Nav2: robot_localization's services, `initialpose` and `two_d_mode`."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

import rclpy
import yaml
from geometry_msgs.msg import Point, PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry
from nodes.bench import ORIGIN, SLOW_IMU, START_S, Bench, parameters, part, pose_errors, since
from nodes.messages import rotation, xyz
from pyproj import Transformer
from sensor_msgs.msg import NavSatFix

from navigation_ekf.resources import config_file
from navigation_ekf.sim import simulate

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


def in_map(origin, lat_deg, lon_deg, height_m):
    steps = "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84"
    plane = Transformer.from_pipeline(steps + " +lat_0={} +lon_0={} +h_0={}".format(*origin))
    return plane.transform(lon_deg, lat_deg, height_m)


def ask(graph, service_type, name, **fields):
    client = graph.node.create_client(service_type, name)
    graph.wait_for(client.service_is_ready, name)
    return client.call_async(service_type.Request(**fields))


def answer(graph, *question, **fields):
    future = ask(graph, *question, **fields)
    graph.wait_for(future.done, f"an answer from {question[1]}", 30)
    return future.result()


def facing(yaw_rad, frame="map"):
    message = PoseWithCovarianceStamped()
    message.header.frame_id = frame
    message.pose.pose.position.x = 500.0
    message.pose.pose.orientation = Quaternion(z=math.sin(yaw_rad / 2), w=math.cos(yaw_rad / 2))
    message.pose.covariance[35] = 0.0685  # RViz's
    return message


def yaw_of(message):
    return rotation(message.pose.pose.orientation).as_euler("ZYX")[0]


def test_waypoints_are_converted_both_ways_but_never_before_there_is_an_origin(graph, neighbours):
    from geographic_msgs.msg import GeoPoint, GeoPose
    from robot_localization.srv import FromLL, FromLLArray, SetDatum, SetPose, ToLL

    def geo(*place):
        return GeoPoint(latitude=place[0], longitude=place[1], altitude=float(place[2]))

    run = simulate("rest", 8, imu=SLOW_IMU, mag=None, first_stamp_s=START_S)
    bench = Bench(graph, graph.start("ekf"))
    goal = ORIGIN[0] + 0.02, ORIGIN[1] - 0.03
    early = ask(graph, FromLL, "/fromLL", ll_point=geo(*goal, 0))
    graph.wait_for(lambda: "waits for the origin" in bench.process.output(), "the warning")
    bench.health("filter")
    assert not early.done()
    bench.feed(part(run, 0, 4))
    graph.wait_for(early.done, "the answer that waited", 10)
    assert xyz(early.result().map_point) == pytest.approx(in_map(ORIGIN, *goal, ORIGIN[2]), abs=0.1)

    datum = ORIGIN[0] - 0.01, ORIGIN[1] + 0.01, ORIGIN[2] - 300
    answer(graph, SetDatum, "datum", geo_pose=GeoPose(position=geo(*datum)))
    answer(graph, SetDatum, "datum", geo_pose=GeoPose(position=geo(95.0, 0.0, 0)))
    answer(graph, SetPose, "set_pose", pose=facing(2.0))
    bench.feed(part(run, 4, 8))
    assert abs(pose_errors(run, bench.odometry[-1:], datum)[0, :3]).max() < 0.1
    assert yaw_of(bench.odometry[-1]) == pytest.approx(2.0, abs=0.05)

    places = [(*goal, 2000.0), (*goal, -20.0), (datum[0] - 1, datum[1] + 1, 5.0)]
    points = answer(graph, FromLLArray, "fromLLArray", ll_points=[geo(*p) for p in places])
    for place, point in zip(places, points.map_points, strict=True):
        expected = in_map(datum, *place)
        assert xyz(point) == pytest.approx(expected, abs=0.001)
        back = answer(
            graph, ToLL, "toLL", map_point=Point(**dict(zip("xyz", expected, strict=True)))
        )
        found = back.ll_point.latitude, back.ll_point.longitude, back.ll_point.altitude
        assert in_map(datum, *found) == pytest.approx(expected, abs=0.001)

    on_the_ground = xyz(answer(graph, FromLL, "fromLL", ll_point=geo(*goal, 0)).map_point)
    level = in_map(datum, *goal, ORIGIN[2])
    assert on_the_ground[:2] == pytest.approx(level[:2], abs=0.001)
    assert on_the_ground[2] == pytest.approx(level[2], abs=0.1)
    assert np.isnan(
        xyz(answer(graph, FromLL, "fromLL", ll_point=geo(95.0, 0.0, 0)).map_point)
    ).all()


def test_initialpose_gives_only_the_heading_while_there_are_fixes(graph):
    run = simulate("rest", 8, imu=SLOW_IMU, mag=None, first_stamp_s=START_S)
    bench = Bench(graph, graph.start("ekf", parameters(run)))
    bench.feed(part(run, 0, 4))
    assert bench.odometry[-1].pose.covariance[35] > 1
    rviz = bench.publisher(PoseWithCovarianceStamped, "initialpose", 10)
    bench.publisher(PoseWithCovarianceStamped, "set_pose", 10).publish(facing(0.5, "odom"))
    graph.wait_for(lambda: "a pose in odom" in bench.process.output(), "the other topic")
    rviz.publish(facing(-1.0))
    rviz.publish(facing(1.0, "camera"))
    graph.wait_for(
        lambda: "camera is not used; send it in map" in bench.process.output(), "the warning"
    )
    bench.feed(part(run, 4, 8))
    assert yaw_of(bench.odometry[-1]) == pytest.approx(-1.0, abs=0.05)
    assert bench.odometry[-1].pose.covariance[35] == pytest.approx(0.0685, rel=0.3)
    assert abs(pose_errors(run, bench.odometry[-1:])[0, :3]).max() < 0.1
    assert "/fromLL" not in dict(graph.node.get_service_names_and_types())


def test_the_shipped_configuration_publishes_flat_poses_of_a_tilted_vehicle(graph, tmp_path):
    run = simulate("multirotor", 20, imu=SLOW_IMU, first_stamp_s=START_S)
    # As Nav2's launch files nest it. Its nodes hand that to ROS as it is.
    nested = tmp_path / "nav2.yaml"
    nested.write_text(yaml.safe_dump({"one": yaml.safe_load(config_file("nav2.yaml").read_text())}))
    arguments = ["--params-file", str(nested), "-r", "__ns:=/one"]
    navigator = rclpy.create_node(
        "bt_navigator",
        context=graph.node.context,
        cli_args=["--ros-args", *arguments],
        automatically_declare_parameters_from_overrides=True,
    )
    assert navigator.get_parameter("odom_topic").value == "odometry/filtered"
    arguments[1] = str(config_file("nav2.yaml"))
    bench = Bench(graph, graph.start("ekf", parameters(run), arguments), "/one")
    filtered, fixes = (
        bench.listen(Odometry, "odometry/filtered"),
        bench.listen(NavSatFix, "gnss/filtered"),
    )
    trees = bench.listen(TFMessage, "/tf")
    bench.feed(run.samples)

    errors = pose_errors(run, since(bench.odometry, 15))
    assert abs(errors[:, :2]).max() < 0.15
    assert abs(errors[:, 2]).max() > 2
    assert fixes[-1].altitude == pytest.approx(ORIGIN[2] - errors[-1, 2], abs=0.3)
    poses = [(m.pose.pose.position, m.pose.pose.orientation) for m in bench.odometry + filtered]
    poses += [(t.transform.translation, t.transform.rotation) for m in trees for t in m.transforms]
    assert abs(np.array([(p.z, q.x, q.y) for p, q in poses])).max() < 1e-12
    assert {(m.twist.twist.linear.z, m.twist.twist.angular.x) for m in filtered} == {(0, 0)}
