"""The filter's state of health, in words and counts."""

import math

import numpy as np

from navigation_ekf.core.compiled import Record
from navigation_ekf.core.configuration import HORIZON_S, Settings
from navigation_ekf.core.ekf.layout import block
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.geometry.frames import flip
from navigation_ekf.core.monitor.alerts import ALERTS, MISTIMED_SAMPLES
from navigation_ekf.core.results import AID_NAMES, AidStatus, Learned
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.stream import intake
from navigation_ekf.core.stream.setup import TESLA_PER_UNIT

_ACTIVE_S = 2.5
_EXCITED_M_S2 = 0.2
_UNIT_NAMES = {
    "T": "tesla",
    "G": "gauss",
    "mG": "milligauss",
    "uT": "microtesla",
    "nT": "nanotesla",
}

_WARNINGS = {
    "clock_jump": "the IMU's time stamps jumped or paused, so the filter was reset",
    "diverged": "the estimate ran away from the fixes, so the filter was reset; check the IMU's "
    "units, axes and range",
    "accel_unit": "the accelerometer reads about 1, so its unit is taken to be g, not m/s^2; mend "
    "the driver or set imu.accel_unit: g",
    "gyro_unit": "the gyros do not fit the motion, so the attitude is unknown; their unit is "
    "likely degrees a second, not radians: mend the driver or set imu.gyro_unit: deg/s",
    "mag_unit": "the magnetometer's unit is taken to be {unit_name}, not tesla; mend the driver or "
    "set mag.unit: {unit}",
    "stamps": "{mistimed}; samples are dropped unless all sensors run, use one clock and "
    f"arrive within {HORIZON_S:g} s",
    "dead_reckoning": "no GNSS fix is being fused: dead reckoning",
    "fixes_rejected": "GNSS fixes are far from the estimate and are being rejected",
    "position_reset": "the GNSS fixes stayed {position_reset_m:.1f} m from the estimate, so the "
    "position was reset to them",
    "velocity_rejected": "the GNSS velocity does not fit the fixes; check that it is in ENU, and "
    "gnss.velocity_delay",
    "mag_stopped": "the magnetometer has stopped; the heading rests on gyros and motion",
    "mag_strength": "the magnetometer reads {strength:.2g} times the Earth's field and is not "
    "used; check its unit, or run `navigation-ekf calibrate mag`",
    "mag_heading": "the magnetometer's heading is {disagreement_deg:.0f}° from that shown by the "
    "motion, so it is not used; check its mounting (mag.rotation) and calibration",
    "mag_disturbed": "the magnetometer is disturbed or misaligned and is not used; look for iron "
    "or currents near it, and check mag.rotation",
    "wheel_stopped": "wheel odometry has stopped",
    "wheel_rejected": "wheel odometry does not fit the motion; the wheels slip, or its sign or "
    "imu.rotation is wrong",
    "heading_stopped": "the dual-antenna heading has stopped",
    "heading_rejected": "the dual-antenna heading does not fit; check heading.baseline_yaw",
    "vehicle_rejected": "the motion does not fit the kind of vehicle, so its constraint is not "
    "used; check vehicle and imu.rotation",
}


def warnings(f: Record) -> dict[str, str]:
    keys = [key for bit, key in enumerate(ALERTS) if f.alerts >> bit & 1]
    if not keys:
        return {}
    unit = next(
        (name for name, tesla in TESLA_PER_UNIT.items() if tesla == f.intake.mag_scale), "T"
    )
    facts = {
        "unit": unit,
        "unit_name": _UNIT_NAMES[unit],
        "mistimed": _mistimed(f),
        "position_reset_m": f.aids[AID_NAMES.index("position")].last_reset_size,
        "strength": f.mag.strength_ratio,
        "disagreement_deg": abs(math.degrees(f.mag.disagreement_rad)),
    }
    return {key: _WARNINGS[key].format(**facts) for key in keys}


def _mistimed(f: Record) -> str:
    offsets = {
        kind: f.intake.offset_s[kind]
        for kind in Kind
        if f.intake.mistimed[kind] >= MISTIMED_SAMPLES
    }
    return ", ".join(
        f"{kind.name.lower()} stamps are {abs(s):.1f} s "
        f"{'ahead of' if s > 0 else 'behind'} the IMU's"
        for kind, s in offsets.items()
    )


