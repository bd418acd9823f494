"""A log that went through another tool's export gives the samples that it gives itself."""

import dataclasses

import numpy as np
import pytest
from pyulog import ULog
from pyulog.ulog2csv import convert_ulog2csv
from recordings.bag_maker import START_S, Messages, write_bag
from rosbags.highlevel import AnyReader
from rosbags.rosbag1 import Writer

from navigation_ekf.core.samples import Kind
from navigation_ekf.recordings import read_recording


def fields(value, path=()):
    """A stamp is one field, in nanoseconds."""
    if hasattr(value, "nanosec"):
        yield path, value.sec * 10**9 + value.nanosec
    elif dataclasses.is_dataclass(value):
        for name in (field.name for field in dataclasses.fields(value)):
            if name.islower() and not name.startswith("_"):
                yield from fields(getattr(value, name), (*path, name))
    elif isinstance(value, np.ndarray):
        yield from (((*path, n), x) for n, x in enumerate(value.tolist()))
    else:
        yield path, value


def rostopic(messages):
    """From pairs of the time of recording and a message."""
    names = (
        "".join(f".{w}" if isinstance(w, str) else str(w) for w in p)
        for p, _ in fields(messages[0][1])
    )
    rows = ([at_ns, *(value for _, value in fields(message))] for at_ns, message in messages)
    lines = [["%time", *(f"field{name}" for name in names)], *rows]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def plotjuggler(messages):
    """One table, with the upper half of each covariance."""
    rows = []
    for topic, message in messages:
        row = {}
        for path, value in fields(message):
            if isinstance(path[-1], int):
                i, j = divmod(path[-1], 6 if path[-2] == "covariance" else 3)
                if i <= j:
                    row["/".join((topic, *path[:-1], f"[{i};{j}]"))] = value
            elif path[-1] == "stamp":
                row["__time"] = row[f"{topic}/header/stamp"] = f"{value / 1e9:.6f}"
            elif not isinstance(value, str):
                row["/".join((topic, *path))] = value
        rows.append(row)
    names = sorted({name for row in rows for name in row}, key=lambda name: (name[0] != "_", name))
    lines = [names, *([row.get(name, "") for name in names] for row in rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


@pytest.fixture(scope="module")
def husky(shared):
    path = shared / "data/logs/husky_ros1.bag"
    with AnyReader([path]) as reader:
        wanted = [c for c in reader.connections if c.topic in ("/imu/data", "/fix")]
        return read_recording(path), reader.typestore, list(reader.messages(wanted))


def test_the_husky_as_rostopic_tables(husky, tmp_path):
    whole, store, messages = husky
    for topic, name in (("/imu/data", "imu.csv"), ("/fix", "gps.txt")):
        own = [
            (t, store.deserialize_ros1(m, c.msgtype)) for c, t, m in messages if c.topic == topic
        ]
        (tmp_path / name).write_text(rostopic(own))
    recording = read_recording(tmp_path)
    np.testing.assert_array_equal(recording.samples.table, whole.samples.table)
    assert (recording.settings.given, recording.warnings) == (whole.settings.given, ())


def test_the_husky_split_into_two_bags(husky, tmp_path):
    whole, store, messages = husky
    for name, part in (("late.bag", messages[5000:]), ("start.bag", messages[:5000])):
        with Writer(tmp_path / name) as writer:
            types = {connection.topic: connection.msgtype for connection, _, _ in part}
            added = {t: writer.add_connection(t, types[t], typestore=store) for t in types}
            for connection, at_ns, data in part:
                writer.write(added[connection.topic], at_ns, data)
    recording = read_recording(sorted(tmp_path.iterdir()))
    np.testing.assert_array_equal(recording.samples.table, whole.samples.table)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8"),
        (str.upper, "utf-16"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-8-sig"),
    ],
)
@pytest.mark.parametrize("tool", ["rostopic", "plotjuggler"])
def test_each_sensor_in_an_export_as_people_save_it(tmp_path, tool, change, encoding):
    m = Messages()
    messages = list(m.drive(0.5))
    for t in START_S + np.arange(5) / 10:
        messages += [("/imu/mag", m.mag(t)), ("/wheel/odom", m.odometry(t, 1.5))]
        messages += [("/gps/vel", m.twist(t)), ("/gps/heading", m.heading(t, 1.0))]
    folder = tmp_path / "export"
    folder.mkdir()
    if tool == "plotjuggler":
        (folder / "all.csv").write_text(change(plotjuggler(messages)), encoding)
    for topic in dict(messages) if tool == "rostopic" else ():
        own = [(dict(fields(x.header))["stamp",], x) for name, x in messages if name == topic]
        (folder / f"{topic.replace('/', '_')}.csv").write_text(change(rostopic(own)), encoding)
    exported, bag = read_recording(folder), read_recording(write_bag(tmp_path / "bag", messages))
    assert len(bag.sources) == 6
    for kind in Kind:
        np.testing.assert_allclose(exported.samples.of(kind), bag.samples.of(kind), rtol=1e-15)


def test_a_ulog_through_ulog2csv(shared, tmp_path):
    path = shared / "data/logs/px4_cubeorange_6s.ulg"
    convert_ulog2csv(str(path), None, str(tmp_path), ",", None, None)
    exported, log = read_recording(tmp_path), read_recording(path)
    assert exported.sources == log.sources
    np.testing.assert_allclose(exported.samples.table, log.samples.table, rtol=1e-6)
    assert exported.settings["date"] == log.settings["date"]
    assert "no parameters" in exported.warnings[0]


def test_a_ulog_through_plotjuggler(shared, tmp_path):
    path = shared / "data/logs/px4_cubeorange_6s.ulg"
    rows = []
    for topic in ULog(str(path), ["sensor_combined", "vehicle_gps_position"]).data_list:
        names = [f"{topic.name}/{field}".replace("[", ".0").strip("]") for field in topic.data]
        for values in zip(*(column.tolist() for column in topic.data.values()), strict=True):
            row = dict(zip(names, values, strict=True))
            rows.append({"__time": row.pop(f"{topic.name}/timestamp") / 1e6} | row)
    names = list({name: None for row in rows for name in row})
    lines = [names, *([row.get(name, "") for name in names] for row in rows)]
    (tmp_path / "a.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    exported, log = read_recording(tmp_path / "a.csv"), read_recording(path)
    for kind in (Kind.IMU, Kind.POSITION, Kind.VELOCITY):
        np.testing.assert_allclose(exported.samples.of(kind), log.samples.of(kind), rtol=1e-12)


def test_an_export_with_its_headings_retyped_a_row_of_units_and_remarks(tmp_path):
    path = tmp_path / "log_airspeed_0.csv"
    path.write_text("timestamp,Indicated Airspeed M S,Remarks\n-,-,-\n2000000,20.5,checked\n")
    assert read_recording(path).samples.of(Kind.AIRSPEED).tolist() == [[2, 20.5]]
