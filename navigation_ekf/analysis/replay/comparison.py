"""How far the solution is from another track, in position and attitude.

A track in a frame of its own is first turned about the vertical and shifted, so that it fits the
solution best in the least-squares sense. What remains is the absolute trajectory error (ATE).
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from navigation_ekf.conversions.map_frame import MapFrame
from navigation_ekf.core.results import ESTIMATE, UNKNOWN_YAW_SIGMA_RAD, Records
from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.recording import Track

_MOST_SAMPLES = 30_000
_LONGEST_STEP_S = 0.5


class Compared(NamedTuple):
    """Differences are the solution less the other track, and NaN where there is no solution."""

    track: Track
    """The other track, on the Earth."""
    position_ned_m: Array
    tilt_rad: Array
    yaw_rad: Array
    """Also NaN while the solution's heading is unknown."""
    alignment: dict[str, Any] | None

    def figures(self) -> dict[str, Any]:
        distance_m = np.hypot(*self.position_ned_m.T[:2])
        up_m = -self.position_ned_m[:, 2]
        return {
            "source": self.track.name,
            "alignment": self.alignment,
            "positions": int(np.isfinite(distance_m).sum()),
            "attitudes": int(np.isfinite(self.tilt_rad).sum()),
            "horizontal_rms_m": _rms(distance_m),
            "horizontal_max_m": _of_known(np.max, distance_m),
            "height_rms_m": _rms(up_m),
            "height_mean_m": _of_known(np.mean, up_m),
            "tilt_rms_deg": math.degrees(_rms(self.tilt_rad)),
            "yaw_rms_deg": math.degrees(_rms(self.yaw_rad)),
        }

    def __str__(self) -> str:
        figures = self.figures()
        parts = [
            f"{figures[key]:.2f}{words}"
            for key, words in (
                ("horizontal_rms_m", " m horizontally"),
                ("height_rms_m", " m in height"),
                ("tilt_rms_deg", "° in tilt"),
                ("yaw_rms_deg", "° in heading"),
            )
            if math.isfinite(figures[key])
        ]
        if not parts:
            return f"{self.track.name} has no sample at a time that has a solution."
        fitted = ", turned and shifted to fit," * bool(self.alignment)
        return f"The RMS difference from {self.track.name}{fitted} is {', '.join(parts)}."


