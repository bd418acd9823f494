"""How the IMU sits in the vehicle: gravity shows which way is up, and travel which is forward."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from navigation_ekf.analysis.check.findings import Finding, Level, triple
from navigation_ekf.analysis.check.log import BLOCK_S, Log, axis_name
from navigation_ekf.analysis.check.motion import Motion
from navigation_ekf.analysis.check.stretches import STEP_S
from navigation_ekf.calibration import mounting
from navigation_ekf.calibration.units import median_length
from navigation_ekf.core.geometry.frames import flip

_SQUARE_RAD = np.radians(12)  # this near to a right angle, the mounting is taken to be one
_LARGEST_SPREAD_RAD = np.radians(35)
_LARGEST_YAW_RAD: dict[str, float] = {"wheeled": np.radians(5), "fixed_wing": np.radians(15)}
"""Of the vehicles that travel nose first."""
_FALLING_M_S2, _FALLING_SHARE = 3.0, 0.2
_HOVER_M_S, _CRUISE_M_S, _PHASE_S = 3.0, 8.0, 3.0


class _Travel(NamedTuple):
    """The line along which the vehicle moves, clockwise from the body's x axis."""

    angle_rad: float
    spread_rad: float
    """Two thirds of the distance is travelled within this of the line."""


def check_tailsitter(log: Log) -> Finding | None:
    """It has two ways up, and either is a right mounting. A slow end may be a crash's."""
    blocks = log.supported_blocks()
    t, accel = blocks[:, 0], log.accel(blocks)
    speed = np.linalg.norm((log.track_ned_m(t + 1) - log.track_ned_m(t - 1))[:, :2], axis=1) / 2
    cruise = speed > _CRUISE_M_S
    hover = (speed < _HOVER_M_S) & ~np.logical_or.accumulate(cruise)
    if min(cruise.sum(), hover.sum()) * BLOCK_S < _PHASE_S:
        return None
    ups = [np.median(accel[phase], axis=0) for phase in (hover, cruise)]
    apart_deg = np.degrees(mounting.angle_between_rad(*ups))
    tilt_rad = min(float(mounting.angle_between_rad(up, mounting.UP_FRD)) for up in ups)
    if not 55 < apart_deg < 125 or tilt_rad > mounting.LARGEST_TILT_RAD:
        return None
    return Finding(
        "imu.mounting",
        Level.PASSED,
        "The vehicle is a tailsitter, and the IMU is the right way up",
        f"It turns over by {apart_deg:.0f}° from standing to cruising, and is level in one of the "
        "two. In the other, its pitch is near 90°: read the quaternion, not roll and yaw.",
        measured={"tilt_rad": tilt_rad},
    )


def check_up(log: Log) -> Finding:
    """Where the mounting is wrong, the cure has some yaw; `check_forward` then settles that."""
    accel = log.accel(log.blocks)
    up = np.median(accel, axis=0)
    falling = np.linalg.norm(accel, axis=1) < _FALLING_M_S2
    if np.linalg.norm(up) < 0.8 * median_length(accel) or falling.mean() > _FALLING_SHARE:
        evidence = "The vehicle tumbles or falls freely, so it has no level attitude."
        return Finding("imu.mounting", Level.UNDECIDED, "Which way up the IMU is", evidence)
    # A vehicle may end up on its back, but hardly starts so.
    at_start = np.median(accel[:10], axis=0)
    if (
        mounting.angle_between_rad(at_start, mounting.UP_FRD)
        < mounting.LARGEST_TILT_RAD
        < mounting.angle_between_rad(up, mounting.UP_FRD)
    ):
        up = at_start
    tilt_rad, up_imu = float(mounting.angle_between_rad(up, mounting.UP_FRD)), up @ log.c_body_imu
    axes = "ROS axes" if log.in_ros_axes else "the log's axes, taken as forward, right, down"
    evidence = (
        f"The accelerometer mostly reads {triple(log.as_recorded(up_imu), 1)} m/s² in {axes}. As "
        f"configured, that leans the vehicle by {np.degrees(tilt_rad):.0f}°."
    )
    measured = {"tilt_rad": tilt_rad}
    if tilt_rad < mounting.LARGEST_TILT_RAD:
        title = "The IMU is the right way up"
        return Finding("imu.mounting", Level.PASSED, title, evidence, measured=measured)
    c_body_imu = mounting.square_mounting(up_imu)
    if mounting.angle_between_rad(mounting.nearest_axis(up_imu), up_imu) < _SQUARE_RAD:
        name, z_points = axis_name(log.as_recorded(up_imu)), "down" if log.in_ros_axes else "up"
        title = {
            "+z": "The IMU is upright, but its configured rotation is not",
            "-z": f"The IMU is upside down: its z axis points {z_points}",
        }.get(axis_name(flip(up_imu)), f"The IMU lies on its side: its {name} axis points up")
        if abs(mounting.nearest_axis(up)[0]) > 0.5 and log.settings["vehicle"] != "wheeled":
            title += ", unless this is a tailsitter"
            evidence += " A tailsitter that only hovers or only cruises needs no line."
    else:
        c_body_imu = mounting.levelled(c_body_imu, up_imu)
        title = f"The IMU is tilted by {np.degrees(tilt_rad):.0f}°"
    settings = {"imu.rotation": mounting.urdf_rpy(c_body_imu)}
    return Finding("imu.mounting", Level.FAULT, title, evidence, settings, measured)


