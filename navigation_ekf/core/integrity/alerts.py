"""What is wrong now: as conditions that the loop can watch, and in words."""

import math

from navigation_ekf.core.aids import fusion
from navigation_ekf.core.aids.declaration import (
    ASSUMPTION_PRICE,
    FROZEN,
    IN_DISPUTE,
    REJECTING,
    STOPPED,
)
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.aids.table import AIDS, FIRST_SIGNALS
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, DELAY, THESIS_STATES
from navigation_ekf.core.ekf.priors import ACCEL_ERROR, GYRO_ERROR
from navigation_ekf.core.integrity import clocks, runaway
from navigation_ekf.core.integrity.heard import (
    INVALID_SAMPLES,
    MISTIMED_SAMPLES,
    Heard,
    mistimed_words,
)
from navigation_ekf.core.integrity.lanes import Book, Lane
from navigation_ekf.core.integrity.runaway import BY_CLOCK, BY_DIVERGENCE, Watch
from navigation_ekf.core.integrity.screening import Screen
from navigation_ekf.core.samples import HORIZON_S, Kind
from navigation_ekf.core.structs import Integers, Struct, several

_LINGER_S = 30.0
_SILENCE_S = 3.0
_DISPUTE_S = 8.0  # after which the sensor that is left out is named
_FROZEN_S = 1.5
_NOTABLE_DELAY_S = 0.1
_NOTABLE_SCALE = 40.0  # of the IMU's short-term errors
_BIAS_SIGMAS = 4.5
_POSITION_KIND = int(Kind.POSITION)
_KINDS = tuple(int(aid.sensor.kind) if aid.sensor else -1 for aid in AIDS)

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
    "imu_frozen": "the IMU is frozen: one or all of its axes repeat the same value, so the "
    "attitude is unsure",
    "imu_invalid": "the IMU's samples have NaN, no acceleration at all or an absurd stamp, so "
    "there is no output",
    "gyro_dead_band": "a gyro reads exactly zero while the vehicle moves, so it hides slow turns; "
    "switch off its dead band",
    "clocks": "{clocks}",
    "imu_misfit": "the accelerometers or gyros do not fit the other sensors, so they are trusted "
    "less; look for vibration, and check the IMU's mounting and the sensors' clocks",
    "gnss_delay": "the GNSS stamps are {delay:+.2f} s off the IMU's clock, which is allowed for; "
    "set gnss.position_delay as `check` finds it or, if it grows, put both on one clock",
    "heading_disputed": "the heading is {turn:.0f}° from that shown by the motion, and its sigma "
    "covers both; check the mounting of the IMU, the magnetometer and the antennas",
    "imu_bias": "the gyros or accelerometers have erred, or a bias has stepped or is far beyond "
    "imu.*_bias_sigma, and is being followed; let the IMU warm up, and run `calibrate static`",
    "imu_spikes": "single samples of the IMU leap far out, and are replaced; check its cable",
    "moved": "the vehicle is not where it was said or saved to be, so the sensors were followed",
    "dead_reckoning": "no GNSS fix is being fused: dead reckoning",
}


class Alerts(Struct):
    t: float = -math.inf
    conditions: Integers = several(int, len(AIDS) + 1)  # as bits: the aids', then the filter's own


@kernel
def _lately(now_t: float, t: float) -> bool:
    return 0 <= now_t - t < _LINGER_S


@kernel
def _own_conditions(on: Fusion, heard: Heard, watch: Watch, screen: Screen, disputed: bool) -> int:
    e, t, mistimed, biased = on.ekf, screen.t, False, False
    for kind in range(len(heard.mistimed)):
        mistimed |= heard.mistimed[kind] >= MISTIMED_SAMPLES
    scale = on.noise.monitor.scale
    misfit = max(scale[ACCEL_ERROR], scale[GYRO_ERROR]) > _NOTABLE_SCALE or runaway.is_absurd(on)
    for i in range(ACCEL_BIAS, THESIS_STATES):
        biased |= e.x[i] ** 2 > _BIAS_SIGMAS**2 * e.tuning.variance[i] > 0
    biased |= _lately(t, on.noise.fault.until_t + _SILENCE_S)
    explained = disputed or watch.gyro_suspect or _lately(t, max(screen.clipped_t, screen.frozen_t))
    refused = heard.clocks.ahead_s or heard.without_gravity
    expects_fixes = on.enabled & 1 and heard.received[_POSITION_KIND] > 0
    flags = (
        _lately(t, watch.restart_t[BY_CLOCK]),
        bool(_lately(t, watch.restart_t[BY_DIVERGENCE]) and not refused),
        bool(heard.accel_in_g and e.running),
        bool(watch.gyro_suspect and not _lately(t, screen.frozen_t)),
        bool(mistimed),
        _lately(t, heard.paused_t),
        _lately(t, screen.clipped_t),
        _lately(t, max(screen.frozen_t, screen.stuck_t)),
        bool(on.placed and heard.invalid_imu >= INVALID_SAMPLES),
        _lately(t, screen.dead_band_t),
        bool(heard.clocks.ahead_s),
        bool(misfit and not explained),
        bool(
            e.running and abs(e.x[DELAY]) > _NOTABLE_DELAY_S + 3 * math.sqrt(abs(e.P[DELAY, DELAY]))
        ),
        bool(on.heading.doubt_rad > 0),
        bool(biased and not (misfit or explained)),
        _lately(t, screen.spiked_t),
        _lately(t, on.moved_t),
        bool(on.placed and expects_fixes and not fusion.is_navigating(on)),
    )
    bits = 0
    for i in range(len(flags)):
        bits |= int(flags[i]) << i
    return bits


