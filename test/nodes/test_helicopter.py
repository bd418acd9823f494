"""The thesis's helicopter on a bad day: emulators, three drivers and the filter, in real time."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import NavSatFix

from navigation_ekf.conversions.fields import to_seconds
from navigation_ekf.devices.microstrain import mip
from navigation_ekf.nodes.demo.chain import compared, is_rtk, start_nodes
from navigation_ekf.sim.emulators import Options, Rig, driver_parameters
from navigation_ekf.sim.thesis import LEVER_ARM_FRD_M

messages = pytest.importorskip("navigation_ekf.msg")

OPTIONS = Options(
    scenario="helicopter",
    corrections="radio",
    lever_arm_frd_m=LEVER_ARM_FRD_M,
    rotor_vibration=True,
)
RADIO_DROPS_S, RADIO_IS_BACK_S, IMU_REBOOTS_S, LANDED_S = 25.0, 65.0, 86.0, 110.0
SETTLING_S = 2.0
JUMP_M, JUMP_RAD = 0.5, np.radians(5)


def test_an_autopilot_can_fly_on_it_though_the_radio_drops_and_the_imu_reboots(graph, tmp_path):
    poses = graph.listen(Odometry, "odometry/autopilot")
    resets = graph.listen(messages.Reset, "filter/reset")
    statuses = graph.listen(messages.FilterStatus, "filter/status")
    fixes = graph.listen(NavSatFix, "gnss/fix")
    local = []
    local_subscription = graph.node.create_subscription(
        Odometry, "odometry/filtered", local.append, qos_profile_sensor_data
    )
    start_nodes(graph, driver_parameters(tmp_path, OPTIONS), limit_s=600)

    with Rig(tmp_path, OPTIONS) as rig:
        rig.rover.single_error_enu_m = (1.1, -1.1, 1.5)
        rig.imu.saved_stream = dict.fromkeys((mip.ACCEL, mip.GYRO, mip.REFERENCE_TIME), 10)
        rig.imu.boot_s = 0.5
        first_local = graph.wait_for(lambda: local, "odometry/filtered")[0]
        graph.node.destroy_subscription(local_subscription)
        graph.spin(RADIO_DROPS_S - rig.time_s())
        rig.radio_works = False
        graph.spin(RADIO_IS_BACK_S - rig.time_s())
        rig.radio_works = True
        graph.spin(IMU_REBOOTS_S - rig.time_s())
        rig.power_cycle("imu")
        graph.spin(LANDED_S - rig.time_s())

    def times(stamped):
        return np.array([to_seconds(m.header.stamp) for m in stamped]) - rig.start_unix_s

    flight = compared(poses, rig.start_unix_s, tmp_path, OPTIONS)
    t, errors = flight.t, np.hstack([flight.position_error_m, flight.attitude_error_rad])
    sigmas = np.hstack([flight.sigma_position_m, flight.sigma_attitude_rad])

    assert np.degrees(np.sqrt(first_local.pose.covariance[35])) < 1

    # It speaks once the heading is known, and from then on but for the reboot.
    modes = np.array([status.mode for status in statuses])
    unknown_s = times(statuses)[modes <= messages.FilterStatus.HEADING_UNKNOWN]
    assert t[0] > unknown_s[unknown_s < IMU_REBOOTS_S].max(initial=-np.inf)
    assert abs(np.degrees(errors[0, 5])) < 10
    assert t[0] < 15 < LANDED_S - 1 < t[-1]
    (gap,) = np.flatnonzero(np.diff(t) > 0.5)
    assert IMU_REBOOTS_S - 0.5 < t[gap] < t[gap + 1] < IMU_REBOOTS_S + 5

    # A step in the error is a jump, since the truth makes none.
    steps = np.diff(errors, axis=0)
    steps[gap] = 0  # What builds up while there is no output is drift, which the sigmas must cover.
    for stamp_s, reset in zip(times(resets), resets, strict=True):
        if 0 < (first := np.searchsorted(t, stamp_s)) < len(t):
            steps[first - 1] -= [
                getattr(v, a) for v in (reset.position, reset.rotation) for a in "xyz"
            ]
    jumps = (norm(steps[:, :3]) > JUMP_M) | (norm(steps[:, 3:]) > JUMP_RAD)
    assert t[1:][jumps].tolist() == []

    assert (np.abs(errors) < 3 * sigmas).mean(axis=0).min() > 0.97
    assert (np.abs(errors) / sigmas).max() < 5

    rtk = np.array([is_rtk(fix) for fix in fixes])
    upsets_s = np.sort([*times(fixes)[~rtk], t[gap + 1]])
    settled = t - upsets_s[np.searchsorted(upsets_s, t, "right") - 1] > SETTLING_S
    assert 0.45 < settled.mean() < 0.65
    assert norm(errors[settled, :3]).max() < 0.1
    assert np.degrees(norm(errors[settled, 3:])).max() < 5


def norm(vectors):
    return np.linalg.norm(vectors, axis=1)
