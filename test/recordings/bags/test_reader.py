"""Topics, axes and mounting."""

import contextlib
import sqlite3

import numpy as np
import pytest
from recordings.bag_maker import START_S, Messages, storage_file, write_bag
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording

M = Messages()
T = START_S + 0.5
LEVEL, UPSIDE_DOWN = (0, 0, 0, 1), (1, 0, 0, 0)
FACING_LEFT = (0, 0, 0.5**0.5, 0.5**0.5)


@pytest.fixture
def read(tmp_path):
    def read(*messages, **options):
        bag = tmp_path / str(len(list(tmp_path.iterdir())))
        return read_recording(write_bag(bag, messages), **options)

    return read


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_each_sensor_is_found_by_type_and_turned_into_the_filters_axes(tmp_path, storage):
    m = Messages(storage == "ros1")
    messages = [
        ("/r/dual/heading", m.heading(T, np.radians(30))),
        ("/r/xsens", m.imu(T)),
        ("/r/where", m.fix(T)),
        ("/r/vel", m.twist(T)),
        ("/r/compass", m.mag(T)),
        ("/r/wheel_odom", m.odometry(T, -1.5)),
        ("/r/imu/static_pressure", m.pressure(T, 95_000)),
        ("/r/imu/diff_pressure", m.pressure(T, 245)),
        ("/r/dvl", m.twist(T, frame="dvl")),
        ("/r/odometry/external", m.odometry(T, 0, (1, 2, 3), (0, 0, 0.6, 0.8))),
    ]
    samples = read_recording(write_bag(tmp_path / "a.bag", messages, storage=storage)).samples
    expected = {
        Kind.IMU: (0.1, -0.2, -0.3, 0.4, -0.5, -9.8),
        Kind.POSITION: (np.radians(48), np.radians(11), 500, 2, 1, 3),
        Kind.VELOCITY: (2, 1, -3, 0.1, 0.1, 0.1),
        Kind.MAG: (1e-5, -2e-5, 4e-5),
        Kind.WHEEL: (-1.5, 0.1, 0, 0),
        Kind.HEADING: (np.radians(60), 0.01),
        Kind.BARO: (95_000,),
        Kind.AIRSPEED: (20,),
        Kind.TWIST: (1, -2, -3, 0.1, 0.1, 0.1),
        Kind.ODOMETRY: (1, -2, -3, 0.8, 0, 0, -0.6),
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(samples.of(kind), [(T, *values)], rtol=1e-12)


def test_imu_messages_keep_their_order_while_their_frame_and_content_change(read):
    frames = ["a", "a", "a", "imu_link_long", "imu_link_long", "", "", "a", "a"]
    gyros = [None if step == 2 else (step, 1, 2) for step in range(len(frames))]
    messages = [M.imu(T + i, gyros[i], frame=frames[i]) for i in range(len(frames))]
    imu = read(*(("/imu", message) for message in messages)).samples.of(Kind.IMU)
    expected = [(step, -1, -2) if gyro else [np.nan] * 3 for step, gyro in enumerate(gyros)]
    np.testing.assert_array_equal(imu[:, 1:4], expected)
    np.testing.assert_array_equal(imu[:, 0], T + np.arange(len(frames)))


def test_the_choice_among_several_is_stated_and_can_be_overridden(read):
    messages = (
        ("/imu/data", M.imu(T)),
        ("/camera/imu", M.imu(T, gyro=(5, 0, 0))),
        ("/mag", M.mag(T)),
    )
    recording = read(*messages)
    assert recording.sources == {"imu": "/imu/data", "mag": "/mag"}
    assert recording.notes[0].endswith("--topic imu=/camera/imu")
    recording = read(*messages, topics={"imu": "camera/imu", "mag": "none"})
    assert recording.sources == {"imu": "/camera/imu"}
    assert recording.samples.of(Kind.IMU)[0, 1] == 5


def test_outputs_commands_and_the_base_station_are_not_taken_for_sensors(read):
    messages = [
        *[("/gps/filtered", M.fix(T))] * 5,
        *[("/dead/fix", M.fix(T, status=-1))] * 5,
        ("/base/fix", M.fix(T, (47.0, 10.0, 400.0))),
        ("/rover/receiver/fix", M.fix(T)),
        ("/cmd_vel", M.twist(T, frame="base_link")),
        ("/odom", M.odometry(T, 1.0)),
        ("/gnss/heading", M.heading(T, 0.0)),
    ]
    recording = read(*messages)
    assert recording.sources == {"fix": "/rover/receiver/fix", "heading": "/gnss/heading"}
    assert recording.settings["origin"] == pytest.approx((47, 10, 400))
    assert "--topic wheel=/odom" in " ".join(recording.notes)
    assert read(*messages, topics={"wheel": "/odom"}).count(Kind.WHEEL) == 1


@pytest.mark.parametrize(
    ("topics", "cause"),
    [
        ({"imu": "/nope"}, "no such topic; those that fit are: /imu"),
        ({"imu": "/fix"}, "has the type sensor_msgs/msg/NavSatFix"),
        ({"gps": "/fix"}, "unknown sensor 'gps', not one of imu, fix"),
    ],
)
def test_a_wrong_choice_is_refused(read, topics, cause):
    with pytest.raises(InputError, match=cause):
        read(("/imu", M.imu(T)), ("/fix", M.fix(T)), topics=topics)


@pytest.mark.parametrize("storage", ["sqlite3", "ros1"])
def test_the_mounting_comes_from_a_chain_of_static_transforms(tmp_path, storage):
    m = Messages(storage == "ros1")
    messages = [
        ("/imu", m.imu(T)),
        ("/fix", m.fix(T, frame="/gps")),
        ("/tf_static", m.static(("mast", "gps", (1, 0, 0.5), LEVEL))),
        ("/tf_static", m.static(("base_link", "mast", (0.2, 0, 1), FACING_LEFT))),
        ("/tf_static", m.static(("base_link", "imu_link", (0.1, 0.2, 0.3), UPSIDE_DOWN))),
    ]
    settings = read_recording(write_bag(tmp_path / "a.bag", messages, storage=storage)).settings
    assert settings["lever_arm"] == pytest.approx((0.2, 1, 1.5))
    assert settings["imu.position"] == pytest.approx((0.1, 0.2, 0.3))
    assert np.abs(settings["imu.rotation"]) == pytest.approx((np.pi, 0, 0))


def test_a_tree_without_the_base_frame_is_told_of(read):
    messages = ("/fix", M.fix(T)), ("/tf_static", M.static(("hull", "gps", (1, 2, 3), LEVEL)))
    assert "does not link base_link to 'gps'" in read(*messages).warnings[0]
    recording = read(*messages, settings={"base_frame": "hull"})
    assert (recording.settings["lever_arm"], recording.warnings) == ((1, 2, 3), ())


def test_the_time_of_recording_stands_in_for_stamps_that_were_never_set(read):
    recording = read(("/imu", M.imu(0)), ("/imu", M.imu(0)))
    assert recording.samples.of(Kind.IMU)[:, 0] - START_S == pytest.approx([0, 1e-3], abs=1e-6)
    assert "stamps are all zero" in recording.warnings[0]


def test_a_message_that_cannot_be_decoded_is_counted(tmp_path):
    messages = [("/imu", M.imu(T)), ("/imu", b"\0\1\0\0junk"), ("/imu", M.imu(T + 1))]
    recording = read_recording(write_bag(tmp_path / "a", messages))
    assert recording.count(Kind.IMU) == 2
    assert "1 of 3 messages" in recording.warnings[0]


def test_an_empty_message_is_no_sample(tmp_path):
    messages = [("/imu", Messages(True).imu(T)), ("/imu", b""), ("/fix", Messages(True).fix(T))]
    recording = read_recording(write_bag(tmp_path / "a.bag", messages, storage="ros1"))
    assert "1 of 2 messages" in recording.warnings[0]


def test_progress_rises_to_the_end(tmp_path):
    shares = []
    bag = write_bag(tmp_path / "a.bag", Messages(True).drive(3), storage="ros1")
    read_recording(storage_file(bag), progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 0.2 and 0.8 < shares[-1] <= 1


@pytest.mark.parametrize(
    "name",
    ["husky_ros1.bag", "husky_ros2_converted", "rosbag2_rtk_fast", "rosbag2_static_mag"],
)
def test_real_bags_give_what_rosbags_reads_through_their_index(shared, name):
    path = shared / "data/logs" / name
    recording = read_recording(path)
    assert (recording.sources["imu"], recording.sources["fix"]) == ("/imu/data", "/fix")
    expected = []
    with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as reader:
        for connection, _, data in reader.messages(reader.topics["/imu/data"].connections):
            m = reader.deserialize(data, connection.msgtype)
            w, a, stamp = m.angular_velocity, m.linear_acceleration, m.header.stamp
            expected.append((stamp.sec + stamp.nanosec * 1e-9, w.x, -w.y, -w.z, a.x, -a.y, -a.z))
        assert recording.count(Kind.POSITION) == reader.topics["/fix"].msgcount
    np.testing.assert_array_equal(recording.samples.of(Kind.IMU), expected)


def test_a_damaged_first_imu_message_costs_only_itself(tmp_path):
    mount = M.static(("base_link", "imu_link", (0.5, 0, 0), LEVEL))
    bag = write_bag(tmp_path / "bag", [*M.drive(1), ("/tf_static", mount)])
    with contextlib.closing(sqlite3.connect(storage_file(bag))) as database, database:
        database.execute("UPDATE messages SET data = substr(data, 1, 100) WHERE id = 1")
    recording = read_recording(bag)
    assert recording.samples.of(Kind.IMU)[:, 1].tolist() == list(range(1, 100))
    assert list(recording.settings["imu.position"]) == [0.5, 0, 0]
    assert "/imu/data: 1 of 100 messages are no valid" in recording.warnings[0]


@pytest.mark.parametrize("storage", ["sqlite3", "mcap", "ros1"])
def test_a_drivers_own_type_that_wraps_an_imu_or_a_fix_is_read(tmp_path, storage):
    m = Messages(storage == "ros1")
    m.store = get_typestore(Stores.ROS1_NOETIC if m.ros1 else Stores.ROS2_HUMBLE)
    own = {
        "Unit": "std_msgs/Header header\nsensor_msgs/Imu imu\nsensor_msgs/MagneticField field",
        "Gps": "string sentence\nsensor_msgs/NavSatFix fix\nfloat32 hdop",
    }
    for name, fields in own.items():
        m.store.register(get_types_from_msg(fields, f"lab/msg/{name}"))
    messages = [
        ("/vn100", m.make("lab/Unit", m.header(T, "imu_link"), m.imu(0), m.mag(0))),
        ("/puck", m.make("lab/Gps", "$GPGGA", m.fix(T + 1), 1.5)),
    ]
    bag = write_bag(tmp_path / "a.bag", messages, storage=storage, store=m.store)
    recording = read_recording(bag, topics={"imu": "/vn100"})
    assert recording.sources == {"imu": "/vn100", "fix": "/puck", "mag": "/vn100"}
    assert recording.samples.of(Kind.IMU).tolist() == [[T, 0.1, -0.2, -0.3, 0.4, -0.5, -9.8]]
    assert recording.samples.of(Kind.POSITION)[0, [0, 3]].tolist() == [T + 1, 500]


def test_an_external_pose_and_the_wheels_turn_rate(read):
    wheels = M.odometry(T, 1.0)
    wheels.twist.twist.angular.z, wheels.twist.twist.linear.y = 0.5, 0.25
    pose = M.odometry(T, 0, (1, 2, 3), FACING_LEFT)
    pose.header.frame_id = "map"
    recording = read(("/wheel/odom", wheels), ("/pose/external", pose), ("/amcl_pose", pose))
    assert recording.sources == {"wheel": "/wheel/odom", "pose": "/pose/external"}
    assert recording.samples.of(Kind.WHEEL).tolist() == [[T, 1, 0.1, -0.5, -0.25]]
    # Facing north in ENU is no turn at all in NED.
    row = recording.samples.of(Kind.POSE)[0]
    np.testing.assert_allclose(
        [*row[1:4], abs(row[4]), *row[5:8]], [2, 1, -3, 1, 0, 0, 0], atol=1e-7
    )


def test_the_imus_orientation_is_taken_and_puts_back_its_gravity(read):
    messages = [("/imu", M.imu(START_S + step / 10, accel=(0.1, 0, 0))) for step in range(10)]
    for _, message in messages:
        message.orientation = M.quaternion((0, 0, 0.5, 0.75**0.5))  # 60° from east
    recording = read(*messages)
    assert recording.sources == {"imu": "/imu", "orientation": "/imu"}
    orientation = recording.samples.of(Kind.ORIENTATION)
    np.testing.assert_allclose(np.degrees(orientation[:, 1:]), [(0, 0, 30)] * 4, atol=1e-9)
    np.testing.assert_allclose(recording.samples.of(Kind.IMU)[:, 4:], [(0.1, 0, -9.80665)] * 10)
    assert read(*messages, topics={"orientation": "none"}).sources == {"imu": "/imu"}
