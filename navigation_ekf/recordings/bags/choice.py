"""Which topic is which sensor, and the sentence that tells the user so."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from navigation_ekf.conversions import gps_msgs
from navigation_ekf.conversions.conventions import ESTIMATES
from navigation_ekf.conversions.fixes import usable_fixes
from navigation_ekf.conversions.sensors import COMPASS_NUMBERS, SENSORS
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.bags.topics import Topic, full_name
from navigation_ekf.recordings.plausibility import feels_gravity
from navigation_ekf.recordings.receivers import on_the_vehicle
from navigation_ekf.recordings.recording import LEFT_OUT, choice_note, give_topics

_NO_MEASUREMENT = re.compile(r"filtered|fused|/base/fix$|base_station|cmd|command|setpoint")
_FROM_GNSS = re.compile(r"gnss|gps|fix|navsat|ublox|rtk")


def choose(
    path: Path, topics: Sequence[Topic], named: Mapping[str, str]
) -> tuple[dict[str, Topic], list[str]]:
    """The topic of each sensor that has one, and notes on the choice. `named` overrides it."""
    chosen: dict[str, Topic] = {}
    notes, lacking = [], {}
    # Only a GPSFix holds several sensors.
    asked = {(full_name(name), own) for s, name in named.items() for own in SENSORS[s].types}
    taken = [t for t in topics if (t.name, t.type) in asked and t.type not in gps_msgs.TYPES]
    elsewhere: list[str] = []
    for sensor in SENSORS:
        # The orientation comes with the IMU.
        if named.get(sensor) == LEFT_OUT or not SENSORS[sensor].types:
            continue
        fitting = [t for t in topics if t.type in SENSORS[sensor].types and t not in taken]
        usable = [t for t in fitting if _may_be(sensor, t, chosen.get("fix"))]
        if sensor == "fix":
            elsewhere = _other_receivers(path, usable, chosen.get("imu"), named.get("fix"))
            usable = [topic for topic in usable if topic.name not in elsewhere]
        elif sensor in ("velocity", "heading") and "fix" in chosen:
            usable = _of_receiver(usable, chosen["fix"].name, elsewhere)
        if sensor in named:
            chosen[sensor] = _named(path, sensor, full_name(named[sensor]), topics)
        elif best := _best(sensor, usable, chosen.get("fix")):
            chosen[sensor] = best
        others = [t for t in fitting if t.messages and t not in chosen.values()]
        if sensor in chosen:
            what = f"{chosen[sensor].name}, {chosen[sensor].messages} messages"
            notes.append(
                choice_note(sensor, what, [t.name for t in others if t.has_samples(sensor)])
            )
        elif sensor != "heading":
            lacking[sensor] = others
    for sensor, others in lacking.items():
        if names := [topic.name for topic in others if topic not in chosen.values()]:
            notes.append(f"{sensor}: none taken; if there is one, {give_topics(sensor, names)}")
    return chosen, notes


def _named(path: Path, sensor: str, name: str, topics: Sequence[Topic]) -> Topic:
    same_name = [topic for topic in topics if topic.name == name]
    types = SENSORS[sensor].types
    for topic in same_name:
        if topic.has_samples(sensor):
            return topic
    if not same_name:
        names = [topic.name for topic in topics if topic.type in types]
        cause = f"no such topic; those that fit are: {', '.join(names) or 'none':.300}"
    elif same_name[0].type in types:
        cause = "the topic has no message that can be read"
    else:
        cause = f"the topic has the type {same_name[0].type:.80}, not {' or '.join(types)}"
    raise InputError(f"{path}: --topic {sensor}={name}: {cause}")


def _other_receivers(
    path: Path, topics: Sequence[Topic], imu: Topic | None, named: str | None
) -> list[str]:
    """Those of a base station or of another vehicle; if the user has named one, all others."""
    if named:
        return [topic.name for topic in topics if topic.name != full_name(named)]
    fixes = {topic.name: topic.rows("fix") for topic in topics}
    for topic in topics:
        if (recorded_t := topic.recorded_t()).any():
            fixes[topic.name][:, 0] = recorded_t
    ours = on_the_vehicle(path, fixes, imu.rows("imu") if imu else np.zeros((0, 7)))
    return [name for name in fixes if name not in ours]


def _of_receiver(topics: Sequence[Topic], fix: str, others: Sequence[str]) -> list[Topic]:
    """Without those whose name starts more like another receiver's."""

    def shared(topic: Topic, receiver: str) -> int:
        return len(os.path.commonprefix([topic.name, receiver]))  # noqa: RUF071

    return [t for t in topics if all(shared(t, fix) >= shared(t, other) for other in others)]


def _best(sensor: str, topics: Sequence[Topic], fix: Topic | None) -> Topic | None:
    good = {topic: _good_samples(sensor, topic) for topic in topics}
    most = max(good.values(), default=0)
    duration_s = max((np.ptp(topic.recorded_t()) for topic in topics), default=0.0)
    enough = min(SENSORS[sensor].least_rate_hz * duration_s, most / 2)

    def rank(topic: Topic) -> tuple[bool | int | str, ...]:
        return (
            not good[topic],
            sensor == "imu" and not feels_gravity(topic.rows(sensor)[:, 4:]),
            good[topic] < enough,
            # Its height may be above sea level, and its velocity has one sigma at most.
            topic.type in gps_msgs.TYPES,
            sensor == "velocity" and not _shares_frame(topic, fix),
            not topic.name.endswith(f"/{SENSORS[sensor].topic}"),
            sensor == "fix" and "fix" not in topic.name,
            # Copies of one topic differ by a few messages, so that is no reason to prefer one.
            good[topic] < 0.9 * most,
            len(topic.name),
            topic.name,
        )

    return min(good, key=rank, default=None)


def _may_be(sensor: str, topic: Topic, fix: Topic | None) -> bool:
    name = topic.name.lower()
    is_output = _NO_MEASUREMENT.search(name) or ESTIMATES.search(name)
    if not topic.has_samples(sensor) or (SENSORS[sensor].may_be_output and is_output):
        return False
    if sensor == "velocity" and topic.type in gps_msgs.TYPES:
        return _good_samples(sensor, topic) > 0
    if sensor == "velocity":
        # Most twists are in body axes; only a receiver's is east, north, up.
        from_receiver = _shares_frame(topic, fix) and _FROM_GNSS.search(topic.frames[sensor])
        return bool(from_receiver or _FROM_GNSS.search(name))
    # A topic of headings has the IMU's type, but no rates.
    if sensor == "imu" and topic.has_samples("heading"):
        return _good_samples(sensor, topic) > 0
    # A bare number may be anything, in any unit.
    return topic.type not in COMPASS_NUMBERS


def _shares_frame(velocity: Topic, fix: Topic | None) -> bool:
    return fix is not None and velocity.frames["velocity"] == fix.frames["fix"]


def _good_samples(sensor: str, topic: Topic) -> int:
    rows = topic.rows(sensor)
    if sensor == "fix":
        return int(usable_fixes(rows).sum())
    return int(np.isfinite(rows if sensor == "imu" else rows[:, :2]).all(axis=1).sum())
