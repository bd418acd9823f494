"""What is wrong now, as bits that the kernels can watch. `health` has the words for them."""

from navigation_ekf.core.aids import mag
from navigation_ekf.core.aids.contract import (
    EULER_AID,
    HEADING_AID,
    MAG_AID,
    POSITION_AID,
    VEHICLE_AID,
    VELOCITY_AID,
    WHEEL_AID,
    fused_within,
)
from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.stream import timeline
from navigation_ekf.core.stream.output import DEAD_RECKONING_AFTER_S
from navigation_ekf.core.stream.step import HEADING_KIND, MAG_KIND, WHEEL_KIND

ALERTS = (
    "clock_jump",
    "diverged",
    "accel_unit",
    "gyro_unit",
    "mag_unit",
    "stamps",
    "dead_reckoning",
    "fixes_rejected",
    "position_reset",
    "velocity_rejected",
    "mag_stopped",
    "mag_strength",
    "mag_heading",
    "mag_disturbed",
    "wheel_stopped",
    "wheel_rejected",
    "heading_stopped",
    "heading_rejected",
    "vehicle_rejected",
)

MISTIMED_SAMPLES = 5
_LINGER_S = 30.0
_SILENCE_S = 3.0


@kernel
def _lately(f: Record, t: float) -> bool:
    return bool(0 <= f.t - t < _LINGER_S)


@kernel
def _stopped(f: Record, kind: int) -> bool:
    return bool(
        f.intake.received[kind] > 0 and f.t - max(f.intake.last_stamp[kind], f.start_t) > _SILENCE_S
    )


@kernel
def _rejected(f: Record, index: int, for_s: float) -> bool:
    aid = f.aids[index]
    return bool(aid.rejected_s > for_s and f.t - aid.last_sample_t < _SILENCE_S)


@kernel
def raised(f: Record) -> int:
    """One bit for each of ALERTS."""
    intake, restart_t = f.intake, f.timeline.restart_t
    mistimed = False
    for kind in range(len(intake.mistimed)):
        mistimed |= intake.mistimed[kind] >= MISTIMED_SAMPLES
    mag_rejected = _rejected(f, MAG_AID, 2.0) or _rejected(f, EULER_AID, mag.TIMEOUT_S / 2)
    mag_strength = mag_rejected and abs(f.mag.strength_ratio - 1) > mag.STRENGTH_TOLERANCE
    off_heading = f.heading_confirmed and abs(f.mag.disagreement_rad) > mag.LARGEST_DISAGREEMENT_RAD
    mag_heading = mag_rejected and off_heading and not mag_strength and not f.mag.started
    flags = (
        _lately(f, restart_t[timeline.BY_CLOCK]),
        _lately(f, restart_t[timeline.BY_DIVERGENCE]),
        bool(intake.accel_in_g and f.running),
        bool(f.gyro_suspect),
        bool(intake.mag_scale not in (0.0, f.config.mag_scale)),
        bool(mistimed),
        bool(f.running and not fused_within(f, POSITION_AID, DEAD_RECKONING_AFTER_S)),
        _rejected(f, POSITION_AID, 1.5),
        _lately(f, f.position.reset_t[0]),
        _rejected(f, VELOCITY_AID, 5.0),
        _stopped(f, MAG_KIND),
        bool(mag_strength),
        bool(mag_heading),
        bool(mag_rejected and not mag_strength and not mag_heading),
        _stopped(f, WHEEL_KIND),
        _rejected(f, WHEEL_AID, 5.0),
        _stopped(f, HEADING_KIND),
        _rejected(f, HEADING_AID, 3.0),
        _rejected(f, VEHICLE_AID, 10.0),
    )
    bits = 0
    for i in range(len(flags)):
        bits |= int(flags[i]) << i
    return bits
