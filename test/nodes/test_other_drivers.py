"""Other people's drivers give the right answer, or a warning that names the cure.

Every driver goes through a bag. Those whose types or clocks ask more of it go through the node too.
"""

import functools

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy")

from nodes.bench import ORIGIN, START_S, Bench, assert_on_track, since, true_state, values
from nodes.other_drivers import DRIVERS, GEOID_M
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores

from navigation_ekf.analysis.replay.run import Replay
from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind
from navigation_ekf.nodes.interfaces import name_of
from navigation_ekf.recordings.bags.topics import typestore
from navigation_ekf.recordings.formats import read_recording
from navigation_ekf.sim import Barometer, DualAntenna, Gnss, Imu, Magnetometer, simulate

NMEA = {"fix": "/fix", "velocity": "/vel", "heading": "/heading"}
UBLOX = {"fix": "/ublox/fix", "velocity": "/ublox/fix_velocity", "heading": "/navheading"}
SEPTENTRIO = {"fix": "/navsatfix", "velocity": "/twist_gnss", "heading": "/gpsfix"}
GPSD = {"fix": "/fix", "velocity": "/extended_fix"}
COMPASS = {"heading.convention": "compass"}
NED = {"gnss.velocity_axes": "ned"}


@functools.cache
def drive(imu_rate_hz):
    sensors = {
        "imu": Imu(rate_hz=imu_rate_hz),
        "gnss": Gnss(rate_hz=5),
        "heading": DualAntenna(rate_hz=5, phase_s=Gnss.phase_s),
        "mag": Magnetometer(rate_hz=5),
        "baro": Barometer(rate_hz=5),
    }
    return simulate("car", 30, first_stamp_s=START_S, **sensors)


@pytest.fixture
def bag_of(tmp_path, request):
    def written(name):
        if name.startswith(("septentrio", "novatel_oem7", "gpsd_client", "ros_gz_bridge")):
            request.getfixturevalue("neighbours")
        run, connections = drive(DRIVERS[name].imu_rate_hz), {}
        with Writer(tmp_path / "bag", version=8) as writer:
            for sample, topic, message in DRIVERS[name].messages(run):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, name_of(type(message)), typestore=typestore(Stores.ROS2_HUMBLE)
                    )
                writer.write(connections[topic], round(sample.t * 1e9), serialize_message(message))
        return run, tmp_path / "bag"

    return written


def replayed(bag, topics, settings):
    recording = read_recording(bag, topics=topics, settings=settings)
    replay = Replay(recording, Settings(recording.settings).updated(settings))
    estimates = np.concatenate([part.estimates for part in replay.solutions(lambda _: None)])
    said = " ".join([*recording.warnings, *replay.warnings])
    return estimates[estimates["t"] > START_S + 22], replay.navigator.status(), said


def errors(run, estimates):
    """The largest in east, north and up, and in yaw."""
    position, attitude, _, _ = true_state(run, estimates["t"])
    place = (
        np.degrees(estimates["lat_rad"]),
        np.degrees(estimates["lon_rad"]),
        estimates["height_m"],
    )
    offset_m = np.column_stack(pymap3d.geodetic2enu(*place, *ORIGIN)) - position
    turn_rad = np.pi / 2 - estimates["rpy_rad"][:, 2] - attitude.as_euler("ZYX")[:, 0]
    return abs(offset_m).max(axis=0), np.degrees(abs(np.angle(np.exp(1j * turn_rad)))).max()


@pytest.mark.parametrize(
    ("name", "topics", "settings", "aids"),
    [
        ("ublox_gps", {}, {}, "velocity heading"),
        ("ublox_gps 2.3.0", {}, {}, "velocity heading"),
        ("ublox_dgnss", {}, {}, ""),
        ("nmea_navsat_driver", {}, COMPASS, "velocity heading"),
        ("nmea_navsat_driver with useRMC", {}, COMPASS, "velocity heading"),
        ("septentrio", SEPTENTRIO, NED | COMPASS, "velocity heading"),
        ("mavros", {}, {}, "velocity mag baro"),
        ("novatel_oem7", {}, {}, "velocity"),
        ("novatel_oem7", {"fix": "/novatel/oem7/gps"}, {"gnss.geoid_height": GEOID_M}, "velocity"),
        ("gpsd_client", GPSD, {"gnss.covariance": "error95"}, "velocity"),
        ("mavros with an outage", {}, {}, "velocity baro"),
        ("novatel_oem7 on SPAN", {}, {}, "velocity"),
        ("ros_gz_bridge", {}, {"gnss.geoid_height": 0, "gnss.position_sigma": 0.05}, "velocity"),
        ("xsens and sbg", {}, {}, "mag"),
        ("vectornav", {}, {"gnss.position_sigma": 0.05}, "mag"),
        ("bno055", {}, {}, "mag"),
        ("kitti2bag", {"twist": "/kitti/oxts/gps/vel"}, {}, "twist"),
    ],
)
def test_with_the_manuals_lines_the_answer_is_right(bag_of, name, topics, settings, aids):
    run, bag = bag_of(name)
    estimates, status, _ = replayed(bag, topics, settings)
    offset_m, yaw_deg = errors(run, estimates)
    assert offset_m[: 2 if "RMC" in name else 3].max() < 0.3
    assert yaw_deg < 3
    for aid in ("position", *aids.split()):
        assert status.aids[aid].fused > 20 * max(status.aids[aid].rejected, 4), aid


