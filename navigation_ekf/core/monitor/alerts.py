"""What is wrong now: as conditions that the loop can watch, and in words."""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import CONVICTED, FIXES, GNSS_VELOCITY, TRUSTED, Fusion
from navigation_ekf.core.aids.declaration import FROZEN, IN_DISPUTE, REJECTING, STOPPED, WAS_RESET
from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, ACCEL_LAG, DELAY, GYRO_MATRIX
from navigation_ekf.core.geometry.algebra import norm, vec
from navigation_ekf.core.monitor import clocks
from navigation_ekf.core.monitor.heard import (
    HORIZON_S,
    INVALID_SAMPLES,
    MISTIMED_SAMPLES,
    Heard,
    mistimed_words,
)
from navigation_ekf.core.monitor.jury import Jury
from navigation_ekf.core.monitor.runaway import BY_CLOCK, BY_DIVERGENCE, Watch
from navigation_ekf.core.structs import Integers, Struct, several

_LINGER_S = 30.0
_SILENCE_S = 3.0
_FROZEN_S = 1.5
_NOTABLE_DELAY_S = 0.1
_NOTABLE_SIGMAS = 8.0  # of a scale error, against its prior
_BIAS_SIGMAS = 4.5
_NOTABLE_STRAIN = 3.5  # aircraft with vibration come near it
_ACCUSED = REJECTING | FROZEN | IN_DISPUTE
_NOTABLE_DISTRUST = (10.0, 300.0)  # a receiver's climb rate is often worse than it says
_KINDS = tuple(int(aid.sensor.kind) if aid.sensor else -1 for aid in AIDS)
_REJECTING_AFTER_S = tuple(aid.rejecting_after_s for aid in AIDS)

# In the order of `_own_conditions`.
_WORDS = {
    "clock_jump": "the IMU's time stamps jumped or paused, so the filter was reset",
    "diverged": "the estimate ran away from the fixes, so the filter was reset; check the IMU's "
    "units, axes and range",
    "accel_unit": "the accelerometer reads about 1, so its unit is taken to be g, not m/s^2; mend "
    "the driver or set imu.accel_unit: g",
    "gyro_unit": "the gyros do not fit the motion, so the attitude is unknown; their unit is "
    "likely degrees a second, not radians: mend the driver or set imu.gyro_unit: deg/s",
    "stamps": "{mistimed}; samples are dropped unless all sensors run, use one clock and "
    f"arrive within {HORIZON_S:g} s",
    "imu_paused": "the IMU's samples paused for seconds, so the estimate was carried across",
    "imu_clips": "the IMU clips: the motion or the vibration is beyond its range",
    "imu_frozen": "the IMU is frozen: it repeats the same values, so the attitude is unsure",
    "imu_invalid": "the IMU's samples have NaN, no acceleration at all or an absurd stamp, so "
    "there is no output",
    "gyro_dead_band": "a gyro reads exactly zero while the vehicle moves, so it hides slow turns; "
    "switch off its dead band",
    "clocks": "{clocks}",
    "imu_misfit": "the accelerometers or gyros do not fit the other sensors, so they are trusted "
    "less; look for vibration, and check the IMU's mounting and the sensors' clocks",
    "gnss_delay": "the GNSS stamps are {delay:+.2f} s off the IMU's clock, which is allowed for; "
    "add that to gnss.position_delay or, if it grows, put both on one clock",
    "heading_disputed": "the heading is {turn:.0f}° from that shown by the motion, and its sigma "
    "covers both; check the mounting of the IMU, the magnetometer and the antennas",
    "imu_bias": "a bias of the gyros or accelerometers is far beyond imu.*_bias_sigma, and is "
    "being followed; let the IMU warm up, and run `calibrate static`",
    "dead_reckoning": "no GNSS fix is being fused: dead reckoning",
}


class Alerts(Struct):
    t: float = -math.inf
    conditions: Integers = several(int, len(AIDS) + 1)  # as bits: the aids', then the filter's own


@kernel
def _lately(now_t: float, t: float) -> bool:
    return 0 <= now_t - t < _LINGER_S


