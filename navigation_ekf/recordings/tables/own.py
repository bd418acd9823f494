"""From tables under their owners' names, or under ours, to a recording."""

import dataclasses
import shlex
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from navigation_ekf.conversions.sensors import SENSORS
from navigation_ekf.core.samples import Array
from navigation_ekf.errors import InputError
from navigation_ekf.recordings.joining import in_sequence
from navigation_ekf.recordings.recording import LEFT_OUT, Recording, Request, merge, share_of_files
from navigation_ekf.recordings.tables import guesses
from navigation_ekf.recordings.tables.columns import to_stream
from navigation_ekf.recordings.tables.header import Header
from navigation_ekf.recordings.tables.offers import (
    ACCEL,
    GYRO,
    PARTS,
    Offer,
    Part,
    Plan,
    require_own_columns,
    way_on,
)
from navigation_ekf.recordings.tables.wishes import Wish

_LONGEST_BRIDGE = 5
"""The accelerometers are interpolated to the gyros' times across so many of their periods."""


def read_own_tables(
    request: Request, headers: Sequence[Header], wishes: Sequence[Wish]
) -> Recording:
    """Each sensor comes from the file that has it, or from several that follow each other."""
    for wish in wishes:
        if not any(wish.find(header.headings) for header in headers):
            raise InputError(f"{wish}: no such header; {_headers_found(headers)}")
    plans = [Plan(header, wishes) for header in headers]
    notes: list[str] = []
    warnings: list[str] = []
    streams, sources = _streams(_offers(request, plans, notes, warnings), notes)
    return Recording(
        request.path,
        merge(streams),
        sources=sources,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        way_on=_way_on(request, plans, sources),
    )


def _offers(
    request: Request, plans: list[Plan], notes: list[str], warnings: list[str]
) -> dict[Part, list[Offer]]:
    wanted = _wanted(request, plans)
    offers = defaultdict(list)
    shares = share_of_files([plan.header.path for plan in plans], request.progress)
    for plan, progress in zip(plans, shares, strict=True):
        if wanted[plan]:
            for part, offer in plan.read(wanted[plan], progress, notes, warnings).items():
                offers[part].append(offer)
        elif not plan.parts():
            notes.append(f"not used, for want of a sensor's columns: {plan.header.path}")
    imu_t = None
    for part in PARTS:
        for offer in offers.get(part, ()):
            warnings += guesses.settle_time(offer, imu_t, is_imu=part.sensor == "imu")
            warnings += guesses.settle_values(part, offer, request.settings.given)
        if part == GYRO and GYRO in offers:
            imu_t = np.concatenate([offer.t for offer in offers[GYRO]])
    return {part: offers[part] for part in PARTS if part in offers}


def _wanted(request: Request, plans: list[Plan]) -> dict[Plan, list[Part]]:
    """`--topic SENSOR=FILE` chooses among the files. Unasked, one with our name for it wins."""
    wanted: dict[Plan, list[Part]] = {plan: [] for plan in plans}
    for sensor in SENSORS.values():
        choice = request.topics.get(sensor.name, "")
        if choice == LEFT_OUT:
            continue
        name = (choice or sensor.table.file).lower()
        named = [
            p for p in plans if name in (p.header.path.name.lower(), p.header.path.stem.lower())
        ]
        parts = [part for part in PARTS if part.sensor == sensor.name]
        if choice and not any(set(parts) & set(plan.parts()) for plan in named):
            files = [p.header.path.name for p in plans if set(parts) & set(p.parts())]
            raise InputError(
                f"{request.path}: --topic {sensor.name}={choice:.80}: for tables that is a file's "
                f"name or none; files with that sensor: {', '.join(files) or 'none':.300}"
            )
        for plan in named:
            require_own_columns(plan)
        for part in parts:
            for plan in [p for p in named if part in p.parts()] or plans:
                wanted[plan] += [part] if part in plan.parts() else []
    return wanted


def _streams(
    offers: dict[Part, list[Offer]], notes: list[str]
) -> tuple[dict[str, Array], dict[str, str]]:
    chosen = {part: _one(part, several, notes) for part, several in offers.items()}
    streams, sources = {}, {}
    if GYRO in chosen and ACCEL in chosen:
        (gyro, gyro_files), (accel, accel_files) = chosen[GYRO], chosen[ACCEL]
        streams["imu"] = np.column_stack([gyro.t, gyro.values, _at_times(gyro.t, accel, notes)])
        sources["imu"] = ", ".join(dict.fromkeys(gyro_files + accel_files))
        notes += _headings_taken("imu", gyro, accel)
    for part, (offer, files) in chosen.items():
        if part.sensor == "imu":
            continue
        rows = np.column_stack([offer.t, offer.values])
        # The velocity is held along with the fix.
        lead = next((p for p in chosen if _share_a_file(p, part)), part)
        leader = chosen[lead][0] if len(chosen[lead][0].t) == len(rows) else offer
        if GYRO in chosen and offer.path == chosen[GYRO][0].path:
            rows = _without_repeats(part.sensor, rows, leader, notes)
        streams[part.sensor] = to_stream(SENSORS[part.sensor], rows)
        sources[part.sensor] = ", ".join(files)
        notes += _headings_taken(part.sensor, offer)
    return streams, sources


