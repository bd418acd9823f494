"""From tables under their owners' names, or under ours, to the samples of each sensor."""

import dataclasses
import shlex
from collections.abc import Sequence

import numpy as np

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.core.settings.parameters import nearest
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.joining import joined
from navigation_ekf.recordings.plausibility import some_finite
from navigation_ekf.recordings.receivers import on_the_vehicle
from navigation_ekf.recordings.recording import LEFT_OUT, Found, Request, choice_note, option
from navigation_ekf.recordings.tables import names, physics
from navigation_ekf.recordings.tables.columns import to_stream
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.plan import ACCEL, GRAVITY, GYRO, PARTS, Offer, Part, Plan

_LONGEST_BRIDGE = 5
"""The accelerometers are interpolated to the gyros' times across so many of their periods."""
_COLUMNS = [(part.sensor, c.name) for part in PARTS for c in (names.TIME, *part.columns)]
_NAMES = [spelt for sensor, name in _COLUMNS for spelt in (name, f"{sensor}.{name}")]


def read_own_tables(request: Request, headers: Sequence[Header]) -> Found:
    """Each sensor comes from the file that has it, or from several that follow each other."""
    wishes = [_wish(text, headers) for text in request.columns]
    plans = [Plan(header, wishes) for header in headers]
    offers = _offers(request, plans)
    found, chosen = Found(datum="in the datum of the table"), dict[Part, Offer]()
    if GYRO in offers and ACCEL in offers:
        chosen = {p: _one(request, p, offers[p]) for p in (GYRO, ACCEL, GRAVITY) if p in offers}
        found.streams["imu"] = _imu(request, chosen)
    for part in (part for part in offers if part.sensor != "imu"):
        if part.sensor == "fix":
            _drop_other_receivers(request, offers, found.streams.get("imu", np.zeros((0, 7))))
        if offers[part]:
            chosen[part] = _one(request, part, offers[part])
            rows = _without_repeats(request, part, chosen)
            found.streams[part.sensor] = to_stream(SENSORS[part.sensor], rows)
    request.warnings.extend(physics.settle_by_motion(found.streams, chosen))
    for sensor in found.streams:
        own = [offer for part, offer in chosen.items() if part.sensor == sensor]
        found.sources[sensor] = ", ".join(dict.fromkeys(offer.path.name for offer in own))
        taken = {name: heading for offer in own for name, heading in offer.headings.items()}
        if any(name != heading.lower() for name, heading in taken.items()):
            pairs = ", ".join(f"{name}={heading:.40}" for name, heading in taken.items())
            request.notes.append(f"{sensor}: {found.sources[sensor]}: {pairs}")
        if sensor == "fix" and "height" not in taken:
            request.warnings.append(f"{own[0].path}: no heights; --column height=HEADER names them")
    found.way_on = _way_on(request, plans, found.sources)
    return found


def _wish(text: str, headers: Sequence[Header]) -> tuple[str, str]:
    """From `NAME=HEADER[:UNIT]`, where the name may follow its sensor's: `gx`, `mag.t`."""
    name, _, heading = text.partition("=")
    name, heading = name.strip().lower(), heading.strip()
    if not heading:
        cause = "expected such as gx=rollrate:deg/s"
    elif name not in _NAMES:
        cause = f"our columns are {', '.join(dict.fromkeys(_NAMES[::2]))}{nearest(name, _NAMES)}"
    elif not any(names.asked(heading, names.TIME, header) for header in headers):
        cause = f"no such header; {'; '.join(map(str, headers[:8]))}"
    else:
        return name, heading
    raise InputError(f"--column {text:.80}: {cause}")


def _offers(request: Request, plans: list[Plan]) -> dict[Part, list[Offer]]:
    offers: dict[Part, list[Offer]] = {part: [] for part in PARTS}
    wanted = {part: _plans_for(request, part, plans) for part in PARTS}
    for plan in plans:
        if parts := [part for part in plan.parts if plan in wanted[part]]:
            for part, offer in plan.read(parts, request).items():
                offers[part].append(offer)
        elif not plan.parts:
            request.notes.append(f"not used, for want of a sensor's columns: {plan.header.path}")
    imu_t = None
    for part, several in offers.items():
        for offer in several:
            request.warnings.extend(physics.settle_time(part, offer, imu_t))
            request.warnings.extend(physics.settle_values(part, offer, request.settings.given))
        if part == GYRO and several:
            imu_t = np.concatenate([offer.rows[:, 0] for offer in several])
    return {part: several for part, several in offers.items() if several}


def _plans_for(request: Request, part: Part, plans: list[Plan]) -> list[Plan]:
    """`--topic SENSOR=FILE` chooses among the files. Unasked, one with our name for it wins."""
    file, choice = SENSORS[part.sensor].table.file, request.topics.get(part.sensor, "")
    if choice == LEFT_OUT:
        return []
    name = (choice or file).lower().removesuffix(".gz")
    named = [plan for plan in plans if name in (plan.header.name.name, plan.header.name.stem)]
    able = [plan for plan in plans if any(own.sensor == part.sensor for own in plan.parts)]
    if choice and set(named).isdisjoint(able):
        raise InputError(
            f"{request.path}: --topic {part.sensor}={choice:.80}: for tables that is a file's name "
            f"or none; files with that sensor: {', '.join(p.header.path.name for p in able):.300}"
        )
    for plan in named:
        # A file that has one of our names, such as `mag.csv`, must have its columns.
        # Phones use the name `orientation.csv` too, for what is only a hint.
        is_binding = not choice and part.sensor != "orientation"
        if is_binding and all(SENSORS[own.sensor].table.file != file for own in plan.parts):
            lacks = plan.lacks(part)
            advice = _way_on(request, plans, {}) or f"{plan.header}; give {_blanks(lacks)}"
            raise InputError(f"{plan.header.place}: no column {lacks[0]}; {advice}")
    return [plan for plan in named if part in plan.parts] or plans


