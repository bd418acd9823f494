"""Searching a whole log's motion for an offset between the receiver's stamps and the IMU's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from navigation_ekf.conversions.motion_match import (
    CONVINCING,
    WORST_SCORE,
    MotionMatch,
    Window,
    imu_blocks,
    liveliest,
    track_of_fixes,
    track_of_velocities,
)
from navigation_ekf.core.samples import Array, Kind, Samples
from navigation_ekf.errors import InputError

_LARGEST_S, _NEAR_S, _COARSE_S, _FINE_S = 60.0, 3.0, 0.5, 0.01
_LEAST_S = 0.5
"""The filter learns a smaller offset as a delay."""
_GOOD_SCORE = 1.5
_CHUNK_ROWS = 1 << 20


class Offset(NamedTuple):
    """What must be added to the stamps of some kinds of sample."""

    seconds: float
    kinds: tuple[Kind, ...]
    rival_s: float | None = None
    """Another offset that fits as well, as on a course that repeats."""
    is_shown: bool = True
    """False if only the log's ends suggest it, and the motion cannot tell."""

    def __str__(self) -> str:
        side = "later" if self.seconds < 0 else "earlier"
        return f"GNSS stamps are about {abs(self.seconds):.1f} s {side} than the IMU's"

    @property
    def warning(self) -> str:
        if self.is_shown:
            return (
                f"{self}, as the motion shows, and are moved onto its clock; gnss.clock: shared "
                "keeps them as they are"
            )
        return (
            f"{self} at both ends of the log, and the motion cannot tell whether that is another "
            "clock; if it is, the solution is wrong until the stamps are corrected"
        )


def onto_imu_clock(samples: Samples, settings: Mapping[str, Any]) -> tuple[Samples, Offset | None]:
    """The samples with the offset that the motion shows. Refuses one that is there but unknown."""
    offset = None if settings["gnss.clock"] == "shared" else find_offset(samples, settings)
    if not offset or not offset.is_shown:
        return samples, offset
    if offset.rival_s is not None:
        raise InputError(
            "the receiver is on another clock than the IMU: the motion fits if "
            f"{offset.seconds:.1f} s is added to its stamps, but also with {offset.rival_s:.1f} s. "
            "Correct the stamps, or set gnss.clock: shared to take them as they are"
        )
    return shifted(samples, offset.seconds, offset.kinds), offset


def shifted(samples: Samples, seconds: float, kinds: tuple[Kind, ...]) -> Samples:
    """With this added to the stamps of these kinds, in the new order."""
    streams = {kind: samples.of(kind) for kind in Kind}
    for kind in kinds:
        streams[kind][:, 0] += seconds
    return Samples.merge(**{kind.name.lower(): rows for kind, rows in streams.items()})


def find_offset(samples: Samples, settings: Mapping[str, Any]) -> Offset | None:
    """None if the stamps fit the motion, or if nothing speaks against them."""
    fixes = samples.of(Kind.POSITION)
    parts = (samples[at : at + _CHUNK_ROWS] for at in range(0, len(samples), _CHUNK_ROWS))
    blocks = np.vstack([np.empty((0, 7)), *(imu_blocks(part.of(Kind.IMU)) for part in parts)])
    if len(blocks) < 2 or not len(fixes):
        return None
    match = MotionMatch(blocks[np.unique(blocks[:, 0], return_index=True)[1]], settings)
    of_fixes = liveliest(track_of_fixes(fixes))
    of_velocities = liveliest(track_of_velocities(samples.of(Kind.VELOCITY)))
    # A recorder stops all topics together, and starts them nearly so.
    at_start_s, at_end_s = blocks[[0, -1], 0] - fixes[[0, -1], 0]
    if abs(at_end_s) < _NEAR_S and _are_in_step(match, of_fixes, of_velocities):
        return None
    # Where the fixes are noisy, the velocity shows more.
    found = _search(match, of_fixes, at_end_s) or _search(match, of_velocities, at_end_s)
    is_at_both_ends = abs(at_start_s - at_end_s) < min(abs(at_end_s), _NEAR_S) / 2
    ends_agree = is_at_both_ends and _NEAR_S / 2 < abs(at_end_s) <= _LARGEST_S
    if not (offset := found or (ends_agree and Offset(float(at_end_s), (), is_shown=False))):
        return None
    is_small = abs(offset.seconds) <= _LEAST_S
    if is_small or match.evidence(of_fixes, 0.0, offset.seconds) < WORST_SCORE:
        return None
    kinds = [Kind.POSITION]
    if match.evidence(of_velocities, 0.0, offset.seconds) > -CONVINCING:
        kinds.append(Kind.VELOCITY)
    # Drivers give a heading the receiver's time or the host's.
    heading_t = samples.of(Kind.HEADING)[-1:, 0]
    if (abs(heading_t - fixes[-1, 0]) < abs(heading_t - fixes[-1, 0] - offset.seconds)).any():
        kinds.append(Kind.HEADING)
    return offset._replace(kinds=tuple(kinds))


def _are_in_step(match: MotionMatch, *tracks: list[Window]) -> bool:
    """A quick look, which spares most logs the search."""
    offsets_s = _around(0.0, _NEAR_S, _COARSE_S)
    for windows in filter(None, tracks):
        scores = np.fmax(match.scores(windows, offsets_s), 0).mean(axis=0)
        if scores.max() > _GOOD_SCORE:
            return bool(offsets_s[scores.argmax()] == 0)
    return False


def _search(match: MotionMatch, windows: list[Window], at_end_s: float) -> Offset | None:
    """The best offset, which is zero unless it fits clearly better. None if none fits."""
    offsets_s = _around(0.0, _LARGEST_S, _COARSE_S)
    scores = np.maximum(match.scores(windows, offsets_s), 0)
    totals = np.nansum(scores, axis=0)
    if totals.max() < 2 * CONVINCING:
        return None
    fine_s = _around(offsets_s[totals.argmax()], _COARSE_S, _FINE_S)
    fine = np.maximum(match.scores(windows, fine_s), 0)
    best = fine[np.isfinite(fine).all(axis=1)].sum(axis=0).argmax()
    best_s = float(fine_s[best])
    # Time scales differ by whole seconds, and the search is good to a few of its steps.
    best_s = float(round(best_s)) if abs(best_s - round(best_s)) < 3.5 * _FINE_S else best_s
    gains = fine[:, best] - scores[:, len(offsets_s) // 2]
    if np.nansum(gains) < max(2 * CONVINCING, 0.7 * np.nansum(abs(gains))):
        return Offset(0.0, ()) if totals.max() > _GOOD_SCORE * len(windows) else None
    rivals = np.where(abs(offsets_s - best_s) > _NEAR_S, totals, 0)
    is_alone = rivals.max() < np.nansum(fine[:, best]) - CONVINCING
    if is_alone or abs(best_s - at_end_s) < _NEAR_S / 2:
        return Offset(best_s, ())
    return Offset(best_s, (), float(offsets_s[rivals.argmax()]))


def _around(middle_s: float, reach_s: float, step_s: float) -> Array:
    count = round(reach_s / step_s)
    return middle_s + step_s * np.arange(-count, count + 1.0)
