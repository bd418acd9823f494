"""One step of the filter: an IMU sample, then the measurements that were taken up to its time."""

from navigation_ekf.core.aids import motion
from navigation_ekf.core.aids.contract import FIXES, GNSS_VELOCITY, Fusion
from navigation_ekf.core.alignment import heading, search, track
from navigation_ekf.core.alignment.heading import Heading
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import error_model, held, lessons, noise, restless, rumble, strapdown
from navigation_ekf.core.ekf.error_model import LONGEST_INTERVAL_S, Transition
from navigation_ekf.core.ekf.filter import Ekf, is_settled, take_back_lessons
from navigation_ekf.core.ekf.layout import ACCEL_BIAS, GYRO_BIAS, POSITION
from navigation_ekf.core.geometry.algebra import (
    add,
    add_scaled,
    dot,
    norm,
    planar,
    put,
    row,
    scale,
    sub,
    take,
    unrotate,
    vec,
)
from navigation_ekf.core.monitor import jury
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.stream import dispatch, output, records, starting, timeline
from navigation_ekf.core.stream.memory import FIRST_MOVING_WORD, Filter
from navigation_ekf.core.stream.records import Tape

_LONGEST_CARRY_S = 0.2
_TILTING_LASTS_S = 0.3
_SHORTEST_INTERVAL_S = 0.045  # in which P changes enough to be worth a step
_CONTRADICTED_S, _CONTRADICTED_SURPRISE = 1.0, 8.0
_UNNOTICED_S = 10.0  # for how long a fault of the IMU may go so
_VELOCITY_KIND = int(Kind.VELOCITY)


@kernel
def _bridge_gap(ekf: Ekf, dt: float, gyro: Vector, accel: Vector) -> None:
    """Two samples stand for all of a gap, so their vibration must not."""
    n, period_s = ekf.noise, ekf.imu_period_s
    still = take(ekf.x, GYRO_BIAS)
    resting = add(take(ekf.x, ACCEL_BIAS), unrotate(ekf.c, (0.0, 0.0, -ekf.anchor.gravity_m_s2)))
    put(ekf.gyro_frd_rad_s, noise.without_vibration(n, 0, vec(ekf.gyro_frd_rad_s), still, period_s))
    put(
        ekf.accel_frd_m_s2,
        noise.without_vibration(n, 3, vec(ekf.accel_frd_m_s2), resting, period_s),
    )
    gyro = noise.without_vibration(n, 0, gyro, still, period_s)
    accel = noise.without_vibration(n, 3, accel, resting, period_s)
    # A turn goes on, but rolling and pitching soon end.
    down, ends = row(ekf.c, 2), 1 - 1 / (1 + (dt / _TILTING_LASTS_S) ** 2)
    mean = sub(scale(add(gyro, vec(ekf.gyro_frd_rad_s)), 0.5), still)
    tilting = add_scaled(mean, down, -dot(mean, down))
    put(ekf.gyro_frd_rad_s, add_scaled(vec(ekf.gyro_frd_rad_s), tilting, -ends))
    strapdown.advance(ekf, dt, add_scaled(gyro, tilting, -ends), accel)


