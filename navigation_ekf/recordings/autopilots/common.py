"""What the logs of PX4 and ArduPilot have in common: FRD and NED, and several sensors of a kind."""

import contextlib
import datetime
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.joining import joined, not_one_log
from navigation_ekf.recordings.recording import LEFT_OUT, Found, Request, Track, choice_note

Columns = Mapping[str, Array]
Topics = Mapping[str, Columns]
"""A second instance has a name such as `sensor_gps:1` or `GPS:1`."""
Reader = Callable[[Columns], Array]
Readers = Mapping[str, tuple[Reader, Sequence[str]]]
"""For each sensor what makes its rows, and the topics that have it, the preferred one first."""

FIX_3D = 3


def choose(
    request: Request, files: Sequence[Topics], readers: Readers, use: Callable[[str], float]
) -> Found:
    """`files` follow each other, in any order. `use` says which instance is to be preferred."""
    found = Found()
    for sensor in SENSORS:
        read, kinds = readers.get(sensor, (None, ()))
        offers: dict[str, list[Array]] = {}
        for kind in kinds:
            names = {name for topics in files for name in topics if name.split(":")[0] == kind}
            for name in sorted(names, key=lambda name: (-use(name), name)):
                # A topic that lacks a field has no such data.
                with contextlib.suppress(KeyError), np.errstate(all="ignore"):
                    parts = [read(topics[name]) for topics in files if name in topics and read]
                    offers |= {name: parts} if any(map(len, parts)) else {}
        if (name := request.topics.get(sensor) or _best(offers, sensor, found)) == LEFT_OUT:
            continue
        if name not in offers:
            cause = f"no {sensor} in {name!r:.80}; topics with it: {', '.join(offers) or 'none'}"
            raise InputError(f"{request.path}: {cause}")
        if (rows := joined(offers[name])) is None:
            raise not_one_log(request.paths, name)
        found.streams[sensor], found.sources[sensor] = rows, name
        others = [other for other in offers if other != name]
        request.notes.append(choice_note(sensor, f"{name}, {len(rows)} messages", others))
    return found


def _best(offers: Mapping[str, list[Array]], sensor: str, found: Found) -> str:
    """Velocity and heading are the fixes' receiver's. A logger may thin out an analogue sensor."""
    if found.sources.get("fix") in offers:
        return found.sources["fix"]
    counts = {name: sum(map(len, parts)) for name, parts in offers.items()}
    least = max(counts.values(), default=0) / 2 if sensor in ("mag", "baro", "airspeed") else 0
    return next((name for name in counts if counts[name] >= least), LEFT_OUT)


def own_estimate(name: str, files: Sequence[Topics], readers: Mapping[str, Reader]) -> Track:
    """Replay compares it with ours. `readers` has the topic of the position, then the attitude."""
    parts = {topic: [np.empty((0, 4))] for topic in readers}
    for topics, topic in itertools.product(files, readers):
        # Not every version logs these.
        with contextlib.suppress(KeyError, ValueError), np.errstate(all="ignore"):
            parts[topic].append(readers[topic](topics[topic]))
    return Track.of(name, *map(np.concatenate, parts.values()))


def columns_of(files: Sequence[Topics], name: str | None) -> Columns:
    return next((topics[name] for topics in files if name and name in topics), {})


def from_sea_level(request: Request, found: Found, geoid_m: float | None = None) -> None:
    """For fixes with heights above sea level. `geoid_m` is the undulation, if the log has it."""
    if (given_m := request.settings["gnss.geoid_height"]) is not None:
        found.streams["fix"][:, 3] += given_m
        found.datum += ", by gnss.geoid_height"
        found.adds_geoid = True
    else:
        value = "METRES" if geoid_m is None else f"{geoid_m:.2f}"
        found.datum = f"above sea level; --set gnss.geoid_height={value} puts them on the ellipsoid"


def place(name: str, frd: Sequence[float]) -> dict[str, Any]:
    """A setting in ROS axes, from a place or its angles about those axes, unless all are zero."""
    forward, right, down = map(float, frd)
    return {name: (forward, 0.0 - right, 0.0 - down)} if forward or right or down else {}


def delays(delay_s: float) -> dict[str, Any]:
    return {"gnss.position_delay": delay_s, "gnss.velocity_delay": delay_s}


def dated(start_s: float, log_s: float, notes: list[str]) -> dict[str, Any]:
    """From the Unix time at t = 0, and a `t` within the log."""
    is_unix = log_s > 1e9
    start = datetime.datetime.fromtimestamp(start_s + log_s * is_unix, datetime.timezone.utc)
    if is_unix:
        notes.append(f"t is Unix time, of {start:%Y-%m-%d} UTC")
    else:
        notes.append(f"t counts from the autopilot's start, at {start:%Y-%m-%d %H:%M:%S} UTC")
    return {"date": start.date()}