class Comparison:
    """Give it the estimates chunk by chunk with `add`, then take `result`."""

    def __init__(self, track: Track) -> None:
        positions, attitudes = (
            rows[:: len(rows) // _MOST_SAMPLES + 1] for rows in (track.positions, track.attitudes)
        )
        self._track = track._replace(positions=positions, attitudes=attitudes)
        # The solution at the track's stamps.
        self._places = np.full((len(positions), 3), np.nan)
        self._rpy_rad = np.full((len(attitudes), 3), np.nan)
        self._has_heading = np.zeros(len(attitudes), bool)
        self._newest = np.empty(0, ESTIMATE)

    def add(self, estimates: Records) -> None:
        e = np.concatenate([self._newest, estimates]).view(np.recarray)
        self._newest = e[-1:].copy()
        chosen, before, share = _between(e.t, self._track.positions[:, 0])
        places = np.column_stack([e.lat_rad, np.unwrap(e.lon_rad), e.height_m])
        self._places[chosen] = places[before] + share * (places[before + 1] - places[before])

        chosen, before, share = _between(e.t, self._track.attitudes[:, 0])
        if len(chosen):
            first, second = _rotations(e.rpy_rad[before]), _rotations(e.rpy_rad[before + 1])
            turn = Rotation.from_rotvec(share * (first.inv() * second).as_rotvec())
            self._rpy_rad[chosen] = (first * turn).as_euler("xyz")
            sigma_rad = e.sigma_attitude_ned_rad[:, 2]
            known = sigma_rad < UNKNOWN_YAW_SIGMA_RAD
            self._has_heading[chosen] = known[before] & known[before + 1]

    def result(self, frame: MapFrame) -> Compared:
        track, alignment = self._track, None
        if not track.on_earth:
            track, alignment = self._aligned(frame)
        ours, other = self._places, track.positions[:, 1:]
        # At the solution's height, so that a track with none still serves.
        north_m, east_m, _ = pymap3d.geodetic2ned(*ours.T, *other.T[:2], ours[:, 2], deg=False)
        position_ned_m = np.column_stack([north_m, east_m, other[:, 2] - ours[:, 2]])
        return Compared(track, position_ned_m, *self._turns_rad(track), alignment)

    def _turns_rad(self, track: Track) -> tuple[Array, Array]:
        """Tilt and yaw, split about the vertical. Unlike Euler angles, that holds at any pitch."""
        tilt_rad, yaw_rad = np.full((2, len(self._rpy_rad)), np.nan)
        if (solved := np.isfinite(self._rpy_rad[:, 0])).any():
            turn = _rotations(self._rpy_rad[solved]) * _rotations(track.attitudes[solved, 1:]).inv()
            x, y, z, w = turn.as_quat().T
            tilt_rad[solved] = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
            yaw_rad[solved] = np.angle((w + 1j * z) ** 2)
        return tilt_rad, np.where(self._has_heading, yaw_rad, np.nan)

    def _aligned(self, frame: MapFrame) -> tuple[Track, dict[str, Any] | None]:
        track = self._track
        if not (solved := np.isfinite(self._places[:, 0])).any():
            return track._replace(positions=track.positions * [1, np.nan, np.nan, np.nan]), None
        ours_m = frame.positions_m(*self._places[solved].T)
        other_m = track.positions[solved, 1:]
        # As north + i east, a turn is a product.
        ours, other = ((m - m.mean(axis=0))[:, :2] @ [1, 1j] for m in (ours_m, other_m))
        # The headings count like a point one metre ahead, and so decide only if nothing moves.
        headings = np.nansum(np.exp(1j * (self._turns_rad(track)[1] + frame.yaw_rad)))
        turn_rad = float(np.angle(np.vdot(other, ours) + headings))
        turn = Rotation.from_euler("z", turn_rad)
        shift_ned_m = ours_m.mean(axis=0) - turn.apply(other_m.mean(axis=0))

        in_map_m = turn.apply(track.positions[:, 1:]) + shift_ned_m
        lat_rad, lon_rad, height_m = frame.places(in_map_m).T
        attitudes = track.attitudes.copy()
        if len(attitudes):  # of poses, and so with the stamps of the positions
            to_local = Rotation.from_matrix(frame.c_map_local(lat_rad, lon_rad)).inv()
            attitudes[:, 1:] = (to_local * turn * _rotations(attitudes[:, 1:])).as_euler("xyz")
        if not np.ptp(track.positions[:, 3]):  # as with wheel odometry
            height_m[:] = np.nan
        positions = np.column_stack([track.positions[:, 0], lat_rad, lon_rad, height_m])
        north_m, east_m, down_m = shift_ned_m.tolist()
        alignment = {"turn_deg": -math.degrees(turn_rad), "shift_m": [east_m, north_m, -down_m]}
        return Track(track.name, positions, attitudes), alignment


def _between(own_t: Array, t: Array) -> tuple[Any, Any, Array]:
    """Which of `t` lie between two close estimates, the earlier of these, and how far along."""
    chosen = np.arange(*np.searchsorted(t, [own_t.min(), own_t.max()]))
    before = np.clip(np.searchsorted(own_t, t[chosen], "right") - 1, 0, len(own_t) - 2)
    since_s, step_s = t[chosen] - own_t[before], own_t[before + 1] - own_t[before]
    close = (since_s >= 0) & (since_s < step_s) & (step_s <= _LONGEST_STEP_S)
    return chosen[close], before[close], (since_s[close] / step_s[close])[:, None]


def _rotations(rpy_rad: Array) -> Rotation:
    return Rotation.from_euler("xyz", rpy_rad)


def _rms(values: Array) -> float:
    return math.sqrt(_of_known(np.mean, values**2))


def _of_known(reduce: Any, values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(reduce(known)) if len(known) else math.nan
