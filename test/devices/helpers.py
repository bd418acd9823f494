"""Ways to cut a stream, to wait for a thread, and to make a receiver's logs."""

import json
import random
import time

import pymap3d

from navigation_ekf.devices.novatel import frames, logs
from navigation_ekf.devices.novatel.codes import MESSAGE_ID

SPLITS = ("whole", "bytes", "random")


def chunks(data, split):
    """`bytes` goes byte by byte through the first 8 kB, which keeps long captures quick."""
    if split == "whole":
        return [data]
    if split == "bytes":
        return [data[i : i + 1] for i in range(min(len(data), 8192))] + [data[8192:]]
    sizes, start, pieces = random.Random(1), 0, []
    while start < len(data):
        pieces.append(data[start : start + sizes.choice((1, 2, 3, 7, 27, 64, 500))])
        start += len(pieces[-1])
    return pieces


def frames_of(framer, data, split="whole"):
    return [frame for chunk in chunks(data, split) for frame in framer.feed(chunk)]


def capture(shared, name):
    path = shared / "protocols" / "captures" / name
    return path.read_bytes(), json.loads(path.with_name(f"{name}.expected.json").read_text())


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def says(connection, words, timeout_s=60):
    """The first report whose message has these words."""
    deadline = time.monotonic() + timeout_s
    while words not in (report := connection.report()).message:
        assert time.monotonic() < deadline, f"still {report}"
        time.sleep(0.02)
    return report


def position(**fields):
    rtk = logs.Position(0, 50, 40.0, -105.25, 1617.0, -17.0, 61, 0.01, 0.02, 0.03, "7", 1, 0, 9, 8)
    return rtk._replace(**fields)


def log_frame(name, body, milliseconds=1000, week=2369):
    header = frames.Header(MESSAGE_ID.number(name), 180, week, milliseconds)
    return frames.encode_binary(header, logs.LAYOUTS[name].pack(body))


def save_base(path, rig, offset_enu_m):
    """Write a surveyed position that far from the rig's base antenna, and return the text."""
    place = pymap3d.enu2geodetic(*offset_enu_m, *rig.options.base_position)
    keys = ("latitude_deg", "longitude_deg", "ellipsoidal_height_m")
    content = {
        "version": 1,
        "sigma_east_north_up_m": [1, 1, 1],
        **dict(zip(keys, place, strict=True)),
    }
    path.write_text(json.dumps(content))
    return path.read_text()
