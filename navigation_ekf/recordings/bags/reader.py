"""From a bag to a recording: its sensors' samples, and their mounting from `/tf_static`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from navigation_ekf.conversions import gps_msgs
from navigation_ekf.conversions.conventions import caution
from navigation_ekf.conversions.fixes import usable_fixes
from navigation_ekf.conversions.inertial import with_orientation
from navigation_ekf.conversions.mounting import StaticTree, mounting_settings
from navigation_ekf.conversions.recorded_clocks import RecordedClocks
from navigation_ekf.conversions.sensors import MOUNTS, SENSORS
from navigation_ekf.conversions.siblings import correct_siblings
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings import plausibility
from navigation_ekf.recordings.bags.choice import choose
from navigation_ekf.recordings.bags.container import DamageError
from navigation_ekf.recordings.bags.parts import METADATA, find_parts, scan_part
from navigation_ekf.recordings.bags.topics import Collector, Topic
from navigation_ekf.recordings.joining import in_sequence, not_one_log
from navigation_ekf.recordings.recording import LEFT_OUT, Found, Request

_Streams = dict[str, Array]


def read_bag(request: Request) -> Found:
    """Read bags of ROS 1 or ROS 2, each given as its folder or as one file."""
    bags = [find_parts(path, request.warnings) for path in request.paths]
    files = [part for parts in bags for part in parts]
    collector, damage = Collector(request.topics, request.settings), []
    shares = request.shares(files)
    for parts in bags:
        collector.start_input()
        for part in parts:
            try:
                scan_part(part, collector, next(shares))
            except DamageError as error:
                damage.append(f"{part} {error}")
            damage += [f"{part} {what} ({n} left out)" for what, n in collector.skipped.items()]
            collector.skipped.clear()
    if damage and not any(topic.messages for topic in collector.topics.values()):
        raise InputError(f"{damage[0]}, and no message of a sensor can be read")
    request.warnings.extend(f"{text}; it was read as far as it goes" for text in damage)
    found = sensors_of(request, collector)
    found.files = (*files, *(file for parts in bags for file in parts[0].parent.glob(METADATA)))
    return found


def sensors_of(request: Request, collector: Collector) -> Found:
    """Choose among the topics that were collected."""
    topics, warnings = sorted(collector.topics.values(), key=lambda t: t.name), request.warnings
    for t in (topic for topic in topics if topic.unreadable):
        warnings.append(f"{t.name}: {t.unreadable} of {t.messages} messages are no valid {t.type}")
    chosen, notes = choose(request.path, topics, request.topics)
    for sensor, t in chosen.items():
        if text := caution(SENSORS[sensor], t.name, t.type, request.settings, t.first):
            warnings.append(text)
    streams = _on_one_clock(request, chosen)
    correct_siblings(streams)
    if "fix" in streams:
        _doubt_the_receiver(request, chosen, streams)
    request.notes.extend(n for n in notes if n.partition(":")[0] not in chosen.keys() - streams)
    values = _mounting(collector.tree, request, chosen) | _origin(topics)
    sources = {s: chosen["imu" if s == "orientation" else s].name for s in SENSORS if s in streams}
    way_on = _way_on(topics, chosen.get("imu"))
    found = Found(streams, values, sources=sources, way_on=way_on, in_ros_axes=True)
    if "fix" in chosen and chosen["fix"].type in gps_msgs.TYPES:
        found.datum = "in the datum that the driver gives its GPSFix, plus gnss.geoid_height"
    return found


def _on_one_clock(request: Request, chosen: Mapping[str, Topic]) -> _Streams:
    """The times of recording are on one clock, and so tell whether the stamps are."""
    streams, clocks = _Streams(), None
    for sensor, topic in chosen.items():
        rows = topic.imu.rows() if sensor == "imu" else topic.rows(sensor)
        recorded_t = topic.recorded_t()
        if fault := _mend_stamps(rows[:, 0], recorded_t, sensor, streams):
            request.warnings.append(f"{topic.name}: its stamps {fault}")
        if len(parts := [t for t in np.split(rows[:, 0], topic.input_starts) if len(t)]) > 1:
            if (order := in_sequence(parts)) is None:
                raise not_one_log(request.paths, topic.name)
            rows, recorded_t = rows[order], recorded_t[order]
        if sensor == "imu":
            rows, orientation = with_orientation(given := rows[:, :7], rows[:, 7:])
            if rows is not given:
                request.notes.append("gravity is put back into the IMU's samples, which have none")
            if len(orientation) and request.topics.get("orientation") != LEFT_OUT:
                streams["orientation"] = orientation
            if recorded_t.any():
                clocks = RecordedClocks(rows, recorded_t, request.settings)
        elif clocks and recorded_t.any():
            rows[:, 0], warning = clocks.mapped(topic.name, SENSORS[sensor], rows, recorded_t)
            request.warnings.extend(filter(None, [warning]))
        streams[sensor] = rows
    return streams


def _mend_stamps(t: Array, recorded_t: Array, sensor: str, streams: _Streams) -> str:
    """In place, and says what was wrong. Drivers and exports put other units into the seconds."""
    if not len(known := t[np.abs(t) < 1e30]):
        return ""
    imu_t = streams["imu"][:, 0] if "imu" in streams else None
    unit = plausibility.time_unit(known, imu_t, is_imu=sensor == "imu")
    span_s, recorded_s = np.ptp(known) * plausibility.TIME_UNITS[unit], np.ptp(recorded_t)
    keeps_pace = abs(span_s - recorded_s) < 1 + recorded_s / 10
    if unit != "s" and (keeps_pace or not recorded_s):
        t *= plausibility.TIME_UNITS[unit]
        return f"are taken to be in {unit}, by their values"
    # Milliseconds in the place of the nanoseconds leave as little as none.
    is_coarse = keeps_pace and 2 < span_s < len(known) / 1.5 and np.max(known % 1) < 2e-3
    if recorded_t.any() and (is_coarse or not t.any()):
        t[:] = recorded_t
        fault = "have only whole seconds" if is_coarse else "are all zero"
        return f"{fault}; the times of recording stand in"
    return ""


def _doubt_the_receiver(request: Request, chosen: Mapping[str, Topic], streams: _Streams) -> None:
    if plausibility.in_radians(np.degrees(streams["fix"][:, 1:3])):
        request.warnings.append(
            f"{chosen['fix'].name}: the fixes lie in the Gulf of Guinea; if the driver publishes "
            "radians for degrees, the solution is wrong"
        )
    is_open = "velocity" in streams and "gnss.velocity_axes" not in request.settings.given
    if is_open and plausibility.is_in_body_axes(streams["velocity"], streams["fix"]):
        del streams["velocity"]
        request.warnings.append(
            f"{chosen['velocity'].name} is left out: against the fixes it is in body axes, not "
            f"east, north, up; --topic twist={chosen['velocity'].name} fuses it as such"
        )


def _way_on(topics: list[Topic], imu: Topic | None) -> str:
    listed = ", ".join(f"{topic.name} ({topic.type.replace('/msg/', '/')})" for topic in topics)
    listed = f"the topics are: {listed or 'none':.1500}"
    if not imu and sum(topic.type.startswith("std_msgs/msg/Float") for topic in topics) > 2:
        return (
            "its topics are bare numbers with no stamp, unit or axes; record sensor_msgs/Imu and "
            "NavSatFix, or export them to one CSV table and name its columns with --column; "
        ) + listed
    if not imu or imu.first.linear_acceleration_covariance[0] != -1:
        return listed
    force = imu.first.linear_acceleration
    weightless = not plausibility.feels_gravity(np.array([[force.x, force.y, force.z]]))
    return (
        f"{imu.name} marks its acceleration as absent, by a covariance of -1"
        f"{', and has no gravity in it' * weightless}: record the driver's raw topic, such as "
        f"imu/data_raw; {listed}"
    )


def _mounting(tree: StaticTree, request: Request, chosen: Mapping[str, Topic]) -> dict[str, Any]:
    base = request.settings["base_frame"]
    frames = {sensor: topic.frames[sensor] for sensor, topic in chosen.items()}
    values = mounting_settings(tree, base, frames)
    given, notes, warnings = request.settings.given, request.notes, request.warnings
    taken = [f"{name} [{_listed(vector)}]" for name, vector in values.items() if name not in given]
    if len(tree) and taken:
        notes.append(f"from /tf_static: {', '.join(taken)}")
    for sensor, mount in MOUNTS.items():
        name = mount.needed
        if sensor not in chosen or not name or name in values or name in given:
            continue
        if len(tree) and (frames[sensor] or sensor in ("imu", "fix")):
            warnings.append(
                f"/tf_static does not link {base} to {frames[sensor]!r:.80}, the frame of "
                f"{chosen[sensor].name}; set {name}, or base_frame if yours has another name"
            )
        elif sensor == "imu":
            notes.append("no /tf_static: the solution is in the IMU's axes; imu.rotation turns it")
    return values


def _listed(vector: tuple[float, ...]) -> str:
    return ", ".join(f"{round(x, 3) + 0.0:g}" for x in vector)


def _origin(topics: list[Topic]) -> dict[str, Any]:
    """As in the node, the base station is the origin of the map."""
    for topic in topics:
        if topic.name.endswith("/base/fix") and topic.has_samples("fix"):
            rows = topic.rows("fix")
            for _, lat_rad, lon_rad, height_m in rows[usable_fixes(rows, need_height=True)][:1, :4]:
                return {"origin": (np.degrees(lat_rad), np.degrees(lon_rad), height_m)}
    return {}
