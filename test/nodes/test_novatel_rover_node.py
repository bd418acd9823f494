import math

import numpy as np
import pymap3d
import pytest
from pynmeagps import NMEAReader

pytest.importorskip("rclpy")

from geometry_msgs.msg import TwistWithCovarianceStamped
from nodes.drivers import WARN, diagnosis, start
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from std_msgs.msg import UInt8MultiArray

from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.sim import scenario
from navigation_ekf.sim.emulators import Options, Rig, driver_parameters

GnssStatus = pytest.importorskip("navigation_ekf.msg").GnssStatus


def test_from_no_fix_to_rtk_fixed_with_corrections_on_the_topic(graph, tmp_path):
    options = Options(scenario="fixed-wing", heading=True)
    fixes, statuses = graph.listen(NavSatFix, "gnss/fix"), graph.listen(GnssStatus, "gnss/status")
    twists = graph.listen(TwistWithCovarianceStamped, "gnss/velocity")
    headings = graph.listen(Imu, "gnss/heading")
    with Rig(tmp_path, options) as rig:
        rig.rover.satellites = 2
        start(graph, "rover", tmp_path, options)
        start(graph, "base", tmp_path, options)
        diagnosis(graph, ": rover", WARN, "no fix")
        graph.wait_for(lambda: fixes and statuses, "NO_FIX")
        rig.rover.satellites = 11
        graph.wait_for(lambda: sum(s.fix == GnssStatus.RTK_FIXED for s in statuses) > 5, "RTK")

    def truth(message):
        t = to_seconds(message.header.stamp) - rig.start_unix_s
        return scenario("fixed-wing").at(t, options.lever_arm_frd_m)

    assert (fixes[0].status.status, statuses[0].fix) == (
        NavSatStatus.STATUS_NO_FIX,
        GnssStatus.NO_FIX,
    )
    assert np.isnan([fixes[0].latitude, fixes[0].longitude, fixes[0].altitude]).all()

    fix, true = fixes[-1], truth(fixes[-1])
    place = (math.radians(fix.latitude), math.radians(fix.longitude), fix.altitude)
    error_m = pymap3d.geodetic2enu(*place, true.lat_rad, true.lon_rad, true.height_m, deg=False)
    assert np.linalg.norm(error_m) < 0.15
    assert (fix.status.status, fix.header.frame_id) == (
        NavSatStatus.STATUS_GBAS_FIX,
        "gnss_antenna",
    )
    assert fix.position_covariance_type == NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
    assert np.sqrt(fix.position_covariance[::4]) == pytest.approx([0.015, 0.015, 0.025])
    status = statuses[-1]
    assert (status.position_type, status.satellites_used) == ("NARROW_INT", 11)
    assert 0 <= status.correction_age < 5
    assert statuses[-3].header in [fix.header for fix in fixes]

    linear, (north, east, down) = (
        twists[-1].twist.twist.linear,
        truth(twists[-1]).velocity_ned_m_s[0],
    )
    assert (linear.x, linear.y, linear.z) == pytest.approx((east, north, -down), abs=0.15)
    assert twists[-1].header.frame_id == "gnss_antenna_enu"
    assert twists[-1].twist.covariance[[0, 7, 14]] == pytest.approx(0.03**2)

    heading = headings[-1]
    yaw_enu_rad = 2 * math.atan2(heading.orientation.z, heading.orientation.w)
    turn_rad = math.pi / 2 - yaw_enu_rad - truth(heading).rpy_rad[0, 2]
    assert abs(math.remainder(turn_rad, math.tau)) < 0.025
    assert heading.orientation_covariance[8] == pytest.approx(0.005**2)


def test_an_ntrip_client_gets_gga_and_its_corrections_give_rtk(graph, neighbours, tmp_path):
    from nmea_msgs.msg import Sentence
    from rtcm_msgs.msg import Message

    options = Options(scenario="rest")
    sentences, fixes = graph.listen(Sentence, "nmea"), graph.listen(NavSatFix, "gnss/fix")
    with Rig(tmp_path, options):
        start(graph, "rover", tmp_path, options)
        base = driver_parameters(tmp_path, options)["novatel_base_node"]
        graph.start("base", base, ["-r", "gnss/corrections:=caster"])
        graph.wait_for(lambda: sentences, "GGA")
        client = graph.node.create_publisher(Message, "rtcm", 10)
        graph.node.create_subscription(
            UInt8MultiArray, "caster", lambda m: client.publish(Message(message=m.data)), 10
        )
        graph.wait_for(lambda: NMEAReader.parse(sentences[-1].sentence).quality == 4, "RTK")
        graph.wait_for(lambda: any(fix.header == sentences[-1].header for fix in fixes), "its fix")
    fix = next(fix for fix in fixes if fix.header == sentences[-1].header)
    first, last = (NMEAReader.parse(sentences[i].sentence) for i in (0, -1))
    assert first.quality == 1
    assert (last.lat, last.lon) == pytest.approx((fix.latitude, fix.longitude), abs=1e-7)
    assert last.alt + last.sep == pytest.approx(fix.altitude, abs=0.01)
    assert np.diff([to_seconds(s.header.stamp) for s in sentences]).min() > 0.9


def test_the_password_of_an_ntrip_address_stays_out_of_the_logs(graph):
    node = graph.start(
        "rover", {"corrections.port": "ntrip://me:s3cret@localhost:2101/MOUNT"}, limit_s=60
    )
    assert node.wait() == 2
    assert "s3cret" not in node.output()
    assert "corrections.port: takes no network address" in node.output()


def test_the_message_numbers_the_kinds_of_fix_as_the_driver_does():
    from navigation_ekf.devices.novatel.codes import Quality

    assert [getattr(GnssStatus, quality.name) for quality in Quality] == list(Quality)
