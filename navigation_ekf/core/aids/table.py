"""The list of aids."""

from itertools import accumulate

from navigation_ekf.core.aids import (
    airspeed,
    baro,
    euler,
    gravity,
    heading,
    mag,
    odometry,
    orientation,
    pose,
    position,
    standstill,
    twist,
    vehicle,
    velocity,
    wheel,
)
from navigation_ekf.core.aids.declaration import Aid
from navigation_ekf.core.samples import Kind
from navigation_ekf.core.settings.parameters import Values

# Users' programs rely on this order, so a new aid goes last.
AIDS = (
    position.AID,
    velocity.AID,
    mag.AID,
    gravity.AID,
    euler.AID,
    standstill.AID,
    wheel.AID,
    heading.AID,
    vehicle.AID,
    baro.AID,
    airspeed.AID,
    twist.AID,
    odometry.AID,
    pose.AID,
    orientation.AID,
)
AID_NAMES = tuple(aid.name for aid in AIDS)
"""The aids in the order of their index in `Solution.innovations`."""

FIRST_SIGNALS = (0, *accumulate(len(aid.signals) for aid in AIDS))
SENSORS = {aid.sensor.kind: aid.sensor for aid in AIDS if aid.sensor}


def is_enabled(aid: Aid, settings: Values) -> bool:
    if aid is orientation.AID:
        return bool(settings["imu.orientation"] != "unused")
    return aid.name in settings["aids"] or not aid.selectable


def kinds_used(settings: Values) -> set[Kind]:
    """The sensors that the aids which are switched on take samples of."""
    return {aid.sensor.kind for aid in AIDS if aid.sensor and is_enabled(aid, settings)}
