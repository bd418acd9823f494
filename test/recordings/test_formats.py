import os

import pytest
from recordings.bag_maker import Messages, storage_file, write_bag

from navigation_ekf.core.samples import Kind
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("notes.txt", b"hello", "not a bag, a ULog, an ArduPilot log or a table .* 'hello'"),
        ("a.mcap", b"version https://git-lfs.github.com/spec/v1\noid sha256:4d", "git lfs pull"),
        ("log.zip", b"PK\x03\x04", "an archive"),
        ("a.ulg", b"", "the file is empty"),
        ("a.ulg", b"ULog", "a damaged ULog"),
        ("a.bag", b"hello", "does not start as a bag does"),
        ("a.db3", b"", "is empty"),
        ("a.mcap", b"\x89MCAP0\r\n", "is cut off, and no message"),
        ("metadata.yaml", b"a: 1", "its .db3 or .mcap file is missing"),
    ],
)
def test_what_is_no_log_is_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / name)


@pytest.mark.parametrize("name", ["imu.csv", "run_0.db3"])
def test_a_pointer_of_git_lfs_in_a_folder_is_named(tmp_path, name):
    (tmp_path / name).write_text("version https://git-lfs.github.com/spec/v1\noid sha256:4d\n")
    with pytest.raises(InputError, match=f"{name}: a Git LFS pointer"):
        read_recording(tmp_path)


def test_a_folder_with_no_one_log_is_listed(tmp_path):
    (tmp_path / "monday").mkdir()
    (tmp_path / "photo.jpg").touch()
    with pytest.raises(InputError, match=r"holds monday/, photo\.jpg; give"):
        read_recording(tmp_path)


def test_files_of_two_kinds_are_not_one_log(tmp_path):
    (tmp_path / "a.ulg").write_bytes(b"ULog")
    (tmp_path / "b.csv").write_text("t,x")
    with pytest.raises(InputError, match=r"a\.ulg is a ULog and .*b\.csv is a table"):
        read_recording(sorted(tmp_path.iterdir()))


def test_a_missing_path_is_named(tmp_path):
    with pytest.raises(InputError, match="nothing: No such file"):
        read_recording(tmp_path / "nothing")


def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "a.bag")
    with pytest.raises(InputError, match="neither a file nor a folder"):
        read_recording(tmp_path / "a.bag")


def test_a_bag_is_known_by_its_content_whatever_its_name(tmp_path):
    bag = write_bag(tmp_path / "bag", Messages().drive(0.1), storage="mcap")
    assert len(read_recording(storage_file(bag).rename(tmp_path / "download")).samples) == 11


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("drive.tlog", r"a MAVLink telemetry log .* a \.bin or a \.ulg"),
        ("drive.px4log", "old sdlog2.* record a ULog"),
        ("scalar_topics.bag", "bare numbers .* record sensor_msgs/Imu"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_what_to_use_instead(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(shared / "data/misread" / name).require(Kind.IMU)
