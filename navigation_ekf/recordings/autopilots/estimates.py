"""The autopilot's own estimate, which replay compares with ours."""

import contextlib
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from navigation_ekf.core.samples import Array
from navigation_ekf.recordings.autopilots.common import Columns
from navigation_ekf.recordings.recording import Found, Request, Track

PX4_TOPICS = ("vehicle_global_position", "vehicle_attitude")
ARDUPILOT_TYPES = ("POS", "ATT")

_Files = Sequence[Mapping[str, Columns]]


def of_px4(request: Request, files: _Files, found: Found) -> Track:
    fix_height_m = _median(found.streams.get("fix", np.empty((0, 4)))[:, 3])

    def position(c: Columns) -> list[Array]:
        # Of its two heights, the one in the datum of the fixes.
        heights_m = c["alt"] + _geoid_m(request), c.get("alt_ellipsoid", c["alt"])
        height_m = min(heights_m, key=lambda h: abs(_median(h) - fix_height_m))
        return [np.radians(c["lat"]), np.radians(c["lon"]), height_m]

    def attitude(c: Columns) -> list[Array]:
        w, x, y, z = (c[f"q[{n}]"] for n in range(4))
        return [
            np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
            np.arcsin(np.clip(2 * (w * y - x * z), -1, 1)),
            np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        ]

    rows = (_rows(files, *pair) for pair in zip(PX4_TOPICS, (position, attitude), strict=True))
    return Track.of("PX4's estimate", *rows)


def of_ardupilot(request: Request, files: _Files) -> Track:
    """Fields are in lower case."""

    def position(c: Columns) -> list[Array]:
        return [np.radians(c["lat"]), np.radians(c["lng"]), c["alt"] + _geoid_m(request)]

    def attitude(c: Columns) -> list[Array]:
        return [np.radians(c[name]) for name in ("roll", "pitch", "yaw")]

    rows = _rows(files, "POS", position), _rows(files, "ATT", attitude)
    return Track.of("ArduPilot's estimate", *rows)


def _geoid_m(request: Request) -> float:
    return request.settings["gnss.geoid_height"] or 0.0


def _rows(files: _Files, topic: str, values: Callable[[Columns], list[Array]]) -> Array:
    parts = [np.empty((0, 4))]
    for topics in files:
        # Not every version logs these.
        with contextlib.suppress(KeyError, ValueError), np.errstate(all="ignore"):
            columns = topics[topic]
            stamps = (columns.get(name) for name in ("timestamp_sample", "timestamp", "timeus"))
            t_us = next((t for t in stamps if t is not None and t.any()), None)
            t = columns["timems"] / 1e3 if t_us is None else t_us / 1e6
            parts.append(np.column_stack([t, *values(columns)]))
    return np.concatenate(parts)


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 1e9