@kernel
def _own_conditions(on: Fusion, heard: Heard, watch: Watch, jury: Jury, of_aids: int) -> int:
    ekf, mistimed = on.ekf, False
    for kind in range(len(heard.mistimed)):
        mistimed |= heard.mistimed[kind] >= MISTIMED_SAMPLES
    misfit = _lately(ekf.t, max(jury.imu_outvoted_t[0], jury.imu_outvoted_t[1]))
    misfit |= (
        ekf.noise.distrust[0] > _NOTABLE_DISTRUST[0] or ekf.noise.distrust[1] > _NOTABLE_DISTRUST[1]
    )
    for i in range(GYRO_MATRIX, ACCEL_LAG):
        misfit |= ekf.x[i] ** 2 > _NOTABLE_SIGMAS**2 * ekf.tuning.prior_variance[i]
    biased = False
    for i in range(ACCEL_BIAS, GYRO_MATRIX):
        biased |= ekf.x[i] ** 2 > _BIAS_SIGMAS**2 * ekf.tuning.prior_variance[i]
    # Any sensor can cause strain, so it points at the IMU only where nothing says more.
    misfit |= ekf.restless.strain > _NOTABLE_STRAIN and not (biased or of_aids & _ACCUSED)
    explained = ekf.gyro_suspect or _lately(ekf.t, max(ekf.noise.clipped_t, ekf.noise.frozen_t))
    refused = heard.clocks.ahead_s or heard.without_gravity
    flags = (
        _lately(ekf.t, watch.restart_t[BY_CLOCK]),
        bool(_lately(ekf.t, watch.restart_t[BY_DIVERGENCE]) and not refused),
        bool(heard.accel_in_g and ekf.running),
        bool(ekf.gyro_suspect and not _lately(ekf.t, ekf.noise.frozen_t)),
        bool(mistimed),
        _lately(ekf.t, heard.paused_t),
        _lately(ekf.t, ekf.noise.clipped_t),
        _lately(ekf.t, ekf.noise.frozen_t),
        bool(on.placed and heard.invalid_imu >= INVALID_SAMPLES),
        _lately(ekf.t, ekf.noise.dead_band_t),
        bool(heard.clocks.ahead_s),
        bool(misfit and not explained),
        bool(abs(ekf.x[DELAY]) > _NOTABLE_DELAY_S + 3 * math.sqrt(ekf.P[DELAY, DELAY])),
        bool(on.heading.motion_doubt_rad > 0),
        bool(biased and not (misfit or explained)),
        bool(on.placed and contract.is_dead_reckoning(on)),
    )
    bits = 0
    for i in range(len(flags)):
        bits |= int(flags[i]) << i
    return bits


@kernel
def _aid_conditions(on: Fusion, heard: Heard, index: int) -> int:
    aid, kind, t = on.aids[index], _KINDS[index], on.ekf.t
    present = aid.enabled and kind >= 0 and heard.received[kind] > 0
    # Where the IMU paused too, it was the computer or the recorder that stopped.
    silent_s = t - max(heard.last_stamp[kind], on.ekf.start_t, heard.paused_t)
    stopped = present and silent_s > _SILENCE_S
    rejecting = aid.rejected_s > _REJECTING_AFTER_S[index] and t - aid.last_sample_t < _SILENCE_S
    verdict, heard_lately = (
        max(aid.says.verdict[0], aid.says.verdict[1]),
        t - aid.last_sample_t < _SILENCE_S,
    )
    convicted = verdict == CONVICTED and heard_lately
    frozen = heard_lately and (aid.frozen_s > _FROZEN_S or (convicted and aid.held_s > _FROZEN_S))
    disputed = TRUSTED < verdict < CONVICTED and heard_lately
    if index == FIXES:
        disputed |= norm(vec(on.dispute.position_ned_m)) > 0
    rejecting |= disputed and max(aid.says.gated_s[0], aid.says.gated_s[1]) > _FROZEN_S
    rejecting = (rejecting or convicted) and not frozen
    bits = stopped * STOPPED + rejecting * REJECTING + _lately(t, aid.reset_t) * WAS_RESET
    return int(aid.remarks + bits + frozen * FROZEN + disputed * IN_DISPUTE)


@kernel
def refresh(alerts: Alerts, on: Fusion, heard: Heard, watch: Watch, jury: Jury) -> bool:
    """Whether any condition has changed."""
    alerts.t, changed, of_aids = on.ekf.t, False, 0
    for i in range(len(alerts.conditions)):
        bits = (
            _aid_conditions(on, heard, i)
            if i < len(_KINDS)
            else _own_conditions(on, heard, watch, jury, of_aids)
        )
        of_aids |= bits
        changed |= bits != alerts.conditions[i]
        alerts.conditions[i] = bits
    return changed


@kernel
def concern_the_motion(alerts: Alerts) -> bool:
    """Whether anything is wrong with the receiver, the IMU or the filter."""
    bits = alerts.conditions
    return bool(bits[FIXES] | bits[GNSS_VELOCITY] | bits[len(_KINDS)])


def warnings(alerts: Alerts, own: Struct, on: Fusion, heard: Heard) -> dict[str, str]:
    *of_aids, of_filter = alerts.conditions.tolist()
    figures = {"delay": on.ekf.x[DELAY], "turn": math.degrees(on.heading.motion_doubt_rad)}
    found = {
        key: words.format(
            mistimed=mistimed_words(heard), clocks=clocks.words(heard.clocks), **figures
        )
        for bit, (key, words) in enumerate(_WORDS.items())
        if of_filter >> bit & 1
    }
    for index, (aid, bits) in enumerate(zip(AIDS, of_aids, strict=True)):
        for key, conditions, text, unless in aid.alerts:
            if bits & (conditions | unless) == conditions:
                found[key] = text if isinstance(text, str) else text(own[aid.name], on.aids[index])
        if bits & FROZEN:
            found[f"{aid.name}_frozen"] = (
                f"{aid.title} is frozen: it repeats the same value while the "
                "vehicle moves on, and is not used"
            )
    if titles := [aid.title for aid, bits in zip(AIDS, of_aids, strict=True) if bits & IN_DISPUTE]:
        if len(titles) == 1:
            titles.append("the motion")
        found["dispute"] = (
            f"{' and '.join(titles)} have contradicted each other; it cannot be told which is "
            "right, so the sigma covers both"
        )
    return found