@kernel
def _hold(ekf: Ekf, t: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    ekf.t = t
    put(ekf.gyro_frd_rad_s, gyro_frd_rad_s)
    put(ekf.accel_frd_m_s2, accel_frd_m_s2)


@kernel
def integrate(
    ekf: Ekf, t: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector, defects: int = 0
) -> None:
    """Take in an IMU sample. P stays behind until `_catch_up`."""
    dt = t - ekf.t if ekf.noise.samples else 0.0
    if ekf.running and noise.is_gap(dt, ekf.imu_period_s):
        _bridge_gap(ekf, dt, gyro_frd_rad_s, accel_frd_m_s2)
    elif ekf.running:
        strapdown.advance(ekf, dt, gyro_frd_rad_s, accel_frd_m_s2)
    elif not ekf.noise.samples:
        ekf.start_t = t
    noise.listen(ekf.noise, dt, ekf.imu_period_s, gyro_frd_rad_s, accel_frd_m_s2)
    if defects or ekf.noise.clipped_s[0] or ekf.noise.clipped_s[1]:
        noise.note_defects(ekf.noise, ekf, dt, defects)
    _hold(ekf, t, gyro_frd_rad_s, accel_frd_m_s2)


@kernel
def _run_ahead(ekf: Ekf, t: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    strapdown.advance(ekf, t - ekf.t, gyro_frd_rad_s, accel_frd_m_s2)
    _hold(ekf, t, gyro_frd_rad_s, accel_frd_m_s2)


@kernel
def _catch_up(ekf: Ekf, h: Heading, transition: Transition, tape: Tape) -> None:
    """Bring P up to the time of the estimate."""
    if ekf.interval.duration_s < 1e-6:
        return
    noise.follow_manoeuvres(ekf.noise, ekf)
    rumble.follow(ekf.rumble, ekf, ekf.noise)
    noise.fill_densities(ekf.noise, ekf, ekf.gyro_suspect)
    if ekf.tuning.adaptive:
        restless.add_noise(ekf.restless, ekf, ekf.noise.state_psd, ekf.noise.surprise[0])
    lessons.fade(ekf.taught, 0, ekf.states, ekf.interval.duration_s / _UNNOTICED_S)
    held.follow(ekf.held, ekf, ekf.noise)
    error_model.fill_dynamics(
        transition, ekf, ekf.held, noise.motion_share(ekf.noise, ekf, ekf.t < h.aided_until_t)
    )
    error_model.fill_transition(transition, ekf)
    if tape.on:
        records.copy_covariance(ekf, tape.origin)
    error_model.propagate(transition, ekf, ekf.noise)
    search.propagate(h.search, ekf, ekf.noise)
    track.propagate(h.track, ekf, ekf.noise)
    strapdown.clear(ekf.interval)
    if tape.on:
        records.tape_step(tape, ekf)


@kernel
def _review(on: Fusion) -> None:
    ekf = on.ekf
    rejected_s = max(on.aids[FIXES].rejected_s, on.aids[GNSS_VELOCITY].rejected_s)
    contradicted = rejected_s > _CONTRADICTED_S or ekf.noise.surprise[0] > _CONTRADICTED_SURPRISE
    if take_back_lessons(ekf):
        heading.correct(on.heading, ekf, ekf.m.correction)
    heading.review(on.heading, ekf, contradicted)
    if norm(take(ekf.x, POSITION)) > ekf.anchor.reach_m:
        on.heading.search.x[search.PLACE] -= planar(take(ekf.x, POSITION))
        on.heading.track.place -= planar(take(ekf.x, POSITION))
        strapdown.move_anchor(ekf)


@kernel
def _aid(f: Filter, first_pass: bool) -> None:
    """Fuse all that is due, then the aids that need no sensor."""
    line, on, ekf = f.timeline, f.on, f.on.ekf
    ekf.m.states = ekf.states
    # The smoother needs a step for each update.
    if ekf.interval.duration_s > _SHORTEST_INTERVAL_S or line.in_order or not is_settled(ekf):
        _catch_up(ekf, on.heading, f.transition, f.tape)
    while timeline.is_due(line, ekf.t):
        entry = timeline.pop(line)
        is_new, entry.logged = not entry.logged, True
        if ekf.t - entry.due_t >= max(_LONGEST_CARRY_S, 2 * ekf.imu_period_s):
            line.in_gaps += is_new
            continue
        if not on.placed:
            starting.take_sample(f, entry)
        if ekf.running:
            if entry.kind <= _VELOCITY_KIND:
                motion.meet_gnss(on)
            dispatch.fuse(f.own, on, entry.kind, entry.values, ekf.t - entry.taken_t, entry.held_s)
            records.log_conclusions(f.log, on, is_new)
    if not ekf.running:
        starting.resume(f)
    if ekf.running:
        dispatch.tick(f.own, on)
        records.log_conclusions(f.log, on, first_pass)
        jury.sit(f.jury, on)
        _review(on)
        output.refresh_sigmas(on, f.sigma)


@kernel
def advance(
    f: Filter, words: Array, snapshots: Array, t: float, gyro: Vector, accel: Vector, defects: int
) -> None:
    """Bring the filter to a new IMU sample. `words` is the memory of `f`, seen as floats."""
    line, ekf, moving = f.timeline, f.on.ekf, words[FIRST_MOVING_WORD:]
    # The sigmas must not wait for what a gap or a defect adds to them.
    if t > line.put_off_until_t or defects or t - ekf.t > LONGEST_INTERVAL_S:
        timeline.stop_waiting(line, ekf.t)
    first = timeline.rewind(line, words, moving, snapshots)
    timeline.keep_imu(line, t, gyro, accel, defects)
    for count in range(first, line.imu_count):
        t, gyro, accel, defects = timeline.kept_imu(line, count)
        if t > line.put_off_from_t and f.on.placed and not line.put_off:
            timeline.put_off(line, moving, ekf.t, count)
        if line.put_off:
            _run_ahead(ekf, t, gyro, accel)
            continue
        integrate(ekf, t, gyro, accel, defects)
        overdue = ekf.interval.duration_s >= LONGEST_INTERVAL_S - 1e-6
        if overdue or timeline.is_due(line, t) or not ekf.running:
            _aid(f, t > line.logged_t)
        line.logged_t = max(line.logged_t, t)
        if timeline.wants_snapshot(line, t):
            timeline.keep_snapshot(line, words, snapshots, t, count + 1)