@pytest.mark.parametrize(
    ("name", "topics", "cure"),
    [
        ("ublox_gps", {}, "another clock, 4000.0 s ahead"),
        ("gpsd_client", {}, "another clock, 18.0 s ahead"),
        ("kitti2bag", {}, "--topic twist=/kitti/oxts/gps/vel"),
        ("mavros with hPa", {}, "publish pascals"),
        ("mavros", {"fix": "/mavros/global_position/global"}, "the receiver's raw topic"),
        ("mavros", {"heading": "/mavros/global_position/compass_hdg"}, "the receiver's raw topic"),
        ("novatel_oem7", {"fix": "/novatel/oem7/gps"}, "gnss.geoid_height"),
    ],
)
def test_without_them_the_cure_is_named_and_the_track_holds(bag_of, name, topics, cure):
    run, bag = bag_of(name)
    estimates, _, said = replayed(bag, topics, {})
    assert cure in said
    assert errors(run, estimates)[0][:2].max() < 1


@pytest.mark.parametrize(
    ("name", "topics", "cures"),
    [("nmea_navsat_driver", {}, COMPASS), ("septentrio", SEPTENTRIO, NED | COMPASS)],
)
def test_a_wrong_convention_is_named_by_its_parameter(bag_of, name, topics, cures):
    _, _, said = replayed(bag_of(name)[1], topics, {})
    assert [cure for cure in cures if cure not in said] == []


def test_gpsds_errors_become_sigmas(bag_of):
    _, bag = bag_of("gpsd_client")
    for topic in ("/fix", "/extended_fix"):
        settings = {"gnss.covariance": "error95"}
        fixes = read_recording(bag, topics={"fix": topic}, settings=settings).samples
        assert fixes.of(Kind.POSITION)[-1, 4:] == pytest.approx([0.03] * 3, abs=0.002)


def node_for(graph, name, topics, settings):
    """The drive, the node's bench, and those of the driver's messages that the node reads."""
    topics = {"imu": "/imu/data_raw", "mag": "/imu/mag"} | topics
    remaps = [word for s, t in topics.items() for word in ("-r", f"{SENSORS[s].topic}:={t}")]
    bench = Bench(graph, graph.start("ekf", {"origin": ORIGIN} | settings, remaps))
    run = drive(DRIVERS[name].imu_rate_hz)
    return run, bench, [m for m in DRIVERS[name].messages(run) if m[1] in topics.values()]


@pytest.mark.parametrize(
    ("name", "topics", "settings"),
    [
        ("ublox_gps", UBLOX, {}),
        ("nmea_navsat_driver", NMEA, COMPASS),
        ("septentrio", dict.fromkeys(SEPTENTRIO, "/gpsfix"), COMPASS | {"gnss.geoid_height": 0}),
    ],
)
def test_the_node_takes_the_same(graph, request, name, topics, settings):
    if name == "septentrio":
        request.getfixturevalue("neighbours")
    run, bench, messages = node_for(graph, name, topics, settings)
    bench.send(messages)
    # Sent this fast, a message's arrival is known to about a sample of the IMU.
    assert_on_track(run, since(bench.odometry, 22), metres=0.5, degrees=3)
    for aid in ("position", "velocity", "heading"):
        assert int(values(bench.health(f"aid {aid}"))["fused"]) > 100
    assert ("another clock, 4000.0 s ahead" in bench.health("topics").message) == ("ublox" in name)


@pytest.mark.parametrize(
    ("fix_late_s", "imu_late_s"),
    [(lambda t: max(5 - (t - 10) / 2, 0) * (t > 10), 0.5), (lambda t: 2.0, 0.0)],
    ids=["a late IMU and a link that drains", "late fixes"],
)
def test_the_node_keeps_the_stamps_of_late_messages(graph, fix_late_s, imu_late_s):
    run, bench, messages = node_for(graph, "ublox_dgnss", {"fix": "/fix"}, {})

    def arrival_s(entry):
        t, topic = entry[0].t - START_S, entry[1]
        return t + (fix_late_s(t) if topic == "/fix" else imu_late_s)

    bench.send(sorted(messages, key=arrival_s))
    assert_on_track(run, since(bench.odometry, 24), metres=0.3, degrees=3)
    assert "is stamped on another clock" not in bench.process.output()


def test_the_node_names_the_cure_for_an_imu_without_gravity(graph):
    _, bench, messages = node_for(graph, "bno055", {"imu": "/imu/data", "fix": "/fix"}, {})
    bench.send(messages[:79])
    bench.health("filter", lambda s: "gravity" in s.message)
    for _, topic, message in messages[79:100]:
        if topic == "/imu/data":
            message.linear_acceleration_covariance[0] = -1.0  # as novatel_oem7 has it
    bench.send(messages[79:100])
    bench.health("topics", lambda s: "use the driver's raw topic" in s.message)
    assert not bench.odometry


def test_the_node_names_the_cure_for_a_velocity_in_body_axes(graph):
    topics = {"fix": "/kitti/oxts/gps/fix", "velocity": "/kitti/oxts/gps/vel"}
    _, bench, messages = node_for(graph, "kitti2bag", topics, {})
    bench.send(messages)
    graph.wait_for(lambda: "body axes" in bench.process.output(), "the warning", 10)
