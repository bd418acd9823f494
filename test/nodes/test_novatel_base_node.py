import json

import pymap3d
import pytest

pytest.importorskip("rclpy")

from devices.helpers import save_base
from nodes.drivers import ERROR, WARN, diagnosis
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import UInt8MultiArray

from navigation_ekf.nodes.base import LATCHED
from navigation_ekf.sim.emulators import Options, Rig, driver_parameters


def test_a_wrong_position_sends_nothing_and_a_base_moved_by_6_m_takes_its_new_place(
    graph, tmp_path
):
    saved, options = tmp_path / "position.json", Options(scenario="rest")
    lat_deg, lon_deg, height_m = options.base_position
    parameters = driver_parameters(tmp_path, options)["novatel_base_node"]
    parameters |= {"position_file": str(saved), "survey.duration": 4}
    corrections = graph.listen(UInt8MultiArray, "gnss/corrections")
    with Rig(tmp_path, options) as rig:
        node = graph.start("base", parameters | {"position": [lat_deg, lon_deg, height_m + 28]})
        diagnosis(graph, ": base", ERROR, "no corrections are sent, as `position` is 2")
        node.stop()
        assert not any(command.startswith("fix position") for command in rig.base.commands)

        old_text = save_base(saved, rig, (6, 0, 0))
        del parameters["position"]
        graph.start("base", parameters)
        diagnosis(graph, ": base", WARN, "surveying")
        assert corrections == []
        diagnosis(graph, ": base", WARN, "the antenna has moved by")
        graph.wait_for(lambda: corrections, "corrections")
        fixes = graph.listen(NavSatFix, "base/fix", LATCHED)
        (fix,) = graph.wait_for(lambda: fixes, "base/fix")
    error_m = pymap3d.geodetic2enu(
        fix.latitude, fix.longitude, fix.altitude, *options.base_position
    )
    assert error_m == pytest.approx((0, 0, 0), abs=2)
    assert fix.position_covariance[::4] ** 0.5 == pytest.approx([1.2, 1.2, 2.5], rel=0.5)
    assert json.loads(saved.read_text())["longitude_deg"] == fix.longitude
    assert [path.read_text() for path in tmp_path.glob("position.*.json")] == [old_text]


def test_a_damaged_position_file_stops_the_node_and_is_kept(graph, tmp_path):
    saved = tmp_path / "position.json"
    saved.write_text('{"version": 1, "latit')
    node = graph.start("base", {"port": str(tmp_path / "base"), "position_file": str(saved)})
    assert node.wait() == 2
    assert f"{saved}: not a usable base position" in node.output()
    assert "Traceback" not in node.output()
    assert saved.read_text() == '{"version": 1, "latit'
