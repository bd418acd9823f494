"""What is wrong now: as conditions that the loop can watch, and in words."""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import Fusion
from navigation_ekf.core.aids.declaration import REJECTING, STOPPED, WAS_RESET
from navigation_ekf.core.aids.table import AIDS
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.monitor.heard import HORIZON_S, MISTIMED_SAMPLES, Heard, mistimed_words
from navigation_ekf.core.monitor.runaway import BY_CLOCK, BY_DIVERGENCE, Watch
from navigation_ekf.core.structs import Integers, Struct, several

_LINGER_S = 30.0
_SILENCE_S = 3.0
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
    "dead_reckoning": "no GNSS fix is being fused: dead reckoning",
}


class Alerts(Struct):
    t: float = -math.inf
    conditions: Integers = several(int, len(AIDS) + 1)  # as bits: the aids', then the filter's own


@kernel
def _lately(now_t: float, t: float) -> bool:
    return 0 <= now_t - t < _LINGER_S


@kernel
def _own_conditions(on: Fusion, heard: Heard, watch: Watch) -> int:
    ekf, mistimed = on.ekf, False
    for kind in range(len(heard.mistimed)):
        mistimed |= heard.mistimed[kind] >= MISTIMED_SAMPLES
    flags = (
        _lately(ekf.t, watch.restart_t[BY_CLOCK]),
        _lately(ekf.t, watch.restart_t[BY_DIVERGENCE]),
        bool(heard.accel_in_g and ekf.running),
        bool(ekf.gyro_suspect),
        bool(mistimed),
        bool(ekf.running and contract.is_dead_reckoning(on)),
    )
    bits = 0
    for i in range(len(flags)):
        bits |= int(flags[i]) << i
    return bits


@kernel
def _aid_conditions(on: Fusion, heard: Heard, index: int) -> int:
    aid, kind, t = on.aids[index], _KINDS[index], on.ekf.t
    present = aid.enabled and kind >= 0 and heard.received[kind] > 0
    stopped = present and t - max(heard.last_stamp[kind], on.ekf.start_t) > _SILENCE_S
    rejecting = aid.rejected_s > _REJECTING_AFTER_S[index] and t - aid.last_sample_t < _SILENCE_S
    was_reset = _lately(t, aid.reset_t)
    return int(aid.remarks + stopped * STOPPED + rejecting * REJECTING + was_reset * WAS_RESET)


@kernel
def refresh(alerts: Alerts, on: Fusion, heard: Heard, watch: Watch) -> bool:
    """Whether any condition has changed."""
    alerts.t, changed = on.ekf.t, False
    for i in range(len(alerts.conditions)):
        bits = (
            _aid_conditions(on, heard, i) if i < len(_KINDS) else _own_conditions(on, heard, watch)
        )
        changed |= bits != alerts.conditions[i]
        alerts.conditions[i] = bits
    return changed


def warnings(alerts: Alerts, own: Struct, on: Fusion, heard: Heard) -> dict[str, str]:
    *of_aids, of_filter = alerts.conditions.tolist()
    found = {
        key: words.format(mistimed=mistimed_words(heard))
        for bit, (key, words) in enumerate(_WORDS.items())
        if of_filter >> bit & 1
    }
    for index, (aid, bits) in enumerate(zip(AIDS, of_aids, strict=True)):
        for key, conditions, text, unless in aid.alerts:
            if bits & (conditions | unless) == conditions:
                found[key] = text if isinstance(text, str) else text(own[aid.name], on.aids[index])
    return found
