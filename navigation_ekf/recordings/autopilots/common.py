"""What the logs of PX4 and ArduPilot have in common: FRD and NED, and several sensors of a kind."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.joining import joined, not_one_log
from navigation_ekf.recordings.recording import LEFT_OUT, Request

Columns = Mapping[str, Array]
Offers = Mapping[str, Mapping[str, Array]]
"""For each sensor its rows from each topic that has them, the preferred one first."""


class Choice(NamedTuple):
    """Rows and topic by sensor, and the sentences that tell of them."""

    streams: dict[str, Array]
    sources: dict[str, str]
    notes: list[str]


def choose(request: Request, files: Sequence[Offers]) -> Choice:
    """`files` follow each other, in any order."""
    choice = Choice({}, {}, [])
    for sensor in SENSORS:
        names = list(dict.fromkeys(name for offers in files for name in offers.get(sensor, ())))
        # Velocity and heading are those of the receiver that gives the fixes.
        same_receiver = choice.sources["fix"] if choice.sources.get("fix") in names else None
        name = request.topics.get(sensor) or same_receiver or next(iter(names), LEFT_OUT)
        if name == LEFT_OUT:
            continue
        if name not in names:
            there = ", ".join(names) or "none"
            raise InputError(
                f"{request.path}: no {sensor} in {name!r:.80}; topics with it: {there}"
            )
        rows = joined([f[sensor][name] for f in files if name in f.get(sensor, ())])
        if rows is None:
            raise not_one_log(request.paths, name)
        choice.streams[sensor], choice.sources[sensor] = rows, name
        others = " or ".join(f"--topic {sensor}={other}" for other in names if other != name)
        hint = f"; instead of it, give {others}" if others else ""
        choice.notes.append(f"{sensor}: {name}, {len(rows)} messages{hint}")
    return choice


def place(name: str, frd_m: Sequence[float]) -> dict[str, Any]:
    """A setting in ROS axes, unless the place is the origin."""
    forward, right, down = map(float, frd_m)
    return {name: (forward, 0.0 - right, 0.0 - down)} if forward or right or down else {}


def delays(delay_s: float) -> dict[str, Any]:
    return {"gnss.position_delay": delay_s, "gnss.velocity_delay": delay_s}


def dated(start_s: float, log_s: float, notes: list[str]) -> dict[str, Any]:
    """From the Unix time at t = 0, and a `t` within the log."""
    start, day = (
        datetime.datetime.fromtimestamp(unix_s, datetime.timezone.utc)
        for unix_s in (start_s, start_s + log_s)
    )
    if log_s > 1e9:
        notes.append(f"t is Unix time, of {day:%Y-%m-%d} UTC")
        return {"date": day.date()}
    notes.append(f"t counts from the autopilot's start, at {start:%Y-%m-%d %H:%M:%S} UTC")
    return {"date": start.date()}
