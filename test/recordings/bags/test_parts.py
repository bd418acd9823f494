"""Each container, compression and kind of damage."""

import shutil
import sqlite3
import struct
import subprocess
import sys

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from recordings.bag_maker import START_S, Messages, storage_file, write_bag

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording
from navigation_ekf.recordings.bags.container import zstd

FORMS = [
    ("sqlite3", None),
    ("sqlite3", "file"),
    ("sqlite3", "message"),
    ("mcap", None),
    ("mcap", "file"),
    ("mcap", "message"),
    ("mcap", "storage"),
    ("ros1", None),
    ("ros1", "bz2"),
    ("ros1", "lz4"),
]
SECONDS = 30


@pytest.fixture(scope="module", params=FORMS, ids=str)
def bag(request, tmp_path_factory):
    storage, compression = request.param
    path = tmp_path_factory.mktemp("bag") / ("drive.bag" if storage == "ros1" else "drive")
    messages = Messages(storage == "ros1").drive(SECONDS)
    return write_bag(path, messages, storage=storage, compression=compression)


def counted(path):
    recording = read_recording(path)
    return recording.samples.of(Kind.IMU)[:, 1], recording.warnings


def test_each_form_is_read_as_a_folder_and_as_the_bare_file(bag):
    for path in (bag, storage_file(bag)):
        recording = read_recording(path)
        imu = recording.samples.of(Kind.IMU)
        assert imu[:, 1].tolist() == list(range(100 * SECONDS))
        np.testing.assert_allclose(imu[:, 0] - START_S, imu[:, 1] / 100, atol=1e-6)
        assert (imu[:, 4:] == (0.4, -0.5, -9.8)).all()
        assert recording.count(Kind.POSITION) == 10 * SECONDS
        assert recording.warnings == ()


