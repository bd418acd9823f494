"""The compiled entry points: the loop over samples, and the pose."""

import math

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.core.aids.declaration import USABLE
from navigation_ekf.core.compiled import entry_point, kernel
from navigation_ekf.core.monitor import alerts, clocks, runaway
from navigation_ekf.core.monitor.heard import INVALID_SAMPLES
from navigation_ekf.core.monitor.runaway import BY_CLOCK, BY_DIVERGENCE, BY_REQUEST
from navigation_ekf.core.samples import Array, Kind
from navigation_ekf.core.stream import imu_intake, intake, odom, output, starting, step, timeline
from navigation_ekf.core.stream.imu_intake import IMU_KIND
from navigation_ekf.core.stream.memory import Filter

_FIELD_REACH_RAD = 3e-4  # 2 km, over which the field changes by some 10 nT
_ALERT_INTERVAL_S = 0.25
_TROUBLE = 2.0  # of `distrust`
_MAG_KIND = int(Kind.MAG)


@kernel
def _needs_field(f: Filter) -> bool:
    anchor = f.on.ekf.anchor
    if not (f.on.placed and f.intake.heard.received[_MAG_KIND]):
        return False
    north, east = anchor.lat_rad - f.field_place_rad[0], anchor.lon_rad - f.field_place_rad[1]
    return bool(max(abs(north), abs(east) * anchor.east_m_per_rad / 6.4e6) > _FIELD_REACH_RAD)


@kernel
def _restart(f: Filter, words: Array, snapshots: Array, cause: int, t: float) -> None:
    """Forget the estimate and the samples, but not the counts."""
    if f.on.ekf.running or cause == BY_REQUEST:
        f.watch.restarts += 1
        f.watch.restart_t[cause] = t
    timeline.clear(f.timeline, f.on, words, snapshots)


@entry_point
def feed(
    memory: NDArray[np.void],
    words: Array,
    snapshots: Array,
    table: Array,
    first: int,
    out: Array,
    written: int,
) -> tuple[int, int, bool]:
    """Take the rows of `table` from `first` on, and add a row to `out` for each estimate.

    Returns the next row, the rows written so far, and whether it stopped for the caller: for the
    field at a new place, a change of alerts, a full log, or a step for the smoother.
    """
    f: Filter = memory[0]
    ekf, imu, heard = f.on.ekf, f.intake.imu, f.intake.heard
    if f.restart_wanted:
        _restart(f, words, snapshots, BY_REQUEST, ekf.t)
        f.restart_wanted, ekf.gyro_suspect, f.watch.gyro_suspect_t = False, False, -math.inf
        f.intake.last_fix_drop, f.last_place.t = USABLE, -math.inf
    for index in range(first, len(table)):
        row = table[index]
        if row[0] != IMU_KIND:
            intake.take_measurement(f.intake, f.timeline, ekf, row)
            continue
        count = imu_intake.admit(imu, heard, f.intake.dropped, ekf.imu_period_s, row)
        if count == 2 and not imu.samples:
            _restart(f, words, snapshots, BY_CLOCK, imu.held[1])
        for remaining in range(count, 0, -1):
            stamp, t, gyro, accel, defects = imu_intake.take_sample(
                imu, heard, ekf, row, remaining == 2
            )
            step.advance(f, words, snapshots, t, gyro, accel, defects)
            in_trouble = ekf.noise.distrust[0] > _TROUBLE or alerts.concern_the_motion(f.alerts)
            clocks.take_imu(heard.clocks, stamp, ekf.imu_period_s, gyro, accel, in_trouble)
            if ekf.running and runaway.must_restart(f.watch, f.on, heard, f.sigma, stamp):
                _restart(f, words, snapshots, BY_DIVERGENCE, stamp)
            if ekf.running:
                odom.follow(f.odom, f.on, stamp)
            if f.on.placed:
                output.write_estimate(f.on, f.sigma, f.timeline.in_order, stamp, out, written)
                written += 1
        f.field_wanted = _needs_field(f)
        attention = f.tape.stepped or 2 * f.log.count > len(f.log.entries) or f.field_wanted
        if abs(ekf.t - f.alerts.t) >= _ALERT_INTERVAL_S or heard.invalid_imu == INVALID_SAMPLES:
            starting.remember_place(f.last_place, f.on, f.sigma)
            runaway.follow_phantom_turn(f.watch, ekf, _ALERT_INTERVAL_S)
            attention |= alerts.refresh(f.alerts, f.on, heard, f.watch, f.jury)
        if attention:
            return index + 1, written, True
    return len(table), written, False


@entry_point
def write_pose(memory: NDArray[np.void], values: Array, covariances: Array, in_odom: bool) -> float:
    """See `output.write_pose` and `odom.move_into`. Returns the stamp."""
    f: Filter = memory[0]
    stamp = f.intake.heard.last_stamp[IMU_KIND]
    if f.on.ekf.running:
        output.write_pose(f.on, f.sigma, stamp, values, covariances)
        if in_odom:
            odom.move_into(f.odom, f.on, values, covariances)
    return float(stamp)
