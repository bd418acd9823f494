"""What all aids share: the gate, the time-out, and the record of each measurement.

An aid has a `model` that writes residual and Jacobian into `f.measurement`, and a `fuse` that
adds the noise and decides whether to start, update, reject or reset.
"""

import math

from navigation_ekf.core.compiled import Record, kernel, record
from navigation_ekf.core.ekf import kalman
from navigation_ekf.core.geometry.algebra import put, scale, sub, take, vec
from navigation_ekf.core.results import AID_NAMES, Outcome
from navigation_ekf.core.samples import Vector

POSITION_AID = AID_NAMES.index("position")
VELOCITY_AID = AID_NAMES.index("velocity")
MAG_AID = AID_NAMES.index("mag")
GRAVITY_AID = AID_NAMES.index("gravity")
EULER_AID = AID_NAMES.index("euler")
STANDSTILL_AID = AID_NAMES.index("standstill")
WHEEL_AID = AID_NAMES.index("wheel")
HEADING_AID = AID_NAMES.index("heading")
VEHICLE_AID = AID_NAMES.index("vehicle")

FUSED, REJECTED, RESET = int(Outcome.FUSED), int(Outcome.REJECTED), int(Outcome.RESET)

AID = record(
    fused="i8",
    rejected="i8",
    resets="i8",
    last_sample_t="f8",
    last_fused_t="f8",
    interval_s="f8",  # between the last two samples
    rejected_s="f8",  # for how long samples have come and been rejected
    innovation=3,
    sigma=3,
    gate_ratio="f8",
    last_reset_size="f8",
    noise_ratio="f8",  # fitted R over stated R
)
# The IMU's running integrals at some moment, from which its means since then follow.
MARK = record(t="f8", integral=6)

GATE_SIGMAS = 5.0
RELAPSE_S = 20.0
"""A second large reset within this time means that the filter is lost."""
_SOFT_SIGMAS = 2.5
_LONGEST_INTERVAL_S = 1.0


@kernel
def arrive(f: Record, index: int) -> Record:
    """Note that a sample has come, and hand back its aid's record."""
    aid = f.aids[index]
    # An outage is not a rejection: it must not use up the time-out.
    aid.interval_s = min(f.t - aid.last_sample_t, _LONGEST_INTERVAL_S)
    aid.last_sample_t = f.t
    aid.gate_ratio = 0.0
    put(aid.innovation, (math.nan, math.nan, math.nan))
    put(aid.sigma, (math.nan, math.nan, math.nan))
    return aid


@kernel
def test(f: Record, aid: Record, first: int, stop: int, width: float = 1.0) -> float:
    """Gate a range of rows, and return their ratio to the gate.

    Rows beyond the gate are left out of the update. Those near it get less weight (Huber).
    """
    m = f.measurement
    for i in range(first, stop):
        aid.innovation[i], aid.sigma[i] = m.residual[i], math.sqrt(m.S[i, i])
    # Each further row moves the tail of the chi-squared distribution out by about this much.
    allowance = 0.4 * (stop - first - 1)
    sigmas = math.sqrt(kalman.distance_squared(m, first, stop))
    ratio = sigmas / (GATE_SIGMAS + allowance) / width if math.isfinite(sigmas) else math.inf
    aid.gate_ratio = max(aid.gate_ratio, ratio)
    if ratio > 1:
        kalman.leave_out(m, first, stop)
    elif sigmas > _SOFT_SIGMAS + allowance:
        for i in range(first, stop):
            m.S[i, i] += m.variance[i] * (sigmas / (_SOFT_SIGMAS + allowance) - 1)
    return ratio


@kernel
def conclude(f: Record, index: int, outcome: int, age_s: float) -> None:
    """Count what became of the sample, and log it unless this is a second pass over it."""
    aid = f.aids[index]
    if outcome == REJECTED:
        aid.rejected += 1
        aid.rejected_s += aid.interval_s
    else:
        aid.fused += 1
        aid.resets += outcome == RESET
        aid.last_fused_t, aid.rejected_s = f.t, 0.0
    if f.log.open and f.log.count < len(f.log.entries):
        entry = f.log.entries[f.log.count]
        entry.t, entry.aid, entry.outcome = f.t - age_s, index, outcome
        entry.gate_ratio = aid.gate_ratio
        put(entry.innovation, vec(aid.innovation))
        put(entry.sigma, vec(aid.sigma))
        f.log.count += 1


@kernel
def gate_and_update(f: Record, index: int, age_s: float) -> bool:
    """The whole step for a measurement that stands or falls as one."""
    kalman.predict(f)
    accepted = test(f, f.aids[index], 0, f.measurement.rows) <= 1
    if accepted:
        kalman.update(f)
    conclude(f, index, FUSED if accepted else REJECTED, age_s)
    return accepted


@kernel
def fit_noise(f: Record, aid: Record, memory_s: float, least: float, most: float) -> None:
    """Move the aid's `noise_ratio` towards that at which innovations match their sigmas."""
    if f.config.adaptive:
        rows = f.measurement.rows
        mean_square = 0.0
        for i in range(rows):
            mean_square += min((aid.innovation[i] / aid.sigma[i]) ** 2, 16.0) / rows
        step = 1 + min(aid.interval_s / memory_s, 0.2) * (mean_square - 1)
        aid.noise_ratio = min(max(aid.noise_ratio * step, least), most)


@kernel
def patience_s(f: Record, timeout_s: float) -> float:
    """A time-out, cut short when the signs are that it is the filter that is wrong."""
    return 1.0 if f.noise.drifting and f.noise.surprise > 8 else timeout_s


@kernel
def fused_within(f: Record, index: int, span_s: float) -> bool:
    return f.t - f.aids[index].last_fused_t < span_s


@kernel
def set_mark(f: Record, mark: Record) -> None:
    mark.t = f.t
    for i in range(6):
        mark.integral[i] = f.imu_integral[i]


@kernel
def means_since(f: Record, mark: Record) -> tuple[Vector, Vector]:
    """The mean readings of gyro and accelerometer since the mark, which then moves to now."""
    if f.t > mark.t:
        weight = 1 / (f.t - mark.t)
        gyro = scale(sub(take(f.imu_integral, 0), take(mark.integral, 0)), weight)
        accel = scale(sub(take(f.imu_integral, 3), take(mark.integral, 3)), weight)
    else:
        gyro, accel = vec(f.gyro_frd_rad_s), vec(f.accel_frd_m_s2)
    set_mark(f, mark)
    return gyro, accel