@pytest.mark.parametrize("zeros", [0, 8192])
def test_a_cut_off_file_is_read_as_far_as_it_goes(bag, tmp_path, zeros):
    source = storage_file(bag)
    data = source.read_bytes()
    (tmp_path / source.name).write_bytes(data[: len(data) * 7 // 10] + bytes(zeros))
    steps, warnings = counted(tmp_path)
    assert 0.5 * 100 * SECONDS < len(steps) < 100 * SECONDS
    assert steps[:-1].tolist() == list(range(len(steps) - 1))
    assert any("read as far as it goes" in warning for warning in warnings)
    assert [path.name for path in tmp_path.iterdir()] == [source.name]


def test_damage_anywhere_gives_samples_or_an_input_error(bag, tmp_path):
    source, random, outcomes = storage_file(bag), np.random.default_rng(1), 0
    for _ in range(10):
        data = bytearray(source.read_bytes()[: int(10 ** random.uniform(1, 5))])
        for place in random.integers(len(data), size=3):
            data[place] = random.integers(256)
        (tmp_path / source.name).write_bytes(data)
        try:
            outcomes += len(counted(tmp_path)[0]) < 100 * SECONDS
        except InputError as error:
            outcomes += str(tmp_path) in str(error)
    assert outcomes == 10


def test_a_ros1_bag_that_was_never_closed(tmp_path):
    """Its index and the length of its last chunk are still zero."""
    data = bytearray(
        write_bag(tmp_path / "a.bag", Messages(True).drive(0.3), storage="ros1").read_bytes()
    )
    at = data.index(b"index_pos=") + 10
    (index_at,) = struct.unpack_from("<Q", data, at)
    data[at : at + 8] = bytes(8)
    (header_length,) = struct.unpack_from("<I", data, 4109)
    data[4113 + header_length : 4117 + header_length] = bytes(4)
    (tmp_path / "b.bag.active").write_bytes(data[:index_at])
    steps, warnings = counted(tmp_path / "b.bag.active")
    assert steps.tolist() == list(range(30))
    assert "cut off" in warnings[0]


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_damaged_chunk_costs_only_itself(tmp_path, share):
    bag = write_bag(tmp_path / "a.bag", Messages(True).drive(5), storage="ros1", compression="bz2")
    data = bytearray(bag.read_bytes())
    start = data.index(b"BZh9", int(len(data) * share))
    data[start + 50 : start + 60] = bytes(10)
    bag.write_bytes(data)
    steps, warnings = counted(bag)
    assert 400 < len(steps) < 500
    assert steps[-1] == 499
    assert "damaged chunks" in warnings[0]


@pytest.mark.parametrize("compression", [CompressionType.ZSTD, CompressionType.NONE])
def test_a_bad_bit_anywhere_in_an_mcaps_first_chunk_costs_only_that_chunk(tmp_path, compression):
    m, path, channels = Messages(), tmp_path / "a.mcap", {}
    with path.open("wb") as file:
        writer = Writer(file, chunk_size=5000, compression=compression)
        writer.start("ros2")
        for topic, message in m.drive(1):
            if topic not in channels:
                schema = writer.register_schema(message.__msgtype__, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            data = bytes(m.store.serialize_cdr(message, message.__msgtype__))
            writer.add_message(channels[topic], 0, data, 0)
        writer.finish()
    with path.open("rb") as file:
        first = make_reader(file).get_summary().chunk_indexes[0]
    sound = path.read_bytes()
    # Its opcode, each byte of its length, its checksum and sizes, and its records.
    for at in (*range(9), *range(33, 70, 3), first.chunk_length // 2):
        data = bytearray(sound)
        data[first.chunk_start_offset + at] ^= 4
        path.write_bytes(data)
        steps, warnings = counted(path)
        assert steps[-80:].tolist() == list(range(20, 100)), at
        assert len(steps) == 100 or "damaged chunks (1 left out)" in warnings[0]


@pytest.mark.parametrize(
    ("start", "cause"),
    [(b"", "does not start as a bag does"), (b"SQLite format 3\0", "limit of 1000 times its size")],
)
def test_a_small_file_that_unpacks_to_zeros_is_refused_at_once(tmp_path, start, cause):
    (tmp_path / "a.db3.zstd").write_bytes(zstd.compress(start + bytes(1 << 26)))
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "a.db3.zstd")


def test_messages_that_are_only_in_the_write_ahead_log_are_read(tmp_path):
    source = storage_file(write_bag(tmp_path / "open", Messages().drive(1)))
    database = sqlite3.connect(source, isolation_level=None)
    database.execute("PRAGMA journal_mode = WAL")
    columns = "topic_id, timestamp, data"
    database.execute(f"INSERT INTO messages ({columns}) SELECT {columns} FROM messages")
    lost = shutil.copytree(source.parent, tmp_path / "power_lost")
    database.close()
    before = {path: path.read_bytes() for path in lost.iterdir()}
    assert len(counted(lost)[0]) == 200
    assert {path: path.read_bytes() for path in lost.iterdir()} == before


@pytest.fixture
def split(tmp_path):
    folder = tmp_path / "split #1?"
    folder.mkdir()
    for number in range(12):
        part = write_bag(tmp_path / str(number), Messages().drive(0.1, START_S + number / 10))
        storage_file(part).rename(folder / f"split_{number}.db3")
    return folder


def test_the_parts_of_a_split_bag_are_read_in_the_order_of_their_numbers(split):
    recording = read_recording(split)
    t = recording.samples.of(Kind.IMU)[:, 0]
    np.testing.assert_allclose(t - START_S, np.arange(120) / 100, atol=1e-6)
    assert recording.warnings == ()


def test_parts_named_as_from_lyrical_on_and_beside_the_files_of_macos(split):
    for n in range(12):
        (split / f"split_{n}.db3").rename(split / f"{n}_run_2_2026_05_17-10_00_{n:02}.db3")
        (split / f"._{n}_run_2_2026_05_17-10_00_{n:02}.db3").write_bytes(b"\0\5\x16\7")
    recording = read_recording(split)
    t = recording.samples.of(Kind.IMU)[:, 0]
    np.testing.assert_allclose(t - START_S, np.arange(120) / 100, atol=1e-6)
    assert recording.warnings == ()


def test_files_given_in_any_order_are_one_log_unless_they_overlap(split, tmp_path):
    files = sorted(split.iterdir(), reverse=True)
    whole = read_recording(split).samples.table
    np.testing.assert_array_equal(read_recording([*files, files[0]]).samples.table, whole)
    a, b = (write_bag(tmp_path / n, Messages().drive(3, START_S + len(n) / 3)) for n in ("a", "bb"))
    with pytest.raises(InputError, match="different samples of /imu/data for the same time"):
        read_recording([a, b])


def test_a_chunk_over_the_limit_is_named_also_with_less_memory_than_that(tmp_path):
    frame = b"\x28\xb5\x2f\xfd\x00\x38" + b"\x02\x00\x10\x00" * 9000  # each is 128 KiB of zeros
    chunk = bytes(28) + struct.pack("<I4sQ", 4, b"zstd", len(frame)) + frame
    end = struct.pack("<BQI", 15, 4, 0)
    (tmp_path / "a.mcap").write_bytes(
        b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, len(chunk)) + chunk + end
    )
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9));"
        "from navigation_ekf.cli.main import main; sys.exit(main(['check', sys.argv[1]]))"
    )
    command = [sys.executable, "-c", code, tmp_path / "a.mcap"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "a chunk larger than the limit of 1 GiB" in done.stderr


def test_a_missing_or_empty_part_is_told_of(split):
    (split / "split_4.db3").unlink()
    (split / "split_11.db3").write_bytes(b"")
    steps, warnings = counted(split)
    assert len(steps) == 100
    assert "is missing" in warnings[0]
    assert "split_11.db3 is empty" in warnings[1]
    (split / "metadata.yaml").write_text("info:\n  relative_file_paths: [split_4.db3]")
    assert "lists split_4.db3" in counted(split / "metadata.yaml")[1][0]


def test_unrelated_bags_in_one_folder_are_not_joined(split):
    (split / "split_4.db3").rename(split / "monday_0.db3")
    with pytest.raises(InputError, match="holds several bags"):
        read_recording(split)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_a_real_sqlite_bag_that_is_cut_keeps_that_share_of_its_messages(shared, tmp_path, share):
    """Here SQLite itself finds no row in a file that has lost a fifth or more."""
    source = storage_file(shared / "data/logs/rosbag2_rtk_fast")
    data = source.read_bytes()
    (tmp_path / "cut.db3").write_bytes(data[: int(len(data) * share)])
    whole, cut = (read_recording(path).samples.of(Kind.IMU) for path in (source, tmp_path))
    assert len(cut) / len(whole) == pytest.approx(share, abs=0.02)
    np.testing.assert_array_equal(cut, whole[: len(cut)])


def test_a_message_of_several_pages_is_salvaged(tmp_path):
    m = Messages()
    links = [
        ("base_link", name, (1, 2, 3), (0, 0, 0, 1)) for name in (*map(str, range(200)), "gps")
    ]
    source = storage_file(
        write_bag(tmp_path / "a", [("/tf_static", m.static(*links)), *m.drive(2)])
    )
    source.write_bytes(source.read_bytes()[:-20_000])
    assert read_recording(source).settings["lever_arm"] == (1, 2, 3)


def test_an_sqlite_schema_with_an_absurd_length_costs_no_message(tmp_path):
    source = storage_file(write_bag(tmp_path / "a", Messages().drive(1)))
    data = bytearray(source.read_bytes())
    (first_cell,) = struct.unpack_from(">H", data, 108)
    data[first_cell : first_cell + 15] = b"\xff" * 15
    source.write_bytes(data)
    steps, warnings = counted(source)
    assert steps.tolist() == list(range(100))
    assert "is damaged" in warnings[0]
