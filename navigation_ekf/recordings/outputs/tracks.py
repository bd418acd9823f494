"""The track for map viewers, as GeoJSON and KML: one line for each stretch of one mode."""

import json
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from navigation_ekf.core.results import Mode, Records
from navigation_ekf.core.samples import Array
from navigation_ekf.text import printable

STEP_S = 0.2
"""Viewers are slow with a point for each IMU sample, so one is kept in each such interval."""

_GAP_S = 2.0
_COLOURS = {
    Mode.HEADING_UNKNOWN: "#999999",
    Mode.NAVIGATING: "#1f77b4",
    Mode.DEAD_RECKONING: "#d62728",
}


class ThinnedTrack:
    """Give it the estimates chunk by chunk with `add`, then take either format."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[Array] = []
        self._newest = np.empty((0, 5))

    def add(self, e: Records) -> None:
        lon, lat = np.degrees(e.lon_rad).round(9), np.degrees(e.lat_rad).round(9)
        rows = np.column_stack([e.t, e["mode"], lon, lat, e.height_m.round(3)])
        # Whether a row is kept depends on the next, so the newest waits for the next chunk.
        rows = np.concatenate([self._newest, rows])
        changes = (np.diff(rows[:, 0] // STEP_S) != 0) | (np.diff(rows[:, 1]) != 0)
        changes[:1] |= not self._parts
        self._parts.append(rows[:-1][changes])
        self._newest = rows[-1:]

    def _lines(self) -> Iterator[tuple[dict[str, Any], list[list[float]]]]:
        """The properties of each, and its points as longitude, latitude and height."""
        rows = np.concatenate([*self._parts, self._newest])
        step_s, step_mode, step_lon = np.diff(rows[:, :3], axis=0).T
        # No line is drawn across a gap in the data, nor the long way round at the date line.
        broken = (step_s < 0) | (step_s > _GAP_S) | (np.abs(step_lon) > 180)
        starts = [0, *(np.flatnonzero(broken | (step_mode != 0)) + 1)]
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
            part = rows[start - bool(start and not broken[start - 1]) : end]
            if len(part) > 1:
                mode = Mode(int(part[-1, 1]))
                about = {"mode": mode.name.lower(), "start_t": part[0, 0], "end_t": part[-1, 0]}
                yield about | {"stroke": _COLOURS[mode]}, part[:, 2:].tolist()

    def geojson(self) -> str:
        """A collection of LineStrings (RFC 7946)."""
        features = [
            {
                "type": "Feature",
                "properties": about,
                "geometry": {"type": "LineString", "coordinates": points},
            }
            for about, points in self._lines()
        ]
        collection = {"type": "FeatureCollection", "name": self._title, "features": features}
        return json.dumps(collection, separators=(",", ":")) + "\n"

    def kml(self) -> str:
        """Lines on the ground: KML's heights count from sea level, and ours from the ellipsoid."""
        parts = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>',
            f"<name>{escape(printable(self._title))}</name>",
        ]
        for about, line in self._lines():
            blue_green_red = bytes.fromhex(about["stroke"][1:])[::-1].hex()
            points = " ".join(f"{lon:.9f},{lat:.9f},{h:.3f}" for lon, lat, h in line)
            parts += [
                f"<Placemark><name>{about['mode'].replace('_', ' ')}</name>",
                f"<description>t = {about['start_t']:.2f} to {about['end_t']:.2f} s</description>",
                f"<Style><LineStyle><color>ff{blue_green_red}</color><width>3</width>",
                "</LineStyle></Style><LineString><tessellate>1</tessellate>",
                f"<coordinates>{points}</coordinates></LineString></Placemark>",
            ]
        return "\n".join([*parts, "</Document></kml>\n"])