def _drop_other_receivers(request: Request, offers: dict[Part, list[Offer]], imu: Array) -> None:
    """Such as a base station's file, with its velocities."""
    fix, velocity = (next(p for p in PARTS if p.sensor == name) for name in ("fix", "velocity"))
    if len(offers[fix]) > 1 and joined([offer.rows for offer in offers[fix]]) is None:
        fixes = {o.path.name: to_stream(SENSORS["fix"], o.rows) for o in offers[fix]}
        others = fixes.keys() - on_the_vehicle(request.path, fixes, imu)
        for several in offers[fix], offers.get(velocity, []):
            several[:] = [offer for offer in several if offer.path.name not in others]


def _one(request: Request, part: Part, offers: list[Offer]) -> Offer:
    """The offers joined; or, if they are of the same time, the likeliest of them."""
    if (rows := joined([offer.rows for offer in offers])) is not None:
        files = ", ".join(offer.path.name for offer in offers)
        return dataclasses.replace(offers[0], path=offers[0].path.with_name(files), rows=rows)

    def rank(offer: Offer) -> tuple[int, ...]:
        # Phones save the acceleration with gravity and without.
        weightless = part == ACCEL and _size(offer) < max(map(_size, offers)) / 2
        return weightless, not len(offer.rows), len(offer.path.name)

    best, *others = sorted(offers, key=rank)
    request.notes.append(choice_note(part.sensor, best.path.name, [o.path.name for o in others]))
    return best


def _size(offer: Offer) -> float:
    some = some_finite(offer.rows[:, 1:])
    return float(np.median(np.linalg.norm(some, axis=1))) if len(some) else 0.0


def _imu(request: Request, chosen: dict[Part, Offer]) -> Array:
    t, accel = chosen[GYRO].rows[:, 0], chosen[ACCEL].rows
    if not np.array_equal(t, accel[:, 0], equal_nan=True):
        request.notes.append("imu: the accelerometers are interpolated to the times of the gyros")
    force = _at_times(t, accel)
    if GRAVITY in chosen and _size(chosen[ACCEL]) < _size(chosen[GRAVITY]) / 2:
        request.notes.append("imu: gravity is added to the acceleration, which has none")
        force = force + _at_times(t, chosen[GRAVITY].rows)
    else:
        chosen.pop(GRAVITY, None)
    return np.column_stack([chosen[GYRO].rows, force])


def _at_times(t: Array, rows: Array) -> Array:
    if np.array_equal(t, rows[:, 0], equal_nan=True):
        return rows[:, 1:]
    rows = rows[np.abs(rows[:, 0]) < 1e30]
    own_t, first = np.unique(rows[:, 0], return_index=True)
    if len(own_t) < 2:
        return np.full((len(t), 3), np.nan)
    values = np.column_stack([np.interp(t, own_t, v, np.nan, np.nan) for v in rows[first, 1:].T])
    steps = np.diff(own_t)
    around = steps[np.clip(np.searchsorted(own_t, t) - 1, 0, len(steps) - 1)]
    values[(around > _LONGEST_BRIDGE * np.median(steps)) & ~np.isin(t, own_t)] = np.nan
    return values


def _without_repeats(request: Request, part: Part, chosen: dict[Part, Offer]) -> Array:
    """In one table with the IMU, a slower sensor's reading stands until its next.

    A single number may well be measured twice alike, so that is left as it is.
    """
    rows, file = chosen[part].rows, SENSORS[part.sensor].table.file
    beside_imu = GYRO in chosen and chosen[part].path == chosen[GYRO].path
    if not beside_imu or len(rows) < 3 or len(part.needed) < 2:
        return rows
    # The velocity is held along with the fix.
    leaders = (o.rows for p, o in chosen.items() if SENSORS[p.sensor].table.file == file)
    leader = next(some for some in leaders if len(some) == len(rows))
    values = np.nan_to_num(leader[:, 1:3])  # a height may be updated at times of its own
    fresh = np.r_[True, (values[1:] != values[:-1]).any(axis=1)]
    if fresh.mean() > 0.6:
        return rows
    request.notes.append(f"{part.sensor}: {fresh.sum()} distinct samples, each repeated")
    return rows[fresh]


def _way_on(request: Request, plans: list[Plan], sources: dict[str, str]) -> str:
    """The command that would read the tables, but for the headers that only their owner knows."""
    lacks = []
    for part in PARTS:
        is_vital = part.sensor in ("imu", "fix") and part != GRAVITY
        if is_vital and part.sensor not in (*sources, *request.topics):
            lacks += sorted((plan.lacks(part) for plan in plans), key=len)[0]
    if not lacks:
        return ""
    given = [option("--column", text) for text in request.columns]
    start = " ".join(["navigation-ekf replay", shlex.join(map(str, request.paths)), *given])
    return (
        f"{'; '.join(str(plan.header) for plan in plans[:8])}; add the file that has the rest, or "
        f"put each HEADER[:UNIT] into: {start} {_blanks(lacks)} --out result"
    )


def _blanks(lacks: Sequence[str]) -> str:
    return " ".join(f"--column {name}=HEADER" for name in dict.fromkeys(lacks))
