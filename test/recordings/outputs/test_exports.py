"""Each export is read by another library, and compared with the simulation's truth."""

import json
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from navigation_ekf.cli.main import main
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.sim import Gnss, Imu, Site, scenarios, simulate

ORIGIN = 40.001, -105.251, 1590.0
START_S = 1.75e9
TITLE = "a&b <c>"


def export(run, folder, *words):
    write_recording(folder / TITLE, run.samples, settings=run.settings)
    out = folder / "out #1?"
    assert main(["replay", str(folder / TITLE), "--out", str(out), "--no-report", *words]) == 0
    return out


@pytest.fixture(scope="module")
def run():
    gnss = Gnss(outages_s=((20, 26),))
    return simulate("fixed-wing", 45, imu=Imu(rate_hz=50), gnss=gnss, first_stamp_s=START_S)


@pytest.fixture(scope="module")
def out(run, tmp_path_factory):
    words = "--export", "tum,geojson", "--export", "kml,bag", "--set", f"origin={list(ORIGIN)}"
    # At this speed, a delay that is not known would cost more than the tolerance.
    return export(
        run, tmp_path_factory.mktemp("exports"), *words, "--set=gnss.delay_sigma=0", "--smooth"
    )


def assert_is_true_pose(run, t, position_enu_m, attitude):
    late = t > START_S + 35
    truth = run.truth_at(t[late])
    place = np.degrees(truth.lat_rad), np.degrees(truth.lon_rad), truth.height_m
    true_enu_m = np.column_stack(pymap3d.geodetic2enu(*place, *ORIGIN))
    assert np.abs(position_enu_m[late] - true_enu_m).max() < 0.2
    roll, pitch, yaw = truth.rpy_rad.T
    true_attitude = Rotation.from_euler("xyz", np.column_stack([roll, -pitch, np.pi / 2 - yaw]))
    assert np.degrees((attitude[late] * true_attitude.inv()).magnitude()).max() < 2


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def rotation(quaternions):
    return Rotation.from_quat([[*xyz(q), q.w] for q in quaternions])


