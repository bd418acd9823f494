"""One step of the filter: an IMU sample, then the measurements that were taken up to its time."""

import math

from navigation_ekf.core.aids.contract import FIXES, GNSS_VELOCITY, Fusion
from navigation_ekf.core.alignment import heading, search, start
from navigation_ekf.core.alignment.heading import Heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import error_model, held, noise, strapdown
from navigation_ekf.core.ekf.error_model import LONGEST_INTERVAL_S, Transition
from navigation_ekf.core.ekf.filter import Ekf
from navigation_ekf.core.ekf.layout import POSITION
from navigation_ekf.core.geometry.algebra import horizontal, norm, planar, put, take, vec
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.stream import dispatch, output, records, timeline
from navigation_ekf.core.stream.memory import Filter
from navigation_ekf.core.stream.records import Tape
from navigation_ekf.core.stream.timeline import Entry

_LONGEST_CARRY_S = 0.2
_CONTRADICTED_S, _CONTRADICTED_SURPRISE = 1.0, 8.0
_POSITION_KIND, _VELOCITY_KIND = int(Kind.POSITION), int(Kind.VELOCITY)


@kernel
def integrate(ekf: Ekf, t: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    """Take in an IMU sample. P stays behind until `_catch_up`."""
    dt = t - ekf.t if ekf.noise.samples else 0.0
    noise.listen(ekf.noise, dt, ekf.imu_period_s, gyro_frd_rad_s, accel_frd_m_s2)
    if ekf.running:
        strapdown.advance(ekf, dt, gyro_frd_rad_s, accel_frd_m_s2)
    elif ekf.noise.samples == 1:
        ekf.start_t = t
    ekf.t = t
    put(ekf.gyro_frd_rad_s, gyro_frd_rad_s)
    put(ekf.accel_frd_m_s2, accel_frd_m_s2)


@kernel
def _catch_up(ekf: Ekf, h: Heading, transition: Transition, tape: Tape) -> None:
    """Bring P up to the time of the estimate."""
    if ekf.interval.duration_s < 1e-6:
        return
    noise.follow_manoeuvres(ekf.noise, ekf)
    noise.fill_densities(ekf.noise, ekf, ekf.gyro_suspect)
    held.follow(ekf.held, ekf, ekf.noise)
    error_model.fill_dynamics(transition, ekf, ekf.held, noise.motion_share(ekf.noise, ekf))
    error_model.fill_transition(transition, ekf)
    if tape.on:
        records.copy_covariance(ekf, tape.origin)
    error_model.propagate(transition, ekf, ekf.noise)
    search.propagate(h.search, ekf, ekf.noise)
    strapdown.clear(ekf.interval)
    if tape.on:
        records.tape_step(tape, ekf)


@kernel
def _wait_for_start(f: Filter, entry: Entry) -> None:
    """The first fix starts the filter."""
    values = vec(entry.values)
    if entry.kind == _VELOCITY_KIND:
        f.start.speed_m_s = horizontal(values)
    elif entry.kind == _POSITION_KIND:
        start.offer_fix(f.start, f.on.heading, f.on.ekf, entry.taken_t, values)
        if f.on.ekf.running and math.isinf(f.first_fix[0]):
            put(f.first_fix, values)


@kernel
def _review(on: Fusion) -> None:
    ekf = on.ekf
    rejected_s = max(on.aids[FIXES].rejected_s, on.aids[GNSS_VELOCITY].rejected_s)
    contradicted = rejected_s > _CONTRADICTED_S or ekf.noise.surprise > _CONTRADICTED_SURPRISE
    heading.review(on.heading, ekf, contradicted)
    if norm(take(ekf.x, POSITION)) > ekf.anchor.reach_m:
        on.heading.search.x[search.PLACE] -= planar(take(ekf.x, POSITION))
        strapdown.move_anchor(ekf)


@kernel
def _aid(f: Filter, first_pass: bool) -> None:
    """Fuse all that is due, then the aids that need no sensor."""
    line, on, ekf = f.timeline, f.on, f.on.ekf
    _catch_up(ekf, on.heading, f.transition, f.tape)
    while timeline.is_due(line, ekf.t):
        entry = timeline.pop(line)
        is_new, entry.logged = not entry.logged, True
        if ekf.t - entry.due_t >= max(_LONGEST_CARRY_S, 2 * ekf.imu_period_s):
            line.in_gaps += is_new
            continue
        if not ekf.running:
            _wait_for_start(f, entry)
        if ekf.running:
            dispatch.fuse(f.own, on, entry.kind, entry.values, ekf.t - entry.taken_t)
            records.log_conclusions(f.log, on, is_new)
    if ekf.running:
        dispatch.tick(f.own, on)
        records.log_conclusions(f.log, on, first_pass)
        _review(on)
        output.refresh_sigmas(on, f.sigma)


@kernel
def advance(
    f: Filter, words: Array, snapshots: Array, t: float, gyro: Vector, accel: Vector
) -> None:
    """Bring the filter to a new IMU sample. `words` is the memory of `f`, seen as floats."""
    line, ekf = f.timeline, f.on.ekf
    first = timeline.rewind(line, words, snapshots)
    timeline.keep_imu(line, t, gyro, accel)
    for count in range(first, line.imu_count):
        t, gyro, accel = timeline.kept_imu(line, count)
        integrate(ekf, t, gyro, accel)
        if timeline.is_due(line, t) or ekf.interval.duration_s >= LONGEST_INTERVAL_S - 1e-6:
            _aid(f, count == line.imu_count - 1)
        timeline.keep_snapshot(line, words, snapshots, t, count + 1)
