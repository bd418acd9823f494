"""Generalised least squares of the integrated IMU against GNSS, over one stretch.

    antenna(t) = p₀ + v₀ t + ∬ (C (s_a f - b_a) + g) + C l,     dC/dt = C [(s_ω ω - b_ω) ×]

A fix stamped t measures antenna(t - delay), and a velocity its derivative. The start and the
biases belong to the stretch. The delays, the lever arm l and the scale factors s are `Shared`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from navigation_ekf.analysis.check import stretches
from navigation_ekf.analysis.check.gnss_noise import StretchNoise, inverse
from navigation_ekf.analysis.check.log import period_s
from navigation_ekf.conversions import strapdown
from navigation_ekf.conversions.strapdown import (
    attitude_history,
    best_rotation,
    detrended,
    interpolated,
    rotated,
)
from navigation_ekf.core.samples import Array


class Shared:
    """The places of the unknowns that all stretches share."""

    POSITION_DELAY, VELOCITY_DELAY, CLOCK_DRIFT = range(3)
    HEIGHT_LAG = 3  # beyond the position's delay: some logs take height from a barometer
    LEVER_ARM = slice(4, 7)  # from the IMU to the antenna, FRD
    GYRO_SCALE, ACCEL_SCALE, ACCEL_BIAS = slice(7, 10), slice(10, 13), slice(13, 16)
    SIZE = 16


# The stretch's own unknowns, and how far each may be from zero.
_P0, _V0, _TURN, _GYRO_BIAS, _ACCEL_BIAS = (slice(start, start + 3) for start in range(0, 15, 3))
_PRIOR_WEIGHT = np.repeat([1e3, 1e3, 0.5, 0.02, 0.03], 3) ** -2.0
_OWN = len(_PRIOR_WEIGHT)

_DIFFERENCE_S = 0.06
_BIN_S = 0.4  # GNSS data is averaged over this: a fit's cost goes with the cube of its count


class Normal(NamedTuple):
    """What one stretch says of the shared unknowns, with its own eliminated."""

    information: Array
    gradient: Array
    false_information: Array
    """The part of it that is only IMU noise, which looks like motion that GNSS fails to follow."""
    noise_seen: Array
    noise_expected: Array


class StretchFit:
    """One stretch's part in a Gauss-Newton iteration: `linearise`, then `step`."""

    def __init__(self, stretch: stretches.Stretch, epoch: float) -> None:
        """`epoch` is the stretch's place in the log, -0.5 to 0.5, for the clock drift."""
        self.stretch, self._epoch = stretch, epoch
        rows = np.vstack([stretch.position, stretch.velocity])
        self._stamps = rows[:, 0]
        self._is_velocity = np.arange(len(rows)) >= len(stretch.position)
        known = np.abs(rows[:, 1:4]) < 1e6
        self._measured = np.where(known, rows[:, 1:4], 0.0)
        self._mean = block_diag(_binning(stretch.position[:, 0]), _binning(stretch.velocity[:, 0]))
        self._noise = StretchNoise(
            self._mean @ self._stamps,
            self._mean @ self._is_velocity > 0,
            self._mean**2 @ np.where(known, rows[:, 4:7], 1e4) ** 2,
        )
        self._own = np.zeros(_OWN)

    def align(self, shared: Array) -> None:
        """Find the start in closed form, which no wrong heading can trap."""
        stretch, t = self.stretch, self.stretch.position[:, 0]
        c, force = self._strapdown(shared, np.eye(3))
        track = _integral(_integral(force)) + c @ shared[Shared.LEVER_ARM]
        track = interpolated(t - shared[Shared.POSITION_DELAY], stretch.t, track)
        fallen = stretches.free_fall_track(stretch)
        self._c_start = best_rotation(detrended(t, fallen, 1), detrended(t, track, 1))
        self._own[_V0], self._own[_P0] = np.polyfit(t, fallen - track @ self._c_start.T, 1)

    def linearise(self, shared: Array, noise_sizes: Array) -> Normal:
        residual, jacobian, jitter = self._compare(shared)
        weight = self._noise.weight(noise_sizes)
        weighted = weight @ jacobian
        normal = (jacobian.transpose(0, 2, 1) @ weighted).sum(axis=0)
        gradient = np.einsum("anm,an->m", weighted, residual)

        self._own_covariance = inverse(normal[:_OWN, :_OWN] + np.diag(_PRIOR_WEIGHT))
        self._own_step = self._own_covariance @ (gradient[:_OWN] - _PRIOR_WEIGHT * self._own)
        self._coupling = self._own_covariance @ normal[:_OWN, _OWN:]

        own = weighted[..., :_OWN]
        left = np.einsum("amn,an->am", weight, residual) - own @ self._own_step
        projection = weight - own @ self._own_covariance @ own.transpose(0, 2, 1)
        return Normal(
            normal[_OWN:, _OWN:] - normal[_OWN:, :_OWN] @ self._coupling,
            gradient[_OWN:] - normal[_OWN:, :_OWN] @ self._own_step,
            (jitter.transpose(0, 2, 1) @ weight @ jitter).sum(axis=0),
            *self._noise.learn(noise_sizes, projection, left),
        )

    def step(self, shared_step: Array) -> None:
        self._own += self._own_step - self._coupling @ shared_step
        self._c_start = Rotation.from_rotvec(self._own[_TURN]).as_matrix() @ self._c_start
        self._own[_TURN] = 0.0

    def yaw_sigma_rad(self, shared_covariance: Array) -> Array:
        """How well this stretch knows its heading, at each point of its grid."""
        unknowns = slice(_TURN.start, _GYRO_BIAS.stop)
        covariance = self._own_covariance + self._coupling @ shared_covariance @ self._coupling.T
        by_unknown = self._turns[:, 2, :6]
        return np.sqrt((by_unknown @ covariance[unknowns, unknowns] * by_unknown).sum(axis=1))

    def _compare(self, shared: Array) -> tuple[Array, Array, Array]:
        """For each axis and bin: the residual, the Jacobian, and the noise in its shared part."""
        table, grid = self._integrate(shared), self.stretch.t
        velocity = self._is_velocity[:, None]
        delay = np.where(self._is_velocity, *shared[[Shared.VELOCITY_DELAY, Shared.POSITION_DELAY]])
        t = self._stamps - delay - shared[Shared.CLOCK_DRIFT] * self._epoch
        before, now, after = (interpolated(t + k * _DIFFERENCE_S, grid, table) for k in (-1, 0, 1))
        slope = (after - before) / (2 * _DIFFERENCE_S)
        curve = (after - 2 * now + before)[..., 0] / _DIFFERENCE_S**2
        predicted = np.where(velocity[..., None], slope, now)
        by_delay = -np.where(velocity, curve, slope[..., 0])
        by_height_lag = by_delay * ~velocity * (0, 0, 1)
        residual = self._measured - predicted[..., 0] - by_height_lag * shared[Shared.HEIGHT_LAG]
        predicted[..., 1 + _OWN : 1 + _OWN + Shared.LEVER_ARM.start] = np.dstack(
            [by_delay * ~velocity, by_delay * velocity, by_delay * self._epoch, by_height_lag]
        )
        jitter = self._jitter(t) * velocity[..., None]
        return (
            (self._mean @ residual).T,
            self._mean @ predicted[..., 1:].transpose(1, 0, 2),
            self._mean @ jitter.transpose(1, 0, 2),
        )

    def _jitter(self, t: Array) -> Array:
        """The IMU's noise in a velocity's Jacobian, by the delay and by the lever arm.

        Both are slopes. A third difference has a slope's noise, but little of the motion.
        """
        around = t[:, None] + _DIFFERENCE_S * np.arange(-3, 4, 2)
        jitter = np.zeros((len(t), 3, Shared.SIZE))
        for place, values in (
            (Shared.VELOCITY_DELAY, self.velocity_ned_m_s),
            (Shared.LEVER_ARM, self.c_ned_frd),
        ):
            jitter[..., place] = np.diff(interpolated(around, self.stretch.t, values), 3, 1)[:, 0]
        return jitter / (2 * _DIFFERENCE_S * np.sqrt(6))

    def _strapdown(self, shared: Array, c_start: Array) -> tuple[Array, Array]:
        """The attitude on the grid, and the specific force turned by it."""
        gyro = self.stretch.gyro_frd_rad_s * (1 + shared[Shared.GYRO_SCALE])
        accel = self.stretch.accel_frd_m_s2 * (1 + shared[Shared.ACCEL_SCALE])
        c = c_start @ attitude_history(gyro - self._own[_GYRO_BIAS], stretches.STEP_S)
        return c, rotated(c, accel - shared[Shared.ACCEL_BIAS] - self._own[_ACCEL_BIAS])

    def _integrate(self, shared: Array) -> Array:
        """On the grid: the antenna's position, followed by its derivative by each unknown."""
        stretch = self.stretch
        c, force = self._strapdown(shared, self._c_start)
        velocity = self._own[_V0] + _integral(force + stretches.GRAVITY_NED_M_S2)
        arm, eye = c @ shared[Shared.LEVER_ARM], np.broadcast_to(np.eye(3), c.shape)
        turns = np.dstack([eye, _integral(np.dstack([-c, c * stretch.gyro_frd_rad_s[:, None]]))])
        forces = np.dstack([_moved(turns, force), c * stretch.accel_frd_m_s2[:, None], -c])
        sums = _integral(_integral(forces))
        sums[..., :9] += _moved(turns, arm)
        by_turn_and_bias, by_scales, by_accel_bias = np.dsplit(sums, [6, 12])
        self.c_ned_frd, self.velocity_ned_m_s, self._turns = c, velocity, turns
        own = [eye, eye * stretch.t[:, None, None], by_turn_and_bias, by_accel_bias]
        by_times = np.zeros((len(c), 3, Shared.LEVER_ARM.start))
        antenna = self._own[_P0] + _integral(velocity) + arm
        return np.dstack([antenna, *own, by_times, c, by_scales, by_accel_bias])


def _integral(values: Array) -> Array:
    return strapdown.integral(values, stretches.STEP_S)


def _moved(turns: Array, vectors: Array) -> Array:
    """How vectors (n, 3) move under each of the small rotations (n, 3, k)."""
    return np.cross(vectors[:, None], np.eye(3)) @ turns


def _binning(t: Array) -> Array:
    """The matrix that averages neighbouring samples, but not across a gap."""
    period = period_s(t)
    after_gaps = np.cumsum(np.diff(t, prepend=t[:1]) > 2.5 * period)
    bins = np.arange(len(t)) // max(1, round(_BIN_S / period)) + after_gaps
    member = np.unique(bins)[:, None] == bins
    return member / member.sum(axis=1, keepdims=True)