def test_evo_reads_the_tum_file(run, out, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    from evo.tools.file_interface import read_tum_trajectory_file

    trajectory = read_tum_trajectory_file(out / "solution.tum")
    assert trajectory.check()[0]
    attitude = Rotation.from_quat(trajectory.orientations_quat_wxyz[:, [1, 2, 3, 0]])
    assert_is_true_pose(run, trajectory.timestamps, trajectory.positions_xyz, attitude)


def read_bag(out):
    topics = {}
    with AnyReader([out / "solution_bag"]) as reader:
        for connection, _, data in reader.messages():
            topics.setdefault(connection.topic, []).append(
                reader.deserialize(data, connection.msgtype)
            )
    return topics


@pytest.fixture(scope="module")
def bag(out):
    return read_bag(out)


def test_the_bag_has_the_smoothed_solution_too(run, out, bag):
    smoothed = np.loadtxt(out / "smoothed.csv", delimiter=",", skiprows=1)
    odometry, t = bag["/odometry/smoothed"], smoothed[:, 0]
    position_m = np.array([xyz(m.pose.pose.position) for m in odometry])
    attitude = rotation(m.pose.pose.orientation for m in odometry)
    assert_is_true_pose(run, t, position_m, attitude)
    velocity_enu_m_s = attitude.apply([xyz(m.twist.twist.linear) for m in odometry])
    np.testing.assert_allclose(velocity_enu_m_s, smoothed[:, [5, 4, 6]] * [1, 1, -1], atol=0.02)
    sigma_enu_m = np.sqrt([m.pose.covariance[:15:7] for m in odometry])
    np.testing.assert_allclose(sigma_enu_m, smoothed[:, [11, 10, 12]], atol=1e-4)
    assert [m.latitude for m in bag["/gnss/smoothed"]] == pytest.approx(smoothed[:, 1], abs=1e-9)
    assert odometry[-1].twist.twist.angular == bag["/odometry/global"][-1].twist.twist.angular
    assert len(bag["/path/smoothed"][0].poses) > 100


def test_rosbags_reads_the_bag(run, out, bag):
    topics = {name: messages for name, messages in bag.items() if "smoothed" not in name}
    solution = np.loadtxt(out / "solution.csv", delimiter=",", skiprows=1)
    (path,) = topics.pop("/path")
    assert len(path.poses) > 100
    names = "/odometry/global", "/odometry/filtered", "/pose", "/gnss/filtered", "/tf"
    assert {name: len(messages) for name, messages in topics.items()} == dict.fromkeys(
        names, len(solution)
    )

    odometry = topics["/odometry/global"]
    assert (odometry[0].header.frame_id, odometry[0].child_frame_id) == ("map", "base_link")
    t = np.array([m.header.stamp.sec + m.header.stamp.nanosec * 1e-9 for m in odometry])
    np.testing.assert_allclose(t, solution[:, 0], rtol=0, atol=1e-6)
    position_m = np.array([xyz(m.pose.pose.position) for m in odometry])
    assert_is_true_pose(run, t, position_m, rotation(m.pose.pose.orientation for m in odometry))
    sigma_enu_m = np.sqrt([m.pose.covariance[:15:7] for m in odometry])
    np.testing.assert_allclose(sigma_enu_m, solution[:, [11, 10, 12]], rtol=0.01, atol=1e-4)
    np.testing.assert_allclose(
        [m.latitude for m in topics["/gnss/filtered"]], solution[:, 1], atol=1e-9, rtol=0
    )

    to_odom, to_base = (link.transform for link in topics["/tf"][-1].transforms)
    assert xyz(to_base.translation) == xyz(topics["/odometry/filtered"][-1].pose.pose.position)
    chained_m = rotation([to_odom.rotation]).apply(xyz(to_base.translation))[0] + xyz(
        to_odom.translation
    )
    np.testing.assert_allclose(chained_m, position_m[-1], atol=1e-6)


def test_geojson_has_the_track_in_lines_of_one_mode_that_join_up(run, out):
    features = json.loads((out / "solution.geojson").read_text())["features"]
    modes = [feature["properties"]["mode"] for feature in features]
    assert modes[-3:] == ["navigating", "dead_reckoning", "navigating"]
    *_, coasting, last = (feature["geometry"]["coordinates"] for feature in features)
    assert coasting[-1] == last[0]
    assert 90 < len(last) < 100
    end = run.truth[-1]
    assert last[-1][:2] == pytest.approx(np.degrees([end.lon_rad, end.lat_rad]), abs=2e-6, rel=0)
    assert last[-1][2] == pytest.approx(end.height_m, abs=0.2)


def test_kml_has_the_same_lines_and_keeps_its_name_as_text(out):
    document = ElementTree.parse(out / "solution.kml").find(
        "{http://www.opengis.net/kml/2.2}Document"
    )
    assert document.findtext("{*}name") == TITLE
    lines = [
        [[float(number) for number in point.split(",")] for point in element.text.split()]
        for element in document.iterfind(".//{*}coordinates")
    ]
    features = json.loads((out / "solution.geojson").read_text())["features"]
    assert lines == [feature["geometry"]["coordinates"] for feature in features]


def test_no_line_goes_round_the_world_at_the_date_line(tmp_path):
    run = simulate(scenarios.straight(Site(10, 179.998, 0), course_rad=np.pi / 2), 30)
    out = export(run, tmp_path, "--export", "geojson")
    features = json.loads((out / "solution.geojson").read_text())["features"]
    longitudes = [np.array(feature["geometry"]["coordinates"])[:, 0] for feature in features]
    assert longitudes[0][0] > 0 > longitudes[-1][-1]
    assert max(np.ptp(line) for line in longitudes) < 1


@pytest.fixture(scope="module")
def far_out(tmp_path_factory):
    """Level and facing east, one degree north of the origin of a map whose x points north."""
    run = simulate(scenarios.rest(rpy_rad=(0, 0, np.pi / 2)), 3, imu=Imu(accel_bias_m_s2=0.0))
    origin = np.degrees(run.truth.lat_rad[0]) - 1, np.degrees(run.truth.lon_rad[0]), 0
    words = "--export=tum,bag", "--set", "origin={},{},{}".format(*origin), "--smooth"
    return export(run, tmp_path_factory.mktemp("far"), *words, f"--set=map_yaw={np.pi / 2}")


def assert_leans_north(attitude):
    north, west, _ = np.degrees(attitude.apply([0, 0, 1]))
    assert (west, north) == pytest.approx((0, 1), abs=0.3)


def test_the_tum_attitude_is_in_the_maps_axes(far_out):
    row = np.loadtxt(far_out / "solution.tum")[-1]
    assert_leans_north(Rotation.from_quat(row[4:]))
    assert row[1:3] == pytest.approx([111e3, 0], abs=200)


@pytest.mark.parametrize("topic", ["/odometry/global", "/odometry/smoothed"])
def test_the_bags_attitude_is_in_the_maps_axes(far_out, topic):
    assert_leans_north(rotation([read_bag(far_out)[topic][-1].pose.pose.orientation])[0])
