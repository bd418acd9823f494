"""Running one lane: IMU samples, the steps of P, and the measurements in order of time."""

from navigation_ekf.core.aids import fusion, gate, pose
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.alignment import heading, start
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf import error_model, linearisation, strapdown
from navigation_ekf.core.ekf.error_model import Tape
from navigation_ekf.core.ekf.estimate import UNKNOWN, is_settled
from navigation_ekf.core.ekf.layout import POSITION, VELOCITY
from navigation_ekf.core.geometry.algebra import dot, norm, planar, put, take, vec
from navigation_ekf.core.integrity.screening import READINGS, SUSPECT, UNSEEN, VIBRATION
from navigation_ekf.core.noise import imu_fault, process
from navigation_ekf.core.samples import Array
from navigation_ekf.core.stream import dispatch, records, starting, timeline
from navigation_ekf.core.stream.memory import Filter

LONGEST_INTERVAL_S = 0.205
_SHORTEST_INTERVAL_S = 0.09  # in which a settled P changes enough to be worth a step
_LARGEST_TURN_RAD = 0.2
_OVERRULED_PRICE = 2.0  # less than a story of the IMU, since sensors are often mounted askew


@kernel
def _step_covariance(on: Fusion, sample: Array, tape: Tape) -> None:
    """Bring P up to the time of the estimate."""
    e, noise = on.ekf, on.noise
    for i in range(6):
        noise.vibration_psd[i] = sample[VIBRATION + i]
        noise.scatter_psd[i] = max(sample[VIBRATION + i], e.tuning.bench_psd[i])
    noise.gyro_suspect = sample[SUSPECT] > 0
    noise.floor_psd *= fusion.is_located(on)
    linearisation.close(on.span, e, noise.scatter_psd, e.t - on.heading.receiver_t < fusion.FRESH_S)
    process.fill_densities(noise, e, on.span)
    error_model.propagate(e, on.span, noise.q, tape)
    heading.propagate(on.heading, e, on.span, noise)
    if tape.on:
        # No smoother can go back through two steps at once, or a manoeuvre with no heading.
        missed = tape.stepped or (e.heading == UNKNOWN and not process.is_calm(noise))
        tape.stepped = True
        for i in range(e.width * missed):
            e.forgotten[i] = True


@kernel
def _review(on: Fusion) -> None:
    e = on.ekf
    imu_fault.narrow_down(on.noise.fault, e)
    gate.charge(on, on.span.duration_s)
    on.since_pose_m += planar(take(e.x, VELOCITY)) * on.span.duration_s
    overruled = on.heading.overruled
    heading.review(on.heading, e, on.noise, on.cost - on.onset_cost > 1, on.span.duration_s)
    if on.heading.overruled > overruled:
        on.cost += _OVERRULED_PRICE
    if norm(take(e.x, POSITION)) > e.anchor.reach_m:
        heading.move_anchor(on.heading, take(e.x, POSITION))
        strapdown.move_anchor(e)


@kernel
def _aid(f: Filter, k: int, sample: Array, next_entry: int) -> int:
    """Fuse all that is due, then the aids that need no sensor. Gives the next entry."""
    line, lane, published = f.timeline, f.lanes[k], k == f.book.primary
    on, e = lane.on, lane.on.ekf
    # The smoother needs a step for each update.
    shortest_s = _SHORTEST_INTERVAL_S if is_settled(e) and not line.in_order else 1e-3
    turning_s = _LARGEST_TURN_RAD / (norm(vec(e.rate_frd_rad_s)) + 1e-9)
    steps = e.running and e.t - on.span.mark.t > min(shortest_s, turning_s)
    if steps:
        _step_covariance(on, sample, f.tape)
    while next_entry < line.entry_count and timeline.entry_at(line, next_entry).due_t <= e.t:
        entry = timeline.entry_at(line, next_entry)
        next_entry += 1
        if not e.running:
            starting.take_sample(f, lane, entry)
        if e.running:
            on.age_s, on.held_s = e.t - entry.taken_t, entry.held_s
            dispatch.fuse(lane.own, on, entry.kind, entry.values)
            records.log_conclusions(f.log, on, published and not entry.logged)
        entry.logged |= published
    if not e.running:
        starting.resume(f, lane)
    if e.running and e.t >= on.given.t:
        pose.take_given(on)
    if steps:
        on.age_s = on.held_s = 0.0
        dispatch.tick(lane.own, on)
        records.log_conclusions(f.log, on, published and e.t > line.logged_t)
        _review(on)
    return next_entry


@kernel
def run(f: Filter, k: int, words: Array, snapshots: Array, until_t: float) -> None:
    """Bring lane k to the last IMU sample that is not after a time."""
    line, lane = f.timeline, f.lanes[k]
    on, e = lane.on, lane.on.ekf
    next_entry = timeline.first_after(line, e.t)
    put(e.field_ned_t, vec(f.field_ned_t))
    while lane.next_imu < line.imu_count:
        timeline.keep_snapshot(line, k, lane, words, snapshots)
        sample = line.imu[lane.next_imu % timeline.IMU_SLOTS]
        t, gyro, accel = sample[0], take(sample, READINGS), take(sample, READINGS + 3)
        if t > until_t:
            break
        lane.next_imu += 1
        if e.running:
            strapdown.advance(e, t, gyro, accel)
            for i in range(6):
                on.noise.unseen_variance[i] += sample[UNSEEN + i]
        else:
            start.listen(lane.start, t - e.t, gyro, accel)
            strapdown.hold(e, t, gyro, accel)
        since_s, rate = t - on.span.mark.t, vec(e.rate_frd_rad_s)
        due = next_entry < line.entry_count and timeline.entry_at(line, next_entry).due_t <= t
        turned = dot(rate, rate) * since_s**2 > _LARGEST_TURN_RAD**2
        overdue = turned or since_s >= LONGEST_INTERVAL_S
        if due or overdue or t >= on.given.t:
            next_entry = _aid(f, k, sample, next_entry)
    if k == f.book.primary:
        line.logged_t = max(line.logged_t, e.t)