@kernel
def _aid_conditions(on: Fusion, book: Book, heard: Heard, index: int) -> int:
    kind, t = _KINDS[index], on.ekf.t
    if not on.enabled >> index & 1:
        return 0
    # Where the IMU paused too, it was the computer or the recorder that stopped.
    silent_s = t - max(heard.last_stamp[kind], on.ekf.start_t, heard.paused_t)
    was_heard = kind >= 0 and heard.received[kind] > 0
    bits = STOPPED * (was_heard and on.ekf.running and silent_s > _SILENCE_S)
    for signal in range(FIRST_SIGNALS[index], FIRST_SIGNALS[index + 1]):
        h = on.health[signal]
        if t - h.t < _SILENCE_S and h.price > ASSUMPTION_PRICE:
            refused = h.rejected_s > h.patience_s + _FROZEN_S and not on.excluded >> signal & 1
            refused |= bool(on.excluded >> signal & 1) and t - h.suspected_t > _DISPUTE_S
            rejecting = book.convicted >> signal & 1 or refused or t - h.blamed_t < _LINGER_S / 3
            frozen = h.held_s > _FROZEN_S and (h.frozen or rejecting)
            disputed = book.disputed >> signal & 1
            bits |= FROZEN if frozen else REJECTING if rejecting else IN_DISPUTE * disputed
    return int(bits & ~(REJECTING * (bits & FROZEN > 0)) | on.remarks[index])


@kernel
def refresh(
    alerts: Alerts, on: Fusion, book: Book, heard: Heard, watch: Watch, screen: Screen
) -> bool:
    """Whether any condition has changed."""
    alerts.t, changed, of_aids = screen.t, False, 0
    for i in range(len(_KINDS) + 1):
        if i < len(_KINDS):
            bits = _aid_conditions(on, book, heard, i)
        else:
            bits = _own_conditions(on, heard, watch, screen, of_aids & (IN_DISPUTE | FROZEN) > 0)
        of_aids |= bits
        changed |= bits != alerts.conditions[i]
        alerts.conditions[i] = bits
    return changed


@kernel
def concern_the_motion(alerts: Alerts) -> bool:
    """Whether anything is wrong with the receiver, the IMU or the filter."""
    bits = alerts.conditions
    return bool(bits[0] | bits[1] | bits[len(_KINDS)])


def _with_figures(words: str, lane: Lane, heard: Heard) -> str:
    return words.format(
        mistimed=mistimed_words(heard),
        clocks=clocks.words(heard.clocks),
        delay=lane.on.ekf.x[DELAY],
        turn=math.degrees(lane.on.heading.doubt_rad),
    )


def warnings(conditions: list[int], lane: Lane, heard: Heard) -> dict[str, str]:
    *of_aids, of_filter = conditions
    found = {
        key: _with_figures(words, lane, heard) if "{" in words else words
        for bit, (key, words) in enumerate(_WORDS.items())
        if of_filter >> bit & 1
    }
    for aid, bits in zip(AIDS, of_aids, strict=True):
        for key, needed, text, unless in aid.alerts:
            if bits & (needed | unless) == needed:
                found[key] = text if isinstance(text, str) else text(lane.own[aid.name])
        if bits & FROZEN:
            found[f"{aid.name}_frozen"] = (
                f"{aid.title} is frozen: it repeats the same value while the "
                "vehicle moves on, and is not used"
            )
    if titles := [aid.title for aid, bits in zip(AIDS, of_aids, strict=True) if bits & IN_DISPUTE]:
        if len(titles) == 1:
            titles.append("the IMU")
        found["dispute"] = (
            f"{' and '.join(titles)} have contradicted each other; it cannot be told which is "
            "right, so the sigma covers both"
        )
    return found
