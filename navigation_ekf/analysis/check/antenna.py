"""The verdicts on the GNSS delays and the lever arm."""

from collections.abc import Iterator

import numpy as np

from navigation_ekf.analysis.check.findings import Finding, Level, rounded, triple
from navigation_ekf.analysis.check.log import Log
from navigation_ekf.analysis.check.motion import Motion
from navigation_ekf.analysis.check.stretch_fit import Shared
from navigation_ekf.core.geometry.frames import flip

_SIGMAS = 3.5
_LEAST_DELAY_ERROR_S = 0.02
_SHOWN_DELAY_SIGMA_S = 0.04
_LARGEST_DELAY_S = 1.0
_LEAST_DRIFT_S = 0.05
_LEAST_ARM_ERROR_M = 0.1
_AXIS_NAMES = np.array(["forward", "left", "up"])
_NO_MANOEUVRES = (
    "It shows only while the vehicle speeds up, brakes and turns with GNSS, and the log has too "
    "little of that."
)


def check_delays(log: Log, motion: Motion | None) -> Iterator[Finding]:
    places = {"position": Shared.POSITION_DELAY}
    if len(log.velocity) and "velocity" in log.settings["aids"]:
        places["velocity"] = Shared.VELOCITY_DELAY
    if motion is None:
        for what in places:
            title = f"The delay of the GNSS {what}"
            yield Finding(f"gnss.{what}_delay", Level.UNDECIDED, title, _NO_MANOEUVRES)
        return
    # The two are known better against each other than singly, so they are mended together.
    either_is_off = any(
        abs(motion.shared[place] - log.settings[f"gnss.{what}_delay"])
        > max(_LEAST_DELAY_ERROR_S, _SIGMAS * motion.sigma[place])
        for what, place in places.items()
    )
    for what, place in places.items():
        yield _delay(log, motion, what, place, either_is_off)
    drift_s, sigma_s = motion.shared[Shared.CLOCK_DRIFT], motion.sigma[Shared.CLOCK_DRIFT]
    if abs(drift_s) > max(_LEAST_DRIFT_S, _SIGMAS * sigma_s):
        yield Finding(
            "gnss.clock_drift",
            Level.WARNING,
            "The clocks of the IMU and of GNSS drift apart",
            f"The delay changes by {drift_s * 1e3:+.0f} ± {sigma_s * 1e3:.0f} ms in "
            f"{motion.span_s:.0f} s, which no fixed delay covers. Stamp both from one clock.",
            measured={"rate": float(drift_s / motion.span_s)},
        )


def check_lever_arm(log: Log, motion: Motion | None) -> Finding:
    if motion is None or not motion.arm_shown.any():
        evidence = (
            "It shows only while the vehicle both accelerates and turns briskly, with precise "
            "fixes. Measure it with a tape."
        )
        return Finding("lever_arm", Level.UNDECIDED, "The lever arm", evidence)
    shown, sigma_m = motion.arm_shown, motion.sigma[Shared.LEVER_ARM]
    configured = np.array(log.settings["lever_arm"])
    fitted = flip(motion.shared[Shared.LEVER_ARM]) + log.settings["imu.position"]
    arm_m = np.where(shown, fitted, configured)
    parts = [
        f"{value:.2f} ± {sigma:.2f} m {axis}"
        for value, sigma, axis in zip(
            rounded(arm_m[shown], 2), sigma_m[shown], _AXIS_NAMES[shown], strict=True
        )
    ]
    evidence = f"The turns put the antenna {', '.join(parts)}; configured is {triple(configured)}."
    if not shown.all():
        hidden = " or ".join(_AXIS_NAMES[~shown])
        evidence += (
            f" The motion does not show how far {hidden} it is, so that stays as configured."
        )
    measured = {
        name: [float(value) if seen else None for value, seen in zip(values, shown, strict=True)]
        for name, values in (("lever_arm_m", arm_m), ("sigma_m", sigma_m))
    }
    if (np.abs(arm_m - configured) < np.maximum(_LEAST_ARM_ERROR_M, _SIGMAS * sigma_m)).all():
        return Finding("lever_arm", Level.PASSED, "The lever arm fits", evidence, measured=measured)
    title = f"The antenna is {np.linalg.norm(arm_m - configured):.2f} m from where it is configured"
    settings = {"lever_arm": rounded(arm_m, 3)}
    return Finding("lever_arm", Level.WARNING, title, evidence, settings, measured)


def _delay(log: Log, motion: Motion, what: str, place: int, either_is_off: bool) -> Finding:
    name, title = f"gnss.{what}_delay", f"The delay of the GNSS {what}"
    delay_s, sigma_s = float(motion.shared[place]), float(motion.sigma[place])
    configured_s = log.settings[name]
    evidence = (
        f"The IMU fits it best with a delay of {delay_s * 1e3:.0f} ± {sigma_s * 1e3:.0f} ms, over "
        f"{motion.duration_s:.0f} s of manoeuvres; configured is {configured_s * 1e3:.0f} ms."
    )
    if not motion.arm_shown[0]:
        evidence += (
            " This rests on the configured lever arm: an antenna further back looks like a delay."
        )
    measured = {"delay_s": delay_s, "sigma_s": sigma_s}
    fits = abs(delay_s - configured_s) < max(_LEAST_DELAY_ERROR_S, 2 * sigma_s)
    if fits and sigma_s < _SHOWN_DELAY_SIGMA_S:
        return Finding(name, Level.PASSED, f"{title} fits", evidence, measured=measured)
    if fits or not either_is_off:
        return Finding(name, Level.UNDECIDED, title, evidence, measured=measured)
    title = f"The GNSS {what} is stamped {abs(delay_s) * 1e3:.0f} ms "
    title += "late" if delay_s > 0 else "early"
    if abs(delay_s) > _LARGEST_DELAY_S:
        evidence += " That is beyond the setting's range; correct the stamps in the driver."
        return Finding(name, Level.FAULT, title, evidence, measured=measured)
    return Finding(name, Level.WARNING, title, evidence, {name: round(delay_s, 3)}, measured)
