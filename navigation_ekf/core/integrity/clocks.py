"""Finding that the receiver's stamps are seconds off the IMU's, where no sample looks late.

The change of acceleration from second to second has the same size in any frame, and no gravity in
it. So the IMU's and the receiver's can be compared at every lag, without the filter.
"""

import math

from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.geometry.algebra import (
    ZERO,
    add,
    add_scaled,
    cross,
    norm,
    put,
    scale,
    sub,
    vec,
)
from navigation_ekf.core.samples import Array, Vector
from navigation_ekf.core.structs import Struct, floats

_LONGEST_LAG_S = 40  # GPS time and TAI are 18 and 37 s ahead of UTC
_LAGS, _RING = 2 * _LONGEST_LAG_S + 1, 64
_MANOEUVRE_M_S3, _BRISK_M_S3 = 0.25, 1.0
_MEMORY, _ENOUGH = 40, 10  # seconds of manoeuvres
_MATCH, _MISMATCH = 0.05, 0.2  # of the misfit over the energy
_WHOLE_SHARE = 0.8  # of a second's samples; the mean of fewer stands for another time


class Clocks(Struct):
    second: int = -_RING
    forces_m_s2: Array = floats(3, 3)  # the means of three seconds, newest first, in today's axes
    velocity_second: int = -_RING
    velocities_m_s: Array = floats(3, 3)  # likewise; the newest is still a sum
    velocity_count: int
    last_velocity_count: int
    covered_s: float = 1.0  # of the IMU's present second
    by_imu_m_s3: Array = floats(_RING, first=math.nan)
    by_gnss_m_s3: Array = floats(_RING, first=math.nan)
    # For each lag, fading sums over the manoeuvres.
    count: Array = floats(_LAGS)
    misfit: Array = floats(_LAGS)
    energy: Array = floats(_LAGS)
    trouble_second: float = -math.inf
    in_step: bool  # so a later match is a failed receiver on a route that repeats
    ahead_s: int  # of the receiver's stamps; zero unless that is certain


@kernel
def _shift(rows: Array) -> None:
    put(rows[2], vec(rows[1]))
    put(rows[1], vec(rows[0]))
    put(rows[0], ZERO)


@kernel
def take_velocity(clocks: Clocks, stamp: float, velocity_ned_m_s: Vector) -> None:
    rows, second = clocks.velocities_m_s, math.floor(stamp)
    if second != clocks.velocity_second:
        put(rows[0], scale(vec(rows[0]), 1 / max(clocks.velocity_count, 1)))
        if clocks.velocity_count < _WHOLE_SHARE * clocks.last_velocity_count:
            rows[0, 0] = math.nan
        clocks.last_velocity_count = clocks.velocity_count
        bend = add_scaled(add(vec(rows[0]), vec(rows[2])), vec(rows[1]), -2.0)
        clocks.by_gnss_m_s3[clocks.velocity_second % _RING] = norm(bend)
        _shift(rows)
        if second != clocks.velocity_second + 1:
            rows[0, 0] = rows[1, 0] = math.nan
        clocks.velocity_second, clocks.velocity_count = second, 0
    north, east, down = velocity_ned_m_s
    put(rows[0], add(vec(rows[0]), (north, east, 0.0 if math.isnan(down) else down)))
    clocks.velocity_count += 1


@kernel
def _compare(clocks: Clocks, second: int, in_trouble: bool) -> None:
    best, best_score, near_score = 0, math.inf, math.inf
    for i in range(_LAGS):
        lag_s = i - _LONGEST_LAG_S
        imu = clocks.by_imu_m_s3[(second - max(lag_s, 0)) % _RING]
        gnss = clocks.by_gnss_m_s3[(second + min(lag_s, 0)) % _RING]
        if math.hypot(imu, gnss) > _MANOEUVRE_M_S3:
            # No single bump may outweigh the rest.
            keep, energy = 1 - 1 / _MEMORY, imu * imu + gnss * gnss
            weight = min(_BRISK_M_S3**2 / energy, 1.0)
            clocks.count[i] = keep * clocks.count[i] + 1
            clocks.misfit[i] = keep * clocks.misfit[i] + weight * (imu - gnss) ** 2
            clocks.energy[i] = keep * clocks.energy[i] + weight * energy
        score = clocks.misfit[i] / clocks.energy[i] if clocks.count[i] else 0.0
        if abs(lag_s) <= 1:
            near_score = min(near_score, score)
        elif clocks.count[i] > _ENOUGH and score < best_score:
            best, best_score = lag_s, score
    enough = clocks.count[_LONGEST_LAG_S] > _ENOUGH
    clocks.in_step |= enough and near_score < _MATCH
    if in_trouble and best_score < _MATCH and near_score > _MISMATCH and not clocks.in_step:
        clocks.ahead_s = best
    elif near_score < max(_MATCH, 1.5 * best_score):
        clocks.ahead_s = 0


@kernel
def take_imu(
    clocks: Clocks, stamp: float, dt: float, gyro: Vector, accel: Vector, in_trouble: bool
) -> None:
    """`in_trouble`: the IMU and the receiver fit badly. Else a match may be chance."""
    rows, second = clocks.forces_m_s2, math.floor(stamp)
    if in_trouble:
        clocks.trouble_second = second
    if second != clocks.second:
        if clocks.covered_s < _WHOLE_SHARE:
            rows[0, 0] = math.nan
        put(rows[0], scale(vec(rows[0]), 1 / clocks.covered_s))
        clocks.by_imu_m_s3[clocks.second % _RING] = norm(sub(vec(rows[0]), vec(rows[2]))) / 2
        clocks.by_gnss_m_s3[(second + 4) % _RING] = math.nan
        _shift(rows)
        if second != clocks.second + 1:
            rows[0, 0] = rows[1, 0] = math.nan
            for i in range(_RING):
                clocks.by_imu_m_s3[i] = clocks.by_gnss_m_s3[i] = math.nan
        clocks.second, clocks.covered_s = second, 0.0
        # The receiver's last seconds are not complete yet.
        _compare(clocks, second - 3, second - clocks.trouble_second < _LAGS)
    for i in range(3):
        put(rows[i], add_scaled(vec(rows[i]), cross(gyro, vec(rows[i])), -dt))
    put(rows[0], add_scaled(vec(rows[0]), accel, dt))
    clocks.covered_s += dt


def words(clocks: Clocks) -> str:
    side = "ahead of" if clocks.ahead_s > 0 else "behind"
    return (
        f"the GNSS stamps are {abs(clocks.ahead_s)} s {side} the IMU's, as their motions show; put "
        "both on one clock"
    )