def check_forward(log: Log, motion: Motion | None, *, yaw_is_a_guess: bool) -> Finding:
    """An IMU that is turned looks the same as a vehicle that travels sideways.

    So it is a problem only if `vehicle` rules out the latter, or the yaw is only `check_up`'s.
    """
    vehicle, title = log.settings["vehicle"], "Which way the IMU faces"
    travel = _travel(motion) if motion and vehicle != "multirotor" else None
    if travel is None:
        evidence = "It shows only in a vehicle that manoeuvres while it travels nose first."
        if yaw_is_a_guess:
            evidence += " Check the last angle of imu.rotation against the vehicle."
        return Finding("imu.mounting_yaw", Level.UNDECIDED, title, evidence)
    angle_rad = travel.angle_rad
    evidence = (
        f"The vehicle travels {abs(np.degrees(angle_rad)):.0f}° "
        f"{'right' if angle_rad > 0 else 'left'} of its x axis, give or take "
        f"{np.degrees(travel.spread_rad):.0f}°."
    )
    measured = {"travel_yaw_rad": -angle_rad}
    tolerance_rad = max(
        _LARGEST_YAW_RAD.get(vehicle, _LARGEST_YAW_RAD["fixed_wing"]), travel.spread_rad
    )
    if abs(angle_rad) < tolerance_rad:
        title = "The IMU faces the direction of travel"
        return Finding("imu.mounting_yaw", Level.PASSED, title, evidence, measured=measured)
    square_rad = np.round(angle_rad / (np.pi / 2)) * np.pi / 2
    if abs(angle_rad - square_rad) < tolerance_rad:
        angle_rad = square_rad
    turned = Rotation.from_euler("z", -angle_rad).as_matrix() @ log.c_body_imu
    level = Level.UNDECIDED
    if vehicle in _LARGEST_YAW_RAD or yaw_is_a_guess:
        level, title = Level.FAULT, f"The IMU is turned by {abs(np.degrees(angle_rad)):.0f}°"
    evidence += " If the vehicle was travelling nose first, the rotation is:"
    settings = {"imu.rotation": mounting.urdf_rpy(turned)}
    return Finding("imu.mounting_yaw", level, title, evidence, settings, measured)


def _travel(motion: Motion) -> _Travel | None:
    velocity = motion.velocity_frd_m_s[:, :2] @ (1, 1j)
    velocity = velocity[np.abs(velocity) > 0.5]
    speed = np.abs(velocity)
    if speed.sum() * STEP_S < 10:
        return None
    # Doubling the angles lets reversing count for the same line.
    line = np.exp(0.5j * np.angle((velocity**2 / speed).sum()))
    along = (velocity / line).real
    off_rad = np.arccos(np.minimum(np.abs(along) / speed, 1))
    order = np.argsort(off_rad)
    spread_rad = off_rad[order][np.searchsorted(np.cumsum(speed[order]), speed.sum() * 2 / 3)]
    if spread_rad > _LARGEST_SPREAD_RAD or abs(along.sum()) < 0.3 * speed.sum():
        return None
    return _Travel(float(np.angle(line * np.sign(along.sum()))), float(spread_rad))
