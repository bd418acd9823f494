"""A recording as the filter would see it under given settings."""

import copy
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d

from navigation_ekf.calibration.units import ACCEL_UNITS, GYRO_UNITS, MAG_UNITS
from navigation_ekf.conversions.fixes import track_m, usable_fixes
from navigation_ekf.conversions.strapdown import interpolated
from navigation_ekf.core.aids.compass import c_body_mag
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.geometry.earth import STANDARD_GRAVITY_M_S2
from navigation_ekf.core.geometry.frames import c_frd_from_urdf, flip
from navigation_ekf.core.samples import Array, Kind, Samples

BLOCK_S = 0.5

_JUMP_BACK_S, _JUMP_AHEAD_S = 2.0, 3600.0
_STRAY_S = 0.5
_LARGEST_VALUE = 1e9
_STANDING_M_S = 0.3
_BURST_SMOOTHING_S = 0.5
_UNSUPPORTED_G = 0.7

SIGNED_PERMUTATIONS = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
"""The 48 ways to swap and reverse three axes, the identity first. Half of them are mirrors."""


class Log:
    """The usable samples of each sensor in order of time, in the form of `Samples.of`.

    Of a log whose clock starts again, only the longest part is kept. `imu`, `blocks` and `mag` are
    as recorded; `gyro`, `accel` and `field` apply units, calibration and mounting to their rows.
    """

    def __init__(self, samples: Samples, settings: Settings, in_ros_axes: bool) -> None:
        self.settings, self.in_ros_axes = settings, in_ros_axes
        samples = _longest_run(samples)
        self._rows = {kind: _in_order(samples.of(kind), kind) for kind in Kind}
        self.imu, self.mag = self._rows[Kind.IMU], self._rows[Kind.MAG]
        fixes, self.velocity = self._rows[Kind.POSITION], self._rows[Kind.VELOCITY]
        self.position = _news(fixes[np.abs(fixes[:, 3]) < _LARGEST_VALUE, :7])
        self.velocity[~(np.abs(self.velocity[:, 3]) < _LARGEST_VALUE), 3] = np.nan
        self.imu_period_s = period_s(self.imu[:, 0])
        if burst_share(self.imu[:, 0]) > 0.2:
            _spread_bursts(self.imu[:, 0], self.imu_period_s)
        self.block_size = max(1, round(BLOCK_S / self.imu_period_s))
        count = len(self.imu) // self.block_size
        whole = self.imu[: count * self.block_size].reshape(count, self.block_size, 7)
        self.blocks: Array = whole.mean(axis=1)
        """IMU rows averaged over about `BLOCK_S`, which rids them of vibration."""

    def configured(self, changes: Mapping[str, Any]) -> "Log":
        """The same samples with some settings changed."""
        other = copy.copy(self)
        other.settings = self.settings.updated(changes)
        return other

    def without(self, *aids: str) -> dict[str, list[str]]:
        """The setting that switches these aids off."""
        return {"aids": [aid for aid in self.settings["aids"] if aid not in aids]}

    def as_recorded(self, frd: Array) -> Array:
        """A vector in the axes in which the user's file has it."""
        return flip(frd) if self.in_ros_axes else frd

    def axes_in_words(self, permutation_frd: Array) -> str:
        """Such as "(y, -x, z)": which of the file's axes each new one is."""
        rows = self.as_recorded(self.as_recorded(permutation_frd).T).T
        return f"({', '.join(axis_name(row).lstrip('+') for row in rows)})"

    def stamps(self, kind: Kind) -> Array:
        return self._rows[kind][:, 0]

    def track_ned_m(self, t: Array) -> Array:
        """Where the fixes put the vehicle at these stamps; NaN where there is none within 2 s."""
        stamps = self.position[:, 0]
        if len(stamps) < 2:
            return np.full((len(t), 3), np.nan)
        after = np.clip(np.searchsorted(stamps, t), 1, len(stamps) - 1)
        near = (stamps[after] - stamps[after - 1] < 2.5) & (stamps[0] <= t) & (t <= stamps[-1])
        return np.where(near[:, None], interpolated(t, stamps, self._fixes_ned_m), np.nan)

    def supported_blocks(self) -> Array:
        """The rows of `blocks` without those in which GNSS shows a free fall or a boost."""
        before, now, after = (self.track_ned_m(self.blocks[:, 0] + step_s) for step_s in (-1, 0, 1))
        accel_g = (before - 2 * now + after) / STANDARD_GRAVITY_M_S2
        # A mean over some blocks, or the fixes' noise would pass for support.
        force_g = np.linalg.norm(convolve1d(accel_g, np.ones(3) / 3, axis=0) - (0, 0, 1), axis=1)
        # Where the fixes do not tell, as at the log's ends, the nearest that do stand in.
        known = np.flatnonzero(np.isfinite(force_g))
        force_g = np.interp(np.arange(len(now)), known, force_g[known]) if len(known) else force_g
        return self.blocks[~(np.abs(force_g - 1) > _UNSUPPORTED_G)]

    def still_blocks(self) -> Array:
        """The rows of `blocks` in which neither the accelerometer nor GNSS sees motion."""
        blocks = self.supported_blocks()
        t, accel = blocks[:, 0], self.accel(blocks)
        change = np.linalg.norm(np.diff(accel, axis=0, prepend=accel[:1]), axis=1)
        moved_m = np.linalg.norm((self.track_ned_m(t + 2) - self.track_ned_m(t - 2))[:, :2], axis=1)
        slow = moved_m < 1 if len(self.position) else True
        return blocks[(maximum_filter1d(change, 5) < 0.1) & slow]

    @functools.cached_property
    def _fixes_ned_m(self) -> Array:
        track = track_m(self.position)
        return np.column_stack([track.real, track.imag, -self.position[:, 3]])

    @property
    def c_body_imu(self) -> Array:
        return c_frd_from_urdf(self.settings["imu.rotation"])

    @property
    def c_body_mag(self) -> Array:
        return c_body_mag(self.settings)

    def gyro(self, imu_rows: Array) -> Array:
        """Angular rate in rad/s, in the body's FRD axes."""
        rate = imu_rows[:, 1:4] * GYRO_UNITS[self.settings["imu.gyro_unit"]]
        return (rate - flip(self.settings["imu.gyro_bias"])) @ self.c_body_imu.T

    def accel(self, imu_rows: Array) -> Array:
        """Specific force in m/s², in the body's FRD axes."""
        force = imu_rows[:, 4:7] * ACCEL_UNITS[self.settings["imu.accel_unit"]]
        return (force - flip(self.settings["imu.accel_bias"])) @ self.c_body_imu.T

    def field(self, mag_rows: Array) -> Array:
        """The magnetic field in tesla, in the body's FRD axes."""
        field_flu = flip(mag_rows[:, 1:4]) * MAG_UNITS[self.settings["mag.unit"]]
        soft_iron = np.reshape(self.settings["mag.soft_iron"], (3, 3))
        return flip((field_flu - self.settings["mag.hard_iron"]) @ soft_iron.T) @ self.c_body_mag.T