def waiting_for(f: Record) -> str:
    state = f.intake
    if f.running:
        return ""
    if not state.received[Kind.IMU]:
        return "IMU samples" if state.received[Kind.POSITION] else "IMU samples and a GNSS fix"
    if not state.imu_samples:
        return (
            "a valid IMU sample: those so far had NaN, no acceleration at all, or an absurd stamp"
        )
    force = state.mean_accel * (STANDARD_GRAVITY_M_S2 if state.accel_in_g else 1.0)
    if not 0.4 < force / STANDARD_GRAVITY_M_S2 < 2.5:
        return (
            f"an accelerometer that feels gravity: it reads {state.mean_accel:.3g}, not about 9.8 "
            "m/s^2; check its unit, and that the driver does not remove gravity"
        )
    if state.received[Kind.POSITION] and state.last_fix_drop == intake.NO_FIX:
        return "a GNSS fix: the receiver reports none"
    if state.received[Kind.POSITION] and state.last_fix_drop == intake.INVALID:
        return "a valid GNSS fix: the last had a NaN or an impossible value"
    if state.received[Kind.POSITION] and state.last_fix_drop == intake.DUPLICATE:
        return "a new GNSS fix: the stamps repeat"
    if state.mistimed[Kind.POSITION] >= MISTIMED_SAMPLES:
        return f"a GNSS fix on the IMU's clock: {_mistimed(f)}"
    return "a GNSS fix"


def aid_statuses(f: Record, settings: Settings) -> dict[str, AidStatus]:
    statuses = {}
    for name, aid, earlier in zip(
        AID_NAMES, f.aids, f.timeline.earlier_counts.tolist(), strict=True
    ):
        constrained = name == "vehicle" and (
            settings["vehicle"] != "any" or aid.last_sample_t > -math.inf
        )
        if name in settings["aids"] or constrained:
            sampled_t, fused_t = float(aid.last_sample_t), float(aid.last_fused_t)
            statuses[name] = AidStatus(
                active=float(f.t) - fused_t < _ACTIVE_S,
                fused=earlier[0] + int(aid.fused),
                rejected=earlier[1] + int(aid.rejected),
                resets=earlier[2] + int(aid.resets),
                last_sample_t=sampled_t if math.isfinite(sampled_t) else math.nan,
                last_fused_t=fused_t if math.isfinite(fused_t) else math.nan,
                innovation=tuple(aid.innovation.tolist()),
                sigma=tuple(aid.sigma.tolist()),
                gate_ratio=float(aid.gate_ratio),
                last_reset_size=float(aid.last_reset_size),
            )
    return statuses


def heading_observable(f: Record, aids: dict[str, AidStatus]) -> bool:
    active = {name for name, aid in aids.items() if aid.active}
    by_motion = "position" in active and f.excitation_m_s2 > _EXCITED_M_S2
    return bool(by_motion or active & {"mag", "euler", "heading"})


def learned(f: Record, settings: Settings, aids: dict[str, AidStatus]) -> dict[str, Learned]:
    if not f.running:
        return {}
    x, covariance = f.x, f.P

    def entry(name: str, start: object, matrix: Array) -> Learned:
        """The setting's value: `start` plus the block, mapped into the setting's axes."""
        part = block(name)
        variance = np.diag(matrix @ covariance[part, part] @ matrix.T)
        value = np.asarray(start) + matrix @ x[part]
        return Learned(tuple(value.tolist()), tuple(np.sqrt(np.abs(variance)).tolist()))

    def used(name: str) -> bool:
        return name in aids and aids[name].fused > 0

    found = {}
    to_flu = flip(np.eye(3))
    if settings["lever_arm_sigma"]:
        found["lever_arm"] = entry("lever_arm", settings["lever_arm"], to_flu)
    for row, name in enumerate(("position", "velocity")):
        if settings["gnss.delay_sigma"] and used(name):
            key = f"gnss.{name}_delay"
            found[key] = entry("delay", settings[key], np.eye(2)[[row]])
    if settings["mag.bias_sigma"] and used("mag"):
        to_sensor = to_flu @ np.linalg.inv(f.config.mag_matrix)
        found["mag.hard_iron"] = entry("mag_bias", settings["mag.hard_iron"], to_sensor)
    if used("wheel"):
        found["wheel.scale"] = entry("wheel_scale", 1.0, np.eye(1))
    if used("vehicle") and settings["vehicle"] in ("fixed_wing", "multirotor"):
        found["wind"] = entry("wind", 0.0, np.eye(2)[::-1])
    return found
