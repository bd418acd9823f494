"""What outlasts a change of the settings, or the vehicle's being switched off."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from navigation_ekf.core.ekf import resets
from navigation_ekf.core.ekf.estimate import COARSE_RAD
from navigation_ekf.core.ekf.layout import ATTITUDE, MOVING_STATES
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import ZERO, turned, twist_rad
from navigation_ekf.core.integrity.lanes import LANES
from navigation_ekf.core.results import Pose
from navigation_ekf.core.samples import Vector
from navigation_ekf.core.settings.parameters import Values
from navigation_ekf.core.stream.memory import Memory
from navigation_ekf.errors import InputError

GivenPose = tuple[Vector, float, float, float]
"""The arguments of `Navigator.set_pose`."""

# The biases are left out, since they are new at each switch-on.
_CALIBRATIONS = (
    "gyro_matrix",
    "accel_matrix",
    "gyro_lag",
    "lever_arm",
    "delay",
    "mag",
    "wheel",
    "antennas",
)
_MOUNTING = ("lever_arm", "imu.position", "imu.rotation")
_PARKED_SIGMA_M, _PARKED_SIGMA_RAD = 0.05, 0.05  # it may have been nudged
# A setting whose change voids what was learned beyond it.
_LEARNED_BEYOND = {
    "lever_arm": "lever_arm",
    "lever_arm_sigma": "lever_arm",
    "gnss.position_delay": "delay",
    "gnss.delay_sigma": "delay",
    "mag.hard_iron": "mag",
    "mag.rotation": "mag",
    "heading.baseline_yaw": "antennas",
    "heading.delay": "antennas",
}


def follow_settings(memory: Memory, before: Values, after: Values) -> None:
    """Unlearn what the new settings replace. An IMU that has been turned far means a new start."""
    changed = {name for name in after if after[name] != before[name]}
    turn_rad = math.dist(before["imu.rotation"], after["imu.rotation"])
    if turn_rad > COARSE_RAD or changed & {"imu.accel_unit", "imu.gyro_unit"}:
        memory.filter.restart_wanted = True
        return
    for k in range(LANES):
        e = memory.filter.lanes[k].on.ekf
        if memory.filter.book.live[k] and e.running:
            for name in {_LEARNED_BEYOND[name] for name in changed & _LEARNED_BEYOND.keys()}:
                block = memory.blocks[name]
                if first := int(e.state_of[block.start]):
                    resets.to_prior(e, first, block.stop - block.start)
            for state in range(ATTITUDE, MOVING_STATES) if turn_rad else ():
                resets.reopen(e, state, turn_rad)
            moved_m = math.dist(before["lever_arm"], after["lever_arm"])
            if moved_m := moved_m + math.dist(before["imu.position"], after["imu.position"]):
                variances = tuple(e.P.diagonal()[:3] + moved_m**2)
                resets.position(e, ZERO, variances, resets.GIVEN)


def state(memory: Memory, settings: Values, origin: Vector | None, pose: Pose) -> dict[str, Any]:
    e, variances = memory.primary.on.ekf, pose.pose_covariance.diagonal()
    states = {name: e.state_of[memory.blocks[name]] for name in _CALIBRATIONS}
    return {
        "origin": origin and list(origin),
        "map_yaw_rad": settings["map_yaw"],
        "position_ned_m": list(pose.position_ned_m),
        "yaw_rad": twist_rad(pose.quaternion_ned_frd),
        "sigma_m": math.sqrt(max(variances[:2])),
        "sigma_rad": math.sqrt(variances[5]),
        "mounting": {name: list(settings[name]) for name in _MOUNTING},
        "calibration": {name: e.x[used].tolist() for name, used in states.items() if used.all()},
    }


def restore(
    memory: Memory, settings: Values, saved: Mapping[str, Any]
) -> tuple[Vector | None, GivenPose]:
    """Take the calibration as the means of its priors, and give the origin and the pose."""
    try:
        for name in _MOUNTING:
            if not np.allclose(saved["mounting"][name], settings[name], atol=0.01):
                raise InputError(f"the state was saved with another {name}")
        means = memory.primary.on.ekf.tuning.expected.copy()
        for name, values in saved["calibration"].items():
            means[memory.blocks[name]] = values
        north, east, down = map(float, saved["position_ned_m"])
        turn = settings["map_yaw"] - float(saved["map_yaw_rad"])
        yaw, sigma_m, sigma_rad = (float(saved[key]) for key in ("yaw_rad", "sigma_m", "sigma_rad"))
        origin = None
        if saved["origin"] is not None:
            lat, lon, height = map(float, saved["origin"])
            origin = lat, lon, height
        if not np.isfinite(
            [*means, north, east, down, turn, yaw, sigma_m, sigma_rad, *(origin or ())]
        ).all():
            raise ValueError("not a number")
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the saved state is damaged: {error!r}") from None
    # What lies far beyond its prior was learned in trouble.
    tuning = memory.lanes["on"]["ekf"]["tuning"]
    tuning["expected"] = np.where(means**2 < 25 * tuning["variance"][0], means, 0.0)
    position = turned((north, east, down), (0.0, 0.0, turn))
    yaw = yaw + turn if sigma_rad < 0.5 else math.nan
    return origin, (
        position,
        yaw,
        math.hypot(sigma_m, _PARKED_SIGMA_M),
        math.hypot(sigma_rad, _PARKED_SIGMA_RAD),
    )


def in_map(
    pose: GivenPose, saved_origin: Vector | None, origin: Vector | None, map_yaw_rad: float
) -> GivenPose:
    """The same pose in the present `map`, whose origin a setting may have moved."""
    if saved_origin is None or origin is None:
        return pose
    shift = earth.in_map(origin, map_yaw_rad, saved_origin)[0]
    north, east, down = np.add(pose[0], shift).tolist()
    return (north, east, down), *pose[1:]