def usable(rows: Array, kind: Kind) -> NDArray[np.bool_]:
    """Which rows hold a measurement: not NaN, no absurd value, no fix at 0°, 0°."""
    needed = {Kind.IMU: 6, Kind.POSITION: 2, Kind.MAG: 3, Kind.VELOCITY: 2}.get(kind, 1)
    good: NDArray[np.bool_] = np.isfinite(rows[:, 0])
    for column in rows.T[1 : 1 + needed]:
        good &= np.abs(column) < _LARGEST_VALUE
    return good & usable_fixes(rows) if kind == Kind.POSITION else good


def strays(t: Array) -> NDArray[np.bool_]:
    """Which stamps lie far outside their neighbours, while those are in order."""
    stray = np.zeros(len(t), bool)
    if len(t) >= 3:
        before, own, after = t[:-2], t[1:-1], t[2:]
        stray[1:-1] = (before <= after) & ((own < before - _STRAY_S) | (own > after + _STRAY_S))
        stray[0], stray[-1] = t[0] > t[2] + _STRAY_S, t[-1] < t[-3] - _STRAY_S
    return stray


def jumps(t: Array) -> NDArray[np.bool_]:
    """Which intervals are a new start of the clock, and not a late message or a pause."""
    steps = np.diff(t)
    return (steps < -_JUMP_BACK_S) | (steps > _JUMP_AHEAD_S)


def period_s(t: Array) -> float:
    """The usual interval between samples, whatever their gaps and bursts; 1 s if there is none."""
    span = min(60, (len(t) - 1) // 4) or 1
    every = len(t) // 100_000 + 1
    spans = t[span::every] - t[:-span:every]
    return float(np.median(spans[spans > 0])) / span if (spans > 0).any() else 1.0


def burst_share(t: Array) -> float:
    """The share of samples that are stamped right after the one before."""
    return float(np.mean(t[1:] < t[:-1] + 0.25 * period_s(t))) if len(t) > 1 else 0.0


def axis_name(vector: Array) -> str:
    """Such as "-y"."""
    index = int(np.argmax(np.abs(vector)))
    return "-+"[int(vector[index] > 0)] + "xyz"[index]


def _longest_run(samples: Samples) -> Samples:
    places = np.flatnonzero((samples.table[:, 0] == Kind.IMU) & np.isfinite(samples.table[:, 1]))
    places = places[~strays(samples.table[places, 1])]
    starts = places[1:][jumps(samples.table[places, 1])]
    edges = np.r_[0, starts, len(samples)]
    longest = np.argmax(np.diff(edges))
    return samples[edges[longest] : edges[longest + 1]]


def _in_order(rows: Array, kind: Kind) -> Array:
    keep = usable(rows, kind)
    keep[keep] = ~strays(rows[keep, 0])
    if keep.all() and (rows[1:, 0] >= rows[:-1, 0]).all():
        return rows
    return rows[np.flatnonzero(keep)[np.argsort(rows[keep, 0], kind="stable")]]


def _news(fixes: Array) -> Array:
    """Without the repeats of a fix that the next new one shows the vehicle to have left."""
    is_new = np.r_[True, (fixes[1:, 1:3] != fixes[:-1, 1:3]).any(axis=1)][: len(fixes)]
    if is_new.all():
        return fixes
    steps_m, steps_s = np.abs(np.diff(track_m(fixes[is_new]))), np.diff(fixes[is_new, 0])
    stood = np.r_[steps_m < _STANDING_M_S * steps_s, True]
    return fixes[is_new | stood[np.cumsum(is_new) - 1]]


def _spread_bursts(t: Array, period: float) -> None:
    """Even out the stamps in place, between the gaps."""
    for run in np.split(t, np.flatnonzero(np.diff(t) > _BURST_SMOOTHING_S) + 1):
        even = run[0] + np.arange(len(run)) * period
        width = round(_BURST_SMOOTHING_S / period) | 1
        run[:] = even + uniform_filter1d(run - even, min(width, len(run)))
    np.maximum.accumulate(t, out=t)
