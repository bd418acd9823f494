"""The ways to start: at a fix, at the last known place, or anywhere on another sensor's word."""

import math

from navigation_ekf.core.aids import fusion
from navigation_ekf.core.aids.fusion import Fusion
from navigation_ekf.core.aids.pose import ANYWHERE
from navigation_ekf.core.aids.table import SENSORS
from navigation_ekf.core.alignment import heading, start
from navigation_ekf.core.compiled import kernel
from navigation_ekf.core.ekf.layout import POSITION, VELOCITY
from navigation_ekf.core.ekf.resets import WIDE_POSITION_VARIANCE_M2
from navigation_ekf.core.geometry import earth
from navigation_ekf.core.geometry.algebra import horizontal, norm, put, take, vec
from navigation_ekf.core.integrity.lanes import Lane
from navigation_ekf.core.samples import Array, Kind, Vector
from navigation_ekf.core.stream.memory import Filter, LastPlace
from navigation_ekf.core.stream.timeline import Entry

_POSITION_KIND, _VELOCITY_KIND, _POSE_KIND = int(Kind.POSITION), int(Kind.VELOCITY), int(Kind.POSE)
_STARTING_KINDS = sum(1 << kind for kind, sensor in SENSORS.items() if sensor.starts)
_WAIT_FOR_SKY_S = 0.5
_WAIT_FOR_NEXT_FIX_S = 1.5
_OWN_ORIGIN_VARIANCE_M2 = 0.01**2
_FARTHEST_M = 1e6
_UNSEEN_M_S = 10.0  # by which the speed may change while the filter is down


@kernel
def remember_place(last: LastPlace, on: Fusion, variance: Array) -> None:
    """Note where the vehicle is, in case of a restart."""
    e, sigma_m = on.ekf, math.sqrt(max(take(variance, POSITION)))
    sound = on.placed and on.recovered_t < on.onset_t
    if sound and sigma_m + norm(take(e.x, POSITION)) < _FARTHEST_M:
        put(last.geodetic, earth.to_geodetic(e.anchor, take(e.x, POSITION)))
        last.t, last.sigma_m, last.had_fixes = e.t, sigma_m, fusion.is_located(on)
        last.speed_m_s = norm(take(e.x, VELOCITY)) + math.sqrt(max(take(variance, VELOCITY)))


@kernel
def _begin(f: Filter, lane: Lane, geodetic: Vector, variance_m2: float) -> None:
    on = lane.on
    if not (f.intake.heard.without_gravity or f.intake.heard.clocks.ahead_s):
        # Along `map`'s x axis, where ROS users expect a yaw of zero.
        start.begin(lane.start, on.ekf, geodetic, variance_m2, math.pi / 2 - on.map_yaw_rad)
        heading.start_searches(on.heading, on.ekf)
        on.onset_t = on.span.mark.t = on.ekf.t


@kernel
def _begin_anywhere(f: Filter, lane: Lane, waited_s: float) -> None:
    if start.is_level(lane.start, waited_s):
        origin = vec(lane.on.origin)
        _begin(f, lane, ANYWHERE if math.isnan(origin[0]) else origin, _OWN_ORIGIN_VARIANCE_M2)


@kernel
def take_sample(f: Filter, lane: Lane, entry: Entry) -> None:
    """Take a sample that comes while the filter is not running."""
    values = vec(entry.values)
    if entry.kind == _VELOCITY_KIND:
        lane.start.speed_m_s = horizontal(values)
    elif entry.kind == _POSITION_KIND:
        fix = values[0], values[1], 0.0 if math.isnan(values[2]) else values[2]
        if start.takes_fix(lane.start, lane.on.ekf, entry.taken_t, fix):
            _begin(f, lane, fix, WIDE_POSITION_VARIANCE_M2)
    elif entry.kind == _POSE_KIND:
        _begin_anywhere(f, lane, 0.0)
    elif _STARTING_KINDS >> entry.kind & 1 and math.isinf(f.last_place.t):
        _begin_anywhere(f, lane, _WAIT_FOR_SKY_S)


@kernel
def resume(f: Filter, lane: Lane) -> None:
    """With no sample to start on, go from a pose that was given, or from the last place."""
    last, on = f.last_place, lane.on
    if math.isfinite(on.given.t) and not math.isnan(on.given.position_m[0]):
        _begin_anywhere(f, lane, 0.0)
    elif math.isfinite(last.t) and start.is_level(
        lane.start, _WAIT_FOR_NEXT_FIX_S * last.had_fixes
    ):
        reach_m = last.sigma_m + (last.speed_m_s + _UNSEEN_M_S) * min(abs(on.ekf.t - last.t), 1e3)
        _begin(f, lane, vec(last.geodetic), WIDE_POSITION_VARIANCE_M2 + reach_m**2)
        on.placed = on.ekf.running