def _share_a_file(a: Part, b: Part) -> bool:
    return SENSORS[a.sensor].table.file == SENSORS[b.sensor].table.file


def _one(part: Part, offers: list[Offer], notes: list[str]) -> tuple[Offer, list[str]]:
    """The offers joined; or, if they are of the same time, the likeliest of them."""
    if len(offers) == 1:
        return offers[0], [offers[0].path.name]
    order = in_sequence([offer.t for offer in offers])
    if order is not None and len(order) > 1.01 * max(len(offer.t) for offer in offers):
        t, values = (np.concatenate([getattr(o, n) for o in offers]) for n in ("t", "values"))
        whole = dataclasses.replace(offers[0], t=t[order], values=values[order])
        return whole, [offer.path.name for offer in offers]

    def rank(offer: Offer) -> tuple[float, ...]:
        # Phones save the acceleration with gravity and without.
        size = np.abs(np.nan_to_num(offer.values[:1000], posinf=0, neginf=0)).clip(max=9.8)
        felt = np.median(size.max(axis=1)) if part == ACCEL and len(size) else 0.0
        return -round(felt / 10), not len(offer.t), len(offer.path.name)

    best, *others = sorted(offers, key=rank)
    instead = " or ".join(f"--topic {part.sensor}={offer.path.name}" for offer in others[:5])
    notes.append(f"{part.sensor}: {best.path.name}; instead of it, give {instead}")
    return best, [best.path.name]


def _at_times(t: Array, accel: Offer, notes: list[str]) -> Array:
    if np.array_equal(t, accel.t, equal_nan=True):
        return accel.values
    notes.append("imu: the accelerometers are interpolated to the times of the gyros")
    own_t, first = np.unique(accel.t, return_index=True)
    own_t, first = own_t[np.abs(own_t) < 1e30], first[np.abs(own_t) < 1e30]
    if len(own_t) < 2:
        return np.full((len(t), 3), np.nan)
    values = np.column_stack(
        [np.interp(t, own_t, v, np.nan, np.nan) for v in accel.values[first].T]
    )
    steps = np.diff(own_t)
    around = steps[np.clip(np.searchsorted(own_t, t) - 1, 0, len(steps) - 1)]
    values[(around > _LONGEST_BRIDGE * np.median(steps)) & ~np.isin(t, own_t)] = np.nan
    return values


def _without_repeats(sensor: str, rows: Array, offer: Offer, notes: list[str]) -> Array:
    """In one table with the IMU, a slower sensor's reading stands until its next.

    A single number may well be measured twice alike, so that is left as it is.
    """
    if len(rows) < 3 or len(offer.headings) < 3:
        return rows
    values = np.nan_to_num(offer.values[:, :2])  # a height may be updated at times of its own
    fresh = np.r_[True, (values[1:] != values[:-1]).any(axis=1)]
    if fresh.mean() > 0.6:
        return rows
    notes.append(f"{sensor}: {fresh.sum()} distinct samples, each repeated until the next")
    return rows[fresh]


def _headings_taken(sensor: str, *offers: Offer) -> list[str]:
    taken = {"t": offers[0].t_heading} | {k: v for o in offers for k, v in o.headings.items()}
    if all(name == heading.lower() for name, heading in taken.items()):
        return []
    pairs = ", ".join(f"{name}={heading:.40}" for name, heading in taken.items())
    return [f"{sensor}: {offers[0].path.name}: {pairs}"]


def _way_on(request: Request, plans: list[Plan], sources: dict[str, str]) -> str:
    """The command that would read the tables, but for the headers that only their owner knows."""
    lacks = []
    for part in PARTS:
        if part.sensor in ("imu", "fix") and part.sensor not in (*sources, *request.topics):
            lacks += sorted((plan.lacks(part) for plan in plans), key=len)[0]
    if not lacks:
        return ""
    given = [word for text in request.columns for word in ("--column", text)]
    start = shlex.join(["navigation-ekf", "replay", *map(str, request.paths), *given])
    return (
        f"{_headers_found([plan.header for plan in plans])}; add the file that has the rest, or "
        f"put each HEADER[:UNIT] into: {start} {way_on(lacks)} --out result"
    )


def _headers_found(headers: Sequence[Header]) -> str:
    return "; ".join(f"{h.path.name} has {', '.join(h.headings):.600}" for h in headers[:8])
