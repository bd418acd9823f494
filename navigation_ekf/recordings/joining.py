"""Putting together what several files hold of one sensor."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError

_SEAM_S = 1.0
"""Recorders split by the time of arrival, so the stamps of two parts may overlap a little."""


def in_sequence(stamps: Sequence[Array]) -> NDArray[np.intp] | None:
    """Indices into all the stamps: the parts by their start, without the samples that they share.

    None if the parts hold different samples of the same time, and so are not one log.
    """
    starts = np.cumsum([0, *map(len, stamps)])
    known = {n: t[np.isfinite(t)] for n, t in enumerate(stamps) if np.isfinite(t).any()}
    order, before = [np.zeros(0, np.intp)], np.zeros(0)
    for n in sorted(known, key=lambda n: known[n][0]):
        fresh = ~np.isin(stamps[n], before)
        t = stamps[n][fresh & np.isfinite(stamps[n])]
        if len(t) and len(before) and t[0] < before[-1] - _SEAM_S:
            return None
        order.append(starts[n] + np.flatnonzero(fresh))
        before = known[n] if len(t) else before
    return np.concatenate(order)


def not_one_log(paths: Sequence[Path], topic: str) -> InputError:
    return InputError(
        f"{', '.join(map(str, paths)):.400}: these have different samples of {topic:.80} for the "
        "same time, so they are not one log; replay each alone"
    )


def joined(parts: Sequence[Array]) -> Array | None:
    """Of rows that start with their stamp."""
    if len(parts) == 1:
        return parts[0]
    if (order := in_sequence([rows[:, 0] for rows in parts])) is None:
        return None
    rows = np.concatenate(parts)
    # Two sensors may well share their stamps.
    sums = np.nansum(rows[:, 1:].clip(-1e30, 1e30), axis=1)
    return rows[order] if np.isin(sums, sums[order]).all() else None
