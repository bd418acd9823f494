"""The filter's status as diagnostics and as `filter/status`."""

import math
from typing import Any

from navigation_ekf.conversions.sensors import SENSOR_OF_AID
from navigation_ekf.core.geometry.frames import enu_ned, flip
from navigation_ekf.core.results import AidStatus, Mode, Status
from navigation_ekf.nodes.base import ERROR, OK, WARN, Health
from navigation_ekf.nodes.ekf.inputs import SensorInputs

SILENT_S = 2.0
"""A sensor with no sample for this long has stopped."""


def waiting_for(status: Status, inputs: SensorInputs) -> str:
    """What the node lacks for an output, with what the ROS graph adds to the filter's view."""
    if status.mode != Mode.WAITING:
        return ""
    needed = (("IMU messages", inputs.imu), ("GNSS fixes", inputs.inbox_of["fix"]))
    missing = [
        f"{what} ({inbox.why_silent()})"
        for what, inbox in needed
        if not inbox.received or inbox.silence_s() > SILENT_S
    ]
    return " and ".join(missing) or status.waiting_for


def filter_health(status: Status, estimate: Any, inputs: SensorInputs, in_odom: bool) -> Health:
    """`in_odom` says that there is a pose in `odom`, which needs no fix."""
    values: dict[str, object] = {
        "mode": status.mode.name.lower(),
        "vehicle": status.vehicle,
        "heading observable": status.heading_observable,
        "restarts": status.restarts,
        "sigmas from settings": status.defaulted_sigmas,
    }
    values |= {f"dropped: {reason}": count for reason, count in status.dropped.items()}
    for name, learned in status.learned.items():
        pairs = zip(learned.value, learned.sigma, strict=True)
        values[f"learned {name}"] = ", ".join(f"{x:.4g} ± {sigma:.2g}" for x, sigma in pairs)
    if in_odom and inputs.imu.silence_s() > SILENT_S:
        return Health(ERROR, f"no output: the IMU stopped ({inputs.imu.why_silent()})", values)
    if status.mode == Mode.WAITING or estimate is None:
        state = "in odom only; map is waiting" if in_odom else "waiting"
        return Health(WARN, f"{state} for {waiting_for(status, inputs)}", values)
    values["horizontal sigma [m]"] = math.hypot(*estimate["sigma_position_ned_m"][:2])
    values["yaw sigma [deg]"] = math.degrees(estimate["sigma_attitude_ned_rad"][2])
    if status.mode == Mode.DEAD_RECKONING:
        return Health(WARN, "dead reckoning: no fix was fused lately", values)
    if status.mode == Mode.HEADING_UNKNOWN:
        return Health(
            WARN, "the heading is not known yet; accelerating or turning shows it", values
        )
    return Health(OK, "navigating", values)


def aid_health(name: str, aid: AidStatus, t: float) -> Health:
    """`t` is the stamp of the newest pose, or NaN."""
    values = {
        "fused": aid.fused,
        "rejected": aid.rejected,
        "resets": aid.resets,
        "gate ratio": aid.gate_ratio,
    }
    sensor = SENSOR_OF_AID[name].title if name in SENSOR_OF_AID else ""
    if math.isnan(aid.last_sample_t):
        return Health(OK, "no measurements", values)
    if sensor and t - aid.last_sample_t > SILENT_S:
        return Health(WARN, f"the {sensor} has stopped", values)
    if sensor and aid.gate_ratio > 1 and not aid.last_sample_t - aid.last_fused_t < SILENT_S:
        return Health(WARN, f"the {sensor} disagrees with the estimate, and is rejected", values)
    return Health(OK, "in use" if aid.active else "not in use now", values)


def fill_status(message: Any, aid_type: Any, status: Status, estimate: Any, t: float) -> None:
    """Fill what the filter itself knows of a FilterStatus. `t` is as for `aid_health`."""
    message.mode = int(status.mode)
    message.heading_observable = bool(status.heading_observable)
    message.restarts = status.restarts
    message.dropped_samples = sum(status.dropped.values())
    message.aids = [
        aid_type(
            name=name,
            active=bool(aid.active),
            fused=aid.fused,
            rejected=aid.rejected,
            resets=aid.resets,
            last_reset_size=aid.last_reset_size,
            fused_age=t - aid.last_fused_t,
            gate_ratio=aid.gate_ratio,
        )
        for name, aid in status.aids.items()
    ]
    if estimate is None:
        message.sigma_position = message.accel_bias = message.gyro_bias = [math.nan] * 3
        message.sigma_yaw = math.nan
        return
    message.sigma_position = abs(enu_ned(estimate["sigma_position_ned_m"])).tolist()
    message.sigma_yaw = float(estimate["sigma_attitude_ned_rad"][2])
    message.accel_bias = flip(estimate["accel_bias_frd_m_s2"]).tolist()
    message.gyro_bias = flip(estimate["gyro_bias_frd_rad_s"]).tolist()
