import os
import select
import time

import pytest
from devices.helpers import says, wait_for

from navigation_ekf.devices import rtcm
from navigation_ekf.devices.corrections import CorrectionReader, CorrectionWriter
from navigation_ekf.devices.novatel.base import BaseDriver
from navigation_ekf.devices.novatel.rover import RoverDriver
from navigation_ekf.devices.settings import BaseSettings, RoverSettings
from navigation_ekf.sim.emulators import driver_parameters


def test_corrections_pass_through_the_host_also_after_the_cables_were_pulled(make_rig, start):
    rig = make_rig(corrections="topic")
    nodes = driver_parameters(rig.folder, rig.options)
    writer = start(CorrectionWriter(str(rig.folder / "rover_corrections"), 57600))
    reader = start(CorrectionReader(str(rig.folder / "base_corrections"), 57600, writer.send))
    start(BaseDriver(BaseSettings(nodes["novatel_base_node"]), print, print))
    says(start(RoverDriver(RoverSettings(nodes["novatel_rover_node"]), print)), "RTK_F")

    for name, relay in (("base_corrections", reader), ("rover_corrections", writer)):
        rig.ports[name].unplug()
        assert says(relay, "does not exist").level == "error"
        rig.ports[name].plug()
    before = rig.ports["rover_corrections"].received_bytes
    wait_for(lambda: rig.ports["rover_corrections"].received_bytes > before)


def test_corrections_do_not_pile_up_for_a_missing_port(tmp_path):
    writer = CorrectionWriter(str(tmp_path / "missing"), 57600)
    writer.send(bytes(500))
    assert writer.report().values["bytes dropped"] == 500


@pytest.fixture
def line(start, cleanup):
    """A writer at 19200 baud, and a function that reads what it writes up to the given end."""
    device, host = os.openpty()
    cleanup.callback(os.close, device)
    cleanup.callback(os.close, host)
    writer = start(CorrectionWriter(os.ttyname(host), 19200))
    says(writer, "passing")

    def read_until(end):
        data = b""
        while not data.endswith(end):
            assert select.select([device], [], [], 10)[0], "the newest never came"
            data += os.read(device, 65536)
        return data

    return writer, read_until


@pytest.mark.parametrize("pause_s", [0.0, 0.01], ids=["at once", "too fast"])
def test_of_a_backlog_the_oldest_whole_frames_are_dropped(line, pause_s):
    writer, read_until = line
    frames = [rtcm.encode(bytes([number]) * 294) for number in range(60)]
    stream = b"".join(frames)
    for start in range(0, len(stream), 180):  # as MAVLink cuts them
        writer.send(stream[start : start + 180])
        time.sleep(pause_s)
    data = read_until(frames[-1])
    numbers = list(data[3::300])
    assert data == b"".join(frames[number] for number in numbers)
    assert numbers == sorted(set(numbers))
    assert numbers[-6:] == list(range(54, 60))
    assert len(numbers) < 30
    report = says(writer, "the oldest are dropped")
    assert report.values["bytes dropped"] == len(stream) - len(data)


def test_other_formats_pass_unchanged(line):
    writer, read_until = line
    data = bytes(range(256)) * 2
    writer.send(data[:212])
    writer.send(data[212:])
    assert read_until(data[-300:]) == data
