import pytest

from navigation_ekf.errors import InputError
from navigation_ekf.recordings import read_recording


def test_a_header_that_reaches_beyond_the_end_is_refused(tmp_path):
    path = tmp_path / "endless.ulg"
    path.write_bytes(b"ULog\1\x125\0\0\0\0\0FMT, \0\x00129, 0, PARM, Nf,  Status,\0\0\xd4\0\x9c")
    with pytest.raises(InputError, match="damaged ULog"):
        read_recording(path)
