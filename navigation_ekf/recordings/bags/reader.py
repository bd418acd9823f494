"""From a bag to a recording: its sensors' samples, and their mounting from `/tf_static`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from navigation_ekf.conversions.conventions import caution
from navigation_ekf.conversions.mounting import StaticTree, mounting_settings
from navigation_ekf.conversions.sensors import MOUNTS, SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.bags.choice import choose
from navigation_ekf.recordings.bags.container import DamageError
from navigation_ekf.recordings.bags.parts import METADATA, find_parts, scan_part
from navigation_ekf.recordings.bags.topics import BASE_FIX, Collector, Topic
from navigation_ekf.recordings.recording import (
    Recording,
    Request,
    merge,
    share_of_files,
    usable_fixes,
    valid_settings,
)


def read_bag(request: Request) -> Recording:
    """Read a bag of ROS 1 or ROS 2, given as its folder or as one file."""
    parts, warnings = find_parts(request.path)
    collector, damage = Collector(request.topics, request.settings), []
    for part, progress in zip(parts, share_of_files(parts, request.progress), strict=True):
        try:
            scan_part(part, collector, progress)
        except DamageError as error:
            damage.append(f"{part} {error}")
    if collector.skipped_chunks:
        damage.append(f"{request.path} has damaged chunks ({collector.skipped_chunks})")
    topics = sorted(collector.topics.values(), key=lambda topic: topic.name)
    if damage and not any(topic.messages for topic in topics):
        raise InputError(f"{damage[0]}, and no message of a sensor can be read")
    warnings += [f"{text}; it was read as far as it goes" for text in damage]
    warnings += [
        f"{topic.name}: {topic.unreadable} of {topic.messages} messages are no valid {topic.type}"
        for topic in topics
        if topic.unreadable
    ]

    chosen, notes = choose(request.path, topics, request.topics)
    cautions = (caution(SENSORS[s], t.name, t.type, request.settings) for s, t in chosen.items())
    warnings += filter(None, cautions)
    streams = {sensor: _stamped_rows(sensor, topic, warnings) for sensor, topic in chosen.items()}
    values = _mounting(collector.tree, request, chosen, notes, warnings) | _origin(topics)
    sources = {sensor: topic.name for sensor, topic in chosen.items()}
    # The topics hold a second copy of each sample.
    del collector, topics, chosen
    return Recording(
        request.path,
        merge(streams),
        valid_settings(request.path, values, warnings),
        sources,
        tuple(notes),
        tuple(warnings),
        (*parts, *parts[0].parent.glob(METADATA)),
    )


def _stamped_rows(sensor: str, topic: Topic, warnings: list[str]) -> Array:
    rows = topic.rows(sensor)
    if not rows[:, 0].any() and topic.recorded_t().any():
        warnings.append(f"{topic.name}: its stamps are all zero; the times of recording stand in")
        rows[:, 0] = topic.recorded_t()
    return rows


def _mounting(
    tree: StaticTree,
    request: Request,
    chosen: Mapping[str, Topic],
    notes: list[str],
    warnings: list[str],
) -> dict[str, Any]:
    base = request.settings["base_frame"]
    frames = {sensor: topic.frames[sensor] for sensor, topic in chosen.items()}
    values = mounting_settings(tree, base, frames)
    given = request.settings.given
    taken = [
        f"{name} [{', '.join(f'{round(x, 3) + 0.0:g}' for x in vector)}]"
        for name, vector in values.items()
        if name not in given
    ]
    if len(tree) and taken:
        notes.append(f"from /tf_static: {', '.join(taken)}")
    for sensor, mount in MOUNTS.items():
        name = mount.needed
        if sensor not in chosen or not name or name in values or name in given:
            continue
        if len(tree):
            warnings.append(
                f"/tf_static does not link {base} to {frames[sensor]!r:.80}, the frame of "
                f"{chosen[sensor].name}; set {name}, or base_frame if yours has another name"
            )
        elif sensor == "imu":
            notes.append("no /tf_static: the solution is in the IMU's axes; imu.rotation turns it")
    return values


def _origin(topics: list[Topic]) -> dict[str, Any]:
    """As in the node, the base station is the origin of the map."""
    for topic in topics:
        if topic.name.endswith(BASE_FIX) and topic.has_samples("fix"):
            rows = topic.rows("fix")
            for _, lat_rad, lon_rad, height_m in rows[usable_fixes(rows)][:1, :4]:
                return {"origin": (np.degrees(lat_rad), np.degrees(lon_rad), height_m)}
    return {}
