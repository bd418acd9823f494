import subprocess
import sys

import pytest

from navigation_ekf.errors import InputError
from navigation_ekf.files import atomic_write, refuse_to_overwrite, staged


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.yaml"
    with atomic_write(path) as file:
        file.write("old µ")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert path.read_text("utf-8") == "old µ"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through_and_the_permissions_stay(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to("real")
    with atomic_write(tmp_path / "link", "wb") as file:
        file.write(b"new")
    assert (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_a_failed_run_takes_back_the_folders_that_it_made(tmp_path):
    with pytest.raises(ZeroDivisionError), staged(tmp_path / "a/b") as stage:
        (stage / "first").write_text("whole")
        raise ZeroDivisionError
    assert list(tmp_path.iterdir()) == []


def test_no_file_moves_in_unless_all_can(tmp_path):
    (tmp_path / "z").mkdir()
    with pytest.raises(InputError, match="z is a folder"), staged(tmp_path) as stage:
        (stage / "a").touch()
        (stage / "z").touch()
    assert list(tmp_path.iterdir()) == [tmp_path / "z"]


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="is a file, not a folder"), staged(tmp_path / "a"):
        pass


def test_an_input_is_known_by_any_name(tmp_path):
    source = tmp_path / "bag/a.db3"
    source.parent.mkdir()
    source.touch()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("soft", "hard", "bag", "bag/../bag/a.db3"):
        with pytest.raises(InputError, match="would overwrite the input"):
            refuse_to_overwrite([tmp_path / name], [source])
    refuse_to_overwrite([tmp_path / "bag/solution.csv"], [source])


def test_the_next_write_clears_what_a_killed_run_left_but_not_a_running_ones_files(tmp_path):
    program = (
        "import sys; from navigation_ekf.files import atomic_write\n"
        "with atomic_write(sys.argv[1]) as file: print('half', flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "a"], **pipes) as other:
        other.stdout.readline()
        with atomic_write(tmp_path / "b"):
            pass
        assert len(list(tmp_path.iterdir())) == 2
        other.kill()
    with atomic_write(tmp_path / "b"):
        pass
    assert list(tmp_path.iterdir()) == [tmp_path / "b"]
