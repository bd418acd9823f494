"""One step of the filter: an IMU sample, then the measurements that were taken up to its time."""

import math

from navigation_ekf.core.aids import (
    contract,
    euler,
    gravity,
    heading,
    mag,
    position,
    standstill,
    vehicle,
    velocity,
    wheel,
)
from navigation_ekf.core.aids.contract import (
    EULER_AID,
    GRAVITY_AID,
    MAG_AID,
    POSITION_AID,
    STANDSTILL_AID,
    VELOCITY_AID,
)
from navigation_ekf.core.alignment import heading as alignment
from navigation_ekf.core.alignment import search as heading_search
from navigation_ekf.core.compiled import Record, kernel
from navigation_ekf.core.ekf import error_model, held, kalman, noise, strapdown
from navigation_ekf.core.ekf.layout import DELAY, POSITION, STATES
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import horizontal, norm, put, take, vec
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.stream.output import refresh_sigmas

POSITION_KIND, VELOCITY_KIND = int(Kind.POSITION), int(Kind.VELOCITY)
MAG_KIND, WHEEL_KIND = int(Kind.MAG), int(Kind.WHEEL)
HEADING_KIND, IMU_KIND = int(Kind.HEADING), int(Kind.IMU)

_LEVELLING_S = 0.2


@kernel
def integrate(f: Record, t: float, gyro_frd_rad_s: Vector, accel_frd_m_s2: Vector) -> None:
    """Take in an IMU sample. P stays behind until `catch_up`."""
    dt = t - f.t if f.noise.samples else 0.0
    noise.listen(f, dt, f.imu_period_s, gyro_frd_rad_s, accel_frd_m_s2)
    if f.running:
        strapdown.advance(f, dt, gyro_frd_rad_s, accel_frd_m_s2)
        error_model.extend_interval(f, dt)
        for i in range(3):
            f.imu_integral[i] += (f.gyro_frd_rad_s[i] + gyro_frd_rad_s[i]) * dt / 2
            f.imu_integral[3 + i] += (f.accel_frd_m_s2[i] + accel_frd_m_s2[i]) * dt / 2
    elif f.noise.samples == 1:
        f.start_t = t
    f.t = t
    put(f.gyro_frd_rad_s, gyro_frd_rad_s)
    put(f.accel_frd_m_s2, accel_frd_m_s2)


@kernel
def catch_up(f: Record) -> None:
    """Bring P up to the time of the estimate."""
    if f.interval.duration_s < 1e-6:
        return
    noise.follow_manoeuvres(f)
    noise.fill_densities(f)
    held.follow(f)
    error_model.fill_dynamics(f, noise.motion_share(f))
    error_model.fill_transition(f)
    if f.tape.on:
        for i in range(STATES):
            for j in range(STATES):
                f.tape.origin[i, j] = f.P[i, j]
    error_model.propagate(f)
    heading_search.propagate(f)
    surge = horizontal(vec(f.slow_acceleration_ned_m_s2))
    f.excitation_m_s2 += min(f.interval.duration_s / 3.0, 1.0) * (surge - f.excitation_m_s2)
    error_model.clear_interval(f.interval)
    if f.tape.on:
        # The smoother cannot go back through two steps at once, as after a gap, nor through a
        # manoeuvre with the heading unknown.
        missed, f.tape.stepped = f.tape.stepped, True
        calm = noise.is_calm(f)
        f.tape.settled = kalman.is_settled(f) or (calm and not f.heading_known)
        missed |= not (f.heading_known or calm)
        for i in range(STATES):
            f.tape.forgotten[i] |= missed
            for j in range(STATES):
                f.tape.prior[i, j] = f.P[i, j]


@kernel
def feels_gravity(f: Record) -> bool:
    return 0.4 < norm(take(f.noise.average, 3)) / STANDARD_GRAVITY_M_S2 < 2.5


@kernel
def _try_start(f: Record, taken_t: float, geodetic: Vector) -> None:
    since_s = taken_t - f.earlier_fix[0]
    if not f.start_speed_m_s and 0 < since_s < 2:
        earth.place_anchor(f.anchor, take(f.earlier_fix, 1))
        f.start_speed_m_s = min(horizontal(earth.to_ned(f.anchor, geodetic)) / since_s, 100.0)
    f.earlier_fix[0] = taken_t
    f.earlier_fix[1], f.earlier_fix[2], f.earlier_fix[3] = geodetic
    if f.t - f.start_t < _LEVELLING_S or not feels_gravity(f):
        return
    alignment.start(f, geodetic)
    contract.set_mark(f, f.euler.mark)
    contract.set_mark(f, f.gravity.mark)
    contract.set_mark(f, f.standstill.mark)
    contract.set_mark(f, f.vehicle.mark)
    if math.isinf(f.first_fix[0]):
        put(f.first_fix, geodetic)


@kernel
def fuse(f: Record, kind: int, taken_t: float, values: Array) -> None:
    """Hand a measurement to its aid, after `catch_up`. The first fix starts the filter."""
    first, second, age_s = take(values, 0), take(values, 3), f.t - taken_t
    enabled = f.config.enabled
    if kind == POSITION_KIND:
        if not f.running:
            _try_start(f, taken_t, first)
        if f.running:
            position.fuse(f, first, second, age_s + f.x[DELAY])
    elif not f.running:
        if kind == VELOCITY_KIND:
            f.start_speed_m_s = horizontal(first)
    elif kind == VELOCITY_KIND:
        if enabled[VELOCITY_AID]:
            velocity.fuse(f, first, second, age_s + f.x[DELAY + 1])
        if enabled[GRAVITY_AID]:
            gravity.fuse(f, first, second, age_s)
    elif kind == MAG_KIND:
        if norm(vec(f.field_ned_t)) > 0:
            if enabled[MAG_AID]:
                mag.fuse(f, first, age_s)
            elif enabled[EULER_AID]:
                euler.fuse(f, first, age_s)
    elif kind == WHEEL_KIND:
        wheel.fuse(f, first[0], first[1], age_s)
    elif kind == HEADING_KIND:
        heading.fuse(f, first[0], first[1], age_s)


@kernel
def finish(f: Record) -> None:
    """End a step in which P has caught up: the aids that need no sensor, then the checks."""
    enabled = f.config.enabled
    if enabled[STANDSTILL_AID] and f.t - f.standstill.mark.t >= standstill.WINDOW_S:
        standstill.fuse(f)
    if f.t - f.vehicle.mark.t >= vehicle.WINDOW_S - 0.01:
        if vehicle.applies(f):
            vehicle.fuse(f)
        else:
            contract.set_mark(f, f.vehicle.mark)
    if enabled[GRAVITY_AID]:
        gravity.assume_steady(f)
    rejected_s = max(f.aids[POSITION_AID].rejected_s, f.aids[VELOCITY_AID].rejected_s)
    alignment.review_heading(f, rejected_s > 1.0 or f.noise.surprise > 8.0)
    if norm(take(f.x, POSITION)) > f.anchor.reach_m:
        strapdown.move_anchor(f)
    refresh_sigmas(f)
