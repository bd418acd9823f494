"""The three ways to start: at a fix, at the last known place, or in a frame of its own."""

import math

from navigation_ekf.core.aids import contract
from navigation_ekf.core.aids.contract import Fusion
from navigation_ekf.core.aids.table import SENSORS
from navigation_ekf.core.alignment import heading, start
from navigation_ekf.core.alignment.start import WIDE_POSITION_VARIANCE_M2
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.estimate import forget
from navigation_ekf.core.ekf.layout import POSITION, VELOCITY
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import horizontal, norm, put, take, vec
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.stream.memory import Filter, LastPlace
from navigation_ekf.core.stream.timeline import Entry

_POSITION_KIND, _VELOCITY_KIND = int(Kind.POSITION), int(Kind.VELOCITY)
_IN_BODY_AXES = sum(1 << kind for kind, sensor in SENSORS.items() if sensor.needs_no_sky)
_WAIT_FOR_SKY_S = 0.5
_WAIT_FOR_NEXT_FIX_S = 1.5
_ANYWHERE = (math.radians(45), 0.0, 0.0)  # its gravity is within 0.3 % of any other's
_OWN_ORIGIN_VARIANCE_M2 = 0.01**2
_FARTHEST_M = 1e6
_UNSEEN_M_S = 10.0  # by which the speed may change while the filter is down


@kernel
def remember_place(last: LastPlace, on: Fusion, sigma: Array) -> None:
    """Note where the vehicle is, in case of a restart."""
    ekf = on.ekf
    if (
        on.placed
        and not on.lost
        and norm(take(sigma, POSITION)) + norm(take(ekf.x, POSITION)) < _FARTHEST_M
    ):
        put(last.geodetic, earth.to_geodetic(ekf.anchor, take(ekf.x, POSITION)))
        last.t, last.sigma_m = ekf.t, max(take(sigma, POSITION))
        last.speed_m_s = norm(take(ekf.x, VELOCITY)) + norm(take(sigma, VELOCITY))
        last.had_fixes = not contract.is_dead_reckoning(on)


@kernel
def _may_start(f: Filter) -> bool:
    return not (f.intake.heard.without_gravity or f.intake.heard.clocks.ahead_s)


@kernel
def take_sample(f: Filter, entry: Entry) -> None:
    """Take a sample that comes while the filter has no place on the Earth."""
    on, ekf, values = f.on, f.on.ekf, vec(entry.values)
    if entry.kind == _VELOCITY_KIND:
        f.start.speed_m_s = horizontal(values)
    elif entry.kind == _POSITION_KIND and _may_start(f):
        fix = values[0], values[1], 0.0 if math.isnan(values[2]) else values[2]
        if ekf.running:
            _join(on, fix)
        else:
            start.offer_fix(f.start, on.heading, ekf, entry.taken_t, fix)
        on.placed = ekf.running
        if on.placed and math.isinf(f.first_fix[0]):
            put(f.first_fix, fix)
    elif _IN_BODY_AXES >> entry.kind & 1 and not ekf.running:
        never_placed = math.isinf(f.last_place.t)
        if never_placed and _may_start(f) and start.is_level(ekf, _WAIT_FOR_SKY_S):
            start.begin(f.start, on.heading, ekf, _ANYWHERE, _OWN_ORIGIN_VARIANCE_M2)


@kernel
def _join(on: Fusion, fix: Vector) -> None:
    ekf = on.ekf
    earth.place_anchor(ekf.anchor, fix)
    for i in range(3):
        ekf.x[POSITION + i] = 0.0
        forget(ekf, POSITION + i, WIDE_POSITION_VARIANCE_M2)
    heading.start_searches(on.heading, ekf)


@kernel
def resume(f: Filter) -> None:
    """After a restart, go on from the last place if no fix comes."""
    last, ekf = f.last_place, f.on.ekf
    if (
        math.isfinite(last.t)
        and _may_start(f)
        and start.is_level(ekf, _WAIT_FOR_NEXT_FIX_S * last.had_fixes)
    ):
        reach_m = last.sigma_m + (last.speed_m_s + _UNSEEN_M_S) * min(abs(ekf.t - last.t), 1e3)
        start.begin(
            f.start, f.on.heading, ekf, vec(last.geodetic), WIDE_POSITION_VARIANCE_M2 + reach_m**2
        )
        f.on.placed = True
